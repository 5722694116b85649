"""Our halos with several shapes, against closed forms and quadrature; and the priors that are fair to cores."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S, dwarf_mocks
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson, quad
from scipy.special import gammainc, hyp2f1

import mpijeans
from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.recipe import FlexibleRecipe, untrained_warnings
from mpijeans.components import Distance, Plummer
from mpijeans.components.halos import HALOS, CoreNFW, Einasto, GeneralisedNFW, SplineHalo, ZhaoHalo
from mpijeans.components.parameters import Hyperprior
from mpijeans.halo_names import built_in_halos
from mpijeans.mocks.system import judged_radii

SURVEY = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 30, distance=50 * u.kpc)
FIXED = {"tracer_density": 1e-5, "rc": 250, "background": 0, "foreground_odds": 1e-6, "systemic_velocity": 0}
MASS, RS = 2e7, 800.0
RADII = np.geomspace(10, 2400, 9)
ZHAO = {"rs": RS, "inner_slope": 0.4, "outer_slope": 4.2, "sharpness": 1.7}
CORE_NFW = {"rs": RS, "inner_slope": 0.2, "halo_core_radius": 300.0, "halo_tidal_radius": 1100.0, "outer_slope": 4.5}
WALK = [0.3, -1.5, 0.2, 7.0, -8.0]  # It meets both bounds of the slope, and then the floor.
SPLINE = {"inner_slope": 0.4, "lambda_halo": 4.0} | {f"halo_slope_{k}": each for k, each in enumerate(WALK, 1)}


def model_of(halo, *others):
    return mpijeans.Model([Plummer(), halo, *others], SURVEY, FIXED)


def zhao_mass(radius):
    x = radius / RS
    return x**2.6 * hyp2f1(2.6 / 1.7, 3.8 / 1.7, 1 + 2.6 / 1.7, -(x**1.7))


def einasto_mass(radius):
    return gammainc(3 / 0.8, 2 / 0.8 * (radius / RS) ** 0.8)


def core_nfw_mass(radius):
    def uncut(r):
        return np.tanh(r / 300) ** 0.8 * (np.log1p(r / RS) - r / (RS + r))

    tide = 1100.0
    per_log_radius = tide * (uncut(tide + 0.01) - uncut(tide - 0.01)) / 0.02
    return uncut(np.minimum(radius, tide)) + per_log_radius * (1 - np.maximum(radius / tide, 1) ** -1.5) / 1.5


@pytest.mark.parametrize(
    ("kind", "values", "mass"),
    [
        (ZhaoHalo, ZHAO, zhao_mass),
        (CoreNFW, CORE_NFW, core_nfw_mass),
        (Einasto, {"rs": RS, "einasto_shape": 0.8}, einasto_mass),
    ],
)
@pytest.mark.parametrize("ratio", [1.0, 1.2])
def test_a_halo_has_its_closed_form_out_to_its_edge_at_any_distance(kind, values, mass, ratio):
    model = model_of(kind(edge=3000.0), Distance(5e4, 5e3))
    radius = np.r_[RADII, 6000]
    found = model.profiles(values | {"halo_mass": MASS, "distance": ratio * 5e4}, radius * u.pc)
    scale = MASS / mass(ratio * model._setup.frame.pivot)
    assert_allclose(found["mass"].value, scale * mass(np.minimum(radius, 3000)), 2e-3)
    density = scale * (mass(RADII * 1.0001) - mass(RADII / 1.0001)) / (2e-4 * 4 * np.pi * RADII**3)
    assert_allclose(found["dark_density"].value, np.r_[density, 0], 2e-3)


@pytest.mark.parametrize(
    ("halo", "values"),
    [
        (ZhaoHalo(), {"rs": RS, "inner_slope": 1.0, "outer_slope": 3.0, "sharpness": 1.0}),
        (CoreNFW(), CORE_NFW | {"inner_slope": 1.0, "halo_tidal_radius": 1e5}),
    ],
)
def test_a_halo_that_reduces_to_nfw_has_its_j_factor(halo, values):
    found = model_of(halo).quantities(values | {"halo_mass": MASS})
    for name, value in model_of(HALOS["nfw"]).quantities([MASS, RS]).items():
        assert found[name].value == pytest.approx(value.value, 2e-4), name


def test_the_splines_mass_is_the_integral_of_a_density_whose_slope_keeps_its_bounds():
    model = model_of(SplineHalo(edge=4e4))
    radius = np.geomspace(0.3, 3e4, 801)
    found = model.profiles(SPLINE | {"halo_mass": MASS}, radius * u.pc)
    shells = 4 * np.pi * radius**3 * found["dark_density"].value
    mass = shells[0] / 2.6 + cumulative_simpson(shells, x=np.log(radius), initial=0)
    assert_allclose(found["mass"].value, mass, 3e-3)
    assert np.interp(model._setup.frame.pivot, radius, mass) == pytest.approx(MASS, 1e-3)
    slope = -found["density_slope"].value
    assert (slope.min(), slope.max()) == pytest.approx((0, 4), abs=1e-6)
    assert_allclose(slope[radius < 12], 0.4, 1e-6)
    assert np.all(slope[radius > 6000] > 3 - 1e-6)


def test_the_prior_of_the_inner_slope_is_normalised_and_is_the_one_that_is_drawn_from():
    model = model_of(GeneralisedNFW())
    prior = model.parameters["inner_slope"].prior
    draws = model.draw_prior(20_000)[:, model.names.index("inner_slope")]
    for end in (0.01, 0.3, 1.5):
        share = quad(lambda root: 3 * root**2 * np.exp(prior.log_density(root**3, {})), 0, end ** (1 / 3))[0]
        assert share == pytest.approx(np.mean(draws < end), abs=0.01 if end < 1.5 else 1e-6)
    assert np.isfinite(model.log_prior([MASS, RS, 0.0]))


def test_new_data_keep_the_prior_of_the_inner_slope():
    setup = model_of(GeneralisedNFW())._setup
    assert setup.with_data([SURVEY.observations]).parameters == setup.parameters


def test_a_users_range_of_the_inner_slope_is_uniform():
    model = mpijeans.Model([Plummer(), GeneralisedNFW()], SURVEY, FIXED | {"inner_slope": (0, 1.5)})
    assert model.log_prior([MASS, RS, 0.1]) == model.log_prior([MASS, RS, 1.4])


@pytest.mark.parametrize("name", ["gnfw", "zhao", "einasto", "corenfw", "spline"])
def test_the_prior_odds_of_a_core_are_within_a_factor_of_two_of_even(name):
    posterior = model_of(HALOS[name])._posterior
    model = posterior.predict(posterior.prior_points(2000, np.random.default_rng(0)))
    inner, outer = model.dark_density(np.array([149.0, 151.0])).T
    assert 1 / 3 < np.mean(np.log(outer / inner) / np.log(151 / 149) > -0.75) < 2 / 3


def test_the_sweep_scores_the_splines_smoothing_and_a_training_sets_it():
    recipe, mock = FlexibleRecipe("dwarf", "plummer", HALOS["spline"]), dwarf_mocks(100).observe(0)
    recipe = replace(recipe, priors={"lambda_halo": 20.0, "lambda_orbits": 2.0})
    curve = recipe.sweep(mock, np.array([0, 1, 20]), 0, 0, "coverage")["halo"]["curve"]
    # At the strength that was fitted, the score is that of the density itself around the peak.
    posterior, system = FlexiblePosterior(recipe.setup(mock.observations, {})), mock.target.system
    peak, radii = posterior.peak(np.random.default_rng(0)), judged_radii(system)
    nearby = peak.point + 0.1 * (peak.draws(2000, np.random.default_rng(0)) - peak.point)
    misses = np.log(posterior.predict(nearby).density(radii) / system.density(radii))
    variance = misses.var(axis=0) / 0.1**2
    assert np.log(curve[2]) == pytest.approx(np.mean(np.log(variance) + misses.mean(axis=0) ** 2 / variance), abs=0.2)
    recipe = replace(recipe, priors={})
    trained = {"orbits": Hyperprior(2, 4), "halo": Hyperprior(5, 7)}
    assert recipe.setup(mock.observations, trained).halo.hyperprior == trained["halo"]
    assert not untrained_warnings(recipe, trained, {})
    del trained["halo"]
    assert recipe.setup(mock.observations, trained).halo.hyperprior == recipe.shipped["halo"]
    assert "no lambda_halo" in untrained_warnings(recipe, trained, {})[0]


@pytest.mark.parametrize("halo", ["zhao", "spline"])
def test_the_papers_models_refuse_a_halo_that_they_cannot_tabulate(tmp_path, halo):
    job = tmp_path / "job.toml"
    job.write_text(f'format = 1\n[mock.m]\nhalo = "{halo}"\nparameters = {{rc = 1}}\n[fit.f]\ndata = "m"')
    with pytest.raises(mpijeans.InputError, match=r"mock\.m\.halo: .*at most one shape: nfw, gnfw, burkert, einasto"):
        mpijeans.run(job, out=tmp_path / "out", serial=True)


def test_the_halos_that_help_lists_are_those_of_the_registry():
    assert built_in_halos() == {name: halo.description for name, halo in HALOS.items() if not halo.code}
