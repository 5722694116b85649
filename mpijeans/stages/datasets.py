"""The data that a job names, real or mock."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..data.profiles import Observations
from ..dynamics.halos import HALOS
from ..dynamics.tracers import TRACERS
from ..engine import Record, derive_seed
from ..errors import InputError
from .job import Job, Mock
from .job_file import JobFile
from .parameters import check_parameters
from .truths import Truth, mock_truth


@dataclass(frozen=True)
class Dataset:
    observations: Observations
    truth: Truth | None = None
    true_profiles: dict[str, np.ndarray] | None = None
    distance: float | None = None
    warnings: list[str] = field(default_factory=list)
    inputs: list[dict[str, Any]] = field(default_factory=list)

    def record(self) -> Record:
        notes = {"distance": self.distance, "inputs": self.inputs, "warnings": self.warnings}
        return asdict(self.observations) | notes | {"true_profiles": self.true_profiles}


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
        datasets[name] = Dataset(
            _rounded(loaded.observations), None, None, loaded.distance, loaded.warnings, loaded.inputs
        )
    for name, mock in job.mock.items():
        if name in datasets:
            file.fail(("mock", name), "a [data] table has the same name.")
        truth = _checked_truth(mock, file, name)
        observations, beta = truth.observe(derive_seed(job.seed, "mock", name))
        datasets[name] = Dataset(_rounded(observations), truth, truth.profiles(beta))
    return datasets


def _checked_truth(mock: Mock, file: JobFile, name: str) -> Truth:
    massless = "tracer_density" in mock.parameters and mock.halo != "none"
    needed = [TRACERS[mock.tracer].shape_name, "rc", *(["tracer_density"] if massless else ["rho0", "mass_to_light"])]
    if mock.halo != "none":
        needed += ["rho_s", "rs", HALOS[mock.halo].largest_slope and "inner_slope"]  # type: ignore[list-item]
    names, place = [each for each in needed if each], ("mock", name, "parameters")
    check_parameters(mock.parameters, names, mock.tracer, mock.halo, file, place)
    if missing := [each for each in names if each not in mock.parameters]:
        file.fail(place, f"a value is missing for {', '.join(missing)}.")
    truth = mock_truth(mock)
    if truth.template.tracer.radius.max() >= truth.system.edge:
        file.fail(("mock", name, "outer_radius"), f"the tracer ends at {truth.system.edge:.4g} pc.")
    return truth


def _rounded(observations: Observations) -> Observations:
    """Processors differ in the last bits, and that would make a run resumed on another one start afresh."""

    def rounded(profile: Any) -> Any:
        arrays = {name: value for name, value in vars(profile).items() if np.asarray(value).dtype.kind == "f"}
        return replace(
            profile, **{name: np.array([float(f"{x:.10g}") for x in array]) for name, array in arrays.items()}
        )

    return Observations(rounded(observations.tracer), rounded(observations.kinematics))
