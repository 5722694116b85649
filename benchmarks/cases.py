"""The models that are timed: the mocks and priors of jobs/paper.toml."""

import functools
from pathlib import Path

from mpijeans.components.parameters import Hyperprior
from mpijeans.job.file import JobFile
from mpijeans.job.recipes import paper_recipe
from mpijeans.stages.plan import Plan

JOBS = Path(__file__).resolve().parents[1] / "jobs"


@functools.cache
def paper():
    return Plan(JobFile.read(JOBS / "paper.toml"))


def penalised_setup(mock):
    """7+1 coefficients, the paper's penalty and 14 + 14 points, under a hyperprior like the trained ones."""
    plan, dataset = paper(), paper().datasets[mock]
    recipe = paper_recipe(plan.job.fit[f"{mock}-penalised"], 7, "absolute", dataset, plan.file, ())
    return recipe.setup(dataset.observations, {"": Hyperprior(8, 10)})
