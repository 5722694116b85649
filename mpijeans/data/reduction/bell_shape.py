"""The last guard: do the members' velocities look like one bell-shaped population?"""

import numpy as np
from scipy.special import ndtr

from mpijeans.data.reduction.binning import VelocitySample, effective_number
from mpijeans.data.reduction.dispersion_fit import best_sigma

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
