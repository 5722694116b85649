"""Mocks for the flexible models: physical systems of a template's size, observed with its radii and errors."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mpijeans.data.profiles import HalfLightRadius, Kinematics, Observations, TracerProfile
from mpijeans.inference.interfaces import Record
from mpijeans.mocks.anisotropy import drawn_from_ensemble, drawn_from_harder_family
from mpijeans.mocks.clusters import drawn_cluster
from mpijeans.mocks.dwarfs import drawn_galaxy
from mpijeans.mocks.system import KnownPrediction, MockData, System, Target
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.light_profile import LightProfile
from mpijeans.observations.scales import fitted_scales
from mpijeans.observations.single_stars import SingleStars

Points = TypeVar("Points", TracerProfile, Kinematics)

# Relaxation keeps clusters nearer to isotropy than the paper's ensemble: beta stays between -1.1 and 0.65.
_CLUSTER_ANISOTROPY = 0.5
_OBSERVABLE = 0.8  # Beyond this share of the edge radius there are no stars to measure.
_FEWEST_POINTS = 4


@dataclass(frozen=True)
class FlexibleMocks:
    """A source of mock clusters or dwarfs, which are observed with the radii and errors of `template`.

    Every mock is another system, so a training or a calibration spans the variety of real ones.
    """

    system: str
    template: Observations
    binaries: bool = False

    def observe(self, seed: int, harder: bool = False) -> MockData:
        random, scales = np.random.default_rng(seed), fitted_scales(self.template)
        if self.system == "cluster":
            template, target = self._cluster(scales.radius, scales.variance, random, harder)
        else:
            bins = self.template.kinematics
            variance = float(np.median(np.maximum(bins.variance, bins.error / 2)))
            galaxy = drawn_galaxy(scales.radius, variance, random, harder)
            template, target = self.template, Target(galaxy.system, galaxy.anisotropy, {}, galaxy.velocities)
        target = _as_bright_as(template.tracer, target, scales.faintest)
        observations = BinnedDispersions(template.kinematics).mock(target, template, random)
        observations = LightProfile(template.tracer).mock(target, observations, random)
        if template.stars:
            observations = SingleStars(template.stars, self.binaries).mock(target, observations, random)
        if size := template.size:
            measured = size.radius * np.exp(random.normal(0, size.error / size.radius))
            observations = replace(observations, size=HalfLightRadius(float(measured), size.error))
        system = target.system
        stars = float(system.mass(np.array(system.edge))) if self.system == "cluster" else None
        truth = KnownPrediction(system, luminous=template.tracer.quantity == "luminosity", stellar_mass=stars)
        return MockData(observations, target, truth, {})

    def with_random_orbits(self) -> "FlexibleMocks":
        return self

    def description(self) -> Record:
        scales = fitted_scales(self.template)
        return {"half_light_radius": scales.radius, "dispersion": scales.dispersion}

    def _cluster(
        self, radius: float, variance: float, random: np.random.Generator, harder: bool
    ) -> tuple[Observations, Target]:
        unit = drawn_cluster(random, harder)
        system = unit.rescaled(radius / unit.projected_half_light_radius, 1.0)
        draw = drawn_from_harder_family if harder else drawn_from_ensemble
        beta = draw(system.half_light_radius, random, _CLUSTER_ANISOTROPY)
        reach = _OBSERVABLE * system.edge
        tracer, kinematics = _inside(self.template.tracer, reach), _inside(self.template.kinematics, reach)
        own = np.percentile(system.variances(beta, kinematics.radius)["sigma2_los"], 90)
        template = Observations(tracer, kinematics, size=self.template.size)
        return template, Target(system.rescaled(1.0, variance / own), beta, {})


def _inside(points: Points, reach: float) -> Points:
    """The points within `reach`, in pc. If there are too few, all the points first move inwards until enough are."""
    radius = points.radius
    if len(radius):
        radius = radius * min(1, reach / np.sort(radius)[:_FEWEST_POINTS][-1])
    kept = radius <= reach * (1 + 1e-9)
    columns = vars(points) | {"radius": radius}
    changes: Record = {name: value[kept] for name, value in columns.items() if isinstance(value, np.ndarray)}
    return replace(points, **changes)


def _as_bright_as(tracer: TracerProfile, target: Target, faintest: float) -> Target:
    """The target with as much light inside its half-light radius as `tracer` has. Counts also get a background."""
    system: System = target.system
    if not len(tracer.radius):
        return target
    inner = tracer.radius <= max(system.half_light_radius, tracer.radius[1])
    background = faintest / 2 if tracer.quantity == "counts" else 0.0
    area = np.diff(np.r_[0, tracer.radius] ** 2)[inner]
    wanted = area @ np.maximum(tracer.value[inner] - background, tracer.value[inner] / 2)
    light = system.light * wanted / (area @ system.surface_density(tracer.radius[inner]))
    return replace(target, system=replace(system, light=light), values={"background": background})
