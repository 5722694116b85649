"""An uncertain distance.

Tables are converted to pc and km/s once, at the distance that the user states, and every model is solved there.
If the true distance is k times that, the same sky shows a system whose radii and masses are k times as large, and
whose velocities on the sky are k times as fast. So only the likelihood of proper motions needs k during a fit, and
each parameter is scaled by its own power of k when it is reported.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mpijeans.compiling.steps import Step, step_kernel
from mpijeans.components.component import GEOMETRY, Component, Frame
from mpijeans.components.parameters import LogUniform, Normal, Parameter
from mpijeans.dynamics import grid as row


@dataclass(frozen=True)
class Distance(Component):
    """Makes the true distance a parameter. A `Model` adds one by itself if its data have a `distance_error`.

    Parameters
    ----------
    stated
        The distance at which the data were converted to pc and km/s, in pc.
    error
        The standard deviation of a Gaussian prior, in pc. With None, the data alone set the distance, within a
        factor of three. That takes both line-of-sight velocities and proper motions.
    optional
        Whether the caller of a `Model` may leave the distance out, which holds it at the stated one.
    """

    stated: float
    error: float | None = None
    optional: bool = False
    stage: ClassVar[int] = GEOMETRY

    def parameters(self, frame: Frame) -> list[Parameter]:
        prior = Normal(self.stated, self.error) if self.error else LogUniform(self.stated / 3, 3 * self.stated)
        meaning = "Its error is carried into every mass and radius."
        default = self.stated if self.optional else None
        return [Parameter("distance", "d", "pc", "Distance", meaning, "headline", prior=prior, default=default)]

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_set_distance, _Settings(stated_distance=self.stated))]


class _Settings(NamedTuple):
    stated_distance: float


@step_kernel
def _set_distance(distance: float, settings: _Settings, grids: np.ndarray) -> float:
    for population in range(len(grids)):
        grids[population, row.SCALARS, row.DISTANCE_RATIO] = distance / settings.stated_distance
    return 0.0 if distance > 0 else -math.inf
