"""The moments of the stars' velocities: their dispersion, their shape, their mean motion and its gradient on the sky.

The dispersion is that of one Gaussian, fitted by maximum likelihood. The arrays `velocity` (km/s), `noise` (the
variance of each measurement) and `weight` (the membership) have one entry for each star.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import fdtrc, ndtr

from mpijeans.data.profiles import LOS, RADIAL, TANGENTIAL
from mpijeans.data.reduction.binning import VelocitySample, effective_number
from mpijeans.data.tables.stars import Motion

_LARGEST_SPREADS = 30  # The search for an upper limit ends at this many times the spread of the velocities.

# The limits on the kurtosis and on the Kolmogorov distance each have a floor that bound systems stay under, and a part
# that is divided by sqrt(stars), which chance exceeds about once in 1000.
_KURTOSIS_FLOOR = 6.0
_KURTOSIS_CHANCE = 28.0
_DISTANCE_FLOOR = 0.08
_DISTANCE_CHANCE = 1.25
_STARS_PER_RING = 200
_MOST_RINGS = 8

_SYSTEMIC_PASSES = 4

_FALSE_ALARM = 1e-3  # A gradient is believed if chance would give it less often than this.
_LEAST_MEMBERS = 10  # No gradient is sought among fewer members than this.
_GRADIENT_PASSES = 3


@dataclass(frozen=True)
class Dispersion:
    """A dispersion in km/s. From `low` to `high` the log likelihood is within 1/2 of its peak: a 68% interval."""

    sigma: float
    low: float
    high: float


def _cost(sigma: float, velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    """Minus the log likelihood of this dispersion, at the mean that fits best."""
    total = sigma**2 + noise
    mean = np.average(velocity, weights=weight / total)
    return float(weight @ (np.log(total) + (velocity - mean) ** 2 / total)) / 2


def _best_sigma(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    """The most likely dispersion, with the errors taken out. It is zero if they explain all the scatter."""
    reach = float(np.ptp(velocity)) or 1.0
    # We search in the log, since one wild velocity can make the range a million times the dispersion.
    found = minimize_scalar(
        lambda log: _cost(reach * np.exp(log), velocity, noise, weight), bounds=(-16, 0), options={"xatol": 1e-5}
    )
    return reach * float(np.exp(found.x)) if found.fun < _cost(0, velocity, noise, weight) - 1e-9 else 0.0


def is_resolved(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> bool:
    """Whether the errors alone fail to explain the scatter, by two standard deviations."""
    return _cost(0, velocity, noise, weight) - _cost(_best_sigma(velocity, noise, weight), velocity, noise, weight) > 2


def fit_dispersion(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> Dispersion:
    """The most likely dispersion, with its 68% interval."""
    sigma = _best_sigma(velocity, noise, weight)
    level = _cost(sigma, velocity, noise, weight) + 0.5

    def excess(trial: float) -> float:
        return _cost(trial, velocity, noise, weight) - level

    ceiling = _LARGEST_SPREADS * float(np.sqrt(sigma**2 + np.median(noise)))
    low = brentq(excess, 0, sigma, rtol=1e-5) if excess(0) > 0 else 0.0
    high = brentq(excess, sigma, ceiling, rtol=1e-5) if excess(ceiling) > 0 else ceiling
    return Dispersion(sigma, low, high)


def _standardised(sample: VelocitySample) -> np.ndarray:
    """Each velocity divided by the spread at its radius, so that a hot centre does not pass for heavy tails."""
    rings = int(np.clip(sample.weight.sum() / _STARS_PER_RING, 1, _MOST_RINGS))
    edges = np.searchsorted(np.cumsum(sample.weight), np.arange(1, rings) / rings * sample.weight.sum())
    pieces = zip(*(np.split(each, edges) for each in (sample.velocity, sample.noise, sample.weight)), strict=True)
    return np.concatenate([v / np.sqrt(_best_sigma(v, noise, weight) ** 2 + noise) for v, noise, weight in pieces])


def describe_misshape(sample: VelocitySample) -> str | None:
    """How the velocities depart from a bell, in words, or None if they do not depart far."""
    weight = sample.weight / sample.weight.sum()
    root = np.sqrt(effective_number(sample.weight))
    score = _standardised(sample)
    score -= weight @ score
    score /= np.sqrt(weight @ score**2)
    kurtosis = weight @ score**4 - 3
    if kurtosis > max(_KURTOSIS_FLOOR, _KURTOSIS_CHANCE / root):
        return f"they have heavy tails (excess kurtosis {kurtosis:.1f})"
    order = np.argsort(score)
    below = np.cumsum(weight[order])
    expected = ndtr(score[order])

    distance = max(np.max(below - expected), np.max(expected - below + weight[order]))
    if distance > max(_DISTANCE_FLOOR, _DISTANCE_CHANCE / root):
        return f"they are lopsided or have several peaks (Kolmogorov distance {distance:.2f})"
    return None


def _mean(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    """The mean of the known velocities, which trusts well-measured stars more. It is zero if none is known."""
    known = ~np.isnan(velocity)
    if not known.any():
        return 0.0
    velocity, noise, weight = velocity[known], noise[known], weight[known]
    precision = weight / (np.cov(velocity, aweights=weight, ddof=0) + noise)
    return float(np.average(velocity, weights=precision))


def remove_systemic(
    motions: list[Motion], weight: np.ndarray, azimuth: np.ndarray, separation: np.ndarray
) -> tuple[list[Motion], float]:
    """Subtract the system's space velocity as it projects at each star, perspective included.

    `motions` has an entry for each of COMPONENTS, and the angles are in radians, as in `Places`. A part of the space
    velocity that no star measures is taken as zero. Returns the new motions, and the systemic velocity along the line
    of sight in km/s.
    """
    sin, cos = np.sin(azimuth), np.cos(azimuth)
    sin_off, cos_off = np.sin(separation), np.cos(separation)
    los, radial, tangential = (motion.velocity for motion in motions)
    sky_noise = (motions[RADIAL].noise + motions[TANGENTIAL].noise) / 2
    systemic = 0.0
    # The three means are coupled only through the small separation, so a few passes settle them.
    for _ in range(_SYSTEMIC_PASSES):
        away = _mean(los, motions[LOS].noise, weight)
        east = _mean(radial * sin + tangential * cos, sky_noise, weight)
        north = _mean(radial * cos - tangential * sin, sky_noise, weight)
        systemic += away
        outward = east * sin + north * cos
        los = los - (away * cos_off + outward * sin_off)
        radial = radial - (outward * cos_off - away * sin_off)
        tangential = tangential - (east * cos - north * sin)
    return [Motion(new, old.noise) for new, old in zip((los, radial, tangential), motions, strict=True)], systemic


@dataclass(frozen=True)
class Gradient:
    """A line-of-sight velocity that changes linearly across the sky."""

    mean: float  # The velocity at the centre, in km/s.
    slope: np.ndarray  # Its rise towards the east and towards the north, in km/s per pc.
    error: float  # The error of `size`.

    @property
    def size(self) -> float:
        """The steepest rise, in km/s per pc."""
        return float(np.hypot(*self.slope))

    @property
    def position_angle(self) -> float:
        """The direction in which the velocity rises, in degrees from north through east."""
        return float(np.degrees(np.arctan2(*self.slope)) % 360)


def find_gradient(place: np.ndarray, velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> Gradient | None:
    """Fit a gradient together with the mean. Return None unless chance would give it under once in 1000 times.

    `place` has a row for east and one for north, in pc. The other arrays have one entry for each star.
    """
    members = weight.sum()
    if members < _LEAST_MEMBERS:
        return None
    design = np.vstack([np.ones(len(velocity)), place])
    residual = velocity
    for _ in range(_GRADIENT_PASSES):
        total = _best_sigma(residual, noise, weight) ** 2 * members / (members - 3) + noise
        weighted = design * weight / total
        covariance = np.linalg.pinv(weighted @ design.T, rcond=1e-13, hermitian=True)
        terms = covariance @ weighted @ velocity
        residual = velocity - terms @ design
    # The far stars have most leverage. If they scatter more than the rest, only their own residuals show it.
    scatter = weighted * residual
    robust = covariance @ (scatter @ scatter.T) @ covariance
    sloping = slice(1, None)  # The first term is the mean, and the other two are the slope.
    slope = terms[sloping]
    chi_square = min(slope @ np.linalg.pinv(each[sloping, sloping]) @ slope for each in (covariance, robust))
    if not fdtrc(2, members - 3, chi_square / 2) < _FALSE_ALARM:
        return None
    along = slope / np.hypot(*slope)
    return Gradient(float(terms[0]), slope, float(np.sqrt(along @ covariance[sloping, sloping] @ along)))
