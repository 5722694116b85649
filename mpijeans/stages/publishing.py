"""Writes what a run has finished so far: results.h5 with everything, and summary.json with the numbers."""

import functools
import hashlib
import json
import math
import platform
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..engine import OnDemand, Record, encode, write_atomically, write_record
from ..results import FORMAT, RESULTS_FILE
from .code_digest import code_digest
from .earlier_results import SUMMARY_FILE, EarlierResults
from .fit_warnings import disagreements
from .plan import Plan

_LIBRARIES = ("numpy", "scipy", "numba", "emcee", "dynesty", "pymultinest", "arviz-stats", "astropy", "h5py")
_NO_EVIDENCE = dict.fromkeys(("ln_z", "error", "sampler", "converged", "physical_share_of_prior"))
_TOO_LONG_FOR_SUMMARY = {
    *("curves", "curve_errors", "lambdas", "on_edge", "chains", "log_posterior", "log_likelihood", "radius"),
    *("bands", "coefficient_bands", "model", "residuals", "mocks", "mock_converged"),
    *("declarations", "prior_bands", "angle", "angle_bands", "prior_angle_bands", "stars"),
    *("observed", "error", "component"),
}


class Publisher:
    """Never lets an unfinished run cost a finished result. It holds one fit's chains at a time."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan = plan
        self._folder = folder
        self._data = OnDemand(plan.datasets, lambda name: plan.datasets[name].record())
        self._job = plan.job.model_dump(mode="json")
        digest = hashlib.sha256(encode(self._job))
        for record in self._data.values():
            digest.update(encode({key: value for key, value in record.items() if key != "inputs"}))
        self._input_digest = digest.hexdigest()[:16]
        self._earlier = EarlierResults(folder, code_digest(), self._input_digest)

    def publish(self) -> None:
        unfinished = self._plan.unfinished
        if not self._earlier.make_way(unfinished):
            return
        record = self._record(unfinished)
        summary = _summary(record)
        record["warnings"] = summary["warnings"]
        write_record(self._folder / RESULTS_FILE, record)
        write_atomically(self._folder / SUMMARY_FILE, json.dumps(summary, indent=1, allow_nan=False).encode() + b"\n")
        if not unfinished:
            self._earlier.discard_replaced()

    def _record(self, unfinished: list[str]) -> Record:
        plan = self._plan
        trainings = {}
        for name in plan.trainings:
            parts = [flow.value for flow in (plan.sweeps.get(name), plan.trainings[name]) if flow and flow.done]
            if parts:
                ungathered: Record = dict.fromkeys(("alpha", "beta", "sigma_est", "converged")) | {"warnings": []}
                trainings[name] = ungathered | parts[0] | parts[-1]
        fitted = (name for name, flow in plan.fits.items() if flow.done)
        calibrations: Record = {}
        for (name, fit), flow in plan.calibrations.items():
            if flow.done:
                calibrations.setdefault(name, {})[fit] = flow.value
        return {
            "format": FORMAT,
            "complete": not unfinished,
            "unfinished": unfinished,
            "failed": plan.failed,
            "warnings": plan.warnings,
            "trainings": OnDemand(trainings, trainings.__getitem__),
            "fits": OnDemand(fitted, lambda name: plan.fits[name].value | _evidence(plan, name)),
            "calibrations": OnDemand(calibrations, calibrations.__getitem__),
            "data": self._data,
            "job": self._job,
            "job_text": plan.file.text,
            "input_digest": self._input_digest,
            "versions": _versions(),
        }


def _summary(record: Record) -> Record:
    summary = {key: value for key, value in record.items() if key not in ("job", "job_text", "input_digest")}
    fits = {name: _without_long_keys(fit) for name, fit in record["fits"].items()}
    # Only fits of the same data are compared, so the cost stays linear in the number of systems.
    by_data: dict[str, Record] = defaultdict(dict)
    for name, fit in fits.items():
        by_data[fit["data"]][name] = fit
    summary["warnings"] = record["warnings"] + [each for group in by_data.values() for each in disagreements(group)]
    summary["trainings"] = {name: _without_long_keys(each) for name, each in record["trainings"].items()}
    summary["fits"] = fits
    summary["calibrations"] = {
        name: {fit: _without_long_keys(each) for fit, each in models.items()}
        for name, models in record["calibrations"].items()
    }
    summary["data"] = {
        name: {key: each[key] for key in ("distance", "inputs", "warnings")} for name, each in record["data"].items()
    }
    return _for_json(summary)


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


def _without_long_keys(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: _without_long_keys(item) for key, item in value.items() if key not in _TOO_LONG_FOR_SUMMARY}


def _for_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
