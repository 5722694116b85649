"""The Jeans equations of second and fourth order on the radial grid, for a given anisotropy.

Both have the form dP/dln r + 2 beta P = -source, so one routine integrates them inwards. Every solution is
positive. docs/flexible.md gives the equations. Each `grid` is one population's, and has the shape (rows, nodes).
"""

import math

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import step_kernel
from mpijeans.compiling.vector_math import vector_exp, vector_log
from mpijeans.dynamics import GRAVITY
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import LOG_STEP

_MOST_TANGENTIAL = -3.0  # This is beta = -19. Beyond it the integrating factor would overflow.
_LOG_GRAVITY = math.log(GRAVITY)
# These are the scratch rows that the integrals use. A caller's own scratch rows start at SPARE_ROW.
_LOG_INTEGRAND, _INTEGRAND, _CELLS, _LOG_FACTOR, _SPEED2, _RATIO, SPARE_ROW = range(row.SCRATCH, row.ROWS)


@kernel
def _fill_exp(logs: np.ndarray, out: np.ndarray) -> None:
    for i in range(logs.size):
        out[i] = vector_exp(logs[i])


@kernel
def _fill_cells(logs: np.ndarray, heights: np.ndarray, cells: np.ndarray) -> None:
    """Fill `heights` with exp(logs), and `cells` with its integral over ln r from each node to the next.

    Each cell is taken as a power law, and is then corrected for the bend that its neighbours show.
    """
    _fill_exp(logs, heights)
    count = logs.size - 1
    next_logs, next_heights = logs[1:], heights[1:]
    for i in range(count):
        rise, mean = next_logs[i] - logs[i], (next_heights[i] + heights[i]) / 2
        cells[i] = LOG_STEP * ((next_heights[i] - heights[i]) / rise if abs(rise) > 1e-4 else mean)
    second, third, inner_cells = logs[2:], logs[3:], cells[1:]
    for i in range(count - 2):
        bend = (third[i] - second[i] - next_logs[i] + logs[i]) / 2
        inner_cells[i] *= min(max(1 - bend / 12, 0.8), 1.2)


@kernel
def fill_enclosed(log_density: np.ndarray, grid: np.ndarray, enclosed: np.ndarray) -> None:
    """Fill `enclosed` with the volume integral of a density inside each node, given its log at the nodes."""
    logs, heights, cells = grid[_LOG_INTEGRAND], grid[_INTEGRAND], grid[_CELLS]
    for i in range(logs.size):
        logs[i] = log_density[i] + 3 * grid[row.LOG_RADIUS, i] + math.log(4 * math.pi)
    _fill_cells(logs, heights, cells)
    # Inside the first node the density goes on as a power law.
    total = heights[0] / max((logs[1] - logs[0]) / LOG_STEP, 0.3)
    for i in range(logs.size):
        enclosed[i] = total
        total += cells[i]


@kernel
def finish_light(grid: np.ndarray) -> float:
    """Fill LIGHT and ENCLOSED_LIGHT from LOG_LIGHT. Every model of the light ends by returning this, which is 0."""
    _fill_exp(grid[row.LOG_LIGHT], grid[row.LIGHT])
    fill_enclosed(grid[row.LOG_LIGHT], grid, grid[row.ENCLOSED_LIGHT])
    return 0.0


@kernel
def _integrate_inwards(orbits: np.ndarray, grid: np.ndarray, solution: np.ndarray, ratio: np.ndarray) -> None:
    """Fill `solution` with P and `ratio` with 1 - beta, where `orbits` holds -ln(1 - beta).

    The caller has put the log of the source in the row _LOG_INTEGRAND.
    """
    logs, heights, cells = grid[_LOG_INTEGRAND], grid[_INTEGRAND], grid[_CELLS]
    log_factor = grid[_LOG_FACTOR]
    last = logs.size - 1
    for i in range(logs.size):
        ratio[i] = vector_exp(-max(orbits[i], _MOST_TANGENTIAL))
    # The integrating factor is the exponential of the integral of 2 beta over ln r.
    total = log_factor[0] = 0.0
    for i in range(last):
        total += LOG_STEP * (2 - ratio[i] - ratio[i + 1])
        log_factor[i + 1] = total
    for i in range(logs.size):
        logs[i] += log_factor[i]
    _fill_cells(logs, heights, cells)
    # Beyond the last node the integrand goes on as a power law.
    total = solution[last] = heights[last] / max((logs[last - 1] - logs[last]) / LOG_STEP, 1.0)
    for i in range(last - 1, -1, -1):
        total += cells[i]
        solution[i] = total
    for i in range(logs.size):
        solution[i] *= vector_exp(-log_factor[i])


@step_kernel
def share_potential(grids: np.ndarray) -> float:
    """Add up the masses that the populations hold, and give the total to each. `grids` has one for each."""
    for kind in (row.MASS, row.DENSITY):
        for i in range(grids.shape[-1]):
            total = 0.0
            for population in range(len(grids)):
                total += grids[population, kind, i]
            for population in range(len(grids)):
                grids[population, kind, i] = total
    return 0.0


@step_kernel
def sum_moments(grids: np.ndarray) -> float:
    """Give the first grid the moments of all the others together. Each is weighted by its light, so they just add."""
    for kind in range(row.RADIAL_PRESSURE, row.TANGENTIAL_FOURTH + 1):
        total = grids[0, kind]
        for i in range(total.size):
            total[i] = 0.0
        for population in range(1, len(grids)):
            own = grids[population, kind]
            for i in range(total.size):
                total[i] += own[i]
    return 0.0


@step_kernel
def solve_second_order(grid: np.ndarray) -> float:
    """Fill the two pressures, from the light, the mass and the orbits."""
    source, radial, tangential = grid[_LOG_INTEGRAND], grid[row.RADIAL_PRESSURE], grid[row.TANGENTIAL_PRESSURE]
    for i in range(source.size):
        source[i] = grid[row.LOG_LIGHT, i] + _LOG_GRAVITY + vector_log(grid[row.MASS, i]) - grid[row.LOG_RADIUS, i]
    _integrate_inwards(grid[row.ORBITS], grid, radial, tangential)
    for i in range(source.size):
        tangential[i] *= radial[i]
    return 0.0


@step_kernel
def solve_fourth_order(grid: np.ndarray) -> float:
    """Fill the three fourth moments, from the pressures."""
    source, speed2, ratio = grid[_LOG_INTEGRAND], grid[_SPEED2], grid[_RATIO]
    radial, mixed, tangential = grid[row.RADIAL_FOURTH], grid[row.MIXED_FOURTH], grid[row.TANGENTIAL_FOURTH]
    pressure = grid[row.RADIAL_PRESSURE]
    last = source.size - 1
    for i in range(source.size):
        speed2[i] = GRAVITY * grid[row.MASS, i] / grid[row.RADIUS, i]
        source[i] = vector_log(3 * pressure[i] * speed2[i])
        # Until the integral is done, this row lends its room to -ln(1 - beta').
        mixed[i] = grid[row.ORBITS, i] + grid[row.FOURTH_ORDER_OFFSET, i]
    _integrate_inwards(mixed, grid, radial, ratio)
    for i in range(source.size):
        change = (ratio[min(i + 1, last)] - ratio[max(i - 1, 0)]) / (2 * LOG_STEP)
        mixed[i] = ratio[i] * radial[i]
        offset = grid[row.TANGENTIAL_PRESSURE, i] - ratio[i] * pressure[i]
        tangential[i] = (ratio[i] * (1 + ratio[i]) + change / 2) * radial[i] / 2 + 0.75 * offset * speed2[i]
    return 0.0
