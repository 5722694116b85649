"""The fit and evidence stages, for one model."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpijeans.closures import closure_of, posterior_of
from mpijeans.components.priors import Hyperprior
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.inference.evidence import Sampler, evidence
from mpijeans.inference.interfaces import Recipe, Setup, Smoothing
from mpijeans.inference.multinest import link_library, loader_environment
from mpijeans.job.datasets import Dataset
from mpijeans.job.schema import Convergence, FitKeys
from mpijeans.stages import costs
from mpijeans.stages.sampling import sample
from mpijeans.stages.summaries import fit_warnings, summarise_distance, summarise_fit

# The implied distance is only a check, so two digits of its error are enough.
_DISTANCE_CHECK = Convergence(chains=2, ess=100, r_hat=1.05, max_steps=10_000)


@dataclass(frozen=True)
class Candidate:
    """One model of a [fit] table. A flow among the `hyperpriors` is the training that will give it."""

    name: str
    keys: FitKeys
    recipe: Recipe
    dataset: Dataset
    hyperpriors: dict[str, Flow | Hyperprior]

    @property
    def trainings(self) -> list[Flow]:
        return [each for each in self.hyperpriors.values() if isinstance(each, Flow)]

    def await_smoothing(self) -> Generator[Any, Any, Smoothing]:
        if self.trainings:
            yield self.trainings
        return {
            name: _trained(each.value) if isinstance(each, Flow) else each for name, each in self.hyperpriors.items()
        }


def _trained(training: Record) -> Hyperprior:
    return Hyperprior(training["alpha"], training["beta"], tuple(training["trend"]))


def fit_flow(candidate: Candidate, seed: int) -> Generator[Any, Any, Record]:
    name, keys, dataset = candidate.name, candidate.keys, candidate.dataset
    setup = candidate.recipe.setup(dataset.observations, (yield from candidate.await_smoothing()))
    seed = derive_seed(seed, "fit", name)
    unscaled = setup.with_free_distance()
    samplers = [Flow(f"chains of {name}", sample(setup, keys, name, seed))]
    if unscaled:
        samplers.append(Flow(f"implied distance of {name}", _implied_distance(unscaled, name, seed)))
    sampled, *implied = yield samplers
    mock = (dataset.mocks, dataset.seed) if dataset.mocks else None
    arguments = {"setup": setup, "states": sampled.pop("states"), "seed": seed, "mock": mock}
    (summary,) = yield [Task(summarise_fit, arguments, "fit", f"{name}, summary", costs.SUMMARY)]
    fit = {"data": keys.data, **setup.description(), **sampled, **summary}
    fit["implied_distance"] = implied[0] if implied else None
    verdicts = [training.value["converged"] for training in candidate.trainings]
    fit["training_converged"] = all(verdicts) if verdicts else None
    fit["warnings"] = fit_warnings(setup, fit)
    if dataset.distance_error and "distance" not in fit["declarations"]:
        fit["warnings"].append(
            "The paper's models hold the distance fixed, so its error is not in these intervals. "
            "`--system cluster` and `--system dwarf` carry it."
        )
    return fit


def _implied_distance(setup: Setup, name: str, seed: int) -> Generator[Any, Any, Record]:
    label = f"{name}, implied distance"
    sampled = yield from sample(setup, _DISTANCE_CHECK, label, derive_seed(seed, "distance"))
    (levels,) = yield [
        Task(summarise_distance, {"setup": setup, "states": sampled["states"]}, "fit", label, costs.CHECK)
    ]
    return levels | {"converged": sampled["converged"]}


def measure_evidence(setup: Setup, sampler: Sampler, live_points: int, seed: int) -> Record:
    """An isolated task."""
    posterior = posterior_of(setup)
    if sampler == "multinest":
        link_library()
    integrand = closure_of(setup).integrand(posterior, np.random.default_rng(seed))
    return {**evidence(integrand, posterior.free, sampler, live_points, seed), "sampler": sampler}


def evidence_flow(candidate: Candidate, multinest: str | None, seed: int) -> Generator[Any, Any, Record]:
    """`multinest` is the library to use, or None for dynesty."""
    name, live_points = candidate.name, candidate.keys.live_points
    setup = candidate.recipe.setup(candidate.dataset.observations, (yield from candidate.await_smoothing()))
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
