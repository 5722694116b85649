"""The mocks of a calibration or a training are of the user's own system."""

from dataclasses import replace

import numpy as np
import pytest
from flexible_examples import CLUSTER, DWARF, cluster_mocks, dwarf_mocks
from scipy.integrate import quad

from mpijeans.closures.flexible.likeness import Likeness
from mpijeans.closures.flexible.mocks import matched_mocks
from mpijeans.components.halos import HALOS
from mpijeans.data.profiles import HalfLightRadius, Instrument, StarSample, no_tracer
from mpijeans.dynamics import GRAVITY
from mpijeans.job.recipes import Dataset
from mpijeans.stages.train import mocks_flow

LUMINOSITY = 4e6


def like(stars, radius=250.0, dispersion=9.0, luminosity=None):
    radii = np.percentile(stars.radius, np.arange(2.5, 100, 5))
    return Likeness(radius, radii, dispersion, luminosity, {"background": 0.0})


def dwarfs(**changes):
    template = dwarf_mocks(4000, error=0.01, proper_motions=True).template
    return matched_mocks(replace(DWARF, **changes), template, like(template.stars))


def test_useless_proper_motions_do_not_change_the_mocks_dispersion():
    data = dwarf_mocks(60, dispersion=2.7, proper_motions=True).observe(1).observations
    stars, bins = data.stars, data.kinematics
    velocity, noise = stars.velocity.copy(), stars.noise.copy()
    velocity[1:], noise[1:] = np.random.default_rng(0).normal(0, 60, (2, 60)), 60.0**2
    on_sky = bins.component > 0
    bins = replace(bins, variance=np.where(on_sky, 900, bins.variance), error=np.where(on_sky, 1500, bins.error))
    stars = replace(stars, velocity=velocity, noise=noise)
    data = replace(data, tracer=no_tracer(), kinematics=bins, stars=stars, size=HalfLightRadius(250.0, 0.0))
    flow = mocks_flow("dwarf", Dataset(data), DWARF, 1)
    (pilot,) = next(flow)
    with pytest.raises(StopIteration) as end:
        flow.send([pilot.function(**pilot.arguments)])
    mocks = [end.value.value.observe(seed).observations.stars for seed in range(8)]
    assert np.sqrt(np.mean([mock.velocity[0] ** 2 for mock in mocks])) == pytest.approx(velocity[0].std(), 0.15)
    assert {len(mock.radius) for mock in mocks} == {60}


@pytest.mark.parametrize("halo", [HALOS["gnfw"], replace(HALOS["gnfw"], edge=1300.0), None])
@pytest.mark.parametrize("harder", [False, True])
def test_a_luminous_dwarf_has_its_stars_mass_and_the_datas_dispersion(halo, harder):
    mock = dwarfs(luminosity=LUMINOSITY, halo=halo).observe(1, harder)
    assert mock.observations.stars.velocity[0].std() == pytest.approx(9, 0.05)
    truth = mock.truth
    assert truth.projected_half_light_radius == pytest.approx(250, 1e-3)

    def dark_mass(radius):
        return quad(lambda r: 4 * np.pi * r**2 * truth.dark_density(np.array([r]))[0], 0, radius, epsabs=1)[0]

    inside = truth.mass(truth.half_light_radius)[0]
    assert dark_mass(truth.half_light_radius[0]) + truth.stellar_mass[0] / 2 == pytest.approx(inside, 1e-3)
    # This is the estimator of Wolf et al. (2010).
    assert inside == pytest.approx(4 * 9**2 * 250 / GRAVITY, 0.3)
    if halo:
        assert 1 <= truth.stellar_mass / LUMINOSITY <= 3
        assert truth.mass(np.array(5 * halo.edge)) == pytest.approx(truth.mass(np.array(2 * halo.edge)), 0.01)
    else:
        assert truth.stellar_mass / 2 == pytest.approx(inside, 1e-3)


def test_the_stars_mass_follows_the_users_prior_and_a_table_of_the_brightness():
    template = replace(dwarf_mocks().template, tracer=cluster_mocks().template.tracer)
    recipe = replace(DWARF, priors={"stellar_mass_to_light": 1.5})
    truth = matched_mocks(recipe, template, like(template.stars, luminosity=LUMINOSITY)).observe(1).truth
    assert (truth.luminosity[0], truth.stellar_mass[0]) == pytest.approx((LUMINOSITY, 1.5 * LUMINOSITY))
    assert dwarfs().observe(1).truth.stellar_mass is None


def test_an_uncertain_distance_is_drawn_and_the_truth_lies_at_it():
    mocks = dwarfs(distance_error=0.3 * DWARF.distance, luminosity=1e6, priors={"stellar_mass_to_light": 2.0})
    mock = mocks.observe(3)
    ratio = mock.truth.projected_half_light_radius[0] / 250
    assert abs(np.log(ratio)) > 0.3
    assert mock.truth.stellar_mass == pytest.approx(2e6 * ratio**2)
    stars = mock.observations.stars
    true = mock.target.variances(ratio * stars.radius[10::20])
    expected = np.sqrt([true["sigma2_los"].mean(), true["sigma2_pm_tangential"].mean() / ratio**2])
    assert stars.velocity[[0, 2]].std(axis=1) == pytest.approx(expected, 0.05)
    assert expected[0] == pytest.approx(9, 0.02)


@pytest.mark.parametrize("has_foreground", [True, False])
def test_a_cluster_keeps_its_stars_but_has_no_members_beyond_its_edge(has_foreground):
    radius = np.r_[np.geomspace(0.3, 30, 5000), np.full(10, 2000.0)]
    stars = StarSample.of_members(radius, np.zeros((3, 5010)), np.full((3, 5010), 0.01))
    stars = replace(stars, instruments=(Instrument(has_foreground=has_foreground),))
    template = replace(cluster_mocks().template, stars=stars)
    mock = matched_mocks(CLUSTER, template, like(stars, radius=3.0, dispersion=4.0, luminosity=1e5)).observe(1)
    drawn = mock.observations.stars
    assert mock.target.system.edge > 30
    assert drawn.velocity[0, drawn.radius <= 30].std() == pytest.approx(4, 0.05)
    assert np.sum(drawn.radius > 1000) == (10 if has_foreground else 0)
    assert np.all(drawn.membership[drawn.radius > 1000] < 0.5)
