"""Builds what the tables of a job describe, with every default filled in: its data, its mocks, models and sweeps.

A *recipe* is a model that can be set up on any data. Most functions here take the keys of one table, and also the job's
`file` and the table's `place` in it, by which a fault is named.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, is_dataclass, replace
from typing import Any

import numpy as np

from mpijeans.closures.flexible.mocks import FlexibleMocks
from mpijeans.closures.flexible.recipe import DEFAULT_HALO, DEFAULT_LIGHT, LIGHTS, FlexibleRecipe, idle_parameters
from mpijeans.closures.paper.mocks import PaperMocks, system_of
from mpijeans.closures.paper.recipe import PaperRecipe
from mpijeans.closures.paper.setup import SMOOTHING, Penalty, mass_parameters
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.component import EXTRAS
from mpijeans.components.halo import HALOS, Halo, check_halo
from mpijeans.components.light import TRACERS, Tracer
from mpijeans.components.parameters import Parameter, prior_fault
from mpijeans.data.profiles import LOS, Observations, Outline
from mpijeans.data.sources import OUTLINE_KEYS, DataSource
from mpijeans.data.units import parse_length
from mpijeans.engine import Record, derive_seed
from mpijeans.errors import InputError, TooFewStarsError, suggestion
from mpijeans.inference.interfaces import Score
from mpijeans.job.file import JobFile, Place
from mpijeans.job.schema import FitKeys, Job, Mock, ModelKeys, Training
from mpijeans.mocks.anisotropy import Shape
from mpijeans.mocks.surveys import cluster_survey, dwarf_survey, even_survey
from mpijeans.mocks.system import MockSource, true_profiles
from mpijeans.observations.scales import scales_of

AnyRecipe = PaperRecipe | FlexibleRecipe

_SURVEY_RADIUS = 5.0  # A mock with no known edge is surveyed out to this many half-light radii.
_SIZES = ("half_light_radius", "dispersion")
_BITS_KEPT = 33  # This is about ten decimal digits.
# Judged on one mock, lambda would follow that mock's own anisotropy, and a fit could then run off to isotropy.
_PAPER_ENSEMBLE = 20
_FLEXIBLE_ENSEMBLE = 10
# The keys of fits and trainings that only one closure takes.
_FLEXIBLE_KEYS = ("point_mass", "binaries", "luminosity", "luminosity_error", "halo_edge", "components")
_PAPER_KEYS = (
    *("massless", "order", "knots", "curvature_weight", "constraints", "coefficient_limit", "coefficients"),
    *("penalty", "steps", "score"),
)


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
        record = asdict(self.observations)
        if stars := record["stars"]:
            stars["instruments"] = list(stars["instruments"])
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

        try:
            loaded = load_data(_without_idle_cells(job, name), file.folder)
        except InputError as error:
            if file.path is None or (job.catalogue and isinstance(error, TooFewStarsError)):
                raise
            file.fail(("data", name), str(error))
        observations, star_rows = _rounded(loaded.observations), None
        if (stars := observations.stars) is not None:
            # Rows added to a shared table move the stars below them, and that must not change their system's tasks.
            star_rows = stars.row
            observations = replace(observations, stars=replace(stars, row=np.arange(1, len(star_rows) + 1)))
        warnings = loaded.warnings + _unused_outline_warnings(job, name)
        loaded = replace(loaded, observations=observations, outline=_rounded(loaded.outline), warnings=warnings)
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
        datasets[name] = Dataset(_rounded(drawn.observations), mocks, seed, true_profiles(drawn), distance)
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


def _rounded(data: Any) -> Any:
    """Processors differ in the last bits of a number. Without rounding, a run resumed on another would start afresh."""
    if isinstance(data, tuple):
        return tuple(map(_rounded, data))
    if is_dataclass(data) and not isinstance(data, type):
        return replace(data, **{name: _rounded(part) for name, part in vars(data).items()})
    return _ten_digits(data) if np.asarray(data).dtype.kind == "f" else data


def _ten_digits(value: Any) -> Any:
    mantissa, exponent = np.frexp(value)
    rounded = np.ldexp(np.round(mantissa * 2.0**_BITS_KEPT), exponent - _BITS_KEPT)
    return rounded if np.ndim(value) else float(rounded)


def _paper_mocks(mock: Mock, file: JobFile, place: Place) -> PaperMocks:
    tracer, halo = TRACERS[mock.tracer], HALOS.get(mock.halo)
    _check_paper_halo(halo, file, place)
    values = dict(mock.parameters)
    massless = halo is not None and "tracer_density" in values
    known = {each.name: each for each in mass_parameters(tracer, halo, massless, False)}
    _check_parameters(values, known, file, (*place, "parameters"))
    if missing := [name for name in known if name not in values]:
        file.fail((*place, "parameters"), f"a value is missing for {', '.join(missing)}.")
    _refuse(mock, ("stars",), 'only a mock with system = "dwarf" has single stars.', file, place)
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
    _refuse(mock, unused, f"a mock {mock.system} does not take this key.", file, place)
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


def paper_recipe(
    keys: ModelKeys, coefficients: int, penalty: Penalty, dataset: Dataset, file: JobFile, place: Place
) -> PaperRecipe:
    """One of the paper's models. A table may list several `coefficients` and `penalty`, so they are given apart."""
    _refuse(keys, _FLEXIBLE_KEYS, "needs `system`, which is cluster or dwarf.", file, place)
    observations = dataset.observations
    tracer, halo, massless = _paper_masses(keys, dataset, file, place)
    _check_paper_halo(halo, file, place)
    spline = Spline(coefficients, keys.order, keys.knots, tracer.has_edge)
    if spline.spans < 1:
        least = coefficients + 1 - spline.spans
        file.fail((*place, "coefficients"), f"a spline of order {keys.order} needs at least {least}.")
    if penalty != "none" and keys.order < 4 and keys.curvature_weight > 0:
        file.fail((*place, "order"), "a penalty on curvature needs order 4 or more; or set curvature_weight = 0.")
    if not keys.constraints and coefficients > len(observations.kinematics.radius):
        file.fail((*place, "constraints"), "without them, the coefficients must not outnumber the kinematic points.")
    priors = {name: prior for name, prior in keys.priors.items() if name != "lambda" or penalty != "none"}
    recipe = PaperRecipe(
        tracer, halo, massless, spline, priors, penalty, keys.curvature_weight, keys.constraints, keys.coefficient_limit
    )
    _check_parameters(keys.priors, recipe.parameters(observations) | {"lambda": SMOOTHING}, file, (*place, "priors"))
    return recipe


