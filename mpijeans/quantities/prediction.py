"""What a quantity may ask of a model."""

import copy
from functools import cached_property

import numpy as np

from ..dynamics.system import System
from ..observations.observation import Curves


class Prediction:
    """Several draws of a model, at their true distances. Lengths are in pc and masses in Msun.

    Every array has a row for each draw, and arguments that are radii have the shape (draws, radii). An attribute
    is None if the model has no such thing.
    """

    system: str  # "paper", "cluster" or "dwarf"
    values: Curves  # every parameter, free or fixed
    half_light_radius: np.ndarray  # in three dimensions
    projected_half_light_radius: np.ndarray
    outermost_radius: np.ndarray  # beyond which there is no light
    has_edge: bool = False  # whether the light falls to zero there, as against being cut off
    stellar_mass: np.ndarray | None = None
    luminosity: np.ndarray | None = None
    distance: np.ndarray | None = None
    stated_distance: float | None = None
    halo_edge: float | None = None
    mass_at: float | None = None  # the radius that the user asked about
    outermost_kinematics: np.ndarray | None = None

    def mass(self, radius: np.ndarray) -> np.ndarray:
        """All that lies inside each radius."""
        raise NotImplementedError

    def density(self, radius: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def light(self, radius: np.ndarray) -> np.ndarray:
        """The tracer's density."""
        raise NotImplementedError

    def at(self, radius: np.ndarray | float) -> np.ndarray:
        """One radius, or one for each draw, in the shape that the methods take."""
        return np.broadcast_to(radius, self.half_light_radius.shape)[:, None]


class KnownPrediction(Prediction):
    """A mock's truth, as a single draw. Without a `stellar_mass`, all of its mass is dark."""

    def __init__(self, known: System, *, luminous: bool, stellar_mass: float | None) -> None:
        self.system, self.known, self.values = "paper", known, {}
        self.half_light_radius, self.outermost_radius = np.array([known.half_light_radius]), np.array([known.edge])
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
