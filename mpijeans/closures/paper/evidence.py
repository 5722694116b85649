"""The evidence of a model under the paper's closure.

Given the mass model, the coefficients are Gaussian, so the nested sampler need only cover the mass model and
lambda. Plain Monte Carlo then supplies two factors: the share of that Gaussian that is physical, and the share
of the prior that is, by which the prior is renormalised.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammainccinv, logsumexp

from mpijeans.inference.interfaces import Integrand, Record

if TYPE_CHECKING:
    from mpijeans.closures.paper.posterior import PaperPosterior

_POSTERIOR_POINTS, _PRIOR_POINTS = 1500, 6000
_DRAWS_PER_POINT = 200
_LARGEST_TRUSTED_ERROR = 0.3  # a Monte Carlo mean that rests on a few points has no reliable error


def paper_integrand(posterior: "PaperPosterior", random: np.random.Generator) -> Integrand:
    def log_density(cube: np.ndarray) -> float:
        point, log_jacobian = posterior.from_unit_cube(cube)
        return posterior.condition(point) + float(log_jacobian)

    def correction(cube: np.ndarray, weights: np.ndarray) -> Record:
        points = posterior.from_unit_cube(random.choice(cube, _POSTERIOR_POINTS, p=weights))[0]
        kept, kept_error = _log_mean([_log_correction(posterior, point, random) for point in points])
        physical, physical_error = _log_mean(
            [_log_physical_share(posterior, point, random) for point in prior_points(posterior, _PRIOR_POINTS, random)]
        )
        if not math.isfinite(kept - physical):
            raise ValueError("too few coefficients are physical to measure the evidence; use fewer, or a penalty")
        return {
            "log_factor": kept - physical,
            "error": math.hypot(kept_error, physical_error),
            "converged": max(kept_error, physical_error) < _LARGEST_TRUSTED_ERROR,
            "physical_share_of_prior": math.exp(physical),
        }

    return Integrand(log_density, correction)


def prior_points(posterior: "PaperPosterior", count: int, random: np.random.Generator) -> np.ndarray:
    """Draws from the prior of a point, before it is cut to physical solutions."""
    points, hyperprior = posterior.from_unit_cube(random.random((count, posterior.free)))[0], posterior.setup.hyperprior
    if hyperprior:
        kept = (1 - random.random(count)) * hyperprior.share_kept * (1 - 1e-12)
        points[:, -1] = np.log(hyperprior.scale / gammainccinv(hyperprior.shape, kept))
    return points


def relative_prior_draws(form: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Coefficients from the Gaussian of a penalty's form, physical or not."""
    factor = np.linalg.cholesky(form[:-1, :-1])
    whitened = random.standard_normal((len(factor), count)) - np.linalg.solve(factor, form[:-1, -1:])
    return np.linalg.solve(factor.T, whitened).T


def _log_correction(posterior: "PaperPosterior", point: np.ndarray, random: np.random.Generator) -> float:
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


def _log_physical_share(posterior: "PaperPosterior", point: np.ndarray, random: np.random.Generator) -> float:
    """Of the prior of the coefficients at one point."""
    if not posterior.setup.constraints:
        return 0.0
    posterior.condition(point)
    n, (rows, offsets) = len(posterior.centre), posterior.inequalities()
    if posterior.setup.penalty == "relative":
        draws = relative_prior_draws(posterior.work.penalty_form, _DRAWS_PER_POINT, random)
        share = np.all(draws @ rows.T + offsets >= 0, axis=1).mean()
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
