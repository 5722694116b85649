"""Real jobs that are stopped or killed."""

import random
import signal
import time

import pytest
from engine.harness import is_running, kill, stored, wait_until
from needs import STRESS, slow
from runs import jobs
from runs.command import RUN, assert_same_results, reference, reference_tasks, summary

from mpijeans import load
from mpijeans.engine import read_status

# The engine's own tests try every signal under every launcher.
SIGNALS = [("mpich", "SIGUSR1")]
if STRESS:
    SIGNALS += [("serial", "SIGINT"), ("openmpi", "SIGUSR1")]


def assert_stopped(run, out, cause):
    assert run.finish().status == 75
    assert f"Stopped by {cause}" in run.stderr
    assert "run the same command to resume" in run.stderr
    assert run.counts[0] == stored(out) < jobs.ENDLESS["samples"]
    # Half a sweep is never gathered.
    assert (summary(out)["trainings"], summary(out)["complete"]) == ({}, False)


@pytest.mark.parametrize(("launcher", "name"), SIGNALS)
def test_a_signal_stops_the_run_and_says_how_to_resume(mpijeans, out, launcher, name):
    run = mpijeans(*RUN, job=jobs.whole(**jobs.ENDLESS), launcher=launcher)
    wait_until(lambda: run.over or stored(out))
    run.process.send_signal(signal.Signals[name])
    # Under a launcher, a worker may be the first to hear of it.
    assert_stopped(run, out, name if launcher == "serial" else "")


def test_the_time_limit_stops_the_run(mpijeans, out):
    run = mpijeans(*RUN, "--time-limit", "2s", job=jobs.whole(**jobs.ENDLESS))
    assert_stopped(run, out, "the time limit")
    assert "The same command resumes" in mpijeans("status", "out").finish().stdout


@slow
def test_a_live_run_can_be_watched_but_not_joined(mpijeans, here, out):
    run = mpijeans(*RUN, job=jobs.whole(**jobs.ENDLESS))
    wait_until(lambda: run.over or stored(out))
    status, report, rival = (here(*words) for words in (("status", "out"), ("report", "out"), RUN))
    assert (status.status, report.status, rival.status) == (0, 0, 2)
    assert "The run is going on" in status.stdout
    assert "Another run" in rival.stderr
    run.process.terminate()
    assert_stopped(run, out, "SIGTERM")


def kill_at_random(run, out, chance):
    """Kill one rank or all, soon after the run has stored something. Returns the tasks stored by then."""
    before = set(out.glob("tasks/*.batch"))
    wait_until(lambda: run.over or set(out.glob("tasks/*.batch")) - before)
    ranks = run.ranks
    time.sleep(chance.uniform(0, 3))
    if chance.random() < 0.5:
        while not (run.over or any(out.rglob("*.partial"))):
            time.sleep(2e-4)
    count = stored(out)
    if not run.over:
        kill(chance.choice([ranks, [chance.choice(ranks)]]))
    run.finish()
    wait_until(lambda: not any(map(is_running, ranks)))
    return count


@slow
@pytest.mark.parametrize("launchers", ["serial mpich", "openmpi serial"])
def test_a_run_killed_at_random_resumes_to_the_same_results(mpijeans, here, out, launchers):
    """The engine's own tests make many more kills, of toy runs that are quick to start."""
    chance, kept = random.Random(launchers), 0
    for launcher in launchers.split():
        run = mpijeans(*RUN, job=jobs.whole(), launcher=launcher)
        kept = max(kept, kill_at_random(run, out, chance))
        status = read_status(out)
        # Rank 0 fails if it meets a worker's death as an MPI error, before the launcher has killed it too.
        assert status.state in ("died", "failed", "done")
        assert not status.failures
        assert run.status != 0 or not load(out).unfinished
        assert here("status", "out").status == 0
    last = here(*RUN)
    assert (last.status, sum(last.counts)) == (0, reference_tasks())
    assert last.counts[1] >= kept
    assert_same_results(out, reference())
