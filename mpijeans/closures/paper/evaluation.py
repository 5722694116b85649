"""The compiled log posterior, as Python and the Markov chain call it. Start at `fill_workspace`.

An evaluation has two steps. `condition` does all the work that depends on the point, and leaves the Gaussian of the
coefficients in a workspace. `log_density` then gives the log posterior of any coefficients at little cost.

The terms are those of "Likelihood" and "Two penalties" in docs/method.md. The brightness depends on the mass model
alone, so it adds a number. The kinematics are linear in the coefficients, so they add a form. So does a penalty:
its roughness W is an integral of squares of things that are linear in the coefficients, and a quadrature rule turns
that into a sum of squares. Both penalties read the design `work.roughness`, whose columns come in three blocks: the
line-of-sight variance at every node of the rule, then its slope, then its curvature.

The chain moves a *walker*, which differs from a state in two ways. Its coefficients are whitened, so they follow
the point when that moves, which removes their strong correlation with the mass. And the halo's density is replaced
by its mass inside a pivot radius, which straightens the ridge along which rho_s and rs trade off.
"""

import math

import numpy as np

from mpijeans.closures.paper import gaussian, layout, lookup
from mpijeans.closures.paper.layout import RULED_OUT, PaperPrior, PaperTarget, Workspace
from mpijeans.closures.paper.lookup import FORCE, ISOTROPIC, Placement
from mpijeans.closures.paper.tabulation import LOG_PROJECTED_HALF_LIGHT
from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.numba_internals import call_at
from mpijeans.dynamics.numerics import interpolate
from mpijeans.inference.interfaces import LOG_LIKELIHOOD, LOG_POSTERIOR
from mpijeans.inference.moves import Slot, evaluate, implement, refresh
from mpijeans.observations.light_profile import LINEAR_NOISE, LOG_NOISE

# This share of the central isotropic variance keeps h finite at the edge, where the isotropic variance vanishes.
_FLOOR = 0.1
# The weight of h^2 in the relative penalty. Without it a constant h would cost nothing, and the Gaussian be improper.
_LEVEL_WEIGHT = 0.01
_SWEEPS_PER_STEP = 2
_LOWEST_LOG_MARGINAL = 1e6 * RULED_OUT


@kernel
def fill_workspace(target: PaperTarget, point: np.ndarray, work: Workspace) -> float:
    """Fill `work` with every term of the log posterior at `point`, for `condition`. Returns the point's log prior."""
    lookup.fill_parameters(target.prior, point, work.parameters)
    log_prior = _log_prior(target.prior, point, work.parameters[layout.SMOOTHING])
    work.terms[layout.PRIOR_TERM] = log_prior
    if log_prior == -math.inf:
        return log_prior
    placement = lookup.place_model(target.tables, target.massless, work.parameters, work.halo_speeds)
    log_likelihood = target.data.normalisation + _tracer_term(target, placement, work.parameters)
    work.terms[layout.LIKELIHOOD_TERM] = log_likelihood + _kinematic_term(target, placement, work)
    lookup.fill_probe_design(target.limits, placement, work.halo_speeds, work.limits)
    lookup.fill_probe_design(target.roughness, placement, work.halo_speeds, work.roughness)
    if target.penalty == layout.ABSOLUTE:
        work.terms[layout.PENALTY_TERM] = _absolute_penalty(target, placement, work)
    elif target.penalty == layout.RELATIVE:
        work.terms[layout.PENALTY_TERM] = _relative_penalty(target, placement, work)
    for i in range(len(work.form)):
        for j in range(len(work.form)):
            work.form[i, j] = work.data_form[i, j] + work.penalty_form[i, j]
    return log_prior


@kernel
def _tracer_term(target: PaperTarget, placement: Placement, parameters: np.ndarray) -> float:
    """The log likelihood of the brightness profile or the published size, without `PaperData.normalisation`."""
    data, tracer = target.data, target.data.tracer
    error_scale = parameters[layout.BRIGHTNESS_SCALE]
    total = -tracer.shape[1] * math.log(error_scale)
    if data.size_error > 0:
        size = placement.rc * math.exp(interpolate(target.tables.scalars, placement.shape, LOG_PROJECTED_HALF_LIGHT))
        total -= ((size - data.size) / data.size_error) ** 2 / 2 + math.log(data.size_error * math.sqrt(2 * math.pi))
    for i in range(tracer.shape[1]):
        position = lookup.grid_position(placement, tracer[layout.RADIUS, i])
        predicted = lookup.brightness(target.tables, placement, parameters, position)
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
def _kinematic_term(target: PaperTarget, placement: Placement, work: Workspace) -> float:
    """Fill `work.kinematics`, and `work.data_form` by the *form equation* of docs/method.md.

    Returns the rest of the kinematics' log likelihood, without `PaperData.normalisation`.
    """
    kinematics = target.data.kinematics
    error_scale = work.parameters[layout.DISPERSION_SCALE]
    total = -kinematics.shape[1] * math.log(error_scale)
    for i in range(kinematics.shape[1]):
        position = lookup.grid_position(placement, kinematics[layout.RADIUS, i])
        if position >= 1:
            total += RULED_OUT * position
        component = int(kinematics[layout.COMPONENT, i])
        column = work.kinematics[:, i]
        lookup.fill_design_column(target.tables, placement, work.halo_speeds, component, position, column)
    # Reading each column straight after writing it, in a single loop, was measured to be slower.
    for i in range(kinematics.shape[1]):
        precision = kinematics[layout.PRECISION, i] / error_scale
        for row in range(len(work.form)):
            work.residuals[row, i] = work.kinematics[row, i] * precision
        work.residuals[FORCE, i] -= kinematics[layout.OBSERVED, i] * precision
    gaussian.fill_form(work.residuals, kinematics.shape[1], work.data_form)
    return total


