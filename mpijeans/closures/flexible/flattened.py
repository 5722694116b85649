"""Carries the draws of a spherical fit over to ellipsoids that would look the same. docs/shape.md has the method."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.prediction import FlexiblePrediction, mass_profiles
from mpijeans.closures.flexible.shapes import Motions, Shapes, draw_shapes
from mpijeans.components.sky_variance import SKY_FACTOR
from mpijeans.data.profiles import LOS, Outline
from mpijeans.dynamics.ellipsoids import as_seen, outline, radii_of_outline, shell_points
from mpijeans.dynamics.numerics import radius_holding
from mpijeans.inference.diagnostics import thinned
from mpijeans.observations.observation import Curves
from mpijeans.observations.star_checks import StarChecks
from mpijeans.quantities import Prediction

Profile = Callable[[np.ndarray], np.ndarray]

_STEEPEST = 2.5
_PRIOR_DRAWS = 10_000
_LEAST_NARROWING = 0.8  # A parameter is measured if its variance falls to this share of its prior's.
# These attributes of a sphere stay as they are.
_UNCHANGED = (
    *("system", "values", "projected_half_light_radius", "outermost_radius", "luminosity", "distance"),
    *("stated_distance", "halo_edge", "mass_at", "outermost_kinematics"),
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
        self._shapes, self.least_misfit = draw_shapes(len(states), seen, self.motions, slope, stellar_share, random)

    def predict(self, most: int | None = None, *, spherical: bool = False) -> "FlattenedPrediction":
        """What the draws imply, or at `most` so many. `spherical` gives the sphere that suits all directions."""
        rows = thinned(np.arange(len(self._states)), most or len(self._states))
        fitted = self._posterior.predict(self._states[rows]) if most else self._fitted
        share = self.motions.sky_share
        shapes = Shapes.round(len(rows)) if spherical else self._shapes.take(rows)
        sight, sky, _ = as_seen(shapes.virial, shapes.views)
        # Each kind of velocity gives the ellipsoid a mass of its own. They are averaged by how well each is measured.
        measured = sight ** (1 - share) * (sky / fitted.values.get(SKY_FACTOR.name, 1.0)) ** share
        return FlattenedPrediction(fitted, shapes, measured, in_circles=not self._posterior.setup.observations.size)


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

    def mass(self, radius: np.ndarray) -> np.ndarray:
        sphere = self._sphere
        if sphere.stellar_mass is None:
            return self._dark_factor * self._halo.inside(sphere.mass, radius)
        stars = sphere.stellar_mass[:, None]
        dark = self._halo.inside(lambda each: sphere.mass(each) - stars * sphere.share_of_light(each), radius)
        return self._dark_factor * dark + self._stellar_factor * stars * self._share_of_light(radius)

    def density(self, radius: np.ndarray) -> np.ndarray:
        sphere = self._sphere
        if sphere.stellar_mass is None:
            return self._dark_factor * self._halo.density(sphere.density, radius)
        dark = self._halo.density(lambda each: sphere.density(each) - sphere.stellar_density(each), radius)
        return self._dark_factor * dark + self._stellar_factor * self._stars.density(sphere.stellar_density, radius)

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        return self._dark_factor * self._halo.density(self._sphere.dark_density, radius)

    def shell_density(self, radius: np.ndarray) -> np.ndarray:
        return self._dark_factor / self._stretch**3 * self._sphere.shell_density(radius / self._stretch)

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
