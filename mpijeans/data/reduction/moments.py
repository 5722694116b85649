"""The moments of the stars' velocities: their mean and its gradient, their dispersion and their shape.

`mean_velocity`, `find_gradient` and `fit_mean_terms` deal with the mean. `fit_dispersion` fits one Gaussian to all the
stars by maximum likelihood, and `measure_shape` says how well one describes them.

`assign_bins` and `bin_variances` give the variance in radial bins. A bin's error comes from the "trend", a smooth curve
of variance against radius, and not from the bin's own scatter. Otherwise a bin that is low by chance would gain weight.
`find_outliers` finds the stars that would inflate a bin.

The arrays `velocity` (km/s), `noise` (the variance of each measurement) and `weight` (the membership) have one entry
for each star. Fits call `fit_trend` too, so this file holds numerical code alone, and no message.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import fdtrc, ndtr

_LARGEST_SPREADS = 30  # The search for an upper limit ends at this many times the spread of the velocities.
_STARS_FOR_WEIGHTS = 5000  # The weights of a mean need only a rough dispersion, which this many stars give.
_STARS_PER_RING = 200
_MOST_RINGS = 8

_FALSE_ALARM = 1e-3  # A gradient is believed if chance would give it less often than this.
_LEAST_MEMBERS = 10  # No gradient is sought among fewer members than this.
_GRADIENT_PASSES = 3

_STARS_PER_BIN = 25
_MAX_BINS = 30
_PASSES = 3

_BINS_FOR_DEGREE = (3, 8, 20)  # The trend gains a term at each of these numbers of bins.
# Each term is expected to move ln(variance) by this much, which stiffens the trend where the data are weak.
_TERM_SPREADS = np.array([3.0, 0.5, 0.15, 0.08])
_LARGEST_CORRECTION = 0.4  # Undoing a bin's own pull moves ln(trend) by no more than this.

OUTLIER_SIGMAS = 6
_SIGMA_PER_MEDIAN_DEVIATION = 1.4826
_SHARE_THAT_MATTERS = 0.02  # Outliers are reported only if they make up this share of the variance.


@dataclass(frozen=True)
class VelocitySample:
    """One velocity component of stars sorted by radius, with the systemic motion removed."""

    radius: np.ndarray
    velocity: np.ndarray
    noise: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Dispersion:
    """A dispersion in km/s. From `low` to `high` the log likelihood is within 1/2 of its peak: a 68% interval."""

    sigma: float
    low: float
    high: float


def _cost(sigma: float, velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    """Minus the log likelihood of this dispersion, at the mean that fits best."""
    total = sigma**2 + noise
    mean = np.average(velocity, weights=weight / total)
    return float(weight @ (np.log(total) + (velocity - mean) ** 2 / total)) / 2


def _best_sigma(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    """The most likely dispersion, with the errors taken out. It is zero if they explain all the scatter.

    We search in the log, since one wild velocity can make the range a million times the dispersion.
    """
    reach = float(np.ptp(velocity)) or 1.0
    search = {"bounds": (-16, 0), "options": {"xatol": 1e-5}}
    found = minimize_scalar(lambda log: _cost(reach * np.exp(log), velocity, noise, weight), **search)
    return reach * float(np.exp(found.x)) if found.fun < _cost(0, velocity, noise, weight) - 1e-9 else 0.0


def log_likelihood_of_one_gaussian(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    """The log likelihood at the best mean and dispersion, up to a constant."""
    return -_cost(_best_sigma(velocity, noise, weight), velocity, noise, weight)


def is_resolved(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> bool:
    """Whether the errors alone fail to explain the scatter, by two standard deviations."""
    return _cost(0, velocity, noise, weight) + log_likelihood_of_one_gaussian(velocity, noise, weight) > 2


def fit_dispersion(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> Dispersion:
    """The most likely dispersion, with its 68% interval."""
    sigma = _best_sigma(velocity, noise, weight)
    level = _cost(sigma, velocity, noise, weight) + 0.5

    def excess(trial: float) -> float:
        return _cost(trial, velocity, noise, weight) - level

    ceiling = _LARGEST_SPREADS * float(np.sqrt(sigma**2 + np.median(noise)))
    low = brentq(excess, 0, sigma, rtol=1e-5) if excess(0) > 0 else 0.0
    high = brentq(excess, sigma, ceiling, rtol=1e-5) if excess(ceiling) > 0 else ceiling
    return Dispersion(sigma, low, high)


def measure_shape(sample: VelocitySample) -> tuple[float, float]:
    """How far the velocities are from a Gaussian: their excess kurtosis, and their Kolmogorov distance.

    Each velocity is first divided by the spread at its radius, so that a hot centre does not pass for heavy tails.
    """
    rings = int(np.clip(sample.weight.sum() / _STARS_PER_RING, 1, _MOST_RINGS))
    edges = np.searchsorted(np.cumsum(sample.weight), np.arange(1, rings) / rings * sample.weight.sum())
    pieces = zip(*(np.split(each, edges) for each in (sample.velocity, sample.noise, sample.weight)), strict=True)
    score = np.concatenate([v / np.sqrt(_best_sigma(v, noise, weight) ** 2 + noise) for v, noise, weight in pieces])
    weight = sample.weight / sample.weight.sum()
    score -= weight @ score
    score /= np.sqrt(weight @ score**2)
    order = np.argsort(score)
    below = np.cumsum(weight[order])
    expected = ndtr(score[order])
    distance = max(np.max(below - expected), np.max(expected - below + weight[order]))
    return weight @ score**4 - 3, distance


def mean_velocity(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    """The mean of the known velocities, which trusts well-measured stars more. It is zero if none is known."""
    known = ~np.isnan(velocity)
    if not known.any():
        return 0.0
    velocity, noise, weight = velocity[known], noise[known], weight[known]
    some = slice(None, None, 1 + len(velocity) // _STARS_FOR_WEIGHTS)
    precision = weight / (_best_sigma(velocity[some], noise[some], weight[some] + 1e-300) ** 2 + noise)
    return float(np.average(velocity, weights=precision))


@dataclass(frozen=True)
class Gradient:
    """A line-of-sight velocity that changes linearly across the sky."""

    mean: float  # The velocity at the centre, in km/s.
    slope: np.ndarray  # Its rise towards the east and towards the north, in km/s per pc.
    size: float  # The steepest rise, in km/s per pc.
    error: float  # The error of `size`.
    position_angle: float  # The direction in which the velocity rises, in degrees from north through east.


def find_gradient(place: np.ndarray, velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> Gradient | None:
    """Fit a gradient together with the mean. Return None unless chance would give it under once in 1000 times.

    `place` has a row for east and one for north, in pc. The other arrays have one entry for each star.
    """
    known = ~np.isnan(velocity) & (weight > 0)
    place, velocity, noise, weight = place[:, known], velocity[known], noise[known], weight[known]
    members = weight.sum()
    if members < _LEAST_MEMBERS:
        return None
    design = np.vstack([np.ones(len(velocity)), place])
    residual = velocity
    for _ in range(_GRADIENT_PASSES):
        total = _best_sigma(residual, noise, weight) ** 2 * members / (members - 3) + noise
        weighted = design * weight / total
        covariance = np.linalg.pinv(weighted @ design.T, rcond=1e-13, hermitian=True)
        terms = covariance @ weighted @ velocity
        residual = velocity - terms @ design
    # The far stars have most leverage. If they scatter more than the rest, only their own residuals show it.
    scatter = weighted * residual
    robust = covariance @ (scatter @ scatter.T) @ covariance
    sloping = slice(1, None)  # The first term is the mean, and the other two are the slope.
    slope = terms[sloping]
    chi_square = min(slope @ np.linalg.pinv(each[sloping, sloping]) @ slope for each in (covariance, robust))
    if not fdtrc(2, members - 3, chi_square / 2) < _FALSE_ALARM:
        return None
    size = float(np.hypot(*slope))
    along = slope / size
    error = float(np.sqrt(along @ covariance[sloping, sloping] @ along))
    return Gradient(float(terms[0]), slope, size, error, float(np.degrees(np.arctan2(*slope)) % 360))


def fit_mean_terms(
    design: np.ndarray, velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the known velocities as a sum of the rows of `design`. Return the coefficients and their covariance."""
    known = ~np.isnan(velocity) & (weight > 0)
    design, velocity, noise, weight = design[:, known], velocity[known], noise[known], weight[known]
    weighted = design * weight / (_best_sigma(velocity, noise, weight) ** 2 + noise)
    covariance = np.linalg.pinv(weighted @ design.T, hermitian=True)
    return covariance @ weighted @ velocity, covariance


