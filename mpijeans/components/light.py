"""Models of the density of the stars that are observed.

The spline and Zhao's law serve the flexible closure. A `Tracer` has a fixed form, which the paper's closure tabulates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import gammainc

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_exp, vector_log
from mpijeans.components.component import LIGHT, Component, Frame
from mpijeans.components.parameters import UNBOUNDED, Hyperprior, LogUniform, Normal, Parameter, Uniform
from mpijeans.components.splines import add_modes, mode_amplitudes, smoothing_strength, spline_basis
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP
from mpijeans.dynamics.jeans import finish_light

_KNOT_SPACING = 0.75  # in ln r
_OUTSKIRTS = 10.0  # Beyond this many half-light radii the spline gains no more freedom to bend.
_SHALLOWEST_OUTER_SLOPE = -4.0
_STEEPEST_CUSP = 2.7
_SOFTNESS = 0.1  # The slope in the core is held above zero smoothly, over a range this wide.

LIGHT_DENSITY = Parameter(
    "light_density",
    r"\nu_h",
    "light/pc^3",
    "Density of the light",
    "The tracer's density at the rough half-light radius that is read off the data.",
    "nuisance",
    prior=LogUniform(1e-6, 100, "light_density"),
    distance_power=-1,
    counted_distance_power=-3,
)
Profile = Callable[[np.ndarray], np.ndarray]
CORE_RADIUS = Parameter(
    "rc",
    "r_c",
    "pc",
    "Core radius",
    "King's core radius, or the scale of a Plummer sphere, which is its projected half-light radius.",
    prior=LogUniform(1e-3, 10, "radius"),
    distance_power=1,
)
TRACER_DENSITY = Parameter(
    "tracer_density",
    r"\nu_0",
    "light/pc^3",
    "Central density of the light",
    "The central density of a tracer that has no mass of its own.",
    prior=LogUniform(1e-3, 1e4, "light_density"),
    distance_power=-1,
    counted_distance_power=-3,
)


def _slope_parameter(name: str, symbol: str, meaning: str, **options: Any) -> Parameter:
    label = f"{name.replace('_', ' ').capitalize()} of the light"
    return Parameter(f"light_{name}", symbol, "", label, meaning, "nuisance", **options)


@dataclass(frozen=True)
class SplineLight(Component):
    """A Plummer sphere times a cubic spline in ln r, whose curvature is penalised. It spans the data."""

    hyperprior: Hyperprior
    name: ClassVar[str] = "spline"
    stage: ClassVar[int] = LIGHT
    declared: ClassVar[tuple[Parameter, ...]] = (
        LIGHT_DENSITY,
        _slope_parameter(
            "inner_slope",
            r"\gamma_\star",
            "Minus d ln nu / d ln r of the spline inside the innermost data: 0 is a core.",
            prior=Normal(0.3, 0.7),
            limits=UNBOUNDED,
        ),
    )

    def parameters(self, frame: Frame) -> list[Parameter]:
        strength = smoothing_strength("light", r"\nu", "the light", self.hyperprior)
        return [*self.declared, *mode_amplitudes("light", "b", len(_knots(frame)), strength, measured=True), strength]

    def steps(self, frame: Frame) -> list[Step]:
        knots = _knots(frame)
        low, high = knots[0], knots[-1]
        count = len(knots) + 2
        spacing = (high - low) / (len(knots) - 1)
        log_size = math.log(frame.scales.radius)
        x = np.r_[frame.grid.log_radius, log_size]
        # Each mode is one second difference of the coefficients, which bends the curve from there outwards.
        ramps = np.maximum(np.arange(count) - np.arange(1, count - 1)[:, None], 0)
        # A tidal edge bends the outskirts far more than anything bends the core.
        freedom = np.hypot(1, np.minimum(np.exp(knots - log_size), _OUTSKIRTS))
        bends = spacing**1.5 * freedom[:, None] * ramps @ spline_basis(x, low, high, count, sloped=True)
        curves = np.vstack([-2.5 * np.log1p(np.exp(2 * (x - log_size))), -x, bends])
        # Every curve is made zero at the half-light radius, so that `light_density` alone sets the level there.
        plummer, cusp, *modes = curves[:, :-1] - curves[:, -1:]
        settings = _SplineSettings(
            plummer=plummer,
            cusp=cusp,
            modes=np.array(modes),
            end_of_core=math.ceil(frame.grid.place(frame.scales.radius / 2)),
            end_of_data=math.ceil(frame.grid.place(math.exp(high))),
        )
        return [Step(_fill_spline, settings)]


def _knots(frame: Frame) -> np.ndarray:
    """The knots of the light's spline, which are even in ln r and span the data."""
    inner, outer = frame.light_range
    radius = frame.scales.radius
    low, high = math.log(min(max(inner, radius / 300), radius / 3)), math.log(max(outer, 2 * radius))
    return np.linspace(low, high, min(max(round((high - low) / _KNOT_SPACING), 4), 11) + 1)


