"""The calibration stage: fit many mocks of known systems, and count how often the intervals cover them.

With `from_prior` it is instead a simulation-based calibration (Talts et al. 2018), which tests the sampler and the
likelihood together. If the truth is drawn from the prior and the data from the likelihood, the truth's rank among the
posterior's draws is exactly uniform. A fault in either shows as ranks that are not.
"""

from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpijeans.closures import posterior_of
from mpijeans.closures.flexible.likeness import fitted_dispersion
from mpijeans.closures.flexible.mocks import MatchedMocks
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.components.parameters import numbered
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.inference.diagnostics import placing
from mpijeans.inference.interfaces import Recipe, Setup, Smoothing
from mpijeans.job.checks import Trial
from mpijeans.job.schema import Convergence
from mpijeans.mocks.system import MockSource, judged_radii
from mpijeans.quantities import derived_quantities
from mpijeans.stages.fit import await_smoothing, true_values
from mpijeans.stages.sampling import sample_here, sampling_cost

_QUANTITIES = (
    *("total_mass", "stellar_mass", "mass_within_half_light", "mass_at_radius", "mass_to_light", "half_mass_radius"),
    *("density_at_150pc", "log10_j_0.5deg", "mass_slope"),
    *(numbered(name, number) for name in ("half_light_radius", "mass_within_half_light") for number in (1, 2, 3)),
)
_MASS = "mass_within_half_light"
_FALSE_ALARMS = 0.01  # This is the chance that a sound sampler fails the test of ranks.


def fit_mock(
    recipe: Recipe, smoothing: Smoothing, mocks: MockSource, harder: bool, target: Convergence, seed: int
) -> Record:
    """The task that draws one mock and fits it.

    The result's `scores` hold an array of shape (4, radii) for each quantity. Its rows are the truth, the posterior's
    median and standard deviation, and the share of the draws that lie below the truth. A mock of a user's
    own system also gives its fitted `dispersion`, measured as the user's was.
    """
    mock = mocks.observe(seed, harder)
    setup = recipe.setup(mock.observations, smoothing)
    sampled = sample_here(setup, target, seed)
    posterior = posterior_of(setup)
    states = sampled["states"].reshape(-1, setup.dimensions)
    model = posterior.predict(states)
    fitted = setup.values(states) | derived_quantities(model)
    true = true_values(mock, setup, model)
    known = [name for name in _QUANTITIES if name in fitted and name in true]
    pairs = {name: (fitted[name][:, None], np.array([true[name]])) for name in known}
    system = mock.target.system
    radii = judged_radii(system)
    true_variance = system.radial_variance(mock.target.anisotropy)(radii)
    pairs["sigma2_rr"] = (posterior.profiles(states, radii)["sigma2_rr"], true_variance)
    found = {"converged": sampled["converged"], "scores": {name: placing(*pair) for name, pair in pairs.items()}}
    if isinstance(mocks, MatchedMocks):
        found["dispersion"] = fitted_dispersion(posterior, states, mocks.likeness.radii)
    return found


def calibration_flow(
    trial: Trial, trainings: Mapping[str, Flow], source: Flow | None, seed: int
) -> Generator[Any, Any, Record]:
    """Fits one model to many mocks, and gives the bias and the coverage of its intervals.

    `source` gives the mocks. If it is None, the truths come from the model's own prior, and their ranks are tested.
    """
    candidate, keys = trial.candidate, trial.keys
    smoothing = yield from await_smoothing(candidate, trainings)
    recipe = candidate.recipe
    if source and isinstance(recipe, FlexibleRecipe):
        recipe = replace(recipe, spherical=True)  # The mocks are round, so they test the values for a sphere.
    setup = recipe.setup(candidate.dataset.observations, smoothing)
    target = Convergence(**{key: getattr(keys, key) for key in Convergence.model_fields})
    cost = sampling_cost(setup, keys.chains, keys.ess)
    if source:
        (mocks,) = yield [source]
    tasks = []
    for index in range(trial.mock_count):
        label = f"{candidate.name}, mock {index}"
        # The seed leaves out the model, so that models are compared on the same mocks.
        arguments: Record = {"target": target, "seed": derive_seed(seed, "calibration", candidate.keys.data, index)}
        if source:
            harder = index >= keys.samples
            arguments |= {"recipe": recipe, "smoothing": smoothing, "mocks": mocks, "harder": harder}
            tasks.append(Task(fit_mock, arguments, "calibrate", label, cost))
        else:
            arguments |= {"setup": setup, "control": keys.control}
            tasks.append(Task(fit_prior_draw, arguments, "calibrate", label, cost))
    results = yield tasks
    found: Record = {"data": candidate.keys.data}
    found |= {key: setup.description()[key] for key in ("system", "penalty", "coefficients")}
    found |= _gathered(results[: keys.samples])
    found["harder"] = _gathered(results[keys.samples :]) if trial.harder else None
    found["rank_test"] = None if source else _rank_verdict(results) | {"control": keys.control}
    found["dispersion"] = None
    if source and isinstance(mocks, MatchedMocks):
        of_mocks = float(np.median([result["dispersion"] for result in results]))
        found["dispersion"] = {"data": mocks.likeness.dispersion, "mocks": of_mocks}
    return found