@kernel
def _absolute_penalty(target: PaperTarget, placement: Placement, work: Workspace) -> float:
    """The paper's factor lambda exp(-lambda W), with W from the *absolute penalty* of docs/method.md.

    Fills `work.penalty_form` with the form of 2 lambda W, and returns ln lambda.
    """
    smoothing = work.parameters[layout.SMOOTHING]
    q = target.curvature_weight
    nodes = target.roughness.weights.shape[1]
    for node in range(nodes):
        at_slope, at_curvature = nodes + node, 2 * nodes + node
        # The tables measure radii in units of rc, and this penalty measures them in pc.
        weight = 2 * smoothing * interpolate(target.roughness.weights, placement.shape, node) / placement.rc
        slope_weight = math.sqrt((1 - q) * weight)
        curvature_weight = math.sqrt(q * weight) / placement.rc
        for row in range(len(work.form)):
            work.residuals[row, node] = slope_weight * work.roughness[row, at_slope]
            work.residuals[row, nodes + node] = curvature_weight * work.roughness[row, at_curvature]
    gaussian.fill_form(work.residuals, 2 * nodes, work.penalty_form)
    return math.log(smoothing)


@kernel
def _relative_penalty(target: PaperTarget, placement: Placement, work: Workspace) -> float:
    """The normalised Gaussian exp(-lambda W), with h and W from the *relative penalty* of docs/method.md.

    Fills `work.penalty_form` with the form of 2 lambda W, and returns the log of the factor that normalises it.
    It uses `work.factor` as scratch space.
    """
    design, isotropic = work.roughness, work.roughness[ISOTROPIC]
    q = target.curvature_weight
    n = len(work.axes)
    nodes = target.roughness.weights.shape[1]
    floor = _FLOOR * isotropic[0]  # The first node is the nearest to the centre.
    # This is 1 / A. With it the data set the size of h's denominator. Otherwise it would pay to shrink the mass.
    amplitude = 0.0
    for variance in work.kinematics[ISOTROPIC]:
        amplitude += (variance + floor) / target.data.variance_sum
    for node in range(nodes):
        at_slope, at_curvature = nodes + node, 2 * nodes + node
        weight = 2 * work.parameters[layout.SMOOTHING] * interpolate(target.roughness.weights, placement.shape, node)
        weight = amplitude * math.sqrt(weight)
        inverse = 1 / (isotropic[node] + floor)
        for row in range(n + 1):
            level, slope, curvature = design[row, node], design[row, at_slope], design[row, at_curvature]
            if row == n:
                # The isotropic profile does not depend on the coefficients, so it comes off the constant row.
                level -= isotropic[node]
                slope -= isotropic[at_slope]
                curvature -= isotropic[at_curvature]
            # The quotient rule turns the departure and its derivatives into h, h' and h'', but for the factor A.
            level *= inverse
            slope = (slope - level * isotropic[at_slope]) * inverse
            curvature = (curvature - level * isotropic[at_curvature] - 2 * slope * isotropic[at_slope]) * inverse
            work.residuals[row, node] = weight * math.sqrt(_LEVEL_WEIGHT) * level
            work.residuals[row, at_slope] = weight * math.sqrt(1 - q) * slope
            work.residuals[row, at_curvature] = weight * math.sqrt(q) * curvature
    gaussian.fill_form(work.residuals, 3 * nodes, work.penalty_form)
    log_volume = gaussian.factorise(work.penalty_form, work.factor)
    least_chi_square = work.factor[n, n]
    return least_chi_square / 2 - log_volume - n / 2 * math.log(2 * math.pi)


@kernel
def _log_prior(prior: PaperPrior, point: np.ndarray, smoothing: float) -> float:
    """The log prior of a point. Lambda's inverse-gamma density is for each unit of ln lambda, which a point holds."""
    for entry in range(prior.free_indices.size):
        if not prior.bounds[layout.LOWER, entry] <= point[entry] <= prior.bounds[layout.UPPER, entry]:
            return -math.inf
    if prior.hyperprior_shape == 0:
        return prior.log_density
    ratio = prior.hyperprior_scale / smoothing
    return prior.log_density + prior.hyperprior_shape * math.log(ratio) - ratio - math.lgamma(prior.hyperprior_shape)


