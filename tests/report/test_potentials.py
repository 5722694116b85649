"""Potentials in the real galpy and gala. All of this folder is one xdist group, so each is imported only once."""

import contextlib
import importlib.util
import sys

import numpy as np
import pytest
from astropy import constants, units
from needs import require

from mpijeans import Fit, InputError
from mpijeans.results.potentials import MassTable, gala_potential, galpy_potential

G = constants.G.to_value("pc km2 / (s2 Msun)")
SPEED = units.km / units.s
# This keeps warnings in the worker. To show one of galpy's, xdist's main process would import it, without our settings.
pytestmark = pytest.mark.usefixtures("recwarn")


@pytest.fixture(scope="module", autouse=True)
def libraries(tmp_path_factory):
    """Work in a folder whose settings keep galpy off the network and out of the home folder.

    gala imports galpy too, and galpy imports itself again in another process when it first loads its compiled code.
    """
    for name in ("galpy", "gala"):
        require(importlib.util.find_spec(name), name)
    folder = tmp_path_factory.mktemp("galpy")
    (folder / ".galpyrc").write_text("[version-check]\ndo-check = False\n")
    with contextlib.chdir(folder):
        yield


class Galpy:
    """Asks a potential of galpy's for values in pc, Msun and km/s, as its users would."""

    of_table = staticmethod(galpy_potential)
    method = "to_galpy"

    def mass(self, potential, radii):
        return np.array([potential.mass(radius * units.pc) for radius in radii])

    def energy(self, potential, radii):
        return np.array([potential(radius * units.pc, 0 * units.pc) for radius in radii])

    def orbit(self, potential, radius, speed, times):
        from galpy.orbit import Orbit

        orbit = Orbit([radius * units.pc, 0 * SPEED, speed * SPEED, 0 * units.pc, 0 * SPEED, 0 * units.deg])
        assert potential.hasC
        orbit.integrate(times, potential, method="dop853_c")
        return 1000 * orbit.x(times), 1000 * orbit.y(times)


class Gala:
    """The same for gala."""

    of_table = staticmethod(gala_potential)
    method = "to_gala"

    def mass(self, potential, radii):
        return potential.mass_enclosed(np.outer([0.6, 0, 0.8], radii) * units.pc).to_value("Msun")

    def energy(self, potential, radii):
        return potential.energy(np.outer([0.6, 0, 0.8], radii) * units.pc).to_value("km2 / s2")

    def orbit(self, potential, radius, speed, times):
        from gala.dynamics import PhaseSpacePosition
        from gala.integrate import DOPRI853Integrator
        from gala.potential import Hamiltonian

        start = PhaseSpacePosition([radius, 0, 0] * units.pc, [0, speed, 0] * SPEED)
        assert Hamiltonian(potential).c_enabled
        orbit = Hamiltonian(potential).integrate_orbit(start, t=times, Integrator=DOPRI853Integrator)
        return orbit.x.to_value("pc"), orbit.y.to_value("pc")


@pytest.fixture(params=[Galpy, Gala])
def library(request):
    return request.param()


def assert_circular_orbit(library, potential, radius, mass):
    """A star with the circular speed of this mass must keep its radius, and go round at that speed."""
    speed, phases = np.sqrt(G * mass / radius), np.linspace(0, 10 * np.pi, 41)
    x, y = library.orbit(potential, radius, speed, (phases * radius * units.pc / (speed * SPEED)).to("Myr"))
    assert np.allclose(np.hypot(x, y), radius, rtol=1e-3, atol=0)
    assert np.allclose((x + 1j * y) / radius, np.exp(1j * phases), atol=0.02)


def hernquist_table(point_mass):
    """A cusp of 1e7 Msun and scale 200 pc, cut off at 1000 pc."""
    radius = np.geomspace(0.01, 1000, 600)
    return MassTable(radius, 1e7 * (radius / (radius + 200)) ** 2, point_mass)


@pytest.mark.parametrize("point_mass", [0, 3e4])
def test_a_cut_hernquist_sphere_has_its_closed_forms(library, point_mass):
    potential = library.of_table(hernquist_table(point_mass))
    radii = np.array([0.2, 7, 200, 850, 1200, 3e4, 5e6])
    inside = np.minimum(radii, 1000)
    mass = 1e7 * (inside / (inside + 200)) ** 2 + point_mass
    beyond = 1e7 * (1000 / 1200) ** 2 / np.maximum(radii, 1000)
    energy = -G * (1e7 / (inside + 200) - 1e7 / 1200 + beyond + point_mass / radii)
    assert np.allclose(library.mass(potential, radii), mass, rtol=1e-4, atol=0)
    assert np.allclose(library.energy(potential, radii), energy, rtol=1e-4, atol=0)
    assert_circular_orbit(library, potential, radii[1], mass[1])


