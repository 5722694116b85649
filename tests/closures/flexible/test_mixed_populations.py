"""Populations that are mixed in one table of stars: the likelihood, the summary, the shapes and the mocks."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import simpson

import mpijeans
from mpijeans import InputError, Model
from mpijeans import components as parts
from mpijeans.closures.flexible.flattened import Flattening
from mpijeans.closures.flexible.likeness import Likeness, measure_likeness
from mpijeans.closures.flexible.mocks import matched_mocks
from mpijeans.closures.flexible.populations import population_warnings
from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.flexible.results import _comparisons
from mpijeans.components import Population
from mpijeans.data.profiles import Instrument, Outline
from mpijeans.observations.metallicity_checks import MetallicityChecks
from mpijeans.observations.velocity_density import WORK_ROWS, fill_velocity_density
from mpijeans.quantities import derived_quantities
from mpijeans.stages.fit import summarise_fit, true_values

SURVEY = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 600, distance=80 * u.kpc, metallicity_error=0.3)
OWN_LIGHTS = [
    parts.NFW(),
    Population([parts.Plummer(), parts.ConstantAnisotropy()]),
    Population([parts.Plummer(), parts.OsipkovMerritt()]),
]
HALO = {"halo_mass": 2e7, "rs": 900}
NUISANCES = {"background": 1e-7, "systemic_velocity": 0, "foreground_odds": 1e-6}
METALLICITIES = {"overall_metallicity": 0.1, "overall_metallicity_spread": 1.0}
METALLICITIES |= {"metallicity_gap_1": 3.0, "metallicity_spread_ratio_1": 0.8}
LIGHTS = {"tracer_density_1": 1e-4, "rc_1": 150, "tracer_density_2": 7e-6, "rc_2": 400}
TRUTH = HALO | NUISANCES | METALLICITIES | LIGHTS | {"anisotropy_1": -0.4, "anisotropy_radius_2": 900}
RECIPE = FlexibleRecipe("dwarf", "zhao", parts.NFW(), distance=8e4, populations=2)


def with_stars(data, **changes):
    return replace(data, observations=replace(data.observations, stars=replace(data.observations.stars, **changes)))


@pytest.fixture(scope="module")
def data():
    """A third of the stars have no metallicity."""
    missing = np.where(np.arange(600) % 3, 1, np.nan)
    survey = with_stars(SURVEY, metallicity=0 * missing, metallicity_noise=0.09 * missing)
    return Model(OWN_LIGHTS, survey).mock(TRUTH, seed=1)


def near_peak(observations, count=300):
    posterior, random = FlexiblePosterior(RECIPE.setup(observations, {})), np.random.default_rng(0)
    peak = posterior.peak(random)
    return posterior, np.vstack([peak.point, peak.draws(count - 1, random)])


@pytest.fixture(scope="module")
def fitted(data):
    return near_peak(data.observations)


def test_the_likelihood_is_the_mixture_written_out(data):
    model, stars, counts = Model(OWN_LIGHTS, data), data.observations.stars, data.observations.tracer
    known = model.quantities(TRUTH)

    def of_metallicity(mean, spread):
        width = np.sqrt(spread**2 + stars.metallicity_noise)
        core, wings = (stats.norm.pdf(stars.metallicity, mean, factor * width) for factor in (1, 3))
        return np.nan_to_num(0.97 * core + 0.03 * wings, nan=1.0)

    members, all_light, counted = 0, 0, TRUTH["background"]
    for number in (1, 2):
        own, density = model.profiles(TRUTH, stars.radius * u.pc, number), np.empty(600)
        moments = own["sigma2_los"].value.copy(), own["kurtosis_los"].value - 3
        fill_velocity_density(stars.velocity[0], stars.noise[0], *moments, np.empty((WORK_ROWS, 600)), density)
        size, centre = TRUTH[f"rc_{number}"], 4 / 3 * TRUTH[f"tracer_density_{number}"] * TRUTH[f"rc_{number}"]
        light = centre / (1 + (stars.radius / size) ** 2) ** 2
        counted = counted + centre / (1 + (counts.radius / size) ** 2) ** 2
        mean, spread = (known[f"{name}_{number}"].value for name in ("metallicity", "metallicity_spread"))
        members, all_light = members + light * density * of_metallicity(mean, spread), all_light + light
    expected = np.log(members / all_light / of_metallicity(0, 1)).sum()
    expected += stats.poisson.logpmf(np.round(counts.value / counts.error), counted / counts.error).sum()
    assert model.log_likelihood(TRUTH) == pytest.approx(expected, abs=0.3)


def test_the_quantities_of_two_plummer_spheres(data):
    found = {name: each.value for name, each in Model(OWN_LIGHTS, data).quantities(TRUTH).items()}
    lights = np.array([1e-4 * 150**3, 7e-6 * 400**3])
    assert [found["share_1"], found["share_2"]] == pytest.approx(lights / lights.sum(), 1e-3)
    radii = 1.30477 * np.array([150, 400])
    assert [found["half_light_radius_1"], found["half_light_radius_2"]] == pytest.approx(radii, 3e-3)
    masses = np.log1p(radii / 900) - radii / (900 + radii)
    assert found["mass_slope"] == pytest.approx(np.log(masses[1] / masses[0]) / np.log(400 / 150), 1e-3)
    variances = np.array([found["sigma_los_1"], found["sigma_los_2"]]) ** 2
    assert found["sigma_los"] ** 2 == pytest.approx(lights @ variances / lights.sum(), 3e-3)
    spreads = found["metallicity_spread_1"], found["metallicity_spread_2"]
    assert spreads[0] / spreads[1] == pytest.approx(0.8)
    assert (found["metallicity_1"] - found["metallicity_2"]) / np.sqrt(np.prod(spreads)) == pytest.approx(3.0)


def test_the_overall_metallicities_are_those_of_the_sample():
    survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 8000, metallicity_error=0)
    drawn = Model(OWN_LIGHTS, survey).mock(TRUTH).tables()["stars"]["metallicity"]
    assert drawn.mean() == pytest.approx(0.1, abs=0.04)
    assert drawn.std() == pytest.approx(1.03, abs=0.04)  # The wings add a little.


@pytest.mark.parametrize("count", [2, 3])
def test_populations_that_are_alike_are_one_population(count):
    survey = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 200, proper_motions=True, metallicity_error=0.3)
    orbits = [parts.OsipkovMerritt()]
    common = HALO | NUISANCES | {"tracer_density": 1e-4, "rc": 250, "foreground_odds": 0.2}
    single = Model([parts.NFW(), parts.Plummer(), *orbits], survey)
    seen = single.mock(common | {"anisotropy_radius": 500})
    values = common | {"overall_metallicity": 0, "overall_metallicity_spread": 1}
    values |= {f"anisotropy_radius_{number}": 500 for number in range(1, count + 1)}
    between = {"log_odds": 0.4, "concentration": 0, "turnover": 0, "outskirts": 0}
    between |= {"metallicity_gap": 1e-9, "metallicity_spread_ratio": 1}
    values |= {f"{name}_{number}": value for name, value in between.items() for number in range(1, count)}
    mixed = Model([parts.NFW(), parts.Plummer(), *[Population(orbits)] * count], seen)
    expected = Model(single.components, seen).log_likelihood(common | {"anisotropy_radius": 500})
    assert mixed.log_likelihood(values) == pytest.approx(expected, abs=1e-3)


def test_three_populations_add_up_to_the_whole_and_are_in_order():
    model = Model.standard("dwarf", SURVEY, populations=3)
    # A survey's values are only placeholders, so they have no sensible peak.
    values, radii = np.median(model.draw_prior(5), axis=0), np.array([30, 300, 1500]) * u.pc
    whole, each = model.profiles(values, radii), [model.profiles(values, radii, number) for number in (1, 2, 3)]
    assert_allclose(sum(own["light"] for own in each), whole["light"], 1e-3)
    assert_allclose(sum(own["light"] * own["sigma2_rr"] for own in each), whole["light"] * whole["sigma2_rr"], 1e-3)
    found = model.quantities(values)
    assert found["metallicity_1"] > found["metallicity_2"] > found["metallicity_3"]


def test_a_table_on_another_scale_changes_nothing(data):
    stars = data.observations.stars
    second = np.arange(600) % 2 == 1
    joined = with_stars(data, instrument=second.astype(int), instruments=(Instrument(), Instrument()))
    rescaled = with_stars(
        joined,
        instruments=(Instrument(), Instrument(metallicity_mean=5.0, metallicity_spread=0.1)),
        metallicity=np.where(second, 5 + 0.1 * stars.metallicity, stars.metallicity),
        metallicity_noise=np.where(second, 0.01, 1) * stars.metallicity_noise,
    )
    values = TRUTH | {"systemic_velocity_table2": 0, "foreground_odds_table2": 1e-6}
    expected = Model(OWN_LIGHTS, data).log_likelihood(TRUTH)
    assert Model(OWN_LIGHTS, rescaled).log_likelihood(values) == pytest.approx(expected, abs=0.01)
    assert_allclose(rescaled.tables()["stars"]["metallicity"], stars.metallicity, atol=1e-9)
    names = Model(OWN_LIGHTS, rescaled, fit_errors=True).names
    assert "metallicity_offset_table2" in names and "metallicity_offset" not in names


def test_the_summary_finds_the_populations(data, fitted):
    posterior, states = fitted
    fit, true = summarise_fit(posterior.setup, states[None], 0), Model(OWN_LIGHTS, data).quantities(TRUTH)
    for name in ("share_1", "half_light_radius_1", "half_light_radius_2", "mass_slope", "metallicity_2"):
        draws = fit["chains"][name]
        assert abs(draws.mean() - true[name].value) < 3.5 * draws.std() < 0.6 * abs(true[name].value), name
    found = fit["populations"]
    assert found["called_for"] and found["radius_sigmas"] < -5 and not population_warnings(fit)
    assert_allclose(found["chances"].sum(axis=0), fit["stars"]["membership"], atol=1e-9)
    rich, poor = (side * data.observations.stars.metallicity > 1 for side in (1, -1))
    assert found["chances"][0, rich].mean() > 0.9 > 0.1 > found["chances"][0, poor].mean()
    histogram = found["histogram"]
    expected = simpson(histogram["curves"].sum(axis=0), x=histogram["metallicity"]) / np.diff(histogram["edges"])[0]
    assert expected == pytest.approx(400, 0.02)
    assert fit["declarations"]["half_light_radius_2"]["label"] == "Half-light radius, population 2"
    assert "do not call for" in population_warnings(fit | {"populations": found | {"called_for": False}})[0]


def test_one_population_is_seldom_taken_for_two_however_skewed_its_metallicities(fitted):
    posterior, states = fitted
    _, checks = _comparisons(posterior, states[:3])
    ones = np.ones((2, 3))
    values = posterior.setup.stated_values(states[:3])
    metallicities = MetallicityChecks(checks, [np.ones((3, len(checks.nodes)))] * 2, ones, ones, values)
    random, p_values = np.random.default_rng(0), []
    for _ in range(300):
        metallicities.metallicity = -random.gamma(1.5, size=600)
        p_values.append(metallicities.relation()["p_value"])
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert np.mean(np.array(p_values) < 0.01) < 0.03


def test_the_populations_own_shapes_widen_the_slope_and_keep_the_mass_consistent(fitted):
    posterior, states = fitted
    _, checks = _comparisons(posterior, states[:3])
    flattening = Flattening(posterior, states, Outline(0.4, 0.05), checks, np.random.default_rng(0))
    sphere, flat = derived_quantities(posterior.predict(states)), derived_quantities(model := flattening.predict())
    change = flat["mass_slope"] - sphere["mass_slope"]
    assert change.std() > 0.3 * sphere["mass_slope"].std() and abs(change.mean()) < change.std()
    assert_allclose(flat["sigma_los_1"], sphere["sigma_los_1"])  # That is measured, whatever the shape.
    radius = np.geomspace(50, 2000, 61)
    shells = simpson(4 * np.pi * radius**3 * model.density(radius[None]), x=np.log(radius))
    assert_allclose(shells, np.diff(model.mass(radius[None, [0, -1]]))[:, 0], 3e-3)
    as_round = derived_quantities(flattening.predict(spherical=True))
    assert_allclose(as_round["mass_slope"], sphere["mass_slope"], 1e-3)


def test_a_calibrations_mocks_have_the_populations_of_the_data(data, fitted):
    like = Likeness(**measure_likeness(*fitted))
    mock = matched_mocks(RECIPE, data.observations, like).observe(3)
    assert (np.isnan(mock.observations.stars.metallicity) == np.isnan(data.observations.stars.metallicity)).all()
    posterior, states = near_peak(mock.observations)
    model = posterior.predict(states)
    true, found = true_values(mock, posterior.setup, model), derived_quantities(model)
    assert true["share_1"] == pytest.approx(like.populations[0]["share"], 0.01)
    assert true["projected_half_light_radius_2"] == pytest.approx(like.populations[1]["radius"], 0.01)
    for name in ("half_light_radius", "half_light_radius_1", "sigma_los_1", "sigma_los_2", "mass_within_half_light"):
        assert abs(found[name].mean() - true[name]) < 3.5 * found[name].std(), name


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Model.standard("cluster", SURVEY, populations=2), "populations must be 1, or for a dwarf"),
        (lambda: Model([*OWN_LIGHTS, parts.Plummer()], SURVEY), "one light"),
        (lambda: Model([*OWN_LIGHTS, Population([parts.Plummer(), parts.PointMass()])], SURVEY), "PointMass outside"),
        (lambda: Model(OWN_LIGHTS, SURVEY).profiles(TRUTH, 1 * u.pc, 3), "from 1 to 2"),
        (lambda: mpijeans.survey("cluster", 3 * u.pc, 5 * KM_S, 9, metallicity_error=0.1), "survey of a dwarf"),
    ],
)
def test_a_mistake_is_named(build, words):
    with pytest.raises(InputError, match=words):
        build()
