"""Real jobs under each launcher."""

import re

import pytest
from engine.harness import LIBRARIES, python_under
from launching import MPIJEANS
from runs import jobs
from runs.command import RUN, assert_same_results, reference, reference_tasks, summary


@pytest.mark.parametrize("launcher", LIBRARIES)
def test_ranks_give_the_serial_results_and_never_load_matplotlib(mpijeans, out, launcher):
    listing = {"PYTHONPROFILEIMPORTTIME": "1"}
    run = mpijeans(*RUN, job=jobs.whole(), launcher=launcher, ranks=3, environment=listing).finish()
    assert (run.status, run.counts) == (0, (reference_tasks(), 0))
    assert summary(out)["complete"]
    assert_same_results(out, reference())
    # Only workers run emcee, so the listing does cover them.
    assert "emcee" in run.stderr
    assert "matplotlib" not in run.stderr


def test_a_failure_gives_status_1_while_the_rest_goes_on(mpijeans, out):
    job = jobs.MOCK + jobs.fit("hopeless", "priors = {rc = [0.001, 0.002]}") + jobs.fit("plain")
    run = mpijeans(*RUN, job=job, launcher="mpich").finish()
    found = summary(out)
    assert (run.status, list(found["fits"]), found["unfinished"]) == (1, ["plain"], ["fit hopeless"])
    assert not found["complete"]
    for output in (run.stderr, mpijeans("status", "out").finish().stdout):
        assert re.search("hopeless.* failed: .*widen the priors", output)


def test_a_bad_job_gives_one_message_and_writes_nothing(mpijeans, out):
    run = mpijeans(*RUN, job=jobs.MOCK + jobs.fit("plain", "penality = 1"), launcher="mpich").finish()
    assert (run.status, run.stderr.count("Error:"), out.exists()) == (2, 1, False)
    assert "penality" in run.stderr
    assert "Traceback" not in run.stderr


def test_a_foreign_launcher_is_refused_before_anything_is_written(mpijeans, out):
    foreign = [*python_under("openmpi", 2)[:-1], MPIJEANS]
    run = mpijeans(*RUN, job=jobs.whole(), launcher=foreign).finish()
    assert (run.status, out.exists()) == (2, False)
    assert "do not match" in run.stderr
