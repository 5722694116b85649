"""Tables of the dynamics, which spare the likelihood from solving or integrating anything. Start at `tabulate`.

A tracer's form depends on one shape parameter at most, and its size and mass only rescale it. So the variances can
be tabulated once, over that shape and the radius. `Tables` cover every radius, since the data may lie anywhere. A
`Probe` covers only a few radii that move with the model: those at which it must be physical, or those at which its
roughness is summed. A `Projector` does the physics for one shape, as matrices that act on profiles given at the
GRID_NODES nodes between the centre and the tracer's edge.

The first axis of every table is the shape. The tables have no units. Radii are in rc, and densities in rho0.
Squared speeds are in G rho0 rc^2 for the stars, and for the halo in its G M / r at each of its nodes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.interpolate import BSpline, CubicSpline
from scipy.optimize import brentq

from mpijeans.components.halo import Halo, log_mass_table
from mpijeans.components.light import Profile, Structure, Tracer
from mpijeans.dynamics import VARIANCES
from mpijeans.dynamics.numerics import cubic_stencil, gauss_legendre, radial_rule, sight_line_rule, stretch, unstretch

RADIAL, TANGENTIAL = VARIANCES.index("sigma2_rr"), VARIANCES.index("sigma2_tt")
SHAPE_STEP = 0.125
GRID_NODES = 352
# The nodes lie at the middles of cells, which avoids the singular points at the centre and the edge.
_GRID_POSITIONS = (np.arange(GRID_NODES) + 0.5) / GRID_NODES
_QUADRATURE_NODES = 48
_HALO_NODES = 24
_INNERMOST_HALO_NODE = 0.01

# The columns of Tables.scalars.
STRETCHED_EDGE, LOG_TOTAL_MASS, LOG_HALF_LIGHT, LOG_PROJECTED_HALF_LIGHT = _SCALARS = range(4)
# The blocks of Tables.profiles. These powers keep the profiles smooth at the edge, so that they interpolate well.
SURFACE_DENSITY_CUBE_ROOT, MASS_CUBE_ROOT, DENSITY_TO_TWO_FIFTHS = _PROFILES = range(3)

# The sizes of the penalty's quadrature rule, for each spacing of the spline's knots.
_NODES_PER_PANEL = {"uniform": 5, "asinh": 4}
_CENTRAL_NODES = {"uniform": 12, "asinh": 6}

Knots = Literal["uniform", "asinh"]
"""How radii are spaced: evenly in r, or evenly in asinh(r / rc), which puts more of them in the core."""


@dataclass(frozen=True)
class Spline:
    """A clamped B-spline from the centre to the tracer's edge. Its methods take radii in units of rc.

    Attributes
    ----------
    coefficients
        The number of free coefficients. The paper's "7+1" has 7.
    order
        One more than the degree of the polynomial pieces.
    knots
        How the knots are spaced.
    ends_at_zero
        Whether there is one more coefficient, fixed at zero, which makes the variance vanish at the edge.
    """

    coefficients: int
    order: int = 5
    knots: Knots = "uniform"
    ends_at_zero: bool = True

    @property
    def spans(self) -> int:
        """The number of polynomial pieces."""
        functions = self.coefficients + 1 if self.ends_at_zero else self.coefficients
        return functions - self.order + 1

    def breaks(self, edge: float) -> np.ndarray:
        """The radii at which the pieces end, from 0 to `edge`."""
        return spaced_radii(self.knots, edge, self.spans)

    def basis(self, edge: float) -> BSpline:
        """The functions B_i. Call the result with radii, and optionally the order of a derivative.

        Its values have the shape of the radii, with one more axis for the coefficients.
        """
        knots = np.pad(self.breaks(edge), self.order - 1, mode="edge")
        return BSpline(knots, np.eye(len(knots) - self.order, self.coefficients), self.order - 1)

    def reference_coefficients(self, profile: Profile, edge: float) -> np.ndarray:
        """The paper's a_ref: the coefficients that come closest to `profile` in the mean square."""
        breaks = self.breaks(edge)
        radius, weight = (values.ravel() for values in gauss_legendre(breaks[:-1], breaks[1:], 48))
        basis = self.basis(edge)(radius)
        return np.linalg.solve(basis.T * weight @ basis, basis.T * weight @ profile(radius))


