"""Compiled cubic interpolation in the tables, for one mass model at a time.

A *design* has shape (coefficients + 2, points), in (km/s)^2. A variance is the sum of its first rows times
the coefficients, plus the next row. The last row is the isotropic solution.
"""

import math
from typing import NamedTuple

import numpy as np

from mpijeans.closures.paper.tables.tabulation import SHAPE_STEP, STRETCHED_EDGE, Probe, Tables
from mpijeans.compiling.kernels import kernel
from mpijeans.components.halos import halo_log_mass
from mpijeans.dynamics.constants import GRAVITY, GRID_NODES, GRID_SOFTENING
from mpijeans.dynamics.interpolation import Stencil, add_blend, interpolate, interpolate_twice, stencil


class Placement(NamedTuple):
    """Where one mass model lies in the tables."""

    shape: Stencil
    rc: float
    stretched_edge: float
    stellar_speed2: float  # G rho0 rc^2, or zero for a massless tracer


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
def tabulated_halo_mass(tables: Tables, halo_shape: float, log_radius: float) -> float:
    """Its log, in units of rho_s and rs."""
    low, high = tables.halo_shape_range
    return halo_log_mass(tables.halo_log_mass, (halo_shape - low) / (high - low), log_radius)


@kernel
def fill_halo_speeds(
    tables: Tables, placement: Placement, rho_s: float, rs: float, halo_shape: float, out: np.ndarray
) -> None:
    """The halo's squared circular speed at its nodes."""
    shift = math.log(placement.rc / rs)
    for node in range(out.size):
        log_radius = interpolate(tables.halo_log_radii, placement.shape, node) + shift
        log_speed2 = tabulated_halo_mass(tables, halo_shape, log_radius) - log_radius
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
