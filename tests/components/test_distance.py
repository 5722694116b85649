"""An uncertain distance. One sky, converted at two stated distances, must give one model."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S

import mpijeans
from mpijeans import InputError, Model
from mpijeans import components as parts

NEAR, FACTOR = 5e4, 1.25
DWARF = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 60, proper_motions=True, distance=NEAR * u.pc)
CLUSTER = mpijeans.survey("cluster", 3 * u.pc, 6 * KM_S, 8, proper_motions=True, distance=NEAR * u.pc)
UNCERTAIN = replace(DWARF, distance_error=5e3)
FIXED = {"tracer_density": 1e-5, "background": 0, "foreground_odds": 1e-6, "systemic_velocity": 3}
VALUES = {"rc": 250, "halo_mass": 2e7, "rs": 800}


def converted_further(data):
    """The same angles, counts, magnitudes and proper motions, converted at a distance that is FACTOR times as long."""
    tracer, bins, stars = data.observations.tracer, data.observations.kinematics, data.observations.stars
    dilution = FACTOR**-2 if tracer.quantity == "counts" else 1
    tracer = replace(
        tracer, radius=FACTOR * tracer.radius, value=dilution * tracer.value, error=dilution * tracer.error
    )
    squares = np.where(bins.component > 0, FACTOR**2, 1)
    bins = replace(bins, radius=FACTOR * bins.radius, variance=squares * bins.variance, error=squares * bins.error)
    if stars:
        speeds = np.array([[1], [FACTOR], [FACTOR]])
        stars = replace(stars, radius=FACTOR * stars.radius, velocity=speeds * stars.velocity)
        stars = replace(stars, noise=speeds**2 * stars.noise)
    observations = replace(data.observations, tracer=tracer, kinematics=bins, stars=stars)
    return replace(data, observations=observations, distance=FACTOR * data.distance)


def standard(system, *others):
    return lambda data: [*Model.standard(system, data).components, *others]


def by_hand(*components):
    return lambda data: components


@pytest.mark.parametrize(
    ("survey", "components"),
    [
        (CLUSTER, standard("cluster", parts.PointMass())),
        (CLUSTER, by_hand(parts.Plummer(), parts.ConstantMassToLight(), parts.ConstantAnisotropy())),
        (DWARF, standard("dwarf")),
        (DWARF, by_hand(parts.Plummer(), parts.Burkert(edge=900.0), parts.OsipkovMerritt())),
        (DWARF, by_hand(parts.Plummer(), parts.NFW(), parts.ConstantMassToLight())),
    ],
    ids=["cluster", "mass follows light", "dwarf", "near edge", "mass follows counts"],
)
def test_every_parameter_has_the_right_power_of_the_distance(survey, components, monkeypatch):
    """True values mean the same whichever distance was stated. Only the units of the data then differ."""
    near = replace(survey, distance_error=0.2 * NEAR)
    first = Model(components(near), near)
    far = converted_further(near)
    # The rough scales are rounded, which would move the splines a little.
    scales = first._setup.scales
    monkeypatch.setattr(
        "mpijeans.model.assembly.fitted_scales", lambda _: replace(scales, radius=FACTOR * scales.radius)
    )
    second = Model(components(far), far)
    values = dict(zip(first.names, first.draw_near_peak(1)[0], strict=True))
    values["distance"] = 1.1 * NEAR
    values |= {name: 0.5 * first.parameters[name].prior.high for name in ("outer_heating",) if name in values}

    radii = survey.observations.kinematics.radius[:5] * u.pc
    ours, theirs = first.profiles(values, radii), second.profiles(values, radii)
    for name in ("light", "mass", "density", "sigma2_rr", "beta"):
        assert theirs[name].value == pytest.approx(ours[name].value, rel=1e-6, abs=1e-12), name
    seen = second.profiles(values, FACTOR * radii)
    dilution = FACTOR**-2 if survey is DWARF else 1
    for name, factor in (("brightness", dilution), ("sigma2_los", 1), ("sigma2_pm_radial", FACTOR**2)):
        assert seen[name].value == pytest.approx(factor * ours[name].value, rel=1e-6), name
    for name, expected in first.quantities(values).items():
        assert second.quantities(values)[name].value == pytest.approx(expected.value, rel=1e-5), name
    # The two likelihoods are densities in different units, so only their changes can be compared.
    moved = values | {"distance": NEAR}
    changes = [model.log_likelihood(moved) - model.log_likelihood(values) for model in (first, second)]
    assert changes[1] == pytest.approx(changes[0], abs=0.01)


def test_the_number_of_counted_stars_does_not_depend_on_the_distance():
    model = Model.standard("dwarf", UNCERTAIN)
    draws = dict(zip(model.names, model.draw_near_peak(300).T, strict=True))
    assert np.polyfit(np.log(draws["distance"]), np.log(draws["light_density"]), 1)[0] == pytest.approx(-3, abs=0.2)


def test_a_fixed_distance_is_the_same_as_a_free_one_with_that_value():
    free = Model.standard("dwarf", UNCERTAIN)
    fixed = Model.standard("dwarf", UNCERTAIN, {"distance": 6e4})
    values = dict(zip(fixed.names, fixed.draw_near_peak(1)[0], strict=True))
    assert fixed.log_likelihood(values) == pytest.approx(free.log_likelihood(values | {"distance": 6e4}))
    held, given = fixed.quantities(values), free.quantities(values | {"distance": 6e4})
    assert held["projected_half_light_radius"].value == pytest.approx(given["projected_half_light_radius"].value)


def test_a_model_built_by_hand_carries_the_error_of_the_distance():
    model = Model([parts.Plummer(), parts.NFW()], UNCERTAIN, FIXED)
    assert model.names == [*VALUES, "distance"]
    assert np.std(model.draw_prior(4000)[:, -1]) == pytest.approx(5e3, 0.05)


@pytest.mark.parametrize("values", [VALUES, list(VALUES.values())])
def test_values_without_the_distance_still_serve_but_draw_a_warning(values):
    exact, loose = (Model([parts.Plummer(), parts.NFW()], data, FIXED) for data in (DWARF, UNCERTAIN))
    with pytest.warns(UserWarning, match="held: distance at"):
        assert loose.log_likelihood(values) == exact.log_likelihood(values)


def test_a_distance_may_be_given_as_a_component():
    model = Model([parts.Plummer(), parts.NFW(), parts.Distance(NEAR, 100.0)], UNCERTAIN, FIXED)
    assert model.parameters["distance"].prior == parts.Normal(NEAR, 100.0)
    for stated in (2 * NEAR, NEAR * u.pc):
        with pytest.raises(InputError, match="the data's own distance"):
            Model([parts.Plummer(), parts.NFW(), parts.Distance(stated)], DWARF)
