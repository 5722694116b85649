"""Builds the models and the sweeps that a job's tables describe, with every default filled in.

A *recipe* is a model that can be set up on any data. Each function here takes the keys of one table, and also the job's
`file` and the table's `place` in it, by which a fault is named.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpijeans.closures.flexible.recipe import DEFAULT_HALO, DEFAULT_LIGHT, LIGHTS, FlexibleRecipe
from mpijeans.closures.paper.mocks import PaperMocks
from mpijeans.closures.paper.parameters import SMOOTHING
from mpijeans.closures.paper.recipe import PaperRecipe
from mpijeans.closures.paper.setup import Penalty
from mpijeans.closures.paper.tables.spline import Spline
from mpijeans.components.component import EXTRAS
from mpijeans.components.halos import HALOS, Halo
from mpijeans.components.tracers import TRACERS, Tracer
from mpijeans.data.units import parse_length
from mpijeans.errors import InputError, suggestion
from mpijeans.inference.interfaces import Score
from mpijeans.job.datasets import Dataset
from mpijeans.job.file import JobFile, Place, check_parameters
from mpijeans.job.schema import FLEXIBLE_KEYS, PAPER_KEYS, ModelKeys, Training
from mpijeans.observations.scales import scales_of

AnyRecipe = PaperRecipe | FlexibleRecipe

# Judged on one mock, lambda would follow that mock's own anisotropy, and a fit could then run off to isotropy.
_PAPER_ENSEMBLE = 20
_FLEXIBLE_ENSEMBLE = 10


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
    _refuse(keys, FLEXIBLE_KEYS, "needs `system`, which is cluster or dwarf.", file, place)
    observations = dataset.observations
    tracer, halo, massless = _paper_masses(keys, dataset, file, place)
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
    check_parameters(keys.priors, recipe.parameters(observations) | {"lambda": SMOOTHING}, file, (*place, "priors"))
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
    _refuse(keys, PAPER_KEYS, "belongs to the paper's models, so it cannot go with `system`.", file, place)
    observations = dataset.observations
    light = keys.tracer or ("plummer" if observations.size else DEFAULT_LIGHT[keys.system])
    if light not in LIGHTS:
        file.fail((*place, "tracer"), f"with `system` it is one of {', '.join(LIGHTS)}.")
    _check_light(light, dataset, file, place)
    if keys.system != "dwarf":
        _refuse(keys, ("binaries", "luminosity"), "only a dwarf takes it.", file, place)
    if keys.binaries and not observations.stars:
        file.fail((*place, "binaries"), "this needs a table of stars.")
    halo = _flexible_halo(keys, dataset, file, place)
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
        distance=dataset.distance,
        distance_error=dataset.distance_error,
        priors=dict(keys.priors),
        extras=tuple(EXTRAS[name] for name in dict.fromkeys(keys.components)),
    )
    if keys.priors:
        check_parameters(keys.priors, recipe.parameters(observations), file, (*place, "priors"))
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


def _check_light(name: str, dataset: Dataset, file: JobFile, place: Place) -> None:
    if dataset.observations.size and name != "plummer":
        file.fail((*place, "tracer"), "a half-light radius alone fixes only a plummer tracer.")


def _refuse(keys: ModelKeys, names: tuple[str, ...], cause: str, file: JobFile, place: Place) -> None:
    """Fail if the table sets any of these keys."""
    for name in names:
        if name in keys.model_fields_set:
            file.fail((*place, name), cause)


@dataclass(frozen=True)
class Sweep:
    """How each sample of a training is scored against the smoothing strength, lambda.

    A sample is `ensemble` mocks of random anisotropy or, if that is zero, one mock with the source's own anisotropy.
    The grid has `lambdas` points: zero, and then `lambda_range` in even steps of the logarithm. The paper's models
    run a chain of `steps` steps at each. `mock_seconds` is the rough CPU time for one mock.
    """

    recipe: AnyRecipe
    penalty: str
    lambda_range: tuple[float, float]
    lambdas: int
    steps: int
    ensemble: int
    score: Score
    mock_seconds: float

    @property
    def grid(self) -> np.ndarray:
        return np.r_[0.0, np.geomspace(*self.lambda_range, self.lambdas - 1)]

    @property
    def mocks_per_sample(self) -> int:
        return max(self.ensemble, 1)

    @property
    def sample_seconds(self) -> float:
        return self.mock_seconds * self.mocks_per_sample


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
    seconds = recipe.sweep_seconds(dataset.observations, lambdas, steps)
    return Sweep(
        recipe, penalty, keys.lambda_range or lambda_range, lambdas, steps, ensemble, keys.score or score, seconds
    )
