"""A setup as the plain data that a fit stores under the key `model`, and back again.

Later releases must read these records. So a class of component that is renamed needs its old name kept, and a new
attribute needs a default on its class. The likelihoods are not stored, since they follow from the data.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from mpijeans.closures.flexible.component_records import component_from, component_record
from mpijeans.closures.flexible.recipe import is_likelihood, tables_of
from mpijeans.closures.flexible.setup import FlexibleSetup, ObservedPopulation
from mpijeans.components.component import Component, Population
from mpijeans.components.parameters import Range, Scales
from mpijeans.data.profiles import HalfLightRadius, Instrument, Kinematics, Observations, StarSample, TracerProfile
from mpijeans.inference.interfaces import Record
from mpijeans.observations.single_stars import SingleStars


def setup_record(setup: FlexibleSetup) -> Record:
    """All that defines a setup, but for the measurements of its `population`. Those are the fit's data set."""
    further = [each.observations for each in setup.populations if each is not setup.population]
    return {
        "system": setup.system,
        "distance": setup.distance,
        "mass_at": setup.mass_at,
        "priors": {name: list(prior) if isinstance(prior, tuple) else prior for name, prior in setup.priors.items()},
        "binaries": any(isinstance(each, SingleStars) and each.binaries for each in setup.components),
        "shared": _records(setup.shared),
        "populations": [
            {"scales": asdict(each.scales), "components": _records(each.components)} for each in setup.populations
        ],
        "mixed": [_records(each.components) for each in setup.mixed],
        "further_data": [observations_record(each) for each in further],
        "shown": setup.shown,
    }


def setup_from(record: Record, own: Observations) -> FlexibleSetup:
    """The reverse of `setup_record`, given the measurements that are the fit's `own`."""
    mixed = tuple(Population(_components(each)) for each in record["mixed"])
    measured = [observations_from(each) for each in record["further_data"]]
    measured.insert(record.get("shown") or 0, own)
    populations = []
    for stored, observations in zip(record["populations"], measured, strict=True):
        tables = tables_of(record["system"], observations, record["binaries"], len(mixed) or 1)
        components = (*_components(stored["components"]), *tables)
        populations.append(ObservedPopulation(observations, Scales(**stored["scales"]), components))
    return FlexibleSetup(
        record["system"],
        tuple(populations),
        _components(record["shared"]),
        priors_from(record["priors"]),
        record["distance"],
        record["mass_at"],
        mixed=mixed,
        shown=record.get("shown"),
    )


def priors_from(stored: Mapping[str, Any]) -> dict[str, Range | float]:
    """Priors as a setup holds them. Results store a range as a list."""
    return {name: (prior[0], prior[1]) if isinstance(prior, list) else prior for name, prior in stored.items()}


def observations_record(observations: Observations) -> Record:
    """The measurements as plain data."""
    record = asdict(observations)
    if stars := record["stars"]:
        stars["instruments"] = list(stars["instruments"])
    return record


def observations_from(record: Mapping[str, Any]) -> Observations:
    """The measurements in the record of a data set. It raises KeyError or TypeError if that lacks some."""
    bins, stars, size = record["kinematics"], record.get("stars"), record.get("size")
    # The first release took the error of every bin as Gaussian.
    kinematics = Kinematics(**{"tabulated": np.zeros(len(bins["radius"]), bool)} | bins)
    if stars:
        known = {each.name: stars[each.name] for each in fields(StarSample) if each.name in stars}
        known["instruments"] = tuple(Instrument(**each) for each in stars["instruments"])
        stars = StarSample(**known)
    return Observations(TracerProfile(**record["tracer"]), kinematics, stars, size and HalfLightRadius(**size))


def _records(components: Iterable[Component]) -> list[Record]:
    return [component_record(each) for each in components if not is_likelihood(each)]


def _components(records: list[Record]) -> tuple[Component, ...]:
    return tuple(map(component_from, records))
