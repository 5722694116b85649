"""The shapes and views that a dwarf galaxy may have, given its outline and how its motion divides among directions.

Start at `draw_shapes`. `flattened` turns the shapes into masses.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpijeans.data.profiles import Outline
from mpijeans.dynamics.ellipsoids import as_seen, outline, random_views, unit_axes, virial_factors

# The stars of the Local Group's dwarfs have about this c/a (Sanders & Evans 2017).
_USUAL_RATIO, _SPREAD_OF_RATIO = 0.5, 0.15
# This share of galaxies may have any c/a at all, so that a round one is not forced to be a flat one seen face on.
_UNUSUAL_SHARE = 0.1
_FLATTEST = 0.15
_HALO_POWERS = (0.3, 1.0)  # A halo is rounder than its stars. Its axes are theirs to a power in this range.
# Each population's axes are those of all the stars to a power of 1, give or take this. In Sculptor, the metal-rich
# stars are about half as flattened as the metal-poor.
_POPULATION_SPREAD, _POPULATION_POWERS = 0.35, (0.1, 1.9)
_FROM_PRIOR = 100_000  # So many shapes are drawn, of which a few in a hundred have any one ellipticity.
_CANDIDATES = 20_000  # So many shapes meet the proper motions, which may keep only a few in a hundred.
# Real samples favour some radii and directions, so no number of stars gives the virial tensor better than this.
_LEAST_RATIO_ERROR, _LEAST_ELONGATION_ERROR = 0.06, 0.035


@dataclass(frozen=True)
class Motions:
    """How the stars' motion divides among the directions. An error is infinite if nothing is measured.

    Attributes
    ----------
    sky_share
        The share of what the velocities tell of the mass that comes from proper motions.
    log_ratio, log_ratio_error
        The log of the variance on the sky over that along the line of sight.
    elongation, elongation_error
        That of the proper motions over their variance, with angles from north through east. See `ellipsoids.as_seen`.
    """

    sky_share: float = 0.0
    log_ratio: float = 0.0
    log_ratio_error: float = np.inf
    elongation: complex = 0.0
    elongation_error: float = np.inf


@dataclass(frozen=True)
class Shapes:
    """Several shapes and views of one galaxy. Each array has a row for each.

    `stars` and `halo` are axes, as `dynamics.ellipsoids` defines them, and `virial` holds their `virial_factors`.
    """

    stars: np.ndarray
    halo: np.ndarray
    views: np.ndarray
    virial: np.ndarray

    @classmethod
    def round(cls, count: int) -> "Shapes":
        axes = np.ones((count, 3))
        return cls(axes, axes, np.tile(np.eye(3), (count, 1, 1)), axes)

    def take(self, rows: np.ndarray) -> "Shapes":
        return Shapes(**{name: array[rows] for name, array in vars(self).items()})


def draw_shapes(
    count: int, seen: Outline, motions: Motions, slope: float, stellar_share: float, random: np.random.Generator
) -> tuple[Shapes, float]:
    """Shapes and views that suit the outline and the motions, and the least chi-square of any against the motions.

    `slope` is minus that of the galaxy's density, and `stellar_share` is the share of its mass that is in stars.
    """
    stars = prior_axes(_FROM_PRIOR, random)
    views = random_views(len(stars), random)
    misfit = np.zeros(len(stars))
    if seen.ellipticity is not None:
        major, minor = outline(stars, views)
        misfit = ((1 - minor / major - seen.ellipticity) / seen.ellipticity_error) ** 2
    has_motions = min(motions.log_ratio_error, motions.elongation_error) < np.inf
    rows = _resample(misfit, _CANDIDATES if has_motions else count, random)
    stars, power = stars[rows], random.uniform(*_HALO_POWERS, (len(rows), 1))
    halo = stars**power
    shapes = Shapes(stars, halo, views[rows], virial_factors(stars, _of_all_mass(stars, halo, stellar_share), slope))
    if not has_motions:
        return shapes, 0.0
    misfit = _misfit_to_motions(shapes, seen, motions, random)
    return shapes.take(_resample(misfit, count, random)), float(misfit.min())


def population_shapes(
    whole: Shapes, shares: np.ndarray, slope: float, stellar_share: float, random: np.random.Generator
) -> list[Shapes]:
    """The shapes of populations that are aligned with the `whole`, in its potential, but are flatter or rounder.

    `shares` holds their shares of the light, with shape (populations, shapes). `draw_shapes` explains the rest.
    """
    powers = random.normal(0, _POPULATION_SPREAD, shares.shape)
    powers = np.clip(1 + powers - np.sum(shares * powers, axis=0), *_POPULATION_POWERS)
    mass = _of_all_mass(whole.stars, whole.halo, stellar_share)
    own_axes = [whole.stars ** power[:, None] for power in powers]
    return [replace(whole, stars=axes, virial=virial_factors(axes, mass, slope)) for axes in own_axes]


def _of_all_mass(stars: np.ndarray, halo: np.ndarray, stellar_share: float) -> np.ndarray:
    """The axes of the stars and the halo together."""
    return stars**stellar_share * halo ** (1 - stellar_share)


def prior_axes(count: int, random: np.random.Generator) -> np.ndarray:
    """The axes of the stars of at most `count` random dwarfs. Those that come out too flat are left out."""
    usual = random.normal(_USUAL_RATIO, _SPREAD_OF_RATIO, count)
    short = np.where(random.random(count) < _UNUSUAL_SHARE, random.uniform(_FLATTEST, 1, count), usual)
    short = short[(short >= _FLATTEST) & (short <= 1)]
    triaxiality = random.random(len(short))
    return unit_axes(np.sqrt(1 - triaxiality * (1 - short**2)), short)


def _misfit_to_motions(shapes: Shapes, seen: Outline, motions: Motions, random: np.random.Generator) -> np.ndarray:
    """The chi-square of each shape, once it is turned to a position angle that the outline allows."""
    sight, sky, elongation = as_seen(shapes.virial, shapes.views)
    if seen.position_angle is None:
        angle = random.uniform(0, 180, len(sky))
    else:
        angle = random.normal(seen.position_angle, seen.position_angle_error, len(sky))
    _, _, of_light = as_seen(shapes.stars**2, shapes.views)
    turned = elongation / sky * np.exp(1j * (2 * np.radians(angle) - np.angle(of_light)))
    in_ratio = (np.log(sky / sight) - motions.log_ratio) / np.hypot(motions.log_ratio_error, _LEAST_RATIO_ERROR)
    on_the_sky = np.abs(turned - motions.elongation) / np.hypot(motions.elongation_error, _LEAST_ELONGATION_ERROR)
    return in_ratio**2 + on_the_sky**2


def _resample(misfit: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """The indices of `count` candidates, each drawn with the likelihood that its chi-square in `misfit` gives it."""
    weight = np.exp(-(misfit - misfit.min()) / 2)
    return random.choice(len(weight), count, p=weight / weight.sum())
