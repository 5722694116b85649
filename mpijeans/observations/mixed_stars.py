"""Stars one by one, each of which may belong to any of several populations, or to the foreground.

No star is assigned beforehand. Its radius, its velocities and any metallicity weigh the populations together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mpijeans.compiling.steps import Step
from mpijeans.components.component import Frame
from mpijeans.components.parameters import Parameter
from mpijeans.components.populations import Metallicities
from mpijeans.data.profiles import StarSample, errors_are_alike, metallicity_density
from mpijeans.errors import InputError
from mpijeans.observations import star_likelihood as compiled
from mpijeans.observations.observation import Subject, noise_scale
from mpijeans.observations.single_stars import SingleStars
from mpijeans.observations.star_parameters import METALLICITY_PARAMETERS, STAR_PARAMETERS

_SAMPLE_RADII = 6  # So many radii give the populations' shares of the sample closely enough.
_RADII = 100  # A mock's populations are worked out at this many radii, and are interpolated to the stars.


@dataclass(frozen=True, kw_only=True)
class MixedStars(SingleStars):
    """The likelihood of one table's stars, among the populations that have these `metallicities`.

    Like that of one population, it leaves out the density that the reduction found for each star's metallicity. So
    the two likelihoods can be compared, and agree if the populations are alike.
    """

    metallicities: Metallicities
    declared: ClassVar[tuple[Parameter, ...]] = (*STAR_PARAMETERS, *METALLICITY_PARAMETERS)

    def parameters(self, frame: Frame) -> list[Parameter]:
        noise = self.stars.metallicity_noise[self.stars.metallicity_noise > 0]
        # A factor on errors that are all alike would only change places with the populations' spreads.
        errors_differ = len(noise) > 0 and not errors_are_alike(noise)
        has_own_scale = self.index in tables_with_metallicities(self.sample)[1:]
        own = [
            each if is_free or each.default is None else each.with_prior(each.default)
            for each, is_free in zip(METALLICITY_PARAMETERS, (errors_differ, has_own_scale, has_own_scale), strict=True)
        ]
        return [*super().parameters(frame), *(each.of_table(self.index) for each in own)]

    def steps(self, frame: Frame) -> list[Step]:
        value, noise = self.standard_metallicities
        usual = np.maximum(metallicity_density(value, noise, 0.0, 1.0), 1e-12)
        metallicities = np.where(np.isfinite(value), [value, noise, 1 / usual], 0)
        mixture = np.zeros((compiled.FIRST_POPULATION + self.metallicities.count, len(value)))
        projection, likelihood = super().steps(frame)
        rings, stars = projection.settings, likelihood.settings
        assert isinstance(rings, compiled.Rings) and isinstance(stars, compiled.StarSettings)
        return [
            replace(projection, settings=rings._replace(is_mixed=True)),
            replace(likelihood, settings=stars._replace(metallicities=metallicities, mixture=mixture)),
        ]

    def _draw_members(
        self, target: Subject, values: Mapping[str, Any], random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        radius = np.maximum(self.radius, 1e-6 * self.radius.max())
        nodes = np.geomspace(radius.min(), radius.max(), _RADII)
        lights = np.cumsum([each.brightness(nodes) for each in target.populations], axis=0)
        below = np.array([np.interp(radius, nodes, light / lights[-1]) for light in lights[:-1]])
        chosen = np.sum(random.random(len(radius)) > below, axis=0)
        velocity = np.empty((3, len(radius)))
        for index in np.unique(chosen):
            velocity[:, chosen == index] = target.populations[index].velocities(self.radius[chosen == index], random)
        means, spreads = (
            np.array([each.values[name] for each in target.populations])[chosen]
            for name in ("metallicity", "metallicity_spread")
        )
        # Those are on the scale of the first table.
        stretch = values["metallicity_stretch"] / self.metallicities.spread
        means = values["metallicity_offset"] + stretch * (means - self.metallicities.mean)
        error_scale = noise_scale(target) * values["metallicity_error_scale"]
        return velocity, self._draw_metallicities(means, stretch * spreads, error_scale, random)


def tables_with_metallicities(sample: StarSample) -> list[int]:
    """Their indices among the instruments. The first of them sets the scale."""
    return np.unique(sample.instrument[np.isfinite(sample.metallicity)]).tolist()


def mixed_tables(sample: StarSample | None, count: int, binaries: bool = False) -> list[MixedStars]:
    """The likelihood of each table that has stars in the sample, for `count` populations."""
    if sample is None or not tables_with_metallicities(sample):
        raise InputError(
            "Populations that share one set of data need stars with metallicities. Without those, give a list of data, "
            "one for each population."
        )
    first = sample.instruments[tables_with_metallicities(sample)[0]]
    weights = np.where(np.isfinite(sample.metallicity), sample.membership + 1e-9, 0)
    radii = np.quantile(
        sample.radius, (np.arange(_SAMPLE_RADII) + 0.5) / _SAMPLE_RADII, weights=weights, method="inverted_cdf"
    )
    shared = Metallicities(count, first.metallicity_mean, first.metallicity_spread, tuple(radii.tolist()))
    return [MixedStars(sample, binaries, int(index), metallicities=shared) for index in np.unique(sample.instrument)]
