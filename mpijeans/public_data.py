"""Data for a `Model`: read from tables, or laid out as a survey whose mocks the model then draws."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from astropy import units
from astropy.table import QTable
from pydantic import ValidationError

from mpijeans.data.loading import load_data
from mpijeans.data.profiles import COMPONENTS, Observations, StarSample
from mpijeans.data.sources import DataSource
from mpijeans.errors import InputError
from mpijeans.job.options import PythonArguments
from mpijeans.mocks.surveys import cluster_survey, dwarf_survey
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


def read_data(**keys: Any) -> Data:
    """Read and reduce the tables of one system, as `mpijeans.fit` does.

    Parameters
    ----------
    **keys
        The keys of a job file's ``[data]`` table, such as ``stars="stars.csv"`` and ``distance="84kpc"``. As for
        `mpijeans.fit`, a table may be an astropy table, and a length or an angle an astropy quantity.
    """
    try:
        with tempfile.TemporaryDirectory() as folder:
            given = PythonArguments(keys, Path(folder)).as_options()
            loaded = load_data(DataSource(**given), Path())
    except ValidationError as error:
        fault = error.errors()[0]
        # pydantic's place holds labels of types, such as <one>, and counts the items of a list from 0.
        place = ".".join(str(key + 1 if isinstance(key, int) else key) for key in fault["loc"] if str(key)[0] != "<")
        raise InputError(f"{place}: {fault['msg']}.") from None
    return Data(loaded.observations, loaded.distance, loaded.distance_error, tuple(loaded.warnings))


def survey(
    system: Literal["cluster", "dwarf"],
    half_light_radius: units.Quantity,
    dispersion: units.Quantity,
    size: int,
    *,
    error: float = 0.15,
    proper_motions: bool = False,
    distance: units.Quantity | None = None,
    metallicity_error: float | None = None,
) -> Data:
    """The radii and errors of a typical survey out to five half-light radii. Its values are only placeholders.

    Parameters
    ----------
    system
        A cluster has a brightness profile and binned dispersions. A dwarf has star counts and single stars.
    half_light_radius
        The rough projected half-light radius, as a length. It and the dispersion scale the default priors.
    dispersion
        The rough line-of-sight dispersion, as a speed.
    size
        The number of a cluster's bins, or of a dwarf's stars.
    error
        The fractional error of a bin's variance, or the error of a star's velocity in units of the dispersion.
    proper_motions
        Whether both components on the sky are measured too.
    distance
        The distance, as a length. J-factors need one.
    metallicity_error
        With this, a dwarf's stars have metallicities of that error. The priors expect a mean of 0 and a spread of 1.
    """
    radius = float(positive(half_light_radius, units.pc, "half_light_radius"))
    speed = float(positive(dispersion, _KM_S, "dispersion"))
    if system not in ("cluster", "dwarf") or size < 3 or not error > 0:
        raise InputError("A survey is of a cluster or a dwarf, with a size of 3 or more and a positive error.")
    lay_out = cluster_survey if system == "cluster" else dwarf_survey
    components = COMPONENTS if proper_motions else ("los",)
    observations = lay_out(radius, speed, 5 * radius, size, error, components)
    if metallicity_error is not None:
        if observations.stars is None or not 0 <= metallicity_error < np.inf:
            raise InputError("metallicity_error is for the survey of a dwarf, and must be zero or more.")
        stars = replace(
            observations.stars, metallicity=np.zeros(size), metallicity_noise=np.full(size, metallicity_error**2)
        )
        observations = replace(observations, stars=stars)
    return Data(observations, None if distance is None else float(positive(distance, units.pc, "distance")))


def positive(given: Any, unit: units.UnitBase, name: str) -> np.ndarray:
    """The plain numbers of a quantity that must have a unit, and must be positive."""
    if not (isinstance(given, units.Quantity) and given.unit.is_equivalent(unit)):
        raise InputError(f"{name} must be an astropy quantity in a unit such as {unit}, not {given!r}.")
    if not np.all((given.value > 0) & np.isfinite(given.value)):
        raise InputError(f"{name} must be positive and finite.")
    return np.asarray(given.to_value(unit), float)
