"""The gather stage: fit the hyperprior of lambda to the best lambdas of one or more whole sweeps.

Independent ensembles of walkers sample the hyperprior's parameters, in rounds, until they agree.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.inference.diagnostics import diagnose_ensembles, percentiles
from mpijeans.inference.smoothing import HyperpriorFit, parameters
from mpijeans.job.schema import Convergence
from mpijeans.stages import costs

ENSEMBLES = 4
STEPS = 100
_WARM_UP_STEPS = 30
_MOST_ROUNDS = 10
_NAMES = ("alpha", "beta", "sigma_est")
_TARGET = Convergence()


def run_ensemble(estimates: np.ndarray, start: np.ndarray | None, seed: int) -> Record:
    """The task that moves one ensemble through one round, from `start` or else after a warm-up.

    `estimates` are the best lambdas. The result's `positions` have shape (steps, walkers, 3).
    """
    fit = HyperpriorFit(estimates)
    if start is None:
        start = fit.run(fit.start(seed), _WARM_UP_STEPS, seed + 1)[-1]
    return {"positions": fit.run(start, STEPS - _WARM_UP_STEPS, seed)}


def summarise_ensembles(estimates: np.ndarray, positions: np.ndarray) -> Record:
    """The task that finds the most probable hyperprior, and says whether the ensembles agree.

    `positions` has shape (ensembles, steps, walkers, 3).
    """
    r_hat, ess = diagnose_ensembles(positions)
    draws = positions.swapaxes(1, 2).reshape(-1, len(_NAMES))
    mode = HyperpriorFit(estimates).mode(draws[:: len(draws) // 100])
    return dict(zip(_NAMES, mode.tolist(), strict=True)) | {
        "posterior": {name: percentiles(column) for name, column in zip(_NAMES, parameters(draws).T, strict=True)},
        "converged": bool(r_hat.max() < _TARGET.r_hat and ess.min() > _TARGET.ess),
        "r_hat": float(r_hat.max()),
        "ess": float(ess.min()),
    }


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
            tasks.append(Task(run_ensemble, own, "gather", f"{name}, ensemble {index}", STEPS * costs.GATHER_STEP))
        results = yield tasks
        rounds.append(np.array([result["positions"] for result in results]))
        starts = [result["positions"][-1] for result in results]
        # If the first round was not enough, it may have begun too far from the peak, so it is left out.
        arguments = {"estimates": estimates, "positions": np.concatenate(rounds[1:] or rounds, axis=1)}
        (summary,) = yield [Task(summarise_ensembles, arguments, "gather", f"{name}, summary", 2 * costs.CHECK)]
        if summary["converged"]:
            break
    samples = [len(sweep["on_edge"]) for sweep in swept]
    trend = np.average([sweep["trend"] for sweep in swept], axis=0, weights=samples).tolist()
    found = {"penalty": swept[0]["penalty"], "lambda_est": estimates, "on_edge": on_edge, "trend": trend}
    return summary | found | {"warnings": _training_warnings(on_edge, summary["alpha"])}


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
