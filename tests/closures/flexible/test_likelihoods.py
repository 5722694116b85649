"""Each kind of data against scipy's distributions, and the bias that the gamma likelihood removes."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S
from numpy.testing import assert_allclose
from scipy import stats

import mpijeans
from examples import EXAMPLES
from mpijeans import components as parts
from mpijeans.closures import posterior_of
from mpijeans.data.profiles import Kinematics, Observations
from mpijeans.mocks.system import Target
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.velocity_density import (
    WIDTHS,
    WORK_ROWS,
    binary_shares,
    draw_velocities,
    fill_velocity_density,
    orbital_velocities,
)

HALO = {"tracer_density": 0.01, "rc": 200.0, "halo_mass": 2e7, "rs": 600.0}


def density(velocity, noise, variance, excess):
    given = [np.array(each, float) for each in np.broadcast_arrays(velocity, noise, variance, excess)]
    out = np.empty(len(given[0]))
    fill_velocity_density(*given, np.empty((WORK_ROWS, len(out))), out)
    return out


@pytest.mark.parametrize("excess", [-1.1, -0.4, -1e-9, 0.0, 0.3, 2.0])
@pytest.mark.parametrize("noise", [0.0, 30.0])
def test_a_stars_density_has_the_moments_that_it_is_given(excess, noise):
    v = np.sinh(np.linspace(-9, 9, 20_001))
    found = [np.trapezoid(density(v, noise, 64.0, excess) * v**power, v) for power in (0, 2, 4)]
    assert_allclose(found, [1, 64 + noise, 3 * (64 + noise) ** 2 + excess * 64**2], 3e-4)


def test_mixed_tails_are_students_t_and_a_blurred_uniform():
    v, excess = np.linspace(-30, 30, 40), np.resize([1.5, 1.5, 1.5, -0.6, -0.6], 40)
    width, freedom = (7.5 * 0.6) ** 0.25 * 8, 4 + 6 / (1.5 * (64 / 68) ** 2)
    blur = stats.norm(0, np.sqrt(68 - width**2 / 3))
    heavy = stats.t(freedom, scale=np.sqrt(68 * (1 - 2 / freedom))).pdf(v)
    light = (blur.cdf(-np.abs(v) + width) - blur.cdf(-np.abs(v) - width)) / (2 * width)
    assert_allclose(density(v, 4.0, 64.0, excess), np.where(excess > 0, heavy, light), 1e-4)


@pytest.mark.parametrize("excess", [-0.8, 1.0])
def test_mock_stars_follow_that_density(excess):
    drawn = draw_velocities(np.full(20_000, 9.0), np.full(20_000, excess), np.random.default_rng(0))
    v = np.linspace(-60, 60, 12_001)
    below = np.cumsum(density(v, 0.0, 9.0, excess)) * (v[1] - v[0])
    assert stats.kstest(drawn, lambda x: np.interp(x, v, below)).pvalue > 0.01


@pytest.mark.parametrize("scale", [1.0, 1.7])
def test_a_dispersion_table_has_the_gamma_likelihood(scale):
    survey = mpijeans.survey("cluster", 3 * u.pc, 6 * KM_S, 8, error=0.3, proper_motions=True)
    fixed = {"tracer_density": 250.0, "rc": 3.0, "background": 0, "envelope": 0, "outer_heating": 1.0}
    priors = fixed | {"dispersion_error_scale": scale}
    components, values = [parts.Plummer(), parts.ConstantMassToLight(1e5)], {"stellar_mass_to_light": 2.0}
    mock = mpijeans.Model(components, survey, priors).mock(values).observations
    bins = replace(mock.kinematics, tabulated=np.arange(24) % 3 > 0)
    model = mpijeans.Model(components, replace(survey, observations=replace(mock, kinematics=bins)), priors)
    at = model.profiles(values, bins.radius * u.pc)
    variance = np.choose(bins.component, [at[f"sigma2_{name}"].value for name in ("los", "pm_radial", "pm_tangential")])
    shape = (bins.variance / bins.error / scale) ** 2
    gamma, normal = stats.gamma(shape, scale=variance / shape), stats.norm(variance, scale * bins.error)
    brightness = np.log(model.profiles(values, mock.tracer.radius * u.pc)["brightness"].value)
    light = stats.norm(brightness, np.hypot(0.06, 0.02)).logpdf(np.log(mock.tracer.value)).sum()
    expected = np.where(bins.tabulated, gamma.logpdf(bins.variance), normal.logpdf(bins.variance)).sum()
    assert model.log_likelihood(values) == pytest.approx(light + expected, abs=1e-6)


def observed_table(variance, radius, stars, random):
    """As an observer makes one: from Gaussian velocities, with errors that follow the measured values."""
    measured = np.var(random.normal(0, np.sqrt(variance), (stars, len(radius))), axis=0, ddof=1)
    count = len(radius)
    return Kinematics(radius, measured, measured * np.sqrt(2 / stars), np.zeros(count, int), np.ones(count, bool))


@pytest.mark.parametrize(
    ("tabulated", "bias"), [(True, 0.0), (False, -0.15)], ids=["gamma", "the errors as they stand"]
)
def test_bins_of_25_stars_do_not_bias_the_papers_closure(tabulated, bias):
    example, random = EXAMPLES["isotropic"], np.random.default_rng(0)
    setup, found = example.fixed(priors={"rho0": (20.0, 2000.0)}), []
    exact, true = setup.observations.kinematics, example.reference_coefficients(setup.spline)
    for _ in range(150):
        table = replace(observed_table(exact.variance, exact.radius, 25, random), tabulated=np.full(14, tabulated))
        posterior = posterior_of(replace(setup, observations=Observations(setup.observations.tracer, table)))
        posterior.condition(np.log([200.0]))
        form, extended = posterior.work.data_form, np.r_[true, 1]
        # Scaling the mass scales the coefficients and the force alike, but not the data.
        model = extended @ posterior.work.kinematics[:8]
        weight = posterior.dispersions.table.error**-2
        assert extended @ form @ extended == pytest.approx(weight @ (model - table.variance) ** 2)
        found.append(weight @ (model * table.variance) / (weight @ model**2))
    assert np.mean(found) - 1 == pytest.approx(bias, abs=0.025)


def test_mocks_of_a_table_draw_their_errors_from_the_measured_value():
    example, random = EXAMPLES["isotropic"], np.random.default_rng(0)
    template = example.observations()
    table = BinnedDispersions(replace(template.kinematics, tabulated=np.ones(14, bool)))
    mocks = [table.mock(Target(example.system, example.beta, {}), template, random).kinematics for _ in range(40)]
    assert_allclose([mock.error / mock.variance for mock in mocks], 0.2)
    ratios = np.ravel([mock.variance / template.kinematics.variance for mock in mocks])
    assert stats.kstest(ratios, stats.gamma(25, scale=1 / 25).cdf).pvalue > 0.01


def test_the_gaussians_that_stand_for_binaries_follow_their_orbits():
    random = np.random.default_rng(5)
    speeds = orbital_velocities(100_000, random)
    speeds = np.abs(speeds + random.normal(0, 2, len(speeds)))
    for speed in (3, 6, 12):
        assert binary_shares() @ (2 * stats.norm(0, np.hypot(WIDTHS, 2)).sf(speed)) == pytest.approx(
            np.mean(speeds > speed), 0.15
        )
