"""The mixture of Student distributions from which a chain proposes its moves, and how it is learnt from a history."""

from typing import NamedTuple

import numpy as np

# Beyond this many free parameters, a history is too short to give each component a whole covariance of its own.
MANY_PARAMETERS = 32
SCRATCH_ROWS = 3
_MOST_COMPONENTS = 10
_POINTS_PER_COMPONENT = 100
_REFINEMENTS = 12
# With many parameters, the components differ only along so many of them, and are wider there by this much in variance.
_BENT, _WIDENING = 5, 1.4
_POINTS_PER_BENT_COMPONENT = 450


class Proposal(NamedTuple):
    """A mixture of Student distributions over points, and the walkers that it was learnt from.

    It stays fixed while a chain runs, as a Markov chain requires.

    Attributes
    ----------
    archive
        Those walkers, sorted by the component that they belong to, with shape (walkers, dimensions).
    relatives
        For each walker, the start and the stop of the rows of the archive that share its component.
    weights
        The chance of choosing each component. They sum to one.
    heights
        The density at each component's centre, times its weight, up to a common factor.
    means
        The centres, with shape (components, free).
    roots, inverse_roots
        Square roots of the scale matrices, and their inverses, with shape (components, free, free).
    scratch
        Space for the kernels: a density and a squared distance for each component, and a vector as long as a point.
    """

    archive: np.ndarray
    relatives: np.ndarray
    weights: np.ndarray
    heights: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    inverse_roots: np.ndarray
    scratch: np.ndarray


def learn_proposal(history: np.ndarray, free: int) -> Proposal:
    """Learn a proposal from `history`, of shape (walkers, dimensions), whose first `free` columns are the points."""
    points = history[:, :free]
    if free > MANY_PARAMETERS:
        shares, counts, means, roots = _bent_mixture(points)
    else:
        affordable = len(points) // max(_POINTS_PER_COMPONENT, free**2)
        shares, counts, means, roots = _gaussian_mixture(points, affordable if free else 1)
    inverse_roots = np.linalg.inv(roots)
    _, log_volumes = np.linalg.slogdet(roots)
    labels = shares.argmax(axis=0)
    order = np.argsort(labels, kind="stable")
    relatives = np.column_stack([np.searchsorted(labels[order], labels[order], side) for side in ("left", "right")])
    # Small components get more than their due, since a chain sticks where it is seldom proposed.
    weights = counts**0.7 / np.sum(counts**0.7)
    heights = weights * np.exp(log_volumes.min() - log_volumes)
    scratch = np.empty((SCRATCH_ROWS, max(len(counts), free)))
    return Proposal(history[order], relatives, weights, heights, means, roots, inverse_roots, scratch)


def _gaussian_mixture(points: np.ndarray, affordable: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fit at most so many components, and at least one, by expectation-maximisation.

    Returns how much of each point belongs to each component, with shape (components, points), and then each
    component's number of points, its mean and the lower Cholesky factor of its covariance.
    """
    components = min(_MOST_COMPONENTS, max(1, affordable))
    shares = np.eye(components)[_split_evenly(points, components)].T
    for _ in range(_REFINEMENTS):
        # Two extra points with the typical scatter keep a component from collapsing onto a few repeated ones.
        counts, means, covariances = _moments(points, shares, extra_points=2)
        roots = np.linalg.cholesky(covariances)
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        distances2 = np.sum(((points - means[:, None]) @ np.linalg.inv(roots).swapaxes(1, 2)) ** 2, axis=2)
        log_shares = (np.log(counts) - log_volumes)[:, None] - distances2 / 2
        shares = np.exp(log_shares - log_shares.max(axis=0))
        shares /= shares.sum(axis=0)
    return shares, counts, means, roots


def _bent_mixture(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Like `_gaussian_mixture`, but the components are told apart by the few parameters that lie on curved ridges.

    In each component the other parameters follow those few along a line of its own. Their scatter about that line is
    the same in all, so every point helps to measure it.
    """
    standard = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-12)
    squares = standard**2 - 1
    # In a Gaussian, the square of one parameter is not correlated with any parameter.
    explained = (standard @ np.linalg.lstsq(standard, squares, rcond=None)[0]).var(axis=0)
    order = np.argsort(-explained / (squares.var(axis=0) + 1e-12), kind="stable")
    shares, *_ = _gaussian_mixture(points[:, order[:_BENT]], len(points) // _POINTS_PER_BENT_COMPONENT)
    counts, means, covariances = _moments(points[:, order], shares, extra_points=4 * _BENT)
    # With the bent parameters first, a Cholesky factor holds their spread and the lines in its first columns.
    roots = np.linalg.cholesky(covariances)
    scatter = roots[:, _BENT:, _BENT:] @ roots[:, _BENT:, _BENT:].swapaxes(1, 2)
    roots[:, _BENT:, _BENT:] = np.linalg.cholesky(np.average(scatter, axis=0, weights=counts))
    # A chain would stick in any tail of a ridge that the components did not cover.
    roots[:, :, :_BENT] *= np.sqrt(_WIDENING)
    back = np.argsort(order)
    return shares, counts, np.ascontiguousarray(means[:, back]), np.ascontiguousarray(roots[:, back])


def _moments(points: np.ndarray, shares: np.ndarray, extra_points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each component's number of points, mean and covariance. The `extra_points` have the typical scatter of all."""
    counts = shares.sum(axis=1) + 1e-9
    means = shares @ points / counts[:, None]
    deviations = points - means[:, None]
    scatter = deviations.swapaxes(1, 2) * shares[:, None] @ deviations
    floor = extra_points * scatter.sum(axis=0) / len(points) + 1e-12 * np.eye(points.shape[1])
    return counts, means, (scatter + floor) / (counts + extra_points)[:, None, None]


def _split_evenly(points: np.ndarray, groups: int) -> np.ndarray:
    """A group's number for each point, from cutting the most spread-out group across its longest axis repeatedly."""
    labels = np.zeros(len(points), int)
    scaled = points / (points.std(axis=0) + 1e-12)
    for new in range(1, groups):
        members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        widest = max(members, key=lambda rows: len(rows) * scaled[rows].var(axis=0).sum())
        centred = scaled[widest] - scaled[widest].mean(axis=0)
        longest_axis = np.linalg.eigh(centred.T @ centred).eigenvectors[:, -1]
        labels[widest[centred @ longest_axis > 0]] = new
    return labels
