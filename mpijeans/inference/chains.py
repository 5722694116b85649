"""One Markov chain: finding the posterior, learning its shape, and running on from a checkpoint."""

import math

import numpy as np
from scipy.optimize import differential_evolution

from . import layout as at
from .conditional import GUIDE
from .forms import whiten
from .likelihood import RULED_OUT
from .moves import Slot, advance, shear_halo
from .posterior import Posterior
from .priors import scales_of
from .proposals import learn_proposal

_WARM_UP_DRAWS = 250
_WARM_UP_THINNING = (1, 1, 1, 2)
_NEGLIGIBLE = 15.0  # in the log of the weight of a peak


class NoModelError(ValueError):
    """The priors allow no model that could have given the data."""

    def __init__(self) -> None:
        super().__init__("every model that the priors allow ends inside the outermost data; widen the priors")


def search(posterior: Posterior, chain: int, chains: int, random: np.random.Generator) -> np.ndarray:
    """Points near a peak, the best last. Each chain searches its own part of the range of tracer shapes."""
    if not posterior.free:
        return np.empty((20, 0))
    part = (chain / chains, (chain + 1) / chains)
    found = differential_evolution(
        lambda cube: -posterior.log_marginals(posterior.points_from_unit_cube(cube.T), GUIDE),
        [part if slot == at.SHAPE else (0, 1) for slot in posterior.model.prior.slots],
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
    return posterior.points_from_unit_cube(np.vstack([found.population, found.x]))


def warm_up(posterior: Posterior, chain: int, chains: int, seed: int) -> tuple[np.ndarray, float]:
    """A history of walkers that ends where the chain stands, and a rough log weight of the peak it found."""
    random = np.random.default_rng(seed)
    points = search(posterior, chain, chains, random)
    if posterior.condition(points[-1], GUIDE) <= RULED_OUT:
        return np.empty((0, posterior.setup.dimensions)), -math.inf
    coefficients = posterior.draw_coefficients(points[-1], 1, seed)[0]
    history = np.hstack([points, random.standard_normal((len(points), len(coefficients)))])
    whiten(posterior.work.factor, coefficients, history[-1, posterior.free :])
    for walker in history:
        shear_halo(posterior.model, _log_pivot(posterior), 1.0, walker, np.empty(at.SLOTS))
    for thinning in _WARM_UP_THINNING:
        walkers, states = run(posterior, history, history[-1], _WARM_UP_DRAWS, thinning, int(random.integers(2**32)))
        # Some of the past stays, so that one short, sticky window cannot shrink the proposal to nothing.
        history = np.vstack([history[:: max(1, len(history) // 40)], walkers])
    return walkers, float(np.median(posterior.log_marginals(states[:, : posterior.free], GUIDE)))


def pool_warm_ups(histories: list[np.ndarray], log_weights: list[float]) -> tuple[np.ndarray, list[np.ndarray]]:
    """One history for all, and each chain's start. A chain that found a negligible peak moves to another's."""
    if max(log_weights) == -math.inf:
        raise NoModelError
    worthy = [weight > max(log_weights) - _NEGLIGIBLE for weight in log_weights]
    pooled = np.vstack([history for history, kept in zip(histories, worthy, strict=True) if kept])
    spare = pooled[:: len(pooled) // len(histories)]
    return pooled, [histories[chain][-1] if kept else spare[chain] for chain, kept in enumerate(worthy)]


def run(
    posterior: Posterior, history: np.ndarray, start: np.ndarray, draws: int, thinning: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Walkers and states, each of shape (draws, dimensions), with proposals learnt from `history`."""
    proposal = learn_proposal(history, posterior.free)
    current, trial = (Slot(start.copy(), start.copy(), posterior.new_workspace()) for _ in range(2))
    out = np.empty((draws, 2, len(start)))
    advance(posterior.model, proposal, _log_pivot(posterior), current, trial, seed % 2**32, thinning, out)
    return out[:, 0].copy(), out[:, 1].copy()


def _log_pivot(posterior: Posterior) -> float:
    """Kinematics fix the mass best a little outside the projected half-light radius."""
    return math.log(1.5 * scales_of(posterior.setup.observations).radius)