def _paper_masses(keys: ModelKeys, dataset: Dataset, file: JobFile, place: Place) -> tuple[Tracer, Halo | None, bool]:
    """The tracer, the halo, and whether the tracer is massless. The defaults are a mock's own, or suit the data."""
    observations, mocks = dataset.observations, dataset.mocks
    if isinstance(mocks, PaperMocks):
        name, halo = mocks.tracer.name, mocks.halo
        only_counted = "rho0" not in mocks.values
    else:
        name, halo = "plummer" if observations.size else "king", None
        only_counted = observations.tracer.quantity == "counts"
    name = keys.tracer or name
    if name not in TRACERS:
        file.fail((*place, "tracer"), f"{name} needs `system`, which is cluster or dwarf.")
    _check_light(name, dataset, file, place)
    if keys.halo:
        halo = HALOS.get(keys.halo)
    if keys.massless is None:
        return TRACERS[name], halo, only_counted and halo is not None
    if keys.massless and not halo:
        file.fail((*place, "massless"), "a massless tracer needs a halo.")
    return TRACERS[name], halo, keys.massless


def flexible_recipe(keys: ModelKeys, dataset: Dataset, file: JobFile, place: Place) -> FlexibleRecipe:
    """The flexible model of a cluster or a dwarf, for a table that has the key `system`."""
    assert keys.system
    _refuse(keys, _PAPER_KEYS, "belongs to the paper's models, so it cannot go with `system`.", file, place)
    observations = dataset.observations
    light = keys.tracer or ("plummer" if observations.size else DEFAULT_LIGHT[keys.system])
    if light not in LIGHTS:
        file.fail((*place, "tracer"), f"with `system` it is one of {', '.join(LIGHTS)}.")
    _check_light(light, dataset, file, place)
    if keys.system != "dwarf":
        _refuse(keys, ("luminosity",), "only a dwarf takes it.", file, place)
    if keys.luminosity_error and not keys.luminosity:
        file.fail((*place, "luminosity_error"), "it is given without luminosity. Give both, or neither.")
    if keys.binaries and not observations.stars:
        file.fail((*place, "binaries"), "this needs a table of stars.")
    halo = _flexible_halo(keys, dataset, file, place)
    _check_halo(halo, file, place)
    for name in keys.components:
        if name not in EXTRAS:
            file.fail((*place, "components"), f"no component named {name!r} is registered." + suggestion(name, EXTRAS))
    recipe = FlexibleRecipe(
        keys.system,
        light,
        halo,
        point_mass=keys.point_mass,
        binaries=keys.binaries,
        luminosity=keys.luminosity,
        luminosity_error=keys.luminosity_error,
        distance=dataset.distance,
        distance_error=dataset.distance_error,
        priors=dict(keys.priors),
        extras=tuple(EXTRAS[name] for name in dict.fromkeys(keys.components)),
        # The mocks of a training are round.
        spherical=keys.spherical if isinstance(keys, FitKeys) else True,
        populations=keys.populations if isinstance(keys, FitKeys) else 1,
    )
    if keys.priors:
        known = recipe.parameters(observations) | idle_parameters(keys.system, observations)
        _check_parameters(keys.priors, known, file, (*place, "priors"))
    return recipe


