"""The mass of a halo with too many parameters to tabulate. Its density is integrated on the grid at every step."""

import collections
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Indices, StepKernel, Vector, step_kernel
from mpijeans.compiling.vector_math import inlined, vector_exp, vector_log
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP
from mpijeans.dynamics.jeans import SPARE_ROW, fill_enclosed
from mpijeans.dynamics.numerics import gauss_legendre, stencil

# These panels in ln r reach so far in that even a slope of 2 leaves no mass inside them.
_LOG_SHARES, _WEIGHTS = (each.ravel() for each in gauss_legendre(np.arange(-24, 0), np.arange(-23, 1), 8))


def exp(x: Any) -> Any:
    """This is `np.exp`, but several times faster when a density is compiled."""
    return np.exp(x)


def log(x: Any) -> Any:
    """This is `np.log`, but several times faster when a density is compiled. `x` must be positive."""
    return np.log(x)


@overload(exp, inline="always")
def _compiled_exp(x: Any) -> Any:
    def compiled(x: Any) -> Any:
        return vector_exp(x)

    return compiled


@overload(log, inline="always")
def _compiled_log(x: Any) -> Any:
    def compiled(x: Any) -> Any:
        return vector_log(x)

    return compiled


def mass_inside(radius: np.ndarray, density: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The mass inside each radius. `density` is given radii with one more axis, which comes last."""
    inside = np.asarray(radius)[..., None] * np.exp(_LOG_SHARES)
    return 4 * np.pi * (inside**3 * density(inside)) @ _WEIGHTS


@kernel
def _log_mass_at(log_radius: float, enclosed: np.ndarray, grid: np.ndarray) -> float:
    """The log of a mass between the nodes. Beyond them it is that at the nearest."""
    place = min(max((log_radius - grid[row.LOG_RADIUS, 0]) / LOG_STEP, 0.0), enclosed.size - 1.0)
    first, _, a, b, c, d = stencil(place, enclosed.size)
    total = 0.0
    for tap, weight in enumerate((a, b, c, d)):
        total += weight * math.log(enclosed[first + tap])
    return total


@kernel
def add_halo_mass(halo_mass: float, log_pivot: float, log_edge: float, grid: np.ndarray) -> None:
    """Add a halo that has `halo_mass` inside the pivot. SPARE_ROW holds the log of its density, plus any constant."""
    enclosed, mass = grid[SPARE_ROW], grid[row.MASS]
    fill_enclosed(enclosed, grid, enclosed)
    factor = halo_mass * math.exp(-_log_mass_at(log_pivot, enclosed, grid))
    # The edge is a true radius, while the grid is at the stated distance.
    ceiling = math.exp(_log_mass_at(log_edge - math.log(grid[row.SCALARS, row.DISTANCE_RATIO]), enclosed, grid))
    for i in range(mass.size):
        mass[i] += factor * min(enclosed[i], ceiling)


class ShapeSettings(NamedTuple):
    """What the kernel of `compiled_density` is given. Each vector has an entry for each shape parameter."""

    log_pivot: float
    log_edge: float
    lowest: Vector
    highest: Vector
    is_radius: Indices
    shape: Vector  # This is scratch space.


@functools.lru_cache(32)
def compiled_density(halo: Any) -> StepKernel:
    """The kernel of a `Halo` that has `shapes`, made from its own `density`."""
    function = type(halo).density
    # Numba cannot take the halo as `self`, so a tuple of the numbers that the density reads stands in for it.
    found = {name: getattr(halo, name, None) for name in function.__code__.co_names if not name.startswith("_")}
    numbers = {name: value for name, value in found.items() if isinstance(value, float | int)}
    stand_in = collections.namedtuple("Numbers", list(numbers))(**numbers) if numbers else None
    density = inlined(function)

    def add_shaped_halo(
        halo_mass: float, rs: float, shapes: Vector, settings: ShapeSettings, grid: np.ndarray
    ) -> float:
        shape, radius, logs = settings.shape, grid[row.RADIUS], grid[SPARE_ROW]
        for k in range(shape.size):
            if not settings.lowest[k] <= shapes[k] <= settings.highest[k]:
                return -math.inf
            shape[k] = shapes[k] / rs if settings.is_radius[k] else shapes[k]
        for i in range(logs.size):
            logs[i] = density(stand_in, radius[i] / rs, shape)
        faults = 0
        for i in range(logs.size):
            faults += not 0 <= logs[i] < math.inf
            logs[i] = vector_log(max(logs[i], 1e-280))
        if faults:
            return -math.inf
        add_halo_mass(halo_mass, settings.log_pivot, settings.log_edge, grid)
        return 0.0

    return step_kernel(add_shaped_halo)
