"""One Markov chain from Python: finding the posterior, learning its shape, and running on from any walker.

A *history* is an array of past walkers, with shape (walkers, dimensions), from which the proposals are learnt.
"""

import math
from typing import Any

import numpy as np
from numba import typeof

from mpijeans.compiling.kernels import compile_if_free
from mpijeans.inference.interfaces import Posterior
from mpijeans.inference.moves import NEARBY, STATE, WALKER, Proposal, Slot, advance, learn_proposal

# The warm-up has one window of this many draws for each thinning, and learns anew before each window.
_WARM_UP_DRAWS = 250
_WARM_UP_THINNING = (1, 1, 1, 2)
# A peak is negligible if its log weight lies this far below the best one's.
_NEGLIGIBLE = 15.0
# The stride is tuned by short trial runs, towards this share of accepted moves.
_TRIALS = 16
_TRIAL_STEPS = 4
_ACCEPTANCE = 0.35


class NoModelError(ValueError):
    """The priors allow no model that could have given the data."""

    def __init__(self) -> None:
        super().__init__("every model that the priors allow ends inside the outermost data; widen the priors")


def compile_chain_if_free(target: Any, slot: Slot) -> None:
    """Compile the chain for this kind of target and slot now, unless another rank is doing so.

    Other ranks can meanwhile compile the likelihood. Only the types of the arguments matter.
    """
    proposal = learn_proposal(np.zeros((2, 1)), 0)
    moves, draws = np.zeros(1, np.int64), np.empty((1, 2, 1))
    arguments = (target, proposal, moves, 1.0, slot, slot, 0, 1, draws)
    compile_if_free(advance, tuple(map(typeof, arguments)))


def warm_up(posterior: Posterior, chain: int, chains: int, seed: int) -> tuple[np.ndarray, float]:
    """Find a peak for chain number `chain` of `chains`, and explore it.

    Returns a history that ends where the chain stands, and the peak's `Posterior.log_weight`. If the priors allow
    no model, the history is empty and the log weight is minus infinity.
    """
    random = np.random.default_rng(seed)
    history = posterior.find_peak(chain, chains, random)
    if not len(history):
        return history, -math.inf
    kept = max(40, posterior.free**2 // 3)
    for thinning in _WARM_UP_THINNING:
        walkers, states = run(posterior, history, history[-1], _WARM_UP_DRAWS, thinning, int(random.integers(2**32)))
        # Some of the past stays, so that one short, sticky window cannot shrink the proposal to nothing.
        history = np.vstack([history[:: max(1, len(history) // kept)], walkers])
    return walkers, posterior.log_weight(states)


def pool_warm_ups(
    histories: list[np.ndarray], log_weights: list[float]
) -> tuple[np.ndarray, list[np.ndarray], list[int]]:
    """Join what `warm_up` returned for every chain.

    Returns one history for all, the walker from which each chain goes on, and the numbers of the chains that found
    only a negligible peak. Those are moved to a walker of another chain.
    """
    if max(log_weights) == -math.inf:
        raise NoModelError
    moved = [chain for chain, weight in enumerate(log_weights) if not weight > max(log_weights) - _NEGLIGIBLE]
    pooled = np.vstack([history for chain, history in enumerate(histories) if chain not in moved])
    spare = pooled[:: len(pooled) // len(histories)]
    starts = [spare[chain] if chain in moved else history[-1] for chain, history in enumerate(histories)]
    return pooled, starts, moved


def run(
    posterior: Posterior, history: np.ndarray, start: np.ndarray, draws: int, thinning: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Run a chain from the walker `start`, with proposals learnt from `history`, and keep one step in `thinning`.

    Returns the walkers and their states, each with shape (draws, dimensions).
    """
    proposal = learn_proposal(history, posterior.free)
    stride = _tuned_stride(posterior, proposal, history, seed) if NEARBY in posterior.moves else 1.0
    drawn, _ = _advance(posterior, proposal, stride, start, draws, thinning, seed)
    return drawn[:, WALKER].copy(), drawn[:, STATE].copy()


def _advance(
    posterior: Posterior, proposal: Proposal, stride: float, start: np.ndarray, draws: int, thinning: int, seed: int
) -> tuple[np.ndarray, int]:
    """Call `moves.advance`, and return its draws and its count of accepted NEARBY moves."""
    current, trial = posterior.new_slot(start), posterior.new_slot(start)
    out = np.empty((draws, 2, len(start)))
    accepted = advance(posterior.target, proposal, posterior.moves, stride, current, trial, seed % 2**32, thinning, out)
    return out, accepted


def _tuned_stride(posterior: Posterior, proposal: Proposal, history: np.ndarray, seed: int) -> float:
    """The stride at which about the wanted share of NEARBY moves is accepted.

    The trials start from the history, so that the stride does not depend on where the chain stands.
    """
    stride = 0.35
    tries = _TRIAL_STEPS * np.sum(posterior.moves == NEARBY)
    for trial, start in enumerate(history[np.linspace(0, len(history) - 1, _TRIALS).astype(int)]):
        _, accepted = _advance(posterior, proposal, stride, start, _TRIAL_STEPS, 1, seed + trial + 1)
        # Each trial changes the stride less than the one before, so that it settles.
        stride = min(stride * math.exp(6 * (accepted / tries - _ACCEPTANCE) / (trial + 2)), 1.0)
    return stride
