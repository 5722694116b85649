"""Several populations in one potential, against models of one population and against closed forms."""

import re
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S, QUICK
from numpy.testing import assert_allclose

import mpijeans
from mpijeans import InputError, Model
from mpijeans import components as parts
from mpijeans.components import Population
from mpijeans.dynamics import GRAVITY
from mpijeans.stages.sampling import sample_here

SIZES = (120.0, 400.0)
SURVEYS = [mpijeans.survey("dwarf", size * u.pc, 9 * KM_S, 150, distance=80 * u.kpc) for size in SIZES]
LIGHT_AND_ORBITS = [[parts.Plummer(), parts.ConstantAnisotropy()], [parts.Plummer(), parts.OsipkovMerritt()]]
POPULATIONS = [Population(each) for each in LIGHT_AND_ORBITS]
NUISANCES = {"background": 1e-6, "systemic_velocity": 0, "foreground_odds": 1e-6}
OWN = [
    {"tracer_density": 1e-4, "rc": 120, "anisotropy": -0.4} | NUISANCES,
    {"tracer_density": 3e-6, "rc": 400, "anisotropy_radius": 900} | NUISANCES,
]
HALO = {"halo_mass": 2e7, "rs": 700}


def numbered(first, second):
    return {f"{name}_{n}": value for n, values in ((1, first), (2, second)) for name, value in values.items()}


TRUTH = numbered(*OWN) | HALO


def test_each_population_is_as_it_would_be_alone_in_that_potential():
    data = Model([parts.NFW(), *POPULATIONS], SURVEYS).mock(TRUTH)
    joint = Model([parts.NFW(), *POPULATIONS], data)
    radii, total = np.array([50, 300, 900]) * u.pc, 0
    for number, (components, own, seen) in enumerate(zip(LIGHT_AND_ORBITS, OWN, data, strict=True), 1):
        alone = Model([parts.NFW(), *components], seen)
        # Each model states the halo by its mass inside a radius of its own.
        mass = joint.profiles(TRUTH, alone._setup.frame.pivot * u.pc, number)["mass"][0]
        values = own | HALO | {"halo_mass": mass}
        together, expected = joint.profiles(TRUTH, radii, number), alone.profiles(values, radii)
        for name in expected.colnames:
            assert_allclose(together[name].value, expected[name].value, 3e-3, 1e-4, err_msg=name)
        for name, quantity in alone.quantities(values).items():
            shared = name.startswith("log10_") or name.endswith("150pc")
            found = joint.quantities(TRUTH)[name if shared else f"{name}_{number}"]
            assert (found.value, found.unit) == (pytest.approx(quantity.value, 3e-3), quantity.unit)
        total += alone.log_likelihood(values)
    assert joint.log_likelihood(TRUTH) == pytest.approx(total, abs=0.1)


def test_each_population_feels_the_mass_of_the_other():
    """Two like Plummer spheres make one of their joint mass, whose radial variance is G M / (6 sqrt(r^2 + rc^2))."""
    groups = [Population([parts.Plummer(), parts.ConstantMassToLight(mass)]) for mass in (1e6, 3e6)]
    own = {"tracer_density": 1e-4, "rc": 120, "stellar_mass_to_light": 1, "background": 0}
    own |= {"envelope": 0, "outer_heating": 0}
    survey = mpijeans.survey("cluster", 120 * u.pc, 5 * KM_S, 8)
    model, radii = Model(groups, [survey, survey], numbered(own, own)), np.array([30.0, 200.0])
    for number in (1, 2):
        found = model.profiles({}, radii * u.pc, number)["sigma2_rr"].value
        assert_allclose(found, GRAVITY * 4e6 / 6 / np.hypot(radii, 120), 5e-3)
    assert model.quantities({})["total_mass"].value == pytest.approx(4e6, 1e-3)


def test_each_population_has_splines_and_smoothing_of_its_own():
    uncertain = [replace(each, distance_error=4e3) for each in SURVEYS]
    own = [each for each in Model.standard("dwarf", SURVEYS[0]).components if not isinstance(each, parts.Halo)]
    model = Model([parts.NFW(), Population(own), Population(own)], uncertain)
    assert model.parameters["orbits_3_2"].prior.strength == "lambda_orbits_2"
    assert [name for name in model.names if not name.endswith(("_1", "_2"))] == ["halo_mass", "rs", "distance"]
    assert np.isfinite(model.log_posterior(model.draw_near_peak(1)[0]))


def test_the_sampler_recovers_two_populations():
    data = Model([parts.NFW(), *POPULATIONS], SURVEYS).mock(TRUTH, seed=2)
    model = Model([parts.NFW(), *POPULATIONS], data, numbered(NUISANCES, NUISANCES))
    sampled = sample_here(model._setup, QUICK, 1)
    assert sampled["converged"]
    draws = model._setup.values(sampled["states"])
    for name in ("rc_1", "rc_2", "halo_mass"):
        assert abs(np.mean(draws[name]) - TRUTH[name]) < 3 * np.std(draws[name]) < 0.5 * TRUTH[name], name


@pytest.mark.parametrize(
    ("components", "data", "words"),
    [
        ([parts.NFW(), *POPULATIONS], SURVEYS[0], "one for each population"),
        ([parts.NFW(), parts.Plummer()], SURVEYS, "one for each population"),
        ([parts.NFW(), *POPULATIONS], [SURVEYS[0], replace(SURVEYS[1], distance=1e4)], "the same distance"),
        ([parts.ConstantMassToLight(), *POPULATIONS], SURVEYS, "put it in a Population"),
        ([POPULATIONS[0], Population([parts.Plummer(), parts.NFW()])], SURVEYS, "put it outside"),
        ([parts.NFW(), POPULATIONS[0], Population([parts.ConstantAnisotropy()])], SURVEYS, "one light"),
    ],
)
def test_a_mistake_is_named(components, data, words):
    with pytest.raises(InputError, match=re.escape(words)):
        Model(components, data)


@pytest.mark.parametrize("number", [None, 0, 3])
def test_profiles_never_guess_the_population(number):
    with pytest.raises(InputError, match="from 1 to 2"):
        Model([parts.NFW(), *POPULATIONS], SURVEYS).profiles(TRUTH, 100 * u.pc, number)
