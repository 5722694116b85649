"""Mock observations of a known system."""

from dataclasses import replace

import numpy as np

from ..dynamics.constants import VARIANCES
from ..dynamics.system import System
from ..dynamics.tracers import Profile
from .profiles import COMPONENTS, Kinematics, Observations, TracerProfile


def survey(radii: np.ndarray, fractional_error: float, components: tuple[str, ...] = ("los",)) -> Observations:
    """A template with the paper's errors: a fixed fraction of each value."""
    codes = sorted(COMPONENTS.index(name) for name in components)
    radius, ones = np.tile(radii, len(codes)), np.ones(len(radii) * len(codes))
    return Observations(
        TracerProfile(radii, ones[: len(radii)], fractional_error * ones[: len(radii)]),
        Kinematics(radius, ones, fractional_error * ones, np.repeat(codes, len(radii))),
    )


def expected_observations(
    system: System, anisotropy: Profile, template: Observations, mass_to_light: float = 1.0, background: float = 0.0
) -> Observations:
    """Noiseless data at the template's radii, with its fractional errors. Its values must be positive."""
    tracer, kinematics = template.tracer, template.kinematics
    brightness = system.surface_density(tracer.radius) / mass_to_light + background
    brightness_error = tracer.error
    if tracer.noise == "linear":
        # Beyond the edge there is no value for the error to be a fraction of.
        brightness_error = tracer.error * np.divide(brightness, tracer.value, np.ones_like(brightness), where=tracer.value > 0)
    variances = system.variances(anisotropy, kinematics.radius)
    variance = np.choose(kinematics.component, [variances[name] for name in VARIANCES[: len(COMPONENTS)]])
    return Observations(
        replace(tracer, value=brightness, error=brightness_error),
        replace(kinematics, variance=variance, error=kinematics.error * variance / kinematics.variance),
    )


def add_noise(expected: Observations, random: np.random.Generator) -> Observations:
    tracer, kinematics = expected.tracer, expected.kinematics
    if tracer.noise == "poisson":
        value = random.poisson(tracer.value / tracer.error) * tracer.error
    elif tracer.noise == "log":
        value = tracer.value * np.exp(random.normal(0, tracer.error))
    else:
        value = random.normal(tracer.value, tracer.error)
    variance = random.normal(kinematics.variance, kinematics.error)
    return Observations(replace(tracer, value=value), replace(kinematics, variance=variance))
