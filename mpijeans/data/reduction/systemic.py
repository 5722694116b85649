"""Stars' velocities in the system's own frame: along the line of sight, radial and tangential.

A linear gradient of line-of-sight velocity across the sky.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from mpijeans.data.reduction.dispersion import best_sigma
from mpijeans.data.tables.stars import Motion

_PASSES = 4


def _mean(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    known = ~np.isnan(velocity)
    if not known.any():
        return 0.0
    velocity, noise, weight = velocity[known], noise[known], weight[known]
    precision = weight / (np.cov(velocity, aweights=weight, ddof=0) + noise)
    return float(np.average(velocity, weights=precision))


def remove_systemic(
    motions: list[Motion], weight: np.ndarray, azimuth: np.ndarray, separation: np.ndarray
) -> tuple[list[Motion], float]:
    """Subtract the system's space velocity as it projects at each star, perspective included.

    `motions` follows COMPONENTS. A part of the space velocity that no star measures is taken as zero.
    The systemic velocity along the line of sight is returned too.
    """
    sin, cos, sin_off, cos_off = np.sin(azimuth), np.cos(azimuth), np.sin(separation), np.cos(separation)
    los, radial, tangential = (motion.velocity for motion in motions)
    sky_noise = (motions[1].noise + motions[2].noise) / 2
    systemic = 0.0
    # The three means are coupled only through the small separation, so a few passes settle them.
    for _ in range(_PASSES):
        away = _mean(los, motions[0].noise, weight)
        east = _mean(radial * sin + tangential * cos, sky_noise, weight)
        north = _mean(radial * cos - tangential * sin, sky_noise, weight)
        systemic += away
        outward = east * sin + north * cos
        los = los - (away * cos_off + outward * sin_off)
        radial = radial - (outward * cos_off - away * sin_off)
        tangential = tangential - (east * cos - north * sin)
    return [Motion(new, old.noise) for new, old in zip((los, radial, tangential), motions, strict=True)], systemic


_FALSE_ALARM = 1e-3
_LEAST_MEMBERS = 10
_GRADIENT_PASSES = 3


@dataclass(frozen=True)
class Gradient:
    mean: float  # km/s, at the centre
    slope: np.ndarray  # km/s/pc, towards the east and the north
    error: float  # of the slope's size

    @property
    def size(self) -> float:
        return float(np.hypot(*self.slope))

    @property
    def position_angle(self) -> float:
        """The direction in which the velocity rises, in degrees from north through east."""
        return float(np.degrees(np.arctan2(*self.slope)) % 360)


def find_gradient(place: np.ndarray, velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> Gradient | None:
    """The gradient, fitted together with the mean, if chance would give it less than once in a thousand times.

    `place` has a row for east and one for north, in pc.
    """
    members = weight.sum()
    if members < _LEAST_MEMBERS:
        return None
    design = np.vstack([np.ones(len(velocity)), place])
    residual = velocity
    for _ in range(_GRADIENT_PASSES):
        total = best_sigma(residual, noise, weight) ** 2 * members / (members - 3) + noise
        weighted = design * weight / total
        covariance = np.linalg.pinv(weighted @ design.T, rcond=1e-13, hermitian=True)
        terms = covariance @ weighted @ velocity
        residual = velocity - terms @ design
    # The far stars have most leverage. If they scatter more than the rest, only their own residuals show it.
    scatter = weighted * residual
    robust = covariance @ (scatter @ scatter.T) @ covariance
    slope = terms[1:]
    chi_square = min(slope @ np.linalg.pinv(each[1:, 1:]) @ slope for each in (covariance, robust))
    if not fdtrc(2, members - 3, chi_square / 2) < _FALSE_ALARM:
        return None
    along = slope / np.hypot(*slope)
    return Gradient(float(terms[0]), slope, float(np.sqrt(along @ covariance[1:, 1:] @ along)))
