"""A stored fit predicts its own bands, and the closed forms far outside its grid. No test here runs a chain."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import CLUSTER, DWARF, KM_S, cluster_mocks, dwarf_mocks
from needs import ROOT
from scipy.integrate import cumulative_simpson

import mpijeans
from mpijeans import Fit, InputError, Model
from mpijeans import components as parts
from mpijeans.closures import posterior_of
from mpijeans.data.profiles import Outline
from mpijeans.engine import derive_seed, encode
from mpijeans.engine.store.records import decode
from mpijeans.inference.diagnostics import bands
from mpijeans.job.datasets import Dataset
from mpijeans.stages.fit import summarise_fit

OUTLINE = Outline(0.4, 0.05)
JOB = {"seed": 3, "fit": {"one": {"luminosity": 1e6}}}
SURVEY = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 100, distance=80 * u.kpc, metallicity_error=0.3)
FIXED = {"tracer_density": 1e-4, "background": 0, "foreground_odds": 1e-6, "systemic_velocity": 0}


@dataclass(frozen=True)
class Shell(parts.Component):
    """A mass that grows in proportion to the radius, without end."""

    per_pc: float

    def steps(self, frame):
        return [parts.Step(add_isothermal, settings=[self.per_pc])]


@parts.kernel
def add_isothermal(values, settings, table, grid):
    for i in range(grid.shape[1]):
        grid[parts.rows.MASS, i] += settings[0] * grid[parts.rows.RADIUS, i]
        grid[parts.rows.DENSITY, i] += settings[0] / (4 * np.pi * grid[parts.rows.RADIUS, i] ** 2)
    return 0.0


def stored(setup, outline=None, distance_error=None):
    """The fit and the data of some draws near the peak, as they come back from the store."""
    posterior, random = posterior_of(setup), np.random.default_rng(0)
    states = posterior.peak(random).draws(200, random)
    states = states[np.isfinite(posterior.log_posteriors(states)[:, 0])][:40].reshape(2, 20, -1)
    summary = summarise_fit(setup, states, derive_seed(JOB["seed"], "fit", "one"), None, outline)
    data = Dataset(setup.observations, distance=setup.distance, distance_error=distance_error)
    data = replace(data, outline=outline or Outline())
    return decode(encode(setup.description() | summary)), decode(encode(data.record()))


@pytest.fixture(scope="module")
def dwarf():
    """It is flattened, and has proper motions, a free distance, the stars' mass and a fixed parameter."""
    recipe = replace(DWARF, spherical=False, distance_error=8e3, luminosity=1e6, mass_at=300.0, priors={"rs": 900.0})
    observations = dwarf_mocks(100, proper_motions=True).observe(1).observations
    return stored(recipe.setup(observations, {}), OUTLINE, 8e3)


@pytest.fixture(scope="module")
def plain():
    masses = [parts.NFW(), parts.PointMass(), parts.ConstantMassToLight(1e6), Shell(30.0)]
    priors = FIXED | {"point_mass": 50.0, "stellar_mass_to_light": 2.0}
    source = Model([parts.Plummer(), *masses], SURVEY, priors)
    return stored(Model(source.components, source.mock([250, 2e7, 800]), priors)._setup)


def assert_gives(fit, expected, draws=None, tolerance=1e-8, **options):
    found = fit.predict(fit["radius"] * u.pc, draws=draws, **options)
    found = bands({name: curves.value for name, curves in found.items()})
    # Shells that are flattened reach inside the grid, where the stored bands took the profiles as power laws.
    clear = fit["radius"] > 4 * fit["radius"][0]
    for name, band in expected.items():
        np.testing.assert_allclose(found[name][:, clear], band[:, clear], tolerance, 1e-8, err_msg=name)
        np.testing.assert_allclose(found[name], band, 0.01, 1e-3, err_msg=name)


def test_a_flattened_dwarf_gives_its_bands_and_the_masses_of_its_draws(dwarf):
    fit = Fit("one", *dwarf)
    assert_gives(fit, fit["bands"])
    assert_gives(fit, fit["spherical_bands"], if_spherical=True)
    found = fit.predict([0.3, 0.15] * u.kpc, draws=[37, 2, -1])
    for name, profile in (("mass_at_radius", found["mass"][:, 0]), ("density_at_150pc", found["dark_density"][:, 1])):
        assert u.allclose(profile, fit["chains"][name].ravel()[[37, 2, -1]] * u.Unit(fit.unit(name)), rtol=1e-9)
    assert u.allclose(fit.predict(1 * u.kpc, draws=4)["mass"], fit.predict(1 * u.kpc)["mass"][::10])


def test_its_mass_is_the_integral_of_its_density_from_the_centre_to_beyond_the_edge(dwarf):
    radius = np.geomspace(0.1, 1e5, 1500)
    found = Fit("one", *dwarf).predict(radius * u.pc, draws=3)
    mass, shells = found["mass"].value, 4 * np.pi * radius**3 * found["density"].value
    np.testing.assert_allclose(mass[:, :1] + cumulative_simpson(shells, x=np.log(radius), initial=0), mass, rtol=3e-3)
    assert np.all(np.diff(mass) > -1e-9 * mass[:, 1:])


