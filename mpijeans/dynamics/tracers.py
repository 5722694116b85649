"""The stars that trace the potential. Radii are in units of rc and densities in units of rho0."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.special import gammainc

Profile = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Structure:
    """One member of a family of tracers, for radii from 0 to `edge`. `log_slope` is d ln rho / d ln r."""

    edge: float
    density: Profile
    log_slope: Profile
    mass: Profile


class Tracer(Protocol):
    """A family of tracers."""

    shape_name: str | None
    """The name of the parameter that sets the shape, if there is one."""
    shape_range: tuple[float, float]
    has_edge: bool
    """Whether the density falls to zero at `Structure.edge`, as against being cut off there."""
    reach: float
    """The share of the edge radius within which a solution must be physical."""

    def structures(self, shapes: np.ndarray) -> list[Structure]: ...


class King:
    """King's lowered isothermal sphere."""

    shape_name: str | None = "w0"
    shape_range = (1.0, 12.0)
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


class Plummer:
    """Plummer's sphere, whose scale rc is its projected half-light radius."""

    shape_name: str | None = None
    shape_range = (0.0, 0.0)
    has_edge = False
    reach = 0.3

    def structures(self, shapes: np.ndarray) -> list[Structure]:
        structure = Structure(
            edge=100.0,
            density=lambda x: (1 + x**2) ** -2.5,
            log_slope=lambda x: -5 * x**2 / (1 + x**2),
            mass=lambda x: 4 * np.pi / 3 * x**3 / (1 + x**2) ** 1.5,
        )
        return [structure] * len(shapes)


TRACERS: dict[str, Tracer] = {"king": King(), "plummer": Plummer()}


def _lowered_exponential(order: float, potential: np.ndarray) -> np.ndarray:
    return np.exp(potential) * gammainc(order, potential)


def _king_structure(radius: np.ndarray, mass: np.ndarray, potential: np.ndarray, central: float) -> Structure:
    # The density to the power 2/5 crosses zero linearly at the edge, so it interpolates well.
    root = CubicSpline(radius, (_lowered_exponential(2.5, potential) / central) ** 0.4)
    mean_density = CubicSpline(radius, mass / radius**3)
    return Structure(
        edge=float(radius[-1]),
        density=lambda x: np.abs(root(x)) ** 2.5,
        log_slope=lambda x: 2.5 * x * root(x, 1) / root(x),
        mass=lambda x: mean_density(x) * x**3,
    )
