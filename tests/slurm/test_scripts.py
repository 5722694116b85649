"""The scripts in slurm/, submitted as they are, on real jobs."""

import json
import re
import shlex
import sys

import pytest
from engine.harness import BRIEF_SILENCE, TOY_PATH, stored
from launching import MPIJEANS
from needs import ROOT, STRESS, slow
from runs import jobs
from runs.command import assert_same_results, reference, summary

SCRIPTS = ROOT / "slurm"
each_script = pytest.mark.parametrize("script", ["run"] + ["array"] * STRESS)


@pytest.fixture
def place(tmp_path):
    """A folder whose name a careless script would split or expand."""
    folder = tmp_path / 'Bob\'s "best" $HOME *'
    folder.mkdir()
    return folder


def resume_once_requeued(slurm, identity, job, text):
    """Wait for an endless job to requeue itself, then make it short and let it go on."""
    slurm.await_requeue(identity)
    job.write_text(text)
    slurm.release(identity)


@slow
def test_a_job_stops_before_its_time_limit_requeues_itself_and_resumes(slurm, place, tmp_path):
    job, out = place / "my job.toml", place / "my results"
    job.write_text(jobs.whole(**jobs.ENDLESS))
    identity = slurm.submit("--ntasks=2", "--mem=4G", SCRIPTS / "run.sbatch", job, out, "--stage", "sweep")
    slurm.await_progress(identity, lambda: stored(out))
    # Slurm itself sends the warning, once the limit is within the script's two minutes.
    slurm.leave_minutes(identity, 2)
    resume_once_requeued(slurm, identity, job, jobs.whole(steps=jobs.ENDLESS["steps"]))
    assert slurm.finish(identity) == ["COMPLETED"]
    log = (tmp_path / f"slurm-{identity}.out").read_text()
    assert re.search(r"Stopped by .* and reused [1-9]", log, re.DOTALL)
    assert len(summary(out)["trainings"]["smoothing"]["lambda_est"]) == jobs.SAMPLES


def submit_toy(slurm, place, script, scenario, **options):
    """Submit a script with the toy program standing in for `mpijeans run`. Returns the job and its folder."""
    out, stand_in = place / "job.results", place / "mpijeans"
    toy = shlex.join([sys.executable, "-m", "engine.toy_program", str(out), scenario, json.dumps(options)])
    stand_in.write_text(f'#!/bin/sh\n[ "$1" = run ] && exec {toy}\nexec {shlex.quote(MPIJEANS)} "$@"\n')
    stand_in.chmod(0o755)
    (place / "list").write_text(str(place / "job.toml"))
    variables = [
        f"PATH={place}:{slurm.environment['PATH']}",
        f"PYTHONPATH={TOY_PATH}",
        f"TOY_RANKS={place}",
        "MPIJEANS_GRACE=1",
    ]
    words = (
        ["--array=1", SCRIPTS / "array.sbatch", "list"] if script == "array" else [SCRIPTS / "run.sbatch", "job", out]
    )
    return slurm("env", *variables, "sbatch", "--parsable", "--ntasks=3", *words), out


@each_script
def test_a_job_is_requeued_even_if_its_task_outlasts_the_warning(slurm, tmp_path, script):
    identity, out = submit_toy(slurm, tmp_path, script, "gated", gate="gate")
    slurm.await_progress(identity, lambda: stored(out) >= 42)
    slurm("scancel", "--batch", "--signal=USR1", identity)
    slurm.await_requeue(identity)
    # The ranks were killed, and what they left on the node must not hinder the next start.
    (tmp_path / "gate").touch()
    slurm.release(identity)
    assert slurm.finish(identity) == ["COMPLETED"]
    assert stored(out) == 64


@each_script
def test_a_job_with_a_frozen_worker_is_requeued(slurm, tmp_path, script):
    identity, _ = submit_toy(slurm, tmp_path, script, "frozen", marker="marker", constants=BRIEF_SILENCE)
    slurm.await_progress(identity, (tmp_path / "marker").exists)
    slurm.await_requeue(identity)


@pytest.mark.parametrize("script", ["run", "array", "catalogue", "report"])
def test_the_usual_options_override_a_script(slurm, script):
    for memory in ("--mem=4G", "--mem-per-cpu=1G"):
        options = [memory, "--ntasks=2", "--nodes=1", "--cpus-per-task=2", "--time=10", "--hold"]
        shown = slurm("scontrol", "show", "job", slurm.submit(*options, SCRIPTS / f"{script}.sbatch"))
        assert re.search(rf"TimeLimit=00:10:00.*NumTasks=2.*MinMemory\w+={memory[-2:]}", shown, re.DOTALL)


def submit_chain(slurm, job, out):
    lines = slurm(SCRIPTS / "chain.sh", job, out, "--ntasks=2", "--mem-per-cpu=1G").splitlines()
    return dict(line.split() for line in lines)


@slow
def test_the_chain_gives_the_results_of_one_run_and_a_report(slurm, place, tmp_path):
    job, out = place / "my job.toml", place / "my results"
    job.write_text(jobs.whole())
    chain = submit_chain(slurm, job, out)
    assert list(chain) == ["sweep", "gather", "fits", "report"]
    assert [slurm.finish(identity) for identity in chain.values()] == [["COMPLETED"]] * 4
    assert f"Ran {jobs.SAMPLES} tasks and reused 0." in (tmp_path / f"slurm-{chain['sweep']}.out").read_text()
    assert_same_results(out, reference())
    assert any((out / "report").glob("*.html"))


def test_a_failed_link_cancels_the_rest_of_the_chain(slurm, place):
    chain = submit_chain(slurm, place / "absent.toml", place / "out")
    assert [slurm.finish(identity) for identity in chain.values()] == [["FAILED"], *[["CANCELLED"]] * 3]
    assert not list(place.iterdir())


@slow
def test_each_element_of_an_array_runs_its_line_and_requeues_alone(slurm, place):
    first, last, listing = place / "M 55.toml", place / "47 Tuc.toml", place / "my list"
    first.write_text(jobs.quick())
    last.write_text(jobs.whole(**jobs.ENDLESS))
    listing.write_text(f"{first}\n{last}")
    array = slurm.submit("--array=1-2", "--ntasks=1", "--mem=2G", SCRIPTS / "array.sbatch", listing)
    assert slurm.finish(f"{array}_1") == ["COMPLETED"]
    slurm.await_progress(f"{array}_2", lambda: stored(last.with_suffix(".results")))
    # The last element is the one whose own id is that of the whole array.
    slurm("scancel", "--batch", "--signal=USR1", f"{array}_2")
    resume_once_requeued(slurm, f"{array}_2", last, jobs.quick().replace("plain", "last"))
    assert slurm.finish(array) == ["COMPLETED"] * 2
    fits = [list(summary(job.with_suffix(".results"))["fits"]) for job in (first, last)]
    assert fits == [["plain"], ["last"]]
