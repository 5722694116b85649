"""A flexible model as an object: to plot, to draw mocks from, to fit, or to give to a sampler of your own.

`data` holds the measurements that it takes, `assembly` checks its components and puts them together, and `priors`
takes the units off its priors.
"""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.recipe import DEFAULT_HALO, DEFAULT_LIGHT, FlexibleRecipe, SystemName
from mpijeans.closures.flexible.results import idle_prior_warnings
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.component import Component, Population
from mpijeans.components.halos import HALOS
from mpijeans.components.parameters import Parameter
from mpijeans.errors import InputError
from mpijeans.model.assembly import components_of, setup_of, with_priors
from mpijeans.model.data import Data, positive
from mpijeans.model.priors import plain_number, unit_of
from mpijeans.quantities import PROFILES, declaration_of, derived_quantities

Values = Mapping[str, Any] | Sequence[float] | np.ndarray


class Model:
    """Components and data, with a likelihood and a prior.

    Methods take `values` in either of two forms: a mapping from each of `names` to a quantity or a plain number,
    or a vector of plain numbers in the order of `names`. Plain numbers are in the units of `parameters`: pc, Msun,
    Lsun and km/s. A free parameter that has a `default` may be left out. It is then held there, with a warning.

    Parameters
    ----------
    components
        From `mpijeans.components`, or your own: one light, one or more masses, and at most one anisotropy. With
        none, the orbits are isotropic. A model with a halo is treated as a dwarf, and any other as a cluster. For
        several groups of stars in one potential, put each one's light and anisotropy in a `Population`.
    data
        From `read_data` or `survey`. The default priors scale with them. If they have a `distance_error`, the
        distance is a parameter. A model with populations takes a list, with the data of each. Or it takes one set of
        data whose stars have metallicities, and the populations are then mixed among those stars, from the metal-rich
        one. In that case one light outside the populations may stand for all of theirs, and is divided among them.
    priors
        For any parameter, a range ``(low, high)`` or a value that fixes it. Plain numbers are in its own unit. Like the
        data, a prior is for the stated distance, while `values` are for the true one.
    fit_errors
        Whether to free the parameters that doubt a table's errors, such as `velocity_error_scale`, and the others
        that have a `default`. Otherwise they are fixed at it, unless `priors` names them.
    """

    def __init__(
        self,
        components: Iterable[Component | Population],
        data: Data | Sequence[Data],
        priors: Mapping[str, Any] | None = None,
        *,
        fit_errors: bool = False,
    ) -> None:
        self.components = tuple(components)
        self.data = data
        self._datasets = [data] if isinstance(data, Data) else list(data)
        self._setup = with_priors(setup_of(self.components, self._datasets), priors or {}, fit_errors)
        for warning in idle_prior_warnings(self._setup):
            warnings.warn(warning, stacklevel=2)

    @classmethod
    def standard(
        cls, system: SystemName, data: Data, priors: Mapping[str, Any] | None = None, *, populations: int = 1
    ) -> "Model":
        """The model that ``mpijeans fit --system`` fits, with the shipped smoothing.

        Parameters
        ----------
        system
            "cluster" or "dwarf".
        data, priors
            As for `Model`.
        populations
            The number of populations that are mixed among a dwarf's stars, from 1 to 3.
        """
        if system not in DEFAULT_LIGHT:
            raise InputError(f"system must be cluster or dwarf, not {system!r}.")
        if populations not in ((1, 2, 3) if system == "dwarf" else (1,)):
            raise InputError(f"populations must be 1, or for a dwarf 2 or 3, not {populations!r}.")
        halo = HALOS.get(DEFAULT_HALO[system])
        recipe = FlexibleRecipe(system, DEFAULT_LIGHT[system], halo and halo.seen_from(data.distance))
        recipe = replace(recipe, distance=data.distance, distance_error=data.distance_error, spherical=False)
        setup = replace(recipe, populations=populations).setup(data.observations, {})
        return cls(components_of(setup), data, priors, fit_errors=True)

    @property
    def names(self) -> list[str]:
        """The names of the free parameters, in the order in which a vector of values holds them."""
        # Those that may be left out go last, so that the others have the same places with and without them.
        # Among them a spline's further coefficients are the newest, and so come at the very end.
        optional = sorted(self._defaults, key=lambda name: self.parameters[name].role == "coefficient")
        return [name for name in self._setup.free if name not in self._defaults] + optional

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, free or fixed, with its `unit`, `meaning` and `prior`."""
        return {each.name: each for each in self._setup.parameters}

    def log_likelihood(self, values: Values) -> float:
        """The log of the normalised density of the data. It is minus infinity for a model that cannot exist.

        Parameters
        ----------
        values
            The values of the free parameters.
        """
        return self._log_likelihood(self._stated(values)[0])

    def log_prior(self, values: Values) -> float:
        """The log of the normalised prior density of the values themselves, and not of their logarithms.

        Parameters
        ----------
        values
            The values of the free parameters.
        """
        return self._stated(values)[1]

    def log_posterior(self, values: Values) -> float:
        """The sum of `log_prior` and `log_likelihood`, as emcee takes it.

        Parameters
        ----------
        values
            The values of the free parameters.
        """
        stated, log_prior = self._stated(values)
        return log_prior + self._log_likelihood(stated) if log_prior > -math.inf else log_prior

    def draw_prior(self, count: int, seed: int = 0) -> np.ndarray:
        """Vectors of values from the prior, with shape (count, names).

        Parameters
        ----------
        count
            How many vectors to draw.
        seed
            The seed of the random numbers.
        """
        return self._vectors(self._posterior.prior_points(count, np.random.default_rng(seed)))

    def draw_near_peak(self, count: int, seed: int = 0) -> np.ndarray:
        """Vectors of values from a Gaussian fitted to the posterior's peak. They are good starts for a sampler.

        Parameters
        ----------
        count
            How many vectors to draw.
        seed
            The seed of the random numbers.
        """
        random = np.random.default_rng(seed)
        return self._vectors(self._posterior.peak(random).draws(count, random))

    def profiles(self, values: Values, radius: units.Quantity, population: int | None = None) -> QTable:
        """Every profile, projected and three-dimensional, as a column with its unit.

        The projected profiles are for comparing with the data, so they are converted at the stated distance.

        Parameters
        ----------
        values
            The values of the free parameters.
        radius
            Lengths, of any shape. They are flattened.
        population
            Which population to describe, counted from 1. It is needed only if there are several sets of data.
            Without it, populations that are mixed in one set are described together.
        """
        count = len(self._setup.mixed or self._datasets)
        is_whole = population is None and len(self._datasets) == 1
        if not is_whole and population not in range(1, count + 1):
            raise InputError(f"population must be a whole number from 1 to {count}, not {population!r}.")
        radii = positive(radius, units.pc, "radius").ravel()
        posterior = self._fixed_at(values, covering=(float(radii.min()), float(radii.max())))
        models = posterior.predict_each(np.empty((1, 0)))
        index = (population or 1) - 1
        curves = (models[0] if is_whole else (models[0].populations or models)[index]).profiles(radii)
        counted = self._setup.frames[index].counted
        columns = {name: curve[0] * unit_of(PROFILES[name], counted) for name, curve in curves.items()}
        return QTable({"radius": radii * units.pc} | columns)

    def quantities(self, values: Values) -> dict[str, units.Quantity]:
        """The derived masses, radii and J-factors, with their units.

        With several populations, a quantity that depends on the stars is given for each, as in `half_light_radius_2`.

        Parameters
        ----------
        values
            The values of the free parameters.
        """
        found = derived_quantities(*self._fixed_at(values).predict_each(np.empty((1, 0))))
        counted = self._setup.frame.counted
        return {name: draws[0] * unit_of(declaration_of(name), counted) for name, draws in found.items()}

    def mock(self, values: Values, seed: int = 0) -> Any:
        """New data with the same radii and errors, drawn from the likelihood.

        The result is a `Data`, or a list of them if the model was given a list.

        Parameters
        ----------
        values
            The values of the free parameters.
        seed
            The seed of the random numbers.
        """
        again = self._fixed_at(values).observed_again(np.empty(0), np.random.default_rng(seed))
        pairs = zip(self._datasets, again.populations, strict=True)
        mocks = [replace(data, observations=population.observations, warnings=()) for data, population in pairs]
        return mocks[0] if isinstance(self.data, Data) else mocks

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code is known by its address, which means nothing in another process.
        return {key: value for key, value in vars(self).items() if key != "_posterior"}

    @cached_property
    def _defaults(self) -> dict[str, float]:
        """The free parameters that a caller may leave out, with the values at which they are then held."""
        free = (each for each in self._setup.parameters if each.name in self._setup.free)
        return {each.name: each.default for each in free if each.default is not None}

    @cached_property
    def _posterior(self) -> FlexiblePosterior:
        return FlexiblePosterior(self._setup)

    def _vectors(self, points: np.ndarray) -> np.ndarray:
        values = self._setup.values(points)
        return np.column_stack([values[name] for name in self.names])

    def _given(self, values: Values) -> dict[str, float]:
        """The free parameters that are given, as plain numbers by name."""
        names = self.names
        if not isinstance(values, Mapping):
            if np.ndim(values) != 1 or not len(names) - len(self._defaults) <= len(values) <= len(names):
                raise InputError(f"A vector of values needs {len(names)} numbers: {', '.join(names)}.")
            values = dict(zip(names, values, strict=False))
        if held := {name: value for name, value in self._defaults.items() if name not in values}:
            listed = ", ".join(f"{name} at {value:g}" for name, value in held.items())
            warnings.warn(f"Some free parameters are not given, so they are held: {listed}.", stacklevel=4)
        if odd := sorted({*values, *held} ^ set(names)):
            raise InputError(f"The values must be just the free parameters. Missing or unknown: {', '.join(odd)}.")
        found = {}
        for each, counted in ((each, part.frame.counted) for part in self._setup.parts for each in part.parameters):
            try:
                if each.name in values:
                    found[each.name] = plain_number(values[each.name], each, counted)
            except InputError as error:
                raise InputError(f"{each.name}: {error}") from None
        return found

    def _stated(self, values: Values) -> tuple[dict[str, float], float]:
        """Every parameter at the stated distance, and the log prior of the values that are given."""
        setup = self._setup
        given = self._given(values)
        stated: dict[str, Any] = {each.name: each.prior for each in setup.parameters} | self._defaults | given
        # The distance counts here whether it is free or fixed.
        ratio = max(stated["distance"] / setup.distance, 1e-30) if setup.distance and "distance" in stated else 1.0
        powers = {each.name: each.distance_power for each in setup.parameters if each.name in given}
        stated |= {name: given[name] / ratio**power for name, power in powers.items()}
        log_prior = -sum(powers.values()) * math.log(ratio)  # This is the Jacobian of the change of distance.
        for each in setup.parameters:
            if each.name in given and not isinstance(each.prior, float | int):
                log_prior += each.prior.log_density(stated[each.name], stated)
        return stated, log_prior if log_prior > -math.inf else -math.inf

    def _log_likelihood(self, stated: dict[str, float]) -> float:
        if not all(each.limits[0] <= stated[each.name] <= each.limits[1] for each in self._setup.parameters):
            return -math.inf
        return self._posterior.log_likelihood_of(np.array(list(stated.values())))

    def _fixed_at(self, values: Values, covering: tuple[float, ...] = ()) -> FlexiblePosterior:
        stated = self._stated(values)[0]
        if self._log_likelihood(stated) == -math.inf:
            raise InputError("These values describe no model. Check each against the `limits` of its parameter.")
        return FlexiblePosterior(replace(self._setup, priors=dict(stated), covering=covering))


def model_of(setup: FlexibleSetup, datasets: list[Data]) -> Model:
    """The `Model` of a setup that is complete already, such as that of a stored fit."""
    model = Model.__new__(Model)
    model.components = tuple(components_of(setup))
    model.data = datasets[0] if len(datasets) == 1 else datasets
    model._datasets, model._setup = datasets, replace(setup, shown=None)
    return model
