"""Default priors. They are wide, and scale with the data so that they suit a system of any size."""

from dataclasses import dataclass

import numpy as np

from ..data.profiles import Observations, TracerProfile
from ..dynamics.constants import GRAVITY
from ..dynamics.halos import HALOS
from ..dynamics.tracers import TRACERS
from .setup import Range


@dataclass(frozen=True)
class Scales:
    """Rough sizes, read straight off the data."""

    radius: float
    brightness: float
    variance: float

    @property
    def density(self) -> float:
        return self.variance / (GRAVITY * self.radius**2)


def scales_of(observations: Observations) -> Scales:
    tracer, kinematics = observations.tracer, observations.kinematics
    variance = np.percentile(np.maximum(kinematics.variance, kinematics.error), 90)
    return Scales(_half_light_radius(tracer), float(np.maximum(tracer.value, 0).max()), float(variance))


def default_coefficient_limit(observations: Observations) -> float:
    return _rounded(20 * scales_of(observations).variance)


def default_priors(observations: Observations, tracer: str, halo: str, massless: bool) -> dict[str, Range | float]:
    """Every parameter of the model but lambda, with its range or its fixed value."""
    scales, profile = scales_of(observations), observations.tracer
    counts = profile.quantity == "counts"
    priors: dict[str, Range | float] = {}
    if shape_name := TRACERS[tracer].shape_name:
        priors[shape_name] = TRACERS[tracer].shape_range
    if massless:
        priors["tracer_density"] = _around(scales.brightness / scales.radius, 1e-3, 1e4)
    else:
        priors["rho0"] = _around(scales.density, 1e-5, 1e5)
    priors["rc"] = _around(scales.radius, 1e-3, 10)
    if counts and not massless:
        priors["mass_per_count"] = _around(scales.density * scales.radius / scales.brightness, 1e-4, 1e4)
    elif not massless:
        # Stars alone are never much darker than this; without a halo, they must stand for all the mass.
        priors["mass_to_light"] = (0.01, 1e4) if halo == "none" else (0.1, 30.0)
    if halo != "none":
        priors["rho_s"] = _around(scales.density, 1e-6, 1e3)
        priors["rs"] = _around(scales.radius, 0.5, 100)
        if largest_slope := HALOS[halo].largest_slope:
            priors["inner_slope"] = (0.0, largest_slope)
    priors["background"] = _around(scales.brightness, 1e-9, 1) if counts else 0.0
    if profile.noise != "poisson":
        priors["brightness_error_scale"] = (0.01, 100.0) if profile.errors_from_weights else 1.0
    priors["dispersion_error_scale"] = 1.0
    return priors


def _half_light_radius(tracer: TracerProfile) -> float:
    # Taking off the faintest level keeps a wide field of background stars from counting as the system.
    excess = np.maximum(tracer.value - max(np.percentile(tracer.value, 10), 0), 0)
    light = np.cumsum(excess * np.diff(np.r_[0, tracer.radius] ** 2))
    return float(np.interp(light[-1] / 2, light, tracer.radius) if light[-1] > 0 else tracer.radius.mean())


def _around(scale: float, below: float, above: float) -> Range:
    return _rounded(scale * below), _rounded(scale * above)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
