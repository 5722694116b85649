"""Our samplers against emcee's default move, on our own log posterior in the raw parameters.

emcee is given every advantage but the move: its walkers start in the posterior, and no warm-up is charged to it.
"""

import time
from dataclasses import replace

import emcee
import numpy as np
from cases import paper, penalised_setup

from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.recipe import sweep_curve, sweep_target
from mpijeans.job.schema import Convergence
from mpijeans.mocks import anisotropy
from mpijeans.stages.sampling import sample_here

WALKERS = 48
SEEDS = 5
LAMBDAS = np.array([0.1, 0.3, 1.0, 3.0, 10.0])


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def run_emcee(posterior, start, steps, vectorised):
    def one(state):
        return posterior.log_posteriors(state[None])[0, 0]

    def many(states):
        return posterior.log_posteriors(states)[:, 0]

    sampler = emcee.EnsembleSampler(*start.shape, many if vectorised else one, vectorize=vectorised)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), steps)
    return sampler.get_chain()


def emcee_costs(posterior, start, steps):
    """A chain, and the CPU seconds it takes with one call for each walker and with one for all."""
    chain, vectorised = timed(run_emcee, posterior, start, steps, True)
    _, plain = timed(run_emcee, posterior, start, steps // 40, False)
    return chain, {"plain": 40 * plain, "vectorised": vectorised}


def compare_fits(mock):
    """Effective samples of the worst parameter. Our time includes the search, the warm-up and the checks."""
    setup = penalised_setup(mock)
    sample_here(setup, Convergence(), 0)
    fits, seconds = zip(*(timed(sample_here, setup, Convergence(), seed) for seed in range(SEEDS)), strict=True)
    ours = sum(fit["ess"] for fit in fits) / sum(seconds)
    start = fits[0]["states"].reshape(-1, setup.dimensions)[::80][:WALKERS]
    chain, costs = emcee_costs(PaperPosterior(setup), start, 60_000)
    # So short a chain understates the correlation time, which favours emcee.
    ess = WALKERS * len(chain) / emcee.autocorr.integrated_time(chain[::10], tol=0).max() / 10
    found = {"seconds_per_fit": np.mean(seconds), "ess_per_second": ours}
    return found | {f"times_{name}_emcee": ours * cost / ess for name, cost in costs.items()}


def compare_sweeps():
    """The cost of a given Monte Carlo error in S is the time times the variance of S."""
    truth, beta = paper().datasets["osipkov-merritt"].mocks, anisotropy.osipkov_merritt(0.25, 5)
    setup = replace(penalised_setup("osipkov-merritt"), priors=truth.values, hyperprior=None)
    arguments = (setup, truth.system, beta, np.repeat(LAMBDAS, 8), 2000)
    sweep_curve(*arguments, 0, "distance")
    runs, seconds = zip(*(timed(sweep_curve, *arguments, seed, "distance") for seed in range(100)), strict=True)
    ours = np.var([curve[::8] for curve, _ in runs], axis=0, ddof=1) * np.mean(seconds) / (8 * len(LAMBDAS))
    reference, ratios = sweep_target(setup, truth.system, beta, "distance")[1], []
    for smoothing, our_cost in zip(LAMBDAS, ours, strict=True):
        posterior = PaperPosterior(setup.fixed_at({"lambda": smoothing}))
        chain, costs = emcee_costs(posterior, posterior.draw_coefficients(np.empty(0), 20 * WALKERS, 1)[::20], 8000)
        distance = np.mean((chain - reference) ** 2, axis=2)
        variance = distance.var() * emcee.autocorr.integrated_time(distance, quiet=True)[0] / distance.size
        ratios.append([variance * cost / our_cost for cost in costs.values()])
    return {f"times_{name}_emcee": ratio for name, ratio in zip(costs, np.median(ratios, axis=0), strict=True)}


def measure():
    return {"fit": compare_fits("osipkov-merritt"), "fit, with a halo": compare_fits("nfw"), "sweep": compare_sweeps()}