class _SplineSettings(NamedTuple):
    plummer: Vector  # ln nu of a Plummer sphere, at each node
    cusp: Vector  # the change in ln nu for an inner slope of 1
    modes: Matrix  # (bends, nodes)
    end_of_core: int  # the node at half of the half-light radius
    end_of_data: int  # the node at the last knot


@step_kernel
def _fill_spline(
    density: float, inner_slope: float, bends: Vector, smoothing: float, settings: _SplineSettings, grid: np.ndarray
) -> float:
    log_light = grid[row.LOG_LIGHT]
    level = math.log(density)
    for i in range(log_light.size):
        log_light[i] = level + settings.plummer[i] + inner_slope * settings.cusp[i]
    add_modes(bends, settings.modes, log_light)
    # Projection hides a hole in the core, so only the prior can rule one out. No equilibrium has one.
    rises = grid[row.SCRATCH]
    for i in range(settings.end_of_core):
        slope = (log_light[i] - log_light[i + 1]) / LOG_STEP
        rises[i] = LOG_STEP * _SOFTNESS * vector_log(1 + vector_exp(slope / _SOFTNESS))
    for i in range(settings.end_of_core - 1, -1, -1):
        log_light[i] = log_light[i + 1] + rises[i]
    # Beyond the data the light must fall fast enough to be finite.
    previous = log_light[settings.end_of_data]
    for i in range(settings.end_of_data + 1, log_light.size):
        fall = log_light[i] - previous
        previous = log_light[i]
        log_light[i] = log_light[i - 1] + min(fall, _SHALLOWEST_OUTER_SLOPE * LOG_STEP)
    return finish_light(grid) if inner_slope < _STEEPEST_CUSP else -math.inf


@dataclass(frozen=True)
class ZhaoLight(Component):
    """Zhao's double power law. Its scale and sharpness follow from the slope and bend at the half-light radius.

    Data measure those two well, so the posterior has no curved ridges.
    """

    name: ClassVar[str] = "zhao"
    stage: ClassVar[int] = LIGHT
    declared: ClassVar[tuple[Parameter, ...]] = (
        LIGHT_DENSITY,
        _slope_parameter(
            "inner_slope",
            r"\gamma_\star",
            "Minus d ln nu / d ln r at the centre: 0 is a core.",
            prior=Uniform(0, 1.2),
            limits=(0, 2.5),
        ),
        _slope_parameter(
            "middle_slope",
            r"s_\star",
            "The same at the rough half-light radius. It lies between the inner and the outer slope.",
            prior=Uniform(1.2, 3.6),
            limits=(0, 10),
        ),
        _slope_parameter(
            "outer_slope",
            r"\beta_\star",
            "The same far out. A Plummer sphere has 5.",
            prior=LogUniform(3.6, 12),
            limits=(3.1, 30),
            harmless_ends=("high",),  # Any steeper fall is just as much an edge.
        ),
        _slope_parameter(
            "bend",
            r"k_\star",
            "How fast the slope steepens with ln r at the rough half-light radius. A Plummer sphere has 2.5.",
            prior=LogUniform(0.5, 6),
            limits=(0.05, 30),
        ),
    )

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_fill_zhao, _ZhaoSettings(log_size=math.log(frame.scales.radius)))]


@kernel
def fill_double_power_law(
    log_pivot: float, level: float, inner: float, middle: float, outer: float, bend: float, grid: np.ndarray
) -> float:
    """Fill the light with Zhao's law, and return 0. If the slopes are not in order, return minus infinity.

    `inner`, `middle` and `outer` are -d ln nu / d ln r at the centre, at the pivot and far out. `log_pivot` is the
    log of that radius in pc. `level` is ln nu there, and `bend` is how fast the slope steepens with ln r there.
    """
    turned = (middle - inner) / (outer - inner)
    if not 0 < turned < 1:
        return -math.inf
    sharpness = bend / ((outer - inner) * turned * (1 - turned))
    log_light, log_radius = grid[row.LOG_LIGHT], grid[row.LOG_RADIUS]
    for i in range(log_light.size):
        x = log_radius[i] - log_pivot
        power = sharpness * x
        # This is ln(1 - turned + turned exp(power)), written so that it cannot overflow.
        beyond = max(power - 600, 0) + vector_log(1 - turned + turned * vector_exp(min(power, 600)))
        log_light[i] = level - inner * x - (outer - inner) / sharpness * beyond
    return finish_light(grid)


class _ZhaoSettings(NamedTuple):
    log_size: float  # the log of the rough half-light radius


@step_kernel
def _fill_zhao(
    density: float, inner: float, middle: float, outer: float, bend: float, settings: _ZhaoSettings, grid: np.ndarray
) -> float:
    return fill_double_power_law(settings.log_size, math.log(density), inner, middle, outer, bend, grid)


