"""Dark halos. A new one is a registered subclass of Halo with a `name` and a `density`, and serves both closures."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_exp
from mpijeans.components.component import Component, Frame, register
from mpijeans.components.parameters import POSITIVE, UNBOUNDED, LogUniform, Parameter, Uniform
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP
from mpijeans.dynamics.numerics import add_blend, cubic_stencil, gauss_legendre, interpolate_twice, stencil
from mpijeans.errors import InputError

# The enclosed mass is tabulated in ln(r / rs). The table has the grid's own spacing, so one set of interpolating
# weights serves every node of the grid.
_FIRST_LOG_RADIUS = -25.0
_LOG_RADII = _FIRST_LOG_RADIUS + LOG_STEP * np.arange(501)
# The table gets more and more values of the shape, until it interpolates to _TOLERANCE in ln M.
_SHAPE_NODES = (21, 41, 81, 161, 321)
_TOLERANCE = 2e-3
_CHECKED = np.abs(_LOG_RADII) < 7  # No data lie further from the scale radius than this.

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
    """A family of halos, whose parameters are a mass, a scale radius and at most one `shape`.

    A subclass gives a `name` and a `density`, and may set `shape` to a `Parameter`. The enclosed mass is tabulated
    across that parameter's `limits`. If it states none, they are the ends of its `Uniform` prior.

    Parameters
    ----------
    edge
        The radius at which the flexible models cut the halo off, in pc.
    """

    edge: float = DEFAULT_EDGE
    shape: ClassVar[Parameter | None] = None
    registry: ClassVar[dict[str, Any]] = HALOS

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        shape = cls.shape
        if isinstance(shape, Parameter) and isinstance(shape.prior, Uniform) and not shape.prior.times:
            ends = [shape.prior.low, shape.prior.high]
            ends += [end for end in shape.limits if end not in (*POSITIVE, *UNBOUNDED) and math.isfinite(end)]
            cls.shape = replace(shape, limits=(min(ends), max(ends)))

    def parameters(self, frame: Frame) -> list[Parameter]:
        return [HALO_MASS, SCALE_RADIUS, self.shape] if self.shape else [HALO_MASS, SCALE_RADIUS]

    def density(self, radius: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        """The density in units of rho_s, at radii in units of rs. `shape` is the value of that parameter, if any.

        The arguments are arrays that broadcast together.
        """
        raise NotImplementedError

    def seen_from(self, distance: float | None) -> "Halo":
        """The same, with an edge that is well short of an observer at that distance, in pc."""
        return replace(self, edge=min(self.edge, (distance or math.inf) / 2))

    @property
    def shape_range(self) -> tuple[float, float]:
        """The values of the shape across which the enclosed mass is tabulated."""
        return self.shape.limits if self.shape else (0.0, 1.0)

    def log_mass(self, radius: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
        """The log of the mass inside each radius, in units of rho_s and rs. The arguments broadcast."""
        table = log_mass_table(self)
        low, high = self.shape_range
        radius, shape = np.broadcast_arrays(radius, shape)
        columns, column_weights = cubic_stencil((np.log(radius) - _FIRST_LOG_RADIUS) / LOG_STEP, table.shape[1])
        if not self.shape:
            return np.sum(table[0, columns] * column_weights, axis=0)
        rows, row_weights = cubic_stencil((shape - low) / (high - low) * (len(table) - 1), len(table))
        return np.sum(table[rows[:, None], columns] * row_weights[:, None] * column_weights, axis=(0, 1))

    def steps(self, frame: Frame) -> list[Step]:
        settings = _Settings(log_mass_table(self), math.log(frame.pivot), math.log(self.edge), *self.shape_range)
        return [Step(_add_halo, settings)]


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
    """The log of the enclosed mass against the log of the radius, in units of rho_s and rs, for one shape."""
    return CubicSpline(_LOG_RADII, _log_masses(halo, shape))


@functools.lru_cache(16)
def log_mass_table(halo: Halo) -> np.ndarray:
    """`log_mass_curve` at its nodes, for even steps across the `shape_range`. The shape is (shapes, nodes).

    Both closures need this table, so it also raises InputError for a user's halo that they would get wrong.
    """
    name = type(halo).__name__
    if halo.declared and type(halo).parameters is Halo.parameters:
        raise InputError(
            f"The halo {name} lists {', '.join(each.name for each in halo.declared)} in `declared`, which no halo "
            "reads. A halo may have one parameter of its own. Set `shape` to it, and `density` gets its value."
        )
    if not halo.shape:
        return np.array([_log_masses(halo, 0.0)])
    prior = halo.shape.prior
    low, high = (prior.low, prior.high) if isinstance(prior, Uniform) and not prior.times else halo.shape_range
    for count in _SHAPE_NODES:
        shapes = np.linspace(*halo.shape_range, count)
        with np.errstate(all="ignore"):  # A limit may be a value at which the density is undefined.
            table = np.array([_log_masses(halo, shape) for shape in shapes])
            # The table is tried at shapes that lie between its rows, all across the prior.
            trials = low + (high - low) * (np.arange(count - 1) + 0.5) / (count - 1)
            rows, weights = cubic_stencil((trials - shapes[0]) / (shapes[1] - shapes[0]), count)
            misses = np.sum(table[rows] * weights[..., None], axis=0) - [_log_masses(halo, each) for each in trials]
        if np.all(np.abs(misses[:, _CHECKED]) < _TOLERANCE):
            return table
    raise InputError(
        f"The mass of the halo {name} cannot be tabulated for {halo.shape.name} from {shapes[0]:g} to {shapes[-1]:g}. "
        "Give that parameter narrower `limits`, within which the density is finite and changes smoothly."
    )


def _log_masses(halo: Halo, shape: float) -> np.ndarray:
    # The first panel stands for all that lies inside the first node.
    log_radius, weight = gauss_legendre(np.r_[2 * _LOG_RADII[0], _LOG_RADII[:-1]], _LOG_RADII, 24)
    radius = np.exp(log_radius)
    return np.log(np.cumsum(np.sum(weight * 4 * np.pi * radius**3 * halo.density(radius, shape), axis=1)))


@kernel
def halo_log_mass(table: np.ndarray, shape: float, log_radius: float) -> float:
    """The log of the mass inside one radius, in units of rho_s and rs, from the `table` of `log_mass_table`.

    `shape` runs from 0 to 1 across the limits of the halo's shape parameter.
    """
    nodes = stencil((log_radius - _FIRST_LOG_RADIUS) / LOG_STEP, table.shape[1])
    return interpolate_twice(table, stencil(shape * (len(table) - 1), len(table)), nodes, 0)


class _Settings(NamedTuple):
    log_masses: Matrix  # from `log_mass_table`
    log_pivot: float
    log_edge: float
    lowest_shape: float
    highest_shape: float


@step_kernel
def _add_halo(halo_mass: float, rs: float, shapes: Vector, settings: _Settings, grid: np.ndarray) -> float:
    table, logs, mass = settings.log_masses, grid[row.SCRATCH], grid[row.MASS]
    shape = 0.0
    if len(table) > 1:
        if not settings.lowest_shape <= shapes[0] <= settings.highest_shape:
            return -math.inf
        shape = (shapes[0] - settings.lowest_shape) / (settings.highest_shape - settings.lowest_shape)
    log_rs = math.log(rs)
    place = (grid[row.LOG_RADIUS, 0] - log_rs - _FIRST_LOG_RADIUS) / LOG_STEP
    if not 1 <= place < table.shape[1] - logs.size - 3:
        return -math.inf
    rows = stencil(shape * (len(table) - 1), len(table))
    first, _, a, b, c, d = stencil(place, table.shape[1])
    for i in range(logs.size):
        logs[i] = 0.0
    for tap, weight in enumerate((a, b, c, d)):
        add_blend(table, rows, first + tap, weight, logs)
    # The edge is a true radius, while the grid is at the stated distance.
    log_edge = settings.log_edge - math.log(grid[row.SCALARS, row.DISTANCE_RATIO])
    ceiling = halo_log_mass(table, shape, log_edge - log_rs)
    level = math.log(halo_mass) - halo_log_mass(table, shape, settings.log_pivot - log_rs)
    for i in range(logs.size):
        mass[i] += vector_exp(level + min(logs[i], ceiling))
    return 0.0
