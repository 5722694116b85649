"""Mocks for the flexible models: physical systems, observed with the radii and errors of a template."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mpijeans.closures.flexible.likeness import Likeness
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.components.parameters import Uniform
from mpijeans.data.profiles import HalfLightRadius, Kinematics, Observations, StarSample, TracerProfile
from mpijeans.inference.interfaces import Record
from mpijeans.mocks.anisotropy import drawn_from_ensemble, drawn_from_harder_family
from mpijeans.mocks.clusters import chance_evolved, drawn_cluster
from mpijeans.mocks.dwarfs import drawn_galaxy, matched_galaxy
from mpijeans.mocks.populations import drawn_populations
from mpijeans.mocks.system import OBSERVABLE, KnownPrediction, MockData, System, Target
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.light_profile import LightProfile
from mpijeans.observations.mixed_stars import mixed_tables
from mpijeans.observations.scales import fitted_scales
from mpijeans.observations.single_stars import SingleStars, star_tables

Points = TypeVar("Points", TracerProfile, Kinematics)

# Relaxation keeps clusters nearer to isotropy than the paper's ensemble: beta stays between -1.1 and 0.65.
_CLUSTER_ANISOTROPY = 0.5
_FEWEST_POINTS = 4
_MOST_CLUSTERS = 20  # So many are drawn in search of one that reaches as far as the user's members.


@dataclass(frozen=True)
class FlexibleMocks:
    """A source of mock clusters or dwarfs, which are observed with the radii and errors of `template`.

    Every mock is another system, so a training or a calibration spans the variety of real ones. The template is an
    invented survey, all of whose bins state one rough variance. For real data there is `MatchedMocks`.
    """

    system: str
    template: Observations
    binaries: bool = False

    def observe(self, seed: int, harder: bool = False) -> MockData:
        random = np.random.default_rng(seed)
        target, stellar_mass = self._drawn(random, harder)
        template = self.template
        if self.system == "cluster":
            template = _within_reach(template, OBSERVABLE * target.system.edge)
        observations = BinnedDispersions(template.kinematics).mock(target, template, random)
        observations = LightProfile(template.tracer).mock(target, observations, random)
        tables: Sequence[SingleStars] = star_tables(template.stars, self.binaries) if template.stars else ()
        if target.populations:
            tables = mixed_tables(template.stars, len(target.populations), self.binaries)
        for table in tables:
            observations = table.mock(target, observations, random)
        if size := template.size:
            measured = target.system.projected_half_light_radius * np.exp(random.normal(0, size.error / size.radius))
            observations = replace(observations, size=HalfLightRadius(float(measured), size.error))
        luminous, ratio = template.tracer.quantity == "luminosity", target.distance_ratio
        target = target.at_true_distance(counted=not luminous)
        stars = ratio * stellar_mass if stellar_mass else None
        mixed = [each.system for each in target.populations]
        truth = KnownPrediction(
            target.system, luminous=luminous, stellar_mass=stars, distance_ratio=ratio, populations=mixed
        )
        return MockData(observations, target, truth, {})

    def with_random_orbits(self) -> "FlexibleMocks":
        return self

    def description(self) -> Record:
        dispersion = float(np.sqrt(np.median(self.template.kinematics.variance)))
        return {"half_light_radius": fitted_scales(self.template).radius, "dispersion": dispersion}

    def _drawn(self, random: np.random.Generator, harder: bool) -> tuple[Target, float]:
        """A random system at the stated distance, and the mass of its stars in Msun."""
        scales, tracer, bins = fitted_scales(self.template), self.template.tracer, self.template.kinematics
        variance = float(np.median(bins.variance))
        values = {"background": scales.faintest / 2 if tracer.quantity == "counts" or tracer.counted_outskirts else 0.0}
        if self.system == "dwarf":
            galaxy = drawn_galaxy(scales.radius, variance, random, harder)
            return _as_bright_as(tracer, Target(galaxy.system, galaxy.anisotropy, values, galaxy.velocities)), 0.0
        unit = _cluster(scales.radius, variance**0.5, random, harder)
        radii = _inside(bins, OBSERVABLE * unit.system.edge).radius
        system = unit.system.rescaled(1.0, variance / np.percentile(unit.variances(radii)["sigma2_los"], 90))
        return _as_bright_as(tracer, Target(system, unit.anisotropy, values)), float(system.mass(np.array(system.edge)))


@dataclass(frozen=True, kw_only=True)
class MatchedMocks(FlexibleMocks):
    """Mocks of a user's own system, which hold whatever its model allows for. `matched_mocks` makes them.

    Attributes
    ----------
    stellar_masses
        The range of a dwarf's stellar mass at the stated distance, in Msun. It is (0, 0) if the model has none.
    halo_edge
        In pc, or None if the model has no halo.
    distance_spread
        The error of the distance, as a share of it.
    """

    likeness: Likeness
    stellar_masses: tuple[float, float]
    halo_edge: float | None
    distance_spread: float

    def description(self) -> Record:
        return {"half_light_radius": self.likeness.radius, "dispersion": self.likeness.dispersion}

    def _drawn(self, random: np.random.Generator, harder: bool) -> tuple[Target, float]:
        like, variance = self.likeness, self.likeness.dispersion**2
        ratio = float(np.exp(random.normal(0, self.distance_spread)))
        if self.system == "dwarf":
            target, stellar_mass = self._dwarf(ratio, random, harder)
        else:
            unit = _cluster_that_reaches(like, random, harder)
            system = unit.system.rescaled(1.0, variance / unit.system.mean_variance(unit.anisotropy, like.radii))
            target = Target(system, unit.anisotropy, like.values, distance_ratio=ratio)
            stellar_mass = float(system.mass(np.array(system.edge)))
        if not like.luminosity:
            return _as_bright_as(self.template.tracer, target), stellar_mass
        light = target.system.light * like.luminosity / target.system.total_light
        return replace(target, system=replace(target.system, light=light)), stellar_mass

    def _dwarf(self, ratio: float, random: np.random.Generator, harder: bool) -> tuple[Target, float]:
        """A dwarf whose true distance is `ratio` times the stated one, and the mass of its stars."""
        like, variance = self.likeness, self.likeness.dispersion**2
        # A luminosity grows as the square of the distance, but a mass with the same dispersion only in proportion.
        masses = ratio * self.stellar_masses[0], ratio * self.stellar_masses[1]
        wanted = like.radii, variance, masses, self.halo_edge / ratio if self.halo_edge else None, random
        if not like.populations:
            galaxy, stars = matched_galaxy(lambda: drawn_galaxy(like.radius, variance, random, harder), *wanted)
            return Target(galaxy.system, galaxy.anisotropy, like.values, galaxy.velocities, ratio), stars
        radii, shares = ([each[name] for each in like.populations] for name in ("radius", "share"))
        mixed, stars = matched_galaxy(lambda: drawn_populations(radii, shares, variance, random, harder), *wanted)
        populations = tuple(
            Target(each.system, each.anisotropy, values, each.velocities, ratio)
            for each, values in zip(mixed.populations, like.populations, strict=True)
        )
        return Target(mixed.system, mixed.anisotropy, like.values, None, ratio, populations), stars


def matched_mocks(recipe: FlexibleRecipe, observations: Observations, likeness: Likeness) -> MatchedMocks:
    """A source of mocks like these data, of which a fit of `recipe` has measured the `likeness`."""
    setup = recipe.setup(observations, {})
    ratio = {each.name: each.prior for each in setup.parameters}.get("stellar_mass_to_light", 0.0)
    assert isinstance(ratio, Uniform | float | int)
    least, most = (ratio.low, ratio.high) if isinstance(ratio, Uniform) else (ratio, ratio)
    luminosity = recipe.luminosity or likeness.luminosity or 0.0
    return MatchedMocks(
        recipe.system,
        setup.observations,
        recipe.binaries,
        likeness=likeness,
        stellar_masses=(least * luminosity, most * luminosity),
        halo_edge=recipe.halo.edge if recipe.halo else None,
        distance_spread=recipe.distance_error / recipe.distance if recipe.distance and recipe.distance_error else 0.0,
    )


def _cluster(radius: float, dispersion: float, random: np.random.Generator, harder: bool) -> Target:
    """A random cluster of 1 Msun with this projected half-light radius, and its orbits.

    It is as likely to be evolved as a real one of that radius and `dispersion`.
    """
    unit = drawn_cluster(random, chance_evolved(radius, dispersion), harder)
    system = unit.rescaled(radius / unit.projected_half_light_radius, 1.0)
    draw = drawn_from_harder_family if harder else drawn_from_ensemble
    return Target(system, draw(system.half_light_radius, random, _CLUSTER_ANISOTROPY), {})


def _cluster_that_reaches(like: Likeness, random: np.random.Generator, harder: bool) -> Target:
    """A `_cluster` that has stars as far out as the user's, or failing that the widest that was drawn."""
    drawn = []
    for _ in range(_MOST_CLUSTERS):
        drawn.append(_cluster(like.radius, like.dispersion, random, harder))
        if OBSERVABLE * drawn[-1].system.edge > like.radii[-1]:
            break
    return max(drawn, key=lambda each: each.system.edge)


