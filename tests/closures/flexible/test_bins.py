"""Tables of dispersions, against scipy's distributions and against tables that are made from single stars."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import CLUSTER, KM_S
from numpy.testing import assert_allclose
from scipy import stats

import mpijeans
from mpijeans import components as parts
from mpijeans.closures import posterior_of
from mpijeans.data.profiles import Kinematics, Observations
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.noise_floor import noise_floors
from mpijeans.observations.observation import ModelSubject
from mpijeans.observations.scales import scales_of

RADIUS = np.geomspace(0.4, 9, 15)
# This is an isotropic Plummer sphere of 2e5 Msun and 3 pc.
VARIANCE = 3 * np.pi / 64 * 4.300917e-3 * 2e5 / np.hypot(RADIUS, 3)
SURVEY = mpijeans.survey("cluster", 3 * u.pc, 6 * KM_S, 15)
FIXED = {"tracer_density": 250.0, "rc": 3.0, "background": 0, "envelope": 0, "outer_heating": 0}


def published(variance, error, radius=RADIUS):
    return Kinematics(radius, variance, error, np.zeros(len(radius), int), np.ones(len(radius), bool))


def table_of_stars(stars, noise, random):
    """As an observer makes one, with `stars` in each bin and errors of variance `noise`. Bins at zero are left out."""
    stars = np.broadcast_to(stars, RADIUS.shape)
    velocities = [
        random.normal(0, v**0.5, n) + random.normal(0, noise**0.5, n) for v, n in zip(VARIANCE, stars, strict=True)
    ]
    square = np.array([np.mean(each**2) for each in velocities])
    kept = square > noise
    return published((square - noise)[kept], (square * np.sqrt(2 / stars))[kept], RADIUS[kept])


def joined(*tables):
    return Kinematics(
        *(np.concatenate(column) for column in zip(*(vars(each).values() for each in tables), strict=True))
    )


def model_of(table):
    data = replace(SURVEY, observations=replace(SURVEY.observations, kinematics=table))
    return mpijeans.Model([parts.Plummer(), parts.ConstantMassToLight(1e5)], data, FIXED, fit_errors=True)


def predicted(radius):
    return dict.fromkeys(
        ("sigma2_los", "sigma2_pm_radial", "sigma2_pm_tangential"), np.interp(radius, RADIUS, VARIANCE)[None]
    )


@pytest.mark.parametrize(
    ("stars", "noise", "uneven"), [(10, 0, 0), (25, 0, 0.5), (25, 7, 0), (25, 28, 0), (60, 28, 0.3)]
)
def test_the_mass_is_fair_whether_or_not_the_stars_have_errors(stars, noise, uneven):
    """A noise of 28 (km/s)^2 equals the middle bin's variance. `uneven` is the scatter of ln N among the bins."""
    random, levels, found, covered = np.random.default_rng(0), np.geomspace(0.3, 3, 60), [], []
    for _ in range(50):
        counts = np.round(stars * np.exp(random.normal(0, uneven, len(RADIUS)))).astype(int)
        model = model_of(table_of_stars(counts, noise, random))
        posterior = posterior_of(model._setup)
        values = np.array(
            [each.prior if each.name in FIXED or each.prior == 1 else np.nan for each in model._setup.parameters]
        )
        logs = np.array([posterior.log_likelihood_of(np.nan_to_num(values, nan=2 * level)) for level in levels])
        found.append(levels[logs.argmax()])
        covered.append(logs.max() - model.log_likelihood([2.0]) < 1.96**2 / 2)
    assert np.mean(found) == pytest.approx(1, abs=0.07)
    assert np.mean(covered) > 0.85


