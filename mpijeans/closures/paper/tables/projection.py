"""The Jeans equation and the projection as matrices, which act on profiles given at the nodes of a radial grid.

Radii are in units of rc. The grid has GRID_NODES nodes between the centre and the tracer's edge.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from mpijeans.closures.paper.tables.spline import Spline
from mpijeans.components.tracers import Structure
from mpijeans.dynamics.numerics import cubic_stencil, radial_rule, sight_line_rule, stretch, unstretch

GRID_NODES = 352
# The nodes lie at the middles of cells, which avoids the singular points at the centre and the edge.
GRID_POSITIONS = (np.arange(GRID_NODES) + 0.5) / GRID_NODES
_QUADRATURE_NODES = 48
_HALO_NODES = 24
_INNERMOST_HALO_NODE = 0.01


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
        self.radius = unstretch(GRID_POSITIONS * stretch(structure.edge))
        rule = sight_line_rule(self.radius, structure.edge, _QUADRATURE_NODES)
        self.surface_density, self._mean, self._sine2_mean = _sight_line_means(structure, self.radius, *rule)

    def spline_columns(self, spline: Spline) -> np.ndarray:
        """What each coefficient adds to each variance: the I_i of the *design equation* of docs/method.md."""
        basis = spline.basis(self.structure.edge)
        radius = self.radius[:, None]
        radial = basis(self.radius)
        # This is the *tangential equation* without its force term.
        tangential = (2 + self.structure.log_slope(radius)) * radial + radius * basis(self.radius, 1)
        return self._variances(radial, tangential)

    def force_columns(self, circular_speed2: np.ndarray) -> np.ndarray:
        """Two blocks of columns, from profiles of the squared circular speed with shape (nodes, profiles).

        The first block is what each profile adds to each variance, which is the C of the *design equation*. The
        second is the variances that isotropic orbits would have under that force.
        """
        isotropic = self._isotropic_solution @ circular_speed2
        force = self._variances(np.zeros_like(circular_speed2), circular_speed2)
        return np.concatenate([force, self._variances(isotropic, 2 * isotropic)], axis=2)

    def halo_basis(self) -> tuple[np.ndarray, np.ndarray]:
        """The log radii of a few halo nodes, and a matrix that interpolates G M / r from them to the grid.

        The matrix has shape (grid nodes, halo nodes). With it, one table serves every halo. It is a Chebyshev
        interpolation in ln r of (1 + 1 / r) G M / r, which is flat at the centre of an NFW cusp.
        """
        ends = np.log([_INNERMOST_HALO_NODE, self.structure.edge])
        points = chebpts1(_HALO_NODES)
        log_radius = np.interp(points, (-1, 1), ends)
        on_grid = chebvander(np.interp(np.log(self.radius), ends, (-1, 1)), _HALO_NODES - 1)
        cardinal = on_grid @ np.linalg.inv(chebvander(points, _HALO_NODES - 1))
        return log_radius, cardinal * (1 + np.exp(-log_radius)) / (1 + 1 / self.radius[:, None])

    @cached_property
    def _isotropic_solution(self) -> np.ndarray:
        """The matrix that turns G M / r into the isotropic radial variance, by integrating the Jeans equation."""
        structure = self.structure
        outward, weight = radial_rule(self.radius, np.full(GRID_NODES, structure.edge), _QUADRATURE_NODES // 2)
        (pressure,) = _sum_matrices(structure.edge, outward, weight * structure.density(outward) / outward)
        if not structure.has_edge:
            # Add the weight of the stars beyond the cut, taken as a power law with the last node's circular speed.
            edge = np.array(structure.edge)
            pressure[:, -1] -= structure.density(edge) / structure.log_slope(edge)
        return pressure / structure.density(self.radius)[:, None]

    def _variances(self, radial: np.ndarray, tangential: np.ndarray) -> np.ndarray:
        """All of VARIANCES from sigma2_rr and sigma2_tt, by the *projection equations* of docs/method.md."""
        mean_radial = self._mean @ radial
        mean_across = self._mean @ tangential / 2
        exchange = self._sine2_mean @ (tangential / 2 - radial)
        return np.stack([mean_radial + exchange, mean_across - exchange, mean_across, radial, tangential])


def line_of_sight_derivatives(structure: Structure, projected: np.ndarray) -> np.ndarray:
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
