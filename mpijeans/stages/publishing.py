"""Writes what a run has finished so far: results.h5 with everything, and summary.json with the numbers."""

import functools
import hashlib
import json
import math
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..engine import Record, StoreError, read_record, write_atomically, write_record
from ..results import FORMAT, RESULTS_FILE
from .cautions import disagreements
from .plan import Plan

_LIBRARIES = ("numpy", "scipy", "numba", "emcee", "dynesty", "pymultinest", "arviz-stats", "astropy", "h5py")
_NO_EVIDENCE = dict.fromkeys(("ln_z", "error", "sampler", "converged", "physical_share_of_prior"))
_TOO_LONG_FOR_SUMMARY = {
    *("curves", "curve_errors", "lambdas", "on_edge", "chains", "log_posterior", "log_likelihood", "radius"),
    *("bands", "coefficient_bands", "model", "residuals", "mocks", "mock_converged"),
}


@functools.cache
def code_digest() -> str:
    """Stands for the code that computes results, so that tasks stored by other code are never mixed in."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for pattern in ("dynamics/*.py", "inference/*.py", "stages/*.py", "data/mocks.py"):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def set_aside_foreign_results(folder: Path) -> Path | None:
    """This code could not make those results again, so they are kept under another name."""
    try:
        code = read_record(folder / RESULTS_FILE)["versions"]["code"]
    except StoreError:
        return None
    return None if code == code_digest() else (folder / RESULTS_FILE).replace(folder / f"results-{code}.h5")


def publish(plan: Plan, folder: Path) -> None:
    record = _record(plan)
    write_record(folder / RESULTS_FILE, record)
    data = {
        name: {key: each[key] for key in ("distance", "inputs", "warnings")} for name, each in record["data"].items()
    }
    summary = {key: value for key, value in record.items() if key not in ("job", "job_text")} | {"data": data}
    for group in ("trainings", "fits"):
        summary[group] = {name: _shortened(each) for name, each in record[group].items()}
    summary["calibrations"] = {
        name: {fit: _shortened(each) for fit, each in fits.items()} for name, fits in record["calibrations"].items()
    }
    write_atomically(folder / "summary.json", json.dumps(summary, indent=1, allow_nan=False).encode() + b"\n")


def _record(plan: Plan) -> Record:
    trainings = {}
    for name in plan.job.training:
        parts = [flow.value for flow in (plan.sweeps.get(name), plan.trainings[name]) if flow and flow.done]
        if parts:
            ungathered: Record = dict.fromkeys(("alpha", "beta", "sigma_est", "converged")) | {"warnings": []}
            trainings[name] = ungathered | parts[0] | parts[-1]
    fits = {name: flow.value | _evidence(plan, name) for name, flow in plan.fits.items() if flow.done}
    calibrations: Record = {}
    for (name, fit), flow in plan.calibrations.items():
        if flow.done:
            calibrations.setdefault(name, {})[fit] = flow.value
    unfinished = [flow.name for flow in plan.flows if not flow.done]
    return {
        "format": FORMAT,
        "complete": not unfinished,
        "unfinished": unfinished,
        "warnings": disagreements(fits),
        "trainings": trainings,
        "fits": fits,
        "calibrations": calibrations,
        "data": {name: dataset.record() for name, dataset in plan.datasets.items()},
        "job": plan.job.model_dump(mode="json"),
        "job_text": plan.file.text,
        "versions": _versions(),
    }


def _evidence(plan: Plan, name: str) -> Record:
    flow = plan.evidences.get(name)
    found = flow.value if flow and flow.done else _NO_EVIDENCE
    return {
        "ln_z": found["ln_z"],
        "ln_z_error": found["error"],
        "evidence_sampler": found["sampler"],
        "evidence_converged": found["converged"],
        "physical_share_of_prior": found["physical_share_of_prior"],
    }


@functools.cache
def _versions() -> dict[str, str]:
    ours = {"mpijeans": __version__, "code": code_digest(), "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items() if key not in _TOO_LONG_FOR_SUMMARY}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value
