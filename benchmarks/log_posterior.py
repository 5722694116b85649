"""One full log posterior, with every parameter changing, against the peers' forward models."""

import json
import subprocess
import sys
import timeit
from pathlib import Path

import numpy as np
from cases import paper, penalised_setup

from mpijeans.dynamics import anisotropy
from mpijeans.inference.posterior import Posterior
from mpijeans.stages.job import Convergence
from mpijeans.stages.sampling import sample_here

HERE = Path(__file__).resolve().parent
REQUIREMENTS = {"limepy": ["astro-limepy", "scipy<1.17"], "jampy": ["jampy<9", "mgefit<7"]}


def time_peers():
    truth = paper().datasets["isotropic"].truth
    system, radii = truth.system, truth.template.kinematics.radius
    profile_radii = np.geomspace(0.01 * system.rc, 0.95 * system.edge, 60)
    model = {"w0": system.shape, "rc": system.rc, "mass": system.mass(system.edge), "radii": list(radii)}
    model |= {"profile_radii": list(profile_radii), "surface_density": list(system.surface_density(profile_radii))}
    ours, found = system.variances(anisotropy.constant(0), radii)["sigma2_los"], {}
    for peer, requirements in REQUIREMENTS.items():
        python = HERE.parent / ".peers" / peer / "bin" / "python"
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        output = subprocess.check_output([python, HERE / "peers.py", peer], input=json.dumps(model), text=True)
        for name, call in json.loads(output.splitlines()[-1]).items():
            difference = np.median(np.abs(call["sigma2_los"] / ours - 1))
            found[name] = {"milliseconds": 1e3 * call["seconds"], "median_difference_from_ours": difference}
    return found


def time_ours(mock):
    setup = penalised_setup(mock)
    posterior, states = Posterior(setup), sample_here(setup, Convergence(), 1)["states"].reshape(-1, setup.dimensions)
    batch = min(timeit.repeat(lambda: posterior.log_posteriors(states), number=1, repeat=30))
    singly = min(
        timeit.repeat(lambda: [posterior.log_posteriors(state) for state in states[:, None]], number=1, repeat=7)
    )
    return {"microseconds": 1e6 * batch / len(states), "microseconds_singly_from_python": 1e6 * singly / len(states)}


def measure():
    found = time_peers()
    for name, mock in (("mpijeans", "osipkov-merritt"), ("mpijeans, with a halo", "nfw")):
        found[name] = time_ours(mock)
        found[name]["times_faster_than_limepy"] = 1e3 * found["limepy"]["milliseconds"] / found[name]["microseconds"]
    return found
