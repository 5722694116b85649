"""All that the likelihood needs of the dynamics, tabulated once over the tracer's shape.

`Tables` cover every radius, since the data may lie anywhere. A `Probe` covers only a few radii that move with the
model: those at which it must be physical, or those at which its roughness is summed.

The first axis of every table is the shape. The tables have no units. Radii are in rc, and densities in rho0.
Squared speeds are in G rho0 rc^2 for the stars, and for the halo in its G M / r at each of its nodes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from mpijeans.closures.paper.tables.projection import GRID_NODES, GRID_POSITIONS, Projector, line_of_sight_derivatives
from mpijeans.closures.paper.tables.spline import Knots, Spline, spaced_radii
from mpijeans.components.halos import Halo, log_mass_table
from mpijeans.components.tracers import Structure, Tracer
from mpijeans.dynamics import VARIANCES
from mpijeans.dynamics.numerics import gauss_legendre, radial_rule, stretch, unstretch

RADIAL, TANGENTIAL = VARIANCES.index("sigma2_rr"), VARIANCES.index("sigma2_tt")
SHAPE_STEP = 0.125

# The columns of Tables.scalars.
STRETCHED_EDGE, LOG_TOTAL_MASS, LOG_HALF_LIGHT, LOG_PROJECTED_HALF_LIGHT = _SCALARS = range(4)
# The blocks of Tables.profiles. These powers keep the profiles smooth at the edge, so that they interpolate well.
SURFACE_DENSITY_CUBE_ROOT, MASS_CUBE_ROOT, DENSITY_TO_TWO_FIFTHS = _PROFILES = range(3)

# The sizes of the penalty's quadrature rule, for each spacing of the spline's knots.
_NODES_PER_PANEL = {"uniform": 5, "asinh": 4}
_CENTRAL_NODES = {"uniform": 12, "asinh": 6}


class Tables(NamedTuple):
    """The profiles and variances of a family of models, at every node of the radial grid.

    Attributes
    ----------
    lowest_shape
        The first tabulated shape. The others follow at intervals of SHAPE_STEP.
    scalars
        The tracer's edge, mass and half-light radii, with shape (shapes, 4).
    profiles
        Its surface density, enclosed mass and density, one after the other, with shape (shapes, 3 * nodes).
    stars
        Shape (shapes, variances, nodes, n + 2). The last axis holds the rows of a design, for the stars' force alone.
    halo
        Shape (shapes, variances, nodes, 2 * halo nodes). The last axis holds what each halo node adds to a design's
        FORCE row, and then what each adds to its ISOTROPIC row. Without a halo there are no halo nodes.
    halo_log_radii
        The ln(r / rc) of the halo nodes, with shape (shapes, halo nodes).
    halo_log_mass, halo_shape_range
        The halo's `log_mass_table`, and the range of the halo's own shape parameter that it spans.
    """

    lowest_shape: float
    scalars: np.ndarray
    profiles: np.ndarray
    stars: np.ndarray
    halo: np.ndarray
    halo_log_radii: np.ndarray
    halo_log_mass: np.ndarray
    halo_shape_range: tuple[float, float]


class Probe(NamedTuple):
    """The entries of `Tables.stars` and `Tables.halo`, for the columns of one design.

    It holds the design's rows, and not the products that make a form. The spline's terms and the force nearly
    cancel, so interpolated products would lose the small difference that matters.

    Attributes
    ----------
    stars
        Shape (shapes, (n + 2) * columns), with one row of the design after another.
    halo
        Shape (shapes, 2 * halo nodes * columns), in the same way.
    weights
        The weights of the penalty's quadrature rule, with shape (shapes, rule's nodes). Other probes have none.
    """

    stars: np.ndarray
    halo: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Family:
    """The models that one set of tables covers. With a `fixed_shape`, the tables hold that shape alone."""

    tracer: Tracer
    halo: Halo | None
    spline: Spline
    fixed_shape: float | None = None

    @property
    def structures(self) -> list[Structure]:
        """The tracer's profiles at each tabulated shape."""
        return _structures(self.tracer, self.fixed_shape)


