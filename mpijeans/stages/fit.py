"""The fit and evidence stages, for one model."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from ..engine import Flow, Record, Task, derive_seed
from ..inference.evidence import evidence
from ..inference.multinest_library import link_library, loader_environment
from ..inference.nested import Sampler
from ..inference.posterior import Posterior
from ..inference.setup import Hyperprior, Setup
from . import costs
from .cautions import fit_warnings
from .datasets import Dataset
from .job import Fit
from .models import Recipe
from .sampling import sample
from .summaries import summarise_fit


@dataclass(frozen=True)
class Candidate:
    """One model of a [fit] table. A flow as `hyperprior` is the training that will give it."""

    name: str
    keys: Fit
    recipe: Recipe
    dataset: Dataset
    hyperprior: Flow | Hyperprior | None
    mass_at: float | None

    def await_hyperprior(self) -> Generator[Any, Any, Hyperprior | None]:
        if not isinstance(self.hyperprior, Flow):
            return self.hyperprior
        (training,) = yield [self.hyperprior]
        return Hyperprior(training["alpha"], training["beta"])


def fit_flow(candidate: Candidate, seed: int) -> Generator[Any, Any, Record]:
    name, keys, truth = candidate.name, candidate.keys, candidate.dataset.truth
    setup = candidate.recipe.setup(candidate.dataset.observations, (yield from candidate.await_hyperprior()))
    seed = derive_seed(seed, "fit", name)
    sampled = yield from sample(setup, keys, name, seed)
    arguments = {"setup": setup, "states": sampled.pop("states"), "mass_at": candidate.mass_at, "seed": seed}
    (summary,) = yield [Task(summarise_fit, arguments, "fit", f"{name}, summary", costs.SUMMARY)]
    fit = {"data": keys.data, **_description(setup), "mass_at": candidate.mass_at, **sampled, **summary}
    fit["truth"] = truth.quantities(setup.tracer, setup.halo, candidate.mass_at) if truth else None
    fit["warnings"] = fit_warnings(setup, fit)
    training = candidate.hyperprior.value if isinstance(candidate.hyperprior, Flow) else {}
    fit["training_converged"] = training.get("converged")
    if fit["training_converged"] is False:
        fit["warnings"].append("The training that gave its hyperprior is UNCONVERGED.")
    return fit


def measure_evidence(setup: Setup, sampler: Sampler, live_points: int, seed: int) -> Record:
    """An isolated task."""
    posterior = Posterior(setup)
    if sampler == "multinest":
        link_library()
    return {**evidence(posterior, sampler, live_points, seed), "sampler": sampler}


def evidence_flow(candidate: Candidate, multinest: str | None, seed: int) -> Generator[Any, Any, Record]:
    """`multinest` is the library to use, or None for dynesty."""
    name, live_points = candidate.name, candidate.keys.live_points
    setup = candidate.recipe.setup(candidate.dataset.observations, (yield from candidate.await_hyperprior()))
    sampler = "multinest" if multinest else "dynesty"
    arguments = {
        "setup": setup,
        "sampler": sampler,
        "live_points": live_points,
        "seed": derive_seed(seed, "evidence", name),
    }
    cost, environment = (
        costs.evidence(setup, sampler, live_points),
        loader_environment(multinest) if multinest else None,
    )
    (result,) = yield [Task(measure_evidence, arguments, "evidence", f"{name}, evidence", cost, True, environment)]
    return result


def _description(setup: Setup) -> Record:
    spline, hyperprior = setup.spline, setup.hyperprior
    return {
        "tracer": setup.tracer,
        "halo": setup.halo,
        "coefficients": spline.coefficients,
        "ends_at_zero": spline.ends_at_zero,
        "order": spline.order,
        "knots": spline.knots,
        "penalty": setup.penalty,
        "curvature_weight": setup.curvature_weight,
        "constraints": setup.constraints,
        "hyperprior": {"alpha": hyperprior.shape, "beta": hyperprior.scale} if hyperprior else None,
        "priors": {name: list(prior) if isinstance(prior, tuple) else prior for name, prior in setup.priors.items()},
        "coefficient_limit": setup.coefficient_limit,
        "parameters": setup.free,
        "dimensions": setup.dimensions,
    }
