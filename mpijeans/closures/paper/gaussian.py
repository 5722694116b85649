"""The posterior of the coefficients at one mass model, which is a Gaussian cut by linear limits.

The first kernels are algebra on forms, as `layout` defines them. They are plain loops, since the matrices are too
small to gain from BLAS. The others test the limits, sample the cut Gaussian, and bound the share that the cut keeps.

*Whitened* coordinates z are those in which the uncut Gaussian has zero mean and unit variance in every direction.
"""

import math

import numpy as np

from mpijeans.closures.paper.layout import PaperPrior, Workspace
from mpijeans.closures.paper.lookup import FORCE, ISOTROPIC
from mpijeans.compiling.kernels import entry_kernel, kernel

GUIDE = 0.5
"""The weight of the pseudo-data in `fill_factor` while sampling. It affects only the sampler's speed."""


@kernel
def fill_form(residuals: np.ndarray, columns: int, form: np.ndarray) -> None:
    """Fill `form` with a sum of squared residuals: the *form equation* of docs/method.md.

    Each of the first `columns` columns of `residuals` gives one residual, as the product of (a, 1) with its first
    n + 1 rows.
    """
    for i in range(len(form)):
        for j in range(i + 1):
            total = 0.0
            for column in range(columns):
                total += residuals[i, column] * residuals[j, column]
            form[i, j] = form[j, i] = total


@kernel
def chi_square(form: np.ndarray, coefficients: np.ndarray) -> float:
    """The value (a, 1) F (a, 1) of a form F at the coefficients a."""
    n = coefficients.size
    total = form[n, n]
    for i in range(n):
        inner = 2 * form[i, n]
        for j in range(n):
            inner += form[i, j] * coefficients[j]
        total += inner * coefficients[i]
    return total


