"""Builds the data of a job: it reads each [data] table, and draws each [mock]. Start at `load_datasets`."""

from dataclasses import asdict, dataclass, field, is_dataclass, replace
from typing import Any

import numpy as np

from mpijeans.closures.flexible.mocks import FlexibleMocks
from mpijeans.closures.flexible.stored import observations_record
from mpijeans.closures.paper.mocks import PaperMocks, system_of
from mpijeans.closures.paper.setup import mass_parameters
from mpijeans.components.halo import HALOS
from mpijeans.components.light import TRACERS
from mpijeans.data.profiles import LOS, Observations, Outline
from mpijeans.data.sources import OUTLINE_KEYS, DataSource
from mpijeans.data.units import parse_length
from mpijeans.engine import Record, derive_seed
from mpijeans.errors import InputError, TooFewStarsError, suggestion
from mpijeans.job.file import JobFile, Place
from mpijeans.job.key_checks import check_paper_halo, checked_priors, refuse
from mpijeans.job.schema import FitKeys, Job, Mock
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
    outline
        How flattened the system looks.
    centre
        Its RA and Dec, in degrees.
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
    outline: Outline = field(default_factory=Outline)
    centre: list[float] | None = None

    def record(self) -> Record:
        """The data as results.h5 stores them."""
        notes = ("distance", "inputs", "warnings", "distance_error", "inspection", "true_profiles", "centre")
        record = observations_record(self.observations)
        if stars := record["stars"]:
            # This key describes the first table's foreground along the line of sight alone.
            first = stars["instruments"][0]
            dispersions = np.sqrt(first["covariances"][:, LOS, LOS])
            stars["foreground"] = np.column_stack([first["shares"], first["means"][:, LOS], dispersions])
        if self.star_rows is not None:
            record["stars"]["row"] = self.star_rows
        return record | {key: getattr(self, key) for key in notes} | {"outline": asdict(self.outline)}


def load_datasets(job: Job, file: JobFile) -> dict[str, Dataset]:
    """Every data set and every mock of the job, by the name of its table."""
    datasets = {}
    for name in job.data:
        # The readers are slow to import, and a job of mocks has no need of them.
        from mpijeans.data.loading import load_data
        from mpijeans.data.tables.positions import parse_centre

        luminosity = next((fit.luminosity for fit in _dwarf_fits(job, name) if fit.luminosity), None)
        try:
            loaded = load_data(_without_idle_cells(job, name), file.folder, luminosity=luminosity)
        except InputError as error:
            if file.path is None or (job.catalogue and isinstance(error, TooFewStarsError)):
                raise
            file.fail(("data", name), str(error))
        observations, star_rows = rounded_data(loaded.observations), None
        if (stars := observations.stars) is not None:
            # Rows added to a shared table move the stars below them, and that must not change their system's tasks.
            star_rows = stars.row
            observations = replace(observations, stars=replace(stars, row=np.arange(1, len(star_rows) + 1)))
        warnings = loaded.warnings + _unused_outline_warnings(job, name)
        loaded = replace(loaded, observations=observations, outline=rounded_data(loaded.outline), warnings=warnings)
        centre = job.data[name].centre
        degrees = None if centre is None else np.degrees(parse_centre(centre)).round(8).tolist()
        datasets[name] = Dataset(**vars(loaded), star_rows=star_rows, centre=degrees)
    for name, mock in job.mock.items():
        if name in datasets:
            file.fail(("mock", name), "a [data] table has the same name.")
        make_source = _flexible_mocks if mock.system else _paper_mocks
        mocks = make_source(mock, file, ("mock", name))
        seed = derive_seed(job.seed, "mock", name)
        drawn = mocks.observe(seed)
        distance = mock.parameters.get("distance")
        datasets[name] = Dataset(rounded_data(drawn.observations), mocks, seed, true_profiles(drawn), distance)
    return datasets


