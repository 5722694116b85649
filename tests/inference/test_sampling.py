"""The samplers against closed forms, rejection sampling and emcee."""

from dataclasses import replace

import emcee
import numpy as np
import pytest
from needs import slow
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

from examples import EXAMPLES, NO_POINT, gaussian_of
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.recipe import sweep_curve
from mpijeans.closures.paper.results import information_criteria
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.parameters import Hyperprior
from mpijeans.inference.chains import pool_warm_ups
from mpijeans.inference.diagnostics import diagnose, diagnose_ensembles
from mpijeans.job.schema import Convergence
from mpijeans.stages.sampling import sample_here

EXAMPLE = EXAMPLES["osipkov-merritt"]


def physical_draws(posterior, point, count, random):
    """Physical coefficients by rejection sampling, and the log of the integral over them, up to a constant."""
    posterior.condition(point)
    mean, covariance, least = gaussian_of(posterior.work.form)
    draws = random.multivariate_normal(mean, covariance, count)
    rows, offsets = posterior.inequalities()
    kept = draws[np.all(draws @ rows.T + offsets >= 0, axis=1)]
    height = posterior.work.terms.sum() - least / 2 + np.linalg.slogdet(covariance)[1] / 2
    return kept, height + np.log(max(len(kept), 1e-300))


def test_the_sweep_agrees_with_the_closed_form_where_constraints_are_off():
    setup, lambdas = EXAMPLE.fixed(3, penalty="absolute", constraints=False), np.array([0, 0.1, 1, 5, 14])
    curve, error = sweep_curve(setup, EXAMPLE.system, EXAMPLE.beta, lambdas, 40_000, 1, "distance")
    expected = []
    for smoothing in lambdas:
        posterior = PaperPosterior(setup.fixed_at({"lambda": smoothing + 1e-15}))
        posterior.condition(NO_POINT)
        mean, covariance, _ = gaussian_of(posterior.work.form)
        expected.append((np.trace(covariance) + np.sum((mean - EXAMPLE.reference_coefficients(Spline(7))) ** 2)) / 7)
    assert np.all(np.abs(curve - expected) < 4 * error)
    assert np.all(error < 0.02 * curve)


def test_the_gibbs_sampler_agrees_with_rejection_sampling():
    posterior = PaperPosterior(EXAMPLE.fixed(3))
    expected, _ = physical_draws(posterior, NO_POINT, 20_000, np.random.default_rng(0))
    assert len(expected) < 18_000, "the constraints must matter"
    found = posterior.draw_coefficients(NO_POINT, 100_000, 1)[::20]
    assert stats.ks_2samp(found, expected).pvalue.min() > 1e-3
    unconstrained = PaperPosterior(EXAMPLE.fixed(3, constraints=False)).draw_coefficients(NO_POINT, 100_000, 1)[::20]
    assert stats.ks_2samp(unconstrained, expected).pvalue.min() < 1e-10


@pytest.mark.parametrize(
    ("name", "free", "settings"),
    [
        ("osipkov-merritt", {"rho0": (60.0, 600.0), "mass_to_light": (3.0, 30.0)}, {}),
        ("king-nfw", {"rho_s": (3.0, 200.0), "rs": (10.0, 200.0), "lambda": 0.5}, {"penalty": "relative"}),
    ],
)
def test_a_chain_agrees_with_integration_on_a_grid(name, free, settings):
    setup = EXAMPLES[name].fixed(4, priors=free, **settings)
    posterior, random = PaperPosterior(setup), np.random.default_rng(0)
    edges = np.linspace(*setup.point_bounds(), 51).T
    first, second = (edges[:, 1:] + edges[:, :-1]) / 2
    heights = np.array([[posterior.condition(np.array([x, y])) for y in second] for x in first])
    weights = np.full_like(heights, -np.inf)
    for i, j in np.argwhere(heights > heights.max() - 12):
        weights[i, j] = physical_draws(posterior, np.array([first[i], second[j]]), 500, random)[1]
    weights = np.exp(weights - weights.max())
    states = sample_here(setup, Convergence(ess=3000), 1)["states"]
    for axis in range(2):
        marginal = weights.sum(axis=1 - axis)
        below = np.mean(states[..., axis].reshape(-1, 1) < edges[axis, 1:], axis=0)
        assert_allclose(below, np.cumsum(marginal) / marginal.sum(), atol=0.035)


