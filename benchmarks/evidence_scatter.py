"""Quoted errors of ln Z against its scatter between seeds, and for the flexible models against bridge sampling."""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from cases import paper
from commands import PUBLIC_DATA, run
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import multivariate_t

from mpijeans.closures import posterior_of
from mpijeans.engine import Task, call_isolated, decode
from mpijeans.inference.multinest import find_multinest, loader_environment
from mpijeans.job.checks import CheckedJob
from mpijeans.job.file import JobFile
from mpijeans.job.schema import Convergence
from mpijeans.stages.fit import measure_evidence
from mpijeans.stages.sampling import sample_here

SEEDS, FLEXIBLE_SEEDS = 16, 4
SAMPLERS = ("multinest", "dynesty")
REAL_SYSTEMS = """
[data.m55]
distance = "5.3kpc"
extinction = 0.25
brightness = "clusters/m55-brightness.csv"
dispersion = "clusters/m55-dispersion.csv"

[data.sculptor]
distance = "86kpc"
stars = "dwarfs/sculptor-stars.csv"
positions = "dwarfs/sculptor-positions.csv"

[fit]
m55 = {data = "m55", system = "cluster"}
sculptor = {data = "sculptor", system = "dwarf"}
"""


def bridge_sampling(setup):
    """ln Z and its error, from the fit's own chains and with no nested sampler (Meng & Wong 1996)."""
    chains = sample_here(setup, Convergence(chains=8, ess=2000), 1)["states"]
    # The reference must not be fitted to the draws that it is compared with.
    early, late = (half.reshape(-1, setup.dimensions) for half in np.array_split(chains, 2, axis=1))
    reference = multivariate_t(early.mean(axis=0), np.cov(early.T), df=10, seed=0)
    at_chains, at_fresh = (
        posterior_of(setup).log_posteriors(points)[:, 0] - reference.logpdf(points)
        for points in (late, reference.rvs(len(late)))
    )
    ln_z = brentq(lambda z: expit(z - at_chains).sum() - expit(at_fresh - z).sum(), at_chains.min(), at_chains.max())
    terms = expit(ln_z - at_chains).reshape(len(chains), -1).mean(axis=1), expit(at_fresh - ln_z)
    return ln_z, float(np.sqrt(sum(each.var(ddof=1) / each.mean() ** 2 / len(each) for each in terms)))


def nested(setup, sampler, seed):
    environment = loader_environment(find_multinest()) if sampler == "multinest" else None
    arguments = {"setup": setup, "sampler": sampler, "live_points": 400, "seed": seed}
    with tempfile.TemporaryDirectory() as folder:
        task = Task(measure_evidence, arguments, "", "", 0, True, environment)
        found = decode(call_isolated(task, Path(folder), lambda: False))
    return found["ln_z"], found["error"]


def real_setups():
    file = JobFile(REAL_SYSTEMS, PUBLIC_DATA / "job.toml")
    candidates = CheckedJob(file.parse(), file, find_multinest).candidates
    return {name: candidate.untrained_setup() for name, (candidate,) in candidates.items()}


def against_bridge(setup):
    reference, error = bridge_sampling(setup)
    found = {"parameters": setup.dimensions, "error of the bridge": error}
    for sampler in SAMPLERS:
        ln_z, errors = np.transpose([nested(setup, sampler, seed) for seed in range(FLEXIBLE_SEEDS)])
        found[sampler] = {"excess": ln_z.mean() - reference, "scatter": ln_z.std(ddof=1), "quoted_error": errors.mean()}
    return found


def measure():
    return {"paper": paper_model()} | {name: against_bridge(setup) for name, setup in real_setups().items()}


def paper_model():
    plan = paper()
    mock = plan.job.mock["nfw"].model_dump(exclude_none=True)
    fit = plan.job.fit["nfw-penalised"].model_dump(exclude_none=True)
    fit |= {"coefficients": 7, "hyperprior": {"alpha": 3, "beta": 2.5}, "live_points": 150, "ess": 100}
    # A fit's seed comes from its name.
    fits = {f"{sampler}-{seed}": fit | {"evidence": sampler} for sampler in SAMPLERS for seed in range(SEEDS)}
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        job.write_text(tomli_w.dumps({"seed": plan.job.seed, "mock": {"nfw": mock}, "fit": fits}))
        results = run("run", job)[0].fits.values()
    found = {}
    for sampler in SAMPLERS:
        ln_z, errors = np.transpose(
            [(each["ln_z"], each["ln_z_error"]) for each in results if each["evidence_sampler"] == sampler]
        )
        found[sampler] = {"mean": ln_z.mean(), "scatter": ln_z.std(ddof=1), "quoted_error": errors.mean()}
    return found
