"""The mass of the stars and their remnants, and a central point mass."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from mpijeans.compiling.steps import Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_exp
from mpijeans.components.component import Component, Frame
from mpijeans.components.parameters import UNBOUNDED, Hyperprior, LogUniform, Normal, Parameter, Uniform, rounded
from mpijeans.components.splines import add_modes, mode_amplitudes, random_walk_modes, smoothing_strength
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.jeans import SPARE_ROW, fill_enclosed

_WALK_START, _WALK_STEP = -3.0, 0.8  # in ln(r / R_h)
_REQUIRED_STEPS = 6  # A `Model` may be given no values for any further steps, and M/L is then level beyond these.
_OLD_STARS = (1.0, 3.0)  # the range of their M/L in the V band
_WIDEST = 3.0  # No error of a luminosity widens that range beyond this half-width in ln(M/L).

EVOLUTION = Parameter(
    "mass_to_light_evolution",
    "m_e",
    "",
    "Excess of mass segregation",
    "It adds this multiple of the difference between the trends of evolved and mild clusters to M/L.",
    "coefficient",
    prior=Normal(0, 0.5),
    limits=UNBOUNDED,
    default=0.0,
)


@dataclass(frozen=True)
class SplineMassToLight(Component):
    """Stars whose ln(M/L) takes a smooth random walk in ln r, about the trend that mass segregation gives.

    Each of the `count` steps takes the walk further out. If it is in `doubt` whether the cluster is evolved, one more
    parameter, with that standard deviation, moves all the steps together. It multiplies `evolution`, which holds the
    change in each step from a mild cluster to an evolved one.
    """

    hyperprior: Hyperprior
    count: int = _REQUIRED_STEPS
    evolution: tuple[float, ...] = ()
    doubt: float = 0.0
    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter(
            "pivot_mass",
            r"M_\mathrm{pivot}",
            "Msun",
            "Stellar mass inside the pivot radius",
            "The mass of stars and remnants inside 1.5 times the rough half-light radius.",
            "nuisance",
            prior=LogUniform(0.01, 3000, "mass"),
            distance_power=1,
        ),
    )

    @property
    def span(self) -> tuple[float, float]:
        """The range of ln(r / R_h) that the walk covers."""
        return _WALK_START, _WALK_START + _WALK_STEP * self.count

    def parameters(self, frame: Frame) -> list[Parameter]:
        strength = smoothing_strength("mass_to_light", r"\Upsilon", "the mass-to-light ratio", self.hyperprior)
        walk = mode_amplitudes("mass_to_light", "m", self.count, strength)
        names = tuple(each.name for each in walk)
        optional = [
            replace(each, default=0.0, yields_to=(names[_REQUIRED_STEPS - 1],)) for each in walk[_REQUIRED_STEPS:]
        ]
        if self.doubt:
            optional.append(replace(EVOLUTION, prior=Normal(0, self.doubt), yields_to=names))
        return [*self.declared, *walk[:_REQUIRED_STEPS], *optional, strength]

    def modes(self, radius: np.ndarray, half_light_radius: float) -> np.ndarray:
        """The change in ln(M/L) that each coefficient makes, with shape (coefficients, radii). Radii are in pc."""
        return random_walk_modes(np.log(radius / half_light_radius), *self.span, self.count)

    def steps(self, frame: Frame) -> list[Step]:
        modes = self.modes(frame.grid.radius, frame.scales.radius)
        if self.doubt:
            modes = np.vstack([modes, np.array(self.evolution) @ modes])
        return [Step(_add_spline_mass, _SplineSettings(modes, pivot_place=float(frame.grid.place(frame.pivot))))]


class _SplineSettings(NamedTuple):
    modes: Matrix  # (coefficients, nodes)
    pivot_place: float  # where the pivot radius lies among the nodes


@step_kernel
def _add_spline_mass(mass: float, walk: Vector, smoothing: float, settings: _SplineSettings, grid: np.ndarray) -> float:
    log_density, enclosed = grid[SPARE_ROW], grid[row.STELLAR_MASS]
    for i in range(enclosed.size):
        log_density[i] = grid[row.LOG_LIGHT, i]
    add_modes(walk, settings.modes, log_density)
    fill_enclosed(log_density, grid, enclosed)
    node = int(settings.pivot_place)
    at_pivot = enclosed[node] * (enclosed[node + 1] / enclosed[node]) ** (settings.pivot_place - node)
    factor = mass / at_pivot
    for i in range(enclosed.size):
        grid[row.DENSITY, i] += factor * vector_exp(log_density[i])
        enclosed[i] *= factor
        grid[row.MASS, i] += enclosed[i]
    return 0.0


@dataclass(frozen=True)
class ConstantMassToLight(Component):
    """Mass that follows the light. `luminosity`, in Lsun, is the whole system's; None takes it from the light.

    The data see only the product of the luminosity and M/L, so a `luminosity_error`, in Lsun, widens the prior of M/L.
    """

    luminosity: float | None = None
    luminosity_error: float | None = None
    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter(
            "stellar_mass_to_light",
            r"\Upsilon_\star",
            "Msun/Lsun",
            "Mass-to-light ratio of the stars",
            "Of the stars alone. The prior spans old populations in the V band.",
            "nuisance",
            prior=LogUniform(*_OLD_STARS),
        ),
    )

    def parameters(self, frame: Frame) -> list[Parameter]:
        declared = super().parameters(frame)
        if not (self.luminosity and self.luminosity_error):
            return declared
        low, high = _OLD_STARS
        # A uniform density has a variance of a third of its half-width squared.
        half_width = math.hypot(math.log(high / low) / 2, math.sqrt(3) * self.luminosity_error / self.luminosity)
        middle, factor = math.sqrt(low * high), math.exp(min(half_width, _WIDEST))
        return [replace(declared[0], prior=LogUniform(rounded(middle / factor, 3), rounded(middle * factor, 3)))]

    def steps(self, frame: Frame) -> list[Step]:
        # A luminosity grows as the square of the distance, and a count of stars does not grow at all. The grid's
        # masses are later multiplied by one power of the distance, which leaves these powers.
        power = -1 if frame.counted and not self.luminosity else 1
        return [Step(_add_following_mass, _FollowingSettings(self.luminosity or math.nan, distance_power=power))]


class _FollowingSettings(NamedTuple):
    luminosity: float  # in Lsun, or NaN to take it from the light
    distance_power: float


@step_kernel
def _add_following_mass(mass_to_light: float, settings: _FollowingSettings, grid: np.ndarray) -> float:
    light = grid[row.ENCLOSED_LIGHT]
    factor = mass_to_light * grid[row.SCALARS, row.DISTANCE_RATIO] ** settings.distance_power
    if not math.isnan(settings.luminosity):
        factor *= settings.luminosity / light[light.size - 1]
    for i in range(light.size):
        grid[row.DENSITY, i] += factor * grid[row.LIGHT, i]
        grid[row.STELLAR_MASS, i] = factor * light[i]
        grid[row.MASS, i] += factor * light[i]
    return 0.0


@dataclass(frozen=True)
class PointMass(Component):
    """A central black hole, or any cluster of remnants too small to be resolved."""

    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter(
            "point_mass",
            r"M_\bullet",
            "Msun",
            "Central point mass",
            "Its prior is uniform from zero, so that an upper limit does not depend on a lowest value.",
            "headline",
            prior=Uniform(0, 2, "mass"),
            limits=(0, 1e20),
            distance_power=1,
        ),
    )

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_add_point_mass)]


@step_kernel
def _add_point_mass(point_mass: float, grid: np.ndarray) -> float:
    for i in range(grid.shape[1]):
        grid[row.MASS, i] += point_mass
    return 0.0
