"""The flexible closure against closed forms, the classical route, the paper's closure and true velocities."""

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import erfcx

import mpijeans
from mpijeans import components as parts
from mpijeans.closures import posterior_of
from mpijeans.closures.paper.mocks import system_of
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.compiling.vector_math import vector_erfcx, vector_exp, vector_log
from mpijeans.components.halos import HALOS
from mpijeans.dynamics import GRAVITY, VARIANCES
from mpijeans.mocks import anisotropy
from mpijeans.mocks.dwarfs import Galaxy, OrbitFamily, double_power_law
from mpijeans.mocks.surveys import even_survey
from mpijeans.mocks.system import System

SIZE, MASS = 200.0, 1e7
DATA = mpijeans.survey("dwarf", SIZE * u.pc, 9 * KM_S, 50, proper_motions=True, distance=30 * u.kpc)
RADII = SIZE * np.geomspace(0.05, 6, 12)
NUISANCES = {"background": 0, "systemic_velocity": 0, "foreground_odds": 1e-6}
LIGHT = {"tracer_density": 2.0, "rc": SIZE}


def model_of(components, values):
    return mpijeans.Model([parts.Plummer(), *components], DATA, LIGHT | NUISANCES | values)


def in_halo(halo, *others, **values):
    """The model, and the same system for the classical route."""
    named = {"rho_s": 0.1, "rs": 700.0} | ({halo.shape.name: 0.63} if halo.shape else {})
    system = system_of(parts.Plummer(), halo, LIGHT | named)
    model = model_of([halo, *others], {key: named[key] for key in named if key != "rho_s"} | values)
    pivot = 1.5 * model._setup.scales.radius
    return model, {"halo_mass": float(system.mass(np.array(pivot)))}, system


def test_the_vector_functions_agree_with_the_librarys():
    x = np.random.default_rng(0).uniform(-600, 600, 300)
    assert_allclose([vector_exp(each) for each in x], np.exp(x), 1e-12)
    assert_allclose([vector_log(each) for each in np.exp(x)], x, 1e-12)
    assert_allclose([vector_erfcx(each) for each in np.abs(x) / 30], erfcx(np.abs(x) / 30), 1e-6)


def test_the_isotropic_plummer_sphere_has_its_closed_forms():
    # A model without a halo would be a cluster, and have no fourth moments.
    values = {"stellar_mass_to_light": 1.0, "halo_mass": 1e-9, "rs": 100}
    found = model_of([parts.ConstantMassToLight(MASS), parts.NFW()], values).profiles({}, RADII * u.pc)
    depth = GRAVITY * MASS / np.hypot(RADII, SIZE)
    assert_allclose(found["mass"].value, MASS * (RADII / np.hypot(RADII, SIZE)) ** 3, 1e-3)
    assert_allclose(found["brightness"].value, 4 / 3 * 2.0 * SIZE / (1 + (RADII / SIZE) ** 2) ** 2, 2e-3)
    assert_allclose(found["sigma2_rr"].value, depth / 6, 1e-3)
    # With V = psi^2 / 14, the mean fourth power along the line of sight is 4 psi(R)^2 / 70.
    for name in ("los", "pm_radial", "pm_tangential"):
        assert_allclose(found[f"sigma2_{name}"].value, 3 * np.pi / 64 * depth, 3e-3)
        assert_allclose(found[f"kurtosis_{name}"].value, 4 / 70 / (3 * np.pi / 64) ** 2, 3e-3)


def test_a_point_mass_has_its_closed_form():
    """Far outside its core a Plummer tracer falls as r^-5, so sigma_rr^2 = G M / (r (6 - 2 beta))."""
    model = model_of([parts.NFW(), parts.PointMass(), parts.ConstantAnisotropy()], {"halo_mass": 1e-9, "rs": 100})
    found = model.profiles({"point_mass": MASS, "anisotropy": -0.7}, 100 * SIZE * u.pc)
    assert found["sigma2_rr"][0].value == pytest.approx(GRAVITY * MASS / (100 * SIZE * 7.4), 1e-3)


