"""The radial grid on which the flexible models are solved, and the matrices that project from it.

Each stellar population has a `grid`: an array of shape (ROWS, nodes), through which the steps of a model pass
profiles to each other. Users know this module as `mpijeans.components.rows`. All the populations share the nodes,
and by the time that the Jeans equations are solved they share MASS and DENSITY too. If the populations are mixed in
one sample, a further grid comes first, and holds all their stars together.

Below, nu is the density of the light, and V, T and beta' are as in docs/flexible.md. Units are pc, Msun and km/s,
at the distance that the user stated.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpijeans.dynamics.numerics import cubic_stencil, gauss_legendre

LOG_STEP = 0.1  # the spacing of the nodes in ln r

LOG_RADIUS = 0
RADIUS = 1
LOG_LIGHT = 2  # ln nu
LIGHT = 3  # nu
ENCLOSED_LIGHT = 4
MASS = 5  # All the mass inside each node. Each mass component adds its own.
DENSITY = 6  # The density of everything but the halo. Components add to this too.
STELLAR_MASS = 7  # the mass of this population's stars inside each node
ORBITS = 8  # -ln(1 - beta)
FOURTH_ORDER_OFFSET = 9  # the amount by which -ln(1 - beta') exceeds ORBITS
RADIAL_PRESSURE = 10  # nu times the radial variance
TANGENTIAL_PRESSURE = 11  # nu times the variance of one tangential component
RADIAL_FOURTH = 12  # nu V
MIXED_FOURTH = 13  # nu (1 - beta') V
TANGENTIAL_FOURTH = 14  # nu T
SCALARS = 15  # This row is no profile. It holds single numbers.
DISTANCE_RATIO = 0  # the entry of SCALARS that holds the true distance over the stated one
HEATING = 1  # the entry of SCALARS that holds the variance of escaping stars
SKY_FACTOR = 2  # the entry of SCALARS that holds the variance of proper motions over that of the sphere
METALLICITY, METALLICITY_SPREAD = 3, 4  # the entries of SCALARS that describe one of several mixed populations
SCRATCH = 16  # Any step may use the rows from here on for its own work.
ROWS = SCRATCH + 7


@dataclass(frozen=True)
class RadialGrid:
    """Nodes that are even in ln r, from `inner` to `outer` or just past it, in pc."""

    inner: float
    outer: float

    @cached_property
    def log_radius(self) -> np.ndarray:
        return math.log(self.inner) + LOG_STEP * np.arange(math.ceil(math.log(self.outer / self.inner) / LOG_STEP) + 1)

    @property
    def radius(self) -> np.ndarray:
        return np.exp(self.log_radius)

    @property
    def size(self) -> int:
        return len(self.log_radius)

    def new_rows(self) -> np.ndarray:
        """The grid of one population, with shape (ROWS, nodes). Only the radii and two ratios are filled in."""
        rows = np.zeros((ROWS, self.size))
        rows[LOG_RADIUS] = self.log_radius
        rows[RADIUS] = self.radius
        rows[SCALARS, [DISTANCE_RATIO, SKY_FACTOR]] = 1.0
        return rows

    def place(self, radius: np.ndarray | float) -> np.ndarray:
        """Where radii in pc lie among the nodes. For example, 2.5 is halfway from node 2 to node 3."""
        return (np.log(np.maximum(radius, self.inner)) - self.log_radius[0]) / LOG_STEP

    def stencil(self, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The four nodes that interpolate to each radius in pc, and their weights. Both have shape (4, ...)."""
        return cubic_stencil(np.minimum(self.place(radius), self.size - 1), self.size)

    def sight_lines(self, projected: np.ndarray) -> np.ndarray:
        """Three matrices, which integrate a profile times 1, s^2 and s^4 along lines of sight, where s = R / r.

        `projected` holds the radii R on the sky, in pc. The result has the shape (3, radii, nodes).
        """
        # The substitution r = R cosh u removes the singularity at r = R.
        across = np.clip(projected, self.inner, self.radius[-2])[:, None]
        angles = np.arccosh(np.maximum(self.radius / across, 1))
        angle, weight = gauss_legendre(angles[:, :-1], angles[:, 1:], 4)
        stretch = np.cosh(angle)
        nodes, taps = self.stencil(across[..., None] * stretch)
        cells = (nodes + self.size * np.arange(len(across))[:, None, None]).ravel()
        weight = 2 * weight * across[..., None] * stretch
        sums = [np.bincount(cells, (taps * weight / stretch**n).ravel(), across.size * self.size) for n in (0, 2, 4)]
        return np.reshape(sums, (3, len(across), self.size))


def first_nodes(sight_lines: np.ndarray) -> np.ndarray:
    """The first node that each line of sight reads, given one matrix of shape (radii, nodes).

    A line of sight never comes nearer than its projected radius, so a kernel can skip the nodes before that.
    """
    return np.argmax(sight_lines != 0, axis=1)


def variance_weights(sight_lines: np.ndarray, component: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """The two matrices that project the radial and the tangential pressure. Each has shape (radii, nodes).

    The sum of the two projections is the surface density times the variance that is observed. `sight_lines` comes
    from `RadialGrid.sight_lines`. `component` is 0 for the line of sight, 1 for the radial direction on the sky and
    2 for the tangential one. It may differ from one radius to the next.
    """
    plain, squared, _ = sight_lines
    radial = np.choose(np.reshape(component, (-1, 1)), [plain - squared, squared, 0 * plain])
    return radial, plain - radial
