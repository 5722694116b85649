"""A linear gradient of line-of-sight velocity across the sky."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from mpijeans.data.reduction.dispersion_fit import best_sigma

_FALSE_ALARM = 1e-3
_LEAST_MEMBERS = 10
_PASSES = 3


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
    for _ in range(_PASSES):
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