@pytest.mark.filterwarnings("ignore:Some free parameters are not given")
def test_each_instrument_has_its_own_noise_and_error_scale():
    random = np.random.default_rng(1)
    exact, noisy = table_of_stars(30, 0, random), table_of_stars(80, 20, random)
    table = joined(exact, replace(noisy, instrument=noisy.instrument + 1))
    floor = noise_floors(table)
    assert_allclose(floor, 20 * table.instrument, 0.05)
    scales = {"dispersion_error_scale": 1.3, "dispersion_error_scale_table2": 0.8}
    model, mass = model_of(table), {"stellar_mass_to_light": 2.0}
    variance = model.profiles(mass, table.radius * u.pc)["sigma2_los"].value

    def log_likelihood(table, variance, floor, scale):
        shape = ((table.variance + floor) / table.error / scale) ** 2
        return stats.gamma(shape, scale=(variance + floor) / shape).logpdf(table.variance + floor).sum()

    light = model_of(exact).log_likelihood(mass) - log_likelihood(exact, variance[:15], 0, 1)
    for given, scale in ((scales, np.where(table.instrument, 0.8, 1.3)), ({}, 1)):
        expected = light + log_likelihood(table, variance, floor, scale)
        assert model.log_likelihood(mass | given) == pytest.approx(expected, abs=1e-6)
    free = [CLUSTER.setup(replace(SURVEY.observations, kinematics=each), {}).free for each in (exact, table)]
    assert set(free[1]) - set(free[0]) == set(scales)


def test_mocks_residuals_and_smooth_errors_all_keep_the_stars_noise():
    random, error = np.random.default_rng(2), (VARIANCE + 28) * np.sqrt(2 / 60)
    template = BinnedDispersions(table_of_stars(60, 28, random))
    subject, scale = ModelSubject(predicted, {}), {"dispersion_error_scale": np.ones(1)}
    mocks = [template.with_data(template.mock(subject, SURVEY.observations, random)) for _ in range(30)]
    totals = np.ravel([(each.table.variance + 28) / (VARIANCE + 28) for each in mocks])
    assert stats.kstest(totals, stats.gamma(30, scale=1 / 30).cdf).pvalue > 0.01
    residuals = np.ravel([each.compare(predicted, scale)["residuals"] for each in mocks])
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert_allclose(np.mean([each.as_gaussian().table.error for each in mocks], axis=0), error, 0.08)


@pytest.mark.parametrize(
    "useless",
    [
        published(np.array([30.0]), np.array([1e5]), np.array([0.1])),
        published(np.array([9e4]), np.array([1e5]), np.array([0.1])),
        Kinematics(
            np.tile(RADIUS, 2),
            np.resize([-900.0, 4000, 300], 30),
            np.full(30, 1e3),
            np.repeat([1, 2], 15),
            np.zeros(30, bool),
        ),
    ],
    ids=["a huge error", "a huge value too", "proper motions"],
)
def test_useless_bins_change_no_scale_no_noise_and_no_test_of_the_fit(useless):
    table = table_of_stars(60, 28, np.random.default_rng(3))
    both = joined(useless, table)
    scales = [scales_of(Observations(SURVEY.observations.tracer, each)) for each in (table, both)]
    assert scales[0] == scales[1]
    assert scales[0].variance == np.percentile(table.variance, 90)
    assert_allclose(noise_floors(both)[-15:], noise_floors(table), 0.1)
    residuals = BinnedDispersions(both).compare(predicted, {"dispersion_error_scale": np.ones(1)})["residuals"]
    assert np.abs(residuals).max() < 4


def test_the_centre_of_a_steep_profile_counts_in_the_scale():
    variance = np.geomspace(1000, 0.1, 15)
    scales = scales_of(Observations(SURVEY.observations.tracer, published(variance, 0.2 * variance)))
    assert scales.variance == np.percentile(variance, 90)


def test_a_scale_is_found_where_nothing_is_resolved():
    one_bin = Kinematics(np.ones(1), np.array([-3.0]), np.array([5.0]), np.zeros(1, int), np.zeros(1, bool))
    assert scales_of(Observations(SURVEY.observations.tracer, one_bin)).variance == 5
