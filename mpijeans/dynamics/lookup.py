"""Compiled cubic interpolation in the tables, for one mass model at a time.

A *design* has shape (coefficients + 2, points), in (km/s)^2. A variance is the sum of its first rows times
the coefficients, plus the next row. The last row is the isotropic solution.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import kernel
from .constants import GRAVITY, GRID_NODES, GRID_SOFTENING, HALO_LOG_RADIUS_LOW, HALO_LOG_RADIUS_STEP, HALO_SLOPE_STEP
from .probes import Probe
from .tables import SHAPE_STEP, STRETCHED_EDGE, Tables

Stencil = tuple[int, int, float, float, float, float]
"""The first of four nodes, the stride to the next, and their weights. An axis of one node has no stride."""


class Placement(NamedTuple):
    """Where one mass model lies in the tables."""

    shape: Stencil
    rc: float
    stretched_edge: float
    stellar_speed2: float  # G rho0 rc^2, or zero for a massless tracer


@kernel
def stencil(place: float, nodes: int) -> Stencil:
    if nodes == 1:
        return 0, 0, 1.0, 0.0, 0.0, 0.0
    first = min(max(int(place) - 1, 0), nodes - 4)
    t = place - first
    low, high = t * (t - 1), (t - 2) * (t - 3)
    return first, 1, high * (1 - t) / 6, high * t / 2, low * (3 - t) / 2, low * (t - 2) / 6


@kernel
def interpolate(table: np.ndarray, rows: Stencil, column: int) -> float:
    i, step, a, b, c, d = rows
    return (
        a * table[i, column]
        + b * table[i + step, column]
        + c * table[i + 2 * step, column]
        + d * table[i + 3 * step, column]
    )


@kernel
def interpolate_twice(table: np.ndarray, rows: Stencil, columns: Stencil, offset: int) -> float:
    total = 0.0
    for tap, weight in enumerate(columns[2:]):
        total += weight * interpolate(table, rows, offset + columns[0] + tap)
    return total


@kernel
def add_blend(table: np.ndarray, rows: Stencil, start: int, scale: float, out: np.ndarray) -> None:
    """Add `scale` times a run of columns, interpolated between rows, to `out`."""
    i, step, a, b, c, d = rows
    first, second = table[i, start:], table[i + step, start:]
    third, fourth = table[i + 2 * step, start:], table[i + 3 * step, start:]
    for j in range(out.size):
        out[j] += scale * (a * first[j] + b * second[j] + c * third[j] + d * fourth[j])


@kernel
def place(tables: Tables, shape: float, rho0: float, rc: float) -> Placement:
    rows = stencil((shape - tables.lowest_shape) / SHAPE_STEP, len(tables.scalars))
    return Placement(rows, rc, interpolate(tables.scalars, rows, STRETCHED_EDGE), GRAVITY * rho0 * rc * rc)


@kernel
def grid_position(placement: Placement, radius: float) -> float:
    """0 at the centre and 1 at the edge."""
    x = radius / (GRID_SOFTENING * placement.rc)
    return math.log(x + math.sqrt(1 + x * x)) / placement.stretched_edge


@kernel
def profile_root(tables: Tables, placement: Placement, profile: int, position: float) -> float:
    """One of Tables.profiles, which keeps its value at the edge beyond it."""
    nodes = stencil(min(position, 1.0) * GRID_NODES - 0.5, GRID_NODES)
    return interpolate_twice(tables.profiles, placement.shape, nodes, profile * GRID_NODES)


@kernel
def halo_log_mass(table: np.ndarray, inner_slope: float, log_radius: float) -> float:
    """In units of rho_s and rs."""
    nodes = stencil((log_radius - HALO_LOG_RADIUS_LOW) / HALO_LOG_RADIUS_STEP, table.shape[1])
    return interpolate_twice(table, stencil(inner_slope / HALO_SLOPE_STEP, len(table)), nodes, 0)


@kernel
def fill_halo_speeds(
    tables: Tables, placement: Placement, rho_s: float, rs: float, inner_slope: float, out: np.ndarray
) -> None:
    """The halo's squared circular speed at its nodes."""
    shift = math.log(placement.rc / rs)
    for node in range(out.size):
        log_radius = interpolate(tables.halo_log_radii, placement.shape, node) + shift
        log_speed2 = halo_log_mass(tables.halo_log_mass, inner_slope, log_radius) - log_radius
        out[node] = GRAVITY * rho_s * rs * rs * math.exp(log_speed2)


@kernel
def fill_design_point(
    tables: Tables,
    placement: Placement,
    halo_speeds: np.ndarray,
    variance: int,
    position: float,
    design: np.ndarray,
    point: int,
) -> None:
    """Fill one point of a design, for one of VARIANCES."""
    j, _, a, b, c, d = stencil(min(position, 1.0) * GRID_NODES - 0.5, GRID_NODES)
    first, step = placement.shape[:2]
    force, halo_nodes = len(design) - 2, halo_speeds.size
    for row in range(len(design)):
        design[row, point] = 0.0
    halo_terms = (0.0, 0.0)
    for tap in range(1 + 3 * step):
        weight = placement.shape[2:][tap]
        stars, halo = tables.stars[first + tap, variance, j:], tables.halo[first + tap, variance, j:]
        for row in range(len(design)):
            design[row, point] += weight * (
                a * stars[0, row] + b * stars[1, row] + c * stars[2, row] + d * stars[3, row]
            )
        pull = isotropic = 0.0
        for k in range(halo_nodes):
            m = k + halo_nodes
            pull += halo_speeds[k] * (a * halo[0, k] + b * halo[1, k] + c * halo[2, k] + d * halo[3, k])
            isotropic += halo_speeds[k] * (a * halo[0, m] + b * halo[1, m] + c * halo[2, m] + d * halo[3, m])
        halo_terms = (halo_terms[0] + weight * pull, halo_terms[1] + weight * isotropic)
    for term in range(2):
        design[force + term, point] = placement.stellar_speed2 * design[force + term, point] + halo_terms[term]


@kernel
def fill_probe_design(probe: Probe, placement: Placement, halo_speeds: np.ndarray, design: np.ndarray) -> None:
    force, points = len(design) - 2, design.shape[1]
    for row in range(len(design)):
        out = design[row]
        for point in range(points):
            out[point] = 0.0
        add_blend(probe.stars, placement.shape, row * points, 1.0 if row < force else placement.stellar_speed2, out)
        if row >= force:
            for node in range(halo_speeds.size):
                start = ((row - force) * halo_speeds.size + node) * points
                add_blend(probe.halo, placement.shape, start, halo_speeds[node], out)
