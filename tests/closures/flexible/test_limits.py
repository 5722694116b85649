"""Upper limits, decided on posteriors of the masses alone, which are drawn by weighting the prior."""

from dataclasses import replace

import numpy as np
import pytest
from flexible_examples import CLUSTER, DWARF

import mpijeans
from mpijeans.closures import posterior_of
from mpijeans.closures.flexible.limits import limit_warnings, upper_limits
from mpijeans.data.profiles import HalfLightRadius, Kinematics, Observations, no_tracer
from mpijeans.quantities import PROFILES, derived_quantities

DARK = {"halo_mass", "density_at_150pc"} | {f"log10_{kind}_{x:g}deg" for kind in "jd" for x in (0.1, 0.2, 0.5, 1)}
TOTAL = {"mass_within_half_light", "sigma_los"}


def limits_of(recipe, variance, error):
    """For one bin with a Gaussian error, at the half-light radius of 100 pc. Only the masses are free."""
    bins = Kinematics(np.array([100.0]), np.array([variance]), np.array([error]), np.zeros(1, int), np.zeros(1, bool))
    observations = Observations(no_tracer(), bins, size=HalfLightRadius(100.0, 0.0))
    setup = recipe.setup(observations, {})
    posterior, random = posterior_of(setup), np.random.default_rng(0)
    is_mass = np.isin(setup.free, ["halo_mass", "pivot_mass", "stellar_mass_to_light"])
    states = posterior.prior_points(4000, random) * is_mass
    logs = posterior.log_posteriors(states)[:, 1]
    weights = np.exp(logs - logs.max())
    states = random.choice(states, 400, p=weights / weights.sum())
    return set(upper_limits(setup, setup.values(states) | derived_quantities(posterior.predict(states))))


@pytest.mark.parametrize("lowest", [1e-6, 1e2, 3e4])
@pytest.mark.parametrize(("deviations", "expected"), [(0, DARK | TOTAL), (2.5, DARK | TOTAL), (3.5, set())])
def test_a_dispersion_is_resolved_at_three_deviations_wherever_the_prior_ends(lowest, deviations, expected):
    assert limits_of(replace(DWARF, priors={"halo_mass": (lowest, 1e8)}), 2.0 * deviations, 2.0) == expected


def test_a_cluster_has_limits_only_if_it_is_unresolved():
    assert limits_of(CLUSTER, 1.0, 2.0) == {"pivot_mass", "total_mass", "mass_within_half_light"}
    assert limits_of(CLUSTER, 8.0, 2.0) == set()


@pytest.mark.parametrize(
    ("variance", "error", "expected"), [(9.0, 0.9, DARK), (40.0, 4.0, set()), (9.0, 9.0, DARK | TOTAL)]
)
def test_where_stars_explain_a_resolved_dispersion_only_the_halo_is_a_limit(variance, error, expected):
    """With a mass-to-light ratio of 2, these stars give a variance of 9 (km/s)^2."""
    assert limits_of(replace(DWARF, luminosity=1e6), variance, error) == expected


def test_a_free_distance_does_not_disturb_the_test():
    assert limits_of(replace(DWARF, distance_error=8e3), 1.0, 2.0) == DARK | TOTAL


@pytest.mark.parametrize(
    ("limits", "profiles", "words"),
    [
        (DARK, {"dark_density", "log10_j"}, "stars alone"),
        (DARK | TOTAL, {"dark_density", "log10_j", "mass"}, "not resolved"),
    ],
)
def test_profiles_and_warnings_follow_the_limits(limits, profiles, words):
    names = ("dark_density", "log10_j", "mass", "light")
    record = {"upper_limits": list(limits), "declarations": {name: PROFILES[name].record(False) for name in names}}
    assert set(filter(mpijeans.Fit("", record, {}).is_upper_limit, names)) == profiles
    (warning,) = limit_warnings(record)
    assert words in warning
