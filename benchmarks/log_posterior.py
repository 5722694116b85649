"""One full log posterior, with every parameter changing, against the peers' forward models."""

import json
import os
import shutil
import subprocess
import sys
import timeit
from pathlib import Path

import numpy as np
from astropy import units
from cases import paper, penalised_setup
from scipy.special import gammainc

import mpijeans
from mpijeans.closures import posterior_of
from mpijeans.closures.flexible.mocks import FlexibleMocks
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.components.halos import HALOS
from mpijeans.components.light import Structure
from mpijeans.job.schema import Convergence
from mpijeans.mocks import anisotropy
from mpijeans.mocks.system import System
from mpijeans.stages.sampling import sample_here

HERE = Path(__file__).resolve().parent
REQUIREMENTS = {"limepy": ["astro-limepy", "scipy<1.17"], "jampy": ["jampy<9", "mgefit<7"], "jeanspy": ["jeanspy"]}
# jeanspy needs Python 3.12 or later.
PEERS_PYTHON = os.environ.get("MPIJEANS_PEERS_PYTHON", sys.executable if sys.version_info >= (3, 12) else "python3.12")


def run_peer(peer, model):
    python = HERE.parent / ".peers" / peer / "bin" / "python"
    if not python.exists():
        subprocess.run(
            [PEERS_PYTHON if peer == "jeanspy" else sys.executable, "-m", "venv", python.parents[1]], check=True
        )
    subprocess.run([python, "-m", "pip", "install", "--quiet", *REQUIREMENTS[peer]], check=True)
    output = subprocess.check_output([python, HERE / "peers.py", peer], input=json.dumps(model), text=True)
    return json.loads(output.splitlines()[-1])


def sum_of_gaussians(peaks, widths):
    """The system that jampy really solves, in which mass follows light."""

    def density(r):
        return np.sum(peaks / (np.sqrt(2 * np.pi) * widths) * np.exp(-((r[..., None] / widths) ** 2) / 2), axis=-1)

    def mass(r):
        return np.sum(2 * np.pi * peaks * widths**2 * gammainc(1.5, (r[..., None] / widths) ** 2 / 2), axis=-1)

    return System(Structure(9 * widths.max(), True, density, None, mass), 1.0, 1.0, mass, density)


def time_king_peers():
    mocks = paper().datasets["isotropic"].mocks
    system, radii = mocks.system, mocks.template.kinematics.radius
    profile_radii = np.geomspace(0.01 * system.rc, 0.95 * system.edge, 60)
    surface_density = mocks.values["mass_to_light"] * system.surface_density(profile_radii)
    model = {"w0": mocks.values["w0"], "rc": system.rc, "mass": system.mass(system.edge), "radii": list(radii)}
    model |= {"profile_radii": list(profile_radii), "surface_density": list(surface_density)}

    def difference(values, solved):
        return np.median(np.abs(values / solved.variances(anisotropy.constant(0), radii)["sigma2_los"] - 1))

    found = {}
    for name, call in (run_peer("limepy", model) | run_peer("jampy", model)).items():
        same = sum_of_gaussians(*np.array(call["gaussians"])) if "gaussians" in call else system
        found[name] = {
            "milliseconds": 1e3 * call["seconds"],
            "median_difference_from_ours": difference(call["values"], system),
            "the_same_without_its_approximation": difference(call.get("reprojected", call["values"]), same),
        }
    return found


def time_flexible(recipe, size, **options):
    survey = mpijeans.survey(recipe.system, 250 * units.pc, 9 * units.km / units.s, size, **options)
    setup = recipe.setup(FlexibleMocks(recipe.system, survey.observations).observe(1).observations, {})
    posterior, states = posterior_of(setup), sample_here(setup, Convergence(ess=100), 1)["states"][0]
    seconds = min(timeit.repeat(lambda: posterior.log_posteriors(states), number=1, repeat=60)) / len(states)
    return setup.observations.stars, {"microseconds": 1e6 * seconds}


def time_dwarf():
    stars, found = time_flexible(FlexibleRecipe("dwarf", "zhao", HALOS["gnfw"]), 1000)
    table = {"R_pc": stars.radius, "vlos_kms": stars.velocity[0], "e_vlos_kms": np.sqrt(stars.noise[0])}
    theirs = run_peer("jeanspy", {name: list(column) for name, column in table.items()})["jeanspy"]["seconds"]
    return found | {"jeanspy_milliseconds": 1e3 * theirs, "times_faster": 1e6 * theirs / found["microseconds"]}


def time_ours(mock):
    setup = penalised_setup(mock)
    posterior, states = (
        PaperPosterior(setup),
        sample_here(setup, Convergence(), 1)["states"].reshape(-1, setup.dimensions),
    )
    batch = min(timeit.repeat(lambda: posterior.log_posteriors(states), number=1, repeat=30))
    singly = min(
        timeit.repeat(lambda: [posterior.log_posteriors(state) for state in states[:, None]], number=1, repeat=7)
    )
    return {"microseconds": 1e6 * batch / len(states), "microseconds_singly_from_python": 1e6 * singly / len(states)}


def require_peers_python():
    # A shim can be on the path and still not run.
    if not shutil.which(PEERS_PYTHON) or subprocess.run([PEERS_PYTHON, "-c", ""], capture_output=True).returncode:
        sys.exit(f"{PEERS_PYTHON} does not run. Set MPIJEANS_PEERS_PYTHON to a Python 3.12 or later, for jeanspy.")


def measure():
    require_peers_python()
    found = time_king_peers()
    for name, mock in (("mpijeans", "osipkov-merritt"), ("mpijeans, with a halo", "nfw")):
        found[name] = time_ours(mock)
        found[name]["times_faster_than_limepy"] = 1e3 * found["limepy"]["milliseconds"] / found[name]["microseconds"]
    cluster = time_flexible(FlexibleRecipe("cluster", "spline"), 14, proper_motions=True)[1]
    return found | {"a cluster with 42 bins": cluster, "a dwarf with 1000 stars": time_dwarf()}