@pytest.mark.parametrize("halo", [each for each in HALOS.values() if each.is_tabulated], ids=lambda each: each.name)
def test_every_halo_agrees_with_the_classical_route(halo):
    model, values, system = in_halo(type(halo)(edge=2.9e4), parts.OsipkovMerritt(), anisotropy_radius=500.0)
    found, beta = model.profiles(values, RADII * u.pc), anisotropy.osipkov_merritt(1, 500)
    for name, expected in system.variances(beta, RADII).items():
        assert_allclose(found[name].value, expected, 8e-3, err_msg=name)
    assert_allclose(found["beta"], beta(RADII), atol=1e-4)
    assert_allclose(found["mass"].value, system.mass(RADII), 1e-4)
    assert_allclose(found["density"].value, system.density(RADII), 1e-4)
    derived = model.quantities(values)
    assert derived["half_light_radius"].value == pytest.approx(SIZE / np.sqrt(2 ** (2 / 3) - 1), 2e-3)
    assert derived["projected_half_light_radius"].value == pytest.approx(SIZE, 2e-3)


def test_the_two_closures_agree():
    """The paper's is given the flexible one's radial variance, and must find the same orbits and projections."""
    model, values, _ = in_halo(parts.Burkert(edge=2.9e4), parts.ConstantAnisotropy(), anisotropy=-0.4)
    spline = Spline(30, knots="asinh", ends_at_zero=False)

    def variance(x):
        return model.profiles(values, SIZE * x * u.pc)["sigma2_rr"].value

    priors = LIGHT | {"rho_s": 0.1, "rs": 700.0}
    paper = posterior_of(PaperSetup(even_survey(RADII), parts.Plummer(), HALOS["burkert"], spline, priors, 1e9))
    theirs = paper.profiles(spline.reference_coefficients(variance, 100.0)[None], RADII[2:])
    ours = model.profiles(values, RADII[2:] * u.pc)
    for name in VARIANCES:
        assert_allclose(ours[name].value, theirs[name][0], 0.01, err_msg=name)


@pytest.mark.parametrize(("central", "turning"), [(0.0, 300.0), (-0.5, np.inf)], ids=["radial", "tangential"])
def test_the_fourth_moments_are_those_of_a_true_distribution_function(central, turning):
    orbits = (parts.ConstantAnisotropy(), {"anisotropy": central})
    if not central:
        orbits = (parts.OsipkovMerritt(), {"anisotropy_radius": turning})
    model, values, system = in_halo(parts.Burkert(edge=2.9e4), orbits[0], **orbits[1])
    family = OrbitFamily(System(double_power_law(0, 5, 2), SIZE, 1, system.mass, system.density), central, turning)
    assert family.exists
    radii = SIZE * np.array([0.3, 2.0])
    drawn = Galaxy((family, family), 0.5).velocities(np.repeat(radii, 40_000), np.random.default_rng(0))
    found = model.profiles(values, radii * u.pc)
    for name, velocity in zip(("los", "pm_radial", "pm_tangential"), drawn.reshape(3, 2, -1), strict=True):
        variance = found[f"sigma2_{name}"].value
        for power, expected in ((2, variance), (4, found[f"kurtosis_{name}"] * variance**2)):
            error = np.std(velocity**power, axis=1) / 200
            assert np.all(np.abs(np.mean(velocity**power, axis=1) - expected) < 4 * error + 0.005 * expected), name


@pytest.mark.parametrize("halo", ["gnfw", "burkert"])
@pytest.mark.parametrize("angle", [0.1, 1])
def test_j_and_d_agree_with_direct_integration_over_the_cone(halo, angle):
    model, values, system = in_halo(type(HALOS[halo])(edge=2000.0))
    distance, found = 3e4, model.quantities(values)

    def along(offset, power):
        across = distance * np.sin(offset)
        reach = np.arcsinh(np.sqrt(2000**2 - across**2) / across)
        return 2 * quad(lambda t: across * np.cosh(t) * system.density(across * np.cosh(t)) ** power, 0, reach)[0]

    for kind, power, unit in (("j", 2, 4.44755e21), ("d", 1, 1.17148e20)):
        direct = quad(lambda t, p=power: 2 * np.pi * np.sin(t) * along(t, p), 0, np.radians(angle))[0]
        assert found[f"log10_{kind}_{angle:g}deg"].value == pytest.approx(np.log10(unit * direct), abs=1e-3)