@pytest.fixture(scope="module")
def full_fit():
    setup = EXAMPLE.free(5, penalty="absolute", hyperprior=Hyperprior(8, 10))
    sampled = sample_here(setup, Convergence(), 1)
    assert sampled["converged"]
    return PaperPosterior(setup), sampled["states"].reshape(-1, setup.dimensions)


@slow
def test_a_full_fit_agrees_with_emcee_in_the_raw_parameters(full_fit):
    posterior, states = full_fit
    sampler = emcee.EnsembleSampler(
        100, 12, lambda x: posterior.log_posteriors(x)[:, 0], moves=emcee.moves.DEMove(), vectorize=True
    )
    sampler.run_mcmc(emcee.State(states[::40], random_state=np.random.RandomState(0).get_state()), 4000)
    theirs = sampler.get_chain(discard=1500, thin=20, flat=True)
    assert np.all(np.abs(theirs.mean(axis=0) - states.mean(axis=0)) < 0.15 * states.std(axis=0))
    assert_allclose(theirs.std(axis=0), states.std(axis=0), 0.15)


def test_the_bic_rests_on_the_greatest_likelihood(full_fit):
    posterior, states = full_fit
    found = information_criteria(posterior, states, posterior.maximise(states))
    assert found["bic"] == pytest.approx(12 * np.log(28) - 2 * found["max_log_likelihood"])
    plain, start = PaperPosterior(posterior.setup.without_penalty()), np.delete(states[0], 4)

    def slack(state):
        plain.condition(state[:4])
        rows, offsets = plain.inequalities()
        return rows @ state[4:] + offsets

    def cost(state):
        return min(-plain.log_posteriors(state[None])[0, 1], 1e6)

    other = minimize(cost, start, method="SLSQP", constraints={"type": "ineq", "fun": slack}, options={"maxiter": 500})
    assert found["max_log_likelihood"] == pytest.approx(-other.fun, abs=0.05)
    assert found["bic_with_penalty"] > found["bic"] + 10


def test_every_chain_visits_both_peaks_when_the_data_miss_the_core():
    setup = EXAMPLE.free(1, coefficients=5)
    setup = replace(setup, priors=setup.priors | {"w0": (1.0, 12.0), "rc": (0.01, 50.0)})
    sampled = sample_here(setup, Convergence(), 1)
    concentrated = np.mean(sampled["states"][..., 0] > 7, axis=1)
    assert sampled["converged"]
    assert np.all((concentrated > 0.05) & (concentrated < 0.95))


def test_chains_that_are_too_short_are_marked():
    sampled = sample_here(EXAMPLE.free(1, coefficients=12), Convergence(chains=2, ess=1000, max_steps=1), 1)
    assert not sampled["converged"]


def test_the_diagnostics_see_a_shifted_or_a_stuck_chain():
    chains = np.random.default_rng(0).standard_normal((4, 1000, 3))
    chains[0, :, 1] += 0.5
    chains[:, :, 2] = 1.0
    r_hat, ess = diagnose(chains)
    assert list(r_hat < 1.01) == [True, False, False]
    assert list(ess > 1000) == [True, False, False]


def test_a_drift_that_all_walkers_of_all_ensembles_share_is_seen():
    positions = np.random.default_rng(0).standard_normal((4, 70, 64, 2))
    positions[..., 1] += np.linspace(0, 1, 70)[:, None]
    assert list(diagnose_ensembles(positions)[0] < 1.01) == [True, False]


def test_a_chain_that_moves_to_anothers_peak_is_recorded():
    histories = [np.full((10, 2), float(chain)) for chain in range(3)]
    _, starts, moved = pool_warm_ups(histories, [0.0, -40.0, -1.0])
    assert moved == [1]
    assert starts[1][0] != 1
