"""Each warning fires for its fault, and not for a sound fit."""

import re
from dataclasses import replace

import numpy as np
import pytest
from flexible_examples import CLUSTER, DWARF, cluster_mocks, dwarf_mocks
from scipy.special import ndtr, ndtri

from examples import EXAMPLES
from mpijeans.components.parameters import Hyperprior
from mpijeans.data.profiles import Observations
from mpijeans.inference.diagnostics import leans_on
from mpijeans.job.schema import Convergence
from mpijeans.results import PERCENTILES
from mpijeans.stages.calibrate import coverage
from mpijeans.stages.fit import _noisy_bin_warnings, _prior_warnings, fit_warnings, summarise_fit
from mpijeans.stages.publish import disagreements
from mpijeans.stages.sampling import sample_here

SOUND = EXAMPLES["osipkov-merritt"].free(2, penalty="relative").fixed_at({"lambda": 0.5})


def fitted(setup, mass_at=None):
    states = sample_here(setup, Convergence(ess=100, r_hat=1.1, chains=2), 1)["states"]
    setup = replace(setup, mass_at=mass_at)
    return setup.description() | summarise_fit(setup, states, 1) | {"training_converged": None}


def warnings_of(setup, mass_at=None):
    return " ".join(fit_warnings(setup, fitted(setup, mass_at)))


def test_a_sound_fit_has_none():
    assert warnings_of(SOUND, 10.0) == ""


def test_the_best_model_does_not_run_off_to_isotropy():
    fit = fitted(EXAMPLES["isotropic"].free(2, penalty="relative", hyperprior=Hyperprior(1.5, 0.5)))
    assert fit["best"]["lambda"] == pytest.approx(fit["posterior"]["lambda"]["p50"], 0.01)


def test_a_prior_that_cuts_the_posterior_and_an_extrapolated_mass():
    found = warnings_of(replace(SOUND, priors=SOUND.priors | {"mass_to_light": (0.1, 8.0)}), 500.0)
    assert re.search("leans on its prior at .*mass_to_light = 8;", found)
    assert "extrapolation" in found


def leaning(recipe, observations, name, places, upper_limits=()):
    """The warning if one parameter's draws lie at these `places` in its range, from 0 to 1, and all others mid-way."""
    setup = recipe.setup(observations, {})
    states = np.random.default_rng(0).normal(0, 0.1, (len(places), setup.dimensions))
    states[:, setup.free.index(name)] = ndtri(places)
    declarations = {each.name: each.record(False) for each in setup.parameters}
    fit = {"chains": setup.values(states), "declarations": declarations, "upper_limits": upper_limits}
    return " ".join(_prior_warnings(setup, setup.description() | fit))


EVEN = np.linspace(0.001, 0.999, 500)
LOW, HIGH = EVEN**3, 1 - EVEN**3


@pytest.mark.parametrize(
    ("name", "places", "warns"),
    [
        *(("rs", places, warns) for places, warns in ((LOW, True), (HIGH, True), (EVEN, False), (EVEN**1.5, False))),
        *(("inner_slope", places, warns) for places, warns in ((LOW, False), (HIGH, True))),
        *(("halo_mass", places, True) for places in (EVEN / 2, 1 - EVEN / 2)),
        ("rs", 0.05 + EVEN / 100, False),
        ("background", LOW, False),
    ],
)
def test_either_end_of_a_dwarfs_prior_is_watched_unless_it_is_physical(name, places, warns):
    assert (f"at {name} = " in leaning(DWARF, dwarf_mocks(30).template, name, places)) == warns


def test_harmless_ends_and_upper_limits_draw_no_warning():
    data = cluster_mocks().template
    assert leaning(CLUSTER, data, "outer_heating", LOW) == ""
    assert "outer_heating" in leaning(CLUSTER, data, "outer_heating", HIGH)
    assert "outer_heating = 2;" in leaning(
        replace(CLUSTER, priors={"outer_heating": (2, 4)}), data, "outer_heating", LOW
    )
    assert "pivot_mass" in leaning(CLUSTER, data, "pivot_mass", EVEN / 2)
    assert leaning(CLUSTER, data, "pivot_mass", EVEN / 2, ["pivot_mass"]) == ""


