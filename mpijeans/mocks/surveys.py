"""Templates of observations, which give a mock its radii and errors.

Radii are in pc and dispersions in km/s. `components` names the directions of the velocity that are measured.
"""

from dataclasses import replace

import numpy as np

from mpijeans.components.light import Profile
from mpijeans.data.profiles import COMPONENTS, Kinematics, Observations, StarSample, TracerProfile
from mpijeans.mocks.system import System
from mpijeans.observations.binned_dispersions import by_component


def even_survey(radii: np.ndarray, components: tuple[str, ...] = ("los",)) -> Observations:
    """The paper's survey, which measures the brightness and each component at the same radii."""
    ones = np.ones(len(radii))
    return Observations(TracerProfile(radii, ones, ones), _bins(radii, components, 1.0, 1.0, tabulated=False))


def with_fractional_errors(
    template: Observations, system: System, anisotropy: Profile, fraction: float
) -> Observations:
    """Noiseless data, whose Gaussian errors are a fraction of the true values, as in the paper."""
    tracer, kinematics = template.tracer, template.kinematics
    brightness, variances = system.surface_density(tracer.radius), system.variances(anisotropy, kinematics.radius)
    variance = by_component(variances, kinematics.component)
    tracer = replace(tracer, value=brightness, error=fraction * brightness)
    return Observations(tracer, replace(kinematics, variance=variance, error=fraction * variance))


def cluster_survey(
    radius: float, dispersion: float, outer: float, points: int, error: float, components: tuple[str, ...]
) -> Observations:
    """Magnitudes and dispersion tables like published ones, for a cluster of that projected half-light `radius`.

    There are `points` bins, which reach the radius `outer`. `error` is the fractional error of each variance.
    """
    light = np.geomspace(radius / 30, 1.2 * outer, 40)
    tracer = TracerProfile(light, 1e3 * _plummer(light / radius), np.full(len(light), 0.06), noise="log")
    bins = np.geomspace(radius / 8, outer, points)
    return Observations(tracer, _bins(bins, components, dispersion**2, error, tabulated=True))


def dwarf_survey(
    radius: float, dispersion: float, outer: float, count: int, error: float, components: tuple[str, ...]
) -> Observations:
    """Single stars out to the radius `outer`, in a galaxy of that projected half-light `radius`.

    There are `count` velocities, whose errors are `error` times the dispersion, and five times as many positions.
    """
    edges = np.r_[0, np.geomspace(radius / 15, 1.5 * outer, 30)]
    middle, area = np.sqrt((edges[1:] ** 2 + edges[:-1] ** 2) / 2), np.pi * np.diff(edges**2)
    surface = 5 * count / (np.pi * radius**2) * (_plummer(middle / radius) + 1e-4)
    inside = (np.arange(count) + 0.5) / count * outer**2 / (outer**2 + radius**2)
    radii = radius * np.sqrt(inside / (1 - inside))
    velocity = np.array([np.full(count, 0.0 if name in components else np.nan) for name in COMPONENTS])
    noise = velocity + (error * dispersion) ** 2
    stars = StarSample.of_members(radii, velocity, noise)
    bins = _bins(np.percentile(radii, [10, 30, 50, 70, 90]), components, dispersion**2, (10 / count) ** 0.5, False)
    return Observations(TracerProfile(middle, surface, 1 / area, "counts", "poisson"), bins, stars)


def _plummer(x: np.ndarray) -> np.ndarray:
    return (1 + x**2) ** -2.0


def _bins(radii: np.ndarray, components: tuple[str, ...], variance: float, error: float, tabulated: bool) -> Kinematics:
    codes = np.repeat(sorted(COMPONENTS.index(name) for name in set(components)), len(radii))
    level = np.full(len(codes), variance)
    return Kinematics(np.resize(radii, len(codes)), level, error * level, codes, np.full(len(codes), tabulated))
