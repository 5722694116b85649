"""Loads the data of a job's [data] tables, and draws the mocks of its [mock] tables."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from mpijeans.closures.flexible.mocks import FlexibleMocks
from mpijeans.closures.paper.mocks import PaperMocks, system_of
from mpijeans.closures.paper.parameters import mass_parameters
from mpijeans.components.halos import HALOS
from mpijeans.components.tracers import TRACERS
from mpijeans.data.profiles import Observations
from mpijeans.engine import Record, derive_seed
from mpijeans.errors import InputError, suggestion
from mpijeans.job.file import JobFile, Place, check_parameters
from mpijeans.job.schema import Job, Mock
from mpijeans.mocks.anisotropy import Shape
from mpijeans.mocks.surveys import cluster_survey, dwarf_survey, even_survey
from mpijeans.mocks.system import MockSource, true_profiles

_SURVEY_RADIUS = 5.0  # A mock with no known edge is surveyed out to this many half-light radii.
_SIZES = ("half_light_radius", "dispersion")
_BITS_KEPT = 33  # This is about ten decimal digits.


@dataclass(frozen=True)
class Dataset:
    """One set of data, real or mock. Only its `observations` reach the likelihood.

    Attributes
    ----------
    mocks, seed, true_profiles
        For a mock: its source, the seed from which that source draws it, and the profiles of the true system.
    distance, distance_error
        As the job states them, in pc.
    warnings, inputs, inspection
        What the readers noticed, the files and rows that they used, and what `mpijeans inspect` shows.
    star_rows
        The row of each star in its file. In `observations` the stars are only numbered.
    """

    observations: Observations
    mocks: MockSource | None = None
    seed: int = 0
    true_profiles: dict[str, np.ndarray] | None = None
    distance: float | None = None
    warnings: list[str] = field(default_factory=list)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    distance_error: float | None = None
    inspection: Record = field(default_factory=dict)
    star_rows: np.ndarray | None = None

    def record(self) -> Record:
        """The data as results.h5 stores them."""
        notes: Record = {"distance": self.distance, "inputs": self.inputs, "warnings": self.warnings}
        notes |= {"distance_error": self.distance_error, "inspection": self.inspection}
        record = asdict(self.observations)
        if self.star_rows is not None:
            record["stars"]["row"] = self.star_rows
        return record | notes | {"true_profiles": self.true_profiles}


def load_datasets(job: Job, file: JobFile) -> dict[str, Dataset]:
    """Every data set and every mock of the job, by the name of its table."""
    datasets = {}
    for name, source in job.data.items():
        # The readers are slow to import, and a job of mocks has no need of them.
        from mpijeans.data.loading import load_data

        try:
            loaded = load_data(source, file.folder)
        except InputError as error:
            if file.path is None:
                raise
            file.fail(("data", name), str(error))
        dataset = replace(Dataset(**vars(loaded)), observations=_rounded(loaded.observations))
        datasets[name] = _with_stars_renumbered(dataset)
    for name, mock in job.mock.items():
        if name in datasets:
            file.fail(("mock", name), "a [data] table has the same name.")
        make_source = _flexible_mocks if mock.system else _paper_mocks
        mocks = make_source(mock, file, ("mock", name))
        seed = derive_seed(job.seed, "mock", name)
        drawn = mocks.observe(seed)
        distance = mock.parameters.get("distance")
        datasets[name] = Dataset(_rounded(drawn.observations), mocks, seed, true_profiles(drawn), distance)
    return datasets


def _with_stars_renumbered(dataset: Dataset) -> Dataset:
    """Rows added to a shared table move the stars below them, and that must not change their system's tasks."""
    if (stars := dataset.observations.stars) is None:
        return dataset
    numbered = replace(stars, row=np.arange(1, len(stars.row) + 1))
    return replace(dataset, observations=replace(dataset.observations, stars=numbered), star_rows=stars.row)


def _rounded(observations: Observations) -> Observations:
    """Processors differ in the last bits of a number. Without rounding, a run resumed on another would start afresh."""

    def rounded(part: Any) -> Any:
        if part is None:
            return None
        floats = {name: value for name, value in vars(part).items() if np.asarray(value).dtype.kind == "f"}
        return replace(part, **{name: _ten_digits(value) for name, value in floats.items()})

    return Observations(*(rounded(part) for part in vars(observations).values()))


def _ten_digits(value: Any) -> Any:
    mantissa, exponent = np.frexp(value)
    rounded = np.ldexp(np.round(mantissa * 2.0**_BITS_KEPT), exponent - _BITS_KEPT)
    return rounded if np.ndim(value) else float(rounded)


def _paper_mocks(mock: Mock, file: JobFile, place: Place) -> PaperMocks:
    tracer, halo = TRACERS[mock.tracer], HALOS.get(mock.halo)
    values = dict(mock.parameters)
    massless = halo is not None and "tracer_density" in values
    known = {each.name: each for each in mass_parameters(tracer, halo, massless, False)}
    check_parameters(values, known, file, (*place, "parameters"))
    if missing := [name for name in known if name not in values]:
        file.fail((*place, "parameters"), f"a value is missing for {', '.join(missing)}.")
    if "stars" in mock.model_fields_set:
        file.fail((*place, "stars"), 'only a mock with system = "dwarf" has single stars.')
    system = system_of(tracer, halo, values)
    outer = mock.outer_radius or (system.edge if tracer.has_edge else _SURVEY_RADIUS * system.rc)
    radii = np.array([float(f"{outer * point / (mock.points + 1):.10g}") for point in range(1, mock.points + 1)])
    if radii.max() >= system.edge:
        file.fail((*place, "outer_radius"), f"the tracer ends at {system.edge:.4g} pc.")
    survey = even_survey(radii, mock.components)
    return PaperMocks(tracer, halo, values, survey, Shape(**dict(mock.anisotropy)), mock.error)


def _flexible_mocks(mock: Mock, file: JobFile, place: Place) -> FlexibleMocks:
    assert mock.system
    for key in ("tracer", "halo", "anisotropy", "stars" if mock.system == "cluster" else "points"):
        if key in mock.model_fields_set:
            file.fail((*place, key), f"a mock {mock.system} does not take this key.")
    known = (*_SIZES, "distance")
    for name, value in mock.parameters.items():
        if name not in known:
            file.fail((*place, "parameters", name), "this mock has no such parameter." + suggestion(name, known))
        if value <= 0:
            file.fail((*place, "parameters", name), "must be positive.")
    if missing := [name for name in _SIZES if name not in mock.parameters]:
        file.fail((*place, "parameters"), f"a value is missing for {', '.join(missing)}.")
    radius, dispersion = (mock.parameters[name] for name in _SIZES)
    outer = mock.outer_radius or _SURVEY_RADIUS * radius
    if mock.system == "cluster":
        survey = cluster_survey(radius, dispersion, outer, mock.points, mock.error, mock.components)
    else:
        survey = dwarf_survey(radius, dispersion, outer, mock.stars, mock.error, mock.components)
    return FlexibleMocks(mock.system, survey)
