"""Compiled cubic interpolation in tables whose nodes are evenly spaced."""

import numpy as np

from mpijeans.compiling.kernels import kernel

Stencil = tuple[int, int, float, float, float, float]
"""The first of four nodes, the stride to the next, and their four weights. On an axis of one node the stride is 0."""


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