def spaced_radii(spacing: Knots, end: float, intervals: int) -> np.ndarray:
    """The `intervals` + 1 radii from 0 to `end` that have this spacing, in units of rc."""
    steps = np.linspace(0, 1, intervals + 1)
    return end * steps if spacing == "uniform" else np.sinh(np.arcsinh(end) * steps)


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
    rows = (Projector(structure).stellar_rows(family.spline) for structure in family.structures)
    scalars, profiles, stars = map(np.array, zip(*rows, strict=True))
    halo, halo_log_radii, halo_log_mass = _halo_tables(family.tracer, family.fixed_shape, family.halo)
    lowest_shape = float(_shapes(family.tracer, family.fixed_shape)[0])
    halo_shape_range = family.halo.shape_range if family.halo else (0.0, 1.0)
    return Tables(lowest_shape, scalars, profiles, stars, halo, halo_log_radii, halo_log_mass, halo_shape_range)


@functools.lru_cache(4)
def _halo_tables(
    tracer: Tracer, fixed_shape: float | None, halo: Halo | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Tables.halo`, `halo_log_radii` and `halo_log_mass`. They have their own cache, since all splines share them."""
    structures = _structures(tracer, fixed_shape)
    if halo is None:
        shapes = len(structures)
        return np.empty((shapes, len(VARIANCES), GRID_NODES, 0)), np.empty((shapes, 0)), np.empty((0, 0))
    columns, log_radii = zip(*(Projector(structure).halo_rows() for structure in structures), strict=True)
    return np.array(columns), np.array(log_radii), log_mass_table(halo)


@functools.lru_cache(10)
def tangential_probe(family: Family) -> Probe:
    """The probe of the limits: sigma2_tt at radii out to the tracer's reach, where it must not be negative.

    It has radii of both spacings, since either alone leaves gaps in a concentrated model.
    """
    spline = family.spline
    other: Knots = "asinh" if spline.knots == "uniform" else "uniform"

    def read(structure: Structure, radial: np.ndarray, tangential: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reach = family.tracer.reach * structure.edge
        radii = np.r_[spaced_radii(spline.knots, reach, 3 * spline.spans + 8)[1:], spaced_radii(other, reach, 9)[1:-1]]
        return CubicSpline(_GRID_POSITIONS, tangential)(stretch(radii) / stretch(structure.edge)), np.empty(0)

    return _probe(family, read)


@functools.lru_cache(10)
def roughness_probe(family: Family, coordinate: Knots) -> Probe:
    """The probe of a penalty: sigma2_los at the nodes of a quadrature rule, then its slope, then its curvature.

    The derivatives and the rule's weights are in R / rc if `coordinate` is "uniform", and else in asinh(R / rc).
    """

    def read(structure: Structure, radial: np.ndarray, tangential: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        radius, weight = _roughness_rule(family.spline, structure.edge)
        level, slope, curvature = _line_of_sight_derivatives(structure, radius) @ np.concatenate([radial, tangential])
        if coordinate == "asinh":
            # This is the chain rule, with u = asinh R.
            dr_du = np.hypot(radius, 1)
            curvature = curvature * dr_du[:, None] ** 2 + slope * radius[:, None]
            slope = slope * dr_du[:, None]
            weight = weight / dr_du
        return np.concatenate([level, slope, curvature]), weight

    return _probe(family, read)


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
        radial, tangential = (np.hstack([tables.stars[shape, i], tables.halo[shape, i]]) for i in (RADIAL, TANGENTIAL))
        entries, weight = read(structure, radial, tangential)
        of_stars, of_halo = np.split(entries.T, [tables.stars.shape[-1]])
        stars.append(of_stars.ravel())
        halo.append(of_halo.ravel())
        weights.append(weight)
    return Probe(stars=np.array(stars), halo=np.array(halo), weights=np.array(weights))


class Projector:
    """Computes every one of VARIANCES on the grid, for a tracer of one shape.

    The variances are linear in the spline and in the force, so each basis function of either is treated alone, as
    one *column*. A set of columns has the shape (variances, nodes, columns).

    Attributes
    ----------
    radius
        The radius of each node, which also serves as a projected radius.
    surface_density
        The surface density at each node, in units of rho0 rc.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.radius = unstretch(_GRID_POSITIONS * stretch(structure.edge))
        rule = sight_line_rule(self.radius, structure.edge, _QUADRATURE_NODES)
        self.surface_density, self._mean, self._sine2_mean = _sight_line_means(structure, self.radius, *rule)

    def stellar_rows(self, spline: Spline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The entries of `Tables.scalars`, `Tables.profiles` and `Tables.stars` for this shape."""
        structure, radius = self.structure, self.radius
        mass = structure.mass(radius)
        total = float(structure.mass(np.array(structure.edge)))
        in_ring = 2 * np.pi * radius * self.surface_density
        in_circle = CubicSpline(np.r_[0, radius], np.r_[0, in_ring]).antiderivative()
        scalars = np.empty(len(_SCALARS))
        scalars[STRETCHED_EDGE] = stretch(structure.edge)
        scalars[LOG_TOTAL_MASS] = np.log(total)
        scalars[LOG_HALF_LIGHT] = np.log(structure.enclosing_radius(0.5))
        scalars[LOG_PROJECTED_HALF_LIGHT] = np.log(brentq(lambda x: in_circle(x) - total / 2, 0, radius[-1]))
        profiles = np.empty((len(_PROFILES), GRID_NODES))
        profiles[SURFACE_DENSITY_CUBE_ROOT] = np.cbrt(self.surface_density)
        profiles[MASS_CUBE_ROOT] = np.cbrt(mass)
        profiles[DENSITY_TO_TWO_FIFTHS] = structure.density(radius) ** 0.4
        columns = [self._spline_columns(spline), self._force_columns((mass / radius)[:, None])]
        return scalars, profiles.ravel(), np.concatenate(columns, axis=2)

    def halo_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries of `Tables.halo` and `Tables.halo_log_radii` for this shape.

        G M / r is interpolated to the grid from a few halo nodes, so that one table serves every halo. It is a
        Chebyshev interpolation in ln r of (1 + 1 / r) G M / r, which is flat at the centre of an NFW cusp.
        """
        ends = np.log([_INNERMOST_HALO_NODE, self.structure.edge])
        points = chebpts1(_HALO_NODES)
        log_radius = np.interp(points, (-1, 1), ends)
        on_grid = chebvander(np.interp(np.log(self.radius), ends, (-1, 1)), _HALO_NODES - 1)
        cardinal = on_grid @ np.linalg.inv(chebvander(points, _HALO_NODES - 1))
        circular_speed2 = cardinal * (1 + np.exp(-log_radius)) / (1 + 1 / self.radius[:, None])
        return self._force_columns(circular_speed2), log_radius

    def _spline_columns(self, spline: Spline) -> np.ndarray:
        """What each coefficient adds to each variance: the I_i of the *design equation* of docs/method.md.

        They follow from the *tangential equation* without its force term.
        """
        basis = spline.basis(self.structure.edge)
        radius = self.radius[:, None]
        radial = basis(self.radius)
        tangential = (2 + self.structure.log_slope(radius)) * radial + radius * basis(self.radius, 1)
        return self._variances(radial, tangential)

    def _force_columns(self, circular_speed2: np.ndarray) -> np.ndarray:
        """Two blocks of columns, from profiles of the squared circular speed with shape (nodes, profiles).

        The first block is what each profile adds to each variance, which is the C of the *design equation*. The
        second is the variances that isotropic orbits would have under that force.
        """
        isotropic = self._isotropic_solution() @ circular_speed2
        force = self._variances(np.zeros_like(circular_speed2), circular_speed2)
        return np.concatenate([force, self._variances(isotropic, 2 * isotropic)], axis=2)

    def _isotropic_solution(self) -> np.ndarray:
        """The matrix that turns G M / r into the isotropic radial variance, by integrating the Jeans equation.

        A tracer with no edge is cut off, so the weight of its stars beyond the cut is added. They are taken as a
        power law, with the last node's circular speed.
        """
        structure = self.structure
        outward, weight = radial_rule(self.radius, np.full(GRID_NODES, structure.edge), _QUADRATURE_NODES // 2)
        (pressure,) = _sum_matrices(structure.edge, outward, weight * structure.density(outward) / outward)
        if not structure.has_edge:
            edge = np.array(structure.edge)
            pressure[:, -1] -= structure.density(edge) / structure.log_slope(edge)
        return pressure / structure.density(self.radius)[:, None]

    def _variances(self, radial: np.ndarray, tangential: np.ndarray) -> np.ndarray:
        """All of VARIANCES from sigma2_rr and sigma2_tt, by the *projection equations* of docs/method.md."""
        mean_radial = self._mean @ radial
        mean_across = self._mean @ tangential / 2
        exchange = self._sine2_mean @ (tangential / 2 - radial)
        return np.stack([mean_radial + exchange, mean_across - exchange, mean_across, radial, tangential])


def _line_of_sight_derivatives(structure: Structure, projected: np.ndarray) -> np.ndarray:
    """Three matrices, which give sigma2_los, its slope and its curvature at the `projected` radii.

    Each has shape (radii, 2 * nodes), and acts on sigma2_rr followed by sigma2_tt on the grid. The curvature
    diverges as ln R at the centre, so it cannot be had from a table of sigma2_los.
    """
    edge = structure.edge
    step = 0.02 * np.minimum(np.minimum(projected, edge - projected), 0.2 + projected / 10)
    # One rule, merely stretched, serves all three radii, so that its error cancels in the differences.
    depth, weight = sight_line_rule(projected, edge, _QUADRATURE_NODES)
    matrices = []
    for radius in (projected - step, projected, projected + step):
        stretching = np.sqrt((edge**2 - radius**2) / (edge**2 - projected**2))[:, None]
        _, mean, sine2_mean = _sight_line_means(structure, radius, depth * stretching, weight)
        matrices.append(np.hstack([mean - sine2_mean, sine2_mean / 2]))
    inner, middle, outer = matrices
    return np.array([middle, (outer - inner) / (2 * step[:, None]), (outer + inner - 2 * middle) / step[:, None] ** 2])


def _sight_line_means(
    structure: Structure, projected: np.ndarray, depth: np.ndarray, weight: np.ndarray
) -> list[np.ndarray]:
    """The surface density, and the two matrices that give the density-weighted means of f and of f R^2 / r^2.

    `depth` and `weight` are a quadrature rule along each line of sight, with shape (projected radii, rule's nodes).
    """
    along = np.hypot(projected[:, None], depth)
    weight = weight * structure.density(along)
    surface_density = weight.sum(axis=1)
    weight /= surface_density[:, None]
    return [surface_density, *_sum_matrices(structure.edge, along, weight, weight * (projected[:, None] / along) ** 2)]


def _sum_matrices(edge: float, radius: np.ndarray, *weights: np.ndarray) -> list[np.ndarray]:
    """For each set of weights, the matrix that gives a weighted sum of a profile over each row of `radius`.

    `radius` and the weights have shape (sums, terms), and each matrix has shape (sums, grid nodes). The profile is
    interpolated cubically between the nodes.
    """
    nodes, taps = cubic_stencil(stretch(radius) / stretch(edge) * GRID_NODES - 0.5, GRID_NODES)
    cells = (nodes + GRID_NODES * np.arange(len(radius))[:, None]).ravel()
    sums = (np.bincount(cells, (taps * weight).ravel(), len(radius) * GRID_NODES) for weight in weights)
    return [matrix.reshape(-1, GRID_NODES) for matrix in sums]
