"""Our own halos. A new one is a registered subclass of `Halo`, whose docstring starts with a line that describes it.

docs/halos.md gives the reasons for the priors.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from mpijeans.compiling.steps import Matrix, Step, Vector, step_kernel
from mpijeans.components.component import Frame, register
from mpijeans.components.halo import HALO_MASS, HALOS, Halo
from mpijeans.components.halo_integrals import add_halo_mass, exp, log, mass_inside
from mpijeans.components.parameters import CubeRootUniform, Hyperprior, LogUniform, Parameter, Uniform
from mpijeans.components.splines import (
    add_modes,
    mode_amplitudes,
    random_walk_modes,
    shipped_smoothing,
    smoothing_strength,
)
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP
from mpijeans.dynamics.jeans import SPARE_ROW

__all__ = ["HALOS", "NFW", "Burkert", "CoreNFW", "Einasto", "GeneralisedNFW", "Halo", "SplineHalo", "ZhaoHalo"]

INNER_SLOPE = Parameter(
    "inner_slope",
    r"\gamma",
    "",
    "Inner slope of the halo",
    "Minus d ln rho / d ln r at the centre: 0 is a core and 1 is NFW's cusp.",
    prior=CubeRootUniform(0.0, 1.5),
    limits=(0.0, 2.0),
)
OUTER_SLOPE = Parameter(
    "outer_slope",
    r"\gamma_\mathrm{out}",
    "",
    "Outer slope of the halo",
    "Minus d ln rho / d ln r far out: NFW has 3, and a stripped halo more.",
    prior=Uniform(2.5, 5.0),
    limits=(2.0, 10.0),
)


@register
class NFW(Halo):
    """The cusped halo of Navarro, Frenk and White."""

    name = "nfw"

    def density(self, radius: np.ndarray, shape: Any) -> np.ndarray:
        return 1 / (radius * (1 + radius) ** 2)


@register
class GeneralisedNFW(Halo):
    """NFW with a free inner slope."""

    name = "gnfw"
    shape = INNER_SLOPE

    def density(self, radius: np.ndarray, shape: Any) -> np.ndarray:
        return radius**-shape * (1 + radius) ** (shape - 3)


@register
class Burkert(Halo):
    """Burkert's halo, with a core of constant density."""

    name = "burkert"

    def density(self, radius: np.ndarray, shape: Any) -> np.ndarray:
        return 1 / ((1 + radius) * (1 + radius**2))


@register
class ZhaoHalo(Halo):
    """Zhao's double power law, with free inner and outer slopes and a free turn between them."""

    name = "zhao"
    shapes = (
        INNER_SLOPE,
        OUTER_SLOPE,
        Parameter(
            "sharpness",
            r"\alpha",
            "",
            "Sharpness of the halo's turn",
            "How quickly the inner slope gives way to the outer one: NFW has 1.",
            prior=LogUniform(0.5, 3.0),
            limits=(0.2, 8.0),
        ),
    )

    def density(self, radius: np.ndarray, shape: Any) -> np.ndarray:
        inner, outer, sharpness = shape
        log_radius = log(radius)
        return exp((inner - outer) / sharpness * log(1 + exp(sharpness * log_radius)) - inner * log_radius)


@register
class Einasto(Halo):
    """Einasto's halo, whose slope is a power of the radius."""

    name = "einasto"
    shape = Parameter(
        "einasto_shape",
        r"\alpha",
        "",
        "Shape of Einasto's halo",
        "The slope is -2 (r / rs) to this power: 0.17 is close to NFW, and 1 or more makes a core.",
        prior=Uniform(0.1, 1.5),
        limits=(0.1, 2.0),
    )

    def density(self, radius: np.ndarray, shape: Any) -> np.ndarray:
        return np.exp(-2 / shape * (radius**shape - 1))


@register
class CoreNFW(Halo):
    """NFW with a core carved out of it and a tidal cut, as in Read et al. (2018).

    The mass is NFW's times tanh(r / core radius)^n, where n is 1 - `inner_slope`.
    """

    name = "corenfw"
    shapes = (
        replace(INNER_SLOPE, prior=CubeRootUniform(0.0, 1.0), limits=(0.0, 1.0)),
        Parameter(
            "halo_core_radius",
            r"r_\mathrm{core}",
            "pc",
            "Core radius of the halo",
            "Inside it, NFW's cusp gives way to `inner_slope`, which is 1 - n.",
            prior=LogUniform(0.25, 20, "radius"),
            distance_power=1,
        ),
        Parameter(
            "halo_tidal_radius",
            r"r_\mathrm{tide}",
            "pc",
            "Tidal radius of the halo",
            "Beyond it, the density is a power law with `outer_slope`.",
            prior=LogUniform(2, 40, "radius"),
            distance_power=1,
            harmless_ends=("high",),  # The cut then lies beyond all the stars.
        ),
        replace(OUTER_SLOPE, prior=Uniform(3.0, 5.0)),
    )

    def density(self, radius: np.ndarray, shape: Any) -> np.ndarray:
        inner, core, tide, outer = shape
        x = np.minimum(radius, tide)
        decay = exp(-2 * x / core)
        tanh = (1 - decay) / (1 + decay)
        # This is NFW's mass over 4 pi x^2. Nearer to the centre it is level, and would be lost to rounding.
        y = 1 + np.maximum(x, 1e-6)
        mass_per_area = (log(y) - (y - 1) / y) / (y - 1) ** 2
        inside = 1 / (x * (1 + x) ** 2) + (1 - inner) * (1 / tanh - tanh) * mass_per_area / core
        return inside * exp((1 - inner) * log(tanh) - outer * log(radius / x))


