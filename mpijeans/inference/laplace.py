"""The peak of a smooth posterior and the Gaussian that fits it, by Newton's method on finite differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

LogDensity = Callable[[np.ndarray], np.ndarray]

_MOST_ITERATIONS = 80
_SLOPE_STEP, _BEND_STEP = 1e-3, 0.3  # in standard deviations; a wide step looks past small kinks
_LEAST_PRECISION = 0.5  # the priors have about 1 in every direction
_STEP_LENGTHS = 2.0 ** np.arange(1, -12, -1)
_WALL = 1e3  # how far below the point a model that is ruled out counts


@dataclass(frozen=True)
class Peak:
    point: np.ndarray
    precision: np.ndarray
    axes: np.ndarray  # each row is one standard deviation along an axis of the Gaussian
    height: float

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """From the Gaussian."""
        return self.point + random.standard_normal((count, len(self.point))) @ self.axes


def find_peak(log_density: LogDensity, start: np.ndarray) -> Peak:
    """`log_density` takes many points at once."""
    size = len(start)
    point, height, axes = start, log_density(start[None])[0], 0.01 * np.eye(size)
    precision, (first, second) = np.eye(size), np.tril_indices(size, -1)
    for iteration in range(_MOST_ITERATIONS if size and height > -np.inf else 0):
        steps = np.vstack([_SLOPE_STEP * axes, _BEND_STEP * axes, _BEND_STEP * (axes[first] + axes[second])])
        ahead, behind = (np.maximum(log_density(point + sign * steps) - height, -_WALL) for sign in (1, -1))
        slope, drops = (ahead - behind)[:size] / (2 * _SLOPE_STEP), -(ahead + behind)[size:] / _BEND_STEP**2
        bend = np.diag(drops[:size])
        bend[first, second] = bend[second, first] = (drops[size:] - drops[first] - drops[second]) / 2
        inverse = np.linalg.inv(axes)
        values, vectors = np.linalg.eigh(inverse @ bend @ inverse.T)
        values = np.maximum(np.abs(values), _LEAST_PRECISION)
        precision, axes = vectors * values @ vectors.T, (vectors / np.sqrt(values)).T
        # Damping turns the step from Newton's towards the steepest one, for where the Gaussian is a poor guide.
        gradient, dampings = vectors.T @ inverse @ slope, np.r_[0, np.geomspace(1, values.max(), 5)]
        directions = gradient / (values + dampings[:, None]) @ vectors.T
        trials = point + (_STEP_LENGTHS[:, None, None] * directions).reshape(-1, size)
        heights = log_density(trials)
        gain = heights.max() - height
        if gain > 0:
            point, height = trials[heights.argmax()], heights.max()
        if iteration > 1 and gain < 0.01:
            break
    return Peak(point, precision, axes, float(height))
