"""Carries the draws of a spherical fit over to ellipsoids that would look the same. docs/shape.md has the method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.prediction import FlexiblePrediction, mass_profiles
from mpijeans.closures.flexible.shapes import Motions, Shapes, misfit_of, possible_shapes, resample
from mpijeans.data.profiles import Outline
from mpijeans.dynamics.ellipsoids import as_seen, outline, radii_of_outline, shell_points
from mpijeans.dynamics.numerics import radius_holding
from mpijeans.inference.diagnostics import thinned
from mpijeans.observations.observation import Curves
from mpijeans.quantities import Prediction

Profile = Callable[[np.ndarray], np.ndarray]

_CANDIDATES = 20_000  # So many shapes meet the proper motions, which may keep only a few in a hundred.
_TYPICAL_DRAWS = 200
_STEEPEST = 2.5
# These attributes of a sphere stay as they are.
_UNCHANGED = (
    *("system", "values", "projected_half_light_radius", "outermost_radius", "luminosity", "distance"),
    *("stated_distance", "halo_edge", "mass_at", "outermost_kinematics"),
)


class Flattening:
    """A shape and a view for each draw of a dwarf's fit.

    Parameters
    ----------
    states, best
        The draws, with shape (draws, dimensions), and the state against which the `motions` were measured.
    seen
        The galaxy's outline.

    Attributes
    ----------
    states
        The same draws. If proper motions could trade the shape against the distance, that is drawn afresh with it.
    least_misfit
        The chi-square of the shape that suits the motions best.
    """

    def __init__(
        self,
        posterior: FlexiblePosterior,
        states: np.ndarray,
        best: np.ndarray,
        seen: Outline,
        motions: Motions,
        random: np.random.Generator,
    ) -> None:
        self._posterior, setup = posterior, posterior.setup
        slope, stellar_share = _slope_and_stellar_share(posterior.predict(thinned(states, _TYPICAL_DRAWS)))
        count = _CANDIDATES if motions.sky_share else len(states)
        shapes = possible_shapes(seen, count, slope, stellar_share, random)
        self.states, self.least_misfit, fitted_ratio = states.copy(), 0.0, np.ones(len(states))
        if motions.sky_share:
            # A sphere has only its distance with which to make the sky agree with the line of sight.
            is_distance, points = np.equal(setup.free, "distance"), posterior.prior_points(count, random)
            if is_distance.any():
                of_best, fitted, afresh = (setup.stated_values(each)["distance"] for each in (best, states, points))
                shapes, fitted_ratio = replace(shapes, distance_ratio=afresh / of_best), fitted / of_best
            misfit = misfit_of(shapes, seen, motions, random)
            rows = resample(misfit, len(states), random)
            shapes, self.least_misfit = shapes.take(rows), float(misfit.min())
            self.states = np.where(is_distance, points[rows], states)
        self._shapes = shapes
        self._measured = shapes.measured_factor(motions.sky_share, fitted_ratio)

    def predict(self, rows: np.ndarray | slice = slice(None)) -> "FlattenedPrediction":
        """What those of the draws imply, each with its own shape."""
        sphere = self._posterior.predict(self.states[rows])
        in_circles = not self._posterior.setup.observations.size
        return FlattenedPrediction(sphere, self._shapes.take(rows), self._measured[rows], in_circles)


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
        The `Shapes.measured_factor` of each.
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