@dataclass(frozen=True)
class Structure:
    """The shape of a tracer, for radii from 0 to `edge` in units of its scale.

    `log_slope` is d ln density / d ln r, and `mass` is the volume integral of `density`. With `has_edge` the
    density falls to zero at `edge`. Without it, the density is merely cut off there.
    """

    edge: float
    has_edge: bool
    density: Profile
    log_slope: Profile
    mass: Profile

    def enclosing_radius(self, share: float) -> float:
        """The radius that holds this share of the tracer, in units of its scale."""
        wanted = share * self.mass(np.array(self.edge))
        return float(brentq(lambda x: self.mass(x) - wanted, 0, self.edge))


@dataclass(frozen=True)
class Tracer(Component):
    """A family of tracers, with a central density, a scale and at most one parameter of shape."""

    stage: ClassVar[int] = LIGHT
    declared: ClassVar[tuple[Parameter, ...]] = (TRACER_DENSITY, CORE_RADIUS)
    shape: ClassVar[Parameter | None] = None
    has_edge: ClassVar[bool]  # whether the density falls to zero at a finite radius
    reach: ClassVar[float]  # the share of the edge radius within which the paper's solutions must be physical

    def structures(self, shapes: np.ndarray) -> list[Structure]:
        """The profiles for each value of the shape parameter, with a central density of 1 and radii in units of rc."""
        raise NotImplementedError


class King(Tracer):
    """King's lowered isothermal sphere."""

    name = "king"
    shape = Parameter(
        "w0",
        "W_0",
        "",
        "Central potential",
        "The depth of King's potential, which sets the concentration.",
        prior=Uniform(1.0, 12.0),
        limits=(1.0, 12.0),
    )
    has_edge = True
    reach = 0.9

    def structures(self, shapes: np.ndarray) -> list[Structure]:
        # With the potential w = w0 (1 - t^2), every model ends at t = 1, so one integration serves them all.
        central = _lowered_exponential(2.5, shapes)

        def derivatives(t: float, state: np.ndarray) -> np.ndarray:
            radius, mass = np.exp(state.reshape(2, -1))
            growth = 8 * np.pi * shapes * t * radius / (9 * mass)
            density = _lowered_exponential(2.5, shapes * max(1 - t * t, 0)) / central
            return np.concatenate([growth, growth * 4 * np.pi * radius**3 * density / mass])

        steps = np.sin(np.linspace(1e-5, np.pi / 2, 1500))
        first = steps[0] * np.sqrt(shapes / 1.5)
        start = np.log(np.concatenate([first, 4 * np.pi / 3 * first**3]))
        solved = solve_ivp(derivatives, (steps[0], 1), start, "DOP853", steps, first_step=1e-7, rtol=1e-11, atol=1e-11)
        radii, masses = np.exp(solved.y).reshape(2, len(shapes), -1)
        potentials = np.outer(shapes, 1 - steps**2)
        return [_king_structure(*member) for member in zip(radii, masses, potentials, central, strict=True)]


class Plummer(Tracer):
    """Plummer's sphere, whose scale rc is its projected half-light radius."""

    name = "plummer"
    has_edge = False
    reach = 0.3

    def structures(self, shapes: np.ndarray) -> list[Structure]:
        structure = Structure(
            edge=100.0,
            has_edge=False,
            density=lambda x: (1 + x**2) ** -2.5,
            log_slope=lambda x: -5 * x**2 / (1 + x**2),
            mass=lambda x: 4 * np.pi / 3 * x**3 / (1 + x**2) ** 1.5,
        )
        return [structure] * len(shapes)

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_fill_plummer)]


TRACERS: dict[str, Tracer] = {tracer.name: tracer for tracer in (King(), Plummer())}


@step_kernel
def _fill_plummer(tracer_density: float, rc: float, grid: np.ndarray) -> float:
    level = math.log(tracer_density / 2**2.5)
    return fill_double_power_law(math.log(rc), level, inner=0.0, middle=2.5, outer=5.0, bend=2.5, grid=grid)


def _lowered_exponential(order: float, potential: np.ndarray) -> np.ndarray:
    return np.exp(potential) * gammainc(order, potential)


def _king_structure(radius: np.ndarray, mass: np.ndarray, potential: np.ndarray, central: float) -> Structure:
    # The density to the power 2/5 crosses zero linearly at the edge, so it interpolates well.
    root = CubicSpline(radius, (_lowered_exponential(2.5, potential) / central) ** 0.4)
    mean_density = CubicSpline(radius, mass / radius**3)
    return Structure(
        edge=float(radius[-1]),
        has_edge=True,
        density=lambda x: np.abs(root(x)) ** 2.5,
        log_slope=lambda x: 2.5 * x * root(x, 1) / root(x),
        mass=lambda x: mean_density(x) * x**3,
    )
