"""A flexible model as an object: to plot, to draw mocks from, or to give to a sampler of your own."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.recipe import DEFAULT_HALO, DEFAULT_LIGHT, FlexibleRecipe, SystemName
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.component import LIGHT, MASS, ORBITS, Component
from mpijeans.components.declarations import Declaration, Parameter, prior_fault
from mpijeans.components.halos import HALOS, Halo
from mpijeans.components.orbits import FourthOrderAnisotropy
from mpijeans.components.priors import Range
from mpijeans.errors import InputError
from mpijeans.observations.observation import Observation
from mpijeans.observations.scales import fitted_scales
from mpijeans.public_data import Data, positive
from mpijeans.quantities import PROFILES, QUANTITIES, derived_quantities

Values = Mapping[str, Any] | Sequence[float] | np.ndarray


class Model:
    """Components and data, with a likelihood and a prior.

    Methods take `values` in either of two forms: a mapping from each of `names` to a quantity or a plain number,
    or a vector of plain numbers in the order of `names`. Plain numbers are in the units of `parameters`: pc, Msun,
    Lsun and km/s.

    Parameters
    ----------
    components
        From `mpijeans.components`, or your own: one light, one or more masses, and at most one anisotropy. With
        none, the orbits are isotropic. A model with a halo is treated as a dwarf, and any other as a cluster.
    data
        From `read_data` or `survey`. The default priors scale with them.
    priors
        For any parameter, a range ``(low, high)`` or a number that fixes it, in its own unit.
    """

    def __init__(
        self, components: Iterable[Component], data: Data, priors: Mapping[str, Range | float] | None = None
    ) -> None:
        self.components, self.data = tuple(components), data
        _check_components(self.components)
        system: SystemName = "dwarf" if any(isinstance(each, Halo) for each in self.components) else "cluster"
        parts = (*self.components, *FlexibleRecipe(system, "").tables(data.observations))
        setup = FlexibleSetup(system, data.observations, fitted_scales(data.observations), parts, {}, data.distance)
        known = {each.name: each for each in setup.parameters}
        chosen: dict[str, Any] = {
            name: tuple(np.ravel(prior).astype(float).tolist()) if np.ndim(prior) else float(np.asarray(prior))
            for name, prior in (priors or {}).items()
        }
        for name, prior in chosen.items():
            if fault := prior_fault(name, prior, known):
                raise InputError(f"priors, {name}: {fault}")
        self._setup = replace(setup, priors=chosen)

    @classmethod
    def standard(cls, system: SystemName, data: Data, priors: Mapping[str, Range | float] | None = None) -> "Model":
        """The model that ``mpijeans fit --system`` fits, with the shipped smoothing.

        Parameters
        ----------
        system
            "cluster" or "dwarf".
        data, priors
            As for `Model`.
        """
        if system not in DEFAULT_LIGHT:
            raise InputError(f"system must be cluster or dwarf, not {system!r}.")
        halo = HALOS.get(DEFAULT_HALO[system])
        recipe = FlexibleRecipe(system, DEFAULT_LIGHT[system], halo and halo.seen_from(data.distance))
        recipe = replace(recipe, distance=data.distance, distance_error=data.distance_error)
        parts = recipe.setup(data.observations, {}).components
        return cls([each for each in parts if not isinstance(each, Observation)], data, priors)

    @property
    def names(self) -> list[str]:
        """Of the free parameters."""
        return list(self._setup.free)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, free or fixed, with its `unit`, `meaning` and `prior`."""
        return {each.name: each for each in self._setup.parameters}

    def log_likelihood(self, values: Values) -> float:
        """The log of the normalised density of the data. It is minus infinity for a model that cannot exist.

        Parameters
        ----------
        values
            Of the free parameters.
        """
        return self._log_likelihood(self._stated(values)[0])

    def log_prior(self, values: Values) -> float:
        """The log of the normalised prior density of the values themselves, and not of their logarithms.

        Parameters
        ----------
        values
            Of the free parameters.
        """
        return self._log_prior(*self._stated(values))

    def log_posterior(self, values: Values) -> float:
        """The sum of `log_prior` and `log_likelihood`, as emcee takes it.

        Parameters
        ----------
        values
            Of the free parameters.
        """
        stated, log_jacobian = self._stated(values)
        log_prior = self._log_prior(stated, log_jacobian)
        return log_prior + self._log_likelihood(stated) if log_prior > -math.inf else log_prior

    def draw_prior(self, count: int, seed: int = 0) -> np.ndarray:
        """Vectors of values from the prior, with shape (count, names).

        Parameters
        ----------
        count
            How many.
        seed
            Of the random numbers.
        """
        return self._vectors(self._posterior.prior_points(count, np.random.default_rng(seed)))

    def draw_near_peak(self, count: int, seed: int = 0) -> np.ndarray:
        """Vectors of values from a Gaussian fitted to the posterior's peak. They are good starts for a sampler.

        Parameters
        ----------
        count
            How many.
        seed
            Of the random numbers.
        """
        random = np.random.default_rng(seed)
        return self._vectors(self._posterior.peak(random).draws(count, random))

    def profiles(self, values: Values, radius: units.Quantity) -> QTable:
        """Every profile, projected and three-dimensional, as a column with its unit.

        Parameters
        ----------
        values
            Of the free parameters.
        radius
            Lengths, of any shape. They are flattened.
        """
        radii = positive(radius, units.pc, "radius").ravel()
        posterior = self._fixed_at(values, covering=(float(radii.min()), float(radii.max())))
        curves = posterior.profiles(np.empty((1, 0)), radii)
        return QTable(
            {"radius": radii * units.pc} | {name: self._with_unit(x[0], PROFILES[name]) for name, x in curves.items()}
        )

    def quantities(self, values: Values) -> dict[str, units.Quantity]:
        """The derived masses, radii and J-factors, with their units.

        Parameters
        ----------
        values
            Of the free parameters.
        """
        found = derived_quantities(self._fixed_at(values).predict(np.empty((1, 0))))
        return {name: self._with_unit(x[0], QUANTITIES[name].declaration) for name, x in found.items()}

    def mock(self, values: Values, seed: int = 0) -> Data:
        """New data with the same radii and errors, drawn from the likelihood.

        Parameters
        ----------
        values
            Of the free parameters.
        seed
            Of the random numbers.
        """
        again = self._fixed_at(values).observed_again(np.empty(0), np.random.default_rng(seed))
        return replace(self.data, observations=again.observations, warnings=())

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code is known by its address, which means nothing in another process.
        return {key: value for key, value in vars(self).items() if key != "_posterior"}

    @cached_property
    def _posterior(self) -> FlexiblePosterior:
        return FlexiblePosterior(self._setup)

    def _vectors(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack(list(self._setup.values(points).values()))

    def _stated(self, values: Values) -> tuple[dict[str, float], float]:
        """Every parameter at the stated distance, and the log of the Jacobian of that change."""
        setup = self._setup
        if not isinstance(values, Mapping):
            if np.shape(values) != (len(setup.free),):
                raise InputError(f"A vector of values needs {len(setup.free)} numbers: {', '.join(setup.free)}.")
            given = dict(zip(setup.free, map(float, values), strict=True))
        elif odd := sorted(set(values) ^ set(setup.free)):
            raise InputError(f"The values must be just the free parameters. Missing or unknown: {', '.join(odd)}.")
        else:
            parameters = self.parameters
            given = {name: self._plain(value, parameters[name]) for name, value in values.items()}
        ratio = max(given["distance"] / setup.distance, 1e-30) if setup.distance and "distance" in given else 1.0
        powers = {each.name: each.distance_power for each in setup.parameters if each.name in given}
        stated: dict[str, Any] = {each.name: each.prior for each in setup.parameters}
        stated |= {name: given[name] / ratio**power for name, power in powers.items()}
        return stated, -sum(powers.values()) * math.log(ratio)

    def _log_likelihood(self, stated: dict[str, float]) -> float:
        if not all(each.limits[0] <= stated[each.name] <= each.limits[1] for each in self._setup.parameters):
            return -math.inf
        return self._posterior.log_likelihood_of(np.array(list(stated.values())))

    def _log_prior(self, stated: dict[str, float], log_jacobian: float) -> float:
        total = log_jacobian
        for each in self._setup.parameters:
            if not isinstance(each.prior, float | int):
                total += each.prior.log_density(stated[each.name], stated)
        return total if total > -math.inf else -math.inf

    def _fixed_at(self, values: Values, covering: tuple[float, ...] = ()) -> FlexiblePosterior:
        stated = self._stated(values)[0]
        if self._log_likelihood(stated) == -math.inf:
            raise InputError("These values describe no model. Check each against the `limits` of its parameter.")
        return FlexiblePosterior(replace(self._setup, priors=dict(stated), covering=covering))

    def _unit(self, declared: Declaration) -> Any:
        return units.Unit(declared.record(self.data.observations.tracer.quantity == "counts")["unit"])

    def _with_unit(self, value: np.ndarray, declared: Declaration) -> units.Quantity:
        return value * self._unit(declared)

    def _plain(self, value: Any, parameter: Parameter) -> float:
        try:
            return float(value.to_value(self._unit(parameter)) if isinstance(value, units.Quantity) else value)
        except (units.UnitsError, TypeError, ValueError) as error:
            raise InputError(f"{parameter.name}: {error}") from None


def _check_components(components: tuple[Component, ...]) -> None:
    if odd := [each for each in components if not isinstance(each, Component)]:
        raise InputError(f"{odd[0]!r} is not a component. Give instances, as in [Plummer(), NFW()].")
    stages = [each.stage for each in components if not isinstance(each, FourthOrderAnisotropy)]
    halos = sum(isinstance(each, Halo) for each in components)
    if stages.count(LIGHT) != 1 or MASS not in stages or stages.count(ORBITS) > 1 or halos > 1:
        raise InputError("A model needs one light and at least one mass, with at most one halo and one anisotropy.")
