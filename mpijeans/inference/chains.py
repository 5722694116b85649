"""One Markov chain: finding the posterior, learning its shape, and running on from a checkpoint."""

import math
from typing import Any

import numpy as np
from numba import typeof

from mpijeans.compiling.kernels import compile_if_free
from mpijeans.inference.interfaces import Posterior
from mpijeans.inference.moves import NEARBY, Proposal, Slot, advance, learn_proposal

_WARM_UP_DRAWS = 250
_WARM_UP_THINNING = (1, 1, 1, 2)
_NEGLIGIBLE = 15.0  # in the log of the weight of a peak
_TRIALS, _TRIAL_STEPS, _ACCEPTANCE = 16, 4, 0.35  # for tuning the stride


class NoModelError(ValueError):
    """The priors allow no model that could have given the data."""

    def __init__(self) -> None:
        super().__init__("every model that the priors allow ends inside the outermost data; widen the priors")


def compile_chain_if_free(target: Any, slot: Slot) -> None:
    """Compile the chain now, unless another rank is doing so. Other ranks can meanwhile compile the likelihood."""
    given = (
        target,
        learn_proposal(np.zeros((2, 1)), 0),
        np.zeros(1, np.int64),
        1.0,
        slot,
        slot,
        0,
        1,
        np.empty((1, 2, 1)),
    )
    compile_if_free(advance, tuple(map(typeof, given)))


def warm_up(posterior: Posterior, chain: int, chains: int, seed: int) -> tuple[np.ndarray, float]:
    """A history of walkers that ends where the chain stands, and a rough log weight of the peak it found."""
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
    """One history for all, each chain's start, and the chains that found a negligible peak and so moved."""
    if max(log_weights) == -math.inf:
        raise NoModelError
    moved = [chain for chain, weight in enumerate(log_weights) if not weight > max(log_weights) - _NEGLIGIBLE]
    pooled = np.vstack([history for chain, history in enumerate(histories) if chain not in moved])
    spare = pooled[:: len(pooled) // len(histories)]
    return pooled, [spare[chain] if chain in moved else history[-1] for chain, history in enumerate(histories)], moved


def run(
    posterior: Posterior, history: np.ndarray, start: np.ndarray, draws: int, thinning: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Walkers and states, each of shape (draws, dimensions), with proposals learnt from `history`."""
    proposal = learn_proposal(history, posterior.free)
    stride = _tuned_stride(posterior, proposal, history, seed) if NEARBY in posterior.moves else 1.0
    out = _advance(posterior, proposal, stride, start, draws, thinning, seed)[0]
    return out[:, 0].copy(), out[:, 1].copy()


def _advance(
    posterior: Posterior, proposal: Proposal, stride: float, start: np.ndarray, draws: int, thinning: int, seed: int
) -> tuple[np.ndarray, int]:
    current, trial, out = posterior.new_slot(start), posterior.new_slot(start), np.empty((draws, 2, len(start)))
    return out, advance(
        posterior.target, proposal, posterior.moves, stride, current, trial, seed % 2**32, thinning, out
    )


def _tuned_stride(posterior: Posterior, proposal: Proposal, history: np.ndarray, seed: int) -> float:
    """Trials start from the history, so that the stride does not depend on where the chain stands."""
    stride, tries = 0.35, _TRIAL_STEPS * np.sum(posterior.moves == NEARBY)
    for trial, start in enumerate(history[np.linspace(0, len(history) - 1, _TRIALS).astype(int)]):
        accepted = _advance(posterior, proposal, stride, start, _TRIAL_STEPS, 1, seed + trial + 1)[1]
        stride = min(stride * math.exp(6 * (accepted / tries - _ACCEPTANCE) / (trial + 2)), 1.0)
    return stride
