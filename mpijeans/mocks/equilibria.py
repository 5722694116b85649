"""Lowered isothermal spheres of many stellar masses (Gieles & Zocchi 2015), found in two ways.

Both take the same arguments. For each kind of star, `depths` is the central potential over the square of its velocity
scale, and `shares` is its share of the mass. Near the edge, density goes as the potential to the power `order`.
"""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid, odeint
from scipy.interpolate import CubicSpline
from scipy.special import gammainc

RADII = np.geomspace(1e-5, 1, 300)  # Densities are given at these radii, in units of the edge.
# Poisson's equation is integrated over these, in units of about the core's radius.
_LOG_RADII = np.arange(-8, 16, 0.05)


def relaxed(depths: np.ndarray, shares: np.ndarray, order: float) -> np.ndarray | None:
    """The density of a unit mass of each kind of star, or None if iterating with the potential does not settle.

    This is quick, and copes with a core of black holes. It cannot reach a collapsed core of stars.
    """
    levels = np.geomspace(1e-9, depths.max(), 400)
    log_share = np.log(gammainc(order, levels))
    potential = (1 - RADII) / np.hypot(1, RADII / 0.05)
    for _ in range(400):
        scaled = np.maximum(np.outer(depths, potential), levels[0])
        densities = np.exp(scaled - depths[:, None] + np.interp(np.log(scaled), np.log(levels), log_share))
        densities /= 4 * np.pi * np.trapezoid(densities * RADII**3, np.log(RADII))[:, None]
        rise = cumulative_trapezoid(enclosed(shares @ densities) / RADII, np.log(RADII), initial=0)
        previous, potential = potential, 1 - rise / rise[-1]
        if np.abs(potential - previous).max() < 1e-5:
            return densities
    return None


def integrated(depths: np.ndarray, shares: np.ndarray, order: float) -> np.ndarray | None:
    """The density of a unit mass of each kind of star, or None if the cluster has no edge or does not settle.

    Poisson's equation is integrated outwards, which reaches a collapsed core. The central densities are then
    corrected until each kind has its share of the mass. With black holes, that takes too many rounds.
    """

    def lowered(potential: np.ndarray) -> np.ndarray:
        scaled = np.outer(depths, potential)
        return np.exp(scaled - depths[:, None]) * gammainc(order, scaled)

    def poisson(state: np.ndarray, log_radius: float, density: np.ndarray) -> tuple[float, float]:
        potential, slope = state
        return slope, -slope - math.exp(2 * log_radius) * np.interp(potential, levels, density)

    levels = np.linspace(0, 1, 3000)  # The potential is 1 at the centre, and 0 at the edge.
    table, present = lowered(levels), shares > 0
    central = shares.copy()
    for _ in range(30):
        central /= central.sum()
        potential = odeint(poisson, (1, 0), _LOG_RADII, (central @ table,), rtol=1e-7, atol=1e-10)[:, 0]
        masses = central * [np.interp(potential, levels, each) @ np.exp(3 * _LOG_RADII) for each in table]
        excess = masses[present] / masses.sum() / shares[present]
        central[present] /= excess
        if np.abs(np.log(excess)).max() < 0.005:
            break
    else:
        return None
    if potential[-1] > 0:
        return None
    curve = CubicSpline(_LOG_RADII, potential)
    log_radius = np.maximum(np.log(RADII) + curve.roots(extrapolate=False)[0], _LOG_RADII[0])
    densities = lowered(np.clip(curve(log_radius), 0, 1))
    return densities / (4 * np.pi * np.trapezoid(densities * RADII**3, np.log(RADII))[:, None])


def enclosed(density: np.ndarray) -> np.ndarray:
    """The mass inside each of RADII."""
    shells = 4 * np.pi * RADII**3 * density
    return shells[0] / 3 + cumulative_trapezoid(shells, np.log(RADII), initial=0)