def _gathered(results: list[Record]) -> Record:
    """The bias and the coverage of each quantity, over the mocks that gave these results."""
    converged = np.array([result["converged"] for result in results])
    stacked = {name: np.array([result["scores"][name] for result in results]) for name in results[0]["scores"]}
    return {
        "samples": len(results),
        "unconverged": int(np.sum(~converged)),
        "mock_converged": converged,
        "quantities": {name: coverage(scores, name.startswith("log10_")) for name, scores in stacked.items()},
    }


def coverage(scores: np.ndarray, logarithm: bool = False) -> Record:
    """The bias, the width and the coverage of one quantity's intervals, each as a mean over mocks and radii.

    `scores` has shape (mocks, 4, radii), with the rows that `fit_mock` gives. If the quantity is a base-10
    `logarithm`, the bias and the width are still fractions of the number itself.
    """
    truth, median, deviation, rank = scores.swapaxes(0, 1)
    ratio = 10 ** (median - truth) if logarithm else median / truth
    pulls = ((median - truth) / deviation).mean(axis=1)
    return {
        "bias": float(np.mean(ratio - 1)),
        "bias_in_deviations": float(pulls.mean()),
        "bias_in_deviations_error": float(pulls.std(ddof=1) / np.sqrt(len(pulls))),
        "width": float(np.mean(np.log(10) * deviation if logarithm else deviation / truth)),
        "coverage_68": float(np.mean(np.abs(rank - 0.5) < 0.34)),
        "coverage_95": float(np.mean(np.abs(rank - 0.5) < 0.475)),
        "mocks": {"truth": truth, "median": median, "deviation": deviation, "rank": rank},
    }


def fit_prior_draw(setup: Setup, target: Convergence, control: bool, seed: int) -> Record:
    """The task that fits data drawn from the model's own prior. Its result is like that of `fit_mock`, with `ranks`.

    The `control` is given a fault on purpose: it fits data whose noise is twice what their errors say.
    """
    random = np.random.default_rng(seed)
    prior = posterior_of(setup)
    truth = prior.draw_from_prior(random)
    setup = prior.observed_again(truth, random, 2.0 if control else 1.0)
    sampled = sample_here(setup, target, seed)
    # The truth is the first row of the states, and so of every column of values.
    states = np.vstack([truth, sampled["states"].reshape(-1, setup.dimensions)])
    posterior = posterior_of(setup)
    values = setup.values(states) | {_MASS: derived_quantities(posterior.predict(states))[_MASS]}
    # The likelihood depends on every parameter and on the data, so it shows faults that no one parameter does.
    _, values["log_likelihood"] = posterior.log_posteriors(states).T
    return {
        "converged": sampled["converged"],
        "scores": {_MASS: placing(values[_MASS][1:, None], values[_MASS][:1])},
        "ranks": {name: float(np.mean(column[1:] < column[0])) for name, column in values.items()},
    }


def _rank_verdict(results: list[Record]) -> Record:
    """A Kolmogorov-Smirnov test of each quantity's ranks, and whether all pass together."""
    from scipy.stats import kstest  # It is slow to import, and few jobs need it.

    ranks = {name: np.array([result["ranks"][name] for result in results]) for name in results[0]["ranks"]}
    p_values = {name: float(kstest(column, "uniform").pvalue) for name, column in ranks.items()}
    return {"p_values": p_values, "passed": min(p_values.values()) > _FALSE_ALARMS / len(p_values), "mocks": ranks}
