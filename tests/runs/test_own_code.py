"""A user's module and a hand-built model, in whole runs under mpiexec."""

import json
import shutil
import subprocess
import sys

import pytest
from launching import mpiexec
from needs import ROOT, slow
from small_systems import write_shared_tables

JOB = """
modules = "my_components.py"
catalogue = true

[data.A]
brightness = "brightness.csv"
dispersion = "dispersion.csv"

[fit.A]
data = "A"
system = "dwarf"
tracer = "plummer"
halo = "hernquist"
components = "nucleus"
priors = {rs = "0.05kpc", rc = 5, lambda_orbits = 1e4, tracer_density = 150}
evidence = true
live_points = 50
chains = 2
ess = 50
max_steps = 1
"""
SCRIPT = """
from astropy import units as u
import mpijeans
from mpijeans.components import Halo, Plummer, Population

class Own(Halo):
    def density(self, radius, shape):
        return 1 / (radius * (1 + radius) ** 3)

components = [Own(), Population([Plummer()]), Population([Plummer()])]
surveys = [mpijeans.survey("dwarf", size * u.pc, 9 * u.km / u.s, 30) for size in (150, 400)]
fixed = {"tracer_density": 1e-4, "background": 0, "foreground_odds": 1e-6, "systemic_velocity": 0}
priors = {f"{name}_{number}": value for name, value in fixed.items() for number in (1, 2)}
priors |= {"rc_1": 150, "rc_2": 400, "rs": 800}
data = mpijeans.Model(components, surveys, priors).mock([2e7])
model = mpijeans.Model(components, data, priors)
first, second = mpijeans.fit(model=model, evidence=True, out="out").fits.values()

import numpy as np
masses = np.geomspace(1e6, 1e9, 600)
logs = np.array([model.log_posterior([mass]) for mass in masses])
ln_z = logs.max() + np.log(np.trapezoid(np.exp(logs - logs.max()), masses))
assert abs(first["ln_z"] - ln_z) < 4 * first["ln_z_error"], (first["ln_z"], ln_z)
assert np.allclose(first["chains"]["halo_mass"], second["chains"]["halo_mass"])
assert u.allclose(*(fit.predict(1 * u.kpc, draws=3)["mass"] for fit in (first, second)))
"""


def run(folder, *arguments, ranks=2):
    command = [*(mpiexec(ranks) if ranks else []), sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True, timeout=400).stdout


@slow
def test_a_module_reaches_every_rank_and_the_evidence_but_no_report_needs_it(tmp_path):
    folder = tmp_path / "job"
    folder.mkdir()
    write_shared_tables(folder, {"A": 4})
    module = folder / "my_components.py"
    shutil.copy(ROOT / "examples" / module.name, module)
    (folder / "job.toml").write_text(JOB)
    run(tmp_path, "-m", "mpijeans", "run", "job/job.toml", "--out", "out")
    fit = json.loads((tmp_path / "out" / "summary.json").read_text())["fits"]["A"]
    assert fit["ln_z"] < 0
    assert fit["posterior"]["mass_300"]["p50"] > fit["posterior"]["nucleus_mass"]["p50"]
    module.unlink()
    run(tmp_path, "-m", "mpijeans", "report", "out", ranks=None)
    assert any("Mass inside 300 pc" in page.read_text() for page in (tmp_path / "out").rglob("*.html"))


@slow
def test_a_scripts_own_model_with_a_list_of_data_gets_its_evidence(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    run(tmp_path, "script.py")
    fits = json.loads((tmp_path / "out" / "summary.json").read_text())["fits"]
    assert fits["population_2"]["posterior"]["projected_half_light_radius"]["p50"] == pytest.approx(400, 0.01)
