"""The best model, polished by an optimiser, and the BIC."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize

from mpijeans.closures.paper import workspace as at
from mpijeans.closures.paper.likelihood import RULED_OUT

if TYPE_CHECKING:
    from mpijeans.closures.paper.posterior import PaperPosterior

_STARTS = 3
_MARGIN = 1e-6  # in standard deviations, so that rounding cannot carry a solution across a limit


def maximise(posterior: "PaperPosterior", states: np.ndarray) -> np.ndarray:
    """The state of highest posterior density, with lambda at the median of `states`.

    Left free, lambda would run to its ceiling, since the relative prior grows ever taller as it narrows.
    """
    setup = posterior.setup
    if "lambda" not in setup.free:
        return _polish(posterior, states)
    column = setup.free.index("lambda")
    median = np.median(states[:, column])
    best = _polish(type(posterior)(setup.fixed_at({"lambda": math.exp(median)})), np.delete(states, column, axis=1))
    return np.insert(best, column, median)


def _polish(posterior: "PaperPosterior", states: np.ndarray) -> np.ndarray:
    free, (low, high) = posterior.free, posterior.target.prior.bounds

    def completed(point: np.ndarray) -> np.ndarray:
        # Reflection keeps the simplex inside the prior without flattening it against a bound.
        point = np.clip(
            np.where(point > high, 2 * high - point, np.where(point < low, 2 * low - point, point)), low, high
        )
        possible = posterior.condition(point) > RULED_OUT
        return np.r_[point, posterior.best_coefficients(_MARGIN) if possible else posterior.centre]

    def cost(point: np.ndarray) -> float:
        return min(-posterior.log_posteriors(completed(point)[None])[0, 0], -RULED_OUT)

    starts = states[np.argsort(-posterior.log_posteriors(states)[:, 0])[:_STARTS]]
    candidates = [*starts, completed(starts[0, :free])]
    if free:
        deviations = states[:, :free] - states[:, :free].mean(axis=0)
        steps = np.linalg.cholesky(deviations.T @ deviations / len(states) + 1e-10 * np.eye(free)).T
        for point in starts[:, :free]:
            for size in (1.0, -0.3):
                simplex = np.vstack([point, point + size * steps])
                options = {"initial_simplex": simplex, "fatol": 1e-3, "xatol": math.inf, "adaptive": free > 2}
                point = minimize(cost, point, method="Nelder-Mead", options=options).x
            candidates.append(completed(point))
    return candidates[int(np.argmax(posterior.log_posteriors(np.array(candidates))[:, 0]))]


def information_criteria(posterior: "PaperPosterior", states: np.ndarray, best: np.ndarray) -> dict[str, float]:
    """The BIC from the likelihood alone, and the variant that counts the penalty at the posterior's `best` state."""
    setup, observations = posterior.setup, posterior.setup.observations
    complexity = setup.dimensions * math.log(len(observations.tracer.radius) + len(observations.kinematics.radius))
    log_posterior, log_likelihood = posterior.log_posteriors(best[None])[0]
    with_penalty = log_posterior - posterior.work.terms[at.PRIOR_TERM]
    if setup.penalty != "none":
        plain = type(posterior)(setup.without_penalty())
        if "lambda" in setup.free:
            states = np.delete(states, setup.free.index("lambda"), axis=1)
        log_likelihood = max(log_likelihood, plain.log_posteriors(maximise(plain, states)[None])[0, 1])
    return {
        "max_log_likelihood": float(log_likelihood),
        "bic": float(complexity - 2 * log_likelihood),
        "bic_with_penalty": float(complexity - 2 * with_penalty),
    }
