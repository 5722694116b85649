"""The calibration stage: fit many mocks of a known system, and count how often the intervals cover it."""

from collections.abc import Generator
from typing import Any

import numpy as np

from ..dynamics.system import enclosing_radius
from ..engine import Flow, Record, Task, derive_seed
from ..inference.posterior import Posterior
from ..inference.predictions import derived_quantities, profiles
from ..inference.setup import Hyperprior
from ..inference.sweep import STAR_SHARES
from . import costs
from .fit import Candidate
from .job import Calibration, Convergence
from .models import Recipe
from .sampling import sample_here
from .truths import Truth

_QUANTITIES = ("stellar_mass", "mass_within_half_light", "mass_at_radius", "mass_to_light")


def fit_mock(
    recipe: Recipe, hyperprior: Hyperprior | None, truth: Truth, target: Convergence, mass_at: float | None, seed: int
) -> Record:
    """A task. For each quantity: the truth, the median, the deviation, and the share of draws below the truth."""
    observations, beta = truth.observe(seed)
    setup, system = recipe.setup(observations, hyperprior), truth.system
    sampled = sample_here(setup, target, seed)
    posterior, states = Posterior(setup), sampled["states"].reshape(-1, setup.dimensions)
    fitted, true = (
        setup.values(states) | derived_quantities(posterior, states, mass_at),
        truth.quantities(setup.tracer, setup.halo, mass_at),
    )
    pairs = {
        name: (fitted[name][:, None], np.array([true[name]])) for name in _QUANTITIES if name in fitted and name in true
    }
    radii = system.rc * np.array([enclosing_radius(system.structure, share) for share in STAR_SHARES])
    pairs["sigma2_rr"] = (profiles(posterior, states, radii)["sigma2_rr"], system.radial_variance(beta)(radii))
    scores = {
        name: np.array([value, np.median(draws, axis=0), draws.std(axis=0), np.mean(draws < value, axis=0)])
        for name, (draws, value) in pairs.items()
    }
    return {"converged": sampled["converged"], "scores": scores}


def calibration_flow(
    candidate: Candidate, keys: Calibration, truth_flow: Flow, seed: int
) -> Generator[Any, Any, Record]:
    (truth,) = yield [truth_flow]
    hyperprior = yield from candidate.await_hyperprior()
    recipe, data = candidate.recipe, candidate.keys.data
    target = Convergence(**{key: getattr(keys, key) for key in Convergence.model_fields})
    shared = {
        "recipe": recipe,
        "hyperprior": hyperprior,
        "truth": truth,
        "target": target,
        "mass_at": candidate.mass_at,
    }
    cost = costs.whole_fit(recipe.setup(candidate.dataset.observations), keys.chains, keys.ess)
    # The seeds leave out the model, so that models are compared on the same mocks.
    seeds = [derive_seed(seed, "calibration", data, index) for index in range(keys.samples)]
    results = yield [
        Task(fit_mock, shared | {"seed": each}, "calibrate", f"{candidate.name}, mock {i}", cost)
        for i, each in enumerate(seeds)
    ]
    converged = np.array([result["converged"] for result in results])
    names = results[0]["scores"]
    return {
        "data": data,
        "penalty": recipe.penalty,
        "coefficients": recipe.spline.coefficients,
        "samples": keys.samples,
        "unconverged": int(np.sum(~converged)),
        "mock_converged": converged,
        "quantities": {name: coverage(np.array([result["scores"][name] for result in results])) for name in names},
    }


def coverage(scores: np.ndarray) -> Record:
    """From shape (mocks, 4, radii). Each figure is a mean over both."""
    truth, median, deviation, rank = scores.swapaxes(0, 1)
    pulls = ((median - truth) / deviation).mean(axis=1)
    return {
        "bias": float(np.mean(median / truth - 1)),
        "bias_in_deviations": float(pulls.mean()),
        "bias_in_deviations_error": float(pulls.std(ddof=1) / np.sqrt(len(pulls))),
        "width": float(np.mean(deviation / truth)),
        "coverage_68": float(np.mean(np.abs(rank - 0.5) < 0.34)),
        "coverage_95": float(np.mean(np.abs(rank - 0.5) < 0.475)),
        "mocks": {"truth": truth, "median": median, "deviation": deviation, "rank": rank},
    }
