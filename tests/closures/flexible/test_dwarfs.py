"""Whole fits of galaxies whose stars are drawn from true distribution functions."""

from dataclasses import replace

import numpy as np
import pytest
from flexible_examples import DWARF, dwarf_mocks, fitted, log_width, median
from needs import slow
from samplers import call_sampler
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from mpijeans.closures import posterior_of
from mpijeans.components.halos import HALOS
from mpijeans.data.profiles import HalfLightRadius, Instrument, StarSample, no_tracer
from mpijeans.job.schema import Convergence
from mpijeans.observations.velocity_density import orbital_velocities
from mpijeans.stages.fit import measure_evidence
from mpijeans.stages.sampling import sample_here

MASS = "mass_within_half_light"


def true_mass(mock):
    system = mock.target.system
    return float(system.mass(np.array(system.half_light_radius)))


def with_stars(mock, **changes):
    return replace(mock.observations, stars=replace(mock.observations.stars, **changes))


def with_size_alone(observations, error=25.0):
    return replace(observations, tracer=no_tracer(), size=HalfLightRadius(250.0, error))


@pytest.fixture(scope="module")
def mock():
    return dwarf_mocks().observe(2)


@pytest.fixture(scope="module")
def plain(mock):
    return fitted(DWARF, mock.observations)


def test_the_mass_is_recovered_and_no_foreground_is_invented(mock, plain):
    assert abs(np.log(median(plain, MASS) / true_mass(mock))) < 2.5 * log_width(plain, MASS) < 0.3
    assert plain["members"] > 399
    assert (plain["converged"], plain["warnings"], plain["upper_limits"]) == (True, "", [])
    prior, posterior = plain["prior"]["log10_j_0.5deg"], plain["posterior"]["log10_j_0.5deg"]
    assert prior["p84"] - prior["p16"] > 10 * (posterior["p84"] - posterior["p16"])


@slow
def test_very_radial_orbits_do_not_pass_for_mass():
    mocks = [dwarf_mocks(1000).observe(seed, harder=True) for seed in range(6)]
    mock = max(mocks, key=lambda each: each.target.anisotropy(np.array(250.0)))
    assert mock.target.anisotropy(np.array(250.0)) > 0.6
    fit = fitted(DWARF, mock.observations)
    assert median(fit, MASS) == pytest.approx(true_mass(mock), 0.2)
    assert np.interp(500, fit["radius"], fit["bands"]["beta"][0]) > 0.3


@slow
def test_foreground_stars_are_set_apart_in_the_likelihood(mock, plain):
    stars, random = mock.observations.stars, np.random.default_rng(0)
    radius = np.r_[stars.radius, 1250 * np.sqrt(random.random(170))]
    order, outsider = np.argsort(radius), np.arange(570) >= 400
    velocity = np.pad(stars.velocity, ((0, 0), (0, 170)), "edge")
    velocity[0, 400:] = random.normal(20, 50, 170)
    mixed = StarSample.of_members(radius[order], velocity[:, order], np.pad(stars.noise, ((0, 0), (0, 170)), "edge"))
    field = Instrument(shares=np.ones(1), means=np.array([[20.0, 0, 0]]), covariances=np.diag([50.0**2, 0, 0])[None])
    fit = fitted(DWARF, replace(mock.observations, stars=replace(mixed, instruments=(field,))))
    assert median(fit, MASS) == pytest.approx(median(plain, MASS), 0.1)
    membership = fit["stars"]["membership"]
    assert membership[outsider[order]].mean() < 0.25 < 0.85 < membership[~outsider[order]].mean()
    assert fit["members"] == pytest.approx(400, abs=15)


@slow
def test_binaries_draw_a_warning_and_their_term_removes_the_bias():
    mock, random = dwarf_mocks(600, dispersion=1.0, error=0.5).observe(3), np.random.default_rng(0)
    velocity = mock.observations.stars.velocity.copy()
    velocity[0] += (random.random(600) < 0.8) * random.choice(orbital_velocities(10_000, random), 600)
    observations = with_stars(mock, velocity=velocity)
    ignored, allowed = (fitted(DWARF, observations, binaries=binaries) for binaries in (False, True))
    assert "Add --binaries" in ignored["warnings"]
    assert "binaries" not in allowed["warnings"]
    assert median(ignored, MASS) > true_mass(mock) * np.exp(3 * log_width(ignored, MASS))
    assert abs(np.log(median(allowed, MASS) / true_mass(mock))) < 2.5 * log_width(allowed, MASS)


@pytest.mark.parametrize(("error", "resolved"), [(0.2, True), (5.0, False)])
def test_ten_stars_give_a_mass_or_else_upper_limits(error, resolved):
    mock = dwarf_mocks(10, dispersion=4.0, error=error).observe(1)
    fit = fitted(DWARF, with_size_alone(mock.observations))
    limited = {name for name, levels in fit["posterior"].items() if "upper_limit" in levels}
    assert (not limited) == resolved == ("not resolved" not in fit["warnings"])
    assert resolved or limited >= {MASS, "sigma_los", "density_at_150pc", "log10_j_0.5deg", "log10_d_1deg"}
    assert fit["posterior"][MASS]["p2.5"] < true_mass(mock) < fit["posterior"][MASS]["p97.5"]
    assert log_width(fit, "projected_half_light_radius") == pytest.approx(0.1, 0.25)


def test_a_luminosity_adds_the_stars_own_mass(mock, plain):
    fit = fitted(DWARF, mock.observations, luminosity=4e6)
    assert "stellar_mass" not in plain["posterior"]
    assert median(fit, "stellar_mass") == pytest.approx(4e6 * median(fit, "stellar_mass_to_light"), 1e-3)
    assert median(fit, MASS) == pytest.approx(median(plain, MASS), 0.08)
    assert median(fit, "density_at_150pc") < 0.9 * median(plain, "density_at_150pc")


@pytest.fixture(scope="module")
def importance_sampled():
    """A setup and its log evidence."""
    observations = with_size_alone(dwarf_mocks(100).observe(1).observations)
    setup = replace(DWARF, halo=HALOS["burkert"]).setup(observations, {})
    states = sample_here(setup, Convergence(chains=2, ess=500), 1)["states"].reshape(-1, setup.dimensions)
    reference = multivariate_t(states.mean(axis=0), np.cov(states.T), df=6, seed=0)
    points = reference.rvs(60_000)
    log_weights = posterior_of(setup).log_posteriors(points)[:, 0] - reference.logpdf(points)
    return setup, logsumexp(log_weights) - np.log(len(points))


@slow
@pytest.mark.parametrize("sampler", ["multinest", "dynesty"])
def test_the_evidence_agrees_with_importance_sampling(sampler, importance_sampled, tmp_path):
    setup, expected = importance_sampled
    found = call_sampler(tmp_path, measure_evidence, setup=setup, sampler=sampler, live_points=150, seed=1)
    assert found["ln_z"] == pytest.approx(expected, abs=3 * found["error"])
    assert found["error"] < 0.3
