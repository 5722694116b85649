"""The compiled Markov chain.

A *walker* is a point followed by whitened coefficients. When the point moves, the coefficients therefore
follow it, which removes their strong correlation with the mass. In a walker, the halo's density is replaced by
its mass inside a pivot radius, which straightens the ridge along which rho_s and rs trade off.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dynamics.compiling import entry_kernel, kernel
from ..dynamics.lookup import halo_log_mass
from . import layout as at
from .conditional import GUIDE, fill_axes, fill_factor, gibbs_sweep
from .forms import unwhiten, whiten
from .layout import Model, Workspace
from .likelihood import condition, fill_parameters, is_physical, log_density
from .proposals import Proposal, propose_afresh, propose_difference

_SWEEPS = 2


class Slot(NamedTuple):
    """A walker, the same as a point and coefficients, and its workspace."""

    walker: np.ndarray
    state: np.ndarray
    work: Workspace


@entry_kernel
def shear_halo(model: Model, log_pivot: float, sign: float, point: np.ndarray, parameters: np.ndarray) -> None:
    """Turn ln rho_s into the log of the mass inside the pivot (sign 1), or back (-1). The Jacobian is 1."""
    for index, slot in enumerate(model.prior.slots):
        if slot == at.RHO_S:
            fill_parameters(model.prior, point, parameters)
            log_rs = math.log(parameters[at.RS])
            log_mass = halo_log_mass(model.tables.halo_log_mass, parameters[at.INNER_SLOPE], log_pivot - log_rs)
            point[index] += sign * (3 * log_rs + log_mass)


@kernel
def _evaluate(model: Model, log_pivot: float, slot: Slot) -> tuple[float, float]:
    """The log posterior of the slot's walker, and the log Jacobian of its whitening."""
    free = model.prior.slots.size
    for i in range(free):
        slot.state[i] = slot.walker[i]
    shear_halo(model, log_pivot, -1.0, slot.state, slot.work.parameters)
    if not condition(model, slot.state, slot.work):
        return -math.inf, 0.0
    log_volume = fill_factor(model.prior, slot.work, GUIDE)
    unwhiten(slot.work.factor, slot.walker[free:], slot.state[free:])
    return log_density(model.prior, slot.work, slot.state[free:]), log_volume


@entry_kernel
def advance(
    model: Model,
    proposal: Proposal,
    log_pivot: float,
    current: Slot,
    trial: Slot,
    seed: int,
    thinning: int,
    draws: np.ndarray,
) -> None:
    """Run on from the walker in `current`. Fills `draws`, of shape (draws, 2, size), with walkers and states."""
    np.random.seed(seed)
    free, size = model.prior.slots.size, current.walker.size
    log_posterior, log_volume = _evaluate(model, log_pivot, current)
    for draw in range(len(draws)):
        for _ in range(thinning):
            for move in range(4 if free else 0):
                log_ratio = 0.0
                if move % 2 == 0:
                    log_ratio = propose_afresh(proposal, current.walker, trial.walker)
                else:
                    propose_difference(proposal, free if move == 1 else size, current.walker, trial.walker)
                new_posterior, new_volume = _evaluate(model, log_pivot, trial)
                log_ratio += new_posterior + new_volume - log_posterior - log_volume
                if math.log(np.random.random()) < log_ratio:
                    current, trial = trial, current
                    log_posterior, log_volume = new_posterior, new_volume
            coefficients = current.state[free:]
            if is_physical(model.prior, current.work, coefficients):
                fill_axes(current.work)
                for _ in range(_SWEEPS):
                    gibbs_sweep(model.prior, current.work, coefficients)
                whiten(current.work.factor, coefficients, current.walker[free:])
                log_posterior = log_density(model.prior, current.work, coefficients)
        for i in range(size):
            draws[draw, 0, i], draws[draw, 1, i] = current.walker[i], current.state[i]
