"""The public model: its prior, its units, its mocks and the examples of the manual."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from astropy import units as u
from flexible_examples import KM_S
from launching import mpiexec
from needs import ROOT
from scipy import stats

import mpijeans
from mpijeans import InputError
from mpijeans import components as parts
from mpijeans.closures import posterior_of

SURVEY = mpijeans.survey("dwarf", 250 * u.pc, 9 * KM_S, 60, proper_motions=True, distance=50 * u.kpc)
FIXED = {"tracer_density": 1e-5, "background": 0, "foreground_odds": 1e-6, "systemic_velocity": 3}
VALUES = {"rc": 250, "halo_mass": 2e7, "rs": 800}


@pytest.fixture(scope="module")
def model():
    return mpijeans.Model([parts.Plummer(), parts.NFW()], SURVEY, FIXED | {"rc": (100, 400)})


def run_example(name, folder, ranks=None):
    command = [*(mpiexec(ranks) if ranks else []), sys.executable, ROOT / "examples" / name]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_values_may_be_quantities_plain_numbers_or_a_vector(model):
    with_units = {"rc": 0.25 * u.kpc, "halo_mass": 2e7 * u.Msun, "rs": 800 * u.pc}
    assert model.log_posterior(with_units) == model.log_posterior(VALUES) == model.log_posterior([250, 2e7, 800])
    assert pickle.loads(pickle.dumps(model)).log_posterior(VALUES) == model.log_posterior(VALUES)
    profiles = model.profiles(VALUES, [0.1, 0.2] * u.kpc)
    assert profiles["mass"].unit == u.Msun
    assert profiles["sigma2_los"].unit == KM_S**2
    assert model.quantities(VALUES)["log10_j_0.5deg"].physical.unit == u.GeV**2 / u.cm**5


def test_the_prior_is_a_normalised_density_of_the_values(model):
    priors = {
        name: stats.loguniform(each.prior.low, each.prior.high)
        for name, each in model.parameters.items()
        if name in VALUES
    }
    assert model.log_prior(VALUES) == pytest.approx(sum(priors[name].logpdf(VALUES[name]) for name in VALUES))
    assert model.log_posterior(VALUES | {"rc": 50}) == model.log_likelihood(VALUES | {"rs": -1}) == -np.inf
    for name, draws in zip(model.names, model.draw_prior(20_000).T, strict=True):
        assert stats.kstest(draws, priors[name].cdf).statistic < 0.02


@pytest.mark.parametrize("system", ["cluster", "dwarf"])
def test_the_standard_model_is_the_posterior_that_fits_sample(system):
    """The two differ only by the Jacobian from the sampler's coordinates to the values."""
    survey = mpijeans.survey(system, 50 * u.pc, 9 * KM_S, 20, proper_motions=True, distance=20 * u.kpc)
    model = mpijeans.Model.standard(system, mpijeans.Data(survey.observations, 2e4, 2e3))
    posterior = posterior_of(model._setup)
    point = 0.5 * posterior.prior_points(1, np.random.default_rng(0))
    steps = 1e-5 * np.eye(len(model.names))
    jacobian = (model._vectors(point + steps) - model._vectors(point - steps)) / 2e-5
    found = model.log_posterior(model._vectors(point)[0]) + np.linalg.slogdet(jacobian)[1]
    assert "distance" in model.names
    assert found == pytest.approx(posterior.log_posteriors(point)[0, 0], abs=1e-5)


def test_a_mocks_tables_read_back_as_the_same_data():
    survey = mpijeans.survey("cluster", 3 * u.pc, 6 * KM_S, 8, proper_motions=True)
    model = mpijeans.Model.standard("cluster", survey)
    mock = model.mock(model.draw_near_peak(1)[0])
    again = mpijeans.read_data(**mock.tables()).observations
    np.testing.assert_allclose(again.tracer.value, mock.observations.tracer.value)
    for key, column in vars(mock.observations.kinematics).items():
        np.testing.assert_allclose(getattr(again.kinematics, key), column)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda model: model.profiles(VALUES, [100.0]), "radius must be an astropy quantity"),
        (lambda model: model.log_prior({"rc": 250}), "halo_mass, rs"),
        (lambda model: model.log_prior([1, 2]), "needs 3 numbers"),
        (lambda model: model.log_prior(VALUES | {"rs": 3 * u.s}), "rs: "),
        (lambda model: model.mock(VALUES | {"rs": -5}), "describe no model"),
        (lambda _: mpijeans.Model([parts.NFW()], SURVEY), "one light"),
        (lambda _: mpijeans.Model([parts.Plummer, parts.NFW()], SURVEY), "Give instances"),
        (lambda _: mpijeans.Model([parts.Plummer(), parts.NFW()], SURVEY, {"r_s": 1}), "Did you mean rs?"),
        (lambda _: mpijeans.read_data(star="x.csv"), "star"),
    ],
)
def test_a_mistake_is_named(model, call, words):
    with pytest.raises(InputError, match=re.escape(words)):
        call(model)


def test_the_manual_shows_the_examples_as_they_are():
    page = (ROOT / "docs" / "python.md").read_text()
    for script in (ROOT / "examples").glob("*.py"):
        assert f"```python\n{script.read_text()}```" in page, "Run `python docs/copy_examples.py`."


def test_the_plotting_example(tmp_path):
    assert "dex(GeV2 / cm5)" in run_example("plot_a_model.py", tmp_path)
    assert (tmp_path / "model.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("example", "count"), [("fit_a_model.py", 3), ("sample_with_emcee.py", 4), ("two_populations.py", 2)]
)
def test_an_example_recovers_its_mock(example, count, tmp_path):
    found = re.findall(r": (\S+) \+- (\S+), truly (\S+)", run_example(example, tmp_path))
    mean, deviation, truth = np.array(found, float).T
    assert len(found) == count
    assert np.all(np.abs(mean - truth) < 3 * deviation)


def test_a_users_own_components_work_under_mpiexec(tmp_path):
    run_example("own_components.py", tmp_path, ranks=3)
    fit = mpijeans.load(tmp_path / "own").fits["flexible"]
    assert (fit["halo"], fit.status, fit.unit("nucleus_mass")) == ("hernquist", "converged", "Msun")
    assert fit["posterior"]["nucleus_mass"]["p50"] == pytest.approx(3e7, 0.5)
    assert fit["posterior"]["mass_300"]["p50"] > fit["posterior"]["nucleus_mass"]["p50"]


def test_editing_a_component_changes_the_keys_of_its_tasks(tmp_path):
    script = tmp_path / "halo.py"
    text = "from mpijeans.components import Halo\nSLOPE = {}\nclass Own(Halo): name = 'own'\nprint(Own().code)"
    codes = []
    for slope in (1, 1, 2):
        script.write_text(text.format(slope))
        codes.append(subprocess.check_output([sys.executable, script]))
    assert codes[0] == codes[1] != codes[2]
