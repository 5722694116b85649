"""Stops, kills and full disks lose no stored work."""

import os
import random
import re
import signal
import time

import pytest
from engine.harness import (
    BRIEF_SILENCE,
    LIBRARIES,
    assert_identical,
    is_running,
    kill,
    stored,
    uninterrupted,
    wait_until,
)
from needs import STRESS

from mpijeans.engine import read_status


def start_endless(start, launcher, tmp_path):
    """A run that is stuck in an isolated task, with the ids of that child and its parent."""
    marker = tmp_path / "marker"
    run = start(launcher, "endless", marker=str(marker))
    wait_until(marker.exists)
    return run, *map(int, marker.read_text().split())


@pytest.mark.parametrize(
    ("launcher", "name"),
    [
        *((launcher, name) for launcher in ("serial", "mpich") for name in ("SIGUSR1", "SIGTERM", "SIGINT")),
        ("openmpi", "SIGUSR1"),
    ],
)
def test_a_signal_stops_the_run_and_its_child(start, tmp_path, launcher, name):
    run, child, _ = start_endless(start, launcher, tmp_path)
    assert read_status(run.folder).state == "running"
    run.process.send_signal(signal.Signals[name])
    run.finish()
    assert (run.status, run.outcome["failures"]) == (75, [])
    assert read_status(run.folder).state == "stopped"
    assert not is_running(child)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_open_mpi_ends_the_job_its_own_way_and_stored_work_is_kept(start, tmp_path, name):
    run, child, _ = start_endless(start, "openmpi", tmp_path)
    wait_until(lambda: stored(run.folder) == 63)
    run.process.send_signal(signal.Signals[name])
    assert run.finish().status != 0
    wait_until(lambda: not is_running(child))
    assert start("serial", "sweeps").finish().outcome["ran"] == {}


def test_a_signal_to_one_worker_and_its_child_is_a_stop_and_no_failure(start, tmp_path):
    run, child, worker = start_endless(start, "mpich", tmp_path)
    os.kill(child, signal.SIGTERM)
    os.kill(worker, signal.SIGTERM)
    assert (run.finish().status, run.outcome["failures"]) == (75, [])


@pytest.mark.parametrize("launcher", ["serial", *LIBRARIES])
def test_the_time_limit_stops_an_endless_task(start, tmp_path, launcher):
    run = start(launcher, "endless", marker=str(tmp_path / "marker"), time_limit=1.5).finish()
    assert (run.status, run.outcome["stopped_by"]) == (75, "the time limit")


def test_a_second_run_is_refused_until_the_first_dies_with_its_child(start, tmp_path):
    run, child, _ = start_endless(start, "serial", tmp_path)
    second = start("mpich", "sweeps").finish()
    assert second.status == 2
    assert "Another run" in second.stderr
    kill(run.ranks)
    run.finish()
    wait_until(lambda: not is_running(child))
    assert read_status(run.folder).state == "died"
    assert start("serial", "sweeps").finish().status == 0


@pytest.mark.parametrize(("launcher", "reply_size"), [("mpich", 0), ("openmpi", 2_000_000)])
def test_a_frozen_worker_stops_the_run_and_stored_work_is_kept(start, tmp_path, launcher, reply_size):
    # Without these, the receiver would copy a long message out of the frozen sender's memory by itself.
    in_pieces = {"OMPI_MCA_smsc": "^cma", "OMPI_MCA_pml": "ob1"}
    options = {"marker": str(tmp_path / "marker"), "reply_size": reply_size, "environment": in_pieces}
    run = start(launcher, "frozen", constants=BRIEF_SILENCE, **options).finish()
    assert run.outcome["status"] == 75
    # Open MPI's own launcher sometimes crashes as it clears up.
    assert run.status in ((75, -signal.SIGSEGV) if launcher == "openmpi" else (75,))
    assert re.search(r"Rank \d stopped answering", run.stderr)
    assert read_status(run.folder).state == "stopped"
    assert stored(run.folder) > 0
    wait_until(lambda: not any(map(is_running, run.ranks)))


def test_a_task_that_outlasts_the_silence_is_not_taken_for_frozen(start):
    seconds = 1.5 * BRIEF_SILENCE["ranks.mpi.SILENCE_SECONDS"]
    run = start("mpich", "slow", constants=BRIEF_SILENCE, seconds=seconds).finish()
    assert (run.status, run.outcome["ran"]) == (0, {"toy": 1})


def kill_at_random(run, chance):
    """Kill one rank or all, at a random moment or as soon as a file is half written."""

    def over():
        return run.process.poll() is not None

    # A run killed earlier has left its claim, so look for this one's.
    wait_until(lambda: over() or any(any(run.folder.glob(f"tasks/*@{pid}@*.claim")) for pid in run.ranks))
    time.sleep(chance.uniform(0, 1.5 if STRESS else 1.2))
    if chance.random() < 0.5:
        while not (over() or any(run.folder.rglob("*.partial"))):
            time.sleep(2e-4)
    count = stored(run.folder)
    if not over():
        kill(chance.choice([run.ranks, [chance.choice(run.ranks)]]))
    run.finish()
    wait_until(lambda: not any(map(is_running, run.ranks)))
    return count


@pytest.mark.parametrize("trial", range(4 if STRESS else 1))
@pytest.mark.parametrize("launcher", ["serial", *LIBRARIES])
def test_sigkill_at_any_moment_loses_nothing_stored(start, tmp_path, launcher, trial):
    chance = random.Random(f"{launcher} {trial}")
    options = {"groups": 10 if STRESS else 5, "count": 30, "size": 2000}
    seconds = 0.01 if launcher == "serial" else 0.02
    expected = uninterrupted(tmp_path / "serial", **options)
    kept = 0
    for _ in range(3 if STRESS else 1):
        run = start(launcher, "sweeps", seconds=seconds, **options)
        kept = max(kept, kill_at_random(run, chance))
        assert read_status(run.folder).state in ("died", "done")
        for name, value in run.results.items() if (run.folder / "results.h5").exists() else ():
            assert_identical(value, expected[name])
    last = start("mpich", "sweeps", seconds=seconds, **options).finish()
    assert (last.status, last.stderr) == (0, "")
    assert sum(last.outcome["reused"].values()) >= kept
    assert_identical(last.results, expected)
    assert not list(last.folder.rglob("*.partial"))


def test_a_refused_write_is_named_and_ends_the_run_with_workers_busy(start):
    options = {"count": 10, "size": 300_000}
    run = start("mpich", "sweeps", largest_file=1_000_000, **options).finish()
    assert run.status == 2
    assert f"Cannot write {run.folder}/tasks/" in run.stderr
    assert start("serial", "sweeps", **options).finish().status == 0
