"""Models of the density of the stars that are observed, for the flexible closure."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Step
from mpijeans.compiling.vector_math import vector_exp, vector_log
from mpijeans.components.component import LIGHT, Component, Frame
from mpijeans.components.declarations import Parameter
from mpijeans.components.priors import Hyperprior, LogUniform, Normal, Uniform
from mpijeans.components.splines import UNBOUNDED, add_modes, mode_amplitudes, smoothing_strength, spline_basis
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP
from mpijeans.dynamics.jeans import finish_light

_KNOT_SPACING = 0.75  # in ln r
_OUTSKIRTS = 10.0  # in half-light radii
_SHALLOWEST_OUTER_SLOPE = -4.0
_STEEPEST_CUSP = -2.7
_SOFTNESS = 0.1  # of the floor under the inner slope

LIGHT_DENSITY = Parameter(
    "light_density",
    r"\nu_h",
    "light/pc^3",
    "Density of the light",
    "The tracer's density at the rough half-light radius that is read off the data.",
    "nuisance",
    prior=LogUniform(1e-6, 100, "light_density"),
    distance_power=-1,
)


@dataclass(frozen=True)
class SplineLight(Component):
    """A Plummer sphere times a cubic spline in ln r, whose curvature is penalised. It spans the data."""

    hyperprior: Hyperprior
    name: ClassVar[str] = "spline"
    stage: ClassVar[int] = LIGHT
    declared: ClassVar[tuple[Parameter, ...]] = (
        LIGHT_DENSITY,
        Parameter(
            "light_inner_slope",
            r"\gamma_\star",
            "",
            "Inner slope of the light",
            "Minus d ln nu / d ln r of the spline inside the innermost data: 0 is a core.",
            "nuisance",
            prior=Normal(0.3, 0.7),
            limits=UNBOUNDED,
        ),
    )

    def parameters(self, frame: Frame) -> list[Parameter]:
        strength = smoothing_strength("light", r"\nu", "the light", self.hyperprior)
        return [*self.declared, *mode_amplitudes("light", "b", _spans(frame) + 1, strength, measured=True), strength]

    def steps(self, frame: Frame) -> list[Step]:
        low, high = _spline_range(frame)
        count, spacing = _spans(frame) + 3, (high - low) / _spans(frame)
        x = np.r_[frame.grid.log_radius, math.log(frame.scales.radius)]
        # Each mode is one second difference of the coefficients, which bends the curve from there outwards.
        ramps = np.maximum(np.arange(count) - np.arange(1, count - 1)[:, None], 0)
        # A tidal edge bends the outskirts far more than anything bends the core.
        freedom = np.hypot(1, np.minimum(np.exp(low + spacing * np.arange(count - 2) - x[-1]), _OUTSKIRTS))
        bends = spacing**1.5 * freedom[:, None] * ramps @ spline_basis(x, low, high, count, sloped=True)
        curves = np.vstack([-2.5 * np.log1p(np.exp(2 * (x - x[-1]))), -x, bends])
        nodes = [math.ceil(frame.grid.place(radius)) for radius in (math.exp(high), frame.scales.radius / 2)]
        return [Step(_fill_spline, nodes, curves[:, :-1] - curves[:, -1:])]


def _spline_range(frame: Frame) -> tuple[float, float]:
    (inner, outer), radius = frame.light_range, frame.scales.radius
    return math.log(min(max(inner, radius / 300), radius / 3)), math.log(max(outer, 2 * radius))


def _spans(frame: Frame) -> int:
    low, high = _spline_range(frame)
    return min(max(round((high - low) / _KNOT_SPACING), 4), 11)


@kernel
def _fill_spline(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    log_light, level, last_measured = grid[row.LOG_LIGHT], math.log(values[0]), int(settings[0])
    for i in range(log_light.size):
        log_light[i] = level + table[0, i]
    add_modes(values[1:], table[1:], log_light)
    # Projection hides a hole in the core, so only the prior can rule one out. No equilibrium has one.
    rises, core = grid[row.SCRATCH], int(settings[1])
    for i in range(core):
        slope = (log_light[i] - log_light[i + 1]) / LOG_STEP
        rises[i] = LOG_STEP * _SOFTNESS * vector_log(1 + vector_exp(slope / _SOFTNESS))
    for i in range(core - 1, -1, -1):
        log_light[i] = log_light[i + 1] + rises[i]
    # Beyond the data the light must fall fast enough to be finite.
    previous = log_light[last_measured]
    for i in range(last_measured + 1, log_light.size):
        fall, previous = log_light[i] - previous, log_light[i]
        log_light[i] = log_light[i - 1] + min(fall, _SHALLOWEST_OUTER_SLOPE * LOG_STEP)
    return finish_light(grid) if -values[1] > _STEEPEST_CUSP else -math.inf


@dataclass(frozen=True)
class ZhaoLight(Component):
    """Zhao's double power law. Its scale and sharpness follow from the slope and bend at the half-light radius.

    Data measure those two well, so the posterior has no curved ridges.
    """

    name: ClassVar[str] = "zhao"
    stage: ClassVar[int] = LIGHT
    declared: ClassVar[tuple[Parameter, ...]] = (
        LIGHT_DENSITY,
        *(
            Parameter(f"light_{name}", symbol, "", label, meaning, "nuisance", prior=prior, limits=limits)
            for name, symbol, label, meaning, prior, limits in [
                (
                    "inner_slope",
                    r"\gamma_\star",
                    "Inner slope of the light",
                    "Minus d ln nu / d ln r at the centre: 0 is a core.",
                    Uniform(0, 1.2),
                    (0, 2.5),
                ),
                (
                    "middle_slope",
                    r"s_\star",
                    "Middle slope of the light",
                    "The same at the rough half-light radius. It lies between the inner and the outer slope.",
                    Uniform(1.2, 3.6),
                    (0, 10),
                ),
                (
                    "outer_slope",
                    r"\beta_\star",
                    "Outer slope of the light",
                    "The same far out. A Plummer sphere has 5.",
                    LogUniform(3.6, 12),
                    (3.1, 30),
                ),
                (
                    "bend",
                    r"k_\star",
                    "Bend of the light",
                    "How fast the slope steepens with ln r at the rough half-light radius. A Plummer sphere has 2.5.",
                    LogUniform(0.5, 6),
                    (0.05, 30),
                ),
            ]
        ),
    )

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_fill_zhao, [math.log(frame.scales.radius)])]


@kernel
def fill_double_power_law(
    log_pivot: float, level: float, inner: float, middle: float, outer: float, bend: float, grid: np.ndarray
) -> float:
    """`level` is the log density at the pivot, `middle` is minus the slope there, and `bend` its rate of change."""
    turned = (middle - inner) / (outer - inner)
    if not 0 < turned < 1:
        return -math.inf
    sharpness = bend / ((outer - inner) * turned * (1 - turned))
    log_light, log_radius = grid[row.LOG_LIGHT], grid[row.LOG_RADIUS]
    for i in range(log_light.size):
        x = log_radius[i] - log_pivot
        power = sharpness * x
        beyond = max(power - 600, 0) + vector_log(1 - turned + turned * vector_exp(min(power, 600)))
        log_light[i] = level - inner * x - (outer - inner) / sharpness * beyond
    return finish_light(grid)


@kernel
def _fill_zhao(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    return fill_double_power_law(settings[0], math.log(values[0]), values[1], values[2], values[3], values[4], grid)
