"""Fixed quadrature rules, and the stretched radial coordinate in which profiles are smooth."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from mpijeans.dynamics.constants import GRID_SOFTENING

_legendre_rule = functools.cache(np.polynomial.legendre.leggauss)


def gauss_legendre(low: ArrayLike, high: ArrayLike, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of an integral from `low` to `high`. They lie along a new last axis of length `order`."""
    nodes, weights = _legendre_rule(order)
    start, width = np.asarray(low)[..., None], np.subtract(high, low)[..., None]
    return start + width * (nodes + 1) / 2, width * weights / 2


def stretch(radius: ArrayLike) -> np.ndarray:
    """A coordinate that is linear in the core and logarithmic outside it. `radius` is in units of the scale rc."""
    return np.arcsinh(np.asarray(radius) / GRID_SOFTENING)


def unstretch(position: ArrayLike) -> np.ndarray:
    """The inverse of `stretch`."""
    return GRID_SOFTENING * np.sinh(position)


def radial_rule(low: ArrayLike, high: ArrayLike, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Like `gauss_legendre`, for an integral over the radius in units of rc. The nodes are spread by `stretch`."""
    position, weight = gauss_legendre(stretch(low), stretch(high), order)
    return unstretch(position), weight * GRID_SOFTENING * np.cosh(position)


def sight_line_rule(projected: np.ndarray, edge: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The depths and weights of an integral along the whole line of sight, each with shape (radii, order).

    `projected` holds the radii on the sky, and `edge` is the radius at which the system ends. Both are in units of rc.
    """
    scale = np.maximum(projected, 1e-5)
    position, weight = gauss_legendre(0.0, np.arcsinh(np.sqrt(edge**2 - projected**2) / scale), order)
    return scale[:, None] * np.sinh(position), 2 * weight * scale[:, None] * np.cosh(position)
