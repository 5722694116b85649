"""All that a likelihood call needs of the dynamics, tabulated once over the tracer's shape and the radius.

Tables have no units: radii are in rc, and squared speeds in G rho0 rc^2 for the stars and in G M / r at the
halo's nodes. Their first axis is the shape.

Variances at radii that move with the model: where it must be physical, and where its roughness is summed.

Each table holds rows, not their products, since the spline's terms and the force nearly cancel.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from mpijeans.closures.paper.tables.projection import GRID_POSITIONS, Projector, line_of_sight_derivatives
from mpijeans.closures.paper.tables.spline import Knots, Spline, spaced_radii
from mpijeans.components.halos import Halo, log_mass_table
from mpijeans.components.tracers import Tracer
from mpijeans.dynamics.constants import GRID_NODES, RADIAL, TANGENTIAL, VARIANCES
from mpijeans.dynamics.quadrature import gauss_legendre, radial_rule, stretch, unstretch
from mpijeans.dynamics.structure import Structure

SHAPE_STEP = 0.125

# The rows of Tables.scalars, and of Tables.profiles. Roots keep the profiles smooth at the edge.
STRETCHED_EDGE, LOG_TOTAL_MASS, LOG_HALF_LIGHT, LOG_PROJECTED_HALF_LIGHT = range(4)
SURFACE_DENSITY_CUBE_ROOT, MASS_CUBE_ROOT, DENSITY_TO_TWO_FIFTHS = range(3)


class Tables(NamedTuple):
    lowest_shape: float
    scalars: np.ndarray  # (shapes, 4)
    profiles: np.ndarray  # (shapes, 3 * nodes)
    stars: np.ndarray  # (shapes, variances, nodes, coefficients + 2): the spline, the force, the isotropic solution
    halo: np.ndarray  # (shapes, variances, nodes, 2 * halo nodes): forces, then isotropic solutions
    halo_log_radii: np.ndarray  # (shapes, halo nodes)
    halo_log_mass: np.ndarray  # (shapes of the halo, radii)
    halo_shape_range: tuple[float, float]


@dataclass(frozen=True)
class Family:
    """The models that one set of tables covers. With a `fixed_shape`, the tables hold that shape alone."""

    tracer: Tracer
    halo: Halo | None
    spline: Spline
    fixed_shape: float | None = None

    @property
    def structures(self) -> list[Structure]:
        return _structures(self.tracer, self.fixed_shape)


@functools.lru_cache(10)
def tabulate(family: Family) -> Tables:
    projectors = (Projector(member) for member in family.structures)
    scalars, profiles, stars = zip(*(_stellar_rows(each, family.spline) for each in projectors), strict=True)
    return Tables(
        float(_shapes(family.tracer, family.fixed_shape)[0]),
        np.array(scalars),
        np.array(profiles),
        np.array(stars),
        *_halo_tables(family.tracer, family.fixed_shape, family.halo),
        family.halo.shape_range if family.halo else (0.0, 1.0),
    )


def _shapes(tracer: Tracer, fixed_shape: float | None) -> np.ndarray:
    low, high = tracer.shape.limits if tracer.shape else (0.0, 0.0)
    return np.arange(low, high + SHAPE_STEP / 2, SHAPE_STEP) if fixed_shape is None else np.array([fixed_shape])


@functools.lru_cache(4)
def _structures(tracer: Tracer, fixed_shape: float | None) -> list[Structure]:
    return tracer.structures(_shapes(tracer, fixed_shape))


def _stellar_rows(projector: Projector, spline: Spline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    structure, radius = projector.structure, projector.radius
    mass, total = structure.mass(radius), float(structure.mass(np.array(structure.edge)))
    sizes = [total, structure.enclosing_radius(0.5), _projected_half_mass_radius(projector, total)]
    profiles = [np.cbrt(projector.surface_density), np.cbrt(mass), structure.density(radius) ** 0.4]
    columns = [projector.spline_columns(spline), projector.force_columns((mass / radius)[:, None])]
    stars = np.ascontiguousarray(np.concatenate(columns, axis=2).swapaxes(0, 1))
    return np.r_[stretch(structure.edge), np.log(sizes)], np.concatenate(profiles), stars


def _projected_half_mass_radius(projector: Projector, total: float) -> float:
    radius = projector.radius
    inside = CubicSpline(np.r_[0, radius], np.r_[0, 2 * np.pi * radius * projector.surface_density]).antiderivative()
    return float(brentq(lambda x: inside(x) - total / 2, 0, radius[-1]))


@functools.lru_cache(4)
def _halo_tables(
    tracer: Tracer, fixed_shape: float | None, halo: Halo | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    structures = _structures(tracer, fixed_shape)
    if halo is None:
        shapes = len(structures)
        return np.empty((shapes, len(VARIANCES), GRID_NODES, 0)), np.empty((shapes, 0)), np.empty((0, 0))
    columns, log_radii = [], []
    for structure in structures:
        projector = Projector(structure)
        nodes, circular_speed2 = projector.halo_basis()
        columns.append(np.ascontiguousarray(projector.force_columns(circular_speed2).swapaxes(0, 1)))
        log_radii.append(nodes)
    return np.array(columns), np.array(log_radii), log_mass_table(halo)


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
