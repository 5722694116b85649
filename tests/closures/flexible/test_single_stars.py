"""The likelihood of single stars against scipy's distributions, and mocks against that likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S
from scipy import stats
from scipy.optimize import minimize

import mpijeans
from mpijeans import components as parts
from mpijeans.data.profiles import HalfLightRadius, Instrument, no_tracer
from mpijeans.observations.velocity_density import WORK_ROWS, fill_velocity_density

SIZE, COUNT = 200.0, 60
NAMES = ("los", "pm_radial", "pm_tangential")
FIXED = {"tracer_density": 0.01, "rc": SIZE}
MODELS = {
    "cluster": ([parts.Plummer(), parts.ConstantMassToLight(2e7)], {"stellar_mass_to_light": 2.0, "outer_heating": 3}),
    "dwarf": ([parts.Plummer(), parts.NFW()], {"halo_mass": 2e7, "rs": 600.0}),
}
ERRORS = {"velocity_error_scale": 1.3, "velocity_outlier_share": 0.05, "motion_error_scale": 1.2}
ERRORS |= {"motion_crowding": 0.6, "motion_crowding_radius": 150.0}
ERRORS |= {"motion_outlier_share": 0.04, "motion_central_outlier_share": 0.15}
MEANS = {"systemic_velocity": 1.5, "motion_east": -2.0, "motion_north": 1.0}
FIELD = np.array([[40.0**2, 0, 0], [0, 60.0**2, 1500], [0, 1500, 50.0**2]])


def survey(count, random, error, **changes):
    """Stars with three velocities, whose errors span a factor of five and are correlated on the sky."""
    data = mpijeans.survey("dwarf", SIZE * u.pc, 9 * KM_S, count, proper_motions=True)
    noise = (error * 5 ** random.random((3, count))) ** 2
    covariance = random.uniform(-0.7, 0.7, count) * np.sqrt(noise[1] * noise[2])
    stars = replace(data.observations.stars, noise=noise, covariance=covariance, **changes)
    observations = replace(data.observations, stars=stars, tracer=no_tracer(), size=HalfLightRadius(SIZE, 0))
    return replace(data, observations=observations)


def model_of(system, data, **priors):
    components, fixed = MODELS[system]
    return mpijeans.Model(
        [*components, parts.OsipkovMerritt()],
        data,
        FIXED | fixed | {"anisotropy_radius": 400} | priors,
        fit_errors=True,
    )


def shaped(velocity, noise, variance, kurtosis):
    out = np.empty(1)
    given = (np.array([each], float) for each in (velocity, noise, variance, kurtosis - 3))
    fill_velocity_density(*given, np.empty((WORK_ROWS, 1)), out)
    return out.item()


def densities(stars, star, profiles, velocity):
    """One star's density as a member and as foreground, worked out from matrices."""
    sin, cos = np.sin(stars.azimuth[star]), np.cos(stars.azimuth[star])
    turn = np.array([[1, 0, 0], [0, sin, cos], [0, cos, -sin]])
    quoted = np.diag(stars.noise[:, star])
    quoted[1, 2] = quoted[2, 1] = stars.covariance[star]
    variance = np.array([profiles[f"sigma2_{name}"][star].value for name in NAMES])
    offset, crowding = velocity - turn @ list(MEANS.values()), 1 / (1 + (stars.radius[star] / 150) ** 3)
    member = 1.0
    for rows, scale, share in (([0], 1.3, 0.05), ([1, 2], 1.2 * np.exp(0.6 * crowding), 0.04 + 0.11 * crowding)):
        if np.isfinite(offset[rows]).all():
            noise, own = scale**2 * quoted[np.ix_(rows, rows)], np.diag(variance[rows])
            sound, outlying = (stats.multivariate_normal(cov=own + each * noise).pdf(offset[rows]) for each in (1, 9))
            if "kurtosis_los" in profiles.colnames:
                first, last = (profiles[f"kurtosis_{NAMES[row]}"][star].value for row in (rows[0], rows[-1]))
                sound = shaped(offset[rows[0]], noise[0, 0], own[0, 0], first)
                if len(rows) == 2:
                    pull = noise[0, 1] / (own + noise)[0, 0]
                    sound *= shaped(offset[2] - pull * offset[1], noise[1, 1] - pull * noise[0, 1], own[1, 1], last)
            member *= (1 - share) * sound + share * outlying
    known = np.isfinite(velocity)
    raw = stars.velocity[:, star] + [stars.gradient[star], 0, 0]
    field = 0.0
    for share, mean, matrix in ((0.99, [10, 30, -20], FIELD), (0.01, [0, 0, 0], 100**2 * np.eye(3))):
        total = (turn @ matrix @ turn.T + quoted)[np.ix_(known, known)]
        field += share * stats.multivariate_normal((turn @ mean)[known], total).pdf(raw[known])
    return member, field


