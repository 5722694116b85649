"""A flexible model as an object: to plot, to draw mocks from, or to give to a sampler of your own."""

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
from mpijeans.closures.flexible.recipe import (
    DEFAULT_HALO,
    DEFAULT_LIGHT,
    FlexibleRecipe,
    SystemName,
    idle_parameters,
    tables_of,
)
from mpijeans.closures.flexible.results import idle_prior_warnings
from mpijeans.closures.flexible.setup import FlexibleSetup, ObservedPopulation
from mpijeans.components.component import DATA, LIGHT, MASS, ORBITS, Component, Population
from mpijeans.components.distance import Distance
from mpijeans.components.halos import HALOS, Halo
from mpijeans.components.orbits import FourthOrderAnisotropy
from mpijeans.components.parameters import Declaration, Parameter, Range, prior_fault
from mpijeans.components.populations import DividedLight, Metallicities, SummedLight
from mpijeans.components.stellar_mass import ConstantMassToLight
from mpijeans.errors import InputError
from mpijeans.observations.scales import fitted_scales
from mpijeans.public_data import Data, positive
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
        For any parameter, a range ``(low, high)`` or a number that fixes it, in its own unit. Like the data, a prior
        is for the stated distance, while `values` are for the true one.
    fit_errors
        Whether to free the parameters that doubt a table's errors, such as `velocity_error_scale`, and the others
        that have a `default`. Otherwise they are fixed at it, unless `priors` names them.
    """

    def __init__(
        self,
        components: Iterable[Component | Population],
        data: Data | Sequence[Data],
        priors: Mapping[str, Range | float] | None = None,
        *,
        fit_errors: bool = False,
    ) -> None:
        self.components = tuple(components)
        self.data = data
        self._datasets = [data] if isinstance(data, Data) else list(data)
        setup = _setup_of(self.components, self._datasets)
        first = self._datasets[0]
        if first.distance and first.distance_error and not any(isinstance(each, Distance) for each in setup.components):
            added = Distance(first.distance, first.distance_error, optional=True)
            setup = replace(setup, shared=(added, *setup.shared))
        known = idle_parameters(setup.system, first.observations) | {each.name: each for each in setup.parameters}
        chosen: dict[str, Any] = {}
        if not fit_errors:
            of_data = (each for part in setup.parts if part.component.stage == DATA for each in part.parameters)
            chosen |= {
                each.name: each.default for each in of_data if each.name in setup.free and each.default is not None
            }
        for name, prior in (priors or {}).items():
            chosen[name] = tuple(np.ravel(prior).astype(float).tolist()) if np.ndim(prior) else float(np.asarray(prior))
            if fault := prior_fault(name, chosen[name], known):
                raise InputError(f"priors, {name}: {fault}")
        self._setup = replace(setup, priors=chosen)
        for warning in idle_prior_warnings(self._setup):
            warnings.warn(warning, stacklevel=2)

    @classmethod
    def standard(
        cls, system: SystemName, data: Data, priors: Mapping[str, Range | float] | None = None, *, populations: int = 1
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
        parts = (each for each in (*setup.shared, *setup.population.components) if each.stage != DATA)
        # A model adds its own likelihoods, and divides the light and the metallicities by itself.
        kept = [each for each in parts if not isinstance(each, DividedLight | Metallicities)]
        return cls([*kept, *setup.mixed], data, priors, fit_errors=True)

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
        columns = {name: curve[0] * _unit(PROFILES[name], counted) for name, curve in curves.items()}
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
        return {name: draws[0] * _unit(declaration_of(name), counted) for name, draws in found.items()}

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
        declared = ((each, part.frame.counted) for part in self._setup.parts for each in part.parameters)
        return {each.name: _plain(values[each.name], each, counts) for each, counts in declared if each.name in values}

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


def _unit(declared: Declaration, counted: bool) -> Any:
    return units.Unit(declared.record(counted)["unit"])


def _plain(value: Any, parameter: Parameter, counted: bool) -> float:
    try:
        return float(value.to_value(_unit(parameter, counted)) if isinstance(value, units.Quantity) else value)
    except (units.UnitsError, TypeError, ValueError) as error:
        raise InputError(f"{parameter.name}: {error}") from None


def _setup_of(components: tuple[Any, ...], datasets: list[Data]) -> FlexibleSetup:
    """Check what a user has put together, and give each population its data."""
    groups = [tuple(each.components) for each in components if isinstance(each, Population)]
    shared = tuple(each for each in components if not isinstance(each, Population))
    mixed: tuple[Population, ...] = ()
    if len(groups) > 1 and len(datasets) == 1:
        mixed = tuple(Population(group) for group in groups)
        groups, shared = [_of_all_the_stars(groups, shared)], ()
    else:
        if not groups:
            groups, shared = [shared], ()
        _check_components(groups, shared)
    if len(datasets) != len(groups) or not all(isinstance(each, Data) for each in datasets):
        raise InputError(f"data must come from read_data or survey, one for each population ({len(groups)} here).")
    if len({(each.distance, each.distance_error) for each in datasets}) > 1:
        raise InputError("The data of all the populations must have the same distance and distance_error.")
    everything = [*shared, *(each for group in groups for each in group)]
    distance = datasets[0].distance
    for stated in (each.stated for each in everything if isinstance(each, Distance)):
        if not isinstance(stated, float | int) or not math.isclose(stated, distance or stated, rel_tol=1e-6):
            raise InputError(f"Distance takes the data's own distance, as a plain number in pc. It was given {stated}.")
        distance = stated
    system: SystemName = "dwarf" if any(isinstance(each, Halo) for each in everything) else "cluster"
    if mixed:
        system = "dwarf"
    populations = []
    for group, data in zip(groups, datasets, strict=True):
        tables = tables_of(system, data.observations, populations=len(mixed) or 1)
        populations.append(ObservedPopulation(data.observations, fitted_scales(data.observations), (*group, *tables)))
    return FlexibleSetup(system, tuple(populations), shared, distance=distance, mixed=mixed)


def _of_all_the_stars(groups: list[tuple[Any, ...]], shared: tuple[Any, ...]) -> tuple[Component, ...]:
    """Check populations that are mixed in one set of data, and give the components of all their stars together."""
    lights = [each for each in shared if getattr(each, "stage", None) == LIGHT]
    # The stars' mass follows the light of them all.
    following = [each for each in shared if isinstance(each, ConstantMassToLight)]
    others = tuple(each for each in shared if each not in (*lights, *following))
    _check_components([(*group, *lights, *following) for group in groups], others)
    if masses := [each for group in groups for each in group if each.stage == MASS]:
        raise InputError(f"Mixed populations share all their mass, so put {type(masses[0]).__name__} outside them.")
    return (*shared, DividedLight(len(groups)) if lights else SummedLight())


def _check_components(groups: list[tuple[Any, ...]], shared: tuple[Any, ...]) -> None:
    owned = [each for group in groups for each in group]
    if odd := [each for each in (*shared, *owned) if not isinstance(each, Component)]:
        raise InputError(f"{odd[0]!r} is not a component. Give instances, as in [Plummer(), NFW()].")
    for each in shared:
        if each.stage in (LIGHT, ORBITS) or isinstance(each, ConstantMassToLight):
            raise InputError(f"{type(each).__name__} describes one group of stars, so put it in a Population.")
    for each in owned:
        if len(groups) > 1 and isinstance(each, Halo | Distance):
            raise InputError(f"{type(each).__name__} is the same for all the stars, so put it outside the Populations.")
    has_mass = any(each.stage == MASS for each in (*shared, *owned))
    for group in groups:
        parts = [each for each in (*shared, *group) if not isinstance(each, FourthOrderAnisotropy)]
        stages = [each.stage for each in parts]
        halos = sum(isinstance(each, Halo) for each in parts)
        if stages.count(LIGHT) != 1 or not has_mass or stages.count(ORBITS) > 1 or halos > 1:
            raise InputError("A model needs one light and at least one mass, with at most one halo and one anisotropy.")
