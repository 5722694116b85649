"""Physical identities that every tracer and halo must obey. A new one is tested as soon as it is listed."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson, simpson

from mpijeans.closures import posterior_of
from mpijeans.closures.paper.lookup import ISOTROPIC
from mpijeans.closures.paper.mocks import system_of
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.halos import HALOS, Halo
from mpijeans.components.light import TRACERS, Tracer
from mpijeans.dynamics import GRAVITY, VARIANCES
from mpijeans.mocks import anisotropy
from mpijeans.mocks.surveys import even_survey
from mpijeans.quantities import derived_quantities

BETA = anisotropy.osipkov_merritt(0.4, 4.0)
TABULATED = [name for name, halo in HALOS.items() if halo.is_tabulated]
MODELS = [(tracer, halo) for tracer in TRACERS for halo in ("none", *TABULATED)]


@dataclass
class Model:
    tracer: Tracer
    halo: Halo | None
    values: dict

    @property
    def system(self):
        return system_of(self.tracer, self.halo, self.values)

    @property
    def stellar_mass(self):
        return system_of(self.tracer, None, self.values).mass(self.system.edge)

    def radii(self, points=12, outer=0.8):
        """Radii that are evenly spaced in the log, within the reach of the tracer."""
        end = outer * self.tracer.reach * self.system.edge
        return np.geomspace(0.05 * self.system.rc, end, points)

    def fitted(self, radii, coefficients=24, order=5, knots="asinh"):
        """A posterior, and its one state whose spline comes closest to the true radial variance."""
        system, tracer = self.system, self.tracer
        spline = Spline(coefficients, order, knots, tracer.has_edge)
        variance = system.radial_variance(BETA)
        state = spline.reference_coefficients(lambda x: variance(system.rc * x), system.structure.edge)
        priors = dict(self.values)
        if tracer.shape:
            # The shape is left free, so that the tables are interpolated.
            state = np.r_[priors[tracer.shape.name], state]
            priors[tracer.shape.name] = tracer.shape.limits
        setup = PaperSetup(even_survey(radii), tracer, self.halo, spline, priors, 1e9, mass_at=3.0)
        return posterior_of(setup), state[None]


@pytest.fixture(params=MODELS, ids="-".join)
def model(request):
    tracer, halo = TRACERS[request.param[0]], HALOS.get(request.param[1])
    values = {"rho0": 150.0, "rc": 2.0, "mass_to_light": 2.0} | ({"rho_s": 4.0, "rs": 17.0} if halo else {})
    # The shapes lie between the nodes of the tables.
    for shape, place in ((tracer.shape, 0.505), (halo and halo.shape, 0.315)):
        if shape:
            values[shape.name] = float(np.interp(place, (0, 1), shape.limits))
    return Model(tracer, halo, values)


def test_mass_is_the_integral_of_density(model):
    system = model.system
    radius = np.geomspace(1e-4, 0.999 * system.edge, 2001)
    shells = 4 * np.pi * radius**3 * system.density(radius)
    assert_allclose(cumulative_simpson(shells, x=np.log(radius))[1000:], system.mass(radius)[1001:], 1e-5)


def test_projection_keeps_the_mass(model):
    system = model.system
    radius = np.geomspace(1e-4, system.edge, 801)
    projected = simpson(2 * np.pi * radius**2 * system.surface_density(radius), x=np.log(radius))
    assert projected == pytest.approx(model.stellar_mass / 2, 1e-5)


def test_the_log_slope_is_that_of_the_density(model):
    structure, x = model.system.structure, model.radii() / model.system.rc
    difference = np.log(structure.density(x * np.exp(1e-4)) / structure.density(x * np.exp(-1e-4))) / 2e-4
    assert_allclose(structure.log_slope(x), difference, 1e-5)


def test_the_jeans_equation_holds(model):
    system, radius = model.system, model.radii()
    variance = system.radial_variance(BETA)
    slope = (variance(radius * np.exp(1e-4)) - variance(radius * np.exp(-1e-4))) / 2e-4
    support = slope + variance(radius) * (system.structure.log_slope(radius / system.rc) + 2 * BETA(radius))
    assert_allclose(-support, GRAVITY * system.mass(radius) / radius, 1e-4)


@pytest.mark.parametrize("beta", [anisotropy.constant(-1), BETA], ids=["tangential", "radial"])
def test_the_virial_theorem_holds_whatever_the_anisotropy(model, beta):
    system = model.system
    radius = np.geomspace(1e-3, 0.9999 * system.edge, 801)
    moving = 2 * np.pi * radius**2 * system.surface_density(radius) * system.variances(beta, radius)["sigma2_los"]
    light = system.light * system.structure.density(radius / system.rc)
    bound = 4 * np.pi * GRAVITY * radius**2 * light * system.mass(radius)
    assert 3 * simpson(moving, x=np.log(radius)) == pytest.approx(simpson(bound, x=np.log(radius)), 1e-3)


def test_the_tables_agree_with_the_classical_route(model):
    system, radii = model.system, model.radii()
    posterior, states = model.fitted(radii)
    found, expected = posterior.profiles(states, radii), system.variances(BETA, radii)
    for name in VARIANCES:
        assert_allclose(found[name][0], expected[name], 2e-3, err_msg=name)
    assert_allclose(found["beta"][0], BETA(radii), atol=2e-3)
    assert_allclose(found["brightness"][0], system.surface_density(radii), 1e-4)
    assert_allclose(found["mass"][0], system.mass(radii), 1e-4)
    assert_allclose(found["density"][0], system.density(radii), 1e-4)
    derived = derived_quantities(posterior.predict(states))
    assert_allclose(derived["half_light_radius"], system.half_light_radius, 1e-4)
    assert_allclose(derived["mass_within_half_light"], system.mass(system.half_light_radius), 1e-4)
    assert_allclose(derived["mass_at_radius"], system.mass(3.0), 1e-4)
    assert_allclose(derived["stellar_mass"], model.stellar_mass, 1e-4)
    inside = np.linspace(0, derived["projected_half_light_radius"][0], 201)
    assert_allclose(
        simpson(2 * np.pi * inside * system.surface_density(inside), x=inside), derived["stellar_mass"] / 4, 1e-3
    )


def test_the_tabulated_isotropic_solution(model):
    radii = model.radii()
    posterior, states = model.fitted(radii)
    posterior.condition(states[0, : posterior.free])
    expected = model.system.variances(anisotropy.constant(0), radii)["sigma2_los"]
    assert_allclose(posterior.work.kinematics[ISOTROPIC], expected, 3e-4)


@pytest.mark.parametrize(
    ("order", "knots", "tolerance"), [(2, "asinh", 0.05), (3, "asinh", 0.01), (7, "uniform", 0.05)]
)
def test_splines_of_any_order_converge(order, knots, tolerance):
    values = {"rho0": 150.0, "rc": 2.0, "mass_to_light": 1.0, "rho_s": 4.0, "rs": 17.0}
    model = Model(TRACERS["plummer"], HALOS["nfw"], values)
    radii = np.geomspace(1, 20, 8)
    posterior, states = model.fitted(radii, 40, order, knots)
    expected = model.system.variances(BETA, radii)["sigma2_los"]
    assert_allclose(posterior.profiles(states, radii)["sigma2_los"][0], expected, tolerance)
