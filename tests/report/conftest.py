"""One small real run, and copies of its record for tests to alter."""

import copy

import pytest

import mpijeans
from mpijeans.engine import read_record
from mpijeans.report import write_report

JOB = """
seed = 3

[mock.cluster]
parameters = {w0 = 5, rho0 = 200, rc = 5, mass_to_light = 2}
components = ["los", "pm_radial"]
points = 10
error = 0.1

[training.smoothing]
data = "cluster"
coefficients = 5
samples = 5
lambdas = 12
steps = 100
ensemble = 1

[fit.plain]
data = "cluster"
coefficients = 5
priors = {w0 = 5, rc = 5, mass_to_light = [0.5, 8]}
ess = 100
r_hat = 1.05

[calibration.check]
fits = "plain"
samples = 2
ess = 50
r_hat = 1.1
"""


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "job.toml").write_text(JOB)
    mpijeans.run(folder / "job.toml", folder)
    return folder


@pytest.fixture(scope="session")
def stored(run_folder):
    return read_record(run_folder / "results.h5")


@pytest.fixture
def record(stored):
    return copy.deepcopy(stored)


@pytest.fixture
def make_fit(record):
    """The real fit under another name, with some keys changed."""

    def make(name="plain", **changes):
        return mpijeans.Fit(name, record["fits"]["plain"] | changes, record["data"]["cluster"])

    return make


@pytest.fixture(scope="session")
def report(run_folder):
    return write_report(mpijeans.load(run_folder), run_folder / "report").parent
