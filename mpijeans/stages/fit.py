"""The fit and evidence stages, for one model. Start at `fit_flow`.

Each flow here takes the model, the flows of the job's `trainings` by name, and the job's seed. A task sums up the
chains, so that a report never has to evaluate a model. The warnings are made afresh from that summary in every run.
"""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np

from mpijeans.closures import closure_of, posterior_of
from mpijeans.closures.flexible.recipe import untrained_warnings
from mpijeans.components.parameters import CubeRootUniform, Declaration, Hyperprior
from mpijeans.data.profiles import Kinematics, Outline
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.errors import InputError
from mpijeans.inference.diagnostics import goodness_fault, leans_on, percentiles, piles_up, summary_of
from mpijeans.inference.evidence import Sampler, evidence
from mpijeans.inference.interfaces import Setup, Smoothing
from mpijeans.inference.multinest import link_library, loader_environment
from mpijeans.job.checks import Candidate
from mpijeans.job.schema import Convergence
from mpijeans.mocks.system import MockData, MockSource
from mpijeans.observations.binned_dispersions import ERROR_SCALE
from mpijeans.observations.scales import is_informative
from mpijeans.quantities import PROFILES, Prediction, declaration_of, derived_quantities, own_quantities, quantity_named
from mpijeans.stages.sampling import CHECK_COST, sample

SUMMARY_COST = 1.0
# These stand for the results that only some closures give.
_PLAIN_RESULTS: Record = {
    "upper_limits": [],
    "revised_columns": {},
    "shape": None,
    "if_spherical": None,
    "error_budget": None,
    "populations": None,
    "core_odds": None,
}
_FEWEST_BINS = 3
_LEAST_SIGNAL = 1.5  # If variances are under this many errors, over one bin in twenty comes out at zero.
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


def fit_flow(
    candidate: Candidate, trainings: Mapping[str, Flow], seed: int, quantities: dict[str, str]
) -> Generator[Any, Any, Record]:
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
    # The outline is no part of the setup, so a run with another outline finds its chains in the store.
    if candidate.keys.system == "dwarf" and not candidate.keys.spherical:
        arguments["outline"] = dataset.outline
    (summary,) = yield [summary_task(name, arguments, quantities)]
    fit = {"data": candidate.keys.data, **setup.description(), **sampled, **summary}
    fit["implied_distance"] = implied[0] if implied else None
    verdicts = [trainings[each].value["converged"] for each in candidate.trainings]
    fit["training_converged"] = all(verdicts) if verdicts else None
    fit["warnings"] = fit_warnings(setup, fit) + untrained_warnings(candidate.recipe, smoothing, candidate.keys.priors)
    if dataset.distance_error and "distance" not in fit["declarations"]:
        fit["warnings"].append(
            "The paper's models hold the distance fixed, so its error is not in these intervals. "
            "`--system cluster` and `--system dwarf` carry it."
        )
    return fit


def summary_task(name: str, arguments: Record, quantities: dict[str, str]) -> Task:
    """The task that sums up a fit's chains. It alone is run again if the hashes of a user's `quantities` change."""
    label = f"{name}, summary"
    if quantities:
        return Task(summarise_with, arguments | {"quantities": quantities}, "fit", label, SUMMARY_COST)
    return Task(summarise_fit, arguments, "fit", label, SUMMARY_COST)


def summarise_with(quantities: dict[str, str], **arguments: Any) -> Record:
    """The task `summarise_fit`, where a user has `quantities`. As arguments, their hashes are a part of its key."""
    if lacking := sorted(quantities.keys() - own_quantities().keys()):
        raise LookupError(f"This rank lacks the quantity {lacking[0]}. Define it on every rank, or in a module.")
    summary = summarise_fit(**arguments)
    for name, chain in summary["chains"].items():
        if (declared := quantity_named(name)) and declared.is_own and not np.isfinite(chain).all():
            raise InputError(f"The quantity {name} must be finite in every draw. Mend it, and the chains are reused.")
    return summary


