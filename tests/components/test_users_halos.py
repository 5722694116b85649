"""A user's own halo gives the right mass and J-factor, or else is refused."""

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S
from scipy.special import gammainc

import mpijeans
from mpijeans import InputError
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.components import GeneralisedNFW, Halo, Normal, Parameter, Plummer, Uniform, register
from mpijeans.components.halos import HALOS
from mpijeans.engine.tasks.hashes import content_hash

SURVEY = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 30, distance=50 * u.kpc)
FIXED = {"tracer_density": 1e-5, "rc": 250, "background": 0, "foreground_odds": 1e-6, "systemic_velocity": 0}
FIXED |= {"halo_mass": 2e7, "rs": 800}


def alpha(**options):
    return Parameter("alpha", r"\alpha", "", "Shape", "Of the halo.", **options)


def model_of(density, **attributes):
    halo = type("Own", (Halo,), {"name": "own", "density": density} | attributes)
    return mpijeans.Model([Plummer(), halo()], SURVEY, FIXED)


def einasto(self, radius, shape):
    return np.exp(-2 / shape * (radius**shape - 1))


def test_a_shape_without_limits_gives_the_right_j_factor():
    own = model_of(GeneralisedNFW.density, shape=alpha(prior=Uniform(0.1, 1.4))).quantities([0.7])
    ours = mpijeans.Model([Plummer(), GeneralisedNFW()], SURVEY, FIXED).quantities([0.7])
    assert own["log10_j_0.5deg"].value == pytest.approx(ours["log10_j_0.5deg"].value, abs=1e-3)


@pytest.mark.parametrize("limits", [{}, {"limits": (0, 1)}, {"limits": (0.01, 3)}, {"limits": (0.2, 0.3)}], ids=str)
def test_an_einasto_halo_has_its_closed_form_whatever_the_limits(limits):
    model = model_of(einasto, shape=alpha(prior=Uniform(0.12, 0.5), **limits))
    radius = np.array([20, 1.5 * model._setup.scales.radius, 3000])
    for shape in (0.13, 0.47):
        enclosed = gammainc(3 / shape, 2 / shape * (radius / 800) ** shape)
        assert model.profiles([shape], radius * u.pc)["mass"].value == pytest.approx(2e7 * enclosed / enclosed[1], 2e-3)


@pytest.mark.parametrize("options", [{"prior": Normal(0.2, 0.05)}, {"prior": Uniform(0.1, 0.5), "limits": (0.1, 500)}])
def test_a_shape_that_cannot_be_tabulated_is_refused(options):
    with pytest.raises(InputError, match=r"Own cannot be tabulated for alpha.*narrower `limits`"):
        model_of(einasto, shape=alpha(**options)).quantities([0.2])


def test_a_normal_prior_never_takes_the_shape_beyond_its_table():
    posterior = model_of(einasto, shape=alpha(prior=Normal(0.2, 0.05), limits=(0.15, 0.4)))._posterior
    inside, outside = posterior.log_posteriors(np.array([[0.0], [-2.0]]))[:, 0]
    assert outside == -np.inf < inside


def test_parameters_that_a_halo_declares_are_not_ignored():
    with pytest.raises(InputError, match=r"lists alpha in `declared`.*Set `shape`"):
        model_of(lambda self, radius, shape: einasto(self, radius, 0.17), declared=(alpha(prior=Uniform(0, 1)),)).mock(
            {}
        )


TWO_SHAPES = (alpha(prior=Uniform(-1, 1)), Parameter("reach", "a", "pc", "Reach", "", prior=Uniform(100, 5000)))


def cut_power_law(self, radius, shape):
    slope, reach = shape
    return radius**-slope * np.exp(-self.haste * radius / reach)


@pytest.mark.parametrize("haste", [1.0, 2.0])
def test_a_halo_with_several_shapes_has_its_closed_form(haste):
    """The same function is compiled afresh when a number that it reads has changed."""
    model = model_of(cut_power_law, shapes=TWO_SHAPES, haste=haste)
    radius = np.array([20, 1.5 * model._setup.scales.radius, 3000])
    enclosed = gammainc(3.5, haste * radius / 900)
    assert model.profiles([-0.5, 900], radius * u.pc)["mass"].value == pytest.approx(2e7 * enclosed / enclosed[1], 2e-3)


def test_a_density_that_is_undefined_rules_the_model_out():
    model = model_of(lambda self, radius, shape: np.sqrt(shape[0]) / (1 + radius) ** 3, shapes=TWO_SHAPES)
    assert model.log_likelihood([-0.5, 900]) == -np.inf < model.log_likelihood([0.5, 900])


@pytest.mark.parametrize(
    "density",
    [lambda self, radius, shape: gammainc(shape[0], radius), lambda self, radius, shape: 1.0 if radius < 1 else 0.0],
    ids=["not compiled", "not on arrays"],
)
def test_a_density_of_several_shapes_that_cannot_run_is_refused(density):
    with pytest.raises(InputError, match="Own must run both on arrays and compiled"):
        model_of(density, shapes=TWO_SHAPES).quantities([0.5, 900])


@pytest.mark.parametrize("name", ["spline", "zhao", "einasto"])
def test_a_users_halo_takes_the_place_of_ours_of_the_same_name(monkeypatch, name):
    ours = HALOS[name]
    monkeypatch.setitem(HALOS, name, ours)
    register(type(type(ours).__name__, (Halo,), {"name": name, "density": lambda self, x, shape: 1 / (1 + x) ** 4}))
    recipe = FlexibleRecipe("dwarf", "zhao", HALOS[name])
    assert recipe.strengths == ("orbits",)
    assert (
        recipe.parameters(SURVEY.observations).keys()
        == FlexibleRecipe("dwarf", "zhao", HALOS["nfw"]).parameters(SURVEY.observations).keys()
    )
    assert content_hash(HALOS[name]) != content_hash(ours)
