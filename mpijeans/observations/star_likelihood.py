"""The compiled likelihood of one table of single stars. `single_stars` prepares its settings.

The moments are projected at a few rings, and are interpolated from there to the stars. A member's density is the
product of that of its line-of-sight velocity and that of its two proper motions. Each of those has a part for the
stars whose errors are sound, once scaled, and a Gaussian part for the outliers. If several populations are mixed,
that is worked out for each, and weighted by its share of the light there and by the star's metallicity.
"""

import math
from typing import NamedTuple

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Indices, Matrix, Vector, step_kernel
from mpijeans.compiling.vector_math import inlined, vector_exp, vector_log
from mpijeans.data.profiles import LOS, OUTLIER_NOISE, RADIAL, TANGENTIAL, WING_SHARE, WING_WIDTH
from mpijeans.dynamics import grid as row
from mpijeans.observations.velocity_density import LEAST_EXCESS, WIDTHS, WORK_ROWS, fill_velocity_density

MOST_CROWDING = 5.0  # The prior's far tail would overflow.
# These scratch rows of the grid hold a value for each ring. The last two each start a set of three rows,
# one for each direction of the velocity.
_SURFACE, _VARIANCES, _EXCESSES = row.SCRATCH, row.SCRATCH + 1, row.SCRATCH + 4
# These are the rows of `StarSettings.densities`. Each is 1 for a star that lacks that velocity.
SIGHT, SOUND_SIGHT, SKY, SOUND_SKY = DENSITY_ROWS = range(4)
# These are the rows of `StarSettings.scratch`.
_SHIFTED, _BLUR, _VARIANCE, _EXCESS, _PART, _WORK = range(6)
SCRATCH_ROWS = _WORK + WORK_ROWS
# These are the rows of `StarSettings.metallicities`. The values are standard: see `components.populations`.
METALLICITY, METALLICITY_NOISE, OVER_USUAL_DENSITY = range(3)
# These are the rows of `StarSettings.mixture`: the density of a member, that of one whose velocity is sound, that of
# one whose proper motion is, and then each population's part of the first.
MEMBER, MEMBER_OF_SOUND_SIGHT, MEMBER_OF_SOUND_SKY, FIRST_POPULATION = range(4)
_WING_POWER = round(WING_WIDTH**2)  # The Gaussian of a population's core falls as this power of that of its wings.
_LEAST_LOG = -250.0  # Two such densities can still be multiplied.


class Rings(NamedTuple):
    """The three matrices of `RadialGrid.sight_lines`, each with shape (rings, nodes), and the first node they read."""

    first_node: Indices
    plain: Matrix
    squared: Matrix
    fourth: Matrix
    heated_share: Vector
    has_kurtosis: bool  # If this is false, the members' velocities are Gaussian.
    is_mixed: bool = False  # If this is true, the grids after the first hold the populations.


class StarSettings(NamedTuple):
    """Unless a comment says otherwise, a vector has an entry for each star and a matrix has the shape (3, stars)."""

    velocity: Matrix
    noise: Matrix
    measured: Matrix
    covariance: Vector
    sine: Vector  # of the azimuth
    cosine: Vector
    has_sight: bool
    has_sky: bool
    sky_has_kurtosis: bool
    single_epoch: Vector
    binary_shares: Vector  # one for each of WIDTHS
    subtracted_velocity: float  # the systemic velocity that the reduction took out
    first_star_at_ring: Indices  # for each ring, the first star that lies at or beyond it
    way_to_next_ring: Vector  # 0 at the ring inside the star, and 1 at the ring outside it
    ring_radius: Vector  # in pc
    ring_errors: Matrix  # The kernel fills one row with the factor on each ring's noise, and one with its outliers.
    foreground_density: Vector  # over the star's `evidence`
    odds_follow_light: bool
    half_light_ring: int
    relative_odds: Vector  # the foreground's odds over the fitted ones; the kernel fills it if they follow the light
    excluded_odds: Vector  # the same for groups of the foreground stars that are left out of the sample
    excluded_stars: Vector  # the number in each of those groups
    densities: Matrix  # The kernel fills this. It has the shape (DENSITY_ROWS, stars).
    scratch: Matrix  # (SCRATCH_ROWS, stars)
    # These two are empty for one population. OVER_USUAL_DENSITY is zero for a star that has no metallicity.
    metallicities: Matrix = np.empty((0, 0))
    mixture: Matrix = np.empty((0, 0))  # The kernel fills this.


