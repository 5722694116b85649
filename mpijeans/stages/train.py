"""The two stages that train the smoothing strength, lambda.

The sweep scores each lambda on many mock data sets, and finds the best for each. The gather then fits a hyperprior to
those best lambdas: independent ensembles of walkers sample its parameters, in rounds, until they agree.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from mpijeans.closures.flexible.likeness import Likeness, measure_likeness
from mpijeans.closures.flexible.mocks import matched_mocks
from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.closures.paper.mocks import PaperMocks, pilot_fit
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.inference.diagnostics import diagnose_ensembles, percentiles
from mpijeans.inference.smoothing import HyperpriorFit, best_lambda, parameters
from mpijeans.job.datasets import Dataset
from mpijeans.job.recipes import AnyRecipe, Sweep
from mpijeans.job.schema import Convergence
from mpijeans.mocks.system import MockSource
from mpijeans.stages.sampling import CHECK_COST, sample_here

PILOT_COST = 3.0
ENSEMBLES = 4
ENSEMBLE_COST = 0.7
# A pilot fit gives only medians, so short chains are enough.
_PILOT = Convergence(chains=2, ess=50, r_hat=1.1, max_steps=2000)
_STEPS = 100
_WARM_UP_STEPS = 30
_MOST_ROUNDS = 10
_NAMES = ("alpha", "beta", "sigma_est")
_MOST_R_HAT = 1.01
_LEAST_ESS = 1000


def mocks_flow(name: str, dataset: Dataset, recipe: AnyRecipe, seed: int) -> Generator[Any, Any, MockSource]:
    """Gives a source of mocks that resemble the data set `name`, for a sweep or a calibration.

    Real data first get a pilot fit. It gives the paper's mocks their mass model, and has no penalty. It gives the
    flexible models' mocks their size, light and dispersion.
    """
    if dataset.mocks:
        return dataset.mocks
    label, seed = f"{name}, pilot fit", derive_seed(seed, "pilot", name)
    if isinstance(recipe, FlexibleRecipe):
        pilot = replace(recipe, distance_error=None, mass_at=None).setup(dataset.observations, {})
        (found,) = yield [Task(flexible_pilot_fit, {"setup": pilot, "seed": seed}, "sweep", label, PILOT_COST)]
        return matched_mocks(recipe, dataset.observations, Likeness(**found))
    setup = replace(recipe, penalty="none", mass_at=None).setup(dataset.observations, {}).without_penalty()
    (values,) = yield [Task(pilot_fit, {"setup": setup, "seed": seed}, "sweep", label, PILOT_COST)]
    return PaperMocks(recipe.tracer, recipe.halo, values, setup.observations)


def flexible_pilot_fit(setup: FlexibleSetup, seed: int) -> Record:
    """The task that fits the real data quickly, and gives the fields of their `Likeness`."""
    states = sample_here(setup, _PILOT, seed)["states"]
    return measure_likeness(FlexiblePosterior(setup), states.reshape(-1, setup.dimensions))


def sweep_flow(name: str, sweep: Sweep, samples: int, source: Flow, seed: int) -> Generator[Any, Any, Record]:
    """Sweeps each sample of mocks from `source`. For each strength, it gives arrays with a row for each sample."""
    (mocks,) = yield [source]
    tasks = []
    for index in range(samples):
        arguments = {"sweep": sweep, "mocks": mocks, "seed": derive_seed(seed, "sweep", name, index)}
        tasks.append(Task(sweep_sample, arguments, "sweep", f"{name}, sample {index}", sweep.sample_seconds))
    results = yield tasks
    settings = {"penalty": sweep.penalty, "score": sweep.score, "ensemble": sweep.ensemble, "steps": sweep.steps}
    settings |= {"mass_model": mocks.description(), "lambdas": _lambda_grid(sweep)}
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
    for member in range(max(sweep.ensemble, 1)):
        mock = mocks.observe(derive_seed(seed, "data", member))
        chain_seed = derive_seed(seed, "chain", member)
        members.append(sweep.recipe.sweep(mock, _lambda_grid(sweep), sweep.steps, chain_seed, sweep.score))
    return {name: _combined(sweep, [member[name] for member in members]) for name in members[0]}


def _combined(sweep: Sweep, members: list[Record]) -> Record:
    """The geometric mean of the scores of a sample's mocks, with its Monte Carlo error and its best lambda."""
    curves, errors, trends = (np.array([member[key] for member in members]) for key in ("curve", "error", "trend"))
    curve = np.exp(np.log(curves).mean(axis=0))
    estimate, on_edge = best_lambda(_lambda_grid(sweep), curve)
    error = curve * np.linalg.norm(errors / curves, axis=0) / len(members)
    found = {"curves": curve, "curve_errors": error, "lambda_est": estimate, "on_edge": on_edge}
    return found | {"trend": trends.mean(axis=0)}


