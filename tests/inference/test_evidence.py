"""Both nested samplers, on the real libraries, against integrals of known value."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from inference import toy_evidence
from needs import slow
from samplers import call_sampler
from scipy import stats
from scipy.special import logsumexp

from examples import EXAMPLES, gaussian_of
from mpijeans.closures.paper.posterior import PaperPosterior, paper_integrand
from mpijeans.components.parameters import Hyperprior
from mpijeans.inference.evidence import evidence, read_fortran_numbers
from mpijeans.stages.fit import measure_evidence

EXAMPLE = EXAMPLES["osipkov-merritt"]
each_sampler = pytest.mark.parametrize("sampler", ["multinest", "dynesty"])


@pytest.fixture
def integrate(tmp_path):
    """`call_sampler`, far down a long path."""
    scratch = tmp_path.joinpath(*["a long name " * 15] * 4)
    scratch.mkdir(parents=True)
    return functools.partial(call_sampler, scratch)


@each_sampler
@pytest.mark.parametrize("cut", [False, True])
def test_a_fixed_mass_model_has_its_closed_form(integrate, sampler, cut):
    found = integrate(toy_evidence.fixed_mass_model, sampler=sampler, cut=cut, seed=1)
    assert found["ln_z"] == pytest.approx(found["exact"], abs=3 * found["error"])
    assert found["error"] < 0.25


@slow
def test_multinest_has_no_bias_in_as_many_dimensions_as_a_flexible_model(integrate):
    """Ellipsoids with a margin of ten in volume give about 0.4, where the truth is 0."""
    found = [integrate(toy_evidence.many_dimensions, sampler="multinest", seed=seed) for seed in (1, 2, 3)]
    assert np.mean([each["ln_z"] for each in found]) == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize(("fault", "cause"), [("nan", "likelihood is nan"), ("raise", "ZeroDivisionError")])
def test_multinest_swallows_no_fault(integrate, fault, cause):
    assert cause in integrate(toy_evidence.faulty, sampler="multinest", fault=fault)


def test_numbers_that_lost_their_e_are_read():
    assert list(read_fortran_numbers("0.6-213 -0.25E+002\n 0.1+101 -100.5")) == [0.6e-213, -25, 1e100, -100.5]


def test_with_nothing_but_coefficients_the_evidence_is_a_gaussian_integral():
    posterior = PaperPosterior(EXAMPLE.fixed(1, priors={"lambda": 0.5}, penalty="relative", constraints=False))
    found = evidence(paper_integrand(posterior, np.random.default_rng(1)), posterior.free, "dynesty", 50, 1)
    work, data = posterior.work, posterior.setup.observations
    mean, covariance, _ = gaussian_of(work.penalty_form)
    design, offset = work.kinematics[:7].T, work.kinematics[7]
    marginal = stats.multivariate_normal(
        design @ mean + offset, design @ covariance @ design.T + np.diag(data.kinematics.error**2)
    )
    brightness = stats.norm(EXAMPLE.observations().tracer.value, data.tracer.error).logpdf(data.tracer.value).sum()
    assert found["ln_z"] == pytest.approx(brightness + marginal.logpdf(data.kinematics.variance), abs=2e-3)


@pytest.fixture(scope="module")
def far_tail():
    """A setup whose lambda lies far in its hyperprior's tail, and its log evidence by a sum over a grid."""

    def at_fixed(smoothing):
        posterior = PaperPosterior(EXAMPLE.fixed(1, priors={"lambda": smoothing}, **settings))
        return posterior.condition(np.empty(0))

    settings, hyperprior = {"penalty": "absolute", "constraints": False}, stats.invgamma(8, scale=2000)
    grid = np.geomspace(1, 1000, 300)
    integrand = np.array([at_fixed(smoothing) for smoothing in grid]) + hyperprior.logpdf(grid) + np.log(grid)
    assert hyperprior.cdf(grid[integrand.argmax()]) < 1e-15
    setup = EXAMPLE.fixed(1, hyperprior=Hyperprior(8, 2000), **settings)
    return setup, logsumexp(integrand) + np.log(np.log(grid[1] / grid[0]))


@slow
@each_sampler
def test_lambda_is_integrated_far_into_the_hyperpriors_tail(integrate, sampler, far_tail):
    setup, exact = far_tail
    found = integrate(measure_evidence, setup=setup, sampler=sampler, live_points=200, seed=1)
    assert found["ln_z"] == pytest.approx(exact, abs=3 * found["error"])


def test_the_physical_share_of_a_box_agrees_with_counting():
    posterior = PaperPosterior(replace(EXAMPLE.fixed(1, coefficients=5), coefficient_limit=30.0))
    found = evidence(paper_integrand(posterior, np.random.default_rng(1)), posterior.free, "dynesty", 50, 1)
    draws = np.random.default_rng(0).uniform(0, 30, (400_000, 5))
    values = posterior.log_posteriors(draws)
    physical = np.isfinite(values[:, 0])
    assert 300 < physical.sum() < 40_000
    assert found["physical_share_of_prior"] == pytest.approx(physical.mean(), 3 / np.sqrt(physical.sum()) + 0.05)
    mean, covariance, _ = gaussian_of(posterior.work.form)
    proposal = stats.multivariate_normal(mean, 2 * covariance, seed=0)
    draws = proposal.rvs(20_000)
    integral = logsumexp(posterior.log_posteriors(draws)[:, 0] - proposal.logpdf(draws)) - np.log(len(draws))
    assert found["ln_z"] == pytest.approx(integral - np.log(physical.mean()), abs=0.15)


@pytest.fixture(scope="module")
def cut_prior():
    """A setup and its log evidence, which is by definition that of the mean likelihood of physical prior draws."""
    setup = EXAMPLE.fixed(1, priors={"rho0": (100.0, 400.0)}, penalty="relative", hyperprior=Hyperprior(4, 1))
    posterior, random, kept = PaperPosterior(setup), np.random.default_rng(0), []
    for point in posterior.prior_points(2500, random):
        posterior.condition(point)
        draws = random.multivariate_normal(*gaussian_of(posterior.work.penalty_form)[:2], 200)
        values = posterior.log_posteriors(np.column_stack([np.tile(point, (200, 1)), draws]))
        kept.extend(values[np.isfinite(values[:, 0]), 1])
    assert len(kept) < 0.45 * 2500 * 200, "the cut must matter"
    return setup, logsumexp(kept) - np.log(len(kept))


@slow
@each_sampler
def test_a_prior_cut_to_physical_solutions_is_renormalised(integrate, sampler, cut_prior):
    setup, expected = cut_prior
    found = integrate(measure_evidence, setup=setup, sampler=sampler, live_points=200, seed=1)
    assert found["converged"]
    assert found["ln_z"] == pytest.approx(expected, abs=0.5)


@slow
def test_the_samplers_agree_on_a_full_model_and_a_seed_reproduces(integrate):
    setup = EXAMPLE.free(1, coefficients=5)
    first, again, other = (
        integrate(measure_evidence, setup=setup, sampler=sampler, live_points=150, seed=2**40)
        for sampler in ("multinest", "multinest", "dynesty")
    )
    assert first == again
    assert first["ln_z"] == pytest.approx(other["ln_z"], abs=3 * np.hypot(first["error"], other["error"]))
