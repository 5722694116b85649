"""Quoted errors of ln Z against its scatter between seeds, for one full model and each sampler."""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from cases import paper
from commands import run

SEEDS = 16
SAMPLERS = ("multinest", "dynesty")


def measure():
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
