"""One Markov chain from Python: finding the posterior, learning its shape, and running on from any walker.

A *history* is an array of past walkers, with shape (walkers, dimensions), from which the proposals are learnt.
A chain of a smooth posterior starts from the Gaussian that fits its peak, which `find_peak` gives.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import typeof

from mpijeans.inference.interfaces import Posterior
from mpijeans.inference.moves import NEARBY, STATE, WALKER, Slot, advance
from mpijeans.inference.proposals import Proposal, learn_proposal

# The warm-up has one window of this many draws for each thinning, and learns anew before each window.
_WARM_UP_DRAWS = 250
_WARM_UP_THINNING = (1, 1, 1, 2)
# A peak is negligible if its log weight lies this far below the best one's.
_NEGLIGIBLE = 15.0
# The stride is tuned by short trial runs, towards this share of accepted moves.
_TRIALS = 16
_TRIAL_STEPS = 4
_ACCEPTANCE = 0.35
LogDensity = Callable[[np.ndarray], np.ndarray]
_MOST_ITERATIONS = 80
# The finite differences take these steps, in standard deviations. The second is wide, to look past small kinks.
_SLOPE_STEP = 1e-3
_CURVATURE_STEP = 0.3
_LEAST_PRECISION = 0.5  # The priors alone give a precision of about 1 in every direction.
_STEP_LENGTHS = 2.0 ** np.arange(1, -12, -1)  # These multiples of each proposed step are tried.
_WALL = 1e3  # A model that is ruled out counts as this far below the current log density, so differences stay finite.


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
    advance.compile_in_turn(tuple(map(typeof, arguments)), wait=False)  # type: ignore[attr-defined]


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


"""It takes many points at once, with shape (points, dimensions), and gives a value for each."""


@dataclass(frozen=True)
class Peak:
    """A maximum of a log density, and the Gaussian that approximates the density there.

    Attributes
    ----------
    point, height
        Where the maximum lies, and the log density there.
    precision
        The inverse of the Gaussian's covariance matrix.
    axes
        A square matrix. Each row is a step of one standard deviation along a principal axis of the Gaussian.
    """

    point: np.ndarray
    precision: np.ndarray
    axes: np.ndarray
    height: float

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Points drawn from the Gaussian, with shape (count, dimensions)."""
        return self.point + random.standard_normal((count, len(self.point))) @ self.axes


def find_peak(log_density: LogDensity, start: np.ndarray) -> Peak:
    """Climb from the point `start` to a maximum. If `start` is ruled out, the peak's height is minus infinity."""
    size = len(start)
    point, height = start, log_density(start[None])[0]
    precision, axes = np.eye(size), 0.01 * np.eye(size)
    for iteration in range(_MOST_ITERATIONS if size and height > -np.inf else 0):
        slope, curvature = _derivatives(log_density, point, height, axes)
        inverse = np.linalg.inv(axes)
        values, vectors = np.linalg.eigh(inverse @ curvature @ inverse.T)
        # Away from a peak the density may curve upwards, and Newton's step would then lead downhill.
        values = np.maximum(np.abs(values), _LEAST_PRECISION)
        precision, axes = vectors * values @ vectors.T, (vectors / np.sqrt(values)).T
        gradient = vectors.T @ inverse @ slope
        # Damping turns the step from Newton's towards the steepest one, for where the Gaussian is a poor guide.
        dampings = np.r_[0, np.geomspace(1, values.max(), 5)]
        directions = gradient / (values + dampings[:, None]) @ vectors.T
        trials = point + (_STEP_LENGTHS[:, None, None] * directions).reshape(-1, size)
        heights = log_density(trials)
        gain = heights.max() - height
        if gain > 0:
            point, height = trials[heights.argmax()], heights.max()
        if iteration > 1 and gain < 0.01:
            break
    return Peak(point=point, precision=precision, axes=axes, height=float(height))


def _derivatives(
    log_density: LogDensity, point: np.ndarray, height: float, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of the log density along each of `axes`, and minus its matrix of second derivatives along them."""
    size = len(point)
    first, second = np.tril_indices(size, -1)
    # All the steps are evaluated in one call: short ones along each axis, then wide ones along each axis and pair.
    steps = np.vstack([_SLOPE_STEP * axes, _CURVATURE_STEP * axes, _CURVATURE_STEP * (axes[first] + axes[second])])
    ahead = np.maximum(log_density(point + steps) - height, -_WALL)
    behind = np.maximum(log_density(point - steps) - height, -_WALL)
    along_axes, along_pairs = np.split(-(ahead + behind)[size:] / _CURVATURE_STEP**2, [size])
    curvature = np.diag(along_axes)
    curvature[first, second] = curvature[second, first] = (along_pairs - along_axes[first] - along_axes[second]) / 2
    return (ahead - behind)[:size] / (2 * _SLOPE_STEP), curvature