@pytest.mark.parametrize(("system", "excluded"), [("cluster", [0.5, 2.0, 7.0]), ("dwarf", [0.5, 2.0]), ("dwarf", [])])
def test_the_likelihood_is_a_mixture_of_members_outliers_and_foreground(system, excluded):
    random = np.random.default_rng(1)
    velocity = random.normal(0, [12.0] * 55 + [60.0] * 5, (3, COUNT))
    velocity[1:, ::2] = velocity[0, 1] = np.nan
    excluded = np.array(excluded)
    field = Instrument(
        shares=np.ones(1), means=np.array([[10.0, 30, -20]]), covariances=FIELD[None], excluded_odds=excluded
    )
    changes = {"gradient": random.normal(0, 4, COUNT), "evidence": random.uniform(1, 5, COUNT), "instruments": (field,)}
    radius = survey(COUNT, random, 2).observations.stars.radius
    data = survey(COUNT, random, 2, velocity=velocity, foreground_odds=radius / SIZE, **changes)
    stars, model = data.observations.stars, model_of(system, data)
    values = ERRORS | MEANS | {"foreground_odds": 0.1}
    profiles = model.profiles(values, stars.radius * u.pc)
    # A cluster's rotation stays in its velocities.
    seen = velocity + np.outer([system == "cluster", 0, 0], stars.gradient)
    member, outsider = np.transpose([densities(stars, star, profiles, seen[:, star]) for star in range(COUNT)])
    # With no stars excluded, a dwarf's odds follow its light, which is Plummer's.
    odds = 0.1 * (radius / SIZE if len(excluded) else ((1 + (radius / SIZE) ** 2) / 2) ** 2)
    expected = np.log((member + odds * outsider / stars.evidence) / (1 + odds)).sum()
    expected += np.log(0.1 * excluded / (1 + 0.1 * excluded)).sum()
    assert model.log_likelihood(values) == pytest.approx(expected, abs=0.15)


def test_keep_foreground_leaves_no_foreground_in_the_likelihood():
    velocity = np.resize([5.0, -5.0], (3, COUNT))
    found = {}
    for has_foreground in (True, False):
        for far in (5.0, 70.0):
            velocity[0, -1] = far
            changes = {"velocity": velocity.copy(), "instruments": (Instrument(has_foreground=has_foreground),)}
            model = model_of("cluster", survey(COUNT, np.random.default_rng(0), 0.5, **changes), **ERRORS, **MEANS)
            assert model.names == (["foreground_odds"] if has_foreground else [])
            found[has_foreground, far] = model.log_likelihood([0.01] if has_foreground else [])
    assert found[True, 5.0] - found[True, 70.0] < 15 < 50 < found[False, 5.0] - found[False, 70.0]


def test_the_errors_that_a_mock_is_given_come_back():
    data = survey(6000, np.random.default_rng(2), 8)
    free = {"motion_error_scale": 1.2, "motion_crowding": 0.6, "motion_east": -2.0}
    fixed = {name: value for name, value in (ERRORS | MEANS).items() if name not in free} | {"foreground_odds": 0.01}
    model = model_of("cluster", model_of("cluster", data, **fixed).mock(free, seed=3), **fixed)
    best = minimize(
        lambda x: -model.log_likelihood(dict(zip(free, x, strict=True))), [1, 0.3, 0], method="Nelder-Mead"
    ).x
    assert np.all(np.abs(best - list(free.values())) < [0.05, 0.08, 1.2])


def test_each_table_has_its_own_errors_and_mean():
    random = np.random.default_rng(4)
    changes = {"instrument": np.arange(COUNT) % 2, "instruments": (Instrument(), Instrument(zero_point=7.0))}
    data = survey(COUNT, random, 2, velocity=random.normal(0, 10, (3, COUNT)), **changes)
    first = ERRORS | MEANS | {"foreground_odds": 0.1}
    second = first | {"systemic_velocity": 6.0, "velocity_error_scale": 0.8}
    apart = 0.0
    for index, values in enumerate((first, second)):
        stars = data.observations.stars.take(changes["instrument"] == index)
        stars = replace(stars, instrument=0 * stars.instrument, instruments=(changes["instruments"][index],))
        alone = replace(data, observations=replace(data.observations, stars=stars))
        apart += model_of("cluster", alone).log_likelihood(values)
    both = first | {f"{name}_table2": value for name, value in second.items()}
    assert model_of("cluster", data).log_likelihood(both) == pytest.approx(apart, abs=0.05)


@pytest.mark.parametrize(("system", "known"), [("cluster", []), ("dwarf", ["systemic_velocity", "foreground_odds"])])
def test_a_program_that_knows_none_of_the_errors_parameters_still_runs(system, known):
    random = np.random.default_rng(5)
    model = model_of(system, survey(COUNT, random, 2, velocity=random.normal(0, 10, (3, COUNT))))
    assert model.names[: len(known)] == known
    given = [0.5, 0.01][: len(known)]
    whole = given + [model.parameters[name].default for name in model.names[len(known) :]]
    with pytest.warns(UserWarning, match="velocity_error_scale at 1"):
        assert model.log_likelihood(given) == model.log_likelihood(whole)
        assert np.isfinite(model.log_posterior(dict(zip(known, given, strict=True))))


def test_a_prior_for_the_bins_of_a_clusters_stars_is_taken_with_a_warning():
    with pytest.warns(UserWarning, match="dispersion_error_scale has no effect"):
        model_of("cluster", survey(COUNT, np.random.default_rng(6), 2), dispersion_error_scale=(1, 2))


def test_a_model_built_by_hand_holds_the_errors_as_the_reduction_found_them():
    data = survey(COUNT, np.random.default_rng(7), 2, instruments=(Instrument(motion_error_scale=1.4),))
    model = mpijeans.Model(MODELS["dwarf"][0], data, FIXED | {"velocity_error_scale": (0.5, 2)})
    assert model.names == ["halo_mass", "rs", "systemic_velocity", "foreground_odds", "velocity_error_scale"]
    assert model.parameters["motion_error_scale"].prior == 1.4
