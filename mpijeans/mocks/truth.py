"""A mock data set, and the truth behind it in the forms that observations and quantities need."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mpijeans.data.profiles import Observations
from mpijeans.dynamics.structure import Profile
from mpijeans.mocks.system import System
from mpijeans.quantities.registry import Prediction


@dataclass(frozen=True)
class Target:
    """A known system, as the `Subject` that an observation makes a mock of.

    `values` holds the true parameters of the measurement, such as a background. Only a system with a distribution
    function can `draw_stars`, which gives a velocity at each projected radius.
    """

    system: System
    anisotropy: Profile
    values: dict[str, float]
    draw_stars: Callable[[np.ndarray, np.random.Generator], np.ndarray] | None = None

    def brightness(self, radius: np.ndarray) -> np.ndarray:
        return self.system.surface_density(radius) + self.values.get("background", 0.0)

    def variances(self, radius: np.ndarray) -> dict[str, np.ndarray]:
        return self.system.variances(self.anisotropy, radius)

    def velocities(self, radius: np.ndarray, random: np.random.Generator) -> np.ndarray:
        assert self.draw_stars
        return self.draw_stars(radius, random)


class KnownPrediction(Prediction):
    """A mock's truth, as a Prediction with a single draw, so that its quantities are worked out like a fit's.

    `luminous` is false if the tracer is counted stars. `stellar_mass` is in Msun, and without it all the mass is dark.
    """

    def __init__(self, known: System, *, luminous: bool, stellar_mass: float | None) -> None:
        self.system = "paper"
        self.known = known
        self.values = {}
        self.half_light_radius = np.array([known.half_light_radius])
        self.outermost_radius = np.array([known.edge])
        self.has_edge = known.structure.has_edge
        if stellar_mass is not None:
            self.stellar_mass = np.array([stellar_mass])
        self._total_light = known.light * known.rc**3 * known.structure.mass(np.array([known.structure.edge]))
        self.luminosity = self._total_light if luminous else None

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
        truth.distance = None if fitted.stated_distance is None else np.array([fitted.stated_distance])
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
