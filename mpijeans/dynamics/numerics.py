"""Fixed rules for integrating, and cubic interpolation between evenly spaced nodes in Python and in kernels."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mpijeans.compiling.kernels import kernel

GRID_SOFTENING = 0.3  # `stretch` turns from linear to logarithmic at this radius, in units of rc.
_legendre_rule = functools.cache(np.polynomial.legendre.leggauss)

Stencil = tuple[int, int, float, float, float, float]
"""The first of four nodes, the stride to the next, and their four weights. On an axis of one node the stride is 0."""


def gauss_legendre(low: ArrayLike, high: ArrayLike, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of an integral from `low` to `high`. They lie along a new last axis of length `order`."""
    nodes, weights = _legendre_rule(order)
    start, width = np.asarray(low)[..., None], np.subtract(high, low)[..., None]
    return start + width * (nodes + 1) / 2, width * weights / 2


def radius_holding(
    amount: ArrayLike, enclosed: Callable[[np.ndarray], np.ndarray], near: np.ndarray, reach: float, steps: int
) -> np.ndarray:
    """The radii at which a rising profile reaches `amount`, by bisection within `reach` in ln r of the radii `near`."""
    radius, step = near, reach
    for _ in range(steps):
        step /= 2
        radius = radius * np.exp(np.where(enclosed(radius) < amount, step, -step))
    return radius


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


def cubic_stencil(place: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The four nodes that interpolate to each place, and their weights. Both have shape (4, ...).

    The `nodes` are evenly spaced, and `place` counts them from 0.
    """
    first = np.clip(place.astype(int) - 1, 0, nodes - 4)
    t = place - first
    low, high = t * (t - 1), (t - 2) * (t - 3)
    weights = np.array([high * (1 - t) / 6, high * t / 2, low * (3 - t) / 2, low * (t - 2) / 6])
    return np.add.outer(np.arange(4), first), weights


@kernel
def stencil(place: float, nodes: int) -> Stencil:
    """How to interpolate to `place` on an axis of that many `nodes`, where `place` counts them from 0."""
    if nodes == 1:
        return 0, 0, 1.0, 0.0, 0.0, 0.0
    first = min(max(int(place) - 1, 0), nodes - 4)
    t = place - first
    low, high = t * (t - 1), (t - 2) * (t - 3)
    return first, 1, high * (1 - t) / 6, high * t / 2, low * (3 - t) / 2, low * (t - 2) / 6


@kernel
def interpolate(table: np.ndarray, rows: Stencil, column: int) -> float:
    """One column of a table, interpolated between its rows."""
    i, step, a, b, c, d = rows
    return (
        a * table[i, column]
        + b * table[i + step, column]
        + c * table[i + 2 * step, column]
        + d * table[i + 3 * step, column]
    )


@kernel
def interpolate_twice(table: np.ndarray, rows: Stencil, columns: Stencil, offset: int) -> float:
    """A table interpolated along both axes. `columns` counts from the column `offset`."""
    first, _, a, b, c, d = columns
    total = 0.0
    for tap, weight in enumerate((a, b, c, d)):
        total += weight * interpolate(table, rows, offset + first + tap)
    return total


@kernel
def add_blend(table: np.ndarray, rows: Stencil, start: int, scale: float, out: np.ndarray) -> None:
    """Interpolate between rows, and add `scale` times the columns from `start` on to the vector `out`."""
    i, step, a, b, c, d = rows
    first, second = table[i, start:], table[i + step, start:]
    third, fourth = table[i + 2 * step, start:], table[i + 3 * step, start:]
    for j in range(out.size):
        out[j] += scale * (a * first[j] + b * second[j] + c * third[j] + d * fourth[j])
