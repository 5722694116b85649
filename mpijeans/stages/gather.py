"""The gather stage: the hyperprior of lambda, from the best lambdas of one or more whole sweeps."""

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
    """A task."""
    fit = HyperpriorFit(estimates)
    if start is None:
        start = fit.run(fit.start(seed), _WARM_UP_STEPS, seed + 1)[-1]
    return {"positions": fit.run(start, STEPS - _WARM_UP_STEPS, seed)}


def summarise_ensembles(estimates: np.ndarray, positions: np.ndarray) -> Record:
    """A task. `positions` has shape (ensembles, steps, walkers, 3)."""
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
    swept = yield sweeps
    estimates, on_edge = (np.concatenate([sweep[key] for sweep in swept]) for key in ("lambda_est", "on_edge"))
    starts, rounds = [None] * ENSEMBLES, []
    cost = STEPS * costs.GATHER_STEP
    for number in range(_MOST_ROUNDS):
        seeds = [derive_seed(seed, "gather", name, number, ensemble) for ensemble in range(ENSEMBLES)]
        arguments = [
            {"estimates": estimates, "start": start, "seed": s} for start, s in zip(starts, seeds, strict=True)
        ]
        results = yield [
            Task(run_ensemble, each, "gather", f"{name}, ensemble {i}", cost) for i, each in enumerate(arguments)
        ]
        rounds.append(np.array([result["positions"] for result in results]))
        starts = list(rounds[-1][:, -1])
        # If one round was not enough, it may have begun too far from the peak.
        both = {"estimates": estimates, "positions": np.concatenate(rounds[1:] or rounds, axis=1)}
        (summary,) = yield [Task(summarise_ensembles, both, "gather", f"{name}, summary", 2 * costs.CHECK)]
        if summary["converged"]:
            break
    warnings = []
    if on_edge.any():
        warnings.append(
            f"{on_edge.sum()} of {len(on_edge)} best lambdas lie on an edge of the grid. If that is many, "
            "widen lambda_range."
        )
    if summary["alpha"] < 1:
        warnings.append(
            "The hyperprior is so broad that it hardly guides a fit. Use more samples or a larger ensemble."
        )
    trend = np.average([sweep["trend"] for sweep in swept], 0, [len(sweep["on_edge"]) for sweep in swept]).tolist()
    found = {"penalty": swept[0]["penalty"], "lambda_est": estimates, "on_edge": on_edge, "trend": trend}
    return summary | found | {"warnings": warnings}
