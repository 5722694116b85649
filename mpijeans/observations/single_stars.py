"""Stars one by one. Each is a member with the model's second and fourth moments, or else part of the foreground.

`SingleStars` gives their likelihood, and `StarChecks` bins them so that they can be set beside a fitted model.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Indices, Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_log
from mpijeans.components.component import Frame
from mpijeans.components.parameters import UNBOUNDED, LogUniform, Normal, Parameter, Uniform
from mpijeans.data.profiles import COMPONENTS, Observations, StarSample
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import first_nodes
from mpijeans.observations.binned_dispersions import gamma_residuals
from mpijeans.observations.heating import PROJECTED_VARIANCES
from mpijeans.observations.observation import Curves, Observation, Subject, noise_scale
from mpijeans.observations.velocity_density import (
    LEAST_EXCESS,
    WIDTHS,
    WORK_ROWS,
    binary_shares,
    fill_velocity_density,
    orbital_velocities,
)

# The moments are projected at rings that are this far apart in ln R, and are interpolated from there to the stars.
_RING_SPACING = 0.25
_SUREST = 0.999  # No catalogue's flag of membership is certain.
_HALO_DISPERSION = 100.0  # Where the data show no foreground, it has this dispersion of the Milky Way's halo, in km/s.
# These scratch rows of the grid hold a value for each ring. The last two each start a set of three rows,
# one for each direction of the velocity.
_SURFACE, _VARIANCES, _EXCESSES = row.SCRATCH, row.SCRATCH + 1, row.SCRATCH + 4
# These are the rows of the likelihood's own scratch space, which has a column for each star.
_SHIFTED, _BLUR, _VARIANCE, _EXCESS, _DENSITY, _PART, _PRODUCT, _WORK = range(8)

SYSTEMIC_VELOCITY = Parameter(
    "systemic_velocity",
    r"v_\mathrm{sys}",
    "km/s",
    "Systemic velocity",
    "Along the line of sight. Its prior is centred on the members' mean.",
    "headline",
    prior=Normal(0, 30),
    limits=UNBOUNDED,
)
FOREGROUND_ODDS = Parameter(
    "foreground_odds",
    r"o_\mathrm{fg}",
    "",
    "Foreground stars for each member",
    "At the half-light radius; elsewhere the odds follow the light. It is unused if memberships are given.",
    "nuisance",
    prior=LogUniform(1e-6, 1e3),
    harmless_ends=("low",),
)
BINARY_FRACTION = Parameter(
    "binary_fraction",
    r"f_\mathrm{bin}",
    "",
    "Share of binaries",
    "Among the stars that were observed once. It is zero unless `binaries` is set.",
    "nuisance",
    prior=Uniform(0, 1),
    limits=(0, 1),
)
_MOST_BINS, _MOST_KURTOSIS_BINS = 14, 6
_STARS_FOR_VARIANCE, _STARS_FOR_KURTOSIS = 25, 150
_RADII = 40  # The model is worked out at this many radii, and is interpolated to the stars.
_STARS_IN_HISTOGRAM_MODEL = 1000


@dataclass(frozen=True)
class SingleStars(Observation):
    """The likelihood of single stars. With `binaries`, those that were observed once may be unresolved pairs."""

    stars: StarSample
    binaries: bool = False
    order: ClassVar[int] = 4
    declared: ClassVar[tuple[Parameter, ...]] = (SYSTEMIC_VELOCITY, FOREGROUND_ODDS, BINARY_FRACTION)

    @property
    def radius(self) -> np.ndarray:
        return self.stars.radius

    @property
    def measured(self) -> np.ndarray:
        """Whether each star has a velocity in each direction, with shape (3, stars)."""
        return np.isfinite(self.stars.velocity + self.stars.noise)

    @cached_property
    def foreground(self) -> list[np.ndarray]:
        """The foreground's velocities in each direction, as Gaussians. Each row is a share, a mean and a dispersion."""
        stars, found = self.stars, []
        for component, measured in enumerate(self.measured):
            others, velocity = 1 - stars.membership[measured], stars.velocity[component, measured]
            spread = math.sqrt((others @ velocity**2 + _HALO_DISPERSION**2) / (others.sum() + 1))
            broad = np.array([[1.0, 0.0, max(spread, _HALO_DISPERSION)]])
            if component == 0 and len((own := stars.instruments[0]).shares):
                fitted = np.column_stack([own.shares, own.means[:, 0], np.sqrt(own.covariances[:, 0, 0])])
                broad = np.vstack([fitted * [0.99, 1, 1], broad * [0.01, 1, 1]])
            found.append(broad)
        return found

    def foreground_density(self, component: int, velocity: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        """The probability per km/s of a foreground star's `velocity`, where `noise` is the variance of its error."""
        share, mean, dispersion = self.foreground[component].T[..., None]
        variance = dispersion**2 + noise
        gaussians = np.exp(-((velocity - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        return np.sum(share * gaussians, axis=0)

    def parameters(self, frame: Frame) -> list[Parameter]:
        systemic = self.stars.systemic
        return [
            SYSTEMIC_VELOCITY.with_prior(Normal(systemic, 30) if self.measured[0].any() else systemic),
            FOREGROUND_ODDS.with_prior(1.0) if self.stars.membership_source == "given" else FOREGROUND_ODDS,
            BINARY_FRACTION if self.binaries else BINARY_FRACTION.with_prior(0.0),
        ]

    def steps(self, frame: Frame) -> list[Step]:
        stars, measured = self.stars, self.measured
        log_radius = np.log(np.maximum(stars.radius, frame.grid.inner) / frame.scales.radius)
        # One ring lies at the half-light radius, where the odds of the foreground are defined.
        first = min(math.floor(log_radius[0] / _RING_SPACING), 0)
        rings = _RING_SPACING * np.arange(first, max(math.floor(log_radius[-1] / _RING_SPACING), 0) + 2)
        plain, squared, fourth = frame.grid.sight_lines(frame.scales.radius * np.exp(rings))
        first_star_at_ring = np.searchsorted(log_radius, rings)
        velocity = np.where(measured, stars.velocity, 0)
        noise = np.where(measured, stars.noise, 1)
        densities = [self.foreground_density(each, velocity[each], noise[each]) for each in range(3)]
        settings = _Stars(
            velocity=velocity,
            noise=noise,
            measured=measured,
            any_measured=np.array([each.any() for each in measured]),
            single_epoch=stars.epochs == 1,
            subtracted_velocity=stars.systemic,
            first_star_at_ring=first_star_at_ring,
            way_to_next_ring=(log_radius - np.repeat(rings[:-1], np.diff(first_star_at_ring))) / _RING_SPACING,
            half_light_ring=-first,
            foreground_density=np.maximum(np.prod(densities, axis=0, where=measured), 1e-100),
            binary_shares=binary_shares() if self.binaries else np.zeros(len(WIDTHS)),
            membership_is_given=stars.membership_source == "given",
            prior_membership=np.minimum(stars.membership, _SUREST),
            posterior_membership=np.zeros(len(log_radius)),
            scratch=np.zeros((_WORK + WORK_ROWS, len(log_radius))),
        )
        return [
            Step(_project_moments, _Rings(first_nodes(plain), plain, squared, fourth)),
            Step(_log_likelihood, settings),
        ]

    def with_data(self, observations: Observations) -> "SingleStars":
        return replace(self, stars=observations.stars or self.stars)

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        """A star is drawn as a member with its given membership. With none given, the target's own odds decide."""
        stars, count = self.stars, len(self.stars.radius)
        velocity = target.velocities(stars.radius, random)
        velocity[0] += target.values.get("systemic_velocity", stars.systemic) - stars.systemic
        if self.binaries:
            paired = (random.random(count) < target.values.get("binary_fraction", 0.5)) & (stars.epochs == 1)
            velocity[0, paired] += random.choice(orbital_velocities(20_000, random), count)[paired]
        outsider = random.random(count) > self._prior_membership(target)
        for component, gaussians in enumerate(self.foreground):
            _, mean, dispersion = random.choice(gaussians, outsider.sum(), p=gaussians[:, 0] / gaussians[:, 0].sum()).T
            velocity[component, outsider] = random.normal(mean, dispersion)
        errors = noise_scale(target) * np.sqrt(stars.noise) * random.standard_normal((3, count))
        velocity = np.where(self.measured, velocity + errors, np.nan)
        # A membership that was not given is fitted anew, so here it only helps to size the priors.
        membership = stars.membership if stars.membership_source == "given" else 1.0 - outsider
        return replace(template, stars=replace(stars, velocity=velocity, membership=membership))

    def _prior_membership(self, target: Subject) -> np.ndarray:
        if self.stars.membership_source == "given" or "foreground_density" not in target.values:
            return self.stars.membership
        members = target.brightness(self.radius) - target.values.get("background", 0.0)
        return members / (members + target.values["foreground_density"])


class _Rings(NamedTuple):
    """The three matrices of `RadialGrid.sight_lines`, each with shape (rings, nodes), and the first node they read."""

    first_node: Indices
    plain: Matrix
    squared: Matrix
    fourth: Matrix


class _Stars(NamedTuple):
    """Unless a comment says otherwise, a vector has an entry for each star and a matrix has the shape (3, stars)."""

    velocity: Matrix
    noise: Matrix
    measured: Matrix
    any_measured: Indices  # whether any star has a velocity in each of the three directions
    single_epoch: Vector
    subtracted_velocity: float  # the systemic velocity that the reduction took out
    first_star_at_ring: Indices  # for each ring, the first star that lies at or beyond it
    way_to_next_ring: Vector  # 0 at the ring inside the star, and 1 at the ring outside it
    half_light_ring: int
    foreground_density: Vector
    binary_shares: Vector  # one for each of WIDTHS
    membership_is_given: bool
    prior_membership: Vector  # The kernel fills this, unless it is given.
    posterior_membership: Vector  # The kernel always fills this.
    scratch: Matrix  # (rows, stars)


@step_kernel
def _project_moments(settings: _Rings, grid: np.ndarray) -> float:
    """Fill the scratch rows of the grid with the surface density, variances and excess kurtoses at each ring."""
    # Proper motions were turned into km/s at the stated distance, and so must the model's be.
    sky_factor = grid[row.SCALARS, row.DISTANCE_RATIO] ** -2
    for ring in range(settings.first_node.size):
        first = settings.first_node[ring]
        light, radial = grid[row.LIGHT, first:], grid[row.RADIAL_PRESSURE, first:]
        across, radial4 = grid[row.TANGENTIAL_PRESSURE, first:], grid[row.RADIAL_FOURTH, first:]
        mixed4, across4 = grid[row.MIXED_FOURTH, first:], grid[row.TANGENTIAL_FOURTH, first:]
        plain, squared = settings.plain[ring, first:], settings.squared[ring, first:]
        fourth = settings.fourth[ring, first:]
        surface = along = tangential = exchange = along4 = tangential4 = outward4 = 0.0
        for i in range(light.size):
            surface += plain[i] * light[i]
            along += plain[i] * radial[i]
            tangential += plain[i] * across[i]
            exchange += squared[i] * (across[i] - radial[i])
            both = 2 * (squared[i] - fourth[i]) * mixed4[i]
            cosine4 = plain[i] - 2 * squared[i] + fourth[i]
            along4 += cosine4 * radial4[i] + both + fourth[i] * across4[i]
            outward4 += fourth[i] * radial4[i] + both + cosine4 * across4[i]
            tangential4 += plain[i] * across4[i]
        grid[_SURFACE, ring] = surface
        for component, pressure in enumerate((along + exchange, tangential - exchange, tangential)):
            if not (surface > 0 and pressure > 0):
                return -math.inf
            kurtosis = (along4, outward4, tangential4)[component] / pressure * surface / pressure
            grid[_VARIANCES + component, ring] = pressure / surface * (sky_factor if component > 0 else 1.0)
            grid[_EXCESSES + component, ring] = max(kurtosis - 3, LEAST_EXCESS)
    return 0.0


@kernel
def _spread(at_rings: np.ndarray, first_star: np.ndarray, way: np.ndarray, at_stars: np.ndarray) -> None:
    """Interpolate from the rings to each star."""
    for ring in range(first_star.size - 1):
        low, rise = at_rings[ring], at_rings[ring + 1] - at_rings[ring]
        given, wanted = way[first_star[ring] :], at_stars[first_star[ring] : first_star[ring + 1]]
        for star in range(wanted.size):
            wanted[star] = low + rise * given[star]


@kernel
def _add_binaries(fraction: float, stars: _Stars) -> None:
    """Mix into the line-of-sight density of each star with one epoch the densities that it would have in a pair."""
    scratch, shares, single = stars.scratch, stars.binary_shares, stars.single_epoch
    density, part, blur = scratch[_DENSITY], scratch[_PART], scratch[_BLUR]
    # The first of WIDTHS is zero, so its density is the one at hand.
    for star in range(density.size):
        density[star] *= 1 - fraction * (1 - shares[0]) * single[star]
    for kind in range(1, WIDTHS.size):
        for star in range(density.size):
            blur[star] = stars.noise[0, star] + WIDTHS[kind] ** 2
        fill_velocity_density(scratch[_SHIFTED], blur, scratch[_VARIANCE], scratch[_EXCESS], scratch[_WORK:], part)
        for star in range(density.size):
            density[star] += fraction * shares[kind] * single[star] * part[star]


@step_kernel
def _log_likelihood(
    systemic_velocity: float, foreground_odds: float, binary_fraction: float, settings: _Stars, grid: np.ndarray
) -> float:
    scratch, first_star, way = settings.scratch, settings.first_star_at_ring, settings.way_to_next_ring
    shifted, variance, excess = scratch[_SHIFTED], scratch[_VARIANCE], scratch[_EXCESS]
    density, product = scratch[_DENSITY], scratch[_PRODUCT]
    # A member's probability is the product of those of its measured velocities.
    for star in range(product.size):
        product[star] = 1.0
    for component in range(3):
        if not settings.any_measured[component]:
            continue
        velocity, measured = settings.velocity[component], settings.measured[component]
        shift = systemic_velocity - settings.subtracted_velocity if component == 0 else 0.0
        for star in range(product.size):
            shifted[star] = velocity[star] - shift
        _spread(grid[_VARIANCES + component], first_star, way, variance)
        _spread(grid[_EXCESSES + component], first_star, way, excess)
        fill_velocity_density(shifted, settings.noise[component], variance, excess, scratch[_WORK:], density)
        if component == 0 and binary_fraction > 0:
            _add_binaries(binary_fraction, settings)
        for star in range(product.size):
            product[star] *= density[star] if measured[star] else 1.0
    prior = settings.prior_membership
    if not settings.membership_is_given:
        # The members follow the light, and the foreground is uniform on the sky.
        surface = grid[_SURFACE]
        field = foreground_odds * surface[settings.half_light_ring]
        for ring in range(first_star.size):
            surface[ring] /= surface[ring] + field
        _spread(surface, first_star, way, prior)
    for star in range(product.size):
        member = prior[star] * product[star]
        product[star] = member + (1 - prior[star]) * settings.foreground_density[star] + 1e-300
        settings.posterior_membership[star] = member / product[star]
    total = 0.0
    for star in range(product.size):
        total += vector_log(product[star])
    return total


class StarChecks:
    """The stars of one fit, binned so that they can be drawn and tested against the model.

    Parameters
    ----------
    membership
        The probability that each star is a member. Stars count by it.
    predict
        Gives the model's projected profiles at radii in pc, with shape (draws, radii). The best model is the first.
    values
        The same draws of each parameter.
    """

    def __init__(
        self, observation: SingleStars, membership: np.ndarray, predict: Callable[[np.ndarray], Curves], values: Curves
    ) -> None:
        self.observation, self.membership = observation, membership
        stars = observation.stars
        self.velocity = stars.velocity - np.array([[values["systemic_velocity"][0] - stars.systemic], [0], [0]])
        self.paired = np.where(stars.epochs == 1, values["binary_fraction"][0], 0.0)
        self.shares = binary_shares() if observation.binaries else np.eye(len(WIDTHS))[0]
        self.noise = stars.noise + np.outer([1, 0, 0], self.paired * (self.shares @ WIDTHS**2))
        self.radius = np.maximum(stars.radius, 1e-3 * np.median(stars.radius))
        self.nodes = np.geomspace(self.radius[0], self.radius[-1], _RADII)
        self.profiles = predict(self.nodes)

    def variances(self) -> dict[str, Any]:
        """The variances in radial bins, in the form of `Observation.compare`.

        The errors follow the model, so that bins which scatter low gain no weight.
        """
        points = []
        for component, name in enumerate(PROJECTED_VARIANCES):
            variance, excess = self._best(name), self._best(f"kurtosis_{COMPONENTS[component]}") - 3
            for rows in self._bins(component, _STARS_FOR_VARIANCE, _MOST_BINS):
                total = variance[rows] + self.noise[component, rows]
                weight = self.membership[rows] / total**2
                weight /= weight.sum()
                noise, square = weight @ self.noise[component, rows], weight @ self.velocity[component, rows] ** 2
                error = np.sqrt(weight**2 @ (2 * total**2 + excess[rows] * variance[rows] ** 2))
                model = self.profiles[name] @ self._node_weights(rows, weight)
                misses = gamma_residuals(square, model + noise, ((model[0] + noise) / error) ** 2)
                radius = np.exp(weight @ np.log(self.radius[rows]))
                points.append((radius, square - noise, error, component, model, misses))
        radius, observed, error, components, models, residuals = map(np.array, zip(*points, strict=True))
        described = {"radius": radius, "observed": observed, "error": error, "component": components}
        return described | {"model": models.T, "residuals": residuals.T}

    def kurtoses(self) -> dict[str, np.ndarray]:
        """The line-of-sight kurtosis in radial bins, with the measurement errors taken out. Few stars give no bins."""
        variance, points = self._best("sigma2_los"), []
        enough = self.membership[self.observation.measured[0]].sum() >= _STARS_FOR_KURTOSIS / 3
        for rows in self._bins(0, _STARS_FOR_KURTOSIS, _MOST_KURTOSIS_BINS) if enough else []:
            total = variance[rows] + self.noise[0, rows]
            square, signal = self.velocity[0, rows] ** 2 / total, (variance[rows] / total) ** 2
            weight = self.membership[rows] * signal / (self.membership[rows] @ signal)
            excess, dilution = weight @ square**2 / (weight @ square) ** 2 - 3, weight @ signal
            error = np.sqrt(24 * weight @ weight) / dilution
            points.append((np.exp(weight @ np.log(self.radius[rows])), 3 + excess / dilution, error))
        return dict(zip(("radius", "observed", "error"), np.reshape(points, (-1, 3)).T, strict=True))

    def histogram(self) -> dict[str, np.ndarray]:
        """Counts of all the stars against line-of-sight velocity, and those that the best model expects."""
        rows, stars = np.flatnonzero(self.observation.measured[0]), self.observation.stars
        if not len(rows):
            return {}
        variance, excess = self._best("sigma2_los"), np.maximum(self._best("kurtosis_los") - 3, LEAST_EXCESS)
        reach = 5 * np.sqrt(np.average(variance[rows] + self.noise[0, rows], weights=self.membership[rows] + 1e-9))
        edges = np.linspace(-reach, reach, int(np.clip(3 * np.cbrt(self.membership[rows].sum()), 10, 50)) + 1)
        speeds, few = np.linspace(-reach, reach, 121), rows[:: math.ceil(len(rows) / _STARS_IN_HISTOGRAM_MODEL)]
        members, density = np.zeros(len(speeds)), np.empty(len(few))
        for width, share in zip(WIDTHS[self.shares > 0], self.shares[self.shares > 0], strict=True):
            weight = self.membership[few] * self.paired[few] * share
            if width == 0:
                weight += self.membership[few] * (1 - self.paired[few])
            for index, speed in enumerate(speeds):
                given = np.full(len(few), speed), stars.noise[0, few] + width**2, variance[few], excess[few]
                fill_velocity_density(*given, np.empty((WORK_ROWS, len(few))), density)
                members[index] += weight @ density * len(rows) / len(few)
        offset = (stars.velocity - self.velocity)[0, rows[0]]
        field = self.observation.foreground_density(0, speeds + offset, 0.0) * np.sum(1 - self.membership[rows])
        centre, width = stars.systemic + offset, edges[1] - edges[0]
        counts = np.histogram(self.velocity[0, rows], edges)[0]
        curves = {"velocity": centre + speeds, "members": members * width, "foreground": field * width}
        return {"edges": centre + edges, "counts": counts} | curves

    def _best(self, name: str) -> np.ndarray:
        """A profile of the best model, at each star."""
        return np.interp(np.log(self.radius), np.log(self.nodes), self.profiles[name][0])

    def _node_weights(self, rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The weights on the nodes that give a profile's weighted mean over the stars in `rows`."""
        place = np.interp(np.log(self.radius[rows]), np.log(self.nodes), np.arange(_RADII))
        return weight @ np.maximum(1 - np.abs(place[:, None] - np.arange(_RADII)), 0)

    def _bins(self, component: int, least: int, most: int) -> list[np.ndarray]:
        """The stars in each of at `most` that many bins, which hold at `least` that many members each."""
        rows = np.flatnonzero(self.observation.measured[component] & (self.membership > 1e-6))
        if not len(rows):
            return []
        members = np.cumsum(self.membership[rows])
        count = int(np.clip(members[-1] // least, 1, most))
        return np.split(rows, np.searchsorted(members, members[-1] * np.arange(1, count) / count))
