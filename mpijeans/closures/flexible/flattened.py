"""Carries the draws of a spherical fit over to ellipsoids that would look the same. docs/shape.md has the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.prediction import FlexiblePrediction, mass_profiles
from mpijeans.closures.flexible.shapes import Motions, Shapes, draw_shapes, population_shapes
from mpijeans.components.sky_variance import SKY_FACTOR
from mpijeans.data.profiles import LOS, Outline
from mpijeans.dynamics.ellipsoids import as_seen, outline, radii_of_outline, shell_points
from mpijeans.dynamics.numerics import radius_holding
from mpijeans.inference.diagnostics import thinned
from mpijeans.inference.interfaces import Record
from mpijeans.observations.observation import Curves
from mpijeans.observations.star_checks import StarChecks
from mpijeans.quantities import Prediction

Profile = Callable[[np.ndarray], np.ndarray]

_STEEPEST = 2.5
_PRIOR_DRAWS = 10_000
_TILT_REACH = 1.5  # A tilt of the mass profile fades this far from the half-light radius, in ln r.
_MOST_TILT = 0.5
_LEAST_LEVER = 0.1  # Populations of one size cannot tilt the profile. This is a sum of squares in ln M.
_LEAST_NARROWING = 0.8  # A parameter is measured if its variance falls to this share of its prior's.
# These attributes of a sphere stay as they are.
_UNCHANGED = (
    *("system", "values", "projected_half_light_radius", "outermost_radius", "luminosity", "distance"),
    *("stated_distance", "halo_edge", "mass_at", "outermost_kinematics", "share", "metallicity", "metallicity_spread"),
)


class Flattening:
    """A shape and a view for each draw of a dwarf's fit.

    Parameters
    ----------
    states
        The draws, with shape (draws, dimensions).
    seen
        The galaxy's outline.
    checks
        Its single stars beside the best model, if it has any.

    Attributes
    ----------
    motions, least_misfit
        What the velocities say of the shape, and the chi-square of the shape that suits them best.
    ellipsoids
        The shapes that were drawn.
    """

    def __init__(
        self,
        posterior: FlexiblePosterior,
        states: np.ndarray,
        seen: Outline,
        checks: StarChecks | None,
        random: np.random.Generator,
    ) -> None:
        self._posterior, self._states = posterior, states
        self._fitted = fitted = posterior.predict(states)
        self.motions = _sky_against_sight(posterior, fitted, random)
        if checks:
            elongation, error = checks.elongation()
            self.motions = replace(self.motions, elongation=elongation, elongation_error=error)
        slope, stellar_share = _slope_and_stellar_share(fitted)
        shapes, self.least_misfit = draw_shapes(len(states), seen, self.motions, slope, stellar_share, random)
        of_populations, response = [], 0.0
        if checks and fitted.populations:
            shares = np.array([each.share for each in fitted.populations])
            of_populations = population_shapes(shapes, shares, slope, stellar_share, random)
            response = _response_to_contrast(fitted, checks)
        in_circles = not posterior.setup.observations.size
        self.ellipsoids = Ellipsoids(shapes, of_populations, self.motions.sky_share, response, in_circles)

    def predict(self, most: int | None = None, *, spherical: bool = False) -> "FlattenedPrediction":
        """What the draws imply, or at `most` so many. `spherical` gives the sphere that suits all directions."""
        rows = thinned(np.arange(len(self._states)), most or len(self._states))
        fitted = self._posterior.predict(self._states[rows]) if most else self._fitted
        return self.ellipsoids.flatten(fitted, rows, spherical=spherical)


@dataclass(frozen=True)
class Ellipsoids:
    """All that it takes to flatten the draws of one fit. Results store it, so that they can predict.

    Attributes
    ----------
    whole, of_populations
        A shape for each draw: that of all the stars, and that of each mixed population.
    sky_share, response, in_circles
        See `Motions`, `_response_to_contrast` and `FlattenedPrediction`.
    """

    whole: Shapes
    of_populations: list[Shapes]
    sky_share: float
    response: float
    in_circles: bool

    @classmethod
    def from_record(cls, record: Record) -> "Ellipsoids":
        """The reverse of `dataclasses.asdict`."""
        of_populations = [Shapes(**each) for each in record["of_populations"]]
        shapes: Record = {"whole": Shapes(**record["whole"]), "of_populations": of_populations}
        return cls(**record | shapes)

    def flatten(self, fitted: FlexiblePrediction, rows: np.ndarray, *, spherical: bool) -> "FlattenedPrediction":
        """The ellipsoids of the spheres `fitted`, which are the draws with the indices `rows`."""

        def flatten_one(sphere: FlexiblePrediction, drawn: Shapes) -> FlattenedPrediction:
            shapes = Shapes.round(len(rows)) if spherical else drawn.take(rows)
            sight, sky, _ = as_seen(shapes.virial, shapes.views)
            # Each kind of velocity gives the ellipsoid a mass of its own. They are averaged by how well each is known.
            share = self.sky_share
            measured = sight ** (1 - share) * (sky / sphere.values.get(SKY_FACTOR.name, 1.0)) ** share
            return FlattenedPrediction(sphere, shapes, measured, self.in_circles)

        whole = flatten_one(fitted, self.whole)
        if fitted.populations:
            pairs = zip(fitted.populations, self.of_populations, strict=True)
            whole.take_in([flatten_one(*pair) for pair in pairs], self.response)
        return whole


def _response_to_contrast(fitted: FlexiblePrediction, checks: StarChecks) -> float:
    """The share of a change in the ratio of the first and last populations' variances that the fit would follow.

    The rest of the data, and the prior, also hold the slope of the mass. The share is the variance that the ratio has
    in the posterior, over the variance that counting these populations' velocities alone would give it.
    """
    first, *_, last = fitted.populations
    ratio = np.log(first.line_of_sight_variance() / last.line_of_sight_variance())
    velocities = checks.measured.sum(axis=0) @ checks.membership
    alone = sum(2 / (velocities * np.median(np.asarray(each.share))) for each in (first, last))
    return float(min(ratio.var() / alone, 1))


def _sky_against_sight(
    posterior: FlexiblePosterior, fitted: FlexiblePrediction, random: np.random.Generator
) -> Motions:
    """What the draws of `sky_variance_factor` say. They allow for any doubt of the errors, orbits and distance."""
    setup = posterior.setup
    if SKY_FACTOR.name not in setup.free:
        return Motions(sky_share=0.0 if LOS in setup.observations.kinematics.component else 1.0)
    draws = np.log(fitted.values[SKY_FACTOR.name])
    prior = np.log(setup.stated_values(posterior.prior_points(_PRIOR_DRAWS, random))[SKY_FACTOR.name])
    if draws.var() > _LEAST_NARROWING * prior.var():
        return Motions()
    # The shapes bring a prior of their own, so that of the fit is divided out.
    precision = 1 / draws.var() - 1 / prior.var()
    log_ratio = (draws.mean() / draws.var() - prior.mean() / prior.var()) / precision
    # With this share, the mean of the two kinds of variance scatters least among the draws.
    share = -np.cov(np.log(fitted.line_of_sight_variance()), draws)[0, 1] / draws.var()
    return Motions(float(np.clip(share, 0, 1)), float(log_ratio), 1 / math.sqrt(precision))


def _slope_and_stellar_share(model: FlexiblePrediction) -> tuple[float, float]:
    """The median slope of the mean density around the half-light radius, and the stars' median share of the mass."""
    inner, outer = model.mass(model.half_light_radius[:, None] * [0.5, 2]).T
    slope = 3 - np.median(np.log(outer / inner)) / np.log(4)
    return float(np.clip(slope, 0, _STEEPEST)), float(np.median(_stellar_share(model)))


