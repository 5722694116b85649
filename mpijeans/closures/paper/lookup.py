"""The kernels that interpolate in the tables, for one mass model at a time. Start at `place_model`.

Their main product is a *design*, which holds the *design equation* of docs/method.md for several radii. It has
shape (n + 2, radii), where n is the number of spline coefficients:

- The first n rows are the I_i, which have no unit. They say how much each coefficient adds to the variance.
- The FORCE row is C, in (km/s)^2. It is what gravity adds, whatever the coefficients.
- The ISOTROPIC row is the whole variance that isotropic orbits would give, in (km/s)^2.

So for coefficients a, the variances are the product of (a, 1) with the first n + 1 rows.
"""

import math
from typing import NamedTuple

import numpy as np

from mpijeans.closures.paper import layout, tabulation
from mpijeans.closures.paper.tabulation import GRID_NODES, Probe, Tables
from mpijeans.compiling.kernels import kernel
from mpijeans.components.halo import halo_log_mass
from mpijeans.dynamics import GRAVITY
from mpijeans.dynamics.numerics import GRID_SOFTENING, Stencil, add_blend, interpolate, interpolate_twice, stencil

FORCE, ISOTROPIC = -2, -1


class Placement(NamedTuple):
    """Where one mass model lies in the tables, and the scales that give the tables their units.

    Attributes
    ----------
    shape
        The tabulated shapes that lie around the tracer's, and their weights in the interpolation.
    rc
        The tracer's core radius, in pc.
    stretched_edge
        The radius of the tracer's edge, in the grid's coordinate asinh(r / (GRID_SOFTENING rc)).
    rho0, stellar_speed2
        The stars' central density in Msun/pc^3, and G rho0 rc^2 in (km/s)^2. Both are zero for a massless tracer.
    """

    shape: Stencil
    rc: float
    stretched_edge: float
    rho0: float
    stellar_speed2: float


@kernel
def fill_parameters(prior: layout.PaperPrior, point: np.ndarray, parameters: np.ndarray) -> None:
    """Fill the whole parameter vector from the fixed values and a point, or from the point that starts a state."""
    for index in range(layout.PARAMETER_COUNT):
        parameters[index] = prior.fixed[index]
    for entry, index in enumerate(prior.free_indices):
        parameters[index] = point[entry] if index in layout.LINEAR_PARAMETERS else math.exp(point[entry])


@kernel
def place_model(tables: Tables, massless: bool, parameters: np.ndarray, halo_speeds: np.ndarray) -> Placement:
    """Find the mass model of a parameter vector in the tables.

    It also fills `halo_speeds` with the halo's squared circular speed G M / r at each of its nodes, in (km/s)^2.
    """
    rho0 = 0.0 if massless else parameters[layout.RHO0]
    rc, rs = parameters[layout.RC], parameters[layout.RS]
    rho_s, halo_shape = parameters[layout.RHO_S], parameters[layout.HALO_SHAPE]
    shape = stencil((parameters[layout.SHAPE] - tables.lowest_shape) / tabulation.SHAPE_STEP, len(tables.scalars))
    edge = interpolate(tables.scalars, shape, tabulation.STRETCHED_EDGE)
    shift = math.log(rc / rs)
    for node in range(halo_speeds.size):
        log_radius = interpolate(tables.halo_log_radii, shape, node) + shift
        log_speed2 = log_halo_mass(tables, halo_shape, log_radius) - log_radius
        halo_speeds[node] = GRAVITY * rho_s * rs * rs * math.exp(log_speed2)
    return Placement(shape=shape, rc=rc, stretched_edge=edge, rho0=rho0, stellar_speed2=GRAVITY * rho0 * rc * rc)


@kernel
def grid_position(placement: Placement, radius: float) -> float:
    """Where a radius in pc lies on the grid, from 0 at the centre to 1 at the tracer's edge."""
    x = radius / (GRID_SOFTENING * placement.rc)
    return math.log(x + math.sqrt(1 + x * x)) / placement.stretched_edge


