"""The Jeans equation and the projection as matrices, which act on profiles given at the grid's nodes."""

from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from mpijeans.closures.paper.tables.spline import Spline
from mpijeans.dynamics.constants import GRID_NODES
from mpijeans.dynamics.grid import cubic_stencil
from mpijeans.dynamics.quadrature import radial_rule, sight_line_rule, stretch, unstretch
from mpijeans.dynamics.structure import Structure

# Nodes lie at the middles of cells, which avoids the singular points at the centre and the edge.
GRID_POSITIONS = (np.arange(GRID_NODES) + 0.5) / GRID_NODES
_QUADRATURE_NODES = 48
_HALO_NODES = 24
_INNERMOST_HALO_NODE = 0.01


class Projector:
    """For one tracer structure. Each set of columns has shape (nodes, len(VARIANCES), columns)."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.radius = unstretch(GRID_POSITIONS * stretch(structure.edge))
        rule = sight_line_rule(self.radius, structure.edge, _QUADRATURE_NODES)
        self.surface_density, self._mean, self._sine2_mean = _sight_line_means(structure, self.radius, *rule)

    def spline_columns(self, spline: Spline) -> np.ndarray:
        """What each coefficient adds to each variance."""
        basis, radius = spline.basis(self.structure.edge), self.radius[:, None]
        radial = basis(self.radius)
        return self._variances(radial, (2 + self.structure.log_slope(radius)) * radial + radius * basis(self.radius, 1))

    def force_columns(self, circular_speed2: np.ndarray) -> np.ndarray:
        """For each column of squared circular speeds, what it adds to each variance; then its isotropic one."""
        isotropic = self._isotropic_solution @ circular_speed2
        force = self._variances(np.zeros_like(circular_speed2), circular_speed2)
        return np.concatenate([force, self._variances(isotropic, 2 * isotropic)], axis=2)

    def halo_basis(self) -> tuple[np.ndarray, np.ndarray]:
        """Log radii, and the squared circular speed on the grid that a unit of M / r at each stands for.

        It is a Chebyshev interpolation in ln r, of a function that is flat at the centre for an NFW cusp.
        """
        ends = np.log([_INNERMOST_HALO_NODE, self.structure.edge])
        points = chebpts1(_HALO_NODES)
        log_radius = np.interp(points, (-1, 1), ends)
        on_grid = chebvander(np.interp(np.log(self.radius), ends, (-1, 1)), _HALO_NODES - 1)
        cardinal = on_grid @ np.linalg.inv(chebvander(points, _HALO_NODES - 1))
        return log_radius, cardinal * (1 + np.exp(-log_radius)) / (1 + 1 / self.radius[:, None])

    @cached_property
    def _isotropic_solution(self) -> np.ndarray:
        structure = self.structure
        outward, weight = radial_rule(self.radius, np.full(GRID_NODES, structure.edge), _QUADRATURE_NODES // 2)
        (pressure,) = _sum_matrices(structure.edge, outward, weight * structure.density(outward) / outward)
        if not structure.has_edge:
            edge = np.array(structure.edge)
            pressure[:, -1] -= structure.density(edge) / structure.log_slope(edge)
        return pressure / structure.density(self.radius)[:, None]

    def _variances(self, radial: np.ndarray, tangential: np.ndarray) -> np.ndarray:
        mean_radial, mean_across = self._mean @ radial, self._mean @ tangential / 2
        exchange = self._sine2_mean @ (tangential / 2 - radial)
        return np.stack([mean_radial + exchange, mean_across - exchange, mean_across, radial, tangential], axis=1)


def line_of_sight_derivatives(structure: Structure, projected: np.ndarray) -> np.ndarray:
    """Matrices from sigma2_rr and sigma2_tt on the grid, end to end, to sigma2_los and two derivatives.

    The curvature diverges as ln R at the centre, so it cannot be had from a table of sigma2_los.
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
    """The surface density, and the matrices of the density-weighted means of f and of f R^2 / r^2."""
    along = np.hypot(projected[:, None], depth)
    weight = weight * structure.density(along)
    surface_density = weight.sum(axis=1)
    weight /= surface_density[:, None]
    return [surface_density, *_sum_matrices(structure.edge, along, weight, weight * (projected[:, None] / along) ** 2)]


def _sum_matrices(edge: float, radius: np.ndarray, *weights: np.ndarray) -> list[np.ndarray]:
    """For each set of weights, the matrix that sums a profile, interpolated cubically, over each row of radii."""
    nodes, taps = cubic_stencil(stretch(radius) / stretch(edge) * GRID_NODES - 0.5, GRID_NODES)
    cells = (nodes + GRID_NODES * np.arange(len(radius))[:, None]).ravel()
    sums = (np.bincount(cells, (taps * weight).ravel(), len(radius) * GRID_NODES) for weight in weights)
    return [matrix.reshape(-1, GRID_NODES) for matrix in sums]
