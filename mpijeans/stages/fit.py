"""The fit and evidence stages, for one model.

Each flow here takes the model, the flows of the job's `trainings` by name, and the job's seed.
"""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np

from mpijeans.closures import closure_of, posterior_of
from mpijeans.components.parameters import Hyperprior
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.inference.evidence import Sampler, evidence
from mpijeans.inference.interfaces import Setup, Smoothing
from mpijeans.inference.multinest import link_library, loader_environment
from mpijeans.job.checks import Candidate
from mpijeans.job.schema import Convergence
from mpijeans.stages import costs
from mpijeans.stages.sampling import sample
from mpijeans.stages.summaries import fit_warnings, summarise_distance, summarise_fit

# The implied distance is only a check, so two digits of its error are enough.
_DISTANCE_CHECK = Convergence(chains=2, ess=100, r_hat=1.05, max_steps=10_000)


def await_smoothing(candidate: Candidate, trainings: Mapping[str, Flow]) -> Generator[Any, Any, Smoothing]:
    """Waits for the trainings that a model needs, and gives the hyperprior of each strength that its job sets."""
    if candidate.trainings:
        yield [trainings[name] for name in candidate.trainings]
    smoothing = {}
    for strength, given in candidate.hyperpriors.items():
        if isinstance(given, Hyperprior):
            smoothing[strength] = given
        else:
            trained = trainings[given].value
            smoothing[strength] = Hyperprior(trained["alpha"], trained["beta"], tuple(trained["trend"]))
    return smoothing


def fit_flow(candidate: Candidate, trainings: Mapping[str, Flow], seed: int) -> Generator[Any, Any, Record]:
    """Runs the chains and sums them up. It gives the fit as results.h5 stores it, apart from the evidence."""
    name, dataset = candidate.name, candidate.dataset
    smoothing = yield from await_smoothing(candidate, trainings)
    setup = candidate.recipe.setup(dataset.observations, smoothing)
    seed = derive_seed(seed, "fit", name)
    samplers = [Flow(f"chains of {name}", sample(setup, candidate.keys, name, seed))]
    if with_free_distance := setup.with_free_distance():
        samplers.append(Flow(f"implied distance of {name}", _implied_distance(with_free_distance, name, seed)))
    sampled, *implied = yield samplers
    mock = (dataset.mocks, dataset.seed) if dataset.mocks else None
    arguments = {"setup": setup, "states": sampled.pop("states"), "seed": seed, "mock": mock}
    (summary,) = yield [Task(summarise_fit, arguments, "fit", f"{name}, summary", costs.SUMMARY)]
    fit = {"data": candidate.keys.data, **setup.description(), **sampled, **summary}
    fit["implied_distance"] = implied[0] if implied else None
    verdicts = [trainings[each].value["converged"] for each in candidate.trainings]
    fit["training_converged"] = all(verdicts) if verdicts else None
    fit["warnings"] = fit_warnings(setup, fit)
    if dataset.distance_error and "distance" not in fit["declarations"]:
        fit["warnings"].append(
            "The paper's models hold the distance fixed, so its error is not in these intervals. "
            "`--system cluster` and `--system dwarf` carry it."
        )
    return fit


def _implied_distance(setup: Setup, name: str, seed: int) -> Generator[Any, Any, Record]:
    """Gives the percentiles, in pc, of the distance at which proper motions and line-of-sight velocities agree."""
    label = f"{name}, implied distance"
    sampled = yield from sample(setup, _DISTANCE_CHECK, label, derive_seed(seed, "distance"))
    arguments = {"setup": setup, "states": sampled["states"]}
    (levels,) = yield [Task(summarise_distance, arguments, "fit", label, costs.CHECK)]
    return levels | {"converged": sampled["converged"]}


def evidence_flow(candidate: Candidate, trainings: Mapping[str, Flow], seed: int) -> Generator[Any, Any, Record]:
    """Gives the result of `measure_evidence` for this model."""
    name, sampler, live_points = candidate.name, candidate.sampler, candidate.keys.live_points
    smoothing = yield from await_smoothing(candidate, trainings)
    setup = candidate.recipe.setup(candidate.dataset.observations, smoothing)
    seed = derive_seed(seed, "evidence", name)
    arguments = {"setup": setup, "sampler": sampler, "live_points": live_points, "seed": seed}
    cost = costs.evidence(setup, sampler, live_points)
    environment = loader_environment(candidate.multinest) if candidate.multinest else None
    label = f"{name}, evidence"
    task = Task(measure_evidence, arguments, "evidence", label, cost, isolated=True, environment=environment)
    (result,) = yield [task]
    return result


def measure_evidence(setup: Setup, sampler: Sampler, live_points: int, seed: int) -> Record:
    """The task that finds the log evidence, `ln_z`, and its `error` by nested sampling.

    It runs in a process of its own, since MultiNest needs a fresh process and an empty folder.
    """
    posterior = posterior_of(setup)
    if sampler == "multinest":
        link_library()
    integrand = closure_of(setup).integrand(posterior, np.random.default_rng(seed))
    return {**evidence(integrand, posterior.free, sampler, live_points, seed), "sampler": sampler}
