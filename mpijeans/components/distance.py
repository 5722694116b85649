"""An uncertain distance."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Step
from mpijeans.components.component import GEOMETRY, Component, Frame
from mpijeans.components.declarations import Parameter
from mpijeans.components.priors import LogUniform, Normal
from mpijeans.dynamics import grid as row


@dataclass(frozen=True)
class Distance(Component):
    """The tables were converted to pc and km/s at the `stated` distance. With no `error` the data alone set it."""

    stated: float
    error: float | None
    stage: ClassVar[int] = GEOMETRY

    def parameters(self, frame: Frame) -> list[Parameter]:
        prior = Normal(self.stated, self.error) if self.error else LogUniform(self.stated / 3, 3 * self.stated)
        meaning = "Its error is carried into every mass and radius."
        return [Parameter("distance", "d", "pc", "Distance", meaning, "headline", prior=prior)]

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_set_distance, [self.stated])]


@kernel
def _set_distance(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    grid[row.SCALARS, row.DISTANCE_RATIO] = values[0] / settings[0]
    return 0.0 if values[0] > 0 else -math.inf