@kernel
def condition(target: PaperTarget, point: np.ndarray, work: Workspace) -> bool:
    """Fill `work` with the posterior of the coefficients at `point`.

    Returns False if the point lies outside the prior, and `work` must then not be used. `fill_workspace` is called
    by its address, because numba would otherwise compile that large kernel again inside every caller.
    """
    return call_at(target.fill_workspace_address, (target, point, work)) > -math.inf


@kernel
def log_density(prior: PaperPrior, work: Workspace, coefficients: np.ndarray) -> float:
    """The log posterior of these coefficients and of the point on which `work` was conditioned."""
    if not gaussian.is_physical(prior, work, coefficients):
        return -math.inf
    terms = work.terms[layout.LIKELIHOOD_TERM] + work.terms[layout.PENALTY_TERM] + work.terms[layout.PRIOR_TERM]
    return terms - gaussian.chi_square(work.form, coefficients) / 2


@entry_kernel
def fill_log_posteriors(target: PaperTarget, states: np.ndarray, work: Workspace, out: np.ndarray) -> None:
    """Fill `out`, of shape (states, 2), with the log posterior and the log likelihood of each state."""
    free = target.prior.free_indices.size
    for i in range(len(states)):
        point, coefficients = states[i, :free], states[i, free:]
        out[i, LOG_POSTERIOR] = out[i, LOG_LIKELIHOOD] = -math.inf
        if condition(target, point, work):
            out[i, LOG_POSTERIOR] = log_density(target.prior, work, coefficients)
            chi_square = gaussian.chi_square(work.data_form, coefficients)
            out[i, LOG_LIKELIHOOD] = work.terms[layout.LIKELIHOOD_TERM] - chi_square / 2


@entry_kernel
def fill_log_marginals(
    target: PaperTarget, points: np.ndarray, guide: float, work: Workspace, centre: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the log of the *marginal equation* of docs/method.md, at each of `points`.

    That is the Gaussian integral over the coefficients, times the share that the tightest limit keeps. It is
    smooth, and with a `guide` of zero it is close to an upper bound on the true integral. Afterwards `work` belongs
    to the last point, and `centre` holds the mean of its Gaussian.

    No value is below _LOWEST_LOG_MARGINAL, which also takes the place of NaN. Rounding can make the form singular,
    but only for masses that miss the data by many powers of ten.
    """
    n = centre.size
    for i in range(len(points)):
        value = math.nan
        if condition(target, points[i], work):
            value = work.terms[layout.LIKELIHOOD_TERM] + work.terms[layout.PENALTY_TERM] + work.terms[layout.PRIOR_TERM]
            value += gaussian.fill_factor(target.prior, work, guide) + n / 2 * math.log(2 * math.pi)
            least_chi_square = abs(work.factor[n, n])
            value += gaussian.log_share_bound(target.prior, work, centre) - least_chi_square / 2
        out[i] = value if value > _LOWEST_LOG_MARGINAL else _LOWEST_LOG_MARGINAL


@entry_kernel
def shear_halo(target: PaperTarget, sign: float, point: np.ndarray, parameters: np.ndarray) -> None:
    """Turn ln rho_s in `point` into the log of the halo's mass inside the pivot if `sign` is 1, or back if it is -1.

    The Jacobian of this change is 1. `parameters` is scratch space for a parameter vector.
    """
    for entry, index in enumerate(target.prior.free_indices):
        if index == layout.RHO_S:
            lookup.fill_parameters(target.prior, point, parameters)
            log_rs = math.log(parameters[layout.RS])
            log_mass = lookup.log_halo_mass(target.tables, parameters[layout.HALO_SHAPE], target.log_pivot - log_rs)
            point[entry] += sign * (3 * log_rs + log_mass)


@kernel
def _evaluate(target: PaperTarget, slot: Slot) -> float:
    """Turn the slot's walker into its state. Returns the log posterior plus the log Jacobian of the whitening."""
    free = target.prior.free_indices.size
    for i in range(free):
        slot.state[i] = slot.walker[i]
    shear_halo(target, -1.0, slot.state, slot.work.parameters)
    if not condition(target, slot.state, slot.work):
        return -math.inf
    log_volume = gaussian.fill_factor(target.prior, slot.work, gaussian.GUIDE)
    gaussian.unwhiten(slot.work.factor, slot.walker[free:], slot.state[free:])
    return log_density(target.prior, slot.work, slot.state[free:]) + log_volume


@kernel
def _refresh(target: PaperTarget, slot: Slot) -> float:
    """Draw new coefficients at the slot's point. Returns the change in the log density."""
    free = target.prior.free_indices.size
    coefficients = slot.state[free:]
    before = log_density(target.prior, slot.work, coefficients)
    if before == -math.inf:
        return 0.0
    gaussian.fill_axes(slot.work)
    for _ in range(_SWEEPS_PER_STEP):
        gaussian.gibbs_sweep(target.prior, slot.work, coefficients)
    gaussian.whiten(slot.work.factor, coefficients, slot.walker[free:])
    return log_density(target.prior, slot.work, coefficients) - before


implement(evaluate, PaperTarget, _evaluate)
implement(refresh, PaperTarget, _refresh)
