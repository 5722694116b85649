"""What every dark halo provides, and the table of the mass of one that has at most one parameter of shape."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numba import NumbaError
from scipy.interpolate import CubicSpline

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import BoundStep, Matrix, Program, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_exp
from mpijeans.components.component import Component, Frame
from mpijeans.components.halo_integrals import ShapeSettings, compiled_density, mass_inside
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
    "Dark mass inside the pivot radius",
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
    """A family of halos, whose parameters are a mass, a scale radius and any number of shapes.

    A subclass gives a `name` and a `density`. For one shape, it sets `shape` to a `Parameter`. The enclosed mass is
    tabulated across that parameter's `limits`. If it states none, they are the ends of its `Uniform` prior.

    For several, it sets `shapes` to a tuple of them. Its `density` is then also compiled, so it must be plain
    arithmetic with numpy's functions of numbers. Such a halo serves only the flexible models.

    Parameters
    ----------
    edge
        The radius at which the flexible models cut the halo off, in pc.
    """

    edge: float = DEFAULT_EDGE
    shape: ClassVar[Parameter | None] = None
    shapes: ClassVar[tuple[Parameter, ...]] = ()
    registry: ClassVar[dict[str, Any]] = HALOS

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if isinstance(cls.shape, Parameter):
            cls.shape = _with_limits(cls.shape)

    @property
    def description(self) -> str:
        """The first line of the class's docstring, or else its name."""
        return (type(self).__doc__ or type(self).__name__).strip().partition("\n")[0]

    @property
    def is_tabulated(self) -> bool:
        """Whether the mass is looked up in a table, which the paper's closure needs."""
        return not self.shapes

    def parameters(self, frame: Frame) -> list[Parameter]:
        return [HALO_MASS, SCALE_RADIUS, *([self.shape] if self.shape else map(_with_room, self.shapes))]

    def density(self, radius: np.ndarray, shape: Any) -> np.ndarray:
        """The density in units of rho_s, at radii in units of rs. `shape` is the value of that parameter, if any.

        With `shapes` it holds the value of each in turn, and those whose unit is "pc" are in units of rs too.
        The values are arrays that broadcast with `radius`.
        """
        raise NotImplementedError

    def density_of_draws(self, values: Mapping[str, np.ndarray], frame: Frame) -> Callable[[np.ndarray], np.ndarray]:
        """The density in Msun/pc^3, as a function of radii in pc with shape (draws, radii). It has no edge.

        `values` holds the draws of each parameter by name. All is at the stated distance.
        """
        rs = values["rs"][:, None]
        shape: Any = values[self.shape.name][:, None] if self.shape else 0.0
        if self.shapes:
            shape = tuple(values[each.name][:, None] / (rs if each.unit == "pc" else 1) for each in self.shapes)
        scale = values["halo_mass"][:, None] / rs**3 / np.exp(self.log_mass(frame.pivot / rs, shape))
        return lambda radius: scale * self.density(radius / rs, shape)

    def seen_from(self, distance: float | None) -> "Halo":
        """The same, with an edge that is well short of an observer at that distance, in pc."""
        return replace(self, edge=min(self.edge, (distance or math.inf) / 2))

    @property
    def shape_range(self) -> tuple[float, float]:
        """The values of the shape across which the enclosed mass is tabulated."""
        return self.shape.limits if self.shape else (0.0, 1.0)

    def log_mass(self, radius: np.ndarray, shape: Any) -> np.ndarray:
        """The log of the mass inside each radius, in units of rho_s and rs. The arguments are those of `density`."""
        if self.shapes:
            along_radius = tuple(np.asarray(each)[..., None] for each in shape)
            return np.log(mass_inside(radius, lambda inside: self.density(inside, along_radius)))
        table = log_mass_table(self)
        low, high = self.shape_range
        radius, shape = np.broadcast_arrays(radius, shape)
        columns, column_weights = cubic_stencil((np.log(radius) - _FIRST_LOG_RADIUS) / LOG_STEP, table.shape[1])
        if not self.shape:
            return np.sum(table[0, columns] * column_weights, axis=0)
        rows, row_weights = cubic_stencil((shape - low) / (high - low) * (len(table) - 1), len(table))
        return np.sum(table[rows[:, None], columns] * row_weights[:, None] * column_weights, axis=(0, 1))

    def steps(self, frame: Frame) -> list[Step]:
        check_halo(self)
        if self.shapes:
            return [_integrating_step(self, frame.pivot)]
        settings = _Settings(log_mass_table(self), math.log(frame.pivot), math.log(self.edge), *self.shape_range)
        return [Step(_add_halo, settings)]


