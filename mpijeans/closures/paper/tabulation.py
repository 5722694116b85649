"""All that a likelihood call needs of the dynamics, tabulated once over the tracer's shape and the radius.

Tables have no units: radii are in rc, and squared speeds in G rho0 rc^2 for the stars and in G M / r at the
halo's nodes. Their first axis is the shape.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from ...components.halos import Halo, log_mass_table
from ...components.tracers import Tracer
from ...dynamics.constants import GRID_NODES, VARIANCES
from ...dynamics.quadrature import stretch
from ...dynamics.structure import Structure
from .projection import Projector
from .variance_spline import Spline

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
