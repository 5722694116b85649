"""The compiled Markov chain, which serves every closure."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ..dynamics.compiling import entry_kernel
from .proposals import Proposal, propose_afresh, propose_difference, propose_nearby

# The kinds of move. The last moves the whole walker, and the others only its point.
AFRESH, NEARBY, POINT_DIFFERENCE, WHOLE_DIFFERENCE = range(4)


class Slot(NamedTuple):
    """A walker, the same as a state, and the closure's workspace for it."""

    walker: np.ndarray
    state: np.ndarray
    work: Any


def evaluate(target: Any, slot: Slot) -> float:
    """The log density of the slot's walker. It also fills the slot's state and workspace."""
    raise NotImplementedError


def refresh(target: Any, slot: Slot) -> float:
    """Update an evaluated slot by any moves of the closure's own. Returns the change in its log density."""
    raise NotImplementedError


def implement(generic: Callable[..., float], kind: type, function: Callable[..., float]) -> None:
    """Make compiled code call the kernel `function` for `generic` wherever the target is of this kind."""

    def choose(target, slot):  # type: ignore[no-untyped-def]
        if getattr(target, "instance_class", None) is kind:
            return lambda target, slot: function(target, slot)
        return None

    overload(generic, inline="always")(choose)


@entry_kernel
def advance(
    target: Any,
    proposal: Proposal,
    moves: np.ndarray,
    stride: float,
    current: Slot,
    trial: Slot,
    seed: int,
    thinning: int,
    draws: np.ndarray,
) -> int:
    """Run on from the walker in `current`. Fills `draws`, of shape (draws, 2, size), with walkers and states.

    Returns the number of NEARBY moves that were accepted.
    """
    np.random.seed(seed)
    free, size, accepted = proposal.means.shape[1], current.walker.size, 0
    log_density = evaluate(target, current)
    for draw in range(len(draws)):
        for _ in range(thinning):
            for move in moves:
                log_ratio = 0.0
                if move == AFRESH:
                    log_ratio = propose_afresh(proposal, current.walker, trial.walker)
                elif move == NEARBY:
                    log_ratio = propose_nearby(proposal, stride, current.walker, trial.walker)
                else:
                    moved = free if move == POINT_DIFFERENCE else size
                    propose_difference(proposal, moved, current.walker, trial.walker)
                new_density = evaluate(target, trial)
                if math.log(np.random.random()) < log_ratio + new_density - log_density:
                    current, trial, log_density = trial, current, new_density
                    accepted += move == NEARBY
            log_density += refresh(target, current)
        for i in range(size):
            draws[draw, 0, i], draws[draw, 1, i] = current.walker[i], current.state[i]
    return accepted
