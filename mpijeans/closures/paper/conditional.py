"""The coefficients given the mass model: whitening, a Gibbs sampler, and a bound on their integral."""

import math

import numpy as np

from mpijeans.closures.paper.quadratic_forms import factorise, fill_form, unwhiten
from mpijeans.closures.paper.workspace import PointPrior, Workspace
from mpijeans.compiling.kernels import entry_kernel, kernel

GUIDE = 0.5
"""How firmly whitening follows the limits, where the data say little. It affects only a sampler's speed."""


@kernel
def fill_factor(prior: PointPrior, work: Workspace, guide: float) -> float:
    """Factorise the form, with loose pseudo-data that mimic the limits. Returns the log volume, or NaN."""
    n, limits, factor = len(work.axes), work.limits, work.factor
    for limit in range(limits.shape[1]):
        # sigma2_tt tends to lie between its isotropic value and the squared circular speed.
        typical = (limits[n + 1, limit] + limits[n, limit]) / 2
        for row in range(n + 1):
            work.rows[row, limit] = guide * limits[row, limit] / typical
        work.rows[n, limit] -= guide
    fill_form(work.rows, limits.shape[1], factor)
    for i in range(n + 1):
        for j in range(i + 1):
            factor[i, j] += work.form[i, j]
    for i in range(n):
        factor[i, i] += prior.coefficient_scale**-2
    return factorise(factor, factor)


@kernel
def fill_axes(work: Workspace) -> None:
    n, factor = len(work.axes), work.factor
    for k in range(n):
        axis, pulls, slacks = work.axes[k], work.axis_pulls[k], work.axis_slacks[k]
        for i in range(n - 1, -1, -1):
            total = 1.0 if i == k else 0.0
            for j in range(i + 1, k + 1):
                total -= factor[j, i] * axis[j]
            axis[i] = total / factor[i, i]
        for j in range(n + 1):
            pulls[j] = 0.0
        for limit in range(slacks.size):
            slacks[limit] = 0.0
        for i in range(k + 1):
            for j in range(n + 1):
                pulls[j] += axis[i] * work.form[i, j]
            for limit in range(slacks.size):
                slacks[limit] += axis[i] * work.limits[i, limit]


@kernel
def gibbs_sweep(prior: PointPrior, work: Workspace, coefficients: np.ndarray) -> None:
    """Slice-sample along each whitened axis. Needs `fill_axes`, and the `work.slack` of these coefficients."""
    n, slack = coefficients.size, work.slack
    for k in range(n):
        axis, pulls, slacks = work.axes[k], work.axis_pulls[k], work.axis_slacks[k]
        gradient, curvature = pulls[n], 0.0
        for i in range(n):
            gradient += pulls[i] * coefficients[i]
            curvature += pulls[i] * axis[i]
        depth = -2 * math.log(1 - np.random.random())
        root = math.sqrt(gradient * gradient + max(curvature, 0.0) * depth)
        # The reciprocals of the longest steps forward and back: these stay finite for a flat density.
        forward, back = (root + gradient) / depth, (root - gradient) / depth
        for limit in range(slack.size):
            rate = slacks[limit] / abs(slack[limit])
            forward, back = max(forward, -rate), max(back, rate)
        for i in range(k + 1):
            falling = axis[i] / abs(coefficients[i] - prior.lowest_coefficient)
            rising = axis[i] / abs(prior.highest_coefficient - coefficients[i])
            forward, back = max(forward, -falling, rising), max(back, falling, -rising)
        step = np.random.random() * (1 / forward + 1 / back) - 1 / back
        for i in range(k + 1):
            coefficients[i] += step * axis[i]
        for limit in range(slack.size):
            slack[limit] += step * slacks[limit]


@entry_kernel
def fill_gibbs_draws(
    prior: PointPrior, work: Workspace, coefficients: np.ndarray, seed: int, draws: np.ndarray
) -> None:
    np.random.seed(seed)
    for draw in range(len(draws)):
        gibbs_sweep(prior, work, coefficients)
        for i in range(coefficients.size):
            draws[draw, i] = coefficients[i]


@kernel
def _log_normal_cdf(x: float) -> float:
    if x > -30:
        return math.log(math.erfc(-x / math.sqrt(2)) / 2)
    return -x * x / 2 - math.log(-x * math.sqrt(2 * math.pi))


@kernel
def log_share_bound(prior: PointPrior, work: Workspace, centre: np.ndarray) -> float:
    """The log of the share of the factor's Gaussian that its tightest limit keeps. Also fills `centre`."""
    n, margin = centre.size, math.inf
    for i in range(n):
        centre[i] = 0.0
    unwhiten(work.factor, centre, centre)
    fill_axes(work)
    for limit in range(work.slack.size):
        mean, variance = work.limits[n, limit], 0.0
        for i in range(n):
            mean += centre[i] * work.limits[i, limit]
            variance += work.axis_slacks[i, limit] ** 2
        margin = min(margin, mean / math.sqrt(variance))
    for i in range(n):
        variance = 0.0
        for k in range(n):
            variance += work.axes[k, i] ** 2
        room = min(centre[i] - prior.lowest_coefficient, prior.highest_coefficient - centre[i])
        margin = min(margin, room / math.sqrt(variance))
    return _log_normal_cdf(margin)
