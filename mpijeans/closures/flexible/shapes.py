"""The shapes and views that a dwarf galaxy may have, given its outline and how its motion divides among directions.

`possible_shapes` draws from the prior, and `misfit_of` weighs those draws. `flattened` calls both.
"""

from dataclasses import dataclass

import numpy as np

from mpijeans.data.profiles import Outline
from mpijeans.dynamics.ellipsoids import as_seen, outline, random_views, unit_axes, virial_factors

# The stars of the Local Group's dwarfs have about this c/a (Sanders & Evans 2017).
_USUAL_RATIO, _SPREAD_OF_RATIO = 0.5, 0.15
# This share of galaxies may have any c/a at all, so that a round one is not forced to be a flat one seen face on.
_UNUSUAL_SHARE = 0.1
_FLATTEST = 0.15
_HALO_POWERS = (0.3, 1.0)  # A halo is rounder than its stars. Its axes are theirs to a power in this range.
_FROM_PRIOR = 100_000  # So many shapes are drawn, of which a few in a hundred have any one ellipticity.
# Real samples favour some radii and directions, so no number of stars gives the virial tensor better than this.
_LEAST_EXCESS_ERROR, _LEAST_ELONGATION_ERROR = 0.06, 0.035


@dataclass(frozen=True)
class Motions:
    """The velocity variances of the data, each as a multiple of the fitted sphere's in that direction.

    Attributes
    ----------
    sky_share
        The share of what the velocities tell that comes from proper motions.
    excess, excess_error
        The variance along the line of sight less that on the sky. The error is infinite unless both are measured.
    elongation, elongation_error
        That of the velocities on the sky, as `ellipsoids.as_seen` defines it, with angles from north through east.
    """

    sky_share: float = 0.0
    excess: float = 0.0
    excess_error: float = np.inf
    elongation: complex = 0.0
    elongation_error: float = np.inf


@dataclass(frozen=True)
class Shapes:
    """Several shapes and views of one galaxy. Each array has a row for each.

    Attributes
    ----------
    stars, halo, views
        Two sets of axes, and the views, as `dynamics.ellipsoids` defines them.
    virial
        The `virial_factors` along the three axes.
    distance_ratio
        The true distance that goes with each shape, over that of the best sphere.
    """

    stars: np.ndarray
    halo: np.ndarray
    views: np.ndarray
    virial: np.ndarray
    distance_ratio: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Shapes":
        return Shapes(**{name: array[rows] for name, array in vars(self).items()})

    def measured_factor(self, sky_share: float, fitted_ratio: np.ndarray | float = 1.0) -> np.ndarray:
        """The mean of the virial factors that a spherical fit measures, if `sky_share` of it is from proper motions.

        `fitted_ratio` is the distance that the fit took for them, over that of the best sphere.
        """
        sight, sky, _ = as_seen(self.virial, self.views)
        return (1 - sky_share) * sight + sky_share * sky * (fitted_ratio / self.distance_ratio) ** 2


def prior_axes(count: int, random: np.random.Generator) -> np.ndarray:
    """The axes of the stars of at most `count` random dwarfs. Those that come out too flat are left out."""
    usual = random.normal(_USUAL_RATIO, _SPREAD_OF_RATIO, count)
    short = np.where(random.random(count) < _UNUSUAL_SHARE, random.uniform(_FLATTEST, 1, count), usual)
    short = short[(short >= _FLATTEST) & (short <= 1)]
    triaxiality = random.random(len(short))
    return unit_axes(np.sqrt(1 - triaxiality * (1 - short**2)), short)


def possible_shapes(
    seen: Outline, count: int, slope: float, stellar_share: float, random: np.random.Generator
) -> Shapes:
    """Draws from the prior that have the ellipticity of `seen`, if it is known. All are at the best sphere's distance.

    `slope` is minus that of the galaxy's density, and `stellar_share` is the share of its mass that is in stars.
    """
    stars = prior_axes(_FROM_PRIOR, random)
    views = random_views(len(stars), random)
    misfit = np.zeros(len(stars))
    if seen.ellipticity is not None:
        major, minor = outline(stars, views)
        misfit = ((1 - minor / major - seen.ellipticity) / seen.ellipticity_error) ** 2
    rows = resample(misfit, count, random)
    stars, power = stars[rows], random.uniform(*_HALO_POWERS, (count, 1))
    all_mass = stars ** (stellar_share + (1 - stellar_share) * power)
    return Shapes(stars, stars**power, views[rows], virial_factors(stars, all_mass, slope), np.ones(count))


def misfit_of(shapes: Shapes, seen: Outline, motions: Motions, random: np.random.Generator) -> np.ndarray:
    """The chi-square of each shape against the `motions`. Each shape is turned to a random position angle of `seen`."""
    sight, sky, elongation = as_seen(shapes.virial, shapes.views)
    level, on_sky = shapes.measured_factor(motions.sky_share), shapes.distance_ratio**-2.0
    excess = (sight - on_sky * sky) / level
    if seen.position_angle is None:
        angle = random.uniform(0, 180, len(level))
    else:
        angle = random.normal(seen.position_angle, seen.position_angle_error, len(level))
    _, _, of_light = as_seen(shapes.stars**2, shapes.views)
    turned = on_sky * elongation / level * np.exp(1j * (2 * np.radians(angle) - np.angle(of_light)))
    misfit = ((excess - motions.excess) / np.hypot(motions.excess_error, _LEAST_EXCESS_ERROR)) ** 2
    error = np.hypot(motions.elongation_error, _LEAST_ELONGATION_ERROR)
    return misfit + (np.abs(turned - motions.elongation) / error) ** 2


def resample(misfit: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """The indices of `count` candidates, each drawn with the likelihood that its chi-square in `misfit` gives it."""
    weight = np.exp(-(misfit - misfit.min()) / 2)
    return random.choice(len(weight), count, p=weight / weight.sum())
