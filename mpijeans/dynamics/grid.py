"""The radial grid on which the flexible models are solved, and the matrices that project from it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpijeans.dynamics.quadrature import gauss_legendre

LOG_STEP = 0.1

# The rows of the array that steps share. Each is a profile on the nodes.
LOG_RADIUS, RADIUS = range(2)
LOG_LIGHT, LIGHT, ENCLOSED_LIGHT = range(2, 5)  # ln nu, nu and its integral
# Components add to these two: all the enclosed mass, and the density of all but the halo.
MASS, DENSITY = range(5, 7)
STELLAR_MASS = 7
ORBITS, FOURTH_ORDER_OFFSET = range(8, 10)  # -ln(1 - beta), and by how much -ln(1 - beta') exceeds it
RADIAL_PRESSURE, TANGENTIAL_PRESSURE = range(10, 12)  # nu times the mean square of one component
RADIAL_FOURTH, MIXED_FOURTH, TANGENTIAL_FOURTH = range(12, 15)  # nu V, nu (1 - beta') V and nu T
# A row of single numbers, whose entries follow.
SCALARS = 15
DISTANCE_RATIO = 0  # the true distance over the stated one
# Any step may use these for its own work.
SCRATCH = 16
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
        rows = np.zeros((ROWS, self.size))
        rows[LOG_RADIUS], rows[RADIUS], rows[SCALARS, DISTANCE_RATIO] = self.log_radius, self.radius, 1.0
        return rows

    def place(self, radius: np.ndarray | float) -> np.ndarray:
        """The position among the nodes, counted from 0."""
        return (np.log(np.maximum(radius, self.inner)) - self.log_radius[0]) / LOG_STEP

    def stencil(self, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Four nodes and their weights for cubic interpolation, along a new first axis."""
        return cubic_stencil(np.minimum(self.place(radius), self.size - 1), self.size)

    def sight_lines(self, projected: np.ndarray) -> np.ndarray:
        """Shape (3, radii, nodes): matrices that integrate a profile times 1, s^2 and s^4 along lines of sight.

        Here s = R / r. The substitution r = R cosh u removes the singularity at r = R.
        """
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
    """For each row, the first node that it reads. A line of sight never comes nearer than its projected radius."""
    return np.argmax(sight_lines != 0, axis=1)


def cubic_stencil(place: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each place among evenly spaced nodes: the four that interpolate it and their weights, on a new first axis."""
    first = np.clip(place.astype(int) - 1, 0, nodes - 4)
    t = place - first
    low, high = t * (t - 1), (t - 2) * (t - 3)
    weights = np.array([high * (1 - t) / 6, high * t / 2, low * (3 - t) / 2, low * (t - 2) / 6])
    return np.add.outer(np.arange(4), first), weights


def variance_weights(sight_lines: np.ndarray, component: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices on the radial and the tangential pressure whose sum projects them, for each of COMPONENTS."""
    plain, squared, _ = sight_lines
    radial = np.choose(np.reshape(component, (-1, 1)), [plain - squared, squared, 0 * plain])
    return radial, plain - radial
