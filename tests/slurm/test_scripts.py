"""The scripts in slurm/, submitted as they are, on real jobs."""

import re

import pytest
from engine.harness import stored, wait_until
from needs import ROOT
from runs import jobs
from runs.command import assert_same_results, reference, summary

SCRIPTS = ROOT / "slurm"


@pytest.fixture
def place(tmp_path):
    """A folder whose name a careless script would split or expand."""
    folder = tmp_path / 'Bob\'s "best" $HOME *'
    folder.mkdir()
    return folder


def resume_once_requeued(slurm, identity, job, text):
    """Wait for an endless job to requeue itself, then make it short and shorten Slurm's two-minute hold."""
    wait_until(lambda: slurm.states(identity) not in (["RUNNING"], ["COMPLETING"]))
    assert slurm.states(identity) == ["PENDING"]
    job.write_text(text)
    # slurmd refuses a job that starts in the second in which it was requeued.
    slurm("scontrol", "update", f"JobId={identity}", "TimeLimit=60", "StartTime=now+3")


def test_a_job_stops_before_its_time_limit_requeues_itself_and_resumes(slurm, place, tmp_path):
    job, out = place / "my job.toml", place / "my results"
    job.write_text(jobs.whole(**jobs.ENDLESS))
    identity = slurm.submit("--ntasks=2", SCRIPTS / "run.sbatch", job, out, "--stage", "sweep")
    wait_until(lambda: stored(out))
    # Slurm itself sends the warning, once the limit is within the script's two minutes.
    slurm.leave_minutes(identity, 2)
    resume_once_requeued(slurm, identity, job, jobs.whole(steps=jobs.ENDLESS["steps"]))
    assert slurm.finish(identity) == ["COMPLETED"]
    log = (tmp_path / f"slurm-{identity}.out").read_text()
    assert re.search(r"Stopped by .* and reused [1-9]", log, re.DOTALL)
    assert len(summary(out)["trainings"]["smoothing"]["lambda_est"]) == jobs.SAMPLES


def submit_chain(slurm, job, out):
    lines = slurm(SCRIPTS / "chain.sh", job, out, "--ntasks=3").splitlines()
    return dict(line.split() for line in lines)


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


def test_each_element_of_an_array_runs_its_line_and_requeues_alone(slurm, place):
    first, last, listing = place / "M 55.toml", place / "47 Tuc.toml", place / "my list"
    first.write_text(jobs.MOCK + jobs.fit("first"))
    last.write_text(jobs.whole(**jobs.ENDLESS))
    listing.write_text(f"{first}\n{last}")
    array = slurm.submit("--array=1-2", "--ntasks=1", SCRIPTS / "array.sbatch", listing)
    assert slurm.finish(f"{array}_1") == ["COMPLETED"]
    wait_until(lambda: stored(last.with_suffix(".results")))
    # The last element is the one whose own id is that of the whole array.
    slurm("scancel", "--signal=USR1", f"{array}_2")
    resume_once_requeued(slurm, f"{array}_2", last, jobs.MOCK + jobs.fit("last"))
    assert slurm.finish(array) == ["COMPLETED"] * 2
    fits = [list(summary(job.with_suffix(".results"))["fits"]) for job in (first, last)]
    assert fits == [["first"], ["last"]]
