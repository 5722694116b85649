"""Evolved clusters: their mocks, the prior that follows from them, and the models of six steps that came before."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import CLUSTER, KM_S
from scipy.special import gammainc

import mpijeans
from mpijeans.closures import posterior_of
from mpijeans.closures.flexible.likeness import Likeness
from mpijeans.closures.flexible.mocks import FlexibleMocks, matched_mocks
from mpijeans.components.parameters import Hyperprior
from mpijeans.components.stellar_mass import SplineMassToLight
from mpijeans.mocks.clusters import evolved_cluster
from mpijeans.mocks.equilibria import RADII, integrated

SIX_STEPS = [f"mass_to_light_{step}" for step in range(1, 7)]


def survey(radius, dispersion):
    return mpijeans.survey("cluster", radius * u.pc, dispersion * KM_S, 10, proper_motions=True)


def rise(system):
    """By what factor M/L is higher at three half-light radii than at a third of one."""
    radius = system.half_light_radius * np.array([1 / 3, 3])
    inner, outer = system.density(radius) / system.structure.density(radius / system.rc)
    return outer / inner


@pytest.mark.parametrize(("depth", "concentration"), [(3, 0.672), (7, 1.528), (12, 2.739)])
def test_stars_of_one_mass_have_the_concentration_of_kings_table(depth, concentration):
    (density,) = integrated(np.array([float(depth)]), np.ones(1), 2.5)
    central_potential = 4 * np.pi * np.trapezoid(density * RADII, RADII) - 1
    core = np.sqrt(9 * central_potential / depth / (4 * np.pi * density[0]))
    assert -np.log10(core) == pytest.approx(concentration, abs=0.005)


def test_a_collapsed_core_is_in_equilibrium_with_its_own_potential():
    depths, shares = 14 * np.array([0.3, 1.0, 1.7]), np.array([0.6, 0.38, 0.02])
    densities = integrated(depths, shares, 3.0)
    # Each shell adds its mass over the greater of its radius and ours.
    shells = 4 * np.pi * RADII**3 * (shares @ densities)
    potential = np.trapezoid(shells / np.maximum.outer(RADII, RADII), np.log(RADII)) - 1
    scaled = np.outer(depths, potential[RADII < 0.5] / potential[0])
    expected = np.exp(scaled - depths[:, None]) * gammainc(3.0, scaled)
    np.testing.assert_allclose((densities / densities[:, :1])[:, RADII < 0.5], expected / expected[:, :1], rtol=0.02)
    assert np.argmax(shares * densities[:, 0]) == 2


def test_evolved_mocks_have_cusps_dark_cores_and_a_steep_rise():
    systems = [evolved_cluster(np.random.default_rng(seed)) for seed in range(8)]
    cusps, cores = [], []
    for system in systems:
        radius = system.half_light_radius * np.array([1e-3, 0.03, 0.1])
        ratios = system.density(radius) / system.structure.density(radius / system.rc)
        cusps.append(-np.diff(np.log(system.surface_density(radius[1:]))) / np.log(0.1 / 0.03))
        cores.append(ratios[0] / ratios[2])
    # A core has a slope of 0 on the sky, and collapsed clusters show 0.6 or more.
    assert np.sum(np.array(cusps) > 0.6) >= 3
    assert np.max(cores) > 1.5
    assert np.median([rise(system) for system in systems]) > 2.5


def test_a_calibration_of_a_compact_cluster_has_evolved_mocks_and_harder_ones_that_are_not():
    def typical_rise(radius, harder):
        like = Likeness(radius, radius * np.array([0.5, 1, 2]), 4.0, 1e5, {"background": 0.0})
        mocks = matched_mocks(CLUSTER, survey(radius, 4).observations, like)
        return np.median([rise(mocks.observe(seed, harder).target.system) for seed in range(5)])

    assert typical_rise(0.8, False) > 2 > max(typical_rise(8.0, False), typical_rise(0.8, True))


def test_the_prior_follows_the_relaxation_time():
    """The wide cluster takes 25 Gyr to relax, the middle one 0.8 Gyr and the compact one 0.05 Gyr."""
    setups = [CLUSTER.setup(survey(radius, 4).observations, {}) for radius in (11, 1.9, 0.5)]
    wide, middle, compact = (next(c for c in each.components if isinstance(c, SplineMassToLight)) for each in setups)
    mild, evolved = (np.array(each["mass_to_light"].trend) for each in (CLUSTER.shipped, CLUSTER.shipped_if_evolved))
    assert wide.hyperprior.trend == pytest.approx(mild, abs=0.005)
    assert compact.hyperprior.trend == pytest.approx(evolved, abs=0.005)
    # With even odds, the two kinds lie one standard deviation to either side.
    deviation = middle.doubt * np.array(middle.evolution)
    assert middle.hyperprior.trend + deviation == pytest.approx(evolved, abs=0.04)
    assert middle.hyperprior.trend - deviation == pytest.approx(mild, abs=0.04)
    assert max(wide.doubt, compact.doubt) < 0.1


def test_evolved_mocks_are_not_weighed_too_light():
    """The prior of mild clusters, which a wide one has, finds too little mass in the same data."""
    mocks = FlexibleMocks("cluster", mpijeans.survey("cluster", 0.8 * u.pc, 4 * KM_S, 10).observations)
    misses = []
    for seed in range(8):
        mock = mocks.observe(seed)
        setups = (CLUSTER.setup(mock.observations, smoothing) for smoothing in ({}, CLUSTER.shipped))
        peaks = (each.predict(each.peak(np.random.default_rng(0)).point[None]) for each in map(posterior_of, setups))
        misses.append([np.log(each.stellar_mass[0] / mock.truth.stellar_mass[0]) for each in peaks])
    ours, if_mild = np.mean(misses, axis=0)
    assert abs(ours) < 0.2 < -if_mild


@pytest.mark.parametrize("trend", [(), (-0.1, -0.1, 0.0, 0.2, 0.2, 0.1)])
def test_values_for_six_steps_keep_their_places_and_their_meaning(trend):
    data = survey(2, 4)
    bins = data.observations.kinematics
    # A second table brings parameters that may be left out, and that were last until there was a seventh step.
    data = mpijeans.Data(
        replace(data.observations, kinematics=replace(bins, instrument=np.arange(len(bins.radius)) % 2))
    )
    standard = mpijeans.Model.standard("cluster", data)
    six = SplineMassToLight(Hyperprior(3.0, 117.0, trend))
    parts = [six if isinstance(each, SplineMassToLight) else each for each in standard.components]
    built = mpijeans.Model(parts, data, fit_errors=True)
    assert [name for name in built.names if name.startswith("mass_to_light")] == SIX_STEPS
    assert built.names[-1] == "dispersion_error_scale_table2"
    assert standard.names == [*built.names, "mass_to_light_7", "mass_to_light_evolution"]
    values = built.draw_near_peak(1)[0]
    for given in (values, dict(zip(built.names, values, strict=True))):
        with pytest.warns(UserWarning, match="held: mass_to_light_7 at 0, mass_to_light_evolution at 0"):
            assert standard.log_likelihood(given) == pytest.approx(built.log_likelihood(values), abs=1e-8)


def test_six_steps_that_are_fixed_at_zero_make_mass_follow_light():
    data, level = survey(2, 4), dict.fromkeys(SIX_STEPS, 0.0)
    model = mpijeans.Model.standard("cluster", data, level)
    ratio = model.profiles(model.draw_near_peak(1)[0], [0.2, 2, 20] * u.pc)["local_mass_to_light"].value
    assert ratio == pytest.approx(ratio[0])
    freed = replace(CLUSTER, priors=level | {"mass_to_light_7": (0.0, 1.0)}).setup(data.observations, {})
    assert [name for name in freed.free if name.startswith("mass_to_light")] == ["mass_to_light_7"]
