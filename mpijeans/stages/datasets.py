"""The data that a job names, real or mock."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..data.profiles import Observations
from ..engine import Record, derive_seed
from ..errors import InputError
from ..inference.interfaces import MockSource
from .job import Job
from .job_file import JobFile
from .mock_tables import mock_source, true_profiles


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
        from ..data.loading import load_data  # astropy is slow to import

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
