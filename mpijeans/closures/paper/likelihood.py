"""The likelihood as a quadratic form in the coefficients, and the posterior built on it.

The two smoothing penalties, as quadratic forms in the coefficients. docs/method.md gives the equations.
"""

import math

import numpy as np

from mpijeans.closures.paper import workspace as at
from mpijeans.closures.paper.quadratic_forms import chi_square, factorise, fill_form
from mpijeans.closures.paper.tables.lookup import (
    Placement,
    fill_design_point,
    fill_halo_speeds,
    fill_probe_design,
    grid_position,
    place,
    profile_root,
)
from mpijeans.closures.paper.tables.tabulation import LOG_PROJECTED_HALF_LIGHT, SURFACE_DENSITY_CUBE_ROOT, Tables
from mpijeans.closures.paper.workspace import SMOOTHING, PaperTarget, PointPrior, Workspace
from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.numba_internals import call_at
from mpijeans.dynamics.interpolation import interpolate
from mpijeans.observations.light_profile import LINEAR_NOISE, LOG_NOISE

RULED_OUT = -1e30
"""Times a factor that grows with the fault, so that a search can find its way out of impossible models."""


@kernel
def fill_parameters(prior: PointPrior, point: np.ndarray, parameters: np.ndarray) -> None:
    for slot in range(at.SLOTS):
        parameters[slot] = prior.fixed[slot]
    for index, slot in enumerate(prior.slots):
        parameters[slot] = point[index] if slot in at.LINEAR_SLOTS else math.exp(point[index])


@kernel
def place_model(tables: Tables, stellar_gravity: float, parameters: np.ndarray, halo_speeds: np.ndarray) -> Placement:
    placement = place(tables, parameters[at.SHAPE], stellar_gravity * parameters[at.RHO0], parameters[at.RC])
    fill_halo_speeds(tables, placement, parameters[at.RHO_S], parameters[at.RS], parameters[at.HALO_SHAPE], halo_speeds)
    return placement


@kernel
def brightness(tables: Tables, placement: Placement, parameters: np.ndarray, position: float) -> float:
    root = profile_root(tables, placement, SURFACE_DENSITY_CUBE_ROOT, position) if position < 1 else 0.0
    scale = parameters[at.RHO0] * placement.rc / parameters[at.MASS_TO_LIGHT]
    return scale * max(root, 0.0) ** 3 + parameters[at.BACKGROUND]


@kernel
def _tracer_term(model: PaperTarget, placement: Placement, parameters: np.ndarray) -> float:
    tracer, noise, scale = model.data.tracer, model.data.noise, parameters[at.BRIGHTNESS_SCALE]
    total, (size, size_error) = -tracer.shape[1] * math.log(scale), model.data.size
    if size_error > 0:
        radius = placement.rc * math.exp(interpolate(model.tables.scalars, placement.shape, LOG_PROJECTED_HALF_LIGHT))
        total -= ((radius - size) / size_error) ** 2 / 2 + math.log(size_error * math.sqrt(2 * math.pi))
    for point in range(tracer.shape[1]):
        position = grid_position(placement, tracer[at.RADIUS, point])
        predicted = brightness(model.tables, placement, parameters, position)
        observed, precision = tracer[at.OBSERVED, point], tracer[at.PRECISION, point]
        if noise == LINEAR_NOISE:
            total -= ((predicted - observed) * precision / scale) ** 2 / 2
        elif predicted == 0:
            total += RULED_OUT * position if noise == LOG_NOISE or observed > 0 else 0.0
        elif noise == LOG_NOISE:
            total -= ((math.log(predicted) - observed) * precision / scale) ** 2 / 2
        else:
            total += observed * math.log(predicted * precision) - predicted * precision
    return total


@kernel
def _kinematic_term(model: PaperTarget, placement: Placement, work: Workspace) -> float:
    kinematics, scale, n = model.data.kinematics, work.parameters[at.DISPERSION_SCALE], len(work.form) - 1
    total = -kinematics.shape[1] * math.log(scale)
    for point in range(kinematics.shape[1]):
        position = grid_position(placement, kinematics[at.RADIUS, point])
        if position >= 1:
            total += RULED_OUT * position
        component = int(kinematics[at.COMPONENT, point])
        fill_design_point(model.tables, placement, work.halo_speeds, component, position, work.kinematics, point)
        precision = kinematics[at.PRECISION, point] / scale
        for row in range(n + 1):
            work.rows[row, point] = work.kinematics[row, point] * precision
        work.rows[n, point] -= kinematics[at.OBSERVED, point] * precision
    fill_form(work.rows, kinematics.shape[1], work.data_form)
    return total


