"""Which mocks a calibration fits, and that a trained smoothing reaches its fit."""

import numpy as np
import pytest
from needs import ROOT, slow

import mpijeans
from mpijeans.engine import Flow
from mpijeans.job.file import JobFile
from mpijeans.mocks.anisotropy import drawn_from_ensemble, drawn_from_harder_family
from mpijeans.stages.plan import Plan

TABLES = ROOT / "tests/stored/format-1"
TWO_FAMILIES = """
[data.d]
distance = "5kpc"
extinction = 0
brightness = "brightness.csv"
dispersion = "dispersion.csv"

[fit.king]
data = "d"

[fit.plummer]
data = "d"
tracer = "plummer"

[calibration.c]
fits = ["king", "plummer"]
samples = 3
"""
OF_A_CLUSTER = """
[data.d]
distance = "5kpc"
extinction = 0
brightness = "{folder}/brightness.csv"
dispersion = "{folder}/dispersion.csv"

[fit.f]
data = "d"
system = "cluster"
chains = 2
ess = 50
r_hat = 1.1

[calibration.c]
fits = ["f"]
samples = 2
chains = 2
ess = 50
r_hat = 1.1
"""
TRAINED = """
[mock.m]
system = "cluster"
parameters = {half_light_radius = 3, dispersion = 6}

[training.own]
data = "m"
system = "cluster"
samples = 5
ensemble = 2
priors = {lambda_light = 5, lambda_orbits = 15}

[fit.f]
data = "m"
system = "cluster"
hyperprior = "own"
chains = 2
ess = 50
r_hat = 1.1
"""


def test_all_models_of_one_data_set_get_the_same_mocks_and_half_are_harder():
    generators = [flow.generator for flow in Plan(JobFile(TWO_FAMILIES, TABLES / "job.toml")).calibrations.values()]
    (first,), (second,) = map(next, generators)
    assert isinstance(first, Flow)
    assert first is second
    mocks = [
        [(task.arguments["seed"], task.arguments["harder"]) for task in each.send(["pilot"])] for each in generators
    ]
    assert mocks[0] == mocks[1]
    assert [harder for _, harder in mocks[0]] == [False] * 3 + [True] * 3


def test_the_harder_anisotropies_lie_outside_the_trainings_ensemble():
    def is_like_the_ensemble(beta):
        """Isotropic at the centre, with at most one turn."""
        curve = beta(np.geomspace(1e-3, 30, 200))
        turns = np.sum(np.diff(np.sign(np.diff(curve))) != 0)
        return abs(curve[0]) < 1e-3 and turns <= 2

    random = np.random.default_rng(0)
    assert all(is_like_the_ensemble(drawn_from_ensemble(1.0, random)) for _ in range(50))
    assert not any(is_like_the_ensemble(drawn_from_harder_family(1.0, random)) for _ in range(50))


def test_a_flexible_fit_uses_its_own_training(tmp_path):
    (tmp_path / "job.toml").write_text(TRAINED)
    results = mpijeans.run(tmp_path / "job.toml", tmp_path)
    assert list(results.trainings) == ["own-mass_to_light"]
    training, used = results.trainings["own-mass_to_light"], results.fits["f"]["hyperpriors"]["lambda_mass_to_light"]
    assert used == {key: training[key] for key in ("alpha", "beta", "trend")}
    # Mass segregation makes the ratio rise outside the half-light radius.
    assert min(training["trend"][3:]) > 0


@slow
def test_a_calibration_gives_the_mocks_dispersion_beside_the_datas(tmp_path):
    (tmp_path / "job.toml").write_text(OF_A_CLUSTER.format(folder=TABLES))
    (scores,) = mpijeans.run(tmp_path / "job.toml", tmp_path).calibrations["c"].values()
    bins = Plan(JobFile.read(tmp_path / "job.toml")).datasets["d"].observations.kinematics
    measured = np.sqrt(np.average(bins.variance, weights=(bins.variance / bins.error) ** 2))
    assert scores["dispersion"] == pytest.approx({"data": measured, "mocks": measured}, 0.1)
