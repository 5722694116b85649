"""The evidence of a model under the paper's closure.

Given the mass model, the coefficients are Gaussian, so the nested sampler need only cover the mass model and
lambda. It integrates the *marginal equation* of docs/method.md, which allows for the tightest limit alone. Plain
Monte Carlo then supplies two factors. One corrects that integral for all the limits together. The other is the
share of the prior that is physical, by which the prior is renormalised.
"""

import math

import numpy as np
from scipy.special import logsumexp

from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.inference.interfaces import Integrand, Record

_POSTERIOR_POINTS = 1500
_PRIOR_POINTS = 6000
_DRAWS_PER_POINT = 200
_LARGEST_TRUSTED_ERROR = 0.3  # A Monte Carlo mean that is less certain rests on a few points, and so does its error.


def paper_integrand(posterior: PaperPosterior, random: np.random.Generator) -> Integrand:
    """The function that the nested sampler integrates over the free parameters, and the correction to its integral."""

    def log_density(cube: np.ndarray) -> float:
        point, log_jacobian = posterior.from_unit_cube(cube)
        return posterior.condition(point) + float(log_jacobian)

    def correction(cube: np.ndarray, weights: np.ndarray) -> Record:
        points, _ = posterior.from_unit_cube(random.choice(cube, _POSTERIOR_POINTS, p=weights))
        kept, kept_error = _log_mean([_log_correction(posterior, point, random) for point in points])
        points = posterior.prior_points(_PRIOR_POINTS, random)
        physical, physical_error = _log_mean([_log_physical_share(posterior, point, random) for point in points])
        if not math.isfinite(kept - physical):
            raise ValueError("too few coefficients are physical to measure the evidence; use fewer, or a penalty")
        return {
            "log_factor": kept - physical,
            "error": math.hypot(kept_error, physical_error),
            "converged": max(kept_error, physical_error) < _LARGEST_TRUSTED_ERROR,
            "physical_share_of_prior": math.exp(physical),
        }

    return Integrand(log_density, correction)


def _log_correction(posterior: PaperPosterior, point: np.ndarray, random: np.random.Generator) -> float:
    """The log of the true integral over the coefficients at `point`, less the log marginal that the sampler saw.

    The true integral is measured by importance sampling from the Gaussian of the whitening.
    """
    log_marginal = posterior.condition(point)
    work, n = posterior.work, len(posterior.centre)
    whitened = random.standard_normal((_DRAWS_PER_POINT, n))
    draws = posterior.centre + whitened @ work.axes
    rows, offsets = posterior.inequalities()
    physical = np.all(draws @ rows.T + offsets >= 0, axis=1)
    if not physical.any():
        return -math.inf
    extended = np.column_stack([draws, np.ones(len(draws))])[physical]
    excess = np.sum(extended @ work.form * extended, axis=1) - np.sum(whitened[physical] ** 2, axis=1)
    log_volume = np.log(np.diag(work.axes)).sum() + n / 2 * math.log(2 * math.pi)
    return float(np.logaddexp.reduce(-excess / 2) + work.terms.sum() + log_volume - math.log(len(draws)) - log_marginal)


def _log_physical_share(posterior: PaperPosterior, point: np.ndarray, random: np.random.Generator) -> float:
    """The log of the share of the coefficients' prior that is physical at `point`."""
    if not posterior.setup.constraints:
        return 0.0
    posterior.condition(point)
    rows, offsets = posterior.inequalities()
    if posterior.setup.penalty == "relative":
        draws = posterior.penalty_draws(_DRAWS_PER_POINT, random)
        share = np.all(draws @ rows.T + offsets >= 0, axis=1).mean()
    else:
        # Zero is physical, so a ray from it to the far side of the box is physical up to a fraction of its length
        # that is known exactly. The physical share of the volume around the ray is that fraction to the power n.
        n = len(posterior.centre)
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
