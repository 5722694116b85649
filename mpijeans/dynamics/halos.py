"""Dark halos. Radii are in units of rs and densities in units of rho_s."""

from typing import Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from .constants import HALO_LOG_RADIUS_LOW, HALO_LOG_RADIUS_NODES, HALO_LOG_RADIUS_STEP
from .quadrature import gauss_legendre

_LOG_RADII = HALO_LOG_RADIUS_LOW + HALO_LOG_RADIUS_STEP * np.arange(HALO_LOG_RADIUS_NODES)


class Halo(Protocol):
    """A family of halos."""

    largest_slope: float | None
    """The upper end of the parameter `inner_slope`, or None if the family lacks it."""

    def density(self, radius: np.ndarray, inner_slope: np.ndarray | float) -> np.ndarray: ...


class NFW:
    """The cusped halo of Navarro, Frenk and White."""

    largest_slope: float | None = None

    def density(self, radius: np.ndarray, inner_slope: np.ndarray | float) -> np.ndarray:
        return 1 / (radius * (1 + radius) ** 2)


class GeneralisedNFW:
    """NFW with a free inner slope: 0 is a core and 1 is NFW's cusp."""

    largest_slope: float | None = 2.0

    def density(self, radius: np.ndarray, inner_slope: np.ndarray | float) -> np.ndarray:
        return radius**-inner_slope * (1 + radius) ** (inner_slope - 3)


HALOS: dict[str, Halo] = {"nfw": NFW(), "gnfw": GeneralisedNFW()}


def log_mass_curve(halo: Halo, inner_slope: float) -> CubicSpline:
    """The log of the enclosed mass against the log of the radius."""
    # The first panel stands for all that lies inside the first node.
    log_radius, weight = gauss_legendre(np.r_[2 * _LOG_RADII[0], _LOG_RADII[:-1]], _LOG_RADII, 24)
    radius = np.exp(log_radius)
    shells = np.sum(weight * 4 * np.pi * radius**3 * halo.density(radius, inner_slope), axis=1)
    return CubicSpline(_LOG_RADII, np.log(np.cumsum(shells)))


def log_mass_table(halo: Halo, inner_slopes: np.ndarray) -> np.ndarray:
    """`log_mass_curve` at its nodes, with shape (slopes, nodes)."""
    return np.array([log_mass_curve(halo, slope)(_LOG_RADII) for slope in inner_slopes])
