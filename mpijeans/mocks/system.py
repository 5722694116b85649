"""A known system, the classical solution of its Jeans equation, and the truth behind a mock that is made of it.

`System` shares no spline, grid or table with the fits, so it can test them. The other classes present it in the forms
that observations and quantities need. Units are pc, Msun and km/s.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from mpijeans.components.light import Profile, Structure
from mpijeans.data.profiles import COMPONENTS, Observations
from mpijeans.dynamics import GRAVITY, VARIANCES
from mpijeans.dynamics.numerics import radial_rule, sight_line_rule, stretch, unstretch
from mpijeans.quantities.registry import Prediction

OBSERVABLE = 0.8  # Beyond this share of the edge radius there are hardly any stars to measure.
_PANELS = 600
_SIGHT_LINE_NODES = 96
_VELOCITY_NODES = 100
_STAR_SHARES = (0.05, 0.2, 0.5, 0.8, 0.95)


@dataclass(frozen=True)
class System:
    """A tracer in a potential.

    The tracer's density at radius r is `light` times its structure's at r / `rc`. The functions `mass` and `density`
    give the enclosed mass and the density of everything that makes the potential.
    """

    structure: Structure
    rc: float
    light: float
    mass: Profile
    density: Profile

    @property
    def edge(self) -> float:
        return self.rc * self.structure.edge

    @property
    def total_light(self) -> float:
        return self.light * self.rc**3 * float(self.structure.mass(np.array(self.structure.edge)))

    @cached_property
    def half_light_radius(self) -> float:
        """The three-dimensional radius that holds half of the light."""
        return self.rc * self.structure.enclosing_radius(0.5)

    @cached_property
    def projected_half_light_radius(self) -> float:
        radius = np.geomspace(1e-3 * self.half_light_radius, 0.999 * self.edge, 200)
        inside = CubicSpline(np.log(radius), radius**2 * self.surface_density(radius)).antiderivative()
        return float(np.exp(inside.solve(inside(np.log(radius[-1])) / 2, extrapolate=False)[0]))

    def rescaled(self, size: float, mass: float) -> "System":
        """The same system with every radius multiplied by `size`, and every mass by `mass`."""
        return replace(
            self,
            rc=size * self.rc,
            mass=lambda radius: mass * self.mass(radius / size),
            density=lambda radius: mass / size**3 * self.density(radius / size),
        )

    def surface_density(self, projected: np.ndarray) -> np.ndarray:
        """The tracer's surface density at a vector of projected radii. It is zero beyond the edge."""
        return self.light * self.rc * self._sight_lines(projected)[1].sum(axis=1)

    def radial_variance(self, anisotropy: Profile) -> Profile:
        """The radial variance as a function of the radius, from integrating the Jeans equation inwards."""
        structure = self.structure
        nodes = unstretch(np.linspace(0, 1, _PANELS + 1)[1:] * stretch(structure.edge))
        nodes = np.r_[nodes[0] * np.geomspace(1e-3, 0.8, 24), nodes]
        log_factor = CubicSpline(np.log(nodes), 2 * anisotropy(self.rc * nodes)).antiderivative()

        def weighted_density(x: np.ndarray) -> np.ndarray:
            return structure.density(x) * np.exp(log_factor(np.log(x)))

        x, weight = radial_rule(nodes[:-1], nodes[1:], 10)
        panels = np.sum(weight * weighted_density(x) * self._circular_speed2(x) / x, axis=1)
        last = nodes[-1:]
        at_edge = np.zeros(1)
        if not structure.has_edge:
            at_edge = self._circular_speed2(last) / (-structure.log_slope(last) - 2 * anisotropy(self.rc * last))
        pressure = np.cumsum(panels[::-1])[::-1] + at_edge * weighted_density(last)
        curve = CubicSpline(stretch(nodes), np.r_[pressure / weighted_density(nodes[:-1]), at_edge])
        return lambda radius: curve(stretch(radius / self.rc))

    def variances(self, anisotropy: Profile, radius: np.ndarray) -> dict[str, np.ndarray]:
        """Each of VARIANCES at a vector of radii inside the edge. `sigma2_tt` is the sum of two components."""
        radial_variance = self.radial_variance(anisotropy)
        along, weight = self._sight_lines(radius)
        weight = weight * radial_variance(along) / weight.sum(axis=1, keepdims=True)
        beta, sine2 = anisotropy(along), (radius[:, None] / along) ** 2
        factors = (1 - beta * sine2, 1 - beta + beta * sine2, 1 - beta)
        projected = [np.sum(weight * factor, axis=1) for factor in factors]
        radial = radial_variance(radius)
        return dict(zip(VARIANCES, [*projected, radial, 2 * (1 - anisotropy(radius)) * radial], strict=True))

    def mean_variance(self, anisotropy: Profile, radius: np.ndarray) -> float:
        """The mean of the line-of-sight variance at a vector of projected radii."""
        return float(self.variances(anisotropy, np.minimum(radius, OBSERVABLE * self.edge))["sigma2_los"].mean())

    def _circular_speed2(self, x: np.ndarray) -> np.ndarray:
        return GRAVITY * self.mass(self.rc * x) / (self.rc * x)

    def _sight_lines(self, projected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The radii of points along each line of sight, and the tracer's weight at each. Both are (radii, points)."""
        edge = self.structure.edge
        across = np.minimum(projected / self.rc, edge)
        depth, weight = sight_line_rule(across, edge, _SIGHT_LINE_NODES)
        x = np.hypot(across[:, None], depth)
        return self.rc * x, weight * self.structure.density(x)


def judged_radii(system: System) -> np.ndarray:
    """The radii in pc at which a fit is compared with the truth. They hold 5, 20, 50, 80 and 95% of the stars."""
    return system.rc * np.array([system.structure.enclosing_radius(share) for share in _STAR_SHARES])


@dataclass(frozen=True)
class Target:
    """A known system, as the `Subject` that an observation makes a mock of.

    `values` holds the true parameters of the measurement, such as a background. A system with a distribution function
    can `draw_stars`, which gives a velocity at each projected radius. Any other has Gaussian velocities.
    The system is given at its stated distance, and its true one is `distance_ratio` times that.
    The lights of any `populations` are right only in their ratios.
    """

    system: System
    anisotropy: Profile
    values: dict[str, float]
    draw_stars: Callable[[np.ndarray, np.random.Generator], np.ndarray] | None = None
    distance_ratio: float = 1.0
    populations: "tuple[Target, ...]" = ()

    def brightness(self, radius: np.ndarray) -> np.ndarray:
        return self.system.surface_density(radius) + self.values.get("background", 0.0)

    def variances(self, radius: np.ndarray) -> dict[str, np.ndarray]:
        found = self.system.variances(self.anisotropy, radius)
        # Proper motions are turned into km/s at the stated distance.
        return found | {f"sigma2_{name}": found[f"sigma2_{name}"] / self.distance_ratio**2 for name in COMPONENTS[1:]}

    def velocities(self, radius: np.ndarray, random: np.random.Generator) -> np.ndarray:
        if self.draw_stars:
            return self.draw_stars(radius, random) / np.array([[1], [self.distance_ratio], [self.distance_ratio]])
        nodes = np.geomspace(1e-3 * self.system.rc, OBSERVABLE * self.system.edge, _VELOCITY_NODES)
        at_nodes = self.variances(nodes)
        return random.normal(0, np.sqrt([np.interp(radius, nodes, at_nodes[f"sigma2_{name}"]) for name in COMPONENTS]))

    def at_true_distance(self, counted: bool) -> "Target":
        """The system as it really is. The light is a number of stars if it is `counted`, and else a luminosity."""
        ratio = self.distance_ratio
        if ratio == 1:
            return self
        system = replace(self.system.rescaled(ratio, ratio), light=self.system.light / ratio ** (3 if counted else 1))
        populations = tuple(each.at_true_distance(counted) for each in self.populations)
        return Target(system, lambda radius: self.anisotropy(radius / ratio), self.values, populations=populations)


class KnownPrediction(Prediction):
    """A mock's truth, as a Prediction with a single draw, so that its quantities are worked out like a fit's.

    `luminous` is false if the tracer is counted stars. `stellar_mass` is in Msun, and without it all the mass is dark.
    The true distance is `distance_ratio` times the stated one. `populations` are those that are mixed in it.
    """

    populations: "Sequence[KnownPrediction]"

    def __init__(
        self,
        known: System,
        *,
        luminous: bool,
        stellar_mass: float | None,
        distance_ratio: float = 1.0,
        populations: Sequence[System] = (),
    ) -> None:
        self._distance_ratio = distance_ratio
        self.system = "paper"
        self.known = known
        self.values = {}
        self.half_light_radius = np.array([known.half_light_radius])
        self.outermost_radius = np.array([known.edge])
        self.has_edge = known.structure.has_edge
        if stellar_mass is not None:
            self.stellar_mass = np.array([stellar_mass])
        self._total_light = np.array([known.total_light])
        self.luminosity = self._total_light if luminous else None
        self.populations = [KnownPrediction(each, luminous=False, stellar_mass=None) for each in populations]
        for own in self.populations:
            own.share = own._total_light / sum(each.total_light for each in populations)

    @cached_property
    def projected_half_light_radius(self) -> np.ndarray:  # type: ignore[override]
        return np.array([self.known.projected_half_light_radius])

    def mass(self, radius: np.ndarray) -> np.ndarray:
        return self.known.mass(radius)

    def density(self, radius: np.ndarray) -> np.ndarray:
        return self.known.density(radius)

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        stars = 0.0 if self.stellar_mass is None else self.stellar_mass / self._total_light
        return self.known.density(radius) - stars * self.light(radius)

    def like(self, fitted: Prediction) -> "KnownPrediction":
        """The same, set to answer the questions that a fit was asked."""
        truth = copy.copy(self)
        truth.system, truth.mass_at, truth.halo_edge = fitted.system, fitted.mass_at, fitted.halo_edge
        if fitted.stated_distance:
            truth.distance = np.array([self._distance_ratio * fitted.stated_distance])
        truth.populations = [each.like(fitted) for each in self.populations] if fitted.populations else ()
        return truth

    def light(self, radius: np.ndarray) -> np.ndarray:
        known = self.known
        return known.light * known.structure.density(np.minimum(radius, known.edge) / known.rc)


@dataclass(frozen=True)
class MockData:
    """One mock: its data, the system that was observed, and that system's true quantities."""

    observations: Observations
    target: Target
    truth: KnownPrediction
    values: dict[str, float]  # the true parameters, if the mock is one of the closure's own models
    family: tuple[str, str, str] | None = None  # the system, tracer and halo of those parameters


class MockSource(Protocol):
    """Makes as many mocks of one kind as a training or a calibration needs."""

    def observe(self, seed: int, harder: bool = False) -> MockData:
        """One mock. A `harder` one comes from a family that no training sees."""

    def with_random_orbits(self) -> "MockSource":
        """The same source, but with an anisotropy that each mock draws for itself."""

    def description(self) -> dict[str, Any]:
        """The parameters of the mocks, as a training stores them."""


def true_profiles(mock: MockData) -> dict[str, np.ndarray]:
    """The profiles that figures draw as the truth, under the names of `quantities.PROFILES`, with their `radius`."""
    system, beta = mock.target.system, mock.target.anisotropy
    end = min(0.999 * system.edge, 2 * mock.observations.tracer.radius.max())
    radius = np.union1d(np.geomspace(end / 1e3, end, 80), np.linspace(0, end, 80)[1:-1])
    brightness = mock.target.brightness(radius)
    density, light = system.density(radius), mock.truth.light(radius)
    found = {"radius": radius, **system.variances(beta, radius), "brightness": brightness, "beta": beta(radius)}
    found |= {"mass": system.mass(radius), "density": density, "light": light, "local_mass_to_light": density / light}
    if mock.truth.stellar_mass is None:
        found |= {"dark_density": density, "density_slope": np.gradient(np.log(density), np.log(radius))}
    return found
