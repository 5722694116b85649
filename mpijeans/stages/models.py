"""The models that a job file describes, with every default filled in."""

from dataclasses import dataclass

from ..data.profiles import Observations
from ..dynamics.spline import Spline
from ..dynamics.tracers import TRACERS
from ..inference.priors import default_coefficient_limit, default_priors
from ..inference.setup import Hyperprior, Penalty, Range, Setup
from .datasets import Dataset
from .job import ModelKeys
from .job_file import JobFile, Place
from .parameters import check_parameters


@dataclass(frozen=True)
class Recipe:
    """A model that can be set up on any data. Priors that are not given then scale with those data."""

    tracer: str
    halo: str
    massless: bool
    spline: Spline
    priors: dict[str, Range | float]
    penalty: Penalty
    curvature_weight: float
    constraints: bool
    coefficient_limit: float | None

    def setup(self, observations: Observations, hyperprior: Hyperprior | None = None) -> Setup:
        return Setup(
            observations,
            self.tracer,
            self.halo,
            self.spline,
            default_priors(observations, self.tracer, self.halo, self.massless) | self.priors,
            self.coefficient_limit or default_coefficient_limit(observations),
            self.penalty,
            self.curvature_weight,
            hyperprior,
            self.constraints,
        )


def make_recipe(
    keys: ModelKeys, coefficients: int, penalty: Penalty, dataset: Dataset, file: JobFile, place: Place
) -> Recipe:
    truth, observations = dataset.truth, dataset.observations
    tracer = keys.tracer or (truth.tracer if truth else "king")
    halo = keys.halo or (truth.halo if truth else "none")
    unlit = truth.system.massless if truth else observations.tracer.quantity == "counts"
    massless = unlit and halo != "none" if keys.massless is None else keys.massless
    if massless and halo == "none":
        file.fail((*place, "massless"), "a massless tracer needs a halo.")
    spline = Spline(coefficients, keys.order, keys.knots, TRACERS[tracer].has_edge)
    if spline.spans < 1:
        least = coefficients + 1 - spline.spans
        file.fail((*place, "coefficients"), f"a spline of order {keys.order} needs at least {least}.")
    if penalty != "none" and keys.order < 4 and keys.curvature_weight > 0:
        file.fail((*place, "order"), "a penalty on curvature needs order 4 or more; or set curvature_weight = 0.")
    if not keys.constraints and coefficients > len(observations.kinematics.radius):
        file.fail((*place, "constraints"), "without them, the coefficients must not outnumber the kinematic points.")
    known = [*default_priors(observations, tracer, halo, massless), "lambda"]
    check_parameters(keys.priors, known, tracer, halo, file, (*place, "priors"))
    priors = {name: prior for name, prior in keys.priors.items() if name != "lambda" or penalty != "none"}
    settings = (keys.curvature_weight, keys.constraints, keys.coefficient_limit)
    return Recipe(tracer, halo, massless, spline, priors, penalty, *settings)
