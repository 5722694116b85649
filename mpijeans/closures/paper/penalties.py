"""The two smoothing penalties, as quadratic forms in the coefficients. docs/method.md gives the equations."""

import math

from ...dynamics.compiling import kernel
from ...dynamics.interpolation import interpolate
from .lookup import Placement
from .quadratic_forms import factorise, fill_form
from .workspace import SMOOTHING, PaperTarget, Workspace

# Keeps the relative departure finite at the edge, where the isotropic variance vanishes.
_FLOOR = 0.1
# The weight of the departure itself, which keeps the Gaussian proper.
_LEVEL_WEIGHT = 0.01


@kernel
def absolute_penalty(model: PaperTarget, placement: Placement, work: Workspace) -> float:
    """The paper's lambda exp(-lambda W). Fills the form of 2 lambda W, and returns the log of the rest."""
    smoothing, rc, q = work.parameters[SMOOTHING], placement.rc, model.curvature_weight
    nodes = model.roughness.weights.shape[1]
    for node in range(nodes):
        weight = 2 * smoothing * interpolate(model.roughness.weights, placement.shape, node) / rc
        slope_weight, curvature_weight = math.sqrt((1 - q) * weight), math.sqrt(q * weight) / rc
        for row in range(len(work.form)):
            work.rows[row, node] = slope_weight * work.roughness[row, nodes + node]
            work.rows[row, nodes + node] = curvature_weight * work.roughness[row, 2 * nodes + node]
    fill_form(work.rows, 2 * nodes, work.penalty_form)
    return math.log(smoothing)


@kernel
def relative_penalty(model: PaperTarget, placement: Placement, work: Workspace) -> float:
    """A normalised Gaussian on the departure from isotropy. Fills its form, and returns the log of its height."""
    design, rows, q = work.roughness, work.rows, model.curvature_weight
    n, nodes = len(work.form) - 1, model.roughness.weights.shape[1]
    isotropic = design[n + 1]
    floor = _FLOOR * isotropic[0]
    # The data, not the model, set the size of the yardstick: otherwise it would pay to shrink the mass.
    amplitude = 0.0
    for variance in work.kinematics[n + 1]:
        amplitude += (variance + floor) / model.data.variance_sum
    for node in range(nodes):
        first, second = nodes + node, 2 * nodes + node
        weight = 2 * work.parameters[SMOOTHING] * interpolate(model.roughness.weights, placement.shape, node)
        weight = amplitude * math.sqrt(weight)
        inverse = 1 / (isotropic[node] + floor)
        for row in range(n + 1):
            offset = 1.0 if row == n else 0.0
            level = (design[row, node] - offset * isotropic[node]) * inverse
            slope = (design[row, first] - (offset + level) * isotropic[first]) * inverse
            curvature = design[row, second] - (offset + level) * isotropic[second] - 2 * slope * isotropic[first]
            rows[row, node] = weight * math.sqrt(_LEVEL_WEIGHT) * level
            rows[row, first] = weight * math.sqrt(1 - q) * slope
            rows[row, second] = weight * math.sqrt(q) * curvature * inverse
    fill_form(rows, 3 * nodes, work.penalty_form)
    log_volume = factorise(work.penalty_form, work.factor)
    return work.factor[n, n] / 2 - log_volume - n / 2 * math.log(2 * math.pi)
