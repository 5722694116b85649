"""The compiled log posterior, as Python and the Markov chain call it.

An evaluation has two steps. `condition` does all the work that depends on the point, and leaves the Gaussian of the
coefficients in a workspace. `log_density` then gives the log posterior of any coefficients at little cost.

The chain moves a *walker*, which differs from a state in two ways. Its coefficients are whitened, so they follow
the point when that moves, which removes their strong correlation with the mass. And the halo's density is replaced
by its mass inside a pivot radius, which straightens the ridge along which rho_s and rs trade off.
"""

import math

import numpy as np

from mpijeans.closures.paper import layout
from mpijeans.closures.paper.coefficients import (
    GUIDE,
    chi_square,
    fill_axes,
    fill_factor,
    gibbs_sweep,
    is_physical,
    log_share_bound,
    unwhiten,
    whiten,
)
from mpijeans.closures.paper.layout import PaperPrior, PaperTarget, Workspace
from mpijeans.closures.paper.likelihood import RULED_OUT, kinematic_term, tracer_term
from mpijeans.closures.paper.penalties import absolute_penalty, relative_penalty
from mpijeans.closures.paper.tables.lookup import Placement, fill_halo_speeds, fill_probe_design, log_halo_mass, place
from mpijeans.closures.paper.tables.tabulation import Tables
from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.numba_internals import call_at
from mpijeans.inference.interfaces import LOG_LIKELIHOOD, LOG_POSTERIOR
from mpijeans.inference.moves import Slot, evaluate, implement, refresh

_SWEEPS_PER_STEP = 2
_LOWEST_LOG_MARGINAL = 1e6 * RULED_OUT


@kernel
def fill_parameters(prior: PaperPrior, point: np.ndarray, parameters: np.ndarray) -> None:
    """Fill the whole parameter vector from the fixed values and a point, or from the point that starts a state."""
    for index in range(layout.PARAMETER_COUNT):
        parameters[index] = prior.fixed[index]
    for entry, index in enumerate(prior.free_indices):
        parameters[index] = point[entry] if index in layout.LINEAR_PARAMETERS else math.exp(point[entry])


@kernel
def place_model(tables: Tables, massless: bool, parameters: np.ndarray, halo_speeds: np.ndarray) -> Placement:
    """Find the mass model of a parameter vector in the tables, and fill `halo_speeds` for it."""
    rho0 = 0.0 if massless else parameters[layout.RHO0]
    placement = place(tables, parameters[layout.SHAPE], rho0, parameters[layout.RC])
    rho_s, rs = parameters[layout.RHO_S], parameters[layout.RS]
    fill_halo_speeds(tables, placement, rho_s, rs, parameters[layout.HALO_SHAPE], halo_speeds)
    return placement


@kernel
def _log_prior(prior: PaperPrior, point: np.ndarray, smoothing: float) -> float:
    for entry in range(prior.free_indices.size):
        if not prior.bounds[layout.LOWER, entry] <= point[entry] <= prior.bounds[layout.UPPER, entry]:
            return -math.inf
    if prior.hyperprior_shape == 0:
        return prior.log_density
    # This adds the inverse-gamma density for each unit of ln lambda, since that is what a point holds.
    ratio = prior.hyperprior_scale / smoothing
    return prior.log_density + prior.hyperprior_shape * math.log(ratio) - ratio - math.lgamma(prior.hyperprior_shape)


@kernel
def fill_workspace(target: PaperTarget, point: np.ndarray, work: Workspace) -> float:
    """Do the work of `condition`, and return the log prior of the point."""
    fill_parameters(target.prior, point, work.parameters)
    log_prior = _log_prior(target.prior, point, work.parameters[layout.SMOOTHING])
    work.terms[layout.PRIOR_TERM] = log_prior
    if log_prior == -math.inf:
        return log_prior
    placement = place_model(target.tables, target.massless, work.parameters, work.halo_speeds)
    log_likelihood = target.data.normalisation + tracer_term(target, placement, work.parameters)
    work.terms[layout.LIKELIHOOD_TERM] = log_likelihood + kinematic_term(target, placement, work)
    fill_probe_design(target.limits, placement, work.halo_speeds, work.limits)
    fill_probe_design(target.roughness, placement, work.halo_speeds, work.roughness)
    if target.penalty == layout.ABSOLUTE:
        work.terms[layout.PENALTY_TERM] = absolute_penalty(target, placement, work)
    elif target.penalty == layout.RELATIVE:
        work.terms[layout.PENALTY_TERM] = relative_penalty(target, placement, work)
    for i in range(len(work.form)):
        for j in range(len(work.form)):
            work.form[i, j] = work.data_form[i, j] + work.penalty_form[i, j]
    return log_prior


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
    if not is_physical(prior, work, coefficients):
        return -math.inf
    terms = work.terms[layout.LIKELIHOOD_TERM] + work.terms[layout.PENALTY_TERM] + work.terms[layout.PRIOR_TERM]
    return terms - chi_square(work.form, coefficients) / 2


