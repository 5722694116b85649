"""Data for a `Model`: read from tables, or laid out as a survey whose mocks the model then draws."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from astropy import units
from pydantic import ValidationError

from mpijeans.data.loading import load_data
from mpijeans.data.profiles import COMPONENTS
from mpijeans.data.sources import OUTLINE_KEYS, DataSource
from mpijeans.errors import InputError
from mpijeans.job.options import PythonArguments
from mpijeans.mocks.surveys import cluster_survey, dwarf_survey
from mpijeans.model.data import Data, positive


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
    warnings = list(loaded.warnings)
    # An ellipticity also turns a major axis into the radius of a circle.
    is_converted = keys.get("half_light_major_axis") is not None
    for key in ["position_angle"] if is_converted else OUTLINE_KEYS:
        if keys.get(key) is not None:
            warnings.append(f"{key} is not used: a Model is a sphere.")
    return Data(loaded.observations, loaded.distance, loaded.distance_error, tuple(warnings))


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
    speed = float(positive(dispersion, units.km / units.s, "dispersion"))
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
    stated = None if distance is None else float(positive(distance, units.pc, "distance"))
    warning = "These data are a survey, whose values are only placeholders. `Model.mock` draws data from one."
    return Data(observations, stated, warnings=(warning,))
