"""Velocity variances in radial bins, from stars with measurement errors and membership weights."""

from dataclasses import dataclass

import numpy as np

from mpijeans.data.reduction.trend import fit_trend

_STARS_PER_BIN = 25
_MAX_BINS = 30
_PASSES = 3


@dataclass(frozen=True)
class VelocitySample:
    """One velocity component of stars sorted by radius, with the systemic motion removed."""

    radius: np.ndarray
    velocity: np.ndarray
    noise: np.ndarray  # the variance of the measurement
    weight: np.ndarray


def effective_number(weight: np.ndarray) -> float:
    return float(weight.sum() ** 2 / (weight**2).sum())


def assign_bins(sample: VelocitySample, bins: int | None = None) -> np.ndarray:
    """Each star's bin. Bins hold equal weight, except that stars at one radius stay together."""
    total = sample.weight.sum()
    bins = bins or int(np.clip(min(np.sqrt(total), total / _STARS_PER_BIN), 1, _MAX_BINS))
    tie = np.cumsum(np.diff(sample.radius, prepend=sample.radius[0]) > 0)
    tied_weight = np.bincount(tie, sample.weight)
    position = (np.cumsum(tied_weight) - tied_weight / 2) / total
    return np.unique(np.minimum((position * bins).astype(int), bins - 1), return_inverse=True)[1][tie]


def _excess_kurtosis(sample: VelocitySample, trend: np.ndarray) -> float:
    """Of the intrinsic velocities, pooled over all bins."""
    total = trend + sample.noise
    signal = sample.weight * (trend / total) ** 2
    square = sample.velocity**2 / total
    excess = np.average(square**2, weights=signal) / np.average(square, weights=signal) ** 2 - 3
    dilution = np.average((trend / total) ** 2, weights=signal)
    # Small or noisy samples miss the tails, so light tails are believed only when well measured.
    stars = effective_number(signal) * dilution**2
    return float(max(excess / dilution * (stars / (stars + 100) if excess < 0 else 1), -1.2))


def bin_variances(sample: VelocitySample, member_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The radius, intrinsic variance and error of each bin.

    Each star's v^2 - e^2 is an unbiased estimate of the variance. A bin averages these, trusting well
    measured stars more. Neither those weights nor the errors follow the bin's own scatter, only the trend.
    """
    count = effective_number(sample.weight)
    square = sample.velocity**2 * count / (count - 1)  # the systemic motion took one degree of freedom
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
