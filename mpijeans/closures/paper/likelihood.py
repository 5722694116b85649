"""The terms that the data add to the log posterior. See "Likelihood" in docs/method.md.

The brightness depends on the mass model alone, so it adds a number. The kinematics are linear in the coefficients,
so they add a form.
"""

import math

import numpy as np

from mpijeans.closures.paper import layout
from mpijeans.closures.paper.coefficients import fill_form
from mpijeans.closures.paper.layout import PaperTarget, Workspace
from mpijeans.closures.paper.tables.lookup import FORCE, Placement, fill_design_column, grid_position, profile_root
from mpijeans.closures.paper.tables.tabulation import LOG_PROJECTED_HALF_LIGHT, SURFACE_DENSITY_CUBE_ROOT, Tables
from mpijeans.compiling.kernels import kernel
from mpijeans.dynamics.numerics import interpolate
from mpijeans.observations.light_profile import LINEAR_NOISE, LOG_NOISE

RULED_OUT = -1e30
"""The log likelihood of a measurement beyond the tracer's edge, where the model says that there are no stars.

It is multiplied by a factor that grows with the distance beyond the edge. Unlike minus infinity, that gives a
search a slope on which to find its way back to possible models.
"""


@kernel
def brightness(tables: Tables, placement: Placement, parameters: np.ndarray, position: float) -> float:
    """The surface brightness at a `grid_position`, with the background, in Lsun/pc^2 or stars/pc^2."""
    root = profile_root(tables, placement, SURFACE_DENSITY_CUBE_ROOT, position) if position < 1 else 0.0
    scale = parameters[layout.RHO0] * placement.rc / parameters[layout.MASS_TO_LIGHT]
    return scale * max(root, 0.0) ** 3 + parameters[layout.BACKGROUND]


@kernel
def tracer_term(target: PaperTarget, placement: Placement, parameters: np.ndarray) -> float:
    """The log likelihood of the brightness profile or the published size, without `PaperData.normalisation`."""
    data, tracer = target.data, target.data.tracer
    error_scale = parameters[layout.BRIGHTNESS_SCALE]
    total = -tracer.shape[1] * math.log(error_scale)
    if data.size_error > 0:
        size = placement.rc * math.exp(interpolate(target.tables.scalars, placement.shape, LOG_PROJECTED_HALF_LIGHT))
        total -= ((size - data.size) / data.size_error) ** 2 / 2 + math.log(data.size_error * math.sqrt(2 * math.pi))
    for i in range(tracer.shape[1]):
        position = grid_position(placement, tracer[layout.RADIUS, i])
        predicted = brightness(target.tables, placement, parameters, position)
        observed, precision = tracer[layout.OBSERVED, i], tracer[layout.PRECISION, i]
        if data.noise == LINEAR_NOISE:
            total -= ((predicted - observed) * precision / error_scale) ** 2 / 2
        elif predicted == 0:
            # Where the model has no light, only a count of zero stars is possible.
            if data.noise == LOG_NOISE or observed > 0:
                total += RULED_OUT * position
        elif data.noise == LOG_NOISE:
            total -= ((math.log(predicted) - observed) * precision / error_scale) ** 2 / 2
        else:
            total += observed * math.log(predicted * precision) - predicted * precision
    return total


@kernel
def kinematic_term(target: PaperTarget, placement: Placement, work: Workspace) -> float:
    """Fill `work.kinematics`, and `work.data_form` by the *form equation* of docs/method.md.

    Returns the rest of the kinematics' log likelihood, without `PaperData.normalisation`.
    """
    kinematics = target.data.kinematics
    error_scale = work.parameters[layout.DISPERSION_SCALE]
    total = -kinematics.shape[1] * math.log(error_scale)
    for i in range(kinematics.shape[1]):
        position = grid_position(placement, kinematics[layout.RADIUS, i])
        if position >= 1:
            total += RULED_OUT * position
        component = int(kinematics[layout.COMPONENT, i])
        fill_design_column(target.tables, placement, work.halo_speeds, component, position, work.kinematics, i)
    # Reading each column straight after writing it, in a single loop, was measured to be slower.
    for i in range(kinematics.shape[1]):
        precision = kinematics[layout.PRECISION, i] / error_scale
        for row in range(len(work.form)):
            work.residuals[row, i] = work.kinematics[row, i] * precision
        work.residuals[FORCE, i] -= kinematics[layout.OBSERVED, i] * precision
    fill_form(work.residuals, kinematics.shape[1], work.data_form)
    return total
