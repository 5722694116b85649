"""Variances at radii that move with the model: where it must be physical, and where its roughness is summed.

Each table holds rows, not their products, since the spline's terms and the force nearly cancel.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ...dynamics.constants import RADIAL, TANGENTIAL
from ...dynamics.quadrature import gauss_legendre, radial_rule, stretch, unstretch
from ...dynamics.structure import Structure
from .projection import GRID_POSITIONS, line_of_sight_derivatives
from .tabulation import Family, tabulate
from .variance_spline import Knots, Spline, spaced_radii

_NODES_PER_PANEL = {"uniform": 5, "asinh": 4}
_CENTRAL_NODES = {"uniform": 12, "asinh": 6}


class Probe(NamedTuple):
    """Columns as in Tables, at a few points. The last two axes of each table are stored as one."""

    stars: np.ndarray  # (shapes, (coefficients + 2) * points)
    halo: np.ndarray  # (shapes, 2 * halo nodes * points)
    weights: np.ndarray  # (shapes, quadrature nodes)


Sampler = Callable[[np.ndarray, Structure], tuple[np.ndarray, np.ndarray]]
"""From the columns of sigma2_rr and sigma2_tt on the grid to rows (points, columns) and weights."""


@functools.lru_cache(10)
def tangential_probe(family: Family) -> Probe:
    """sigma2_tt on a grid out to the tracer's reach."""
    spline = family.spline
    other: Knots = "asinh" if spline.knots == "uniform" else "uniform"

    def sample(columns: np.ndarray, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
        reach = family.tracer.reach * structure.edge
        # Either spacing alone leaves gaps in a concentrated model.
        radii = np.r_[spaced_radii(spline.knots, reach, 3 * spline.spans + 8)[1:], spaced_radii(other, reach, 9)[1:-1]]
        return CubicSpline(GRID_POSITIONS, columns[1])(stretch(radii) / stretch(structure.edge)), np.empty(0)

    return _probe(family, sample)


@functools.lru_cache(10)
def roughness_probe(family: Family, coordinate: Knots) -> Probe:
    """sigma2_los at quadrature nodes, then its first and its second derivative in R / rc or asinh(R / rc)."""

    def sample(columns: np.ndarray, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
        radius, weight = _roughness_rule(family.spline, structure.edge)
        level, slope, curvature = line_of_sight_derivatives(structure, radius) @ np.concatenate(columns)
        if coordinate == "asinh":
            x = radius[:, None]
            scale = np.hypot(x, 1)
            slope, curvature, weight = slope * scale, curvature * scale**2 + slope * x, weight / scale[:, 0]
        return np.concatenate([level, slope, curvature]), weight

    return _probe(family, sample)


def empty_probe(family: Family) -> Probe:
    nothing = np.empty((len(family.structures), 0))
    return Probe(nothing, nothing, nothing)


def _roughness_rule(spline: Spline, edge: float) -> tuple[np.ndarray, np.ndarray]:
    breaks = spline.breaks(edge)
    # The first span may hold the whole core, and at the centre the curvature has a logarithmic peak.
    pieces = 2 if spline.knots == "uniform" and spline.spans > 2 else max(1, 4 // spline.spans)
    breaks = np.r_[unstretch(np.arange(1, pieces) / pieces * stretch(breaks[1])), breaks[1:]]
    root, root_weight = gauss_legendre(0.0, np.sqrt(breaks[0]), _CENTRAL_NODES[spline.knots])
    radius, weight = radial_rule(breaks[:-1], breaks[1:], _NODES_PER_PANEL[spline.knots])
    return np.r_[root**2, radius.ravel()], np.r_[2 * root * root_weight, weight.ravel()]


def _probe(family: Family, sample: Sampler) -> Probe:
    tables, intrinsic = tabulate(family), [RADIAL, TANGENTIAL]
    stars, halo, weights = [], [], []
    for index, structure in enumerate(family.structures):
        columns = np.concatenate([tables.stars[index, intrinsic], tables.halo[index, intrinsic]], axis=2)
        rows, weight = sample(columns, structure)
        of_stars, of_halo = np.split(rows.T, [tables.stars.shape[-1]])
        stars.append(of_stars.ravel())
        halo.append(of_halo.ravel())
        weights.append(weight)
    return Probe(np.array(stars), np.array(halo), np.array(weights))