def test_a_potential_adds_to_the_milky_ways_of_its_library():
    from gala.potential import NFWPotential
    from gala.units import galactic
    from galpy.potential import MWPotential2014, vcirc

    table, place = hernquist_table(3e4), [200, 0, 0] * units.pc
    square = G * (1e7 / 4 + 3e4) / 200
    host = vcirc(MWPotential2014, 0.2 / 8, ro=8, vo=220)
    assert (galpy_potential(table) + MWPotential2014).vcirc(place[0]) ** 2 - host**2 == pytest.approx(square, 1e-4)
    rescaled = galpy_potential(table, ro=100 * units.pc, vo=10)
    assert rescaled.vcirc(2, use_physical=False) ** 2 == pytest.approx(square / 10**2, 1e-4)
    halo = NFWPotential(1e11, 15, units=galactic)
    both = gala_potential(table, galactic) + halo
    gain = both.circular_velocity(place) ** 2 - halo.circular_velocity(place) ** 2
    assert gain.to_value("km2 / s2") == pytest.approx(square, 1e-4)


def test_a_missing_library_is_named(library, monkeypatch):
    name = library.method.removeprefix("to_")
    monkeypatch.setitem(sys.modules, f"{name}.potential", None)
    with pytest.raises(ImportError, match=f"pip install {name}"):
        library.of_table(hernquist_table(0))


def fit_of(record, name, **changes):
    fit = record["fits"][name]
    return Fit(name, fit | changes, record["data"][fit["data"]])


@pytest.mark.filterwarnings("ignore:Fit .* upper limit")
@pytest.mark.parametrize("name", ["cluster", "dwarf", "plain"])
def test_a_draws_potential_has_its_masses(library, name, stored, flexible_stored):
    fit = fit_of(stored if name == "plain" else flexible_stored, name)
    draw = {key: chain.ravel()[11] for key, chain in fit["chains"].items()}
    potential = getattr(fit, library.method)(11)
    size, inside = draw["half_light_radius"], draw["mass_within_half_light"]
    assert library.mass(potential, [size]) == pytest.approx(inside, 1e-3)
    radii = size * np.geomspace(0.01, 3e5, 40)
    (ours,) = fit.predict(radii * units.pc, draws=[11])["mass"].to_value("Msun")
    assert np.allclose(library.mass(potential, radii), ours, rtol=3e-3, atol=0)
    if total := {"cluster": "total_mass", "plain": "stellar_mass"}.get(name):
        assert library.energy(potential, [1e4]) == pytest.approx(-G * draw[total] / 1e4, 1e-3)
    assert_circular_orbit(library, potential, size, inside)


def test_a_point_mass_is_keplers_however_near(flexible_stored):
    fit = fit_of(flexible_stored, "cluster", upper_limits=[])
    assert Galpy().mass(fit.to_galpy(3), [1e-8]) == pytest.approx(fit["chains"]["point_mass"].ravel()[3], 1e-3)


def test_a_dwarf_can_be_taken_as_a_sphere(library, flexible_stored):
    fit = fit_of(flexible_stored, "dwarf")
    sphere = fit.predict(300 * units.pc, draws=[5], if_spherical=True)["mass"].item().value
    export = getattr(fit, library.method)
    assert library.mass(export(5, if_spherical=True), [300]) == pytest.approx(sphere, 1e-4)
    assert library.mass(export(5), [300]) != pytest.approx(sphere, 1e-4)


def test_a_doubtful_draw_comes_with_a_warning(unresolved):
    with pytest.warns(UserWarning) as caught:
        fit_of(unresolved, "dwarf", converged=False).to_galpy(0)
    said = " ".join(str(each.message) for each in caught)
    assert "UNCONVERGED chains" in said
    assert "only an upper limit on halo_mass" in said


@pytest.mark.parametrize("draw", [10**7, 0.5, [1, 2], None])
def test_a_draw_must_be_one_index(flexible_stored, draw):
    with pytest.raises(InputError, match="Give one index"):
        fit_of(flexible_stored, "dwarf").to_gala(draw)
