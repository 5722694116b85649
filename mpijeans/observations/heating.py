"""The heating of a cluster's outskirts by stars that are escaping. Bins and single stars both see it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpijeans.compiling.steps import Step, step_kernel
from mpijeans.components.component import Frame
from mpijeans.components.parameters import LogUniform, Parameter
from mpijeans.data.profiles import COMPONENTS, Observations
from mpijeans.dynamics import VARIANCES
from mpijeans.dynamics import grid as row
from mpijeans.observations.observation import Curves, Observation, Subject

PROJECTED_VARIANCES = VARIANCES[: len(COMPONENTS)]
_HEATED_RADIUS = 4.0  # in half-light radii

HEATING = Parameter(
    "outer_heating",
    r"\sigma_\mathrm{esc}",
    "km/s",
    "Dispersion of escaping stars",
    "It adds in quadrature beyond four half-light radii, where tides heat a cluster, and needs no mass to hold it.",
    "nuisance",
    prior=LogUniform(0.02, 0.6, "dispersion"),
    limits=(0, 1e20),
    harmless_ends=("low",),
)


@dataclass(frozen=True)
class OuterHeating(Observation):
    """A variance that is added to every velocity in the outskirts. It is zero unless it is `fitted`.

    It holds no data, and must come before the tables that read it.
    """

    fitted: bool = True
    declared: ClassVar[tuple[Parameter, ...]] = (HEATING,)

    @property
    def radius(self) -> np.ndarray:
        return np.empty(0)

    def parameters(self, frame: Frame) -> list[Parameter]:
        return [HEATING if self.fitted else HEATING.with_prior(0.0)]

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_set_heating)]

    def as_seen(self, profiles: Curves, radius: np.ndarray, values: Curves, frame: Frame) -> Curves:
        heating = values["outer_heating"][:, None] ** 2 * heated_share(radius, frame)
        on_the_sky = heating / values["distance_ratio"][:, None] ** 2
        added = zip(PROJECTED_VARIANCES, (heating, on_the_sky, on_the_sky), strict=True)
        return {name: profiles[name] + variance for name, variance in added}

    def with_data(self, observations: Observations) -> "OuterHeating":
        return self

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        return template


def heated_share(radius: np.ndarray, frame: Frame) -> np.ndarray:
    """The share of the heating that is felt at each radius in pc. It rises from 0 inside to 1 in the outskirts."""
    power = (radius / (_HEATED_RADIUS * frame.scales.radius)) ** 4
    return power / (1 + power)


@step_kernel
def _set_heating(outer_heating: float, grid: np.ndarray) -> float:
    grid[row.SCALARS, row.HEATING] = outer_heating**2
    return 0.0
