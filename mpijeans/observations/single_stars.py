"""Stars one by one, each a member with the model's second and fourth moments, or else part of the foreground."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Step
from mpijeans.compiling.vector_math import vector_log
from mpijeans.components.component import Frame
from mpijeans.components.declarations import Parameter
from mpijeans.components.priors import LogUniform, Normal, Uniform
from mpijeans.components.splines import UNBOUNDED
from mpijeans.data.profiles import Observations, StarSample
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import first_nodes
from mpijeans.observations.observation import Observation, Subject, noise_scale
from mpijeans.observations.velocity_density import (
    LEAST_EXCESS,
    WIDTHS,
    WORK_ROWS,
    binary_shares,
    fill_velocity_density,
    orbital_velocities,
)

_NODE_SPACING = 0.25  # in ln R, of the radii between which the moments are interpolated
_SUREST = 0.999  # no catalogue's flag is certain
_HALO_DISPERSION = 100.0  # km/s, of the Milky Way's halo: the foreground where the data show none

# The rows of the stars' table. Velocities, noises and flags have a row for each component of the velocity.
_FRACTION, _GIVEN, _FOREGROUND, _SINGLE_EPOCH = range(4)
_SHIFTED, _BLUR, _VARIANCE, _EXCESS, _DENSITY, _PART, _PRODUCT, POSTERIOR_MEMBERSHIP = range(4, 12)
_VELOCITY, _NOISE, _MEASURED, _WORK = 12, 15, 18, 21
# The scratch rows of the grid that hold each node's surface density, variances and excess kurtoses.
_SURFACE, _VARIANCES, _EXCESSES = row.SCRATCH, row.SCRATCH + 1, row.SCRATCH + 4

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


@dataclass(frozen=True)
class SingleStars(Observation):
    stars: StarSample
    binaries: bool = False
    order: ClassVar[int] = 4
    declared: ClassVar[tuple[Parameter, ...]] = (SYSTEMIC_VELOCITY, FOREGROUND_ODDS, BINARY_FRACTION)

    @property
    def radius(self) -> np.ndarray:
        return self.stars.radius

    @property
    def measured(self) -> np.ndarray:
        return np.isfinite(self.stars.velocity + self.stars.noise)

    @cached_property
    def foreground(self) -> list[np.ndarray]:
        """For each component, rows of the share, mean and dispersion of a Gaussian."""
        stars, found = self.stars, []
        for component, measured in enumerate(self.measured):
            others, velocity = 1 - stars.membership[measured], stars.velocity[component, measured]
            spread = math.sqrt((others @ velocity**2 + _HALO_DISPERSION**2) / (others.sum() + 1))
            broad = np.array([[1.0, 0.0, max(spread, _HALO_DISPERSION)]])
            if component == 0 and len(stars.foreground):
                broad = np.vstack([stars.foreground * [0.99, 1, 1], broad * [0.01, 1, 1]])
            found.append(broad)
        return found

    def foreground_density(self, component: int, velocity: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        share, mean, dispersion = self.foreground[component].T[..., None]
        variance = dispersion**2 + noise
        return np.sum(
            share * np.exp(-((velocity - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance), axis=0
        )

    def parameters(self, frame: Frame) -> list[Parameter]:
        systemic = self.stars.systemic
        return [
            SYSTEMIC_VELOCITY.with_prior(Normal(systemic, 30) if self.measured[0].any() else systemic),
            FOREGROUND_ODDS.with_prior(1.0) if self.stars.membership_source == "given" else FOREGROUND_ODDS,
            BINARY_FRACTION if self.binaries else BINARY_FRACTION.with_prior(0.0),
        ]

    def steps(self, frame: Frame) -> list[Step]:
        stars, measured, pivot = self.stars, self.measured, frame.scales.radius
        log_radius = np.log(np.maximum(stars.radius, frame.grid.inner) / pivot)
        # One node lies at the half-light radius, where the odds of the foreground are defined.
        first = min(math.floor(log_radius[0] / _NODE_SPACING), 0)
        nodes = _NODE_SPACING * np.arange(first, max(math.floor(log_radius[-1] / _NODE_SPACING), 0) + 2)
        starts = np.searchsorted(log_radius, nodes)
        table = np.zeros((_WORK + WORK_ROWS, len(log_radius)))
        table[_FRACTION] = (log_radius - np.repeat(nodes[:-1], np.diff(starts))) / _NODE_SPACING
        table[_GIVEN], table[_SINGLE_EPOCH] = np.minimum(stars.membership, _SUREST), stars.epochs == 1
        velocity, noise = np.where(measured, stars.velocity, 0), np.where(measured, stars.noise, 1)
        table[_VELOCITY:_WORK] = np.vstack([velocity, noise, measured])
        densities = [self.foreground_density(each, velocity[each], noise[each]) for each in range(3)]
        table[_FOREGROUND] = np.maximum(np.prod(densities, axis=0, where=measured), 1e-100)
        flags = [stars.systemic, stars.membership_source == "given", -first, *map(np.any, measured)]
        shares = binary_shares() if self.binaries else 0 * WIDTHS
        sight_lines = np.hstack([*frame.grid.sight_lines(pivot * np.exp(nodes))])
        return [
            Step(_project_moments, first_nodes(sight_lines), sight_lines),
            Step(_log_likelihood, np.r_[flags, shares, starts], table),
        ]

    def with_data(self, observations: Observations) -> "SingleStars":
        return replace(self, stars=observations.stars or self.stars)

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        """Each star is a member as often as its membership says, or else as the target's own odds do."""
        stars, count = self.stars, len(self.stars.radius)
        velocity = target.velocities(stars.radius, random)
        velocity[0] += target.values.get("systemic_velocity", stars.systemic) - stars.systemic
        if self.binaries:
            paired = (random.random(count) < target.values.get("binary_fraction", 0.5)) & (stars.epochs == 1)
            velocity[0] += paired * random.choice(orbital_velocities(20_000, random), count)
        outsider = random.random(count) > self._prior_membership(target)
        for component, gaussians in enumerate(self.foreground):
            _, mean, dispersion = random.choice(gaussians, outsider.sum(), p=gaussians[:, 0] / gaussians[:, 0].sum()).T
            velocity[component, outsider] = random.normal(mean, dispersion)
        errors = noise_scale(target) * np.sqrt(stars.noise) * random.standard_normal((3, count))
        velocity = np.where(self.measured, velocity + errors, np.nan)
        # A fitted membership would be fitted anew; it serves only to size the priors.
        membership = stars.membership if stars.membership_source == "given" else 1.0 - outsider
        return replace(template, stars=replace(stars, velocity=velocity, membership=membership))

    def _prior_membership(self, target: Subject) -> np.ndarray:
        if self.stars.membership_source == "given" or "foreground_density" not in target.values:
            return self.stars.membership
        members = target.brightness(self.radius) - target.values.get("background", 0.0)
        return members / (members + target.values["foreground_density"])


