"""Two small real runs, and copies of their records for tests to alter."""

import copy

import pytest

import mpijeans
from mpijeans.engine import read_record
from mpijeans.report import write_report
from mpijeans.report.pages import TEMPLATES, render_page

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

FLEXIBLE_JOB = """
[mock.cluster]
system = "cluster"
parameters = {half_light_radius = 3, dispersion = 6, distance = 6000}
components = ["los", "pm_radial"]
points = 8

[mock.dwarf]
system = "dwarf"
parameters = {half_light_radius = 200, dispersion = 8, distance = 80000}
stars = 200

[fit.cluster]
data = "cluster"
system = "cluster"
point_mass = true
chains = 2
ess = 50
r_hat = 1.1

[fit.dwarf]
data = "dwarf"
system = "dwarf"
chains = 2
ess = 50
r_hat = 1.1
"""


def run_in(folder, job):
    (folder / "job.toml").write_text(job)
    mpijeans.run(folder / "job.toml", folder)
    return folder


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    return run_in(tmp_path_factory.mktemp("run"), JOB)


@pytest.fixture(scope="session")
def flexible_stored(tmp_path_factory):
    return read_record(run_in(tmp_path_factory.mktemp("flexible"), FLEXIBLE_JOB) / "results.h5")


@pytest.fixture
def flexible(flexible_stored):
    return copy.deepcopy(flexible_stored)


@pytest.fixture
def unresolved(flexible):
    """The same record, as it would be if the dwarf's dispersion were unresolved."""
    fit = flexible["fits"]["dwarf"]
    fit["upper_limits"] = [name for name in fit["posterior"] if name.startswith(("mass_", "log10_", "halo_mass"))]
    for name in fit["upper_limits"]:
        fit["posterior"][name]["upper_limit"] = 19.25 if name.startswith("log10_") else 7.77e7
        fit["if_spherical"][name]["upper_limit"] = 19.15 if name.startswith("log10_") else 6.66e7
    return flexible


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
def html_of():
    """The macros by which pages show their parts, such as `html_of.table(table)`."""
    return TEMPLATES.get_template("parts.html").module


@pytest.fixture(scope="session")
def system_page():
    """Gives the page that a fit would have in a catalogue, without its figures."""
    shown = {"calibrations": [], "images": {}, "coefficient_bands": False}
    return lambda fit: render_page("system.html", title=fit.name, fit=fit, **shown).decode()


@pytest.fixture(scope="session")
def report(run_folder):
    return write_report(mpijeans.load(run_folder), run_folder / "report").parent
