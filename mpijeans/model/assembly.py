"""Checks the components, the data and the priors that a user gives to a `Model`, and makes a setup of them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpijeans.closures.flexible.recipe import SystemName, idle_parameters, is_likelihood, tables_of
from mpijeans.closures.flexible.setup import FlexibleSetup, ObservedPopulation
from mpijeans.components.component import DATA, LIGHT, MASS, ORBITS, Component, Population
from mpijeans.components.distance import Distance
from mpijeans.components.halos import Halo
from mpijeans.components.orbits import FourthOrderAnisotropy
from mpijeans.components.populations import DividedLight, SummedLight
from mpijeans.components.stellar_mass import ConstantMassToLight
from mpijeans.errors import InputError
from mpijeans.model.data import Data
from mpijeans.model.priors import plain_prior
from mpijeans.observations.scales import fitted_scales

_JOINING_LIGHTS = (DividedLight, SummedLight)


def setup_of(components: tuple[Any, ...], datasets: list[Data]) -> FlexibleSetup:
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
    error = datasets[0].distance_error
    if datasets[0].distance and error and not any(isinstance(each, Distance) for each in everything):
        shared = (Distance(datasets[0].distance, error, optional=True), *shared)
    return FlexibleSetup(system, tuple(populations), shared, distance=distance, mixed=mixed)


def with_priors(setup: FlexibleSetup, priors: Mapping[str, Any], fit_errors: bool) -> FlexibleSetup:
    """The setup with a user's priors, which are checked. `Model` explains the arguments."""
    idle = idle_parameters(setup.system, setup.populations[0].observations)
    known = idle | {each.name: each for each in setup.parameters}
    chosen: dict[str, Any] = {}
    if not fit_errors:
        of_data = (each for part in setup.parts if part.component.stage == DATA for each in part.parameters)
        chosen |= {each.name: each.default for each in of_data if each.name in setup.free and each.default is not None}
    counted = {each.name: part.frame.counted for part in setup.parts for each in part.parameters}
    for name, prior in priors.items():
        try:
            chosen[name] = plain_prior(name, prior, known, counted.get(name, False))
        except InputError as error:
            raise InputError(f"priors, {name}: {error}") from None
    return replace(setup, priors=chosen)


def components_of(setup: FlexibleSetup) -> list[Component | Population]:
    """The components from which `setup_of` would make this setup. It adds the likelihoods and the division itself."""
    groups = [
        [each for each in population.components if not (is_likelihood(each) or type(each) in _JOINING_LIGHTS)]
        for population in setup.populations
    ]
    if len(groups) > 1:
        return [*setup.shared, *map(Population, groups)]
    return [*setup.shared, *groups[0], *setup.mixed]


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
