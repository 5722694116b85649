"""The sweep stage: S(lambda) and the best lambda for each of many mock data sets."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.profiles import Observations
from ..engine import Flow, Record, Task, derive_seed
from ..inference.priors import scales_of
from ..inference.sweep import Score, best_lambda, sweep_curve
from . import costs
from .job import Training
from .models import Recipe
from .truths import Truth

# Judged on one mock, lambda would follow that mock's own anisotropy, and a fit could then run off to isotropy.
_ENSEMBLE = 20


@dataclass(frozen=True)
class Sweep:
    """How one sample is swept. With an `ensemble`, a sample is that many mocks of random anisotropy."""

    recipe: Recipe
    lambda_range: tuple[float, float]
    lambdas: int
    steps: int
    ensemble: int
    score: Score

    @property
    def grid(self) -> np.ndarray:
        return np.r_[0.0, np.geomspace(*self.lambda_range, self.lambdas - 1)]

    @property
    def points(self) -> int:
        return self.lambdas * max(self.ensemble, 1)

    @property
    def cost(self) -> float:
        return self.points * costs.sweep_point(self.recipe.spline.coefficients, self.steps)


def make_sweep(keys: Training, recipe: Recipe, observations: Observations, is_mock: bool) -> Sweep:
    relative = keys.penalty == "relative"
    ensemble = _ENSEMBLE * (relative or not is_mock) if keys.ensemble is None else keys.ensemble
    scales = scales_of(observations)
    unit = float(f"{scales.radius / scales.variance**2:.1g}")  # of the paper's lambda
    return Sweep(
        recipe,
        keys.lambda_range or ((3e-3, 30.0) if relative else (0.1 * unit, 1e5 * unit)),
        keys.lambdas or (12 if relative else 40),
        keys.steps or max(2000 // max(ensemble, 1), 300),
        ensemble,
        keys.score or ("coverage" if relative else "distance"),
    )


def sweep_sample(sweep: Sweep, truth: Truth, seed: int) -> Record:
    """A task."""
    if sweep.ensemble:
        truth = replace(truth, anisotropy=None)
    curves, errors = [], []
    for member in range(max(sweep.ensemble, 1)):
        observations, beta = truth.observe(derive_seed(seed, "data", member))
        setup = sweep.recipe.setup(observations)
        unused = {name: 0.0 if name == "background" else 1.0 for name in setup.priors}
        setup = replace(setup, priors=dict(unused | truth.values))
        chain_seed = derive_seed(seed, "chain", member)
        curve, error = sweep_curve(setup, truth.system, beta, sweep.grid, sweep.steps, chain_seed, sweep.score)
        curves.append(curve)
        errors.append(error / curve)
    curve = np.exp(np.mean(np.log(curves), axis=0))
    estimate, on_edge = best_lambda(sweep.grid, curve)
    error = curve * np.linalg.norm(errors, axis=0) / len(errors)
    return {"curves": curve, "curve_errors": error, "lambda_est": estimate, "on_edge": on_edge}


def sweep_flow(name: str, sweep: Sweep, samples: int, truth_flow: Flow, seed: int) -> Generator[Any, Any, Record]:
    (truth,) = yield [truth_flow]
    arguments = ({"sweep": sweep, "truth": truth, "seed": derive_seed(seed, "sweep", name, i)} for i in range(samples))
    results = yield [
        Task(sweep_sample, each, "sweep", f"{name}, sample {i}", sweep.cost) for i, each in enumerate(arguments)
    ]
    settings = {"penalty": sweep.recipe.penalty, "score": sweep.score, "ensemble": sweep.ensemble, "steps": sweep.steps}
    columns = {key: np.array([result[key] for result in results]) for key in results[0]}
    return settings | {"mass_model": truth.values, "lambdas": sweep.grid} | columns
