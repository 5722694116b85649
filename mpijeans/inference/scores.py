"""How a sweep judges a posterior against the truth, and finds the best lambda.

"distance" is the paper's mean square distance of the coefficients from a_ref. It counts the posterior's own width
as a cost, so with weak data it prefers a narrow posterior that misses. "coverage" is the Dawid-Sebastiani score
of a profile at a few radii, which is least when the width matches the miss.
"""

import numpy as np

from ..dynamics.system import System
from .interfaces import Score

_STAR_SHARES = (0.05, 0.2, 0.5, 0.8, 0.95)
_LARGEST_LOG = 200.0


def judged_radii(system: System) -> np.ndarray:
    """Those that hold 5, 20, 50, 80 and 95% of the stars, in pc."""
    return system.rc * np.array([system.structure.enclosing_radius(share) for share in _STAR_SHARES])


def score_of(score: Score, bias: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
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
