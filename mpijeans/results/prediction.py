"""The work behind `Fit.predict`, `Fit.model` and `Fit.draw`.

Nothing is predicted until the rebuilt model has given back the numbers that the fit stored.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from astropy import units

from mpijeans.closures.flexible.extended import ExtendedPrediction, Grids
from mpijeans.closures.flexible.flattened import Ellipsoids, FlattenedPrediction
from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.prediction import FlexiblePrediction, mass_profiles
from mpijeans.closures.flexible.results import ellipsoids_again
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.results import physical_profiles
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.components.sky_variance import SKY_FACTOR
from mpijeans.data.profiles import Outline
from mpijeans.engine import derive_seed
from mpijeans.errors import InputError
from mpijeans.inference.interfaces import LOG_LIKELIHOOD
from mpijeans.model import Data, Model, model_of
from mpijeans.model.data import positive
from mpijeans.model.priors import unit_of
from mpijeans.observations.observation import Curves
from mpijeans.quantities import PROFILES
from mpijeans.results.rebuilding import rebuilt_setup

Stored = Mapping[str, Any]

_CHECKED_DRAWS = 24
# Machines differ by far less than these, in the log-likelihood and in the log of a mass.
_LIKELIHOOD_TOLERANCE, _MASS_TOLERANCE = 1e-3, 1e-4
_REACH = 1e6  # The tables of the halos' masses hold to this factor inside and outside the half-light radius.
_CHUNK = 1000  # Only this many draws have their grids in memory at once.


class Predictor:
    """Evaluates the model of the stored `fit` of that `name`, given the records of its `data` and its `job`."""

    def __init__(self, name: str, fit: Stored, data: Stored, job: Stored | None) -> None:
        self._name, self._fit, self._data, self._job = name, fit, data, job
        self._columns = {key: chain.ravel() for key, chain in fit["chains"].items()}
        self._count = fit["log_likelihood"].size

    def predict(self, radius: Any, draws: Any, if_spherical: bool, population: int | None) -> dict[str, units.Quantity]:
        """See `Fit.predict`."""
        radii, rows = positive(radius, units.pc, "radius").ravel(), self._rows(draws)
        size = self._posterior.setup.scales.radius
        if not (radii.size and size / _REACH <= radii.min() and radii.max() <= size * _REACH):
            raise InputError(f"radius must hold lengths from {size / _REACH:.2g} to {size * _REACH:.2g} pc.")
        chunks = np.split(rows, range(_CHUNK, len(rows), _CHUNK))
        with np.errstate(divide="ignore", invalid="ignore"):  # A ratio is NaN where there is no halo or no light.
            parts = [self._profiles(radii, chunk, if_spherical, population) for chunk in chunks]
        setup = self._posterior.setup
        if isinstance(setup, PaperSetup) or setup.mixed:
            observations = setup.observations
        else:
            observations = setup.populations[self._grid_of(population, len(setup.populations))].observations
        counted = observations.tracer.quantity == "counts"
        return {name: np.vstack([part[name] for part in parts]) * unit_of(PROFILES[name], counted) for name in parts[0]}

    def model(self) -> Model:
        """See `Fit.model`."""
        if self._fit["system"] == "paper":
            raise InputError(
                f"Fit {self._name} is of the paper's model, which is no `Model`: only a fit with `system` has one. "
                "Its `predict` gives the profiles of any draw."
            )
        setup = self._flexible.setup
        distance, error = self._data["distance"], self._data["distance_error"]
        return model_of(setup, [Data(each.observations, distance, error) for each in setup.populations])

    def draw(self, index: int) -> dict[str, units.Quantity]:
        """See `Fit.draw`."""
        if not isinstance(index, int | np.integer):
            raise InputError(f"The index of a draw is one whole number, not {index!r}.")
        (row,) = self._rows([index])
        declared = self._fit["declarations"]
        free = (name for name in self._columns if name in self._fit["best"] or declared[name]["role"] == "coefficient")
        return {name: units.Quantity(self._columns[name][row], declared[name]["unit"]) for name in free}

    def _rows(self, draws: Any) -> np.ndarray:
        count = self._count
        given = np.asarray(count if draws is None else draws)
        if given.dtype.kind in "iu" and given.ndim == 0 and 1 <= given <= count:
            return np.arange(int(given)) * count // int(given)
        if given.dtype.kind in "iu" and given.ndim == 1 and given.size and np.all((-count <= given) & (given < count)):
            return given.astype(int) % count
        raise InputError(
            f"Fit {self._name} has {count} draws. Ask for a number of them from 1 to {count}, or for a list of indices "
            f"from 0 to {count - 1}, and not for {draws!r}."
        )

    def _profiles(self, radii: np.ndarray, rows: np.ndarray, if_spherical: bool, population: int | None) -> Curves:
        posterior = self._posterior
        if isinstance(posterior, PaperPosterior):
            self._grid_of(population, 1)
            return physical_profiles(posterior, self._states[rows], radii, self._columns)
        setup, grids = posterior.setup, Grids(posterior, self._states[rows], radii)
        own = self._grid_of(population, len(setup.mixed or setup.populations))
        sphere = ExtendedPrediction(grids, 0 if setup.mixed else own)
        whole = self._with_shape(sphere, rows, if_spherical)
        if not (population and setup.mixed):
            return sphere.projected(radii) | whole.intrinsic(radii)
        stars = sphere.populations[own]
        of_stars = stars.projected(radii) | stars.orbits(radii) | {"light": stars.light(radii)}
        return mass_profiles(whole, radii) | of_stars

    def _with_shape(
        self, sphere: FlexiblePrediction, rows: np.ndarray, if_spherical: bool
    ) -> FlexiblePrediction | FlattenedPrediction:
        """The system that the fit reports for these `rows` of its draws, given the `sphere` that it sampled."""
        # The sphere that was sampled with a factor on the sky suits the line of sight alone.
        if self._fit.get("shape") is None or (if_spherical and SKY_FACTOR.name not in self._flexible.setup.free):
            return sphere
        return self._ellipsoids.flatten(sphere, rows, spherical=if_spherical)

    def _grid_of(self, population: int | None, count: int) -> int:
        """The index of the population with this number, among `count` of them."""
        if population is not None and population not in range(1, count + 1):
            choices = f"1 to {count}" if count > 1 else "only one"
            raise InputError(f"Fit {self._name} has no population {population!r}. It has {choices}.")
        return int(population) - 1 if population else self._fit.get("model", {}).get("shown") or 0

    @cached_property
    def _posterior(self) -> FlexiblePosterior | PaperPosterior:
        """The fit's model, compiled and checked against the stored likelihoods."""
        try:
            setup = rebuilt_setup(self._fit, self._data, (self._job or {}).get("fit", {}).get(self._name, {}))
        except InputError as error:
            raise InputError(f"Cannot rebuild the model of fit {self._name}: {error}") from None
        if odd := sorted(set(setup.free) ^ set(self._fit["best"])):
            self._refuse(f"only one of the two has {', '.join(odd)}")
        posterior = PaperPosterior(setup) if isinstance(setup, PaperSetup) else FlexiblePosterior(setup)
        rows = self._rows(min(_CHECKED_DRAWS, self._count))
        states = setup.states(self._columns)[rows]
        misses = np.abs(posterior.log_posteriors(states)[:, LOG_LIKELIHOOD] - self._fit["log_likelihood"].ravel()[rows])
        if not np.all(misses < _LIKELIHOOD_TOLERANCE):
            self._refuse(f"their log-likelihoods differ by {misses.max():.2g}")
        return posterior

    @property
    def _flexible(self) -> FlexiblePosterior:
        assert isinstance(self._posterior, FlexiblePosterior)
        return self._posterior

    @cached_property
    def _states(self) -> np.ndarray:
        return self._posterior.setup.states(self._columns)

    @cached_property
    def _ellipsoids(self) -> Ellipsoids:
        """The shape of each draw, checked against the stored masses."""
        posterior = self._flexible
        if "model" in self._fit:
            ellipsoids = Ellipsoids.from_record(self._fit["model"]["ellipsoids"])
        else:
            ellipsoids = self._drawn_again()
        rows = self._rows(min(_CHECKED_DRAWS, self._count))
        flattened = ellipsoids.flatten(posterior.predict(self._states[rows]), rows, spherical=False)
        masses = flattened.mass(flattened.at(flattened.half_light_radius))[:, 0]
        if not np.allclose(masses, self._columns["mass_within_half_light"][rows], rtol=_MASS_TOLERANCE):
            self._refuse("their masses differ once the shape is allowed for")
        return ellipsoids

    def _drawn_again(self) -> Ellipsoids:
        if self._job is None:
            raise InputError(
                f"Fit {self._name} does not store its shapes, and its job is not at hand to draw them again."
            )
        posterior = self._flexible
        seed = derive_seed(self._job.get("seeds", {}).get(self._name, self._job["seed"]), "fit", self._name)
        (best,) = posterior.setup.states({name: np.array([value]) for name, value in self._fit["best"].items()})
        return ellipsoids_again(posterior, self._states, best, seed, Outline(**self._data["outline"]))

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(
            f"The model that is rebuilt for fit {self._name} is not the one that was fitted: {cause}. Either mpijeans "
            "or a component of your own has changed since. Run the job again, or use the stored `profiles`."
        )
