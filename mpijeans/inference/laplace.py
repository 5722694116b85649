"""The peak of a smooth posterior and the Gaussian that fits it, by Newton's method on finite differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

LogDensity = Callable[[np.ndarray], np.ndarray]
"""It takes many points at once, with shape (points, dimensions), and gives a value for each."""

_MOST_ITERATIONS = 80
# The finite differences take these steps, in standard deviations. The second is wide, to look past small kinks.
_SLOPE_STEP = 1e-3
_CURVATURE_STEP = 0.3
_LEAST_PRECISION = 0.5  # The priors alone give a precision of about 1 in every direction.
_STEP_LENGTHS = 2.0 ** np.arange(1, -12, -1)  # These multiples of each proposed step are tried.
_WALL = 1e3  # A model that is ruled out counts as this far below the current log density, so differences stay finite.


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
