"""How the shared chain moves in the paper's closure.

A walker is a point followed by whitened coefficients. When the point moves, the coefficients therefore follow
it, which removes their strong correlation with the mass. In a walker, the halo's density is replaced by its mass
inside a pivot radius, which straightens the ridge along which rho_s and rs trade off.

The posterior of the mass model with the coefficients integrated out, up to the effect of the limits.
"""

import math

import numpy as np

from mpijeans.closures.paper import workspace as at
from mpijeans.closures.paper.conditional import GUIDE, fill_axes, fill_factor, gibbs_sweep, log_share_bound
from mpijeans.closures.paper.likelihood import RULED_OUT, condition, fill_parameters, log_density
from mpijeans.closures.paper.quadratic_forms import unwhiten, whiten
from mpijeans.closures.paper.tables.lookup import tabulated_halo_mass
from mpijeans.closures.paper.workspace import PaperTarget, Workspace
from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.inference.moves import Slot, evaluate, implement, refresh

_SWEEPS = 2


@entry_kernel
def shear_halo(model: PaperTarget, sign: float, point: np.ndarray, parameters: np.ndarray) -> None:
    """Turn ln rho_s into the log of the mass inside the pivot (sign 1), or back (-1). The Jacobian is 1."""
    for index, slot in enumerate(model.prior.slots):
        if slot == at.RHO_S:
            fill_parameters(model.prior, point, parameters)
            log_rs = math.log(parameters[at.RS])
            log_mass = tabulated_halo_mass(model.tables, parameters[at.HALO_SHAPE], model.log_pivot - log_rs)
            point[index] += sign * (3 * log_rs + log_mass)


@kernel
def _evaluate(model: PaperTarget, slot: Slot) -> float:
    """The log posterior, plus the log Jacobian of the whitening."""
    free = model.prior.slots.size
    for i in range(free):
        slot.state[i] = slot.walker[i]
    shear_halo(model, -1.0, slot.state, slot.work.parameters)
    if not condition(model, slot.state, slot.work):
        return -math.inf
    log_volume = fill_factor(model.prior, slot.work, GUIDE)
    unwhiten(slot.work.factor, slot.walker[free:], slot.state[free:])
    return log_density(model.prior, slot.work, slot.state[free:]) + log_volume


@kernel
def _refresh(model: PaperTarget, slot: Slot) -> float:
    free = model.prior.slots.size
    coefficients = slot.state[free:]
    before = log_density(model.prior, slot.work, coefficients)
    if before == -math.inf:
        return 0.0
    fill_axes(slot.work)
    for _ in range(_SWEEPS):
        gibbs_sweep(model.prior, slot.work, coefficients)
    whiten(slot.work.factor, coefficients, slot.walker[free:])
    return log_density(model.prior, slot.work, coefficients) - before


implement(evaluate, PaperTarget, _evaluate)
implement(refresh, PaperTarget, _refresh)


@entry_kernel
def fill_log_marginals(
    model: PaperTarget, points: np.ndarray, guide: float, work: Workspace, centre: np.ndarray, out: np.ndarray
) -> None:
    """The Gaussian integral over the coefficients, times the share that the tightest limit keeps.

    It is smooth and, with no guide, close to an upper bound on the true integral. `work` and `centre` are left
    as for the last point.
    """
    n = centre.size
    for index in range(len(points)):
        value = math.nan
        if condition(model, points[index], work):
            value = work.terms[at.LIKELIHOOD_TERM] + work.terms[at.PENALTY_TERM] + work.terms[at.PRIOR_TERM]
            value += fill_factor(model.prior, work, guide) + n / 2 * math.log(2 * math.pi)
            value += log_share_bound(model.prior, work, centre) - abs(work.factor[n, n]) / 2
        # Rounding can make the form singular, but only for masses that miss the data by many powers of ten.
        out[index] = value if value > 1e6 * RULED_OUT else 1e6 * RULED_OUT