def effective_number(weight: np.ndarray) -> float:
    """The number of stars of equal weight that would give a mean as precisely as these weights do."""
    return float(weight.sum() ** 2 / (weight**2).sum())


def assign_bins(sample: VelocitySample, bins: int | None = None) -> np.ndarray:
    """The index of each star's bin. Bins hold equal weight, except that stars at one radius stay together.

    If `bins` is not given, their number is about the square root of the number of members.
    """
    total = sample.weight.sum()
    bins = bins or int(np.clip(min(np.sqrt(total), total / _STARS_PER_BIN), 1, _MAX_BINS))
    tie = np.cumsum(np.diff(sample.radius, prepend=sample.radius[0]) > 0)
    tied_weight = np.bincount(tie, sample.weight)
    position = (np.cumsum(tied_weight) - tied_weight / 2) / total
    # The bins are numbered afresh, because ties may leave some empty.
    _, bin_of_tie = np.unique(np.minimum((position * bins).astype(int), bins - 1), return_inverse=True)
    return bin_of_tie[tie]


def _excess_kurtosis(sample: VelocitySample, trend: np.ndarray) -> float:
    """The excess kurtosis of the velocities with their errors taken out, pooled over all bins."""
    total = trend + sample.noise
    signal = sample.weight * (trend / total) ** 2
    square = sample.velocity**2 / total
    excess = np.average(square**2, weights=signal) / np.average(square, weights=signal) ** 2 - 3
    dilution = np.average((trend / total) ** 2, weights=signal)
    # Small or noisy samples miss the tails, so light tails are believed only when well measured.
    stars = effective_number(signal) * dilution**2
    belief = stars / (stars + 100) if excess < 0 else 1
    return float(max(excess / dilution * belief, -1.2))  # A flat distribution has an excess of -1.2.


