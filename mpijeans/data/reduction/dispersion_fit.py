"""One Gaussian, fitted by maximum likelihood to velocities with errors and membership weights."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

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