def _shapes(tracer: Tracer, fixed_shape: float | None) -> np.ndarray:
    if fixed_shape is not None:
        return np.array([fixed_shape])
    low, high = tracer.shape.limits if tracer.shape else (0.0, 0.0)
    return np.arange(low, high + SHAPE_STEP / 2, SHAPE_STEP)


@functools.lru_cache(4)
def _structures(tracer: Tracer, fixed_shape: float | None) -> list[Structure]:
    return tracer.structures(_shapes(tracer, fixed_shape))


@functools.lru_cache(10)
def tabulate(family: Family) -> Tables:
    """The tables of a family. They are cached, since a process fits many data sets with the same ones."""
    rows = (_stellar_rows(Projector(structure), family.spline) for structure in family.structures)
    scalars, profiles, stars = zip(*rows, strict=True)
    halo, halo_log_radii, halo_log_mass = _halo_tables(family.tracer, family.fixed_shape, family.halo)
    return Tables(
        lowest_shape=float(_shapes(family.tracer, family.fixed_shape)[0]),
        scalars=np.array(scalars),
        profiles=np.array(profiles),
        stars=np.array(stars),
        halo=halo,
        halo_log_radii=halo_log_radii,
        halo_log_mass=halo_log_mass,
        halo_shape_range=family.halo.shape_range if family.halo else (0.0, 1.0),
    )


