"""The rough size, brightness and dispersion of a system, read straight off its data."""

from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np
from scipy.optimize import least_squares

from mpijeans.components.parameters import Scales, rounded
from mpijeans.data.profiles import Kinematics, Observations, TracerProfile
from mpijeans.observations.light_profile import LightProfile
from mpijeans.observations.noise_floor import series_of

# Magnitudes are published with the sky taken off, so what is left of it is a small share of the peak.
_SKY_RESIDUE = 0.025
# The rough fit falls as 1 + R^2 / core^2 to minus a power in this range. Any shallower light would hardly converge.
_POWERS = (1.5, 5.0)
# A bin, or a whole profile, is of no use if its errors exceed these multiples of a typical variance.
_LARGEST_ERROR, _LARGEST_MEDIAN_ERROR = 5.0, 1.5
_RESOLVED = 3.0  # in errors


def scales_of(observations: Observations) -> Scales:
    """Quick scales, which are good enough to centre priors that span many powers of ten."""
    tracer, kinematics = observations.tracer, observations.kinematics
    variance = float(np.percentile(rough_variances(kinematics)[is_informative(kinematics)], 90))
    if observations.size:
        return Scales(observations.size.radius, 1.0, 1.0, variance)
    # Taking off the faintest level keeps a wide field of background stars from counting as the system.
    radius = _half_light_radius(tracer.radius, np.maximum(tracer.value - max(np.percentile(tracer.value, 10), 0), 0))
    return Scales(radius, float(np.maximum(tracer.value, 0).max()), _faintest(tracer), variance)


def fitted_scales(observations: Observations) -> Scales:
    """Scales whose radius allows for the light beyond the data, and so is good enough to place splines."""
    scales = scales_of(observations)
    if not observations.size:
        tracer = LightProfile(observations.tracer, averaged=True).points
        profile, background = _rough_fit(tracer, scales)
        beyond, smooth = tracer.radius[-1] * np.geomspace(1.05, 5, 30), profile(tracer.radius)
        # A wide field holds more background stars than members, so even its noise would count as the system.
        inside = np.where(smooth > background, np.maximum(tracer.value - background, 0), smooth)
        tail = profile(beyond) * min(inside[-3:].sum() / smooth[-3:].sum(), 1)
        radius, brightness = np.r_[tracer.radius, beyond], np.r_[inside, tail]
        scales = replace(scales, radius=_half_light_radius(np.sqrt(radius * np.r_[radius[1:], radius[-1]]), brightness))
    return Scales(*(rounded(value, 3) for value in astuple(scales)))


def rough_variances(kinematics: Kinematics) -> np.ndarray:
    """The variance of each bin, or its error if that is larger. These are always positive."""
    return np.maximum(kinematics.variance, kinematics.error)


def is_informative(kinematics: Kinematics) -> np.ndarray:
    """Which bins say anything of the size of the dispersion. At least one always does.

    A poor measurement can only overstate that size, so the profile with the lowest median shows it best. Errors well
    above that median could not have told the system's dispersion from zero.
    """
    rough, error, series = rough_variances(kinematics), kinematics.error, series_of(kinematics)
    typical = min(np.quantile(rough[rows], 0.5, method="lower") for rows in series)
    # The centre of a steep profile has large errors too, but it is resolved.
    informative = (error <= _LARGEST_ERROR * typical) | (kinematics.variance > _RESOLVED * error)
    for rows in series:
        if np.quantile(error[rows], 0.5, method="lower") > _LARGEST_MEDIAN_ERROR * typical:
            informative[rows] = False
    return informative


def _faintest(tracer: TracerProfile) -> float:
    outer = slice(-max(len(tracer.value) // 15, 2), None)
    level = float(np.mean(np.maximum(tracer.value, 0 if tracer.noise == "log" else tracer.error)[outer]))
    if tracer.quantity == "luminosity" and not tracer.counted_outskirts:
        return min(level, _SKY_RESIDUE * tracer.value.max())
    return level


def _rough_fit(tracer: TracerProfile, scales: Scales) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """Fit a cored power law and a background. Returns the first as a function of the radius, and the second."""
    positive = np.maximum(tracer.value, 0)
    spread = {
        "log": tracer.error * positive,
        "linear": tracer.error,
        "poisson": np.sqrt(tracer.error * (positive + tracer.error)),
    }[tracer.noise]

    def profile(logs: np.ndarray, radius: np.ndarray) -> np.ndarray:
        height, core, power, _ = np.exp(logs)
        return height * (1 + (radius / core) ** 2) ** -power

    def misses(logs: np.ndarray) -> np.ndarray:
        model = profile(logs, tracer.radius) + np.exp(logs[-1])
        return (model - tracer.value) / np.hypot(spread, 0.1 * (positive + model))

    bright = tracer.value - scales.faintest >= (scales.brightness - scales.faintest) / 3
    core = max(np.median(tracer.radius[bright]) if bright.any() else 0, tracer.radius[1])
    start = np.log([scales.brightness, 2 * core, 2.0, scales.faintest / 2])
    log_height, log_core, _, log_background = start
    low = [log_height - 8, log_core - 7, np.log(min(_POWERS)), log_background - 10]
    high = [log_height + 5, log_core + 7, np.log(max(_POWERS)), log_background + np.log(4)]
    found = least_squares(misses, start, bounds=(low, high)).x
    return lambda radius: profile(found, radius), float(np.exp(found[-1]))


def _half_light_radius(radius: np.ndarray, brightness: np.ndarray) -> float:
    light = np.cumsum(brightness * np.diff(np.r_[0, radius] ** 2))
    return float(np.interp(light[-1] / 2, light, radius) if light[-1] > 0 else radius.mean())
