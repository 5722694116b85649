"""The data that a job names, real or mock.

The mocks that a job file's [mock] tables describe.
"""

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
from mpijeans.mocks.truth import MockSource, true_profiles


@dataclass(frozen=True)
class Dataset:
    observations: Observations
    mocks: MockSource | None = None  # of which these data are the one with `seed`
    seed: int = 0
    true_profiles: dict[str, np.ndarray] | None = None
    distance: float | None = None
    warnings: list[str] = field(default_factory=list)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    distance_error: float | None = None
    inspection: Record = field(default_factory=dict)
    star_rows: np.ndarray | None = None  # in the file; `observations` only numbers the stars

    def record(self) -> Record:
        notes: Record = {"distance": self.distance, "inputs": self.inputs, "warnings": self.warnings}
        notes |= {"distance_error": self.distance_error, "inspection": self.inspection}
        record = asdict(self.observations)
        if self.star_rows is not None:
            record["stars"]["row"] = self.star_rows
        return record | notes | {"true_profiles": self.true_profiles}


def load_datasets(job: Job, file: JobFile) -> dict[str, Dataset]:
    datasets = {}
    for name, source in job.data.items():
        from mpijeans.data.loading import load_data

        try:
            loaded = load_data(source, file.folder)
        except InputError as error:
            if file.path is None:
                raise
            file.fail(("data", name), str(error))
        datasets[name] = _rows_aside(replace(Dataset(**vars(loaded)), observations=_rounded(loaded.observations)))
    for name, mock in job.mock.items():
        if name in datasets:
            file.fail(("mock", name), "a [data] table has the same name.")
        mocks, seed = mock_source(mock, file, ("mock", name)), derive_seed(job.seed, "mock", name)
        drawn, distance = mocks.observe(seed), mock.parameters.get("distance")
        datasets[name] = Dataset(_rounded(drawn.observations), mocks, seed, true_profiles(drawn), distance)
    return datasets


def _rows_aside(dataset: Dataset) -> Dataset:
    """Rows added to a shared table move the stars below them, and that must not change their system's tasks."""
    if (stars := dataset.observations.stars) is None:
        return dataset
    numbered = replace(stars, row=np.arange(1, len(stars.row) + 1))
    return replace(dataset, observations=replace(dataset.observations, stars=numbered), star_rows=stars.row)


def _rounded(observations: Observations) -> Observations:
    """Processors differ in the last bits, and that would make a run resumed on another one start afresh."""

    def rounded(part: Any) -> Any:
        floats = {name: value for name, value in vars(part).items() if np.asarray(value).dtype.kind == "f"}
        return replace(part, **{name: _ten_digits(value) for name, value in floats.items()})

    return Observations(*(part and rounded(part) for part in vars(observations).values()))


def _ten_digits(value: Any) -> Any:
    mantissa, exponent = np.frexp(value)
    rounded = np.ldexp(np.round(mantissa * 2.0**33), exponent - 33)
    return rounded if np.ndim(value) else float(rounded)


_SURVEY_RADIUS = 5.0  # in half-light radii, for a tracer with no known edge
_SIZES = ("half_light_radius", "dispersion")


def mock_source(mock: Mock, file: JobFile, place: Place) -> MockSource:
    return (_flexible if mock.system else _paper)(mock, file, place)


def _paper(mock: Mock, file: JobFile, place: Place) -> PaperMocks:
    tracer, halo, values = TRACERS[mock.tracer], HALOS.get(mock.halo), dict(mock.parameters)
    known = {
        each.name: each for each in mass_parameters(tracer, halo, bool(halo) and "tracer_density" in values, False)
    }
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
    return PaperMocks(
        tracer, halo, values, even_survey(radii, mock.components), Shape(**dict(mock.anisotropy)), mock.error
    )


def _flexible(mock: Mock, file: JobFile, place: Place) -> FlexibleMocks:
    assert mock.system
    for key in ("tracer", "halo", "anisotropy", "stars" if mock.system == "cluster" else "points"):
        if key in mock.model_fields_set:
            file.fail((*place, key), f"a mock {mock.system} does not take this key.")
    for name, value in mock.parameters.items():
        if name not in (known := (*_SIZES, "distance")):
            file.fail((*place, "parameters", name), "this mock has no such parameter." + suggestion(name, known))
        if value <= 0:
            file.fail((*place, "parameters", name), "must be positive.")
    if missing := [name for name in _SIZES if name not in mock.parameters]:
        file.fail((*place, "parameters"), f"a value is missing for {', '.join(missing)}.")
    radius, dispersion = (mock.parameters[name] for name in _SIZES)
    survey, count = (cluster_survey, mock.points) if mock.system == "cluster" else (dwarf_survey, mock.stars)
    outer = mock.outer_radius or _SURVEY_RADIUS * radius
    return FlexibleMocks(mock.system, survey(radius, dispersion, outer, count, mock.error, mock.components))