@kernel
def factorise(form: np.ndarray, factor: np.ndarray) -> float:
    """Fill the lower triangle of `factor` by Cholesky's method. It may be the same array as `form`.

    In the *whitening equation* of docs/method.md, factor[:n, :n] is L, factor[n, :n] is l, and factor[n, n] is the
    least chi-square. Returns -ln det L, which is the log of the volume in a of a unit cube in z, or NaN if the form
    is singular.
    """
    n = len(form) - 1
    log_volume = 0.0
    for j in range(n + 1):
        pivot = form[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        if j == n:
            factor[n, n] = pivot
        elif pivot > 0:
            factor[j, j] = math.sqrt(pivot)
            log_volume -= math.log(factor[j, j])
        else:
            return math.nan
        for i in range(j + 1, n + 1):
            total = form[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j]
    return log_volume


@entry_kernel
def whiten(factor: np.ndarray, coefficients: np.ndarray, whitened: np.ndarray) -> None:
    """Fill `whitened` with z = L^T a + l, by the *whitening equation* of docs/method.md."""
    n = coefficients.size
    for i in range(n):
        total = factor[n, i]
        for j in range(i, n):
            total += factor[j, i] * coefficients[j]
        whitened[i] = total


@kernel
def unwhiten(factor: np.ndarray, whitened: np.ndarray, coefficients: np.ndarray) -> None:
    """The inverse of `whiten`, which fills `coefficients`. The two vectors may be the same array."""
    n = coefficients.size
    for i in range(n - 1, -1, -1):
        total = whitened[i] - factor[n, i]
        for j in range(i + 1, n):
            total -= factor[j, i] * coefficients[j]
        coefficients[i] = total / factor[i, i]


@kernel
def fill_factor(prior: PaperPrior, work: Workspace, guide: float) -> float:
    """Fill `work.factor` from `work.form`, and return the log volume as `factorise` does.

    Where the data say little, the Gaussian is far wider than the limits allow, and may be singular. So two loose
    terms are added first. One is a pseudo-measurement of the tangential variance at each limit, with a fractional
    error of 1 / `guide`. The other is a wide Gaussian on each coefficient.
    """
    n, limits, factor = len(work.axes), work.limits, work.factor
    for limit in range(limits.shape[1]):
        # The tangential variance tends to lie between its isotropic value and the squared circular speed.
        typical = (limits[ISOTROPIC, limit] + limits[FORCE, limit]) / 2
        for row in range(n + 1):
            work.residuals[row, limit] = guide * limits[row, limit] / typical
        work.residuals[FORCE, limit] -= guide
    fill_form(work.residuals, limits.shape[1], factor)
    for i in range(n + 1):
        for j in range(i + 1):
            factor[i, j] += work.form[i, j]
    for i in range(n):
        factor[i, i] += prior.coefficient_scale**-2
    return factorise(factor, factor)


@kernel
def fill_axes(work: Workspace) -> None:
    """Fill `work.axes`, `work.axis_pulls` and `work.axis_slacks` from `work.factor`."""
    n, factor = len(work.axes), work.factor
    for k in range(n):
        axis, pulls, slacks = work.axes[k], work.axis_pulls[k], work.axis_slacks[k]
        # Solve L^T axis = (unit vector k). L is triangular, so only the first k + 1 coefficients move.
        for i in range(n - 1, -1, -1):
            total = 1.0 if i == k else 0.0
            for j in range(i + 1, k + 1):
                total -= factor[j, i] * axis[j]
            axis[i] = total / factor[i, i]
        pulls[:] = 0.0
        slacks[:] = 0.0
        for i in range(k + 1):
            for j in range(n + 1):
                pulls[j] += axis[i] * work.form[i, j]
            for limit in range(slacks.size):
                slacks[limit] += axis[i] * work.limits[i, limit]


@kernel
def is_physical(prior: PaperPrior, work: Workspace, coefficients: np.ndarray) -> bool:
    """Whether the coefficients lie in their range and obey every limit. If so, `work.slack` is filled for them."""
    slack = work.slack
    for value in coefficients:
        if not prior.lowest_coefficient <= value <= prior.highest_coefficient:
            return False
    for limit in range(slack.size):
        slack[limit] = work.limits[FORCE, limit]
    for row in range(coefficients.size):
        for limit in range(slack.size):
            slack[limit] += coefficients[row] * work.limits[row, limit]
    for value in slack:  # noqa: SIM110 (numba compiles no generators)
        if value < 0:
            return False
    return True


@kernel
def gibbs_sweep(prior: PaperPrior, work: Workspace, coefficients: np.ndarray) -> None:
    """Move physical coefficients in place, by one slice-sampling step along each whitened axis.

    `fill_axes` must have been called, and `work.slack` must belong to these coefficients. It is kept up to date.
    """
    n, slack = coefficients.size, work.slack
    for k in range(n):
        axis, pulls, slacks = work.axes[k], work.axis_pulls[k], work.axis_slacks[k]
        # A step t changes the chi-square by 2 gradient t + curvature t^2. The slice is where that is below `depth`.
        gradient = pulls[n]
        curvature = 0.0
        for i in range(n):
            gradient += pulls[i] * coefficients[i]
            curvature += pulls[i] * axis[i]
        depth = -2 * math.log(1 - np.random.random())
        root = math.sqrt(gradient * gradient + max(curvature, 0.0) * depth)
        # These are the reciprocals of the longest steps forward and back, which stay finite for a flat density.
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
    prior: PaperPrior, work: Workspace, coefficients: np.ndarray, seed: int, draws: np.ndarray
) -> None:
    """Fill `draws`, of shape (draws, n), with a chain of `gibbs_sweep` that starts from `coefficients`."""
    np.random.seed(seed)
    for draw in range(len(draws)):
        gibbs_sweep(prior, work, coefficients)
        for i in range(coefficients.size):
            draws[draw, i] = coefficients[i]


@kernel
def _log_normal_cdf(x: float) -> float:
    if x > -30:
        return math.log(math.erfc(-x / math.sqrt(2)) / 2)
    # Further out erfc would underflow, so use its asymptotic form.
    return -x * x / 2 - math.log(-x * math.sqrt(2 * math.pi))


@kernel
def log_share_bound(prior: PaperPrior, work: Workspace, centre: np.ndarray) -> float:
    """The log of the share of the Gaussian of `work.factor` that its tightest limit keeps.

    All the limits together keep no more than that. It also fills the axes, and `centre` with the Gaussian's mean.
    """
    n = centre.size
    centre[:] = 0.0
    unwhiten(work.factor, centre, centre)
    fill_axes(work)
    margin = math.inf  # The distance from the centre to the tightest limit, in standard deviations.
    for limit in range(work.slack.size):
        mean, variance = work.limits[FORCE, limit], 0.0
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