def _lambda_grid(sweep: Sweep) -> np.ndarray:
    """Zero, and then the sweep's range in even steps of the logarithm."""
    return np.r_[0.0, np.geomspace(*sweep.lambda_range, sweep.lambdas - 1)]


def gather_flow(name: str, sweeps: list[Flow], seed: int) -> Generator[Any, Any, Record]:
    """Waits for the `sweeps`, and gives the training `name`: the hyperprior's `alpha` and `beta`, and its tests."""
    swept = yield sweeps
    estimates, on_edge = (np.concatenate([sweep[key] for sweep in swept]) for key in ("lambda_est", "on_edge"))
    starts = [None] * ENSEMBLES
    rounds = []
    for number in range(_MOST_ROUNDS):
        tasks = []
        for index, start in enumerate(starts):
            own = {"estimates": estimates, "start": start, "seed": derive_seed(seed, "gather", name, number, index)}
            tasks.append(Task(run_ensemble, own, "gather", f"{name}, ensemble {index}", ENSEMBLE_COST))
        results = yield tasks
        rounds.append(np.array([result["positions"] for result in results]))
        starts = [result["positions"][-1] for result in results]
        # If the first round was not enough, it may have begun too far from the peak, so it is left out.
        arguments = {"estimates": estimates, "positions": np.concatenate(rounds[1:] or rounds, axis=1)}
        (summary,) = yield [Task(summarise_ensembles, arguments, "gather", f"{name}, summary", 2 * CHECK_COST)]
        if summary["converged"]:
            break
    samples = [len(sweep["on_edge"]) for sweep in swept]
    trend = np.average([sweep["trend"] for sweep in swept], axis=0, weights=samples).tolist()
    found = {"penalty": swept[0]["penalty"], "lambda_est": estimates, "on_edge": on_edge, "trend": trend}
    return summary | found | {"warnings": _training_warnings(on_edge, summary["alpha"])}


def run_ensemble(estimates: np.ndarray, start: np.ndarray | None, seed: int) -> Record:
    """The task that moves one ensemble through one round, from `start` or else after a warm-up.

    `estimates` are the best lambdas. The result's `positions` have shape (steps, walkers, 3).
    """
    fit = HyperpriorFit(estimates)
    if start is None:
        start = fit.run(fit.start(seed), _WARM_UP_STEPS, seed + 1)[-1]
    return {"positions": fit.run(start, _STEPS - _WARM_UP_STEPS, seed)}


def summarise_ensembles(estimates: np.ndarray, positions: np.ndarray) -> Record:
    """The task that finds the most probable hyperprior, and says whether the ensembles agree.

    `positions` has shape (ensembles, steps, walkers, 3).
    """
    r_hat, ess = diagnose_ensembles(positions)
    draws = positions.swapaxes(1, 2).reshape(-1, len(_NAMES))
    mode = HyperpriorFit(estimates).mode(draws[:: len(draws) // 100])
    return dict(zip(_NAMES, mode.tolist(), strict=True)) | {
        "posterior": {name: percentiles(column) for name, column in zip(_NAMES, parameters(draws).T, strict=True)},
        "converged": bool(r_hat.max() < _MOST_R_HAT and ess.min() > _LEAST_ESS),
        "r_hat": float(r_hat.max()),
        "ess": float(ess.min()),
    }


def _training_warnings(on_edge: np.ndarray, alpha: float) -> list[str]:
    found = []
    if on_edge.any():
        found.append(
            f"{on_edge.sum()} of {len(on_edge)} best lambdas lie on an edge of the grid. If that is many, "
            "widen lambda_range."
        )
    if alpha < 1:
        found.append("The hyperprior is so broad that it hardly guides a fit. Use more samples or a larger ensemble.")
    return found
