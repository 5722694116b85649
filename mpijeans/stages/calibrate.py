"""The calibration stage: fit many mocks of known systems, and count how often the intervals cover them.

Simulation-based calibration (Talts et al. 2018), which tests the sampler and the likelihood together.

If the truth is drawn from the prior and the data from the likelihood, the truth's rank among the posterior's draws
is uniform, exactly. A fault in either shows as ranks that are not.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from mpijeans.closures import posterior_of
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.inference.diagnostics import placing
from mpijeans.inference.interfaces import Recipe, Setup, Smoothing
from mpijeans.job.schema import Calibration, Convergence
from mpijeans.mocks.system import judged_radii
from mpijeans.mocks.truth import MockSource
from mpijeans.quantities import derived_quantities
from mpijeans.stages import costs
from mpijeans.stages.fit import Candidate
from mpijeans.stages.sampling import sample_here
from mpijeans.stages.summaries import true_values

_QUANTITIES = (
    *("total_mass", "stellar_mass", "mass_within_half_light", "mass_at_radius", "mass_to_light", "half_mass_radius"),
    *("density_at_150pc", "log10_j_0.5deg"),
)


def fit_mock(
    recipe: Recipe, smoothing: Smoothing, mocks: MockSource, harder: bool, target: Convergence, seed: int
) -> Record:
    """A task. For each quantity: the truth, the median, the deviation, and the share of draws below the truth."""
    mock = mocks.observe(seed, harder)
    setup, system = recipe.setup(mock.observations, smoothing), mock.target.system
    sampled = sample_here(setup, target, seed)
    posterior, states = posterior_of(setup), sampled["states"].reshape(-1, setup.dimensions)
    model = posterior.predict(states)
    fitted, true = setup.values(states) | derived_quantities(model), true_values(mock, setup, model)
    pairs = {
        name: (fitted[name][:, None], np.array([true[name]])) for name in _QUANTITIES if name in fitted and name in true
    }
    radii = judged_radii(system)
    true_variance = system.radial_variance(mock.target.anisotropy)(radii)
    pairs["sigma2_rr"] = (posterior.profiles(states, radii)["sigma2_rr"], true_variance)
    return {"converged": sampled["converged"], "scores": {name: placing(*pair) for name, pair in pairs.items()}}


def calibration_flow(
    candidate: Candidate, keys: Calibration, mocks_flow: Flow | None, with_harder: bool, seed: int
) -> Generator[Any, Any, Record]:
    """`with_harder` adds as many mocks again, from a family that no training sees.

    With no `mocks_flow`, the truths are drawn from the fit's own prior, and their ranks are tested.
    """
    smoothing = yield from candidate.await_smoothing()
    recipe, data = candidate.recipe, candidate.keys.data
    setup = recipe.setup(candidate.dataset.observations, smoothing)
    target = Convergence(**{key: getattr(keys, key) for key in Convergence.model_fields})
    # The seeds leave out the model, so that models are compared on the same mocks.
    seeds = [derive_seed(seed, "calibration", data, index) for index in range(keys.samples * (1 + with_harder))]
    if mocks_flow is None:
        arguments: list[Record] = [{"setup": setup, "control": keys.control}] * len(seeds)
    else:
        (mocks,) = yield [mocks_flow]
        shared = {"recipe": recipe, "smoothing": smoothing, "mocks": mocks}
        arguments = [shared | {"harder": index >= keys.samples} for index in range(len(seeds))]
    function, cost = fit_mock if mocks_flow else fit_prior_draw, costs.whole_fit(setup, keys.chains, keys.ess)
    results = yield [
        Task(function, each | {"target": target, "seed": seeds[i]}, "calibrate", f"{candidate.name}, mock {i}", cost)
        for i, each in enumerate(arguments)
    ]
    model = {"data": data} | {key: setup.description()[key] for key in ("system", "penalty", "coefficients")}
    further = {
        "harder": _gathered(results[keys.samples :]) if with_harder else None,
        "rank_test": None if mocks_flow else rank_verdict(results) | {"control": keys.control},
    }
    return model | _gathered(results[: keys.samples]) | further


def _gathered(results: list[Record]) -> Record:
    converged = np.array([result["converged"] for result in results])
    stacked = {name: np.array([result["scores"][name] for result in results]) for name in results[0]["scores"]}
    return {
        "samples": len(results),
        "unconverged": int(np.sum(~converged)),
        "mock_converged": converged,
        "quantities": {name: coverage(scores, name.startswith("log10_")) for name, scores in stacked.items()},
    }


def coverage(scores: np.ndarray, logarithm: bool = False) -> Record:
    """From shape (mocks, 4, radii). Each figure is a mean over both. Of a `logarithm`, they describe its power."""
    truth, median, deviation, rank = scores.swapaxes(0, 1)
    pulls = ((median - truth) / deviation).mean(axis=1)
    return {
        "bias": float(np.mean((10 ** (median - truth) if logarithm else median / truth) - 1)),
        "bias_in_deviations": float(pulls.mean()),
        "bias_in_deviations_error": float(pulls.std(ddof=1) / np.sqrt(len(pulls))),
        "width": float(np.mean(np.log(10) * deviation if logarithm else deviation / truth)),
        "coverage_68": float(np.mean(np.abs(rank - 0.5) < 0.34)),
        "coverage_95": float(np.mean(np.abs(rank - 0.5) < 0.475)),
        "mocks": {"truth": truth, "median": median, "deviation": deviation, "rank": rank},
    }


_FALSE_ALARMS = 0.01
_MASS = "mass_within_half_light"


def fit_prior_draw(setup: Setup, target: Convergence, control: bool, seed: int) -> Record:
    """A task, with a result like that of `fit_mock`.

    The `control` is given a fault on purpose: it fits data whose noise is twice what their errors say.
    """
    random, prior = np.random.default_rng(seed), posterior_of(setup)
    truth = prior.draw_from_prior(random)
    setup = prior.observed_again(truth, random, 2.0 if control else 1.0)
    sampled = sample_here(setup, target, seed)
    states = np.vstack([truth, sampled["states"].reshape(-1, setup.dimensions)])
    posterior = posterior_of(setup)
    values = setup.values(states) | {_MASS: derived_quantities(posterior.predict(states))[_MASS]}
    # The likelihood depends on every parameter and on the data, so it shows faults that no one parameter does.
    values["log_likelihood"] = posterior.log_posteriors(states)[:, 1]
    return {
        "converged": sampled["converged"],
        "scores": {_MASS: placing(values[_MASS][1:, None], values[_MASS][:1])},
        "ranks": {name: float(np.mean(column[1:] < column[0])) for name, column in values.items()},
    }


def rank_verdict(results: list[Record]) -> Record:
    """A Kolmogorov-Smirnov test of each quantity's ranks, and whether all pass together."""
    from scipy.stats import kstest  # slow to import

    ranks = {name: np.array([result["ranks"][name] for result in results]) for name in results[0]["ranks"]}
    p_values = {name: float(kstest(column, "uniform").pvalue) for name, column in ranks.items()}
    return {"p_values": p_values, "passed": min(p_values.values()) > _FALSE_ALARMS / len(p_values), "mocks": ranks}
