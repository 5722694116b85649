"""The compiled posterior against scipy's distributions and plain numpy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import make_interp_spline

from examples import EDGE, EXAMPLES, KING, NO_POINT, RADII, gaussian_of
from mpijeans.closures.paper import layout
from mpijeans.closures.paper.layout import RULED_OUT
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.parameters import Hyperprior
from mpijeans.data.profiles import COMPONENTS, Observations, TracerProfile
from mpijeans.mocks import anisotropy

EXAMPLE = EXAMPLES["osipkov-merritt"]
FINE = Spline(20, knots="asinh")
TRUE_COEFFICIENTS = EXAMPLE.reference_coefficients(FINE)


def log_posterior(setup, point=NO_POINT, coefficients=TRUE_COEFFICIENTS):
    return PaperPosterior(replace(setup, spline=FINE)).log_posteriors(np.r_[point, coefficients][None])[0]


@pytest.mark.parametrize("noise", ["linear", "log", "poisson"])
def test_the_likelihood_is_the_normalised_density_of_the_data(noise):
    exact, noisy = EXAMPLE.observations(None, COMPONENTS), EXAMPLE.observations(1, COMPONENTS)
    model, errors = exact.tracer.value + 0.3, np.linspace(0.1, 0.3, 14)
    if noise == "poisson":
        counts = np.random.default_rng(1).poisson(model / errors)
        value = counts * errors
        expected = stats.poisson(model / errors).logpmf(counts)
    else:
        value = model * np.linspace(0.8, 1.1, 14)
        form = np.log if noise == "log" else np.array
        expected = stats.norm(form(model), 1.5 * errors).logpdf(form(value))
    kinematics = stats.norm(exact.kinematics.variance, 2 * exact.kinematics.error).logpdf(noisy.kinematics.variance)
    scales = {
        "background": 0.3,
        "dispersion_error_scale": 2.0,
        "brightness_error_scale": 1.0 if noise == "poisson" else 1.5,
    }
    observations = Observations(TracerProfile(RADII, value, errors, noise=noise), noisy.kinematics)
    setup = replace(EXAMPLE.fixed(priors=scales), observations=observations)
    assert log_posterior(setup)[1] == pytest.approx(expected.sum() + kinematics.sum(), abs=0.02)


def test_the_prior_is_normalised_and_lambda_follows_its_hyperprior():
    setup = EXAMPLE.fixed(priors={"rc": (1.0, 50.0)}, penalty="absolute", hyperprior=Hyperprior(8, 49))
    posterior = PaperPosterior(setup)
    posterior.condition(np.log([5.0, 4.0]))
    expected = np.log(stats.invgamma(8, scale=49).pdf(4.0) * 4.0 / np.log(50) / 1000.0**7)
    assert posterior.work.terms[layout.PRIOR_TERM] == pytest.approx(expected)
    drawn = setup.values(posterior.prior_points(2000, np.random.default_rng(0)))
    assert stats.kstest(drawn["lambda"], stats.invgamma(8, scale=49).cdf).pvalue > 0.01
    assert stats.kstest(drawn["rc"], stats.loguniform(1, 50).cdf).pvalue > 0.01


def test_what_is_unphysical_or_outside_the_prior_has_no_probability():
    setup = EXAMPLE.fixed(priors={"rc": (4.0, 6.0)})
    inside, steep, negative = np.log([5.0]), TRUE_COEFFICIENTS.copy(), TRUE_COEFFICIENTS.copy()
    steep[10] *= 3
    negative[0] = -0.1
    assert np.isfinite(log_posterior(setup, inside)[0])
    assert log_posterior(setup, np.log([6.1]))[0] == -np.inf
    for coefficients in (steep, negative):
        assert log_posterior(setup, inside, coefficients)[0] == -np.inf
        assert np.isfinite(log_posterior(replace(setup, constraints=False), inside, coefficients)[0])


def test_a_kinematic_point_beyond_the_edge_rules_a_model_out_and_a_brightness_point_does_not():
    setup = EXAMPLE.fixed()
    tracer, kinematics = setup.observations.tracer, setup.observations.kinematics
    beyond = np.r_[RADII[:-1], 1.01 * EDGE]
    with_brightness = Observations(replace(tracer, radius=beyond), kinematics)
    with_kinematics = Observations(tracer, replace(kinematics, radius=beyond))
    change = log_posterior(replace(setup, observations=with_brightness))[1] - log_posterior(setup)[1]
    assert change == pytest.approx(-0.5 / 0.2**2, abs=1e-3)
    assert log_posterior(replace(setup, observations=with_kinematics))[1] < RULED_OUT


def test_the_relative_penalty_is_its_integral_and_a_normalised_density():
    setup = replace(EXAMPLE.fixed(priors={"lambda": 0.7}, penalty="relative"), spline=Spline(10, knots="asinh"))
    posterior, coefficients = PaperPosterior(setup), EXAMPLE.reference_coefficients(setup.spline)
    u = np.linspace(1e-3, np.arcsinh(0.999 * EDGE / 5), 150)
    radii = np.r_[5 * np.sinh(u), RADII]
    isotropic = EXAMPLE.system.variances(anisotropy.constant(0), radii)["sigma2_los"]
    yardstick = isotropic + 0.1 * isotropic[0]
    yardstick *= setup.observations.kinematics.variance.sum() / yardstick[150:].sum()
    departure = (posterior.profiles(coefficients[None], radii)["sigma2_los"][0] - isotropic) / yardstick
    h = make_interp_spline(u, departure[:150], 5)
    roughness = np.trapezoid(0.25 * h(u, 2) ** 2 + 0.75 * h(u, 1) ** 2 + 0.01 * h(u) ** 2, u)
    posterior.condition(NO_POINT)
    form, extended = posterior.work.penalty_form, np.r_[coefficients, 1]
    assert extended @ form @ extended == pytest.approx(2 * 0.7 * roughness, 0.05)
    density = stats.multivariate_normal(*gaussian_of(form)[:2]).logpdf(coefficients)
    assert posterior.work.terms[layout.PENALTY_TERM] - extended @ form @ extended / 2 == pytest.approx(density)


def test_the_relative_penalty_does_not_depend_on_the_units():
    def departure(size, speed2):
        data = EXAMPLE.observations(2)
        kinematics = data.kinematics
        scaled = replace(
            kinematics, radius=size * RADII, variance=speed2 * kinematics.variance, error=speed2 * kinematics.error
        )
        priors = {"rc": size * KING["rc"], "rho0": KING["rho0"] * speed2 / size**2, "lambda": 1.0}
        setup = replace(
            EXAMPLE.fixed(priors=priors, penalty="relative"), observations=Observations(data.tracer, scaled)
        )
        posterior = PaperPosterior(setup)
        posterior.condition(NO_POINT)
        return gaussian_of(posterior.work.form)[0] / speed2

    assert_allclose(departure(40.0, 9.0), departure(1.0, 1.0), 1e-7)
