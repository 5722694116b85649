"""The forward model against an independent implementation, and against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from examples import EXAMPLES, NO_POINT, RADII, REFERENCE, gaussian_of
from mpijeans.closures.paper.mocks import system_of
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.halo import HALOS, log_mass_curve
from mpijeans.components.light import King, Plummer
from mpijeans.dynamics import GRAVITY
from mpijeans.mocks import anisotropy

each_example = pytest.mark.parametrize("name", EXAMPLES)


@pytest.mark.parametrize("known", REFERENCE["king"], ids=lambda known: str(known["w0"]))
def test_king_radius_and_mass(known):
    system = system_of(King(), None, {"w0": known["w0"], "rho0": 1, "rc": 1})
    assert_allclose([system.edge, system.mass(1e4)], [known["rt_over_rc"], known["mass_over_rho0_rc3"]], 1e-6)


@each_example
def test_the_classical_route(name):
    example, known = EXAMPLES[name], REFERENCE["example"][name]
    found = example.system.variances(example.beta, RADII)
    found["surface_density"] = example.values["mass_to_light"] * example.system.surface_density(RADII)
    for quantity in known.keys() - {"spline"}:
        assert_allclose(found[quantity], known[quantity], 1e-5, err_msg=quantity)


@each_example
@pytest.mark.parametrize("w0", [5.0, (1.0, 12.0)], ids=["one shape", "all shapes"])
def test_the_spline_route(name, w0):
    example, known = EXAMPLES[name], REFERENCE["example"][name]["spline"]
    reference = example.reference_coefficients(Spline(7))
    assert_allclose(reference, known["a_ref"], 1e-5)
    extended = np.r_[reference, 1]
    for weight, integral in enumerate(("slope_integral", "curvature_integral")):
        setup = example.fixed(priors={"w0": w0, "lambda": 0.5}, penalty="absolute", curvature_weight=weight)
        posterior = PaperPosterior(setup)
        posterior.condition(np.full(posterior.free, 5.0))
        assert extended @ posterior.work.penalty_form @ extended == pytest.approx(known[integral], 0.01)
    assert_allclose(extended @ posterior.work.kinematics[:8], known["sigma2_los"], 1e-4)
    assert_allclose(posterior.work.kinematics[7], known["C"], 1e-5)


@each_example
def test_s_without_constraints(name):
    known = REFERENCE["example"][name]["spline"]
    for smoothing, expected in zip(known["lambdas"], known["S"], strict=True):
        priors = {"lambda": max(smoothing, 1e-15)}
        posterior = PaperPosterior(EXAMPLES[name].fixed(priors=priors, penalty="absolute", constraints=False))
        posterior.condition(NO_POINT)
        mean, covariance, _ = gaussian_of(posterior.work.form)
        assert (np.trace(covariance) + np.sum((mean - known["a_ref"]) ** 2)) / 7 == pytest.approx(expected, 0.01)


def test_plummer_has_its_closed_forms():
    system, radius = system_of(Plummer(), None, {"rho0": 3, "rc": 2}), np.geomspace(0.05, 20, 9)
    mass, square = 4 * np.pi / 3 * 3 * 2**3, radius**2 + 4
    found = system.variances(anisotropy.constant(0), radius)
    assert_allclose(system.surface_density(radius), 4 * mass / np.pi / square**2, 1e-4)
    assert_allclose(found["sigma2_rr"], GRAVITY * mass / 6 / np.sqrt(square), 1e-5)
    assert_allclose(found["sigma2_los"], 3 * np.pi / 64 * GRAVITY * mass / np.sqrt(square), 1e-4)
    assert system.half_light_radius == pytest.approx(2 / np.sqrt(2 ** (2 / 3) - 1), 1e-3)


def test_halo_masses_have_their_closed_forms():
    x = np.geomspace(1e-3, 1e4, 15)
    nfw = 4 * np.pi * (np.log1p(x) - x / (1 + x))
    for halo, slope, mass in (("nfw", 0, nfw), ("gnfw", 1, nfw), ("gnfw", 2, 4 * np.pi * np.log1p(x))):
        assert_allclose(np.exp(log_mass_curve(HALOS[halo], slope)(np.log(x))), mass, 1e-6)
    burkert = np.pi * (np.log1p(x**2) + 2 * np.log1p(x) - 2 * np.arctan(x))
    assert_allclose(np.exp(log_mass_curve(HALOS["burkert"], 0)(np.log(x))), burkert, 1e-6)
    cored = quad(lambda r: 4 * np.pi * r**2 / (1 + r) ** 3, 0, 2)[0]
    assert np.exp(log_mass_curve(HALOS["gnfw"], 0)(np.log(2))) == pytest.approx(cored, 1e-6)
