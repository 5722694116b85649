"""A dwarf's shape: the ellipsoids against direct sums, and whole fits of a galaxy whose orbits are known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable
from flexible_examples import DWARF, QUICK, dwarf_mocks, log_width, median
from scipy.special import elliprd
from scipy.stats import qmc

import mpijeans
from mpijeans.closures import posterior_of
from mpijeans.closures.flexible.flattened import FlattenedPrediction, Flattening
from mpijeans.closures.flexible.shapes import Motions, Shapes, draw_shapes
from mpijeans.data.profiles import Outline
from mpijeans.dynamics import GRAVITY
from mpijeans.dynamics.ellipsoids import as_seen, outline, random_views, unit_axes, virial_factors
from mpijeans.quantities import derived_quantities
from mpijeans.quantities.formulas import FACTORS, log10_factor
from mpijeans.stages.fit import fit_warnings, summarise_fit
from mpijeans.stages.sampling import sample_here

STARS = unit_axes(np.array([0.6]), np.array([0.35]))
HALO = STARS**0.7
DENSITY = 0.2  # of the uniform halo, in Msun/pc^3


def at_peak(recipe):
    posterior = posterior_of(recipe.setup(dwarf_mocks(60).observe(2).observations, {}))
    return posterior.predict(posterior.peak(np.random.default_rng(0)).point[None])


@pytest.fixture(scope="module")
def sphere():
    return at_peak(DWARF)


def squeezed(sphere, measured=0.8):
    shapes = Shapes(STARS, HALO, random_views(1, np.random.default_rng(3)), virial_factors(STARS, HALO, 1.0))
    return FlattenedPrediction(sphere, shapes, np.array([measured]), in_circles=False), shapes


def test_round_shapes_give_back_the_sphere():
    sphere = at_peak(replace(DWARF, luminosity=2e6, point_mass=True, mass_at=100.0))
    same = FlattenedPrediction(sphere, Shapes.round(1), np.ones(1), in_circles=True)
    radius = np.geomspace(20, 2000, 5)
    for found, expected in [
        (derived_quantities(same), derived_quantities(sphere)),
        (same.intrinsic(radius), sphere.intrinsic(radius)),
    ]:
        for name, value in expected.items():
            assert found[name] == pytest.approx(value, 5e-3), name


def test_masses_densities_and_factors_agree_with_sums_over_the_ellipsoid(sphere):
    model, shapes = squeezed(sphere)
    # The ellipsoid's mean radius is this many times the circularised one on the sky.
    stretch = np.sum(shapes.views[0, 0] ** 2 / STARS[0] ** 2) ** -0.25
    place = qmc.Sobol(3, seed=0).random(2**18)
    height, azimuth = 2 * place[:, 0] - 1, 2 * np.pi * place[:, 1]
    direction = np.column_stack([*(np.sqrt(1 - height**2) * [np.cos(azimuth), np.sin(azimuth)]), height])
    radius = 0.1 * 1e5 ** place[:, 2]
    volume = 4 * np.pi * radius**3 * np.log(1e5) / len(radius)

    def on_ellipsoid(density, axes, radius):
        return density(np.linalg.norm(direction / axes, axis=1)[None] * radius / stretch)[0] / stretch**3

    def dark(radius):
        return stretch / 0.8 * on_ellipsoid(sphere.dark_density, HALO, radius)

    assert model.dark_density(model.at(150.0)) == pytest.approx(dark(150.0).mean(), 0.005)
    assert model.mass(model.at(300.0)) == pytest.approx(volume @ (dark(radius) * (radius < 300)), 0.01)
    light = volume * on_ellipsoid(sphere.light, STARS, radius)
    assert light[radius < model.half_light_radius].sum() == pytest.approx(light.sum() / 2, 0.01)
    in_cone = radius * np.sqrt(1 - (direction @ shapes.views[0, 0]) ** 2) < 8e4 * np.radians(0.2)
    for kind, (power, _, unit) in FACTORS.items():
        expected = unit * volume @ (in_cone * dark(radius) ** power) / 8e4**2
        assert log10_factor(model, kind, 0.2) == pytest.approx(np.log10(expected), abs=0.005)


def test_a_luminosity_holds_the_stars_mass_unless_they_are_all_there_is():
    for changes, stellar_change in (({"luminosity": 1e4}, 1.0), ({"luminosity": 1e7, "halo": None}, 2.0)):
        sphere = at_peak(replace(DWARF, **changes))
        light, heavy = (squeezed(sphere, measured)[0] for measured in (1.0, 0.5))
        assert heavy.stellar_mass / light.stellar_mass == pytest.approx(stellar_change, 0.01)
        assert heavy.mass(heavy.at(300.0)) / light.mass(light.at(300.0)) == pytest.approx(2, 0.01)


def test_shapes_have_the_ellipticity_and_the_motions_that_are_seen():
    def drawn(ellipticity, **motions):
        seen = Outline(ellipticity, 0.03, 0.0, 3.0)
        shapes, misfit = draw_shapes(2000, seen, Motions(**motions), 1.0, 0.0, np.random.default_rng(0))
        major, minor = outline(shapes.stars, shapes.views)
        return 1 - minor / major, shapes.stars[:, 2] / shapes.stars[:, 0], misfit

    assert np.percentile(drawn(0.4)[0], [16, 84]) == pytest.approx([0.37, 0.43], abs=0.01)
    assert drawn(None)[0].std() > 0.15
    # A galaxy that looks round may be so. If it is twice as hot on the sky, it is a disc that is seen face on.
    assert 0.1 < np.mean(drawn(0.0)[1] > 0.8) < 0.5
    assert np.median(drawn(0.0, log_ratio=0.0, log_ratio_error=0.05)[1]) > 0.85
    assert np.median(drawn(0.0, log_ratio=0.7, log_ratio_error=0.05)[1]) < 0.6


@pytest.fixture(scope="module")
def harmonic(tmp_path_factory):
    """A Gaussian ellipsoid of stars inside a uniform one, in which each axis is a harmonic oscillator of its own.

    It is seen nearly along its short axis. This gives the chains of its fit with proper motions, and its outline.
    """
    random, folder = np.random.default_rng(1), tmp_path_factory.mktemp("harmonic")
    squares = HALO[0] ** 2
    frequency = np.sqrt(4 * np.pi / 3 * GRAVITY * DENSITY * elliprd(np.roll(squares, 1), np.roll(squares, 2), squares))
    sight = np.array([0.2, 0.2, 0.92**0.5])
    north = np.cross(sight, [1.0, 2.0, 0.0]) / np.linalg.norm(np.cross(sight, [1.0, 2.0, 0.0]))
    view = np.array([sight, north, np.cross(sight, north)])
    _, y, x = view @ random.normal(0, 150 * STARS[0], (3000, 3)).T * u.pc
    v, vy, vx = view @ random.normal(0, 150 * STARS[0] * frequency, (400, 3)).T * u.km / u.s
    errors = dict.fromkeys(("error", "error_x", "error_y"), np.full(400, 0.5) * u.km / u.s)
    QTable({"x": x[:400], "y": y[:400], "v": v, "vx": vx, "vy": vy} | errors).write(folder / "stars.ecsv")
    data = mpijeans.read_data(stars=folder / "stars.ecsv", positions=QTable({"x": x, "y": y}), distance="80kpc")
    setup = replace(DWARF, spherical=False, mass_at=250.0).setup(data.observations, {})
    major, minor = outline(STARS, view[None])
    angle = np.degrees(np.angle(as_seen(STARS**2, view[None])[2])) / 2
    seen = Outline(1 - (minor / major).item(), 0.03, angle.item(), 3.0, "given")
    return setup, sample_here(setup, QUICK, 1)["states"], seen


def summary(setup, states, seen):
    fit = setup.description() | summarise_fit(setup, states, 1, outline=seen) | {"training_converged": None}
    return fit | {"warnings": " ".join(fit_warnings(setup, fit))}


def test_proper_motions_find_the_shape_and_so_the_mass(harmonic):
    fit, mass = summary(*harmonic), 4 * np.pi / 3 * 250**3 * DENSITY
    assert abs(np.log(median(fit, "mass_at_radius") / mass)) < 2.5 * log_width(fit, "mass_at_radius") < 0.4
    assert fit["if_spherical"]["mass_at_radius"]["p97.5"] < mass
    assert median(fit, "axis_ratio") == pytest.approx(0.35, abs=0.08)
    assert median(fit, "middle_axis_ratio") == pytest.approx(0.6, abs=0.05)
    # The difference between the sky and the line of sight is not put down to the errors.
    assert median(fit, "motion_error_scale") == pytest.approx(1, abs=0.2)
    assert "No ellipsoid" not in fit["warnings"]
    # The chains and the bands follow the summary.
    assert np.median(fit["chains"]["mass_at_radius"]) == median(fit, "mass_at_radius")
    for bands, levels in (("bands", "posterior"), ("spherical_bands", "if_spherical")):
        at_radius = np.exp(np.interp(np.log(250), np.log(fit["radius"]), np.log(fit[bands]["mass"][2])))
        assert at_radius == pytest.approx(fit[levels]["mass_at_radius"]["p50"], 0.01)
    for bands, levels in (("angle_bands", "posterior"), ("spherical_angle_bands", "if_spherical")):
        at_angle = np.interp(np.log(0.5), np.log(fit["angle"]), fit[bands]["log10_j"][2])
        assert at_angle == pytest.approx(fit[levels]["log10_j_0.5deg"]["p50"], abs=0.01)


def test_motions_that_run_across_the_major_axis_draw_a_warning(harmonic):
    setup, states, seen = harmonic
    fit = summary(setup, states[:, ::8], replace(seen, position_angle=seen.position_angle + 90))
    assert "No ellipsoid" in fit["warnings"]


def test_proper_motions_that_say_nothing_leave_the_shape_to_the_prior():
    observations = dwarf_mocks(60, proper_motions=True).observe(2).observations
    random, stars, blur = np.random.default_rng(0), observations.stars, np.array([[0], [200.0], [200.0]])
    blurred = replace(stars, velocity=random.normal(stars.velocity, blur), noise=stars.noise + blur**2)
    posterior = posterior_of(replace(DWARF, spherical=False).setup(replace(observations, stars=blurred), {}))
    flattening = Flattening(posterior, posterior.peak(random).draws(1000, random), Outline(), None, random)
    assert flattening.motions == Motions()
