"""The anisotropy of the orbits, as a spline in y = -ln(1 - beta), which treats radial and tangential alike."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Step
from mpijeans.compiling.vector_math import vector_log
from mpijeans.components.component import ORBITS, Component, Frame
from mpijeans.components.declarations import Parameter
from mpijeans.components.priors import Hyperprior, LogUniform, Normal, Uniform
from mpijeans.components.splines import UNBOUNDED, add_modes, mode_amplitudes, random_walk_modes, smoothing_strength
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP

_SOFTNESS = 0.1  # of the ceiling on the central anisotropy


@dataclass(frozen=True)
class SplineAnisotropy(Component):
    """y is a smooth random walk in ln r of `count` steps, which starts within `central_spread` of isotropy."""

    hyperprior: Hyperprior
    central_spread: float
    count: int
    capped: bool = False  # whether the centre is held below what a distribution function allows
    span: tuple[float, float] = (-2.0, 2.0)  # in ln(r / R_h). Outside, the anisotropy is level
    stage: ClassVar[int] = ORBITS

    def parameters(self, frame: Frame) -> list[Parameter]:
        centre = Parameter(
            "central_orbits",
            "y_0",
            "",
            "Central anisotropy",
            "-ln(1 - beta) at the centre, which in a dwarf is then held below what the light's slope allows.",
            "coefficient",
            prior=Normal(0, self.central_spread),
            limits=UNBOUNDED,
        )
        strength = smoothing_strength("orbits", r"\beta", "the anisotropy", self.hyperprior)
        return [centre, *mode_amplitudes("orbits", "y", self.count, strength), strength]

    def steps(self, frame: Frame) -> list[Step]:
        x = frame.grid.log_radius - math.log(frame.scales.radius)
        return [Step(_fill_orbits, [self.capped], random_walk_modes(x, *self.span, self.count))]


@kernel
def _fill_orbits(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    # No distribution function has radial orbits at the centre of a core (An & Evans 2006).
    cusp = max((grid[row.LOG_LIGHT, 0] - grid[row.LOG_LIGHT, 1]) / LOG_STEP, 0.0)
    ceiling = -math.log(max(0.85 - cusp / 4, 0.1))
    centre = values[0] - _SOFTNESS * math.log1p(math.exp(min((values[0] - ceiling) / _SOFTNESS, 500)))
    centre = centre if settings[0] else values[0]
    orbits = grid[row.ORBITS]
    for i in range(orbits.size):
        orbits[i] = centre
    add_modes(values[1:], table, orbits)
    return 0.0


@dataclass(frozen=True)
class ConstantAnisotropy(Component):
    """The same beta at every radius."""

    stage: ClassVar[int] = ORBITS
    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter("anisotropy", r"\beta", "", "Anisotropy", "Constant.", prior=Uniform(-2, 0.5), limits=(-15, 0.999)),
    )

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_fill_constant)]


@kernel
def _fill_constant(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    for i in range(grid.shape[1]):
        grid[row.ORBITS, i] = -math.log1p(-values[0])
    return 0.0


@dataclass(frozen=True)
class OsipkovMerritt(Component):
    """Isotropic at the centre, and radial far outside the anisotropy radius: beta = r^2 / (r^2 + r_a^2)."""

    stage: ClassVar[int] = ORBITS
    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter(
            "anisotropy_radius",
            "r_a",
            "pc",
            "Anisotropy radius",
            "Where beta reaches a half.",
            prior=LogUniform(0.5, 100, "radius"),
            distance_power=1,
        ),
    )

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_fill_osipkov_merritt)]


@kernel
def _fill_osipkov_merritt(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    for i in range(grid.shape[1]):
        grid[row.ORBITS, i] = vector_log(1 + (grid[row.RADIUS, i] / values[0]) ** 2)
    return 0.0


@dataclass(frozen=True)
class FourthOrderAnisotropy(Component):
    """The beta' of Richardson & Fairbairn (2013): that of second order, with an inner and an outer offset in y."""

    stage: ClassVar[int] = ORBITS
    declared: ClassVar[tuple[Parameter, ...]] = tuple(
        Parameter(
            f"{side}_fourth_order_offset",
            rf"\Delta y'_\mathrm{{{side}}}",
            "",
            f"Fourth-order offset, {side}",
            f"By how much -ln(1 - beta') exceeds -ln(1 - beta) in the {side} parts.",
            "coefficient",
            prior=Normal(0, 0.3),
            limits=UNBOUNDED,
        )
        for side in ("inner", "outer")
    )

    def steps(self, frame: Frame) -> list[Step]:
        inner = 1 / (1 + (frame.grid.radius / frame.pivot) ** 2)
        return [Step(_fill_fourth_order_orbits, table=np.array([inner, 1 - inner]))]


@kernel
def _fill_fourth_order_orbits(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    offset = grid[row.FOURTH_ORDER_OFFSET]
    for i in range(offset.size):
        offset[i] = 0.0
    add_modes(values, table, offset)
    return 0.0
