"""One Gaussian, fitted by maximum likelihood to velocities with errors and membership weights.

The last guard: do the members' velocities look like one bell-shaped population?
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr

from mpijeans.data.reduction.binning import VelocitySample, effective_number

_LARGEST_SPREADS = 30  # the search for a limit ends this many times above the raw spread


@dataclass(frozen=True)
class Dispersion:
    """In km/s. Between `low` and `high` the log likelihood is within 1/2 of its peak: a 68% interval."""

    sigma: float
    low: float
    high: float


def _cost(sigma: float, velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    total = sigma**2 + noise
    mean = np.average(velocity, weights=weight / total)
    return float(weight @ (np.log(total) + (velocity - mean) ** 2 / total)) / 2


def best_sigma(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    """The dispersion with the errors taken out. `noise` is the variance of each measurement."""
    reach = float(np.ptp(velocity)) or 1.0
    # Searched in the log, since one wild velocity can make the range a million times the dispersion.
    found = minimize_scalar(
        lambda log: _cost(reach * np.exp(log), velocity, noise, weight), bounds=(-16, 0), options={"xatol": 1e-5}
    )
    return reach * float(np.exp(found.x)) if found.fun < _cost(0, velocity, noise, weight) - 1e-9 else 0.0


def is_resolved(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> bool:
    """Whether the errors alone fail to explain the scatter, by two standard deviations."""
    return _cost(0, velocity, noise, weight) - _cost(best_sigma(velocity, noise, weight), velocity, noise, weight) > 2


def fit_dispersion(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> Dispersion:
    sigma = best_sigma(velocity, noise, weight)
    level = _cost(sigma, velocity, noise, weight) + 0.5

    def excess(trial: float) -> float:
        return _cost(trial, velocity, noise, weight) - level

    ceiling = _LARGEST_SPREADS * float(np.sqrt(sigma**2 + np.median(noise)))
    low = brentq(excess, 0, sigma, rtol=1e-5) if excess(0) > 0 else 0.0
    high = brentq(excess, sigma, ceiling, rtol=1e-5) if excess(ceiling) > 0 else ceiling
    return Dispersion(sigma, low, high)


# Each limit has a floor that bound systems stay under, and a part that chance exceeds about once in 1000.
_KURTOSIS_FLOOR, _KURTOSIS_CHANCE = 6.0, 28.0
_DISTANCE_FLOOR, _DISTANCE_CHANCE = 0.08, 1.25
_STARS_PER_RING = 200
_MOST_RINGS = 8


def _standardised(sample: VelocitySample) -> np.ndarray:
    """Velocities over the spread at their radius, so that a hot centre does not pass for heavy tails."""
    rings = int(np.clip(sample.weight.sum() / _STARS_PER_RING, 1, _MOST_RINGS))
    edges = np.searchsorted(np.cumsum(sample.weight), np.arange(1, rings) / rings * sample.weight.sum())
    pieces = zip(*(np.split(each, edges) for each in (sample.velocity, sample.noise, sample.weight)), strict=True)
    return np.concatenate([v / np.sqrt(best_sigma(v, noise, weight) ** 2 + noise) for v, noise, weight in pieces])


def describe_misshape(sample: VelocitySample) -> str | None:
    """How the velocities depart from a bell, in words, or None if they do not depart far."""
    weight, root = sample.weight / sample.weight.sum(), np.sqrt(effective_number(sample.weight))
    score = _standardised(sample)
    score -= weight @ score
    score /= np.sqrt(weight @ score**2)
    kurtosis = weight @ score**4 - 3
    if kurtosis > max(_KURTOSIS_FLOOR, _KURTOSIS_CHANCE / root):
        return f"they have heavy tails (excess kurtosis {kurtosis:.1f})"
    order = np.argsort(score)
    below, expected = np.cumsum(weight[order]), ndtr(score[order])
    distance = max(np.max(below - expected), np.max(expected - below + weight[order]))
    if distance > max(_DISTANCE_FLOOR, _DISTANCE_CHANCE / root):
        return f"they are lopsided or have several peaks (Kolmogorov distance {distance:.2f})"
    return None
