"""What every kind of data provides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from mpijeans.components.component import DATA, Component, Frame
from mpijeans.data.profiles import COMPONENTS, Observations
from mpijeans.observations.velocity_density import draw_velocities

Curves = dict[str, np.ndarray]
"""Profiles or parameters by name, with a row for each draw."""


class Subject(Protocol):
    """A system of which mock data are made. Its profiles are as an observer would find them.

    Each `radius` is a vector of projected radii in pc.
    """

    @property
    def values(self) -> dict[str, float]:
        """The true values of the observations' own parameters, such as a factor on the errors."""

    @property
    def populations(self) -> "Sequence[Subject]":
        """The populations that are mixed in it, from the metal-rich one. There are none if it is all one.

        The `values` of each hold its mean `metallicity` and its `metallicity_spread`.
        """

    def brightness(self, radius: np.ndarray) -> np.ndarray:
        """The surface brightness with any background, in Lsun or stars per pc^2."""

    def variances(self, radius: np.ndarray) -> dict[str, np.ndarray]:
        """The velocity variances in (km/s)^2, by names such as "sigma2_los"."""

    def velocities(self, radius: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The velocity in km/s of one member at each radius, with shape (3, stars)."""


def noise_scale(subject: Subject, error_scale: str = "") -> float:
    """The factor by which a mock's noise exceeds the stated errors.

    It is the value of the parameter named `error_scale`, times any factor that a calibration adds on purpose.
    """
    return subject.values.get(error_scale, 1.0) * subject.values.get("noise_factor", 1.0)


@dataclass(frozen=True)
class ModelSubject:
    """One draw of a fitted model, as a Subject. `profiles` gives its projected profiles, each of shape (1, radii)."""

    profiles: Callable[[np.ndarray], Curves]
    values: dict[str, float]
    populations: "tuple[ModelSubject, ...]" = ()

    def brightness(self, radius: np.ndarray) -> np.ndarray:
        return self.profiles(radius)["brightness"][0]

    def variances(self, radius: np.ndarray) -> dict[str, np.ndarray]:
        return {name: curves[0] for name, curves in self.profiles(radius).items()}

    def velocities(self, radius: np.ndarray, random: np.random.Generator) -> np.ndarray:
        radius = np.maximum(radius, 1e-6 * radius.max())
        nodes = np.geomspace(radius.min(), radius.max(), 100)
        at_nodes = {f"kurtosis_{name}": np.full(len(nodes), 3.0) for name in COMPONENTS} | self.variances(nodes)
        variance, kurtosis = (
            np.array([np.interp(np.log(radius), np.log(nodes), at_nodes[f"{kind}_{name}"]) for name in COMPONENTS])
            for kind in ("sigma2", "kurtosis")
        )
        return draw_velocities(variance, kurtosis - 3, random)


@dataclass(frozen=True)
class Observation(Component):
    """One table of data, as a component whose steps return the log likelihood.

    Its parameters, such as a background, describe the measurement and not the system.
    """

    stage: ClassVar[int] = DATA
    part: ClassVar[str] = "kinematics"  # The residuals enter this test of the fit. The other is "tracer".
    microseconds_per_point: ClassVar[float] = 0.04  # This rough cost of the likelihood helps to plan a run.

    @property
    def order(self) -> int:
        """The highest velocity moment that the likelihood needs."""
        return 2

    @property
    def radius(self) -> np.ndarray:
        """The projected radius of each measurement, in pc."""
        raise NotImplementedError

    @property
    def reach(self) -> float:
        """The greatest projected radius at which the system itself is measured, in pc."""
        return float(self.radius.max(initial=0))

    def as_seen(self, profiles: Curves, radius: np.ndarray, values: Curves, frame: Frame) -> Curves:
        """The projected profiles to which this kind of measurement adds something, such as a background.

        `profiles` has the shape (draws, radii), at each `radius` in pc. `values` holds each parameter's draws at
        the stated distance, and `distance_ratio`, which is the true distance over the stated one.
        """
        return {}

    def compare(self, predict: Callable[[np.ndarray], Curves], values: Curves) -> dict[str, Any] | None:
        """The data beside the model, for figures and for tests of the fit. It is None if there are no points.

        `predict` gives the model's projected profiles at radii in pc, and `values` holds each parameter's draws. In
        the result, `radius`, `observed`, `error` and `component` have one entry for each point. `model` and
        `residuals` have the shape (draws, points), and the residuals are in standard deviations.
        """
        return None

    def with_data(self, observations: Observations) -> "Observation":
        """The same kind of observation, holding its part of `observations`."""
        raise NotImplementedError

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        """`template`, with this table replaced by a new measurement of `target`."""
        raise NotImplementedError