def _stellar_rows(projector: Projector, spline: Spline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries of `Tables.scalars`, `Tables.profiles` and `Tables.stars` for one shape."""
    structure, radius = projector.structure, projector.radius
    mass = structure.mass(radius)
    total = float(structure.mass(np.array(structure.edge)))
    scalars = np.empty(len(_SCALARS))
    scalars[STRETCHED_EDGE] = stretch(structure.edge)
    scalars[LOG_TOTAL_MASS] = np.log(total)
    scalars[LOG_HALF_LIGHT] = np.log(structure.enclosing_radius(0.5))
    scalars[LOG_PROJECTED_HALF_LIGHT] = np.log(_projected_half_mass_radius(projector, total))
    profiles = np.empty((len(_PROFILES), GRID_NODES))
    profiles[SURFACE_DENSITY_CUBE_ROOT] = np.cbrt(projector.surface_density)
    profiles[MASS_CUBE_ROOT] = np.cbrt(mass)
    profiles[DENSITY_TO_TWO_FIFTHS] = structure.density(radius) ** 0.4
    columns = [projector.spline_columns(spline), projector.force_columns((mass / radius)[:, None])]
    return scalars, profiles.ravel(), np.concatenate(columns, axis=2)


def _projected_half_mass_radius(projector: Projector, total: float) -> float:
    radius = projector.radius
    inside = CubicSpline(np.r_[0, radius], np.r_[0, 2 * np.pi * radius * projector.surface_density]).antiderivative()
    return float(brentq(lambda x: inside(x) - total / 2, 0, radius[-1]))


@functools.lru_cache(4)
def _halo_tables(
    tracer: Tracer, fixed_shape: float | None, halo: Halo | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Tables.halo`, `halo_log_radii` and `halo_log_mass`. They have their own cache, since all splines share them."""
    structures = _structures(tracer, fixed_shape)
    if halo is None:
        shapes = len(structures)
        return np.empty((shapes, len(VARIANCES), GRID_NODES, 0)), np.empty((shapes, 0)), np.empty((0, 0))
    columns, log_radii = [], []
    for structure in structures:
        projector = Projector(structure)
        nodes, circular_speed2 = projector.halo_basis()
        columns.append(projector.force_columns(circular_speed2))
        log_radii.append(nodes)
    return np.array(columns), np.array(log_radii), log_mass_table(halo)


@functools.lru_cache(10)
def tangential_probe(family: Family) -> Probe:
    """The probe of the limits: sigma2_tt at radii out to the tracer's reach, where it must not be negative."""
    spline = family.spline
    other: Knots = "asinh" if spline.knots == "uniform" else "uniform"

    def read(structure: Structure, radial: np.ndarray, tangential: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reach = family.tracer.reach * structure.edge
        # Either spacing alone leaves gaps in a concentrated model.
        radii = np.r_[spaced_radii(spline.knots, reach, 3 * spline.spans + 8)[1:], spaced_radii(other, reach, 9)[1:-1]]
        return CubicSpline(GRID_POSITIONS, tangential)(stretch(radii) / stretch(structure.edge)), np.empty(0)

    return _probe(family, read)


@functools.lru_cache(10)
def roughness_probe(family: Family, coordinate: Knots) -> Probe:
    """The probe of a penalty: sigma2_los at the nodes of a quadrature rule, then its slope, then its curvature.

    The derivatives and the rule's weights are in R / rc if `coordinate` is "uniform", and else in asinh(R / rc).
    """

    def read(structure: Structure, radial: np.ndarray, tangential: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        radius, weight = _roughness_rule(family.spline, structure.edge)
        level, slope, curvature = line_of_sight_derivatives(structure, radius) @ np.concatenate([radial, tangential])
        if coordinate == "asinh":
            # This is the chain rule, with u = asinh R.
            dr_du = np.hypot(radius, 1)
            curvature = curvature * dr_du[:, None] ** 2 + slope * radius[:, None]
            slope = slope * dr_du[:, None]
            weight = weight / dr_du
        return np.concatenate([level, slope, curvature]), weight

    return _probe(family, read)


def empty_probe(family: Family) -> Probe:
    """A probe with no radii, for a model that has no limits or no penalty."""
    nothing = np.empty((len(family.structures), 0))
    return Probe(stars=nothing, halo=nothing, weights=nothing)


def _roughness_rule(spline: Spline, edge: float) -> tuple[np.ndarray, np.ndarray]:
    """The radii and weights of a quadrature rule from 0 to `edge`, in panels that end at the spline's knots."""
    ends = spline.breaks(edge)[1:]
    # The first span may hold the whole core, so it is cut into pieces.
    pieces = 2 if spline.knots == "uniform" and spline.spans > 2 else max(1, 4 // spline.spans)
    ends = np.r_[unstretch(np.arange(1, pieces) / pieces * stretch(ends[0])), ends]
    # The curvature has a logarithmic peak at the centre, so the first panel is integrated in the root of the radius.
    root, root_weight = gauss_legendre(0.0, np.sqrt(ends[0]), _CENTRAL_NODES[spline.knots])
    radius, weight = radial_rule(ends[:-1], ends[1:], _NODES_PER_PANEL[spline.knots])
    return np.r_[root**2, radius.ravel()], np.r_[2 * root * root_weight, weight.ravel()]


def _probe(family: Family, read: Callable[[Structure, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]) -> Probe:
    """Build a probe by calling `read` for each shape.

    `read` takes the structure and the tables of sigma2_rr and sigma2_tt, each with shape (grid nodes, entries). It
    returns the same entries with shape (the design's columns, entries), and the quadrature weights.
    """
    tables = tabulate(family)
    stars, halo, weights = [], [], []
    for shape, structure in enumerate(family.structures):
        radial = np.hstack([tables.stars[shape, RADIAL], tables.halo[shape, RADIAL]])
        tangential = np.hstack([tables.stars[shape, TANGENTIAL], tables.halo[shape, TANGENTIAL]])
        entries, weight = read(structure, radial, tangential)
        of_stars, of_halo = np.split(entries.T, [tables.stars.shape[-1]])
        stars.append(of_stars.ravel())
        halo.append(of_halo.ravel())
        weights.append(weight)
    return Probe(stars=np.array(stars), halo=np.array(halo), weights=np.array(weights))
