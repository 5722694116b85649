"""Fixed quadrature rules, and the stretched radial coordinate in which profiles are smooth."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from mpijeans.dynamics.constants import GRID_SOFTENING

_legendre_rule = functools.cache(np.polynomial.legendre.leggauss)


def gauss_legendre(low: ArrayLike, high: ArrayLike, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for each interval, along a new last axis."""
    nodes, weights = _legendre_rule(order)
    start, width = np.asarray(low)[..., None], np.subtract(high, low)[..., None]
    return start + width * (nodes + 1) / 2, width * weights / 2


def stretch(radius: ArrayLike) -> np.ndarray:
    return np.arcsinh(np.asarray(radius) / GRID_SOFTENING)


def unstretch(position: ArrayLike) -> np.ndarray:
    return GRID_SOFTENING * np.sinh(position)


def radial_rule(low: ArrayLike, high: ArrayLike, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Radii and weights for an integral over the radius, with radii in units of rc."""
    position, weight = gauss_legendre(stretch(low), stretch(high), order)
    return unstretch(position), weight * GRID_SOFTENING * np.cosh(position)


def sight_line_rule(projected: np.ndarray, edge: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Depths and weights for an integral along the whole line of sight at each projected radius."""
    scale = np.maximum(projected, 1e-5)
    position, weight = gauss_legendre(0.0, np.arcsinh(np.sqrt(edge**2 - projected**2) / scale), order)
    return scale[:, None] * np.sinh(position), 2 * weight * scale[:, None] * np.cosh(position)
