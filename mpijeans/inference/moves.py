"""The moves of the Markov chain, and the compiled loop that makes them for either closure.

Moves are proposed from a mixture of Student distributions, which `proposals` learns from past walkers. Such a
mixture follows curved ridges and jumps between separate peaks. King models have such peaks whenever the data miss
the core. `interfaces` says what points, states and walkers are.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.numba_internals import named_tuple_class
from mpijeans.inference.proposals import SCRATCH_ROWS, Proposal

# The kinds of move. The last moves the whole walker, and the others only its point.
AFRESH, NEARBY, ACROSS, POINT_DIFFERENCE, WHOLE_DIFFERENCE = range(5)
# The second axis of the draws that `advance` fills.
WALKER, STATE = range(2)

# The columns of Proposal.relatives, and the rows of Proposal.scratch.
_START, _STOP = range(2)
_DENSITIES, _DISTANCES2, _VECTOR = range(SCRATCH_ROWS)

_FREEDOM = 8  # The degrees of freedom of each component, whose tails must be heavier than the posterior's.


@kernel
def _mixture_density(proposal: Proposal, walker: np.ndarray) -> float:
    """The mixture's density at the walker's point, up to a constant factor.

    It leaves in the scratch each component's part of that density, and the point's squared distance from each.
    """
    free = proposal.means.shape[1]
    densities, distances2 = proposal.scratch[_DENSITIES], proposal.scratch[_DISTANCES2]
    offset = proposal.scratch[_VECTOR]
    density = 0.0
    for component in range(proposal.weights.size):
        for i in range(free):
            offset[i] = walker[i] - proposal.means[component, i]
        distance2 = 0.0
        for i in range(free):
            distance2 += _dot(proposal.inverse_roots[component, i], offset, free) ** 2
        distances2[component] = distance2
        densities[component] = proposal.heights[component] / math.sqrt(1 + distance2 / _FREEDOM) ** (_FREEDOM + free)
        density += densities[component]
    return density


@kernel
def _dot(first: np.ndarray, second: np.ndarray, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@kernel
def _choose(weights: np.ndarray, count: int, total: float) -> int:
    """A random index below `count`, with chances in proportion to `weights`, whose sum is `total`."""
    chosen = 0
    left = total * np.random.random()
    while left > weights[chosen] and chosen + 1 < count:
        left -= weights[chosen]
        chosen += 1
    return chosen


@kernel
def _draw_chi_square(freedom: int) -> float:
    """A chi-square variate. Each pair of degrees of freedom adds -2 ln u, with u uniform."""
    product = 1.0
    for _ in range(freedom // 2):
        product *= 1 - np.random.random()
    return -2 * math.log(product) + (np.random.standard_normal() ** 2 if freedom % 2 else 0.0)


@kernel
def _scatter(proposal: Proposal, component: int, memory: float, scale: float, old: np.ndarray, new: np.ndarray) -> None:
    """Fill the walker `new` with a random move of the point of `old`, and with the same coefficients.

    The point keeps the share `memory` of its offset from the component's centre. To that is added Gaussian noise
    with `scale` times the component's width.
    """
    free = proposal.means.shape[1]
    normals = proposal.scratch[_VECTOR]
    for i in range(free):
        normals[i] = scale * np.random.standard_normal()
    for i in range(free):
        mean = proposal.means[component, i]
        new[i] = mean + memory * (old[i] - mean) + _dot(proposal.roots[component, i], normals, free)
    for i in range(free, old.size):
        new[i] = old[i]


@kernel
def _carry(proposal: Proposal, source: int, goal: int, old: np.ndarray, new: np.ndarray) -> None:
    """Fill `new` with the walker that lies in the component `goal` as `old` lies in the component `source`."""
    free = proposal.means.shape[1]
    standard = proposal.scratch[_VECTOR]
    for i in range(old.size):
        new[i] = old[i] - proposal.means[source, i] if i < free else old[i]
    for i in range(free):
        standard[i] = _dot(proposal.inverse_roots[source, i], new, free)
    for i in range(free):
        new[i] = proposal.means[goal, i] + _dot(proposal.roots[goal, i], standard, free)


@kernel
def _propose_afresh(proposal: Proposal, old: np.ndarray, new: np.ndarray) -> float:
    """Fill `new` with a point from the mixture and the old coefficients. Returns the log of the Hastings factor."""
    component = _choose(proposal.weights, proposal.weights.size, 1.0)
    _scatter(proposal, component, 0.0, math.sqrt(_FREEDOM / _draw_chi_square(_FREEDOM)), old, new)
    return math.log(_mixture_density(proposal, old) / _mixture_density(proposal, new))


@kernel
def _propose_nearby(proposal: Proposal, stride: float, across: bool, old: np.ndarray, new: np.ndarray) -> float:
    """Fill `new` by a Crank-Nicolson step from `old`. Returns the log of the Hastings factor.

    The step would always be accepted if the posterior were the mixture. So only their difference limits its length,
    whereas a random walk's step must shrink with every added dimension. A `stride` of 1 forgets the old point.
    A step `across` goes to a random component, and so can travel the whole length of a curved ridge at once.
    """
    free = proposal.means.shape[1]
    density = _mixture_density(proposal, old)
    component = _choose(proposal.scratch[_DENSITIES], proposal.weights.size, density)
    # A Student distribution is a Gaussian of random width. This draws that width, given the old point.
    spread = math.sqrt((_FREEDOM + proposal.scratch[_DISTANCES2, component]) / _draw_chi_square(_FREEDOM + free))
    # The stride is random, because the posterior's width varies from place to place.
    stride = min(stride * math.exp(0.5 - 2.5 * np.random.random() ** 2), 1.0)
    start = old
    if across:
        other = _choose(proposal.weights, proposal.weights.size, 1.0)
        _carry(proposal, component, other, old, new)
        component, start = other, new
    _scatter(proposal, component, math.sqrt(1 - stride * stride), stride * spread, start, new)
    return math.log(density / _mixture_density(proposal, new))


@kernel
def _propose_difference(proposal: Proposal, moved: int, old: np.ndarray, new: np.ndarray) -> None:
    """Fill `new` by moving the first `moved` entries of `old` along the line between two related past walkers."""
    first = int(np.random.random() * len(proposal.archive))
    start, stop = proposal.relatives[first, _START], proposal.relatives[first, _STOP]
    second = start + int(np.random.random() * (stop - start))
    # The length is random, because of hard limits, and because the posterior's width varies from place to place.
    scale = 2.38 / math.sqrt(2 * moved) * math.exp(0.4 - 2.5 * np.random.random() ** 2)
    for i in range(old.size):
        new[i] = old[i] + (scale * (proposal.archive[first, i] - proposal.archive[second, i]) if i < moved else 0.0)


class Slot(NamedTuple):
    """The memory in which the chain evaluates one walker.

    Attributes
    ----------
    walker, state
        The walker, and the state that it stands for. Both have the shape (dimensions,).
    work
        Whatever other arrays the closure's kernels write into.
    """

    walker: np.ndarray
    state: np.ndarray
    work: Any


def evaluate(target: Any, slot: Slot) -> float:
    """The log density of the slot's walker. It also fills the slot's state and workspace.

    Only kernels can call it. Each closure supplies its own version, through `implement`.
    """
    raise NotImplementedError


def refresh(target: Any, slot: Slot) -> float:
    """Update an evaluated slot by any moves of the closure's own, and return the change in its log density.

    Only kernels can call it. Each closure supplies its own version, through `implement`.
    """
    raise NotImplementedError


def implement(generic: Callable[..., float], kind: type, function: Callable[..., float]) -> None:
    """Make the kernel `function` stand for `generic`, which is `evaluate` or `refresh`, for targets of class `kind`."""

    def choose(target, slot):  # type: ignore[no-untyped-def]
        if named_tuple_class(target) is kind:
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
    """Run the Metropolis-Hastings chain, and return the number of NEARBY moves that were accepted.

    Parameters
    ----------
    moves
        The kinds of move that are tried in turn to make one step.
    stride
        The typical length of a NEARBY move, from 0 to 1.
    current, trial
        The slot that holds the first walker, and a spare one. They change places when a move is accepted.
    thinning
        The number of steps for each draw that is kept.
    draws
        It is filled with the WALKER and the STATE of each draw, and has the shape (draws, 2, dimensions).
    """
    np.random.seed(seed)
    free, dimensions = proposal.means.shape[1], current.walker.size
    accepted = 0
    log_density = evaluate(target, current)
    for draw in range(len(draws)):
        for _ in range(thinning):
            for move in moves:
                log_hastings = 0.0
                if move == AFRESH:
                    log_hastings = _propose_afresh(proposal, current.walker, trial.walker)
                elif move in (NEARBY, ACROSS):
                    log_hastings = _propose_nearby(proposal, stride, move == ACROSS, current.walker, trial.walker)
                else:
                    moved = free if move == POINT_DIFFERENCE else dimensions
                    _propose_difference(proposal, moved, current.walker, trial.walker)
                new_density = evaluate(target, trial)
                if math.log(np.random.random()) < log_hastings + new_density - log_density:
                    current, trial = trial, current
                    log_density = new_density
                    if move == NEARBY:
                        accepted += 1
            log_density += refresh(target, current)
        for i in range(dimensions):
            draws[draw, WALKER, i] = current.walker[i]
            draws[draw, STATE, i] = current.state[i]
    return accepted
