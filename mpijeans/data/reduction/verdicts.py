"""What a table's memberships and parallaxes say of its stars, beyond what their velocities and radii do.

Most published memberships were made from the velocities that we are about to fit. Taken as priors or as weights they
would count those twice. So only two things are kept of them. A star is rejected if its membership is zero, or is low
for a reason that cannot be its velocity. And the sum over the likely members says how many foreground stars are among
them, though not which. If that is fewer than the velocities alone suggest, all of them gain alike.
"""

from dataclasses import dataclass

import numpy as np

from mpijeans.data.profiles import LOS
from mpijeans.data.reduction.moments import robust_spread, weighted_median
from mpijeans.data.tables.positions import LIKELY

_SHORTFALL = 3.0  # An unlikely member fails if a star that is worse placed has this many times its membership.
# Stars are compared in cells of these widths: of the velocity in standard deviations, of ln R, and of ln(spread).
_SPEED_CELL, _RADIUS_CELL, _SPREAD_CELL = 0.25, 0.25, 0.2
_MOST_CELLS = 24
_SECTORS = 8
_MARGIN = 2  # The other star must be this many cells faster, since the table's authors had another mean and model.

PARALLAX_SIGMAS = 3.5
_PARALLAX_ZERO_POINT = 0.05  # Gaia's parallaxes share errors of up to about this many mas.
_DISTANCE_DOUBT = 0.15  # This allows for the depth of the system, and for an error in the stated distance.


@dataclass(frozen=True)
class Verdicts:
    """What is known of each star besides its velocity and radius."""

    parallax: np.ndarray  # This is from `judge_parallaxes`.
    failed: np.ndarray  # This marks the stars that fail by their parallax, or by `judge_memberships`.
    rejected: np.ndarray  # This marks those, and any others whose membership is zero.
    favoured: np.ndarray  # This marks the others that the table calls likely members.
    doubt: np.ndarray  # For those it is 1 less the membership, and for the rest it is zero.

    @classmethod
    def of(cls, parallax: np.ndarray, membership: np.ndarray | None, fails_membership: np.ndarray) -> "Verdicts":
        failed = fails_membership | (parallax < 0)
        if membership is None:
            return cls(parallax, failed, failed, np.zeros(len(failed), bool), np.zeros(len(failed)))
        favoured = ~failed & (membership >= min(LIKELY, membership.max()))
        return cls(parallax, failed, failed | (membership == 0), favoured, np.where(favoured, 1 - membership, 0))


def judge_parallaxes(parallax: np.ndarray, error: np.ndarray, distance: float) -> np.ndarray:
    """1 for each star whose parallax in mas suits the `distance` in pc, -1 if it does not, and 0 if it has none."""
    expected = 1000 / distance
    spread = np.sqrt(error**2 + _PARALLAX_ZERO_POINT**2 + (_DISTANCE_DOUBT * expected) ** 2)
    miss = np.abs(parallax - expected) / spread
    return np.select([miss <= PARALLAX_SIGMAS, miss > PARALLAX_SIGMAS], [1, -1], 0)


def judge_memberships(
    membership: np.ndarray, velocity: np.ndarray, noise: np.ndarray, covariance: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """Mark the stars whose low membership must have another cause than their motion and radius.

    A membership that follows from velocity and position alone falls with the speed and with the radius, and it falls
    as the errors grow. So if a star that is faster, further out and worse measured has a far higher one, something
    else is known against this star.

    `velocity` and `noise` have rows for the line of sight, east and north, and `covariance` is that of the last two.
    """
    score, total = np.full((2, *velocity.shape), np.nan)
    for row, known in enumerate(~np.isnan(velocity)):
        if membership[known].any():
            own, own_noise, weight = velocity[row, known], noise[row, known], membership[known] ** 2
            # The best measured stars show the true spread.
            weight = weight / (robust_spread(own, weight) ** 2 + own_noise)
            total[row] = robust_spread(own, weight) ** 2 + noise[row]
            score[row] = (velocity[row] - weighted_median(own, weight)) / np.sqrt(total[row])
    _, east, north = score
    correlation = covariance / np.sqrt(total[1] * total[2])
    on_sky = np.sqrt(east**2 + (north - correlation * east) ** 2 / (1 - correlation**2))
    speeds = np.array([np.abs(score[LOS]), on_sky])

    spread = np.nan_to_num(np.log(total / np.nanmin(total, axis=1, keepdims=True, initial=np.inf))).max(axis=0) / 2
    outward = np.log(np.maximum(radius / radius.max(), 1e-30)) / _RADIUS_CELL + _MOST_CELLS
    places = np.vstack([np.nan_to_num(speeds) / _SPEED_CELL, outward, spread / _SPREAD_CELL])
    cells = np.clip(places, 0, _MOST_CELLS).astype(int)
    beyond = cells.copy()
    beyond[: len(speeds)] += np.where(np.isnan(speeds), 0, _MARGIN)
    # The foreground is denser on one side of the members, so stars are compared with those that move the same way.
    sector = np.floor(np.nan_to_num(np.arctan2(east, north)) / (2 * np.pi) * _SECTORS)
    direction = 2 * sector + (score[LOS] > 0)
    envelope = np.empty(len(radius))
    for own in (direction == each for each in np.unique(direction)):
        # Each cell comes to hold the highest membership in it, or beyond it along any of the axes.
        highest = np.zeros(beyond[:, own].max(axis=1) + 1)
        np.maximum.at(highest, tuple(cells[:, own]), membership[own])
        for axis in range(highest.ndim):
            highest = np.flip(np.maximum.accumulate(np.flip(highest, axis), axis), axis)
        envelope[own] = highest[tuple(beyond[:, own])]
    return (membership < LIKELY) & (_SHORTFALL * membership < envelope)
