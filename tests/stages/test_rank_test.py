"""A short, seeded simulation-based calibration of both closures, with a control that must fail."""

import tomllib

import pytest
import tomli_w
from flows import run_here
from needs import ROOT, slow

from mpijeans.job.file import JobFile
from mpijeans.stages.plan import Plan

JOB = tomllib.loads((ROOT / "jobs/samplers.toml").read_text())
# One round of short chains: they are a little noisy, which leaves the ranks uniform.
SHORT = {"samples": 0, "ess": 50, "r_hat": 1.1, "max_steps": 1, "chains": 2, "from_prior": True}


def rank_test(fit, **keys):
    job = JOB | {"calibration": {"ranks": SHORT | keys | {"fits": fit}}}
    return run_here(Plan(JobFile(tomli_w.dumps(job))).calibrations["ranks", fit].generator)["rank_test"]


@slow
@pytest.mark.parametrize(("fit", "samples"), [("paper", 20), ("cluster", 12), ("dwarf", 8)])
def test_the_truths_rank_is_uniform(fit, samples):
    found = rank_test(fit, samples=samples)
    assert found["passed"], found["p_values"]


@slow
@pytest.mark.parametrize("fit", ["paper", "cluster"])
def test_the_control_fails(fit):
    assert not rank_test(fit, samples=12, control=True)["passed"]