def check_halo(halo: Halo) -> None:
    """Raise InputError for a user's halo that a fit would get wrong, or could not run."""
    name = type(halo).__name__
    if halo.declared and type(halo).parameters is Halo.parameters:
        raise InputError(
            f"The halo {name} lists {', '.join(each.name for each in halo.declared)} in `declared`, which no halo "
            "reads. Set `shape` to one parameter, or `shapes` to several, and `density` gets their values."
        )
    if halo.shapes and (halo.shape or not isinstance(halo.shapes, tuple | list)):
        raise InputError(f"The halo {name} may have one Parameter as `shape`, or else a tuple of them as `shapes`.")
    if halo.is_tabulated:
        log_mass_table(halo)
    elif halo.shapes and halo.code:
        try:
            halo.density(np.ones((2, 3)), tuple(np.full((2, 1), np.nan) for _ in halo.shapes))
            Program([BoundStep(_integrating_step(halo, 1.0), range(0), 0)])
        except (NumbaError, TypeError, ValueError) as error:
            raise InputError(
                f"The density of the halo {name} must run both on arrays and compiled. Unpack its "
                f"{len(halo.shapes)} `shapes` from `shape`, and use only arithmetic and functions such as np.exp "
                f"and np.minimum, with no `if` or np.where. The cause: {' '.join(str(error).split())[:300]}"
            ) from None


def _integrating_step(halo: Halo, pivot: float) -> Step:
    lowest, highest = np.transpose([_with_room(each).limits for each in halo.shapes])
    is_radius = np.array([each.unit == "pc" for each in halo.shapes])
    settings = ShapeSettings(math.log(pivot), math.log(halo.edge), lowest, highest, is_radius, 0 * lowest)
    return Step(compiled_density(halo), settings)


def _with_limits(shape: Parameter) -> Parameter:
    """The same, with limits that reach over its `Uniform` prior and over any that it states, but no further."""
    if not isinstance(shape.prior, Uniform) or shape.prior.times:
        return shape
    ends = [shape.prior.low, shape.prior.high]
    ends += [end for end in shape.limits if end not in (*POSITIVE, *UNBOUNDED) and math.isfinite(end)]
    return replace(shape, limits=(min(ends), max(ends)))


def _with_room(shape: Parameter) -> Parameter:
    """One of several shapes, with limits that cut off none of its `Uniform` prior. A radius grows with the distance."""
    ends = [*shape.limits, *_with_limits(shape).limits]
    power = 1 if shape.unit == "pc" else shape.distance_power
    return replace(shape, limits=(min(ends), max(ends)), distance_power=power)


def log_mass_curve(halo: Halo, shape: float) -> CubicSpline:
    """The log of the enclosed mass against the log of the radius, in units of rho_s and rs, for one shape."""
    return CubicSpline(_LOG_RADII, _log_masses(halo, shape))


@functools.lru_cache(16)
def log_mass_table(halo: Halo) -> np.ndarray:
    """`log_mass_curve` at its nodes, for even steps across the `shape_range`. The shape is (shapes, nodes).

    It raises InputError if no table of a reasonable size is accurate.
    """
    name = type(halo).__name__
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
