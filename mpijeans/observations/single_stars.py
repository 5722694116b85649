"""Stars one by one. Each is a member with the model's moments, or else part of the foreground.

No quoted error is taken on trust: each table has a fitted factor on its errors, and a share of outliers.
`star_parameters` declares those, and `star_likelihood` holds the compiled code.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mpijeans.compiling.steps import Step
from mpijeans.components.component import Frame
from mpijeans.components.parameters import LogNormal, Normal, Parameter, rounded
from mpijeans.data.profiles import (
    CROWDED_SHARE_OF_MEDIAN,
    LOS,
    OUTLIER_NOISE,
    RADIAL,
    TANGENTIAL,
    WING_SHARE,
    WING_WIDTH,
    Instrument,
    Observations,
    StarSample,
    crowding_at,
    errors_are_alike,
    rotate,
    turn,
)
from mpijeans.dynamics.grid import first_nodes
from mpijeans.observations import star_likelihood as compiled
from mpijeans.observations.heating import heated_share
from mpijeans.observations.observation import Observation, Subject, noise_scale
from mpijeans.observations.star_parameters import STAR_PARAMETERS, VELOCITY_OUTLIER_SHARE
from mpijeans.observations.velocity_density import WIDTHS, binary_shares, orbital_velocities

# The moments are projected at rings that are this far apart in ln R, and are interpolated from there to the stars.
_RING_SPACING = 0.25
_ODDS_SPACING = 0.1  # Stars whose odds of being foreground agree to this, in ln, are counted together.
_HALO_DISPERSION = 100.0  # Where the data show no foreground, it has this dispersion of the Milky Way's halo, in km/s.
_HALO_SHARE = 0.01  # A fitted foreground keeps this share of the halo, for the stars that its Gaussians miss.


@dataclass(frozen=True)
class SingleStars(Observation):
    """The likelihood of the stars of one table, which is the instrument of `sample` at that `index`.

    With `binaries`, the stars that were observed once may be unresolved pairs. A `cluster` keeps its rotation, and its
    velocities are taken as Gaussian: its stars differ in mass, so their kurtosis says little of their orbits.
    """

    sample: StarSample
    binaries: bool = False
    index: int = 0
    cluster: bool = False
    declared: ClassVar[tuple[Parameter, ...]] = STAR_PARAMETERS
    microseconds_per_point: ClassVar[float] = 0.01

    @property
    def order(self) -> int:
        return 2 if self.cluster else 4

    @cached_property
    def stars(self) -> StarSample:
        return self.sample.take(self.sample.instrument == self.index)

    @property
    def instrument(self) -> Instrument:
        return self.sample.instruments[self.index]

    @property
    def radius(self) -> np.ndarray:
        return self.stars.radius

    @property
    def reach(self) -> float:
        """Foreground stars say nothing of the mass, so only the likely members count."""
        return float(self.radius[self.stars.membership >= 0.5].max(initial=0))

    @property
    def measured(self) -> np.ndarray:
        """Whether each star has a velocity in each direction, with shape (3, stars)."""
        return np.isfinite(self.stars.velocity + self.stars.noise)

    @property
    def velocity(self) -> np.ndarray:
        """The velocities that the model has to explain, in km/s, with shape (3, stars)."""
        return self._with_gradient if self.cluster else self.stars.velocity

    @property
    def _with_gradient(self) -> np.ndarray:
        return self.stars.velocity + np.outer(np.eye(3)[LOS], self.stars.gradient)

    @property
    def subtracted_velocity(self) -> float:
        """The mean velocity along the line of sight that the reduction took out of this table, in km/s."""
        return self.sample.systemic + self.instrument.zero_point

    @property
    def standard_metallicities(self) -> tuple[np.ndarray, np.ndarray]:
        """The metallicities, counted from the members' mean in units of their spread, and their errors' variances."""
        mean, spread = self.instrument.metallicity_mean, self.instrument.metallicity_spread
        return (self.stars.metallicity - mean) / spread, self.stars.metallicity_noise / spread**2

    def own_values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the `values` that belong to this table, under the names that the first table's have."""
        names = {each.name: each.of_table(self.index).name for each in self.declared}
        return {plain: values[name] for plain, name in names.items() if name in values}

    def parameters(self, frame: Frame) -> list[Parameter]:
        has_sight, has_sky = self.measured[LOS].any(), self.measured[RADIAL].any()
        defaults = self._as_reduced
        priors: dict[str, Any] = {"systemic_velocity": Normal(self.subtracted_velocity, 30)}
        if has_sky:
            precision = np.nansum(self.stars.membership / self.stars.noise[RADIAL])
            spread = rounded(frame.scales.dispersion + 3 / math.sqrt(precision + 1e-12))
            priors |= {"motion_east": Normal(0, spread), "motion_north": Normal(0, spread)}
            priors["motion_crowding_radius"] = LogNormal(defaults["motion_crowding_radius"], 0.5)
            if errors_are_alike(self.stars.noise[RADIAL:, self.measured[RADIAL]].sum(axis=0)):
                # The outliers then rest on their prior, as a spectrograph's do, and must not take the members' tails.
                priors |= dict.fromkeys(
                    ("motion_outlier_share", "motion_central_outlier_share"), VELOCITY_OUTLIER_SHARE.prior
                )
        else:
            priors |= {name: value for name, value in defaults.items() if name.startswith("motion")}
        if not has_sight:
            priors |= {name: value for name, value in defaults.items() if name.startswith("velocity")}
            priors["systemic_velocity"] = self.subtracted_velocity
        if not self.instrument.has_foreground:
            priors["foreground_odds"] = 0.0
        if not (self.binaries and has_sight):
            priors["binary_fraction"] = 0.0
        # A program that knows these stars only as bins, or by their given memberships, has no values for these.
        if self.cluster or self.sample.membership_source == "given":
            defaults["foreground_odds"] = max(self._odds_at(frame.scales.radius), 1e-5)
        if self.cluster:
            defaults["systemic_velocity"] = self.subtracted_velocity
        own = (
            replace(each, prior=priors.get(each.name, each.prior), default=defaults[each.name])
            for each in STAR_PARAMETERS
        )
        return [each.of_table(self.index) for each in own]

    def steps(self, frame: Frame) -> list[Step]:
        stars, measured, size = self.stars, self.measured, frame.scales.radius
        log_radius = np.log(np.maximum(stars.radius, frame.grid.inner) / size)
        # One ring lies at the half-light radius, where the odds of the foreground are defined.
        first = min(math.floor(log_radius[0] / _RING_SPACING), 0)
        rings = _RING_SPACING * np.arange(first, max(math.floor(log_radius[-1] / _RING_SPACING), 0) + 2)
        ring_radius, first_star_at_ring = size * np.exp(rings), np.searchsorted(log_radius, rings)
        plain, squared, fourth = frame.grid.sight_lines(ring_radius)
        heated = heated_share(ring_radius, frame)
        projection = compiled.Rings(first_nodes(plain), plain, squared, fourth, heated, has_kurtosis=not self.cluster)

        odds, excluded_odds = self._relative_odds(size)
        cells = np.round(np.log(excluded_odds) / _ODDS_SPACING)
        _, group, excluded_stars = np.unique(cells, return_inverse=True, return_counts=True)
        has_sight, has_sky = measured[LOS].any(), measured[RADIAL].any()
        # Errors as large as the dispersion hide the kurtosis, and a Gaussian is much quicker.
        precise = has_sky and np.quantile(stars.noise[RADIAL, measured[RADIAL]], 0.1) < frame.scales.variance
        settings = compiled.StarSettings(
            velocity=np.where(measured, self.velocity, 0),
            noise=np.where(measured, stars.noise, 1),
            measured=measured,
            covariance=np.where(measured[RADIAL], stars.covariance, 0),
            sine=np.sin(stars.azimuth),
            cosine=np.cos(stars.azimuth),
            has_sight=has_sight,
            has_sky=has_sky,
            sky_has_kurtosis=precise and not self.cluster,
            single_epoch=stars.epochs == 1,
            binary_shares=binary_shares() if self.binaries else np.zeros(len(WIDTHS)),
            subtracted_velocity=self.subtracted_velocity,
            first_star_at_ring=first_star_at_ring,
            way_to_next_ring=(log_radius - np.repeat(rings[:-1], np.diff(first_star_at_ring))) / _RING_SPACING,
            ring_radius=ring_radius,
            ring_errors=np.zeros((2, len(rings))),
            foreground_density=self._foreground_densities / stars.evidence,
            odds_follow_light=self._odds_follow_light,
            half_light_ring=-first,
            relative_odds=odds,
            excluded_odds=np.bincount(group, excluded_odds) / excluded_stars,
            excluded_stars=excluded_stars,
            densities=np.ones((len(compiled.DENSITY_ROWS), len(log_radius))),
            scratch=np.zeros((compiled.SCRATCH_ROWS, len(log_radius))),
        )
        return [Step(compiled.project_moments, projection), Step(compiled.log_likelihood, settings)]

    @property
    def _as_reduced(self) -> dict[str, Any]:
        """The `default` of each parameter. Those of the errors are what the reduction found."""
        own = self.instrument
        return {each.name: each.default for each in self.declared} | {
            "motion_error_scale": own.motion_error_scale,
            "motion_crowding": max(own.motion_crowding, 0.0),
            "motion_crowding_radius": rounded(CROWDED_SHARE_OF_MEDIAN * float(np.median(self.radius[self.radius > 0]))),
            "motion_outlier_share": own.motion_outlier_share,
            "motion_central_outlier_share": own.motion_outlier_share,
        }

    def error_model(self, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """For these `own_values`, the factor on each quoted error and the share of outliers, with shape (3, stars)."""
        crowding = crowding_at(self.radius, values["motion_crowding_radius"])
        scale, share = np.empty((2, 3, len(crowding)))
        scale[LOS], share[LOS] = values["velocity_error_scale"], values["velocity_outlier_share"]
        scale[RADIAL:] = values["motion_error_scale"] * np.exp(
            min(values["motion_crowding"], compiled.MOST_CROWDING) * crowding
        )
        share[RADIAL:] = (1 - crowding) * values["motion_outlier_share"] + crowding * values[
            "motion_central_outlier_share"
        ]
        return scale, share

    def mean_motion(self, values: Mapping[str, float]) -> np.ndarray:
        """For these `own_values`, the members' mean velocity at each star in km/s, with shape (3, stars)."""
        away = values["systemic_velocity"] - self.subtracted_velocity
        return turn(np.array([away, values["motion_east"], values["motion_north"]]), self.stars.azimuth)

    @property
    def _odds_follow_light(self) -> bool:
        """Whether the model's light sets how the foreground's share changes with radius, and not the reduction.

        It cannot in a cluster, whose stars do not follow its light, nor where the table has picked out its members.
        """
        return not (self.cluster or self.sample.membership_source == "given" or len(self.instrument.excluded_odds))

    def _odds_at(self, radius: float) -> float:
        """The reduction's odds of the foreground at that radius in pc. They are zero if it found none."""
        return float(np.interp(radius, self.radius, self.stars.foreground_odds))

    def _relative_odds(self, size: float) -> tuple[np.ndarray, np.ndarray]:
        """The odds of the foreground over those at the radius `size`, for each star and for those left out."""
        if at_size := self._odds_at(size):
            return self.stars.foreground_odds / at_size, self.instrument.excluded_odds / at_size
        # This is for Plummer's profile on a uniform field.
        return ((1 + (self.radius / size) ** 2) / 2) ** 2, np.empty(0)

    @cached_property
    def foreground(self) -> Instrument:
        """The instrument, with the Milky Way's halo added to the Gaussians of its foreground."""
        own, others = self.instrument, self.measured * (1 - self.stars.membership)
        squares = np.nansum(others * self.stars.velocity**2, axis=1)
        variance = np.maximum((squares + _HALO_DISPERSION**2) / (others.sum(axis=1) + 1), _HALO_DISPERSION**2)
        variance[RADIAL:] = variance[RADIAL:].mean()
        shares = np.r_[(1 - _HALO_SHARE) * own.shares, _HALO_SHARE]
        means, covariances = np.vstack([own.means, np.zeros(3)]), np.vstack([own.covariances, [np.diag(variance)]])
        return replace(own, shares=shares / shares.sum(), means=means, covariances=covariances)

    @property
    def _foreground_densities(self) -> np.ndarray:
        """The probability density of each star's velocities if it belongs to the foreground."""
        stars, field, (has_sight, has_sky, _) = self.stars, self.foreground, self.measured
        velocity, noise, covariance = rotate(self._with_gradient, stars.noise, stars.covariance, stars.azimuth)
        total = np.zeros(len(covariance))
        for share, mean, matrix in zip(field.shares, field.means, field.covariances, strict=True):
            variance = np.diag(matrix)[:, None] + noise
            away, east, north = (velocity - mean[:, None]) / np.sqrt(variance)
            correlation = (matrix[1, 2] + covariance) / np.sqrt(variance[1] * variance[2])
            left = 1 - correlation**2
            sight = np.exp(-(away**2) / 2) / np.sqrt(2 * np.pi * variance[LOS])
            sky = np.exp(-(east**2 + (north - correlation * east) ** 2 / left) / 2)
            sky /= 2 * np.pi * np.sqrt(variance[1] * variance[2] * left)
            total += share * np.where(has_sight, sight, 1) * np.where(has_sky, sky, 1)
        return np.maximum(total, 1e-100)

    def with_data(self, observations: Observations) -> "SingleStars":
        return replace(self, sample=observations.stars or self.sample)

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        """What the target does not say of the errors and the foreground is as the reduction found it."""
        stars, own, count = self.stars, self.instrument, len(self.radius)
        values = self._as_reduced | {"systemic_velocity": self.subtracted_velocity, "binary_fraction": 0.5}
        values |= self.own_values(target.values)
        velocity, metallicity = self._draw_members(target, values, random)
        velocity = velocity + self.mean_motion(values)
        if self.binaries:
            paired = (random.random(count) < values["binary_fraction"]) & (stars.epochs == 1)
            velocity[LOS, paired] += random.choice(orbital_velocities(20_000, random), count)[paired]
        chance = stars.membership
        if values["foreground_odds"] is not None:
            size = target.values["rough_radius"]
            odds, _ = self._relative_odds(size)
            if self._odds_follow_light:
                light = target.brightness(np.r_[size, self.radius]) - target.values.get("background", 0.0)
                odds = light[0] / np.maximum(light[1:], 1e-300)
            chance = 1 / (1 + values["foreground_odds"] * odds)
        outsider = random.random(count) > chance
        velocity[:, outsider] = self._draw_foreground(stars.azimuth[outsider], random)
        velocity += noise_scale(target) * self._draw_errors(values, outsider, random)
        metallicity[outsider] = self._draw_metallicities(0.0, 1.0, 1.0, random)[outsider]

        # Only its velocity and radius tell a mock member from the foreground. Its membership helps to size the priors.
        sample = template.stars or self.sample
        new = {"velocity": np.where(self.measured, velocity, np.nan), "membership": 1.0 - outsider}
        new["metallicity"] = own.metallicity_mean + own.metallicity_spread * metallicity
        columns: dict[str, Any] = {}
        for name, column in (new | {"evidence": 1.0, "gradient": 0.0}).items():
            columns[name] = np.array(getattr(sample, name), float)
            columns[name][..., sample.instrument == self.index] = column
        instruments = list(sample.instruments)
        instruments[self.index] = replace(own, excluded_odds=np.empty(0))
        return replace(template, stars=replace(sample, instruments=tuple(instruments), **columns))

    def _draw_members(
        self, target: Subject, values: Mapping[str, Any], random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The true velocities of a member in each star's place, and its `standard_metallicities` as measured."""
        return target.velocities(self.radius, random), self._draw_metallicities(0.0, 1.0, 1.0, random)

    def _draw_metallicities(
        self, mean: Any, spread: Any, error_scale: float, random: np.random.Generator
    ) -> np.ndarray:
        """Standard ones from `profiles.metallicity_density`, for the stars that have any."""
        _, noise = self.standard_metallicities
        known = np.isfinite(noise)
        deviates = np.full(len(noise), np.nan)
        deviates[known] = random.standard_normal(known.sum())
        deviates[known] *= np.where(random.random(known.sum()) < WING_SHARE, WING_WIDTH, 1.0)
        return mean + deviates * np.sqrt(spread**2 + error_scale**2 * noise)

    def _draw_foreground(self, azimuth: np.ndarray, random: np.random.Generator) -> np.ndarray:
        field, count = self.foreground, len(azimuth)
        which = random.choice(len(field.shares), count, p=field.shares)
        roots = np.linalg.cholesky(field.covariances + 1e-9 * np.eye(3))
        drawn = field.means[which] + np.einsum("sij,sj->si", roots[which], random.standard_normal((count, 3)))
        return turn(drawn.T, azimuth)

    def _draw_errors(self, values: Mapping[str, Any], outsider: np.ndarray, random: np.random.Generator) -> np.ndarray:
        stars, (scale, share) = self.stars, self.error_model(values)
        normal = random.standard_normal(scale.shape)
        correlation = stars.covariance / np.sqrt(stars.noise[RADIAL] * stars.noise[TANGENTIAL])
        normal[TANGENTIAL] = correlation * normal[RADIAL] + np.sqrt(1 - correlation**2) * normal[TANGENTIAL]
        if share.any():
            # A star's two proper motions are one measurement, so they go wrong together.
            outlying = random.random((2, len(outsider)))[[0, 1, 1]] < share
            scale = np.where(outlying, math.sqrt(OUTLIER_NOISE) * scale, scale)
        return np.where(outsider, 1, scale) * np.sqrt(stars.noise) * normal


def star_tables(sample: StarSample, binaries: bool = False, cluster: bool = False) -> list[SingleStars]:
    """The likelihood of each table that has stars in the sample."""
    return [SingleStars(sample, binaries, int(index), cluster) for index in np.unique(sample.instrument)]
