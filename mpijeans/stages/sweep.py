"""The sweep stage: S(lambda) and the best lambda for each of many mock data sets."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpijeans.data.profiles import Observations
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.inference.interfaces import Recipe, Score
from mpijeans.inference.smoothing import best_lambda
from mpijeans.job.schema import Training
from mpijeans.mocks.truth import MockSource
from mpijeans.observations.scales import scales_of

# Judged on one mock, lambda would follow that mock's own anisotropy, and a fit could then run off to isotropy.
_ENSEMBLE, _FLEXIBLE_ENSEMBLE = 20, 10
_FLEXIBLE_RANGE = (0.01, 1000.0)


@dataclass(frozen=True)
class Sweep:
    """How one sample is swept. With an `ensemble`, a sample is that many mocks of random anisotropy."""

    recipe: Recipe
    penalty: str
    lambda_range: tuple[float, float]
    lambdas: int
    steps: int
    ensemble: int
    score: Score
    mock_seconds: float

    @property
    def grid(self) -> np.ndarray:
        return np.r_[0.0, np.geomspace(*self.lambda_range, self.lambdas - 1)]

    @property
    def points(self) -> int:
        return self.lambdas * max(self.ensemble, 1)

    @property
    def cost(self) -> float:
        return self.mock_seconds * max(self.ensemble, 1)


def make_sweep(keys: Training, recipe: Recipe, observations: Observations, is_mock: bool) -> Sweep:
    score: Score = "coverage"
    if keys.system:
        penalty, lambda_range, lambdas, ensemble = "trained", _FLEXIBLE_RANGE, 26, _FLEXIBLE_ENSEMBLE
    elif keys.penalty == "relative":
        penalty, lambda_range, lambdas, ensemble = "relative", (3e-3, 30.0), 12, _ENSEMBLE
    else:
        scales = scales_of(observations)
        unit = float(f"{scales.radius / scales.variance**2:.1g}")  # of the paper's lambda
        penalty, lambda_range, lambdas, ensemble = "absolute", (0.1 * unit, 1e5 * unit), 40, _ENSEMBLE * (not is_mock)
        score = "distance"
    ensemble, lambdas = ensemble if keys.ensemble is None else keys.ensemble, keys.lambdas or lambdas
    steps = 0 if keys.system else keys.steps or max(2000 // max(ensemble, 1), 300)
    seconds = recipe.sweep_seconds(observations, lambdas, steps)
    return Sweep(
        recipe, penalty, keys.lambda_range or lambda_range, lambdas, steps, ensemble, keys.score or score, seconds
    )


def sweep_sample(sweep: Sweep, mocks: MockSource, seed: int) -> Record:
    """A task. Its result has an entry for each of the recipe's strengths."""
    if sweep.ensemble:
        mocks = mocks.with_random_orbits()
    members = []
    for member in range(max(sweep.ensemble, 1)):
        mock, chain_seed = mocks.observe(derive_seed(seed, "data", member)), derive_seed(seed, "chain", member)
        members.append(sweep.recipe.sweep(mock, sweep.grid, sweep.steps, chain_seed, sweep.score))
    return {name: _combined(sweep, [member[name] for member in members]) for name in members[0]}


def _combined(sweep: Sweep, members: list[Record]) -> Record:
    curves, errors, trends = (np.array([member[key] for member in members]) for key in ("curve", "error", "trend"))
    curve = np.exp(np.log(curves).mean(axis=0))
    estimate, on_edge = best_lambda(sweep.grid, curve)
    error = curve * np.linalg.norm(errors / curves, axis=0) / len(members)
    found = {"curves": curve, "curve_errors": error, "lambda_est": estimate, "on_edge": on_edge}
    return found | {"trend": trends.mean(axis=0)}


def sweep_flow(name: str, sweep: Sweep, samples: int, mocks_flow: Flow, seed: int) -> Generator[Any, Any, Record]:
    (mocks,) = yield [mocks_flow]
    arguments = ({"sweep": sweep, "mocks": mocks, "seed": derive_seed(seed, "sweep", name, i)} for i in range(samples))
    results = yield [
        Task(sweep_sample, each, "sweep", f"{name}, sample {i}", sweep.cost) for i, each in enumerate(arguments)
    ]
    settings = {"penalty": sweep.penalty, "score": sweep.score, "ensemble": sweep.ensemble, "steps": sweep.steps}
    settings |= {"mass_model": mocks.description(), "lambdas": sweep.grid}
    return {
        strength: settings | {key: np.array([result[strength][key] for result in results]) for key in first}
        for strength, first in results[0].items()
    }


def strength_flow(sweep: Flow, strength: str) -> Generator[Any, Any, Record]:
    """The part of a sweep that concerns one strength."""
    (swept,) = yield [sweep]
    return swept[strength] | {"trend": swept[strength]["trend"].mean(axis=0).tolist()}
