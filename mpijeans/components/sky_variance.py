"""The freedom that a galaxy which is not round has, to move faster or slower on the sky than along the line of sight.

Without it, a fit would put that difference down to the errors of the velocities, or to the distance.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpijeans.compiling.steps import Step, step_kernel
from mpijeans.components.component import GEOMETRY, Component, Frame
from mpijeans.components.parameters import LogNormal, Parameter
from mpijeans.dynamics import grid as row

SKY_FACTOR = Parameter(
    "sky_variance_factor",
    r"f_\mathrm{sky}",
    "",
    "Variance on the sky over a sphere's",
    "It measures the shape, in a dwarf that has both kinds of velocity. With `spherical` it is left out.",
    "nuisance",
    prior=LogNormal(1, 0.5),
    default=1.0,
)


@dataclass(frozen=True)
class SkyVariance(Component):
    """Multiplies the variance of all proper motions by one factor. The sphere is then that of the line of sight."""

    stage: ClassVar[int] = GEOMETRY
    declared: ClassVar[tuple[Parameter, ...]] = (SKY_FACTOR,)

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_set_sky_factor)]


@step_kernel
def _set_sky_factor(sky_variance_factor: float, grid: np.ndarray) -> float:
    grid[row.SCALARS, row.SKY_FACTOR] = sky_variance_factor
    return 0.0