@kernel
def _project_moments(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    n, sky_factor = grid.shape[1], grid[row.SCALARS, row.DISTANCE_RATIO] ** -2
    for node in range(len(table)):
        first = int(settings[node])
        light, radial = grid[row.LIGHT, first:], grid[row.RADIAL_PRESSURE, first:]
        across, radial4 = grid[row.TANGENTIAL_PRESSURE, first:], grid[row.RADIAL_FOURTH, first:]
        mixed4, across4 = grid[row.MIXED_FOURTH, first:], grid[row.TANGENTIAL_FOURTH, first:]
        plain, squared, fourth = table[node, first:], table[node, n + first :], table[node, 2 * n + first :]
        surface = along = tangential = exchange = along4 = tangential4 = outward4 = 0.0
        for i in range(light.size):
            surface += plain[i] * light[i]
            along += plain[i] * radial[i]
            tangential += plain[i] * across[i]
            exchange += squared[i] * (across[i] - radial[i])
            both, cosine4 = 2 * (squared[i] - fourth[i]) * mixed4[i], plain[i] - 2 * squared[i] + fourth[i]
            along4 += cosine4 * radial4[i] + both + fourth[i] * across4[i]
            outward4 += fourth[i] * radial4[i] + both + cosine4 * across4[i]
            tangential4 += plain[i] * across4[i]
        grid[_SURFACE, node] = surface
        for component, pressure in enumerate((along + exchange, tangential - exchange, tangential)):
            if not (surface > 0 and pressure > 0):
                return -math.inf
            kurtosis = (along4, outward4, tangential4)[component] / pressure * surface / pressure
            grid[_VARIANCES + component, node] = pressure / surface * (sky_factor if component else 1.0)
            grid[_EXCESSES + component, node] = max(kurtosis - 3, LEAST_EXCESS)
    return 0.0


@kernel
def _spread(at_nodes: np.ndarray, starts: np.ndarray, fraction: np.ndarray, out: np.ndarray) -> None:
    """Interpolate to each star. Those from `starts[node]` on lie beyond that node."""
    for node in range(starts.size - 1):
        low, rise, start = at_nodes[node], at_nodes[node + 1] - at_nodes[node], int(starts[node])
        given, wanted = fraction[start:], out[start : int(starts[node + 1])]
        for star in range(wanted.size):
            wanted[star] = low + rise * given[star]


@kernel
def _add_binaries(fraction: float, shares: np.ndarray, table: np.ndarray) -> None:
    density, part, blur, single = table[_DENSITY], table[_PART], table[_BLUR], table[_SINGLE_EPOCH]
    for star in range(density.size):
        density[star] *= 1 - fraction * (1 - shares[0]) * single[star]
    for kind in range(1, WIDTHS.size):
        for star in range(density.size):
            blur[star] = table[_NOISE, star] + WIDTHS[kind] ** 2
        fill_velocity_density(table[_SHIFTED], blur, table[_VARIANCE], table[_EXCESS], table[_WORK:], part)
        for star in range(density.size):
            density[star] += fraction * shares[kind] * single[star] * part[star]


@kernel
def _log_likelihood(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    shares, starts = settings[6:], settings[6 + WIDTHS.size :]
    shifted, density, product, prior = table[_SHIFTED], table[_DENSITY], table[_PRODUCT], table[_GIVEN]
    for star in range(product.size):
        product[star] = 1.0
    for component in range(3):
        if not settings[3 + component]:
            continue
        velocity, measured = table[_VELOCITY + component], table[_MEASURED + component]
        shift = 0.0 if component else values[0] - settings[0]
        for star in range(product.size):
            shifted[star] = velocity[star] - shift
        _spread(grid[_VARIANCES + component], starts, table[_FRACTION], table[_VARIANCE])
        _spread(grid[_EXCESSES + component], starts, table[_FRACTION], table[_EXCESS])
        fill_velocity_density(
            shifted, table[_NOISE + component], table[_VARIANCE], table[_EXCESS], table[_WORK:], density
        )
        if component == 0 and values[2] > 0:
            _add_binaries(values[2], shares, table)
        for star in range(product.size):
            product[star] *= density[star] if measured[star] else 1.0
    if not settings[1]:
        surface = grid[_SURFACE]
        field = values[1] * surface[int(settings[2])]
        for node in range(starts.size):
            surface[node] /= surface[node] + field
        _spread(surface, starts, table[_FRACTION], prior)
    total, foreground, membership = 0.0, table[_FOREGROUND], table[POSTERIOR_MEMBERSHIP]
    for star in range(product.size):
        member = prior[star] * product[star]
        either = member + (1 - prior[star]) * foreground[star] + 1e-300
        membership[star], product[star] = member / either, either
    for star in range(product.size):
        total += vector_log(product[star])
    return total
