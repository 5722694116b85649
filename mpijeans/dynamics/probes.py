"""Variances at radii that move with the model: where it must be physical, and where its roughness is summed.

Each table holds rows, not their products, since the spline's terms and the force nearly cancel.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from .constants import GRID_SOFTENING, LINE_OF_SIGHT, TANGENTIAL
from .projection import GRID_POSITIONS
from .quadrature import radial_rule, stretch, unstretch
from .spline import Knots, Spline, spaced_radii
from .tables import Family, tabulate
from .tracers import TRACERS

_NODES_PER_PANEL = {"uniform": 6, "asinh": 4}


class Probe(NamedTuple):
    """Columns as in Tables, at a few points. The last two axes of each table are stored as one."""

    stars: np.ndarray  # (shapes, (coefficients + 2) * points)
    halo: np.ndarray  # (shapes, 2 * halo nodes * points)
    weights: np.ndarray  # (shapes, quadrature nodes)


Sampler = Callable[[CubicSpline, float], tuple[np.ndarray, np.ndarray]]
"""From the columns against the stretched radius, and the edge, to rows (points, columns) and weights."""


@functools.lru_cache(10)
def tangential_probe(family: Family) -> Probe:
    """sigma2_tt on a grid out to the tracer's reach."""
    spline = family.spline
    other: Knots = "asinh" if spline.knots == "uniform" else "uniform"

    def sample(columns: CubicSpline, edge: float) -> tuple[np.ndarray, np.ndarray]:
        reach = TRACERS[family.tracer].reach * edge
        # Either spacing alone leaves gaps in a concentrated model.
        radii = np.r_[spaced_radii(spline.knots, reach, 3 * spline.spans + 8)[1:], spaced_radii(other, reach, 9)[1:-1]]
        return columns(stretch(radii)), np.empty(0)

    return _probe(family, TANGENTIAL, sample)


@functools.lru_cache(10)
def roughness_probe(family: Family, coordinate: Knots) -> Probe:
    """sigma2_los at quadrature nodes, then its first and its second derivative in R / rc or asinh(R / rc)."""

    def sample(columns: CubicSpline, edge: float) -> tuple[np.ndarray, np.ndarray]:
        radius, weight = _roughness_rule(family.spline, edge)
        position, x = stretch(radius), radius[:, None]
        rate = 1 / np.hypot(x, GRID_SOFTENING)
        slope = columns(position, 1) * rate
        curvature = (columns(position, 2) - slope * x) * rate**2
        if coordinate == "asinh":
            scale = np.hypot(x, 1)
            slope, curvature, weight = slope * scale, curvature * scale**2 + slope * x, weight / scale[:, 0]
        return np.concatenate([columns(position), slope, curvature]), weight

    return _probe(family, LINE_OF_SIGHT, sample)


def empty_probe(family: Family) -> Probe:
    nothing = np.empty((len(family.structures), 0))
    return Probe(nothing, nothing, nothing)


def _roughness_rule(spline: Spline, edge: float) -> tuple[np.ndarray, np.ndarray]:
    breaks = spline.breaks(edge)
    # The first span may hold the whole core.
    pieces = 2 if spline.knots == "uniform" and spline.spans > 2 else max(1, 4 // spline.spans)
    breaks = np.r_[unstretch(np.arange(pieces) / pieces * stretch(breaks[1])), breaks[1:]]
    radius, weight = radial_rule(breaks[:-1], breaks[1:], _NODES_PER_PANEL[spline.knots])
    return radius.ravel(), weight.ravel()


def _probe(family: Family, variance: int, sample: Sampler) -> Probe:
    tables = tabulate(family)
    stars, halo, weights = [], [], []
    for index, structure in enumerate(family.structures):
        columns = np.hstack([tables.stars[index, variance], tables.halo[index, variance]])
        rows, weight = sample(CubicSpline(GRID_POSITIONS * stretch(structure.edge), columns), structure.edge)
        of_stars, of_halo = np.split(rows.T, [tables.stars.shape[-1]])
        stars.append(of_stars.ravel())
        halo.append(of_halo.ravel())
        weights.append(weight)
    return Probe(np.array(stars), np.array(halo), np.array(weights))
