"""The evidence of a full Jeans model.

Given the mass model, the coefficients are Gaussian, so the nested sampler need only cover the mass model and
lambda. Plain Monte Carlo then supplies two factors: the share of that Gaussian that is physical, and the share
of the prior that is, by which the prior is renormalised.
"""

import math

import numpy as np
from scipy.special import logsumexp

from .nested import Sampler, nested_sampling
from .posterior import Posterior

_POSTERIOR_POINTS, _PRIOR_POINTS = 1500, 6000
_DRAWS_PER_POINT = 200
_LOG_LAMBDA_SPREAD = 2.0
_LARGEST_TRUSTED_ERROR = 0.3  # a Monte Carlo mean that rests on a few points has no reliable error


def evidence(posterior: Posterior, sampler: Sampler, live_points: int, seed: int) -> dict[str, float | bool]:
    def log_likelihood(cube: np.ndarray) -> float:
        point, log_jacobian = _from_cube(posterior, cube)
        return posterior.condition(point) + log_jacobian

    random = np.random.default_rng(seed)
    if posterior.free:
        ln_z, error, cube, weights = nested_sampling(log_likelihood, posterior.free, sampler, live_points, seed)
    else:
        ln_z, error, cube, weights = log_likelihood(np.empty(0)), 0.0, np.empty((1, 0)), np.ones(1)
    points = np.array([_from_cube(posterior, row)[0] for row in random.choice(cube, _POSTERIOR_POINTS, p=weights)])
    kept, kept_error = _log_mean([_log_correction(posterior, point, random) for point in points])
    points = posterior.points_from_unit_cube(random.random((_PRIOR_POINTS, posterior.free)))
    physical, physical_error = _log_mean([_log_physical_share(posterior, point, random) for point in points])
    if not math.isfinite(kept - physical):
        raise ValueError("too few coefficients are physical to measure the evidence; use fewer, or a penalty")
    return {
        "ln_z": ln_z + kept - physical,
        "error": math.hypot(error, kept_error, physical_error),
        "converged": max(kept_error, physical_error) < _LARGEST_TRUSTED_ERROR,
        "physical_share_of_prior": math.exp(physical),
    }


def _from_cube(posterior: Posterior, cube: np.ndarray) -> tuple[np.ndarray, float]:
    """A point, and the log of the Jacobian.

    ln lambda is spread logistically. The paper's penalty drives it so far into the hyperprior's tail that the
    hyperprior's own quantiles would squeeze the whole posterior into a sliver of the cube.
    """
    (low, high), hyperprior = posterior.model.prior.bounds, posterior.setup.hyperprior
    ranged = posterior.free - (hyperprior is not None)
    widths = high[:ranged] - low[:ranged]
    point, log_jacobian = low[:ranged] + cube[:ranged] * widths, float(np.log(widths).sum())
    if hyperprior is None:
        return point, log_jacobian
    share = min(max(cube[-1], 1e-12), 1 - 1e-12)
    log_lambda = math.log(hyperprior.scale / hyperprior.shape) + _LOG_LAMBDA_SPREAD * math.log(share / (1 - share))
    return np.append(point, log_lambda), log_jacobian + math.log(_LOG_LAMBDA_SPREAD / share / (1 - share))


def _log_correction(posterior: Posterior, point: np.ndarray, random: np.random.Generator) -> float:
    """The true integral over the coefficients, over the bound that the nested sampler saw."""
    marginal, work = posterior.condition(point), posterior.work
    n = len(posterior.centre)
    whitened = random.standard_normal((_DRAWS_PER_POINT, n))
    draws = posterior.centre + whitened @ work.axes
    rows, offsets = posterior.inequalities()
    physical = np.all(draws @ rows.T + offsets >= 0, axis=1)
    if not physical.any():
        return -math.inf
    extended = np.column_stack([draws, np.ones(len(draws))])[physical]
    excess = np.sum(extended @ work.form * extended, axis=1) - np.sum(whitened[physical] ** 2, axis=1)
    log_volume = np.log(np.diag(work.axes)).sum() + n / 2 * math.log(2 * math.pi)
    return float(np.logaddexp.reduce(-excess / 2) + work.terms.sum() + log_volume - math.log(len(draws)) - marginal)


def _log_physical_share(posterior: Posterior, point: np.ndarray, random: np.random.Generator) -> float:
    """Of the prior of the coefficients at one point."""
    if not posterior.setup.constraints:
        return 0.0
    posterior.condition(point)
    n, (rows, offsets) = len(posterior.centre), posterior.inequalities()
    if posterior.setup.penalty == "relative":
        form = posterior.work.penalty_form
        factor = np.linalg.cholesky(form[:n, :n])
        whitened = random.standard_normal((n, _DRAWS_PER_POINT)) - np.linalg.solve(factor, form[:n, n:])
        share = np.all(np.linalg.solve(factor.T, whitened).T @ rows.T + offsets >= 0, axis=1).mean()
    else:
        # Zero is physical, so each ray from it is physical up to a length that is known exactly.
        rays = random.random((_DRAWS_PER_POINT, n))
        rays *= posterior.setup.coefficient_limit / rays.max(axis=1, keepdims=True)
        ahead = offsets > 0
        share = np.mean(np.max(-rays @ rows[ahead].T / offsets[ahead], axis=1) ** -float(n))
    return math.log(share) if share > 0 else -math.inf


def _log_mean(logs: list[float]) -> tuple[float, float]:
    """The log of the mean of the exponentials, and its standard error."""
    log_mean = float(logsumexp(logs)) - math.log(len(logs))
    if log_mean == -math.inf:
        return log_mean, math.inf
    return log_mean, float(np.exp(np.array(logs) - log_mean).std() / math.sqrt(len(logs)))
