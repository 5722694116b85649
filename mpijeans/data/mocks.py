"""Mock observations of a known system."""

from dataclasses import replace

import numpy as np

from ..dynamics.constants import VARIANCES
from ..dynamics.system import System
from ..dynamics.tracers import Profile
from .profiles import COMPONENTS, Kinematics, Observations, TracerProfile


def survey(radii: np.ndarray, components: tuple[str, ...] = ("los",)) -> Observations:
    """A template with the brightness and each component at the same radii."""
    codes = sorted(COMPONENTS.index(name) for name in components)
    radius, ones = np.tile(radii, len(codes)), np.ones(len(radii) * len(codes))
    tracer = TracerProfile(radii, ones[: len(radii)], ones[: len(radii)])
    return Observations(tracer, Kinematics(radius, ones, ones, np.repeat(codes, len(radii))))


def expected_observations(
    system: System, anisotropy: Profile, template: Observations, mass_to_light: float = 1.0, background: float = 0.0
) -> Observations:
    """Noiseless data with the template's radii and errors."""
    tracer, kinematics = template.tracer, template.kinematics
    brightness = system.surface_density(tracer.radius) / mass_to_light + background
    variances = system.variances(anisotropy, kinematics.radius)
    variance = np.choose(kinematics.component, [variances[name] for name in VARIANCES[: len(COMPONENTS)]])
    return Observations(replace(tracer, value=brightness), replace(kinematics, variance=variance))


def with_fractional_errors(expected: Observations, fraction: float) -> Observations:
    tracer, kinematics = expected.tracer, expected.kinematics
    return Observations(
        replace(tracer, error=fraction * tracer.value), replace(kinematics, error=fraction * kinematics.variance)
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
