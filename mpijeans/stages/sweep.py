"""The sweep stage: score each smoothing strength, lambda, on many mock data sets, and find the best for each."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from mpijeans.closures.flexible.mocks import FlexibleMocks
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.paper.mocks import PaperMocks, pilot_fit
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.inference.smoothing import best_lambda
from mpijeans.job.datasets import Dataset
from mpijeans.job.recipes import AnyRecipe, Sweep
from mpijeans.mocks.system import MockSource
from mpijeans.stages import costs


def mocks_flow(name: str, dataset: Dataset, recipe: AnyRecipe, seed: int) -> Generator[Any, Any, MockSource]:
    """Gives a source of mocks that resemble the data set `name`, for a sweep or a calibration.

    The paper's mocks need a mass model. For real data it comes from a pilot fit, which has no penalty.
    """
    if dataset.mocks:
        return dataset.mocks
    if isinstance(recipe, FlexibleRecipe):
        return FlexibleMocks(recipe.system, recipe.setup(dataset.observations, {}).observations, recipe.binaries)
    setup = replace(recipe, penalty="none", mass_at=None).setup(dataset.observations, {}).without_penalty()
    arguments = {"setup": setup, "seed": derive_seed(seed, "pilot", name)}
    (values,) = yield [Task(pilot_fit, arguments, "sweep", f"{name}, pilot fit", costs.PILOT)]
    return PaperMocks(recipe.tracer, recipe.halo, values, setup.observations)


def sweep_flow(name: str, sweep: Sweep, samples: int, source: Flow, seed: int) -> Generator[Any, Any, Record]:
    """Sweeps each sample of mocks from `source`. For each strength, it gives arrays with a row for each sample."""
    (mocks,) = yield [source]
    tasks = []
    for index in range(samples):
        arguments = {"sweep": sweep, "mocks": mocks, "seed": derive_seed(seed, "sweep", name, index)}
        tasks.append(Task(sweep_sample, arguments, "sweep", f"{name}, sample {index}", sweep.sample_seconds))
    results = yield tasks
    settings = {"penalty": sweep.penalty, "score": sweep.score, "ensemble": sweep.ensemble, "steps": sweep.steps}
    settings |= {"mass_model": mocks.description(), "lambdas": sweep.grid}
    return {
        strength: settings | {key: np.array([result[strength][key] for result in results]) for key in first}
        for strength, first in results[0].items()
    }


def strength_flow(sweep: Flow, strength: str) -> Generator[Any, Any, Record]:
    """Gives the part of a sweep that concerns one smoothing strength, with its trend averaged over the samples."""
    (swept,) = yield [sweep]
    return swept[strength] | {"trend": swept[strength]["trend"].mean(axis=0).tolist()}


def sweep_sample(sweep: Sweep, mocks: MockSource, seed: int) -> Record:
    """The task that draws and scores one sample. Its result has an entry for each of the recipe's strengths."""
    if sweep.ensemble:
        mocks = mocks.with_random_orbits()
    members = []
    for member in range(sweep.mocks_per_sample):
        mock = mocks.observe(derive_seed(seed, "data", member))
        chain_seed = derive_seed(seed, "chain", member)
        members.append(sweep.recipe.sweep(mock, sweep.grid, sweep.steps, chain_seed, sweep.score))
    return {name: _combined(sweep, [member[name] for member in members]) for name in members[0]}


def _combined(sweep: Sweep, members: list[Record]) -> Record:
    """The geometric mean of the scores of a sample's mocks, with its Monte Carlo error and its best lambda."""
    curves, errors, trends = (np.array([member[key] for member in members]) for key in ("curve", "error", "trend"))
    curve = np.exp(np.log(curves).mean(axis=0))
    estimate, on_edge = best_lambda(sweep.grid, curve)
    error = curve * np.linalg.norm(errors / curves, axis=0) / len(members)
    found = {"curves": curve, "curve_errors": error, "lambda_est": estimate, "on_edge": on_edge}
    return found | {"trend": trends.mean(axis=0)}
