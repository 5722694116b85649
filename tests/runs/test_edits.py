"""What a rerun keeps after an edit to the package's source, to its trained smoothing, or to a user's component."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from needs import slow
from runs.command import RUN, reference, reference_tasks, summary

from mpijeans import __file__ as package_init
from mpijeans import load
from mpijeans.components import Component, Step, kernel, rows

CLUSTER = """
[mock.m]
system = "cluster"
parameters = {half_light_radius = 3, dispersion = 6}
"""
MODEL = 'data = "m"\nsystem = "cluster"\ntracer = "plummer"\n'
SHORT_CHAINS = "chains = 2\ness = 50\nmax_steps = 1\n"
FIT = f"{CLUSTER}[fit.f]\n{MODEL}{SHORT_CHAINS}"
CALIBRATION = f'[calibration.c]\nfits = "f"\nsamples = 2\nharder = false\n{SHORT_CHAINS}'
SAMPLES = 5
TRAINING = f"{CLUSTER}[training.t]\n{MODEL}samples = {SAMPLES}\nlambdas = 5\nensemble = 1\n"


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the package, which the commands of the test run and which the test may edit."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "source"))
    return shutil.copytree(Path(package_init).parent, tmp_path / "source/mpijeans")


def edit(package, old, new):
    """Replace a text wherever it stands in the package."""
    paths = [path for pattern in ("*.py", "*.toml") for path in package.rglob(pattern) if old in path.read_text()]
    assert paths, f"the package no longer holds {old!r}"
    for path in paths:
        path.write_text(path.read_text().replace(old, new))


def test_new_words_reach_the_results_and_no_task_runs_again(mpijeans, finished, package):
    edit(package, "penalty biases the mass low", "penalty makes the mass too small")
    edit(package, "no physical solution exists", "there is no physical solution")
    edit(package, "a massless tracer needs a halo", "a tracer without mass needs a halo")
    run = mpijeans(*RUN).finish()
    assert (run.status, run.counts) == (0, (0, reference_tasks()))
    for fit in (summary(finished)["fits"]["smoothed"], load(finished).fits["smoothed"]):
        assert "penalty makes the mass too small" in " ".join(fit["warnings"])
    assert summary(finished)["fits"]["smoothed"]["posterior"] == summary(reference())["fits"]["smoothed"]["posterior"]
    assert [path.name for path in finished.glob("*.h5")] == ["results.h5"]


def test_an_edited_flow_leaves_no_old_results_in_place(mpijeans, finished, package):
    edit(package, 'derive_seed(seed, "fit", name)', 'derive_seed(seed, "another fit", name)')
    assert mpijeans(*RUN, "--stage", "sweep").finish().status == 0
    assert summary(finished)["unfinished"] == ["fit smoothed"]


def retrain(package):
    edit(package, "[cluster.orbits]\nalpha = ", "[cluster.orbits]\nalpha = 1")


@slow
def test_a_new_trained_smoothing_renews_fits_and_calibrations(mpijeans, here, out, package):
    assert here(*RUN, job=FIT + CALIBRATION).status == 0
    before = summary(out)
    retrain(package)
    assert mpijeans(*RUN, "--stage", "sweep").finish().status == 0
    assert (summary(out)["complete"], summary(out)["fits"], summary(out)["calibrations"]) == (False, {}, {})
    assert json.loads((out / "summary-superseded.json").read_text()) == before
    run = mpijeans(*RUN).finish()
    assert (run.status, run.counts[1]) == (0, 0)
    assert summary(out)["calibrations"] != before["calibrations"]


@slow
def test_a_new_trained_smoothing_renews_a_sweep(mpijeans, here, out, package):
    assert here(*RUN, "--stage", "sweep", job=TRAINING).counts == (SAMPLES, 0)
    assert summary(out)["trainings"]
    retrain(package)
    assert mpijeans(*RUN, "--stage", "fit").finish().counts == (0, 0)
    assert summary(out)["trainings"] == {}


@kernel
def add_mass(values, settings, table, grid):
    for i in range(grid.shape[1]):
        grid[rows.MASS, i] += settings[0]
    return 0.0


@dataclass(frozen=True)
class BlackHole(Component):
    name = "black_hole"
    mass: float

    def steps(self, frame):
        return [Step(add_mass, settings=[self.mass])]


def test_a_changed_field_of_a_component_leaves_no_old_results_in_place(here, monkeypatch, out):
    """tests/components/test_identity.py checks that a component's key is the same in every process."""

    def run(mass, *flags):
        monkeypatch.setitem(Component.registry, "black_hole", BlackHole(mass))
        done = here(*RUN, *flags, job=FIT + 'components = "black_hole"')
        assert done.status == 0
        return done.counts

    tasks, _ = run(10)
    before = summary(out)
    assert run(10, "--stage", "sweep") == (0, tasks)
    assert summary(out) == before
    assert run(5000, "--stage", "sweep") == (0, 0)
    assert (summary(out)["complete"], summary(out)["fits"]) == (False, {})
    assert run(5000)[1] == 0
    assert summary(out)["fits"]["f"]["posterior"] != before["fits"]["f"]["posterior"]
