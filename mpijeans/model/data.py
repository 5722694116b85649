"""The measurements that a `Model` takes. `public_data` reads them from tables, or lays them out as a survey."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units
from astropy.table import QTable

from mpijeans.data.profiles import Observations, StarSample
from mpijeans.errors import InputError
from mpijeans.observations.mixed_stars import tables_with_metallicities

_KM_S = units.km / units.s


@dataclass(frozen=True)
class Data:
    """The checked measurements of one system. Make one with `read_data`, `survey` or `Model.mock`.

    `distance` and its standard deviation `distance_error` are in pc.
    """

    observations: Observations
    distance: float | None = None
    distance_error: float | None = None
    warnings: tuple[str, ...] = ()

    def tables(self) -> dict[str, QTable]:
        """The measurements as tables with units, under the names of the arguments of `mpijeans.fit` that read them."""
        tracer, stars, bins = self.observations.tracer, self.observations.stars, self.observations.kinematics
        found = {}
        if len(tracer.radius):
            unit = (units.Lsun if tracer.quantity == "luminosity" else 1) / units.pc**2
            spreads = {"log": tracer.value, "linear": 1, "poisson": np.sqrt(np.maximum(tracer.value / tracer.error, 1))}
            value, error = tracer.value * unit, tracer.error * spreads[tracer.noise] * unit
            found["brightness"] = QTable({"R": tracer.radius * units.pc, "density": value, "error": error})
        if stars:
            # Every star is put on the x axis, along which the motion on the sky is then radial.
            columns = {"x": stars.radius * units.pc, "y": 0 * stars.radius * units.pc}
            for name, velocity, noise in zip(("", "x", "y"), stars.velocity, stars.noise, strict=True):
                if np.isfinite(velocity).any():
                    columns[f"v{name}"] = (velocity if name else velocity + stars.systemic) * _KM_S
                    columns[f"error_{name}".rstrip("_")] = np.sqrt(noise) * _KM_S
            found["stars"] = QTable(columns | _metallicity_columns(stars))
        for kind, endings in (("dispersion", {0: ""}), ("proper_motion", {1: "_R", 2: "_T"})):
            rows = np.isin(bins.component, list(endings)) & (bins.tabulated | (stars is None)) & (bins.variance > 0)
            if rows.any():
                found[kind] = QTable({"R": bins.radius[rows] * units.pc})
                for component, ending in endings.items():
                    sigma = np.where(bins.component == component, np.sqrt(np.abs(bins.variance)), np.nan)[rows]
                    found[kind][f"sigma{ending}"] = sigma * _KM_S
                    found[kind][f"error{ending}"] = bins.error[rows] / (2 * sigma) * _KM_S
        return found


def _metallicity_columns(stars: StarSample) -> dict[str, np.ndarray]:
    """Any metallicities. Those of several tables are given the mean and the spread of the first that has any."""
    if not (tables := tables_with_metallicities(stars)):
        return {}
    means, spreads = np.array([(each.metallicity_mean, each.metallicity_spread) for each in stars.instruments]).T
    stretch = spreads[tables[0]] / spreads[stars.instrument]
    value = means[tables[0]] + stretch * (stars.metallicity - means[stars.instrument])
    return {"metallicity": value, "error_metallicity": stretch * np.sqrt(stars.metallicity_noise)}


def positive(given: Any, unit: units.UnitBase, name: str) -> np.ndarray:
    """The plain numbers of a quantity that must have a unit, and must be positive."""
    if not (isinstance(given, units.Quantity) and given.unit.is_equivalent(unit)):
        raise InputError(f"{name} must be an astropy quantity in a unit such as {unit}, not {given!r}.")
    if not np.all((given.value > 0) & np.isfinite(given.value)):
        raise InputError(f"{name} must be positive and finite.")
    return np.asarray(given.to_value(unit), float)