def _dwarf_fits(job: Job, name: str) -> list[FitKeys]:
    return [fit for fit in job.fit.values() if fit.data == name and fit.system == "dwarf"]


def _unused_outline_keys(job: Job, name: str) -> list[str]:
    """The keys of the outline that the data set `name` gives, and that nothing in the job will read."""
    source = job.data[name]
    if source.published or any(not fit.spherical for fit in _dwarf_fits(job, name)):
        return []
    converts_size = source.half_light_major_axis is not None
    given = [key for key in OUTLINE_KEYS if getattr(source, key) is not None]
    return [key for key in given if not (key == "ellipticity" and converts_size)]


def _without_idle_cells(job: Job, name: str) -> DataSource:
    """A data set's keys. A catalogue's cells for the outline must not fail a cluster, whatever they hold."""
    if not job.catalogue or _dwarf_fits(job, name):
        return job.data[name]
    idle = [each for key in _unused_outline_keys(job, name) for each in (key, f"{key}_error")]
    return job.data[name].model_copy(update=dict.fromkeys(idle))


def _unused_outline_warnings(job: Job, name: str) -> list[str]:
    cause = "`spherical` is set" if _dwarf_fits(job, name) else 'only system = "dwarf" allows for shape'
    return [f"{key} is not used: {cause}, so the system is taken as round." for key in _unused_outline_keys(job, name)]


def rounded_data(data: Any) -> Any:
    """Processors differ in the last bits of a number. Without rounding, a run resumed on another would start afresh."""
    if isinstance(data, tuple):
        return tuple(map(rounded_data, data))
    if is_dataclass(data) and not isinstance(data, type):
        return replace(data, **{name: rounded_data(part) for name, part in vars(data).items()})
    return _ten_digits(data) if np.asarray(data).dtype.kind == "f" else data


def _ten_digits(value: Any) -> Any:
    mantissa, exponent = np.frexp(value)
    rounded = np.ldexp(np.round(mantissa * 2.0**_BITS_KEPT), exponent - _BITS_KEPT)
    return rounded if np.ndim(value) else float(rounded)


def _paper_mocks(mock: Mock, file: JobFile, place: Place) -> PaperMocks:
    tracer, halo = TRACERS[mock.tracer], HALOS.get(mock.halo)
    check_paper_halo(halo, file, place)
    values = dict(mock.parameters)
    massless = halo is not None and "tracer_density" in values
    known = {each.name: each for each in mass_parameters(tracer, halo, massless, False)}
    checked_priors(values, known, file, (*place, "parameters"))
    if missing := [name for name in known if name not in values]:
        file.fail((*place, "parameters"), f"a value is missing for {', '.join(missing)}.")
    refuse(mock, ("stars",), 'only a mock with system = "dwarf" has single stars.', file, place)
    system = system_of(tracer, halo, values)
    outer = mock.outer_radius or (system.edge if tracer.has_edge else _SURVEY_RADIUS * system.rc)
    radii = np.array([float(f"{outer * point / (mock.points + 1):.10g}") for point in range(1, mock.points + 1)])
    if radii.max() >= system.edge:
        file.fail((*place, "outer_radius"), f"the tracer ends at {system.edge:.4g} pc.")
    survey = even_survey(radii, mock.components)
    return PaperMocks(tracer, halo, values, survey, Shape(**dict(mock.anisotropy)), mock.error)


def _flexible_mocks(mock: Mock, file: JobFile, place: Place) -> FlexibleMocks:
    assert mock.system
    unused = ("tracer", "halo", "anisotropy", "stars" if mock.system == "cluster" else "points")
    refuse(mock, unused, f"a mock {mock.system} does not take this key.", file, place)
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


def length_of(text: str | None, dataset: Dataset, file: JobFile, place: Place) -> float | None:
    """Convert a length or an angle, such as "3arcmin", to pc at the distance of the data. None stays None."""
    try:
        return None if text is None else parse_length(text, dataset.distance, what="the radius")
    except InputError as error:
        file.fail(place, str(error))
