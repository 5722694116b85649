"""Whole fits of multimass clusters, whose data come from the classical route."""

from dataclasses import replace

import numpy as np
import pytest
from flexible_examples import CLUSTER, cluster_mocks, fitted, log_width, median
from flows import run_here
from needs import slow

from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.quantities import derived_quantities
from mpijeans.stages.fit import _implied_distance


@pytest.fixture(scope="module")
def mock():
    return cluster_mocks().observe(1)


@pytest.fixture(scope="module")
def plain(mock):
    return fitted(CLUSTER, mock.observations)


def test_the_mass_and_its_radius_are_recovered(mock, plain):
    truth = mock.truth
    truth.system = "cluster"
    for name in ("total_mass", "half_mass_radius", "mass_to_light", "half_light_radius"):
        miss = np.log(median(plain, name) / derived_quantities(truth)[name][0])
        assert abs(miss) < 2.5 * log_width(plain, name) < 0.2, name
    assert (plain["converged"], plain["warnings"]) == (True, "")


@slow
def test_escaped_stars_do_not_turn_into_mass():
    """An envelope of light out to 25 half-light radii, and a dispersion that levels off at 30% of the centre's."""
    mock = cluster_mocks(proper_motions=False).observe(1)
    plain, tracer, bins = fitted(CLUSTER, mock.observations), mock.observations.tracer, mock.observations.kinematics
    radius = np.r_[tracer.radius, np.geomspace(1.1 * tracer.radius[-1], 75, 10)]
    envelope = 0.02 * np.interp(3, tracer.radius, tracer.value) / (1 + (radius / 7) ** 2)
    value = np.r_[tracer.value, mock.target.brightness(radius[-10:])] + envelope
    outer, floor = np.array([20.0, 27, 36]), 0.09 * bins.variance.max()
    inside = np.minimum(outer, 0.99 * mock.target.system.edge)
    heated = mock.target.variances(inside)["sigma2_los"] + floor
    extra = (outer, heated, 0.1 * heated, np.zeros(3, int), np.ones(3, bool), np.zeros(3, int))
    observations = replace(
        mock.observations,
        tracer=replace(tracer, radius=radius, value=value, error=np.resize(tracer.error, len(radius))),
        kinematics=type(bins)(
            *(
                np.insert(old, np.sum(bins.component == 0), new)
                for old, new in zip(vars(bins).values(), extra, strict=True)
            )
        ),
    )
    terms = dict.fromkeys(("envelope", "outer_heating", "background"), 0.0)
    protected, unprotected = (fitted(CLUSTER, observations, priors=priors) for priors in ({}, terms))
    gains = [np.log(median(fit, "total_mass") / median(plain, "total_mass")) for fit in (protected, unprotected)]
    # Light that could be either the cluster's or the envelope's is shared, so some gain remains.
    assert gains[1] > 0.1
    assert gains[0] < 0.7 * gains[1]
    assert protected["posterior"]["total_mass"]["p2.5"] < mock.truth.stellar_mass[0]


def test_mass_beyond_the_kinematics_draws_a_warning(mock):
    bins = mock.observations.kinematics
    inner = type(bins)(*(column[bins.radius < 3] for column in vars(bins).values()))
    fit, system = fitted(CLUSTER, replace(mock.observations, kinematics=inner)), mock.target.system
    share = 1 - system.mass(inner.radius.max()) / system.mass(np.array(system.edge))
    assert median(fit, "share_beyond_kinematics") == pytest.approx(share, abs=0.1)
    assert "beyond the last kinematic point" in fit["warnings"]


def test_the_distances_error_enters_every_interval():
    """With the line of sight alone the data say nothing of the distance, and masses and radii go as d."""
    observations = cluster_mocks(proper_motions=False).observe(1).observations
    exact, loose = (fitted(CLUSTER, observations, distance=5000.0, distance_error=error) for error in (None, 750.0))
    assert "distance" not in exact["posterior"]
    assert log_width(loose, "distance") == pytest.approx(0.15, 0.1)
    for name in ("total_mass", "half_mass_radius", "half_light_radius", "mass_to_light"):
        assert log_width(loose, name) == pytest.approx(np.hypot(log_width(exact, name), 0.15), 0.15), name


def test_both_kinds_of_velocity_give_the_true_distance(mock):
    """A distance stated 20% too long makes the radii and the velocities on the sky 20% too large."""
    tracer, bins = mock.observations.tracer, mock.observations.kinematics
    factor = np.where(bins.component > 0, 1.2**2, 1)
    bins = replace(bins, radius=1.2 * bins.radius, variance=factor * bins.variance, error=factor * bins.error)
    observations = replace(mock.observations, tracer=replace(tracer, radius=1.2 * tracer.radius), kinematics=bins)
    setup = replace(CLUSTER, distance=6000.0).setup(observations, {}).with_free_distance()
    implied = run_here(_implied_distance(setup, "", 1))
    assert implied["p50"] == pytest.approx(5000, 0.04)


@slow
@pytest.mark.parametrize(("share", "seed"), [(0.02, 1), (0.02, 2), (0, 1), (0, 2), (0, 3)])
def test_a_point_mass_is_found_only_where_there_is_one(share, seed):
    """Proper motions reach in to a hundredth of the half-light radius."""
    mock = cluster_mocks().observe(seed)
    system, bins = mock.target.system, mock.observations.kinematics
    hole = share * float(system.mass(np.array(system.edge)))
    target = replace(mock.target, system=replace(system, mass=lambda radius: system.mass(radius) + hole))
    across = bins.component > 0
    radius = np.where(
        across, np.resize(np.geomspace(0.03, bins.radius.max(), len(across) // 3), len(across)), bins.radius
    )
    table = BinnedDispersions(replace(bins, radius=radius, error=0.1 * bins.variance))
    fit = fitted(CLUSTER, table.mock(target, mock.observations, np.random.default_rng(seed)), point_mass=True)
    found = fit["posterior"]["point_mass"]
    if share:
        assert "upper_limit" not in found
        assert found["p50"] == pytest.approx(hole, 0.35)
    else:
        assert found["upper_limit"] < 0.005 * median(fit, "total_mass")