def _flexible_halo(keys: ModelKeys, dataset: Dataset, file: JobFile, place: Place) -> Halo | None:
    """The model's halo, if it has one, with its edge set."""
    assert keys.system
    halo = HALOS.get(keys.halo or DEFAULT_HALO[keys.system])
    if not halo:
        has_luminosity = keys.luminosity or dataset.observations.tracer.quantity == "luminosity"
        if keys.system == "dwarf" and not has_luminosity:
            file.fail((*place, "halo"), "without a halo the stars hold all the mass, so give their `luminosity`.")
        _refuse(keys, ("halo_edge",), "this model has no halo.", file, place)
        return None
    if keys.system != "dwarf":
        file.fail((*place, "halo"), "a cluster has none: its mass-to-light ratio is free. For a halo, fit a dwarf.")
    place = (*place, "halo_edge")
    edge = length_of(keys.halo_edge, dataset, file, place) or halo.seen_from(dataset.distance).edge
    if edge >= (dataset.distance or np.inf):
        file.fail(place, "the halo must end before it reaches us.")
    if edge < (outermost := dataset.observations.kinematics.radius.max()):
        file.fail(place, f"the halo would end at {edge:.4g} pc, but the kinematics reach {outermost:.4g} pc.")
    return replace(halo, edge=edge)


def _check_halo(halo: Halo | None, file: JobFile, place: Place) -> None:
    """A user's halo that cannot be fitted is refused before any task runs."""
    try:
        if halo:
            check_halo(halo)
    except InputError as error:
        file.fail((*place, "halo"), str(error))


def _check_paper_halo(halo: Halo | None, file: JobFile, place: Place) -> None:
    if halo and not halo.is_tabulated:
        others = ", ".join(name for name, each in HALOS.items() if each.is_tabulated)
        cause = f"the paper's models and mocks take a halo with at most one shape: {others}."
        file.fail((*place, "halo"), f'{cause} To fit {halo.name}, set system = "dwarf".')
    _check_halo(halo, file, place)


def _check_light(name: str, dataset: Dataset, file: JobFile, place: Place) -> None:
    if dataset.observations.size and name != "plummer":
        file.fail((*place, "tracer"), "a half-light radius alone fixes only a plummer tracer.")


def _refuse(keys: ModelKeys | Mock, names: tuple[str, ...], cause: str, file: JobFile, place: Place) -> None:
    """Fail if the table sets any of these keys."""
    for name in names:
        if name in keys.model_fields_set:
            file.fail((*place, name), cause)


def _check_parameters(given: Mapping[str, Any], known: Mapping[str, Parameter], file: JobFile, place: Place) -> None:
    """Fail at the first value or range in `given` that its parameter cannot take, or that names no parameter."""
    for name, value in given.items():
        if fault := prior_fault(name, value, known):
            file.fail((*place, name), fault)


@dataclass(frozen=True)
class Sweep:
    """How each sample of a training is scored against the smoothing strength, lambda.

    A sample is `ensemble` mocks of random anisotropy or, if that is zero, one mock with the source's own anisotropy.
    The grid has `lambdas` points, which span `lambda_range`. The paper's models run a chain of `steps` steps at each.
    `sample_seconds` is the rough CPU time for one sample.

    Tasks take this class as an argument, and no code in this folder is a part of their keys. So it has no methods.
    """

    recipe: AnyRecipe
    penalty: str
    lambda_range: tuple[float, float]
    lambdas: int
    steps: int
    ensemble: int
    score: Score
    sample_seconds: float


def make_sweep(keys: Training, recipe: AnyRecipe, dataset: Dataset) -> Sweep:
    """The sweep of a [training] table. Its defaults depend on the kind of penalty."""
    penalty: str = keys.penalty
    score: Score = "coverage"
    ensemble = _PAPER_ENSEMBLE
    if keys.system:
        penalty = "trained"
        lambda_range, lambdas = (0.01, 1000.0), 26
        ensemble = _FLEXIBLE_ENSEMBLE
    elif penalty == "relative":
        lambda_range, lambdas = (3e-3, 30.0), 12
    else:
        # The paper's own lambda is not a pure number, so its range follows the size and the dispersion of the system.
        scales = scales_of(dataset.observations)
        unit = float(f"{scales.radius / scales.variance**2:.1g}")
        lambda_range, lambdas = (0.1 * unit, 1e5 * unit), 40
        score = "distance"
        if dataset.mocks is not None:
            ensemble = 0
    if keys.ensemble is not None:
        ensemble = keys.ensemble
    lambdas = keys.lambdas or lambdas
    steps = 0
    if not keys.system:
        steps = keys.steps or max(2000 // max(ensemble, 1), 300)
    seconds = recipe.sweep_seconds(dataset.observations, lambdas, steps) * max(ensemble, 1)
    lambda_range = keys.lambda_range or lambda_range
    return Sweep(recipe, penalty, lambda_range, lambdas, steps, ensemble, keys.score or score, seconds)