def test_far_from_the_grid_it_gives_the_closed_forms(plain):
    fit, radius = Fit("one", *plain), np.r_[np.geomspace(0.01, 1e6, 40), 9500, 10_000, 10_500]
    rc, halo_mass, rs = (fit.draw(5)[name].value for name in ("rc", "halo_mass", "rs"))
    found = {name: curves[0].value for name, curves in fit.predict(radius * u.pc, draws=[5]).items()}

    def nfw(r):
        return np.log1p(r / rs) - r / (r + rs)

    halo = halo_mass * nfw(np.minimum(radius, 1e4)) / nfw(fit.model()._setup.frame.pivot)
    stars = 2e6 * (1 + (rc / radius) ** 2) ** -1.5
    np.testing.assert_allclose(found["mass"], halo + stars + 50 + 30 * radius, rtol=1e-4)
    np.testing.assert_allclose(found["light"], 1e-4 * (1 + (radius / rc) ** 2) ** -2.5, rtol=1e-4)
    # The fitted grid cuts the outer lines of sight a little short.
    np.testing.assert_allclose(found["brightness"], 4e-4 / 3 * rc * (1 + (radius / rc) ** 2) ** -2, rtol=0.01)
    assert found["density"][39] == pytest.approx(30 / (4 * np.pi * 1e12))


def test_the_mass_of_a_cluster_ends_at_its_stored_total():
    fit = Fit("one", *stored(CLUSTER.setup(cluster_mocks().observe(1).observations, {})))
    assert_gives(fit, fit["bands"])
    far = fit.predict([1, 100] * u.kpc)
    np.testing.assert_allclose(far["mass"].value.T, [fit["chains"]["total_mass"].ravel()] * 2)
    assert not far["density"].value.any()


def test_mixed_populations_give_their_own_bands_and_share_one_mass():
    source = Model.standard("dwarf", SURVEY, populations=2)
    data = source.mock(source.draw_near_peak(1)[0])
    fit = Fit("one", *stored(Model.standard("dwarf", data, populations=2)._setup, OUTLINE))
    assert_gives(fit, fit["bands"])
    assert_gives(fit, fit["populations"]["bands"][1], population=2)
    assert u.allclose(fit.predict(1 * u.kpc, population=2)["mass"], fit.predict(1 * u.kpc)["mass"])
    with pytest.raises(InputError, match="no population 3"):
        fit.predict(1 * u.kpc, population=3)


def test_the_model_comes_back_with_its_data_and_priors(dwarf):
    fit = Fit("one", *dwarf)
    model = fit.model()
    assert model.log_likelihood(fit.draw(7)) == pytest.approx(fit["log_likelihood"][0, 7])
    assert model.parameters["rs"].prior == 900
    assert model.data.distance_error == 8e3
    assert pickle.loads(pickle.dumps(fit)).predict(1 * u.pc, draws=1)["mass"] == fit.predict(1 * u.pc, draws=1)["mass"]


def test_a_fit_that_stored_no_model_is_rebuilt_from_its_job_or_refused(dwarf):
    record, data = dwarf
    earlier = {key: value for key, value in record.items() if key != "model"}
    assert_gives(Fit("one", earlier, data, JOB), record["bands"])
    with pytest.raises(InputError, match="log-likelihoods differ"):
        Fit("one", earlier, data, JOB | {"fit": {"one": {"luminosity": 2e6}}}).predict(1 * u.pc)
    with pytest.raises(InputError, match="masses differ"):
        Fit("one", earlier, data, JOB | {"seed": 4}).predict(1 * u.pc)


def test_results_of_the_first_releases_predict():
    first, second = (mpijeans.load(ROOT / "tests" / "stored" / f"format-{number}").fits for number in (1, 2))
    for fit in (first["real"], second["cluster"]):
        assert_gives(fit, fit["bands"])
    with pytest.raises(InputError, match="paper's model"):
        first["real"].model()
    with pytest.raises(InputError, match="stored less of the stars"):
        second["unconverged"].predict(1 * u.pc)


def test_a_component_that_is_absent_or_changed_is_refused(plain):
    for change, words in (
        ({"class": "Absent", "module": "mine"}, "Absent, from the module mine"),
        ({"class": "Popen", "module": "subprocess"}, "Import or define"),
        ({"settings": {"per_pc": 3000.0}}, "not the one that was fitted"),
    ):
        record, data = decode(encode(plain[0])), plain[1]
        record["model"]["populations"][0]["components"][-1] |= change
        with pytest.raises(InputError, match=words):
            Fit("one", record, data).model()


@pytest.mark.parametrize("draws", [0, 41, [40], [], [0.5], True, "all"])
def test_bad_draws_are_refused(plain, draws):
    with pytest.raises(InputError, match="has 40 draws"):
        Fit("one", *plain).predict(1 * u.pc, draws=draws)


def test_each_of_a_list_of_data_has_a_fit_of_its_own():
    surveys = [mpijeans.survey("dwarf", size * u.pc, 9 * KM_S, 60) for size in (150, 400)]
    components = [parts.NFW(), parts.Population([parts.Plummer()]), parts.Population([parts.Plummer()])]
    priors = {f"{name}_{number}": value for name, value in FIXED.items() for number in (1, 2)}
    data = Model(components, surveys, priors).mock({"rc_1": 150, "rc_2": 400, "halo_mass": 2e7, "rs": 800})
    model = Model(components, data, priors)
    fit = Fit("one", *stored(replace(model._setup, shown=1)))
    assert_gives(fit, fit["bands"])
    assert fit["posterior"]["projected_half_light_radius"]["p50"] == pytest.approx(400, 0.1)
    assert np.std(fit["goodness"]["tracer"]["residuals"]) < 1.5
    assert fit.model().log_likelihood(fit.draw(0)) == pytest.approx(model.log_likelihood(fit.draw(0)))
    for number in (1, 2):
        expected = model.profiles(fit.draw(0), 300 * u.pc, population=number)["sigma2_los"]
        assert u.allclose(fit.predict(300 * u.pc, draws=[0], population=number)["sigma2_los"], expected, rtol=1e-6)
