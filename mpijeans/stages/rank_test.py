"""Simulation-based calibration (Talts et al. 2018), which tests the sampler and the likelihood together.

If the truth is drawn from the prior and the data from the likelihood, the truth's rank among the posterior's draws
is uniform, exactly. A fault in either shows as ranks that are not.
"""

import numpy as np

from ..engine import Record
from ..inference.diagnostics import placing
from ..inference.interfaces import Setup
from ..quantities import derived_quantities
from .job import Convergence
from .sampling import sample_here

_FALSE_ALARMS = 0.01
_MASS = "mass_within_half_light"


def fit_prior_draw(setup: Setup, target: Convergence, control: bool, seed: int) -> Record:
    """A task, with a result like that of `fit_mock`.

    The `control` is given a fault on purpose: it fits data whose noise is twice what their errors say.
    """
    random, prior = np.random.default_rng(seed), setup.posterior()
    truth = prior.draw_from_prior(random)
    setup = prior.observed_again(truth, random, 2.0 if control else 1.0)
    sampled = sample_here(setup, target, seed)
    states = np.vstack([truth, sampled["states"].reshape(-1, setup.dimensions)])
    posterior = setup.posterior()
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