@pytest.mark.parametrize(("error", "count"), [(0.5, 0), (0.9, 1)])
def test_published_bins_that_barely_resolve_the_dispersion(error, count):
    assert len(_noisy_bin_warnings(cluster_mocks(error=error).template.kinematics)) == count


def test_the_coefficients_limit_is_named_only_if_it_matters():
    setup = EXAMPLES["osipkov-merritt"].free(2)
    setup = replace(setup, spline=replace(setup.spline, knots="asinh", coefficients=10))
    fit = fitted(setup)
    assert leans_on(fit["chains"]["a_1"], setup.coefficient_limit)
    assert "coefficient_limit" not in " ".join(fit_warnings(setup, fit))
    tied = fit["chains"] | {"stellar_mass": 1e5 + fit["chains"]["a_1"]}
    assert "coefficient_limit" in " ".join(fit_warnings(setup, fit | {"chains": tied}))
    too_low = float(np.median(setup.observations.kinematics.variance))
    assert "coefficient_limit" in warnings_of(replace(setup, coefficient_limit=too_low))


def test_errors_that_are_too_small():
    tracer, kinematics = SOUND.observations.tracer, SOUND.observations.kinematics
    setup = replace(SOUND, observations=Observations(tracer, replace(kinematics, error=kinematics.error / 4)))
    assert warnings_of(setup).startswith("Poor fit to the kinematics: chi-square")
    scaled = replace(setup, priors=setup.priors | {"dispersion_error_scale": (0.1, 100.0)})
    fit = fitted(scaled)
    assert fit["posterior"]["dispersion_error_scale"]["p2.5"] < 4 < fit["posterior"]["dispersion_error_scale"]["p97.5"]
    assert "errors had to grow" in " ".join(fit_warnings(scaled, fit))


def test_a_misfit_that_an_error_scale_hides():
    radius = np.linspace(1, 45, 60)
    value = EXAMPLES["isotropic"].system.surface_density(radius) * np.exp(0.3 * np.sin(radius / 2))
    tracer = replace(SOUND.observations.tracer, radius=radius, value=value, error=np.full(60, 0.01), noise="log")
    priors = SOUND.priors | {"brightness_error_scale": (0.01, 100.0)}
    setup = replace(SOUND, observations=Observations(tracer, SOUND.observations.kinematics), priors=priors)
    found = warnings_of(setup)
    assert "tracer profile: the residuals run in streaks" in found
    assert "`mpijeans fit --system cluster`" in found


@pytest.mark.parametrize(("median", "count"), [(1.3, 0), (1.6, 1), (0.6, 1)])
def test_twins_disagree_only_when_their_intervals_part(median, count):
    def fit(penalty, middle, spread):
        same = dict.fromkeys(("data", "tracer", "halo", "coefficients", "knots", "mass_at"))
        levels = dict(zip(PERCENTILES, middle * spread ** np.arange(-2, 3), strict=True))
        return same | {"penalty": penalty, "posterior": {"stellar_mass": levels}}

    assert len(disagreements({"a": fit("relative", 1, 1.1), "b": fit("none", median, 1.25)})) == count


@pytest.mark.parametrize(("shift", "covered"), [(0, (0.68, 0.95)), (1, (0.475, 0.83))])
def test_coverage_of_gaussian_posteriors_with_a_known_bias(shift, covered):
    median = 10 + shift + np.random.default_rng(0).standard_normal(20_000)
    scores = np.column_stack([np.full_like(median, 10), median, np.ones_like(median), ndtr(10 - median)])
    found = coverage(scores[..., None])
    figures = [found[key] for key in ("bias_in_deviations", "bias", "coverage_68", "coverage_95")]
    assert figures == pytest.approx([shift, shift / 10, *covered], abs=0.02)
