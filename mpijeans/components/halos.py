"""Dark halos. A new one is a registered subclass of Halo with a `name` and a `density`, and serves both closures."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import CubicSpline

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Step
from mpijeans.compiling.vector_math import vector_exp
from mpijeans.components.component import Component, Frame, register
from mpijeans.components.declarations import Parameter
from mpijeans.components.priors import LogUniform, Uniform
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.constants import (
    HALO_LOG_RADIUS_LOW,
    HALO_LOG_RADIUS_NODES,
    HALO_LOG_RADIUS_STEP,
    HALO_SHAPE_NODES,
)
from mpijeans.dynamics.grid import LOG_STEP, cubic_stencil
from mpijeans.dynamics.interpolation import add_blend, interpolate_twice, stencil
from mpijeans.dynamics.quadrature import gauss_legendre

assert HALO_LOG_RADIUS_STEP == LOG_STEP, "one set of weights must serve every node of the grid"
_LOG_RADII = HALO_LOG_RADIUS_LOW + HALO_LOG_RADIUS_STEP * np.arange(HALO_LOG_RADIUS_NODES)

HALOS: dict[str, "Halo"] = {}
DEFAULT_EDGE = 1e4  # pc

HALO_MASS = Parameter(
    "halo_mass",
    r"M_\mathrm{halo}",
    "Msun",
    "Dark mass near the half-light radius",
    "The halo's mass inside 1.5 times the rough half-light radius. Its prior spans dispersions of 0.1 to 300 km/s.",
    prior=LogUniform(1e-2, 1e5, "mass_at_1kms"),
    distance_power=1,
)
SCALE_RADIUS = Parameter(
    "rs",
    "r_s",
    "pc",
    "Scale radius of the halo",
    "Where the halo's density turns from its inner slope to its outer one.",
    prior=LogUniform(0.37, 20, "radius"),
    distance_power=1,
)


@dataclass(frozen=True)
class Halo(Component):
    """A family of halos, with at most one parameter of `shape`. The flexible models cut it off at `edge`, in pc.

    The shape needs a `Uniform` prior and finite `limits`, since the enclosed mass is tabulated across them.
    """

    edge: float = DEFAULT_EDGE
    shape: ClassVar[Parameter | None] = None
    registry: ClassVar[dict[str, Any]] = HALOS

    def parameters(self, frame: Frame) -> list[Parameter]:
        return [HALO_MASS, SCALE_RADIUS, *([self.shape] if self.shape else [])]

    def density(self, radius: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        """In units of rho_s, at radii in units of rs."""
        raise NotImplementedError

    def seen_from(self, distance: float | None) -> "Halo":
        """The same, with an edge that is well short of an observer at that distance, in pc."""
        return replace(self, edge=min(self.edge, (distance or math.inf) / 2))

    @property
    def shape_range(self) -> tuple[float, float]:
        return self.shape.limits if self.shape else (0.0, 1.0)

    def log_mass(self, radius: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        """The log of the mass inside each radius, in units of rho_s and rs. The arguments broadcast."""
        table, (low, high) = log_mass_table(self), self.shape_range
        radius, shape = np.broadcast_arrays(radius, shape)
        columns, column_weights = cubic_stencil((np.log(radius) - HALO_LOG_RADIUS_LOW) / LOG_STEP, table.shape[1])
        if not self.shape:
            return np.sum(table[0, columns] * column_weights, axis=0)
        rows, row_weights = cubic_stencil((shape - low) / (high - low) * (len(table) - 1), len(table))
        return np.sum(table[rows[:, None], columns] * row_weights[:, None] * column_weights, axis=(0, 1))

    def steps(self, frame: Frame) -> list[Step]:
        settings = [math.log(frame.pivot), math.log(self.edge), *self.shape_range]
        return [Step(_add_halo, settings, log_mass_table(self))]


@register
class NFW(Halo):
    """The cusped halo of Navarro, Frenk and White."""

    name = "nfw"

    def density(self, radius: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        return 1 / (radius * (1 + radius) ** 2)


@register
class GeneralisedNFW(Halo):
    """NFW with a free inner slope."""

    name = "gnfw"
    shape = Parameter(
        "inner_slope",
        r"\gamma",
        "",
        "Inner slope of the halo",
        "Minus d ln rho / d ln r at the centre: 0 is a core and 1 is NFW's cusp.",
        prior=Uniform(0.0, 1.5),
        limits=(0.0, 2.0),
    )

    def density(self, radius: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        return radius**-shape * (1 + radius) ** (shape - 3)


@register
class Burkert(Halo):
    """Burkert's halo, with a core of constant density."""

    name = "burkert"

    def density(self, radius: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        return 1 / ((1 + radius) * (1 + radius**2))


def log_mass_curve(halo: Halo, shape: float) -> CubicSpline:
    """The log of the enclosed mass against the log of the radius."""
    return CubicSpline(_LOG_RADII, _log_masses(halo, shape))


@functools.lru_cache(16)
def log_mass_table(halo: Halo) -> np.ndarray:
    """`log_mass_curve` at its nodes, with shape (shapes, nodes)."""
    shapes = np.linspace(*halo.shape_range, HALO_SHAPE_NODES if halo.shape else 1)
    return np.array([_log_masses(halo, shape) for shape in shapes])


def _log_masses(halo: Halo, shape: float) -> np.ndarray:
    # The first panel stands for all that lies inside the first node.
    log_radius, weight = gauss_legendre(np.r_[2 * _LOG_RADII[0], _LOG_RADII[:-1]], _LOG_RADII, 24)
    radius = np.exp(log_radius)
    return np.log(np.cumsum(np.sum(weight * 4 * np.pi * radius**3 * halo.density(radius, shape), axis=1)))


@kernel
def halo_log_mass(table: np.ndarray, shape: float, log_radius: float) -> float:
    """In units of rho_s and rs. `shape` runs from 0 to 1 across its limits."""
    nodes = stencil((log_radius - HALO_LOG_RADIUS_LOW) / HALO_LOG_RADIUS_STEP, table.shape[1])
    return interpolate_twice(table, stencil(shape * (len(table) - 1), len(table)), nodes, 0)


@kernel
def _add_halo(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    log_rs, logs, mass = math.log(values[1]), grid[row.SCRATCH], grid[row.MASS]
    shape = (values[2] - settings[2]) / (settings[3] - settings[2]) if values.size > 2 else 0.0
    place = (grid[row.LOG_RADIUS, 0] - log_rs - HALO_LOG_RADIUS_LOW) / LOG_STEP
    if not 1 <= place < table.shape[1] - logs.size - 3:
        return -math.inf
    columns, rows = stencil(place, table.shape[1]), stencil(shape * (len(table) - 1), len(table))
    for i in range(logs.size):
        logs[i] = 0.0
    for tap, weight in enumerate(columns[2:]):
        add_blend(table, rows, columns[0] + tap, weight, logs)
    ceiling = halo_log_mass(table, shape, settings[1] - log_rs)
    level = math.log(values[0]) - halo_log_mass(table, shape, settings[0] - log_rs)
    for i in range(logs.size):
        mass[i] += vector_exp(level + min(logs[i], ceiling))
    return 0.0
