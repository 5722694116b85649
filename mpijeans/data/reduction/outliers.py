"""Stars whose velocities are too far out for members."""

import numpy as np

from mpijeans.data.reduction.binning import VelocitySample

OUTLIER_SIGMAS = 6
_SIGMA_PER_MEDIAN_DEVIATION = 1.4826
_SHARE_THAT_MATTERS = 0.02


def _median(values: np.ndarray, weight: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weight, method="inverted_cdf"))


def find_outliers(sample: VelocitySample, member_of: np.ndarray) -> np.ndarray:
    """The gross outliers, worst first; none unless together they raise the variance noticeably."""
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
