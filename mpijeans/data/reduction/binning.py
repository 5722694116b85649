"""Velocity variances in radial bins, from stars with measurement errors and membership weights.

A bin's error comes from the "trend", a smooth curve of variance against radius, and not from the bin's own scatter.
Otherwise a bin that is low by chance would gain weight. `find_outliers` finds the stars that would inflate a bin.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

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
    noise: np.ndarray  # The variance of each measurement.
    weight: np.ndarray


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


def _median(values: np.ndarray, weight: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weight, method="inverted_cdf"))


def find_outliers(sample: VelocitySample, member_of: np.ndarray) -> np.ndarray:
    """The indices of the gross outliers, worst first. There are none unless they raise the variance noticeably."""
    deviation = np.abs(sample.velocity - _median(sample.velocity, sample.weight))
    starts = np.flatnonzero(np.diff(member_of)) + 1
    pieces = zip(np.split(deviation, starts), np.split(sample.weight, starts), strict=True)
    # The bin's own spread protects a hot centre, and the overall spread a bin that is cold by chance.
    spread = np.maximum([_median(*piece) for piece in pieces], _median(deviation, sample.weight))
    variance = (_SIGMA_PER_MEDIAN_DEVIATION * spread[member_of]) ** 2 + sample.noise
    square = deviation**2 / variance
    stars = np.flatnonzero(square > OUTLIER_SIGMAS**2)
    harm = sample.weight * square
    if harm[stars].sum() < _SHARE_THAT_MATTERS * harm.sum():
        return stars[:0]
    return stars[np.argsort(-harm[stars])]
