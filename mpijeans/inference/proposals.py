"""Proposals for the Markov chain, learnt from a history of walkers.

A mixture of Student distributions follows curved ridges and jumps between separate peaks. King models have
such peaks whenever the data miss the core.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dynamics.compiling import kernel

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


def learn_proposal(history: np.ndarray, free: int) -> Proposal:
    """Fit a Gaussian mixture, by expectation-maximisation, to the first `free` columns of `history`."""
    points = history[:, :free]
    components = min(_MOST_COMPONENTS, max(1, len(points) // _POINTS_PER_COMPONENT)) if free else 1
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
    return Proposal(history[order], kin, weights, heights, means, roots, inverse_roots)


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
    free, density = proposal.means.shape[1], 0.0
    for component in range(proposal.weights.size):
        distance2 = 0.0
        for i in range(free):
            total = 0.0
            for j in range(i + 1):
                total += proposal.inverse_roots[component, i, j] * (walker[j] - proposal.means[component, j])
            distance2 += total * total
        density += proposal.heights[component] / math.sqrt(1 + distance2 / _FREEDOM) ** (_FREEDOM + free)
    return density


@kernel
def propose_afresh(proposal: Proposal, old: np.ndarray, new: np.ndarray) -> float:
    """A point from the mixture, with the old whitened coefficients. Returns the log of the Hastings factor."""
    free, component, left = proposal.means.shape[1], 0, np.random.random()
    while left > proposal.weights[component] and component + 1 < proposal.weights.size:
        left -= proposal.weights[component]
        component += 1
    product = 1.0
    for _ in range(_FREEDOM // 2):
        product *= 1 - np.random.random()
    scale = math.sqrt(_FREEDOM / (-2 * math.log(product)))
    for i in range(old.size):
        new[i] = proposal.means[component, i] if i < free else old[i]
    for j in range(free):
        normal = scale * np.random.standard_normal()
        for i in range(j, free):
            new[i] += proposal.roots[component, i, j] * normal
    return math.log(_mixture_density(proposal, old) / _mixture_density(proposal, new))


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