@step_kernel
def project_moments(settings: Rings, grid: np.ndarray, grids: np.ndarray) -> float:
    """Fill the scratch rows of the grid with the surface density, variances and excess kurtoses at each ring.

    If populations are mixed, their own grids get those, and the first gets only the sum of the surface densities.
    """
    if not settings.is_mixed:
        return _project(settings, grid[row.SCALARS], grid)
    total = 0.0
    for ring in range(settings.first_node.size):
        grid[_SURFACE, ring] = 0.0
    for population in range(1, len(grids)):
        total += _project(settings, grid[row.SCALARS], grids[population])
        for ring in range(settings.first_node.size):
            grid[_SURFACE, ring] += grids[population, _SURFACE, ring]
    return total


@kernel
def _project(settings: Rings, scalars: np.ndarray, grid: np.ndarray) -> float:
    # Proper motions were turned into km/s at the stated distance, and so must the model's be.
    sky_factor = scalars[row.SKY_FACTOR] / scalars[row.DISTANCE_RATIO] ** 2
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
        heating = scalars[row.HEATING] * settings.heated_share[ring]
        for component, pressure in enumerate((along + exchange, tangential - exchange, tangential)):
            if not (surface > 0 and pressure > 0):
                return -math.inf
            kurtosis = (along4, outward4, tangential4)[component] / pressure * surface / pressure
            grid[_VARIANCES + component, ring] = (pressure / surface + heating) * (sky_factor if component > 0 else 1.0)
            grid[_EXCESSES + component, ring] = max(kurtosis - 3, LEAST_EXCESS) if settings.has_kurtosis else 0.0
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
def _fill_shaped(component: int, stars: StarSettings, grid: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the density of the velocities in the row _SHIFTED, which have the noise in the row _BLUR."""
    scratch = stars.scratch
    _spread(grid[_VARIANCES + component], stars.first_star_at_ring, stars.way_to_next_ring, scratch[_VARIANCE])
    _spread(grid[_EXCESSES + component], stars.first_star_at_ring, stars.way_to_next_ring, scratch[_EXCESS])
    fill_velocity_density(scratch[_SHIFTED], scratch[_BLUR], scratch[_VARIANCE], scratch[_EXCESS], scratch[_WORK:], out)


@kernel
def _add_binaries(fraction: float, noise_factor: float, stars: StarSettings) -> None:
    """Mix into the line-of-sight density of each star with one epoch the densities that it would have in a pair."""
    scratch, shares, single = stars.scratch, stars.binary_shares, stars.single_epoch
    density, part, blur = stars.densities[SOUND_SIGHT], scratch[_PART], scratch[_BLUR]
    # The first of WIDTHS is zero, so its density is the one at hand.
    for star in range(density.size):
        density[star] *= 1 - fraction * (1 - shares[0]) * single[star]
    for kind in range(1, WIDTHS.size):
        for star in range(density.size):
            blur[star] = noise_factor * stars.noise[LOS, star] + WIDTHS[kind] ** 2
        fill_velocity_density(scratch[_SHIFTED], blur, scratch[_VARIANCE], scratch[_EXCESS], scratch[_WORK:], part)
        for star in range(density.size):
            density[star] += fraction * shares[kind] * single[star] * part[star]


@kernel
def _fill_sight(
    shift: float, binary_fraction: float, noise_factor: float, outliers: float, stars: StarSettings, grid: np.ndarray
) -> None:
    """Fill the densities of the line-of-sight velocities."""
    velocity, noise, measured = stars.velocity[LOS], stars.noise[LOS], stars.measured[LOS]
    shifted, blur, variance = stars.scratch[_SHIFTED], stars.scratch[_BLUR], stars.scratch[_VARIANCE]
    whole, sound = stars.densities[SIGHT], stars.densities[SOUND_SIGHT]
    for star in range(whole.size):
        shifted[star], blur[star] = velocity[star] - shift, noise_factor * noise[star]
    _fill_shaped(LOS, stars, grid, sound)
    if binary_fraction > 0:
        _add_binaries(binary_fraction, noise_factor, stars)
    for star in range(whole.size):
        inverse = 1 / math.sqrt(variance[star] + OUTLIER_NOISE * noise_factor * noise[star])
        fall = vector_exp(max(-((shifted[star] * inverse) ** 2) / 2, _LEAST_LOG))
        whole[star] = outliers / math.sqrt(2 * math.pi) * inverse * fall
    for star in range(whole.size):
        sound[star] = (1 - outliers) * sound[star] if measured[star] else 1.0
        whole[star] = whole[star] + sound[star] if measured[star] else 1.0


@inlined
def _pair_density(first: float, second: float, first_total: float, second_total: float, cross: float) -> float:
    """The density of a Gaussian in two dimensions, given its two variances and its covariance."""
    inverse = 1 / (first_total * second_total - cross * cross)
    square = first * (second_total * first - 2 * cross * second) + first_total * second * second
    return math.sqrt(inverse) / (2 * math.pi) * vector_exp(max(-square * inverse / 2, _LEAST_LOG))


@kernel
def _fill_sky_part(
    east: float, north: float, outlying: bool, stars: StarSettings, grid: np.ndarray, density: np.ndarray
) -> None:
    """Fill `density` with the Gaussian part of the sound proper motions or of the outliers, times its share."""
    # Gaia's tables are too large for the processor's cache, so nothing is stored between the steps of this loop.
    widening, first_star = OUTLIER_NOISE if outlying else 1.0, stars.first_star_at_ring
    for ring in range(first_star.size - 1):
        start, out = first_star[ring], density[first_star[ring] : first_star[ring + 1]]
        radial, tangential = stars.velocity[RADIAL, start:], stars.velocity[TANGENTIAL, start:]
        radial_noise, tangential_noise = stars.noise[RADIAL, start:], stars.noise[TANGENTIAL, start:]
        sine, cosine, covariance = stars.sine[start:], stars.cosine[start:], stars.covariance[start:]
        way = stars.way_to_next_ring[start:]
        radial_in, radial_out = grid[_VARIANCES + RADIAL, ring], grid[_VARIANCES + RADIAL, ring + 1]
        across_in, across_out = grid[_VARIANCES + TANGENTIAL, ring], grid[_VARIANCES + TANGENTIAL, ring + 1]
        factor_in, factor_out = widening * stars.ring_errors[0, ring], widening * stars.ring_errors[0, ring + 1]
        share_in, share_out = stars.ring_errors[1, ring], stars.ring_errors[1, ring + 1]
        if not outlying:
            share_in, share_out = 1 - share_in, 1 - share_out
        for star in range(out.size):
            factor = factor_in + (factor_out - factor_in) * way[star]
            out[star] = (share_in + (share_out - share_in) * way[star]) * _pair_density(
                radial[star] - east * sine[star] - north * cosine[star],
                tangential[star] - east * cosine[star] + north * sine[star],
                radial_in + (radial_out - radial_in) * way[star] + factor * radial_noise[star],
                across_in + (across_out - across_in) * way[star] + factor * tangential_noise[star],
                factor * covariance[star],
            )


@kernel
def _fill_shaped_sky(east: float, north: float, stars: StarSettings, grid: np.ndarray) -> None:
    """Fill the density of the sound proper motions with their kurtosis: the radial one, then the other given it."""
    scratch, sine, cosine = stars.scratch, stars.sine, stars.cosine
    shifted, blur, variance, part = scratch[_SHIFTED], scratch[_BLUR], scratch[_VARIANCE], scratch[_PART]
    sound = stars.densities[SOUND_SKY]
    _spread(stars.ring_errors[0], stars.first_star_at_ring, stars.way_to_next_ring, part)
    for star in range(sound.size):
        shifted[star] = stars.velocity[RADIAL, star] - east * sine[star] - north * cosine[star]
        blur[star] = part[star] * stars.noise[RADIAL, star]
    _fill_shaped(RADIAL, stars, grid, sound)
    for star in range(sound.size):
        cross = part[star] * stars.covariance[star]
        pull = cross / (variance[star] + blur[star])
        own = stars.velocity[TANGENTIAL, star] - east * cosine[star] + north * sine[star]
        shifted[star] = own - pull * shifted[star]
        blur[star] = part[star] * stars.noise[TANGENTIAL, star] - pull * cross
    _fill_shaped(TANGENTIAL, stars, grid, part)
    _spread(stars.ring_errors[1], stars.first_star_at_ring, stars.way_to_next_ring, blur)
    for star in range(sound.size):
        sound[star] *= (1 - blur[star]) * part[star]


@kernel
def _fill_sky(east: float, north: float, stars: StarSettings, grid: np.ndarray) -> None:
    """Fill the densities of the proper motions."""
    whole, sound, measured = stars.densities[SKY], stars.densities[SOUND_SKY], stars.measured[RADIAL]
    for outlying in (False, True):
        if stars.sky_has_kurtosis and not outlying:
            _fill_shaped_sky(east, north, stars, grid)
        else:
            _fill_sky_part(east, north, outlying, stars, grid, whole if outlying else sound)
    for star in range(whole.size):
        whole[star] = whole[star] + sound[star] if measured[star] else 1.0
        sound[star] = sound[star] if measured[star] else 1.0


@kernel
def _add_population(number: int, of_table: np.ndarray, stars: StarSettings, grids: np.ndarray) -> None:
    """Add to `mixture` the population whose `densities` have just been filled. `of_table` is METALLICITY_PARAMETERS."""
    own, mixture, weight = grids[number], stars.mixture, stars.scratch[_PART]
    # Only the ratio of the lights enters, so it does not matter at which radii the stars were chosen.
    for ring in range(stars.ring_radius.size):
        own[_SURFACE, ring] /= grids[0, _SURFACE, ring]
    _spread(own[_SURFACE], stars.first_star_at_ring, stars.way_to_next_ring, weight)
    noise_factor, offset, stretch = of_table[0] ** 2, of_table[1], of_table[2]
    mean = offset + stretch * own[row.SCALARS, row.METALLICITY]
    variance = (stretch * own[row.SCALARS, row.METALLICITY_SPREAD]) ** 2
    value, noise = stars.metallicities[METALLICITY], stars.metallicities[METALLICITY_NOISE]
    over_usual = stars.metallicities[OVER_USUAL_DENSITY]
    for star in range(weight.size):
        # This is `profiles.metallicity_density`.
        inverse = 1 / math.sqrt(variance + noise_factor * noise[star])
        wing = vector_exp(max(-(((value[star] - mean) * inverse) ** 2) / (2 * _WING_POWER), -25.0))
        density = (
            inverse / math.sqrt(2 * math.pi) * ((1 - WING_SHARE) * wing**_WING_POWER + WING_SHARE / WING_WIDTH * wing)
        )
        weight[star] *= density * over_usual[star] if over_usual[star] > 0 else 1.0
    sight, sky, part = stars.densities[SIGHT], stars.densities[SKY], mixture[FIRST_POPULATION + number - 1]
    for star in range(weight.size):
        part[star] = weight[star] * sight[star] * sky[star]
    for kind, first, second in (
        (MEMBER, SIGHT, SKY),
        (MEMBER_OF_SOUND_SIGHT, SOUND_SIGHT, SKY),
        (MEMBER_OF_SOUND_SKY, SIGHT, SOUND_SKY),
    ):
        total, sight, sky = mixture[kind], stars.densities[first], stars.densities[second]
        for star in range(weight.size):
            total[star] = weight[star] * sight[star] * sky[star] + (total[star] if number > 1 else 0.0)


@step_kernel
def log_likelihood(
    systemic_velocity: float,
    foreground_odds: float,
    binary_fraction: float,
    velocity_error_scale: float,
    velocity_outlier_share: float,
    motion_east: float,
    motion_north: float,
    motion_error_scale: float,
    motion_crowding: float,
    motion_crowding_radius: float,
    motion_outlier_share: float,
    motion_central_outlier_share: float,
    of_metallicities: Vector,
    settings: StarSettings,
    grid: np.ndarray,
    grids: np.ndarray,
) -> float:
    if settings.has_sky:
        for ring in range(settings.ring_radius.size):
            crowding = 1 / (1 + (settings.ring_radius[ring] / motion_crowding_radius) ** 3)
            settings.ring_errors[0, ring] = motion_error_scale**2 * vector_exp(
                2 * min(motion_crowding, MOST_CROWDING) * crowding
            )
            settings.ring_errors[1, ring] = (
                1 - crowding
            ) * motion_outlier_share + crowding * motion_central_outlier_share
    is_mixed, shift = settings.mixture.size > 0, systemic_velocity - settings.subtracted_velocity
    for number in range(1, len(grids) if is_mixed else 2):
        own_grid = grids[number] if is_mixed else grid
        if settings.has_sight:
            _fill_sight(shift, binary_fraction, velocity_error_scale**2, velocity_outlier_share, settings, own_grid)
        if settings.has_sky:
            _fill_sky(motion_east, motion_north, settings, own_grid)
        if is_mixed:
            _add_population(number, of_metallicities, settings, grids)
    odds = settings.relative_odds
    if settings.odds_follow_light:
        # The members follow the light, and the foreground is uniform on the sky.
        surface = grid[_SURFACE]
        at_half_light = surface[settings.half_light_ring]
        for ring in range(settings.ring_radius.size):
            # The odds rise steeply, so it is their fourth root that is interpolated.
            surface[ring] = math.sqrt(math.sqrt(at_half_light / surface[ring]))
        _spread(surface, settings.first_star_at_ring, settings.way_to_next_ring, odds)
        for star in range(odds.size):
            odds[star] = odds[star] ** 4
    sight, sky, foreground = settings.densities[SIGHT], settings.densities[SKY], settings.foreground_density
    member = settings.mixture[MEMBER] if is_mixed else settings.scratch[_PART]
    if not is_mixed:
        for star in range(member.size):
            member[star] = sight[star] * sky[star]
    total = 0.0
    for star in range(member.size):
        own = foreground_odds * odds[star]
        total += vector_log((member[star] + own * foreground[star]) / (1 + own) + 1e-300)
    for group in range(settings.excluded_odds.size):
        own = foreground_odds * settings.excluded_odds[group]
        total += settings.excluded_stars[group] * vector_log(own / (1 + own) + 1e-300)
    return total
