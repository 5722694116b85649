"""What every kind of data provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from mpijeans.components.component import DATA, Component, Frame
from mpijeans.data.profiles import COMPONENTS, Observations
from mpijeans.observations.velocity_density import draw_velocities

Curves = dict[str, np.ndarray]
"""Profiles or parameters by name, with a row for each draw."""


class Subject(Protocol):
    """Something to be observed. Its profiles are as an observer would find them, at projected radii in pc."""

    @property
    def values(self) -> dict[str, float]:
        """Of the observations' own parameters, such as a factor on the errors."""

    def brightness(self, radius: np.ndarray) -> np.ndarray: ...

    def variances(self, radius: np.ndarray) -> dict[str, np.ndarray]: ...

    def velocities(self, radius: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Shape (3, stars): a member's velocity at each radius."""


def noise_scale(subject: Subject, error_scale: str = "") -> float:
    """By how much the noise exceeds the stated errors: a fitted factor, times any that a test adds on purpose."""
    return subject.values.get(error_scale, 1.0) * subject.values.get("noise_factor", 1.0)


@dataclass(frozen=True)
class ModelSubject:
    """One draw of a fitted model as a Subject. `profiles` gives its projected profiles, each with one row."""

    profiles: Callable[[np.ndarray], Curves]
    values: dict[str, float]

    def brightness(self, radius: np.ndarray) -> np.ndarray:
        return self.profiles(radius)["brightness"][0]

    def variances(self, radius: np.ndarray) -> dict[str, np.ndarray]:
        return {name: curves[0] for name, curves in self.profiles(radius).items()}

    def velocities(self, radius: np.ndarray, random: np.random.Generator) -> np.ndarray:
        radius = np.maximum(radius, 1e-6 * radius.max())
        nodes = np.geomspace(radius.min(), radius.max(), 100)
        at_nodes = self.variances(nodes)
        variance, kurtosis = (
            np.array([np.interp(np.log(radius), np.log(nodes), at_nodes[f"{kind}_{name}"]) for name in COMPONENTS])
            for kind in ("sigma2", "kurtosis")
        )
        return draw_velocities(variance, kurtosis - 3, random)


@dataclass(frozen=True)
class Observation(Component):
    """Its steps return the log likelihood. Its parameters, such as a background, belong to the measurement."""

    stage: ClassVar[int] = DATA
    part: ClassVar[str] = "kinematics"  # or "tracer": the test of the fit that its residuals enter
    order: ClassVar[int] = 2  # of the velocity moments that it needs

    @property
    def radius(self) -> np.ndarray:
        """The projected radius of each measurement, in pc."""
        raise NotImplementedError

    def as_seen(self, profiles: Curves, radius: np.ndarray, values: Curves, frame: Frame) -> Curves:
        """Those of the model's projected profiles that this kind of measurement adds something to."""
        return {}

    def compare(self, predict: Callable[[np.ndarray], Curves], values: Curves) -> dict[str, Any] | None:
        """The points to draw, or None if there are none.

        `radius`, `observed`, `error` and `component` have one entry for each point. `model` and `residuals`, in
        standard deviations, also have a row for each draw.
        """
        return None

    def with_data(self, observations: Observations) -> "Observation":
        """The same kind of observation, holding its part of `observations`."""
        raise NotImplementedError

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        """`template`, with this table replaced by a new measurement of `target`."""
        raise NotImplementedError