@entry_kernel
def fill_log_posteriors(target: PaperTarget, states: np.ndarray, work: Workspace, out: np.ndarray) -> None:
    """Fill `out`, of shape (states, 2), with the log posterior and the log likelihood of each state."""
    free = target.prior.free_indices.size
    for i in range(len(states)):
        point, coefficients = states[i, :free], states[i, free:]
        out[i, LOG_POSTERIOR] = out[i, LOG_LIKELIHOOD] = -math.inf
        if condition(target, point, work):
            out[i, LOG_POSTERIOR] = log_density(target.prior, work, coefficients)
            out[i, LOG_LIKELIHOOD] = work.terms[layout.LIKELIHOOD_TERM] - chi_square(work.data_form, coefficients) / 2


@entry_kernel
def fill_log_marginals(
    target: PaperTarget, points: np.ndarray, guide: float, work: Workspace, centre: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the log of the *marginal equation* of docs/method.md, at each of `points`.

    That is the Gaussian integral over the coefficients, times the share that the tightest limit keeps. It is
    smooth, and with a `guide` of zero it is close to an upper bound on the true integral. Afterwards `work` belongs
    to the last point, and `centre` holds the mean of its Gaussian.
    """
    n = centre.size
    for i in range(len(points)):
        value = math.nan
        if condition(target, points[i], work):
            value = work.terms[layout.LIKELIHOOD_TERM] + work.terms[layout.PENALTY_TERM] + work.terms[layout.PRIOR_TERM]
            value += fill_factor(target.prior, work, guide) + n / 2 * math.log(2 * math.pi)
            least_chi_square = abs(work.factor[n, n])
            value += log_share_bound(target.prior, work, centre) - least_chi_square / 2
        # NaN gets the lowest value too. Rounding can make the form singular, but only for masses that miss the data
        # by many powers of ten.
        out[i] = value if value > _LOWEST_LOG_MARGINAL else _LOWEST_LOG_MARGINAL


@entry_kernel
def shear_halo(target: PaperTarget, sign: float, point: np.ndarray, parameters: np.ndarray) -> None:
    """Turn ln rho_s in `point` into the log of the halo's mass inside the pivot if `sign` is 1, or back if it is -1.

    The Jacobian of this change is 1. `parameters` is scratch space for a parameter vector.
    """
    for entry, index in enumerate(target.prior.free_indices):
        if index == layout.RHO_S:
            fill_parameters(target.prior, point, parameters)
            log_rs = math.log(parameters[layout.RS])
            log_mass = log_halo_mass(target.tables, parameters[layout.HALO_SHAPE], target.log_pivot - log_rs)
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
    log_volume = fill_factor(target.prior, slot.work, GUIDE)
    unwhiten(slot.work.factor, slot.walker[free:], slot.state[free:])
    return log_density(target.prior, slot.work, slot.state[free:]) + log_volume


@kernel
def _refresh(target: PaperTarget, slot: Slot) -> float:
    """Draw new coefficients at the slot's point. Returns the change in the log density."""
    free = target.prior.free_indices.size
    coefficients = slot.state[free:]
    before = log_density(target.prior, slot.work, coefficients)
    if before == -math.inf:
        return 0.0
    fill_axes(slot.work)
    for _ in range(_SWEEPS_PER_STEP):
        gibbs_sweep(target.prior, slot.work, coefficients)
    whiten(slot.work.factor, coefficients, slot.walker[free:])
    return log_density(target.prior, slot.work, coefficients) - before


implement(evaluate, PaperTarget, _evaluate)
implement(refresh, PaperTarget, _refresh)
