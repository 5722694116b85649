"""The variance of the stars' own errors, which a published table has taken out of its bins and seldom states.

A bin of N stars with errors e gives a variance m, with an error s = (m + e^2) sqrt(2 / N). So each trial value of
e^2 implies an N for every bin. With the wrong one, N seems to follow the bins' chance scatter. With the right one,
it changes least from each bin to the next.
"""

import numpy as np
from scipy.special import logsumexp

from mpijeans.components.parameters import rounded
from mpijeans.data.profiles import Kinematics

# The prior is on the share of a typical bin's observed variance that is noise. Most tables have next to none, so
# over half of the prior lies at zero, and the rest is uniform.
_SHARES = np.linspace(0, 0.96, 49)
_CHANCE_OF_NONE = 0.55
# From one bin to the next, ln N changes by about one of these amounts. A few far larger jumps are allowed.
_JUMPS = np.geomspace(0.01, 3, 20)
_TAIL_FREEDOM = 3


def noise_floors(table: Kinematics) -> np.ndarray:
    """The e^2 of each published bin, in (km/s)^2. It is one value for each instrument and component.

    No bin holds under two stars, so one whose error is larger than that allows is given more noise than the rest.
    """
    floors = np.zeros(len(table.radius))
    for rows in series_of(table):
        if table.tabulated[rows].all():
            variance, error = table.variance[rows], table.error[rows]
            floors[rows] = np.maximum(_common_floor(variance, error), error - variance)
    return floors


def series_of(table: Kinematics) -> list[np.ndarray]:
    """The indices of the bins of each profile, which is one component as one instrument or the stars measure it."""
    _, series = np.unique([table.tabulated, table.instrument, table.component], axis=1, return_inverse=True)
    return [np.flatnonzero(series == each) for each in np.unique(series)]


def _common_floor(variance: np.ndarray, error: np.ndarray) -> float:
    """The posterior median of e^2, for bins in order of radius."""
    floors = np.quantile(np.maximum(variance, error), 0.5, method="lower") * _SHARES / (1 - _SHARES)
    log_stars = 2 * np.log(np.maximum((variance + floors[:, None]) / error, 1))
    jumps = np.diff(log_stars) / _JUMPS[:, None, None]
    # This is Student's t, with the axes (sizes of jump, floors, pairs of bins).
    log_density = -np.log(_JUMPS)[:, None, None] - (_TAIL_FREEDOM + 1) / 2 * np.log1p(jumps**2 / _TAIL_FREEDOM)
    log_likelihood = logsumexp(log_density.sum(axis=2), axis=0)
    prior = np.where(_SHARES == 0, _CHANCE_OF_NONE, (1 - _CHANCE_OF_NONE) / (len(_SHARES) - 1))
    posterior = prior * np.exp(log_likelihood - log_likelihood.max())
    median = np.quantile(floors, 0.5, weights=posterior, method="inverted_cdf")
    # Rounding keeps the result the same on every processor.
    return rounded(median, 3)