def _within_reach(template: Observations, reach: float) -> Observations:
    """The template, for a cluster that has no members beyond `reach`, in pc."""
    stars = _members_inside(template.stars, reach) if template.stars else None
    return Observations(_inside(template.tracer, reach), _inside(template.kinematics, reach), stars, template.size)


def _members_inside(stars: StarSample, reach: float) -> StarSample:
    """The stars beyond `reach` join the foreground. Those whose table may have none are left out."""
    beyond = stars.radius > reach
    has_foreground = np.array([each.has_foreground for each in stars.instruments])[stars.instrument]
    return replace(stars, membership=np.where(beyond, 0.0, stars.membership)).take(has_foreground | ~beyond)


def _inside(points: Points, reach: float) -> Points:
    """The points within `reach`, in pc. If there are too few, all the points first move inwards until enough are."""
    radius = points.radius
    if len(radius):
        radius = radius * min(1, reach / np.sort(radius)[:_FEWEST_POINTS][-1])
    kept = radius <= reach * (1 + 1e-9)
    columns = vars(points) | {"radius": radius}
    changes: Record = {name: value[kept] for name, value in columns.items() if isinstance(value, np.ndarray)}
    return replace(points, **changes)


def _as_bright_as(tracer: TracerProfile, target: Target) -> Target:
    """The target with as much light inside its half-light radius as `tracer` has above the target's background."""
    system: System = target.system
    if not len(tracer.radius):
        return target
    inner = tracer.radius <= max(system.half_light_radius, tracer.radius[1])
    area = np.diff(np.r_[0, tracer.radius] ** 2)[inner]
    wanted = area @ np.maximum(tracer.value[inner] - target.values["background"], tracer.value[inner] / 2)
    light = system.light * wanted / (area @ system.surface_density(tracer.radius[inner]))
    return replace(target, system=replace(system, light=light))