def _implied_distance(setup: Setup, name: str, seed: int) -> Generator[Any, Any, Record]:
    """Gives the percentiles, in pc, of the distance at which proper motions and line-of-sight velocities agree."""
    label = f"{name}, implied distance"
    sampled = yield from sample(setup, _DISTANCE_CHECK, label, derive_seed(seed, "distance"))
    arguments = {"setup": setup, "states": sampled["states"]}
    (levels,) = yield [Task(summarise_distance, arguments, "fit", label, CHECK_COST)]
    return levels | {"converged": sampled["converged"]}


def evidence_flow(candidate: Candidate, trainings: Mapping[str, Flow], seed: int) -> Generator[Any, Any, Record]:
    """Gives the result of `measure_evidence` for this model."""
    name, sampler, live_points = candidate.name, candidate.sampler, candidate.keys.live_points
    smoothing = yield from await_smoothing(candidate, trainings)
    setup = candidate.recipe.setup(candidate.dataset.observations, smoothing)
    seed = derive_seed(seed, "evidence", name)
    arguments = {"setup": setup, "sampler": sampler, "live_points": live_points, "seed": seed}
    cost = evidence_cost(setup, sampler, live_points)
    environment = loader_environment(candidate.multinest) if candidate.multinest else None
    label = f"{name}, evidence"
    # A fresh process could not import a script's components, so those stay in the worker.
    isolated = candidate.is_importable
    task = Task(measure_evidence, arguments, "evidence", label, cost, isolated=isolated, environment=environment)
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


def evidence_cost(setup: Setup, sampler: str, live_points: int) -> float:
    """The rough CPU seconds of one evidence, which includes 4 s to start a process for it."""
    rate = 0.003 if sampler == "multinest" else 0.015
    return 4 + live_points * (len(setup.free) + 1) * rate


def summarise_fit(
    setup: Setup,
    states: np.ndarray,
    seed: int,
    mock: tuple[MockSource, int] | None = None,
    outline: Outline | None = None,
) -> Record:
    """The task that works out a fit's chains by name, its percentiles, its profiles and its tests.

    `states` has shape (chains, draws, dimensions). If the data are a mock, `mock` is its source and its seed, and the
    true values are stored too. Without an `outline` the system is taken as round. docs/results.md lists the
    keys of the result.
    """
    posterior = posterior_of(setup)
    chain_shape = states.shape[:-1]
    draws = states.reshape(-1, states.shape[-1])
    best = posterior.maximise(draws)
    model = posterior.predict(draws)
    values = setup.values(draws)
    derived = derived_quantities(model)
    parameters = [each.name for each in setup.declarations if each.name in setup.free and each.role != "coefficient"]
    # This order puts the free parameters first, then the derived quantities, and then all other values.
    columns = {name: values[name] for name in parameters} | derived | values
    log_posterior, log_likelihood = posterior.log_posteriors(draws).T.reshape(2, *chain_shape)
    found = _PLAIN_RESULTS | closure_of(setup).results(posterior, draws, best, columns, seed, outline)
    columns |= found.pop("revised_columns")
    declared: list[Declaration] = [*setup.declarations]
    declared += [declaration_of(name) for name in columns if name in derived or name not in values]
    declared += [PROFILES[name] for name in (*found["bands"], *found.get("angle_bands", ()))]
    counts = setup.observations.tracer.quantity == "counts"
    truth = None
    if mock:
        source, mock_seed = mock
        truth = true_values(source.observe(mock_seed), setup, model)
    return found | {
        "parameters": parameters,
        "dimensions": setup.dimensions,
        "declarations": {each.name: each.record(counts) for each in declared},
        "chains": {name: column.reshape(chain_shape) for name, column in columns.items()},
        "log_posterior": log_posterior,
        "log_likelihood": log_likelihood,
        "posterior": summary_of(columns, found["upper_limits"]),
        "best": {name: float(value) for name, value in setup.values(best).items() if name in setup.free},
        "truth": truth,
    }


def summarise_distance(setup: Setup, states: np.ndarray) -> Record:
    """The task that gives the percentiles of the distance, in pc, from chains in which it was free."""
    return percentiles(setup.values(states)["distance"])


