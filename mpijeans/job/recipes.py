"""The models that a job file describes, with every default filled in."""

from dataclasses import replace

from mpijeans.closures.flexible.recipe import DEFAULT_HALO, DEFAULT_LIGHT, LIGHTS, FlexibleRecipe
from mpijeans.closures.paper.mocks import PaperMocks
from mpijeans.closures.paper.parameters import SMOOTHING
from mpijeans.closures.paper.recipe import PaperRecipe
from mpijeans.closures.paper.setup import Penalty
from mpijeans.closures.paper.tables.spline import Spline
from mpijeans.components.component import EXTRAS
from mpijeans.components.halos import HALOS, Halo
from mpijeans.components.tracers import TRACERS
from mpijeans.data.units import parse_length
from mpijeans.errors import InputError, suggestion
from mpijeans.job.datasets import Dataset
from mpijeans.job.file import JobFile, Place, check_parameters
from mpijeans.job.schema import FLEXIBLE_KEYS, PAPER_KEYS, ModelKeys


def length_of(text: str | None, dataset: Dataset, file: JobFile, place: Place) -> float | None:
    """In pc."""
    try:
        return None if text is None else parse_length(text, dataset.distance, what="the radius")
    except InputError as error:
        file.fail(place, str(error))


def paper_recipe(
    keys: ModelKeys, coefficients: int, penalty: Penalty, dataset: Dataset, file: JobFile, place: Place
) -> PaperRecipe:
    _refuse(keys, FLEXIBLE_KEYS, "needs `system`, which is cluster or dwarf.", file, place)
    observations, mocks = dataset.observations, dataset.mocks if isinstance(dataset.mocks, PaperMocks) else None
    name = keys.tracer or (mocks.tracer.name if mocks else "plummer" if observations.size else "king")
    if name not in TRACERS:
        file.fail((*place, "tracer"), f"{name} needs `system`, which is cluster or dwarf.")
    if observations.size and name != "plummer":
        file.fail((*place, "tracer"), "a half-light radius alone fixes only a plummer tracer.")
    tracer, halo = TRACERS[name], HALOS.get(keys.halo) if keys.halo else mocks.halo if mocks else None
    unlit = "rho0" not in mocks.values if mocks else observations.tracer.quantity == "counts"
    massless = unlit and halo is not None if keys.massless is None else keys.massless
    if massless and not halo:
        file.fail((*place, "massless"), "a massless tracer needs a halo.")
    spline = Spline(coefficients, keys.order, keys.knots, tracer.has_edge)
    if spline.spans < 1:
        least = coefficients + 1 - spline.spans
        file.fail((*place, "coefficients"), f"a spline of order {keys.order} needs at least {least}.")
    if penalty != "none" and keys.order < 4 and keys.curvature_weight > 0:
        file.fail((*place, "order"), "a penalty on curvature needs order 4 or more; or set curvature_weight = 0.")
    if not keys.constraints and coefficients > len(observations.kinematics.radius):
        file.fail((*place, "constraints"), "without them, the coefficients must not outnumber the kinematic points.")
    priors = {name: prior for name, prior in keys.priors.items() if name != "lambda" or penalty != "none"}
    settings = (keys.curvature_weight, keys.constraints, keys.coefficient_limit)
    recipe = PaperRecipe(tracer, halo, massless, spline, priors, penalty, *settings)
    check_parameters(keys.priors, recipe.parameters(observations) | {"lambda": SMOOTHING}, file, (*place, "priors"))
    return recipe


def flexible_recipe(keys: ModelKeys, dataset: Dataset, file: JobFile, place: Place) -> FlexibleRecipe:
    assert keys.system
    _refuse(keys, PAPER_KEYS, "belongs to the paper's models, so it cannot go with `system`.", file, place)
    observations, dwarf = dataset.observations, keys.system == "dwarf"
    light = keys.tracer or ("plummer" if observations.size else DEFAULT_LIGHT[keys.system])
    if light not in LIGHTS:
        file.fail((*place, "tracer"), f"with `system` it is one of {', '.join(LIGHTS)}.")
    if observations.size and light != "plummer":
        file.fail((*place, "tracer"), "a half-light radius alone fixes only a plummer tracer.")
    if not dwarf:
        _refuse(keys, ("binaries", "luminosity"), "only a dwarf takes it.", file, place)
    if keys.binaries and not observations.stars:
        file.fail((*place, "binaries"), "this needs a table of stars.")
    halo = HALOS.get(keys.halo or DEFAULT_HALO[keys.system])
    if halo and not dwarf:
        file.fail((*place, "halo"), "a cluster has none: its mass-to-light ratio is free. For a halo, fit a dwarf.")
    if dwarf and not (halo or keys.luminosity or observations.tracer.quantity == "luminosity"):
        file.fail((*place, "halo"), "without a halo the stars hold all the mass, so give their `luminosity`.")
    if halo:
        halo = _with_edge(halo, keys, dataset, file, (*place, "halo_edge"))
    else:
        _refuse(keys, ("halo_edge",), "this model has no halo.", file, place)
    options = (keys.point_mass, keys.binaries, keys.luminosity, dataset.distance, dataset.distance_error)
    for name in keys.components:
        if name not in EXTRAS:
            file.fail((*place, "components"), f"no component named {name!r} is registered." + suggestion(name, EXTRAS))
    extras = tuple(EXTRAS[name] for name in dict.fromkeys(keys.components))
    recipe = FlexibleRecipe(keys.system, light, halo, *options, priors=dict(keys.priors), extras=extras)
    if keys.priors:
        check_parameters(keys.priors, recipe.parameters(observations), file, (*place, "priors"))
    return recipe


def _with_edge(halo: Halo, keys: ModelKeys, dataset: Dataset, file: JobFile, place: Place) -> Halo:
    distance = dataset.distance or float("inf")
    edge = length_of(keys.halo_edge, dataset, file, place) or halo.seen_from(dataset.distance).edge
    if edge >= distance:
        file.fail(place, "the halo must end before it reaches us.")
    if edge < (outermost := dataset.observations.kinematics.radius.max()):
        file.fail(place, f"the halo would end at {edge:.4g} pc, but the kinematics reach {outermost:.4g} pc.")
    return replace(halo, edge=edge)


def _refuse(keys: ModelKeys, names: tuple[str, ...], cause: str, file: JobFile, place: Place) -> None:
    for name in names:
        if name in keys.model_fields_set:
            file.fail((*place, name), cause)
