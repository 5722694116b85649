"""The Jeans equations of second and fourth order on the radial grid, for a given anisotropy.

Both have the form dP/dln r + 2 beta P = -source, so one routine integrates them inwards. Every solution is
positive. docs/flexible.md gives the equations.
"""

import math

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.vector_math import vector_exp, vector_log
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.constants import GRAVITY
from mpijeans.dynamics.grid import LOG_STEP

_MOST_TANGENTIAL = -3.0  # beta = -19; beyond it the integrating factor would overflow
_LOG_GRAVITY = math.log(GRAVITY)


@kernel
def fill_exp(logs: np.ndarray, out: np.ndarray) -> None:
    for i in range(logs.size):
        out[i] = vector_exp(logs[i])


@kernel
def _fill_cells(logs: np.ndarray, heights: np.ndarray, cells: np.ndarray) -> None:
    """The integral of exp(logs) over ln r from each node to the next: a power law, corrected for its bend."""
    fill_exp(logs, heights)
    count, next_logs, next_heights = logs.size - 1, logs[1:], heights[1:]
    for i in range(count):
        rise, mean = next_logs[i] - logs[i], (next_heights[i] + heights[i]) / 2
        cells[i] = LOG_STEP * ((next_heights[i] - heights[i]) / rise if abs(rise) > 1e-4 else mean)
    second, third, inner_cells = logs[2:], logs[3:], cells[1:]
    for i in range(count - 2):
        bend = (third[i] - second[i] - next_logs[i] + logs[i]) / 2
        inner_cells[i] *= min(max(1 - bend / 12, 0.8), 1.2)


@kernel
def fill_enclosed(log_density: np.ndarray, grid: np.ndarray, enclosed: np.ndarray) -> None:
    """The integral of a density over the volume inside each node. It uses the first three scratch rows."""
    logs, heights, cells = grid[row.SCRATCH], grid[row.SCRATCH + 1], grid[row.SCRATCH + 2]
    for i in range(logs.size):
        logs[i] = log_density[i] + 3 * grid[row.LOG_RADIUS, i] + math.log(4 * math.pi)
    _fill_cells(logs, heights, cells)
    total = heights[0] / max((logs[1] - logs[0]) / LOG_STEP, 0.3)
    for i in range(logs.size):
        enclosed[i] = total
        total += cells[i]


@kernel
def finish_light(grid: np.ndarray) -> float:
    """What every model of the light does once it has filled LOG_LIGHT."""
    fill_exp(grid[row.LOG_LIGHT], grid[row.LIGHT])
    fill_enclosed(grid[row.LOG_LIGHT], grid, grid[row.ENCLOSED_LIGHT])
    return 0.0


@kernel
def _integrate_inwards(orbits: np.ndarray, grid: np.ndarray, solution: np.ndarray, ratio: np.ndarray) -> None:
    """The first scratch row holds the log of the source. Also fills `ratio` with 1 - beta."""
    logs, heights, cells = grid[row.SCRATCH], grid[row.SCRATCH + 1], grid[row.SCRATCH + 2]
    log_factor, last = grid[row.SCRATCH + 3], logs.size - 1
    for i in range(logs.size):
        ratio[i] = vector_exp(-max(orbits[i], _MOST_TANGENTIAL))
    total = log_factor[0] = 0.0
    for i in range(last):
        total += LOG_STEP * (2 - ratio[i] - ratio[i + 1])
        log_factor[i + 1] = total
    for i in range(logs.size):
        logs[i] += log_factor[i]
    _fill_cells(logs, heights, cells)
    total = solution[last] = heights[last] / max((logs[last - 1] - logs[last]) / LOG_STEP, 1.0)
    for i in range(last - 1, -1, -1):
        total += cells[i]
        solution[i] = total
    for i in range(logs.size):
        solution[i] *= vector_exp(-log_factor[i])


@kernel
def solve_second_order(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    """A step: the pressures, from the light, the mass and the orbits."""
    source, radial, tangential = grid[row.SCRATCH], grid[row.RADIAL_PRESSURE], grid[row.TANGENTIAL_PRESSURE]
    for i in range(source.size):
        source[i] = grid[row.LOG_LIGHT, i] + _LOG_GRAVITY + vector_log(grid[row.MASS, i]) - grid[row.LOG_RADIUS, i]
    _integrate_inwards(grid[row.ORBITS], grid, radial, tangential)
    for i in range(source.size):
        tangential[i] *= radial[i]
    return 0.0


@kernel
def solve_fourth_order(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    """A step: the fourth moments, from the pressures."""
    source, work, ratio = grid[row.SCRATCH], grid[row.SCRATCH + 4], grid[row.SCRATCH + 5]
    radial, mixed, tangential = grid[row.RADIAL_FOURTH], grid[row.MIXED_FOURTH], grid[row.TANGENTIAL_FOURTH]
    pressure, last = grid[row.RADIAL_PRESSURE], source.size - 1
    for i in range(source.size):
        work[i] = GRAVITY * grid[row.MASS, i] / grid[row.RADIUS, i]
        source[i] = vector_log(3 * pressure[i] * work[i])
        mixed[i] = grid[row.ORBITS, i] + grid[row.FOURTH_ORDER_OFFSET, i]
    _integrate_inwards(mixed, grid, radial, ratio)
    for i in range(source.size):
        change = (ratio[min(i + 1, last)] - ratio[max(i - 1, 0)]) / (2 * LOG_STEP)
        mixed[i] = ratio[i] * radial[i]
        offset = grid[row.TANGENTIAL_PRESSURE, i] - ratio[i] * pressure[i]
        tangential[i] = (ratio[i] * (1 + ratio[i]) + change / 2) * radial[i] / 2 + 0.75 * offset * work[i]
    return 0.0