_WALK_SPAN = (-2.0, 2.0)  # the range of ln(r / R_h) that the walk covers
_WALK_STEPS = 5
_TURN = 1.0  # the ln(r / R_h) about which the trend steepens; it is the middle of the other halos' prior on rs
_LEVEL_FROM = 4.0  # Beyond this ln(r / R_h), which every grid reaches, the slope is level.
_FAR_SLOPE, _STEEPEST_SLOPE = 3.0, 4.0


@register
@dataclass(frozen=True)
class SplineHalo(Halo):
    """A free-form density, whose slope takes a smooth random walk in ln r.

    The walk is about a trend that steepens from `inner_slope` to 3. It has no scale radius, and so no `density` or
    `log_mass` in units of one. The `hyperprior` is that of its smoothing, and by default is the shipped one.
    """

    name = "spline"
    hyperprior: Hyperprior = field(default_factory=lambda: shipped_smoothing("dwarf")["halo"])
    is_tabulated: ClassVar[bool] = False

    def parameters(self, frame: Frame) -> list[Parameter]:
        strength = smoothing_strength("halo", r"\rho", "the halo's slope", self.hyperprior)
        return [HALO_MASS, INNER_SLOPE, *mode_amplitudes("halo_slope", "s", _WALK_STEPS, strength), strength]

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_add_spline_halo, self._settings(frame))]

    def density_of_draws(self, values: Mapping[str, np.ndarray], frame: Frame) -> Callable[[np.ndarray], np.ndarray]:
        settings, grid = self._settings(frame), frame.grid
        mass, inner, *walk, _ = (values[each.name][:, None] for each in self.parameters(frame))
        slopes = inner + (_FAR_SLOPE - inner) * settings.trend + np.hstack(walk) @ settings.modes
        slopes = np.clip(slopes, settings.floor, _STEEPEST_SLOPE)
        logs = -cumulative_trapezoid(slopes, dx=LOG_STEP, initial=0)
        draws = np.arange(len(logs))[:, None]

        def unscaled(radius: np.ndarray) -> np.ndarray:
            # Between the nodes the slope is linear in ln r, and beyond them it is level.
            place = (np.log(radius) - grid.log_radius[0]) / LOG_STEP
            node = np.clip(place, 0, grid.size - 2).astype(int)
            first, second, onward = slopes[draws, node], slopes[draws, node + 1], place - node
            share = np.clip(onward, 0, 1)
            fall = first * onward + (second - first) * share * (onward - share / 2)
            return np.exp(logs[draws, node] - LOG_STEP * fall)

        scale = mass / mass_inside(np.full(len(logs), frame.pivot), unscaled)[:, None]
        return lambda radius: scale * unscaled(radius)

    def _settings(self, frame: Frame) -> "_SplineSettings":
        first, last = _WALK_SPAN
        x = np.clip(frame.grid.log_radius - math.log(frame.scales.radius), None, _LEVEL_FROM)
        # The slope is level inside the walk, so that no spike can hide within the innermost stars.
        turned = 1 / (1 + np.exp(_TURN - np.maximum(x, first)))
        return _SplineSettings(
            log_pivot=math.log(frame.pivot),
            log_edge=math.log(self.edge),
            trend=(turned - turned[0]) / (1 - turned[0]),
            modes=random_walk_modes(x, first, last, _WALK_STEPS),
            floor=np.interp(x, [last - 1, last + 1], [0, _FAR_SLOPE]),
        )


class _SplineSettings(NamedTuple):
    log_pivot: float
    log_edge: float
    trend: Vector  # At each node, how far the slope has gone from its inner value to _FAR_SLOPE.
    modes: Matrix  # (steps of the walk, nodes)
    floor: Vector  # The least slope at each node. Where no stars tell, the density must fall as fast as NFW's.


@step_kernel
def _add_spline_halo(
    halo_mass: float, inner_slope: float, walk: Vector, smoothing: float, settings: _SplineSettings, grid: np.ndarray
) -> float:
    slopes, logs = grid[row.SCRATCH], grid[SPARE_ROW]
    for i in range(slopes.size):
        slopes[i] = inner_slope + (_FAR_SLOPE - inner_slope) * settings.trend[i]
    add_modes(walk, settings.modes, slopes)
    for i in range(slopes.size):
        slopes[i] = min(max(slopes[i], settings.floor[i]), _STEEPEST_SLOPE)
    logs[0] = 0.0
    for i in range(1, logs.size):
        logs[i] = logs[i - 1] - LOG_STEP * (slopes[i - 1] + slopes[i]) / 2
    add_halo_mass(halo_mass, settings.log_pivot, settings.log_edge, grid)
    return 0.0
