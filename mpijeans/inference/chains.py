"""One Markov chain: finding the posterior, learning its shape, and running on from a checkpoint."""

import math

import numpy as np
from scipy.optimize import differential_evolution

from . import layout as at
from .conditional import GUIDE
from .forms import whiten
from .likelihood import RULED_OUT
from .moves import Proposal, Slot, advance, shear_halo
from .posterior import Posterior
from .priors import scales_of

_ARCHIVE_SIZE = 300
_WARM_UP_THINNING = (1, 1, 1, 1, 2, 4)


class NoModelError(ValueError):
    """The priors allow no model that could have given the data."""


def search(posterior: Posterior, random: np.random.Generator) -> np.ndarray:
    """Points near the peak, the best first, from a global search that starts afresh from the prior."""
    if not posterior.free:
        points = np.empty((2, 0))
    else:
        found = differential_evolution(
            lambda cube: -posterior.log_marginals(posterior.points_from_unit_cube(cube.T), GUIDE),
            [(0, 1)] * posterior.free,
            strategy="randtobest1bin",
            popsize=10,
            recombination=0.9,
            tol=0,
            atol=0.5,
            maxiter=600,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=random,
        )
        points = posterior.points_from_unit_cube(np.vstack([found.x, found.population]))
    if posterior.condition(points[0], GUIDE) <= RULED_OUT:
        raise NoModelError("every model that the priors allow ends inside the outermost data; widen the priors")
    return points


def warm_up(posterior: Posterior, seed: int) -> np.ndarray:
    """A history of walkers, the last of which is where the chain stands."""
    random = np.random.default_rng(seed)
    points = search(posterior, random)[::-1].copy()
    coefficients = posterior.draw_coefficients(points[-1], 1, seed)[0]
    history = np.hstack([points, random.standard_normal((len(points), len(coefficients)))])
    whiten(posterior.work.factor, coefficients, history[-1, posterior.free :])
    for walker in history:
        shear_halo(posterior.model, _log_pivot(posterior), 1.0, walker, np.empty(at.SLOTS))
    for thinning in _WARM_UP_THINNING:
        walkers, _ = run(posterior, history, history[-1], _ARCHIVE_SIZE, thinning, int(random.integers(2**32)))
        # Some of the past stays, so that one short, sticky window cannot shrink the proposal to nothing.
        history = np.vstack([history[:: max(1, len(history) // 40)], walkers])
    return walkers


def run(
    posterior: Posterior, history: np.ndarray, start: np.ndarray, draws: int, thinning: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Walkers and states, each of shape (draws, dimensions), with proposals learnt from `history`."""
    points = history[:, : posterior.free]
    deviations = points - points.mean(axis=0)
    root = np.linalg.cholesky(deviations.T @ deviations / len(points) + 1e-12 * np.eye(posterior.free))
    archive = np.ascontiguousarray(history)
    proposal = Proposal(archive, points.mean(axis=0), root, np.linalg.inv(root), _log_pivot(posterior))
    current, trial = (Slot(start.copy(), start.copy(), posterior.new_workspace()) for _ in range(2))
    out = np.empty((draws, 2, len(start)))
    advance(posterior.model, proposal, current, trial, seed % 2**32, thinning, out)
    return out[:, 0].copy(), out[:, 1].copy()


def _log_pivot(posterior: Posterior) -> float:
    """Kinematics fix the mass best a little outside the projected half-light radius."""
    return math.log(1.5 * scales_of(posterior.setup.observations).radius)