@kernel
def profile_root(tables: Tables, placement: Placement, profile: int, position: float) -> float:
    """One of `Tables.profiles` at a grid position. Beyond the edge it keeps the value that it has there."""
    nodes = stencil(min(position, 1.0) * GRID_NODES - 0.5, GRID_NODES)
    return interpolate_twice(tables.profiles, placement.shape, nodes, profile * GRID_NODES)


@kernel
def brightness(tables: Tables, placement: Placement, parameters: np.ndarray, position: float) -> float:
    """The surface brightness at a `grid_position`, with the background, in Lsun/pc^2 or stars/pc^2."""
    root = profile_root(tables, placement, tabulation.SURFACE_DENSITY_CUBE_ROOT, position) if position < 1 else 0.0
    scale = parameters[layout.RHO0] * placement.rc / parameters[layout.MASS_TO_LIGHT]
    return scale * max(root, 0.0) ** 3 + parameters[layout.BACKGROUND]


@kernel
def log_halo_mass(tables: Tables, halo_shape: float, log_radius: float) -> float:
    """The log of the halo's mass inside a radius, with the mass in units of rho_s rs^3 and the radius in rs."""
    low, high = tables.halo_shape_range
    return halo_log_mass(tables.halo_log_mass, (halo_shape - low) / (high - low), log_radius)


@kernel
def fill_design_column(
    tables: Tables, placement: Placement, halo_speeds: np.ndarray, variance: int, position: float, column: np.ndarray
) -> None:
    """Fill one `column` of a design, for the variance with this index in VARIANCES, at a grid position.

    The interpolation is cubic both in the radius, where the four nodes have the weights a to d, and in the shape.
    Only a table that holds a single shape, and so has a stride of zero, is not interpolated in the shape.
    """
    first_node, _, a, b, c, d = stencil(min(position, 1.0) * GRID_NODES - 0.5, GRID_NODES)
    first_shape, stride, w0, w1, w2, w3 = placement.shape
    shape_weights = (w0, w1, w2, w3)
    column[:] = 0.0
    halo_force = halo_isotropic = 0.0
    for shape in range(4 if stride else 1):
        weight = shape_weights[shape]
        stars = tables.stars[first_shape + shape, variance, first_node:]
        halo = tables.halo[first_shape + shape, variance, first_node:]
        for row in range(column.size):
            column[row] += weight * (a * stars[0, row] + b * stars[1, row] + c * stars[2, row] + d * stars[3, row])
        force = isotropic = 0.0
        for k in range(halo_speeds.size):
            m = k + halo_speeds.size  # The isotropic entries follow the force's.
            force += halo_speeds[k] * (a * halo[0, k] + b * halo[1, k] + c * halo[2, k] + d * halo[3, k])
            isotropic += halo_speeds[k] * (a * halo[0, m] + b * halo[1, m] + c * halo[2, m] + d * halo[3, m])
        halo_force += weight * force
        halo_isotropic += weight * isotropic
    column[FORCE] = placement.stellar_speed2 * column[FORCE] + halo_force
    column[ISOTROPIC] = placement.stellar_speed2 * column[ISOTROPIC] + halo_isotropic


@kernel
def fill_probe_design(probe: Probe, placement: Placement, halo_speeds: np.ndarray, design: np.ndarray) -> None:
    """Fill a whole design from a probe. Its radii move with the model, so only the shape is interpolated."""
    n = len(design) - 2
    columns = design.shape[1]
    for row in range(len(design)):
        out = design[row]
        out[:] = 0.0
        add_blend(probe.stars, placement.shape, row * columns, 1.0 if row < n else placement.stellar_speed2, out)
        # The halo adds only to the FORCE and ISOTROPIC rows.
        if row >= n:
            for node in range(halo_speeds.size):
                start = ((row - n) * halo_speeds.size + node) * columns
                add_blend(probe.halo, placement.shape, start, halo_speeds[node], out)