def true_values(mock: MockData, setup: Setup, fitted: Prediction) -> dict[str, float]:
    """The mock's true value of each parameter and derived quantity that a fit of `setup` reports."""
    description = setup.description()
    # In another family of models, a parameter of the same name means something else.
    same_family = mock.family == (description["system"], description["tracer"], description["halo"])
    values = {name: value for name, value in mock.values.items() if same_family or name == "mass_to_light"}
    return values | {name: float(each[0]) for name, each in derived_quantities(mock.truth.like(fitted)).items()}


def fit_warnings(setup: Setup, fit: Record) -> list[str]:
    """What a reader must know before quoting a fit. `fit` is its record, with its description and its summary."""
    found = _misfit_warnings(fit) + closure_of(setup).warnings(setup, fit) + _prior_warnings(setup, fit)
    found += _noisy_bin_warnings(setup.observations.kinematics)
    stars = setup.observations.stars
    measured = (stars or setup.observations.kinematics).radius
    if fit["mass_at"] and not measured.min() <= fit["mass_at"] <= measured.max():
        found.append(
            f"No kinematics surround {fit['mass_at']:.4g} pc, so mass_at_radius is an extrapolation. "
            f"Choose a radius from {measured.min():.3g} to {measured.max():.3g} pc."
        )
    if not stars and len(measured) < _FEWEST_BINS:
        found.append(
            f"The stars fill fewer than {_FEWEST_BINS} bins, which say little of the mass profile. "
            "`--system cluster` and `--system dwarf` use them one by one."
        )
    if fit["training_converged"] is False:
        found.append("The training that gave its hyperprior is UNCONVERGED. Give it more samples.")
    return found


def _misfit_warnings(fit: Record) -> list[str]:
    names = {"tracer": "tracer profile", "kinematics": "kinematics"}
    found = [
        f"Poor fit to the {names[part]}: {sign}. The intervals leave out this error of the model. "
        "Look at the residuals, and check the table's errors."
        for part, test in fit["goodness"].items()
        if (sign := goodness_fault(test))
    ]
    scales = {name: levels for name, levels in fit["posterior"].items() if name.startswith(ERROR_SCALE.name)}
    for name, scale in scales.items():
        if scale["p2.5"] > 1:
            which = f" ({name})" if len(scales) > 1 else ""
            found.append(
                f"Poor fit to the kinematics: their errors had to grow by a factor of {scale['p50']:.2g}{which}."
            )
    return found


def _noisy_bin_warnings(bins: Kinematics) -> list[str]:
    rows = bins.tabulated & is_informative(bins)
    if not rows.any() or np.median(bins.variance[rows] / bins.error[rows]) > _LEAST_SIGNAL:
        return []
    return [
        "Most published bins barely resolve the dispersion. Such a table leaves out the bins that came out at zero, "
        "so the mass may be too high by 20% or far more. Fit the stars themselves if you have them."
    ]


def _prior_warnings(setup: Setup, fit: Record) -> list[str]:
    """One warning that names every bound of a prior against which the posterior piles up, if there is any."""
    bounds = []
    in_roots = [each.name for each in setup.declarations if isinstance(getattr(each, "prior", None), CubeRootUniform)]
    for name, watched in setup.watched_bounds().items():
        declared = fit["declarations"][name]
        # This is the scale on which the prior is uniform.
        scale: Any = np.log if declared["logarithmic"] else np.asarray
        if name in in_roots:
            scale = np.cbrt
        draws, (low, high) = scale(fit["chains"][name]), fit["priors"][name]
        # A mass's range, or a chosen one, should be too wide to matter. Weak data may fill any other.
        is_chosen = name in setup.priors
        is_wide = is_chosen or declared["unit"] == "Msun"
        reaches_zero = name in fit["upper_limits"] and not is_chosen
        for end, other in ((low, high), (high, low)):
            if end not in watched or (end == low and reaches_zero):
                continue
            bound = float(scale(end))
            if leans_on(draws, bound) if is_wide else piles_up(draws, bound, float(scale(other))):
                bounds.append(f"{name} = {end:g}")
    if not bounds:
        return []
    return [
        f"The posterior leans on its prior at {', '.join(bounds)}; there the prior sets the interval. "
        "Widen it with `priors` in the job file, unless the bound is physical."
    ]
