"""S(lambda): how far the posterior of the coefficients lies from the truth, with the mass model fixed."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..dynamics.system import System, enclosing_radius
from ..dynamics.tracers import Profile
from .posterior import Posterior
from .setup import Setup

Score = Literal["distance", "coverage"]
"""How the miss is measured.

"distance" is the paper's mean square distance of the coefficients from a_ref. It counts the posterior's own width
as a cost, so with weak data it prefers a narrow posterior that misses. "coverage" is the
Dawid-Sebastiani score of sigma2_rr at a few radii, which is least when the width matches the miss.
"""

STAR_SHARES = (0.05, 0.2, 0.5, 0.8, 0.95)  # inside the radii at which sigma2_rr is judged
_BATCHES = 20
_LARGEST_LOG = 200.0
# Stands in for lambda = 0, at which the penalty has no logarithm.
_VANISHING = 1e-12


def sweep_target(setup: Setup, system: System, anisotropy: Profile, score: Score) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from coefficients to the quantities that are judged, and their true values."""
    structure, spline, variance = system.structure, setup.spline, system.radial_variance(anisotropy)
    if score == "distance":
        reference = spline.reference_coefficients(lambda x: variance(system.rc * x), structure.edge)
        return np.eye(spline.coefficients), reference
    radii = np.array([enclosing_radius(structure, share) for share in STAR_SHARES])
    return spline.basis(structure.edge)(radii).T, variance(system.rc * radii)


def sweep_curve(
    setup: Setup, system: System, anisotropy: Profile, lambdas: np.ndarray, steps: int, seed: int, score: Score
) -> tuple[np.ndarray, np.ndarray]:
    """S and its Monte Carlo error at each lambda. `setup` fixes all else.

    Every lambda has a chain of its own, but all use the same random numbers, so that noise hardly moves the
    minimum.
    """
    lambdas = np.maximum(lambdas, _VANISHING * lambdas[lambdas > 0].min())
    posterior = Posterior(replace(setup, priors=setup.priors | {"lambda": (lambdas.min() / 2, lambdas.max() * 2)}))
    readout, reference = sweep_target(setup, system, anisotropy, score)
    batch = -(-steps // _BATCHES)
    moments = np.empty((2, _BATCHES, len(lambdas), len(reference)))
    averaging = np.full(batch, 1 / batch)
    for index, smoothing in enumerate(lambdas):
        draws = posterior.draw_coefficients(np.log([smoothing]), batch * _BATCHES, seed)
        misses = (draws @ readout - reference).reshape(_BATCHES, batch, -1)
        moments[:, :, index] = averaging @ misses, averaging @ misses**2
    totals = moments.sum(axis=1, keepdims=True)
    jackknife = _score(score, *((totals - moments) / (_BATCHES - 1)))
    return _score(score, *(totals / _BATCHES))[0], jackknife.std(axis=0) * np.sqrt(_BATCHES - 1)


def _score(score: Score, bias: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    if score == "distance":
        return mean_square.mean(axis=-1)
    variance = mean_square - bias**2
    return np.exp(np.minimum(np.mean(np.log(variance) + bias**2 / variance, axis=-1), _LARGEST_LOG))


def best_lambda(lambdas: np.ndarray, curve: np.ndarray) -> tuple[float, bool]:
    """Where S is least, and whether that is on an edge of the grid: zero, and then even steps in the log."""
    best = int(np.argmin(curve))
    if best in (0, 1, len(lambdas) - 1):
        return float(lambdas[best]), True
    below, middle, above = np.log(curve[best - 1 : best + 2])
    vertex = (below - above) / (2 * (below - 2 * middle + above))
    return float(lambdas[best] * (lambdas[best + 1] / lambdas[best]) ** vertex), False