def _stellar_share(model: FlexiblePrediction) -> np.ndarray:
    """The stars' share of the mass inside the half-light radius."""
    if model.stellar_mass is None:
        return np.zeros(len(model.half_light_radius))
    return np.minimum(model.stellar_mass / 2 / model.mass(model.at(model.half_light_radius))[:, 0], 1)


class FlattenedPrediction(Prediction):
    """The ellipsoids that have the light and the dispersion of some fitted spheres.

    Parameters
    ----------
    sphere, shapes
        The draws, and a shape for each. Any mass of the stars must follow their light.
    measured
        Each sphere's variance, over that of a sphere which has the ellipsoid's mass and mean radius.
    in_circles
        Whether the light was measured in circular rings. Otherwise its radius is the circularised one.
    """

    def __init__(self, sphere: FlexiblePrediction, shapes: Shapes, measured: np.ndarray, in_circles: bool) -> None:
        for name in _UNCHANGED:
            setattr(self, name, getattr(sphere, name))
        self._sphere = sphere
        self._virial = shapes.virial / measured[:, None]
        self._views = shapes.views
        self.axes = shapes.stars
        self.halo_outline = radii_of_outline(shapes.halo, shapes.views)
        major, minor = outline(shapes.stars, shapes.views)
        # Around an ellipse, the mean of ln R is the log of the mean of its two axes.
        on_sky = (major + minor) / 2 if in_circles else np.sqrt(major * minor)
        self._stretch = 1 / on_sky[:, None]  # the ellipsoid's mean radius over the sphere's radius
        self._stars, self._halo = (_Shells(axes, self._stretch) for axes in (shapes.stars, shapes.halo))
        # Their luminosity holds the stars' mass, so the halo takes up the change unless they are most of the mass.
        factor, share = self._stretch / measured[:, None], _stellar_share(sphere)[:, None]
        self._stellar_factor, self._dark_factor = factor**share, factor ** (1 + share)
        if sphere.stellar_mass is not None:
            self.stellar_mass = sphere.stellar_mass * self._stellar_factor[:, 0]
        near = self._stretch * sphere.half_light_radius[:, None]
        self.half_light_radius = radius_holding(0.5, self._share_of_light, near, reach=0.5, steps=10)[:, 0]
        self._tilt: np.ndarray | None = None

    def take_in(self, populations: "list[FlattenedPrediction]", response: float) -> None:
        """Make these the model's populations, and tilt the halo by the share `response` of what their shapes ask.

        Each population's shape gives a factor of its own to the mass inside its half-light radius. One halo must suit
        them all, so the differences between those factors change its slope.
        """
        radii = [each.at(each.half_light_radius) for each in populations]
        masses = np.log([self.mass(radius) for radius in radii])
        asked = np.log([each.mass(radius) for each, radius in zip(populations, radii, strict=True)]) - masses
        lever = masses - masses.mean(axis=0)
        tilt = np.sum(lever * asked, axis=0) / (np.sum(lever**2, axis=0) + _LEAST_LEVER)
        self._tilt = np.clip(response * tilt, -_MOST_TILT, _MOST_TILT)
        self.populations = [_InGalaxy(each, self) for each in populations]

    def mass(self, radius: np.ndarray) -> np.ndarray:
        sphere, (untilted, _) = self._sphere, self._before_tilt(radius)
        if sphere.stellar_mass is None:
            return self._dark_factor * self._halo.inside(sphere.mass, untilted)
        stars = sphere.stellar_mass[:, None]
        dark = self._halo.inside(lambda each: sphere.mass(each) - stars * sphere.share_of_light(each), untilted)
        return self._dark_factor * dark + self._stellar_factor * stars * self._share_of_light(radius)

    def density(self, radius: np.ndarray) -> np.ndarray:
        sphere = self._sphere
        if sphere.stellar_mass is None:
            return self._halo_density(sphere.density, radius)
        dark = self._halo_density(lambda each: sphere.density(each) - sphere.stellar_density(each), radius)
        return dark + self._stellar_factor * self._stars.density(sphere.stellar_density, radius)

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        return self._halo_density(self._sphere.dark_density, radius)

    def shell_density(self, radius: np.ndarray) -> np.ndarray:
        untilted, squeeze = self._before_tilt(radius)
        return squeeze * self._dark_factor / self._stretch**3 * self._sphere.shell_density(untilted / self._stretch)

    def light(self, radius: np.ndarray) -> np.ndarray:
        return self._stars.density(self._sphere.light, radius)

    def line_of_sight_variance(self) -> np.ndarray:
        along_sight, _, _ = as_seen(self._virial, self._views)
        return along_sight * self._sphere.line_of_sight_variance()

    def intrinsic(self, radius: np.ndarray) -> Curves:
        """The three-dimensional profiles. The orbits are the sphere's, with the ellipsoid's size and kinetic energy."""
        orbits = self._sphere.orbits(radius / self._stretch)
        for name in ("sigma2_rr", "sigma2_tt"):
            orbits[name] *= self._virial.mean(axis=1, keepdims=True)
        return orbits | mass_profiles(self, radius)

    def _share_of_light(self, radius: np.ndarray) -> np.ndarray:
        return self._stars.inside(self._sphere.share_of_light, radius)

    def _halo_density(self, round_density: Profile, radius: np.ndarray) -> np.ndarray:
        untilted, squeeze = self._before_tilt(radius)
        return squeeze * self._dark_factor * self._halo.density(round_density, untilted)

    def _before_tilt(self, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Where the halo's shells at these radii lay before the tilt, and the factor by which it made them denser.

        Near the half-light radius, d ln M / d ln r grows by the factor 1 + tilt. Far from it the slopes are unchanged.
        """
        if self._tilt is None:
            return radius, 1.0
        level = np.tanh(np.log(radius / self.half_light_radius[:, None]) / _TILT_REACH)
        factor = np.exp(self._tilt * _TILT_REACH * level)
        return factor * radius, factor**3 * (1 + self._tilt * (1 - level**2))


class _InGalaxy(Prediction):
    """One flattened `population`, with its own light and dispersion, and with the mass of the whole `galaxy`."""

    def __init__(self, population: FlattenedPrediction, galaxy: FlattenedPrediction) -> None:
        for name in (*_UNCHANGED, "half_light_radius", "axes"):
            setattr(self, name, getattr(population, name))
        self._population, self._galaxy = population, galaxy

    def mass(self, radius: np.ndarray) -> np.ndarray:
        return self._galaxy.mass(radius)

    def density(self, radius: np.ndarray) -> np.ndarray:
        return self._galaxy.density(radius)

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        return self._galaxy.dark_density(radius)

    def light(self, radius: np.ndarray) -> np.ndarray:
        return self._population.light(radius)

    def line_of_sight_variance(self) -> np.ndarray:
        return self._population.line_of_sight_variance()


class _Shells:
    """The shells of a sphere, made `stretch` times larger and then squeezed to these `axes`. Each keeps its mass."""

    def __init__(self, axes: np.ndarray, stretch: np.ndarray) -> None:
        squares, weights = shell_points(axes)
        # Each direction has a column of its draws' weights, and one of the factors by which it moves their radii.
        self._directions = list(
            zip(weights.T[..., None], (stretch * np.sqrt(squares.sum(2))).T[..., None], strict=True)
        )

    def inside(self, enclosed: Profile, radius: np.ndarray) -> np.ndarray:
        """What lies inside spheres of these radii, given what the round shells enclosed."""
        return np.sum([weight * enclosed(radius / moved) for weight, moved in self._directions], axis=0)

    def density(self, density: Profile, radius: np.ndarray) -> np.ndarray:
        """The mean density over spheres of these radii, given that of the round shells."""
        return np.sum([weight / moved**3 * density(radius / moved) for weight, moved in self._directions], axis=0)