@kernel
def _prior_term(prior: PointPrior, point: np.ndarray, smoothing: float) -> float:
    for index in range(prior.slots.size):
        if not prior.bounds[0, index] <= point[index] <= prior.bounds[1, index]:
            return -math.inf
    if prior.hyperprior_shape == 0:
        return prior.log_density
    ratio = prior.hyperprior_scale / smoothing
    return prior.log_density + prior.hyperprior_shape * math.log(ratio) - ratio - math.lgamma(prior.hyperprior_shape)


@kernel
def condition(model: PaperTarget, point: np.ndarray, work: Workspace) -> bool:
    """Make `work` the posterior of the coefficients at `point`. False, with `work` unfit, outside the prior."""
    return call_at(model.conditioner, (model, point, work)) > -math.inf


@kernel
def fill_conditional(model: PaperTarget, point: np.ndarray, work: Workspace) -> float:
    """The work of `condition`, which is too large to copy into every caller. Returns the log prior of the point."""
    fill_parameters(model.prior, point, work.parameters)
    work.terms[at.PRIOR_TERM] = _prior_term(model.prior, point, work.parameters[at.SMOOTHING])
    if work.terms[at.PRIOR_TERM] == -math.inf:
        return -math.inf
    placement = place_model(model.tables, model.stellar_gravity, work.parameters, work.halo_speeds)
    tracer_term = _tracer_term(model, placement, work.parameters)
    work.terms[at.LIKELIHOOD_TERM] = model.data.normalisation + tracer_term + _kinematic_term(model, placement, work)
    fill_probe_design(model.limits, placement, work.halo_speeds, work.limits)
    fill_probe_design(model.roughness, placement, work.halo_speeds, work.roughness)
    if model.penalty == at.ABSOLUTE:
        work.terms[at.PENALTY_TERM] = absolute_penalty(model, placement, work)
    elif model.penalty == at.RELATIVE:
        work.terms[at.PENALTY_TERM] = relative_penalty(model, placement, work)
    for i in range(len(work.form)):
        for j in range(len(work.form)):
            work.form[i, j] = work.data_form[i, j] + work.penalty_form[i, j]
    return work.terms[at.PRIOR_TERM]


@kernel
def is_physical(prior: PointPrior, work: Workspace, coefficients: np.ndarray) -> bool:
    """Also fills `work.slack`, if the answer is yes."""
    n, slack = coefficients.size, work.slack
    for value in coefficients:
        if not prior.lowest_coefficient <= value <= prior.highest_coefficient:
            return False
    for limit in range(slack.size):
        slack[limit] = work.limits[n, limit]
    for row in range(n):
        for limit in range(slack.size):
            slack[limit] += coefficients[row] * work.limits[row, limit]
    for value in slack:  # noqa: SIM110 (numba compiles no generators)
        if value < 0:
            return False
    return True


@kernel
def log_density(prior: PointPrior, work: Workspace, coefficients: np.ndarray) -> float:
    """The log posterior at the point on which `work` was conditioned."""
    if not is_physical(prior, work, coefficients):
        return -math.inf
    terms = work.terms[at.LIKELIHOOD_TERM] + work.terms[at.PENALTY_TERM] + work.terms[at.PRIOR_TERM]
    return terms - chi_square(work.form, coefficients) / 2


@entry_kernel
def fill_log_posteriors(model: PaperTarget, states: np.ndarray, work: Workspace, out: np.ndarray) -> None:
    """For each state, a point followed by coefficients: the log posterior, and the log likelihood."""
    free = model.prior.slots.size
    for index in range(len(states)):
        point, coefficients = states[index, :free], states[index, free:]
        out[index, 0] = out[index, 1] = -math.inf
        if condition(model, point, work):
            out[index, 0] = log_density(model.prior, work, coefficients)
            out[index, 1] = work.terms[at.LIKELIHOOD_TERM] - chi_square(work.data_form, coefficients) / 2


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
