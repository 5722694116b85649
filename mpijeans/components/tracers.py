"""Tracers with a fixed form, which the paper's closure tabulates and mocks are made of. Radii are in units of rc."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import gammainc

from mpijeans.compiling.steps import Step, step_kernel
from mpijeans.components.component import LIGHT, Component, Frame
from mpijeans.components.light import fill_double_power_law
from mpijeans.components.parameters import LogUniform, Parameter, Uniform

Profile = Callable[[np.ndarray], np.ndarray]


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
        solution = solve_ivp(
            derivatives, (steps[0], 1), start, "DOP853", steps, first_step=1e-7, rtol=1e-11, atol=1e-11
        )
        radii, masses = np.exp(solution.y).reshape(2, len(shapes), -1)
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
