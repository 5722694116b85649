"""Builds the models and the sweeps that the tables of a job describe, with every default filled in.

A *recipe* is a model that can be set up on any data. Most functions here take the keys of one table, and also the job's
`file` and the table's `place` in it, by which a fault is named.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpijeans.closures.flexible.recipe import DEFAULT_HALO, DEFAULT_LIGHT, LIGHTS, FlexibleRecipe, idle_parameters
from mpijeans.closures.paper.mocks import PaperMocks
from mpijeans.closures.paper.recipe import PaperRecipe
from mpijeans.closures.paper.setup import SMOOTHING, Penalty
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.component import EXTRAS
from mpijeans.components.halo import HALOS, Halo
from mpijeans.components.light import TRACERS, Tracer
from mpijeans.errors import suggestion
from mpijeans.inference.interfaces import Score
from mpijeans.job.datasets import Dataset, length_of
from mpijeans.job.file import JobFile, Place
from mpijeans.job.key_checks import check_own_halo, check_paper_halo, checked_priors, refuse
from mpijeans.job.schema import FitKeys, ModelKeys, Training
from mpijeans.observations.scales import scales_of

AnyRecipe = PaperRecipe | FlexibleRecipe

# Judged on one mock, lambda would follow that mock's own anisotropy, and a fit could then run off to isotropy.
_PAPER_ENSEMBLE = 20
_FLEXIBLE_ENSEMBLE = 10
# The keys of fits and trainings that only one closure takes.
_FLEXIBLE_KEYS = ("point_mass", "binaries", "luminosity", "luminosity_error", "halo_edge", "components")
_PAPER_KEYS = (
    *("massless", "order", "knots", "curvature_weight", "constraints", "coefficient_limit", "coefficients"),
    *("penalty", "steps", "score"),
)


def paper_recipe(
    keys: ModelKeys, coefficients: int, penalty: Penalty, dataset: Dataset, file: JobFile, place: Place
) -> PaperRecipe:
    """One of the paper's models. A table may list several `coefficients` and `penalty`, so they are given apart."""
    refuse(keys, _FLEXIBLE_KEYS, "needs `system`, which is cluster or dwarf.", file, place)
    observations = dataset.observations
    tracer, halo, massless = _paper_masses(keys, dataset, file, place)
    check_paper_halo(halo, file, place)
    spline = Spline(coefficients, keys.order, keys.knots, tracer.has_edge)
    if spline.spans < 1:
        least = coefficients + 1 - spline.spans
        file.fail((*place, "coefficients"), f"a spline of order {keys.order} needs at least {least}.")
    if penalty != "none" and keys.order < 4 and keys.curvature_weight > 0:
        file.fail((*place, "order"), "a penalty on curvature needs order 4 or more; or set curvature_weight = 0.")
    if not keys.constraints and coefficients > len(observations.kinematics.radius):
        file.fail((*place, "constraints"), "without them, the coefficients must not outnumber the kinematic points.")
    recipe = PaperRecipe(
        tracer, halo, massless, spline, {}, penalty, keys.curvature_weight, keys.constraints, keys.coefficient_limit
    )
    known, counted = recipe.parameters(observations) | {"lambda": SMOOTHING}, observations.tracer.quantity == "counts"
    priors = checked_priors(keys.priors, known, file, (*place, "priors"), counted=counted)
    if penalty == "none":
        priors.pop("lambda", None)
    return replace(recipe, priors=priors)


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
    refuse(keys, _PAPER_KEYS, "belongs to the paper's models, so it cannot go with `system`.", file, place)
    observations = dataset.observations
    light = keys.tracer or ("plummer" if observations.size else DEFAULT_LIGHT[keys.system])
    if light not in LIGHTS:
        file.fail((*place, "tracer"), f"with `system` it is one of {', '.join(LIGHTS)}.")
    _check_light(light, dataset, file, place)
    if keys.system != "dwarf":
        refuse(keys, ("luminosity",), "only a dwarf takes it.", file, place)
    if keys.luminosity_error and not keys.luminosity:
        file.fail((*place, "luminosity_error"), "it is given without luminosity. Give both, or neither.")
    if keys.binaries and not observations.stars:
        file.fail((*place, "binaries"), "this needs a table of stars.")
    halo = _flexible_halo(keys, dataset, file, place)
    check_own_halo(halo, file, place)
    for name in keys.components:
        if name not in EXTRAS:
            cure = suggestion(name, EXTRAS) or " Load its module with `modules` (or --module FILE)."
            file.fail((*place, "components"), f"no component named {name!r} is registered.{cure}")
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
        extras=tuple(EXTRAS[name] for name in dict.fromkeys(keys.components)),
        # The mocks of a training are round.
        spherical=keys.spherical if isinstance(keys, FitKeys) else True,
        populations=keys.populations if isinstance(keys, FitKeys) else 1,
    )
    if not keys.priors:
        return recipe
    known = recipe.parameters(observations) | idle_parameters(keys.system, observations)
    counted = observations.tracer.quantity == "counts"
    return replace(recipe, priors=checked_priors(keys.priors, known, file, (*place, "priors"), counted=counted))


def _flexible_halo(keys: ModelKeys, dataset: Dataset, file: JobFile, place: Place) -> Halo | None:
    """The model's halo, if it has one, with its edge set."""
    assert keys.system
    halo = HALOS.get(keys.halo or DEFAULT_HALO[keys.system])
    if not halo:
        has_luminosity = keys.luminosity or dataset.observations.tracer.quantity == "luminosity"
        if keys.system == "dwarf" and not has_luminosity:
            file.fail((*place, "halo"), "without a halo the stars hold all the mass, so give their `luminosity`.")
        refuse(keys, ("halo_edge",), "this model has no halo.", file, place)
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
