"""Proposals for the Markov chain, learnt from a history of walkers.

A mixture of Student distributions follows curved ridges and jumps between separate peaks. King models have
such peaks whenever the data miss the core.

The compiled Markov chain, which serves every closure.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from mpijeans.compiling.kernels import entry_kernel, kernel

_FREEDOM = 8  # of each component, whose tails must be heavier than the posterior's
_MOST_COMPONENTS = 10
_POINTS_PER_COMPONENT = 100
_REFINEMENTS = 12


class Proposal(NamedTuple):
    """It stays fixed while a chain runs. The components cover points, not coefficients."""

    archive: np.ndarray  # walkers, sorted by component
    kin: np.ndarray  # (walkers, 2): the range of the archive that shares each walker's component
    weights: np.ndarray
    heights: np.ndarray  # weights over volumes
    means: np.ndarray
    roots: np.ndarray  # the lower Cholesky factors of the scale matrices
    inverse_roots: np.ndarray
    scratch: np.ndarray  # (3, the larger of the components and the point)


def learn_proposal(history: np.ndarray, free: int) -> Proposal:
    """Fit a Gaussian mixture, by expectation-maximisation, to the first `free` columns of `history`."""
    points = history[:, :free]
    components = min(_MOST_COMPONENTS, max(1, len(points) // max(_POINTS_PER_COMPONENT, free**2))) if free else 1
    shares = np.eye(components)[_split_evenly(points, components)].T
    for _ in range(_REFINEMENTS):
        counts = shares.sum(axis=1) + 1e-9
        means = shares @ points / counts[:, None]
        deviations = points - means[:, None]
        scatter = deviations.swapaxes(1, 2) * shares[:, None] @ deviations
        # A share of the typical width keeps a component from collapsing onto a few repeated points.
        floor = 2 * scatter.sum(axis=0) / len(points) + 1e-12 * np.eye(free)
        roots = np.linalg.cholesky((scatter + floor) / (counts + 2)[:, None, None])
        inverse_roots = np.linalg.inv(roots)
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        distances2 = np.sum((deviations @ inverse_roots.swapaxes(1, 2)) ** 2, axis=2)
        log_shares = (np.log(counts) - log_volumes)[:, None] - distances2 / 2
        shares = np.exp(log_shares - log_shares.max(axis=0))
        shares /= shares.sum(axis=0)
    labels = shares.argmax(axis=0)
    order = np.argsort(labels, kind="stable")
    kin = np.column_stack([np.searchsorted(labels[order], labels[order], side) for side in ("left", "right")])
    # Small components get more than their due, since a chain sticks where it is seldom proposed.
    weights = counts**0.7 / np.sum(counts**0.7)
    heights = weights * np.exp(log_volumes.min() - log_volumes)
    scratch = np.empty((3, max(components, free)))
    return Proposal(history[order], kin, weights, heights, means, roots, inverse_roots, scratch)


def _split_evenly(points: np.ndarray, groups: int) -> np.ndarray:
    """Labels, from cutting the most spread-out group across its longest axis again and again."""
    labels = np.zeros(len(points), int)
    scaled = points / (points.std(axis=0) + 1e-12)
    for new in range(1, groups):
        members = [np.flatnonzero(labels == label) for label in range(new)]
        widest = max(members, key=lambda rows: len(rows) and len(rows) * scaled[rows].var(axis=0).sum())
        centred = scaled[widest] - scaled[widest].mean(axis=0)
        labels[widest[centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0]] = new
    return labels


@kernel
def _mixture_density(proposal: Proposal, walker: np.ndarray) -> float:
    """Leaves each component's density and squared distance in the first two rows of the scratch."""
    free, density = proposal.means.shape[1], 0.0
    densities, distances2, offset = proposal.scratch[0], proposal.scratch[1], proposal.scratch[2]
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
    chosen, left = 0, total * np.random.random()
    while left > weights[chosen] and chosen + 1 < count:
        left -= weights[chosen]
        chosen += 1
    return chosen


@kernel
def _chi_square(freedom: int) -> float:
    product = 1.0
    for _ in range(freedom // 2):
        product *= 1 - np.random.random()
    return -2 * math.log(product) + (np.random.standard_normal() ** 2 if freedom % 2 else 0.0)


@kernel
def _scatter(proposal: Proposal, component: int, memory: float, scale: float, old: np.ndarray, new: np.ndarray) -> None:
    """Keep `memory` of the point's offset from the component's mean, and add its noise times `scale`."""
    free, normals = proposal.means.shape[1], proposal.scratch[2]
    for i in range(free):
        normals[i] = scale * np.random.standard_normal()
    for i in range(free):
        mean = proposal.means[component, i]
        new[i] = mean + memory * (old[i] - mean) + _dot(proposal.roots[component, i], normals, free)
    for i in range(free, old.size):
        new[i] = old[i]


@kernel
def propose_afresh(proposal: Proposal, old: np.ndarray, new: np.ndarray) -> float:
    """A point from the mixture, with the old whitened coefficients. Returns the log of the Hastings factor."""
    component = _choose(proposal.weights, proposal.weights.size, 1.0)
    _scatter(proposal, component, 0.0, math.sqrt(_FREEDOM / _chi_square(_FREEDOM)), old, new)
    return math.log(_mixture_density(proposal, old) / _mixture_density(proposal, new))


@kernel
def propose_nearby(proposal: Proposal, stride: float, old: np.ndarray, new: np.ndarray) -> float:
    """A Crank-Nicolson step, which would leave the mixture unchanged. Returns the log of the Hastings factor.

    Only the posterior's departure from the mixture limits its length, where a random walk's shrinks with every
    added dimension. A `stride` of 1 forgets the old point.
    """
    free, density = proposal.means.shape[1], _mixture_density(proposal, old)
    component = _choose(proposal.scratch[0], proposal.weights.size, density)
    spread = math.sqrt((_FREEDOM + proposal.scratch[1, component]) / _chi_square(_FREEDOM + free))
    # A spread of strides copes with a width that varies from place to place.
    stride = min(stride * math.exp(0.5 - 2.5 * np.random.random() ** 2), 1.0)
    _scatter(proposal, component, math.sqrt(1 - stride * stride), stride * spread, old, new)
    return math.log(density / _mixture_density(proposal, new))


@kernel
def propose_difference(proposal: Proposal, moved: int, old: np.ndarray, new: np.ndarray) -> None:
    """Move the first `moved` coordinates by a multiple of the difference between two related walkers."""
    first = int(np.random.random() * len(proposal.archive))
    low, high = proposal.kin[first, 0], proposal.kin[first, 1]
    second = low + int(np.random.random() * (high - low))
    # A spread of step lengths copes with hard limits, and with a width that varies from place to place.
    scale = 2.38 / math.sqrt(2 * moved) * math.exp(0.4 - 2.5 * np.random.random() ** 2)
    for i in range(old.size):
        new[i] = old[i] + (scale * (proposal.archive[first, i] - proposal.archive[second, i]) if i < moved else 0.0)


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
