"""The mass of the stars and their remnants, and a central point mass."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Step
from mpijeans.compiling.vector_math import vector_exp
from mpijeans.components.component import Component, Frame
from mpijeans.components.declarations import Parameter
from mpijeans.components.priors import Hyperprior, LogUniform, Uniform
from mpijeans.components.splines import add_modes, mode_amplitudes, random_walk_modes, smoothing_strength
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.jeans import fill_enclosed


@dataclass(frozen=True)
class SplineMassToLight(Component):
    """ln(M/L) is a smooth random walk in ln r, about the trend that mass segregation gives."""

    hyperprior: Hyperprior
    span: ClassVar[tuple[float, float]] = (-3.0, 1.8)  # in ln(r / R_h). Outside, M/L is level
    count: ClassVar[int] = 6
    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter(
            "pivot_mass",
            r"M_\mathrm{pivot}",
            "Msun",
            "Stellar mass near the half-light radius",
            "The mass of stars and remnants inside 1.5 times the rough half-light radius.",
            "nuisance",
            prior=LogUniform(0.01, 300, "mass"),
            distance_power=1,
        ),
    )

    def parameters(self, frame: Frame) -> list[Parameter]:
        strength = smoothing_strength("mass_to_light", r"\Upsilon", "the mass-to-light ratio", self.hyperprior)
        return [*self.declared, *mode_amplitudes("mass_to_light", "m", self.count, strength), strength]

    def modes(self, radius: np.ndarray, half_light_radius: float) -> np.ndarray:
        return random_walk_modes(np.log(radius / half_light_radius), *self.span, self.count)

    def steps(self, frame: Frame) -> list[Step]:
        modes = self.modes(frame.grid.radius, frame.scales.radius)
        return [Step(_add_spline_mass, [float(frame.grid.place(frame.pivot))], modes)]


@kernel
def _add_spline_mass(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    density, enclosed = grid[row.SCRATCH + 3], grid[row.STELLAR_MASS]
    for i in range(density.size):
        density[i] = grid[row.LOG_LIGHT, i]
    add_modes(values[1:], table, density)
    fill_enclosed(density, grid, enclosed)
    node = int(settings[0])
    factor = values[0] / (enclosed[node] * (enclosed[node + 1] / enclosed[node]) ** (settings[0] - node))
    for i in range(density.size):
        grid[row.DENSITY, i] += factor * vector_exp(density[i])
        enclosed[i] *= factor
        grid[row.MASS, i] += enclosed[i]
    return 0.0


@dataclass(frozen=True)
class ConstantMassToLight(Component):
    """Mass that follows the light. `luminosity`, in Lsun, is the whole system's; None takes it from the light."""

    luminosity: float | None = None
    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter(
            "stellar_mass_to_light",
            r"\Upsilon_\star",
            "Msun/Lsun",
            "Mass-to-light ratio of the stars",
            "Of the stars alone. The prior spans old populations in the V band.",
            "nuisance",
            prior=LogUniform(1.0, 3.0),
        ),
    )

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_add_following_mass, [self.luminosity or math.nan])]


@kernel
def _add_following_mass(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    light = grid[row.ENCLOSED_LIGHT]
    # The luminosity grows as the square of the distance, and all masses are later scaled by one power of it.
    factor = values[0] * grid[row.SCALARS, row.DISTANCE_RATIO]
    if not math.isnan(settings[0]):
        factor *= settings[0] / light[light.size - 1]
    for i in range(light.size):
        grid[row.DENSITY, i] += factor * grid[row.LIGHT, i]
        grid[row.STELLAR_MASS, i] = factor * light[i]
        grid[row.MASS, i] += factor * light[i]
    return 0.0


@dataclass(frozen=True)
class PointMass(Component):
    """A central black hole, or any cluster of remnants too small to be resolved."""

    declared: ClassVar[tuple[Parameter, ...]] = (
        Parameter(
            "point_mass",
            r"M_\bullet",
            "Msun",
            "Central point mass",
            "Its prior is uniform from zero, so that an upper limit does not depend on a lowest value.",
            "headline",
            prior=Uniform(0, 2, "mass"),
            limits=(0, 1e20),
            distance_power=1,
        ),
    )

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_add_point_mass)]


@kernel
def _add_point_mass(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    for i in range(grid.shape[1]):
        grid[row.MASS, i] += values[0]
    return 0.0