def bin_variances(sample: VelocitySample, member_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The radius (pc), intrinsic variance and error ((km/s)^2) of each bin. `member_of` is from `assign_bins`.

    Each star's v^2 - e^2 is an unbiased estimate of the variance. A bin averages these, trusting well measured stars
    more. Neither those weights nor the errors follow the bin's own scatter, only the trend.
    """
    count = effective_number(sample.weight)
    square = sample.velocity**2 * count / (count - 1)  # The systemic motion took one degree of freedom.
    ln_radius = np.log(np.maximum(sample.radius, sample.radius[sample.radius > 0][0]))
    trend = np.full(len(square), np.average(square, weights=sample.weight))
    for _ in range(_PASSES):
        share = sample.weight / (trend + sample.noise) ** 2
        share /= np.bincount(member_of, share)[member_of]
        ln_middle, observed, noise = (np.bincount(member_of, share * x) for x in (ln_radius, square, sample.noise))
        stars = 1 / np.bincount(member_of, share**2)
        trend = fit_trend(np.exp(ln_middle), observed, noise, stars)[member_of]
    scatter = 2 * (trend + sample.noise) ** 2 + _excess_kurtosis(sample, trend) * trend**2
    return np.exp(ln_middle), observed - noise, np.sqrt(np.bincount(member_of, share**2 * scatter))


def fit_trend(radius: np.ndarray, square: np.ndarray, noise: np.ndarray, stars: np.ndarray) -> np.ndarray:
    """Fit a smooth curve to the variances of bins, and return the intrinsic variance that it gives each bin.

    Its log is a polynomial in asinh(R / median R), which is flat in a core and a power law outside. Every array has one
    entry for each bin.

    Parameters
    ----------
    radius
        The projected radius in pc.
    square
        The mean squared velocity in (km/s)^2, with the measurement errors still in.
    noise
        The mean variance of the measurements, in (km/s)^2.
    stars
        The effective number of stars, which sets the bin's weight.
    """
    scale = np.average(square, weights=stars)
    square, noise = square / scale, noise / scale
    terms = 1 + int(np.searchsorted(_BINS_FOR_DEGREE, len(radius), side="right"))
    powers = np.vander(np.arcsinh(radius / np.median(radius)), terms, increasing=True)
    basis = np.linalg.qr(powers)[0] * np.sqrt(len(radius))
    stiffness = 2 / _TERM_SPREADS[:terms] ** 2

    def cost(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        trend = np.exp(basis @ coefficients)
        total = trend + noise
        value = stars @ (np.log(total) + square / total) + stiffness @ coefficients**2 / 2
        slope = (stars * (1 - square / total) * trend / total) @ basis + stiffness * coefficients
        return value / stars.sum(), slope / stars.sum()

    trend = np.exp(basis @ minimize(cost, np.zeros(terms), jac=True, bounds=[(-15, 15)] * terms).x)

    # A bin that scatters low drags the trend down near itself, and so would gain weight. Undo that pull
    # to first order, all but the part that moves every bin alike.
    signal = trend / (trend + noise)
    information = stars * signal**2
    covariance = np.linalg.inv(basis.T * information @ basis + np.diag(stiffness))
    leverage = information * np.sum(basis @ covariance * basis, axis=1)
    pull = (leverage - information / information.sum()) / (1 - np.minimum(leverage, 0.5))
    residual = (square - noise) / trend - 1
    return scale * trend * np.exp(-np.clip(pull * residual, -_LARGEST_CORRECTION, _LARGEST_CORRECTION))


def middle_ranks(values: np.ndarray) -> np.ndarray:
    """The number of values below each one, plus half of those that equal it."""
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2


def weighted_median(values: np.ndarray, weight: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weight, method="inverted_cdf"))


def robust_spread(values: np.ndarray, weight: np.ndarray) -> float:
    """A standard deviation that outliers hardly move."""
    return _SIGMA_PER_MEDIAN_DEVIATION * weighted_median(np.abs(values - weighted_median(values, weight)), weight)


def find_outliers(sample: VelocitySample, member_of: np.ndarray) -> np.ndarray:
    """The indices of the gross outliers, worst first. There are none unless they raise the variance noticeably.

    A star is judged by the larger of two spreads. Its bin's own protects a hot centre, and the overall spread protects
    a bin that is cold by chance.
    """
    deviation = np.abs(sample.velocity - weighted_median(sample.velocity, sample.weight))
    starts = np.flatnonzero(np.diff(member_of)) + 1
    pieces = zip(np.split(deviation, starts), np.split(sample.weight, starts), strict=True)
    spread = np.maximum([weighted_median(*piece) for piece in pieces], weighted_median(deviation, sample.weight))
    variance = (_SIGMA_PER_MEDIAN_DEVIATION * spread[member_of]) ** 2 + sample.noise
    square = deviation**2 / variance
    stars = np.flatnonzero(square > OUTLIER_SIGMAS**2)
    harm = sample.weight * square
    if harm[stars].sum() < _SHARE_THAT_MATTERS * harm.sum():
        return stars[:0]
    return stars[np.argsort(-harm[stars])]
