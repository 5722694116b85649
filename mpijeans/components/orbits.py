"""The anisotropy of the orbits. The grid holds it as y = -ln(1 - beta), which treats radial and tangential alike."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mpijeans.compiling.steps import Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_log
from mpijeans.components.component import ORBITS, Component, Frame
from mpijeans.components.parameters import UNBOUNDED, Hyperprior, LogUniform, Normal, Parameter, Uniform
from mpijeans.components.splines import add_modes, mode_amplitudes, random_walk_modes, smoothing_strength
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP

_SOFTNESS = 0.1  # The central anisotropy meets its ceiling smoothly, over a range of y this wide.


@dataclass(frozen=True)
class SplineAnisotropy(Component):
    """Orbits whose y takes a smooth random walk of `count` steps in ln r. At the centre y is 0 +- `central_spread`."""

    hyperprior: Hyperprior
    central_spread: float
    count: int
    capped: bool = False  # whether the centre is held below what a distribution function allows
    span: tuple[float, float] = (-2.0, 2.0)  # The walk covers this range of ln(r / R_h), and is level outside it.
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
        return [Step(_fill_orbits, _SplineSettings(random_walk_modes(x, *self.span, self.count), self.capped))]


class _SplineSettings(NamedTuple):
    modes: Matrix  # (steps of the walk, nodes)
    capped: bool


@step_kernel
def _fill_orbits(centre: float, walk: Vector, smoothing: float, settings: _SplineSettings, grid: np.ndarray) -> float:
    if settings.capped:
        # No distribution function has radial orbits at the centre of a core (An & Evans 2006).
        cusp = max((grid[row.LOG_LIGHT, 0] - grid[row.LOG_LIGHT, 1]) / LOG_STEP, 0.0)
        ceiling = -math.log(max(0.85 - cusp / 4, 0.1))
        centre -= _SOFTNESS * math.log1p(math.exp(min((centre - ceiling) / _SOFTNESS, 500)))
    orbits = grid[row.ORBITS]
    for i in range(orbits.size):
        orbits[i] = centre
    add_modes(walk, settings.modes, orbits)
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


@step_kernel
def _fill_constant(anisotropy: float, grid: np.ndarray) -> float:
    for i in range(grid.shape[1]):
        grid[row.ORBITS, i] = -math.log1p(-anisotropy)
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
            harmless_ends=("high",),  # The orbits are then isotropic wherever there are stars.
            distance_power=1,
        ),
    )

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_fill_osipkov_merritt)]


@step_kernel
def _fill_osipkov_merritt(anisotropy_radius: float, grid: np.ndarray) -> float:
    for i in range(grid.shape[1]):
        grid[row.ORBITS, i] = vector_log(1 + (grid[row.RADIUS, i] / anisotropy_radius) ** 2)
    return 0.0


@dataclass(frozen=True)
class FourthOrderAnisotropy(Component):
    """The beta' of Richardson & Fairbairn (2013). It follows beta, but for an inner and an outer offset in y."""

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
        return [Step(_fill_fourth_order_orbits, _FourthOrderSettings(inner_share=inner))]


class _FourthOrderSettings(NamedTuple):
    inner_share: Vector  # the weight of the inner offset at each node


@step_kernel
def _fill_fourth_order_orbits(inner: float, outer: float, settings: _FourthOrderSettings, grid: np.ndarray) -> float:
    offset = grid[row.FOURTH_ORDER_OFFSET]
    for i in range(offset.size):
        offset[i] = outer + (inner - outer) * settings.inner_share[i]
    return 0.0
