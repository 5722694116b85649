"""Writes what a run has finished so far: results.h5 with everything, and summary.json with the numbers.

It also decides what becomes of the results that a run finds in its folder. Finished results are never lost to an
unfinished run, and results that are out of date never stay in place.
"""

import functools
import hashlib
import itertools
import json
import math
import platform
import sys
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from mpijeans import __version__, engine
from mpijeans.engine import FolderError, OnDemand, Record, StoreError, content_hash, encode
from mpijeans.results import FORMAT, RESULTS_FILE
from mpijeans.stages.code_digest import code_digest, planning_digest
from mpijeans.stages.plan import Plan

SUMMARY_FILE = "summary.json"
_SUPERSEDED = "superseded"
_LIBRARIES = ("numpy", "scipy", "numba", "emcee", "dynesty", "pymultinest", "arviz-stats", "astropy", "h5py")
# The keys that an evidence adds to its fit, each with its name in the result of the task.
_EVIDENCE_KEYS = {"ln_z": "ln_z", "ln_z_error": "error", "evidence_sampler": "sampler"}
_EVIDENCE_KEYS |= {"evidence_converged": "converged", "physical_share_of_prior": "physical_share_of_prior"}
# Two fits are twins if they have these in common. Twins should agree on these masses.
_TWINS_SHARE = ("data", "tracer", "halo", "coefficients", "knots", "mass_at")
_MASSES = ("stellar_mass", "mass_within_half_light", "mass_at_radius")
_NOT_GATHERED: Record = {"alpha": None, "beta": None, "sigma_est": None, "converged": None, "warnings": []}
_TOO_LONG_FOR_SUMMARY = {
    *("curves", "curve_errors", "lambdas", "on_edge", "chains", "log_posterior", "log_likelihood", "radius"),
    *("bands", "coefficient_bands", "model", "residuals", "mocks", "mock_converged"),
    *("declarations", "prior_bands", "angle", "angle_bands", "prior_angle_bands", "stars"),
    *("observed", "error", "component", "spherical_bands", "spherical_angle_bands"),
    *("chances", "metallicity", "histogram"),
}


class Publisher:
    """Writes the results of a plan into a folder. It holds only one fit's chains in memory at a time."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan = plan
        self._folder = folder
        self._data = OnDemand(plan.datasets, lambda name: plan.datasets[name].record())
        self._job = plan.job.model_dump(mode="json")
        self._input_digest = self._digest_of_inputs()
        self._earlier = EarlierResults(folder, self._input_digest)

    def publish(self) -> None:
        """Write all that is finished, unless the folder holds results of the same job that have got further."""
        unfinished = self._plan.unfinished
        if not self._earlier.make_way(unfinished):
            return
        record = self._record(unfinished)
        summary = _summary(record)
        record["warnings"] = summary["warnings"]
        engine.write_record(self._folder / RESULTS_FILE, record)
        text = json.dumps(summary, indent=1, allow_nan=False) + "\n"
        engine.write_atomically(self._folder / SUMMARY_FILE, text.encode())
        if not unfinished:
            self._earlier.discard_replaced()

    def _digest_of_inputs(self) -> str:
        """A checksum of all that decides the results, apart from the code of the tasks."""
        digest = hashlib.sha256(encode(self._job))
        for record in self._data.values():
            # The `inputs` describe the files, which may change without any change to the data.
            digest.update(encode({key: value for key, value in record.items() if key != "inputs"}))
        for model in self._plan.models:
            try:
                digest.update(content_hash(model).encode())
            except TypeError:
                # A user's component holds something that no task can take. Only its own flows fail, and they say why.
                digest.update(b"unhashable")
        digest.update(planning_digest().encode())
        return digest.hexdigest()[:16]

    def _record(self, unfinished: list[str]) -> Record:
        """What results.h5 holds. Each large part is made only when it is written."""
        plan = self._plan
        trainings: Record = {}
        for name, gather in plan.trainings.items():
            # A training is shown once its sweep is done, though it has no hyperprior until its gather is.
            for flow in (plan.sweeps.get(name), gather):
                if flow and flow.done:
                    trainings[name] = trainings.get(name, _NOT_GATHERED) | flow.value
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
            "skipped": plan.skipped,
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
    """What summary.json holds: the record without its long arrays, and with warnings where fits disagree."""
    summary = {key: value for key, value in record.items() if key not in ("job", "job_text", "input_digest")}
    fits = _shortened(record["fits"])
    # Only fits of the same data are compared, so the cost stays linear in the number of systems.
    by_data: dict[str, Record] = defaultdict(dict)
    for name, fit in fits.items():
        by_data[fit["data"]][name] = fit
    summary["warnings"] = record["warnings"] + [each for group in by_data.values() for each in disagreements(group)]
    summary["trainings"] = _shortened(record["trainings"])
    summary["fits"] = fits
    summary["calibrations"] = {name: _shortened(models) for name, models in record["calibrations"].items()}
    kept = ("distance", "inputs", "warnings")
    summary["data"] = {name: {key: each[key] for key in kept} for name, each in record["data"].items()}
    return _for_json(summary)


def _evidence(plan: Plan, name: str) -> Record:
    """The keys that an evidence adds to its fit. They are None until it has been measured."""
    flow = plan.evidences.get(name)
    if not (flow and flow.done):
        return dict.fromkeys(_EVIDENCE_KEYS)
    found = flow.value
    return {key: found[name_in_task] for key, name_in_task in _EVIDENCE_KEYS.items()}


@functools.cache
def _versions() -> dict[str, str]:
    ours = {"mpijeans": __version__, "code": code_digest(), "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def _shortened(records: Record) -> Record:
    """Each of these records without its long arrays. Their own names are the user's, and are never dropped."""
    return {name: _without_long_keys(record) for name, record in records.items()}


def _without_long_keys(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: _without_long_keys(item) for key, item in value.items() if key not in _TOO_LONG_FOR_SUMMARY}


def _for_json(value: Any) -> Any:
    """The value in plain Python types. JSON has no NaN or infinity, so those become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class EarlierResults:
    """The results that a folder holds when a run starts.

    Those with the same `input_digest` stay in place until the run has caught up with them. Those of another job are
    kept under another name until this job is complete, and those of another version of mpijeans are kept for good.
    """

    def __init__(self, folder: Path, input_digest: str) -> None:
        self._folder = folder
        # If the earlier results are of the same job, these are the parts that they lack.
        self._lacking: set[str] | None = None
        self._of_another_job = False
        if not (folder / RESULTS_FILE).exists():
            return
        try:
            found = engine.open_record(folder / RESULTS_FILE)
        except StoreError:
            self._set_aside("unreadable", "cannot be read by this version of mpijeans")
            return
        versions = found["versions"]
        same_code = versions["code"] == code_digest()
        if same_code and found.get("input_digest") == input_digest:
            self._lacking = set(found["unfinished"])
        elif not same_code or versions["mpijeans"] != __version__:
            # An upgrade that leaves the tasks' code alone may still read the data differently.
            self._set_aside(versions["code"], "were written by another version of mpijeans")
        else:
            self._of_another_job = any(found[group] for group in ("trainings", "fits", "calibrations"))

    def make_way(self, unfinished: list[str]) -> bool:
        """Set aside what is out of date, and say whether results that lack the parts `unfinished` may be written."""
        if self._of_another_job and unfinished:
            how_long = " until this job is complete. Any work that the two jobs share is reused"
            self._set_aside(_SUPERSEDED, "are those of another job or other data", how_long)
        self._of_another_job = False
        return self._lacking is None or self._lacking.issuperset(unfinished)

    def discard_replaced(self) -> None:
        """Delete the results that were kept only until this job was complete. A user's copy of them is spared."""
        for name in (RESULTS_FILE, SUMMARY_FILE):
            for path in self._folder.glob(_labelled(name, f"{_SUPERSEDED}*")):
                if path.stem.partition(_SUPERSEDED)[2].strip("-0123456789") == "":
                    path.unlink(missing_ok=True)

    def _set_aside(self, label: str, why: str, how_long: str = "") -> None:
        """Rename the results with this label, and a number if that name is taken, and tell the user."""
        folder = self._folder
        labels = itertools.chain([label], (f"{label}-{number}" for number in itertools.count(2)))
        label = next(each for each in labels if not (folder / _labelled(RESULTS_FILE, each)).exists())
        try:
            for name in (RESULTS_FILE, SUMMARY_FILE):
                if (folder / name).exists():
                    (folder / name).rename(folder / _labelled(name, label))
        except OSError as error:
            raise FolderError(f"Cannot set aside the results in {folder}: {error.strerror}.") from error
        kept = _labelled(RESULTS_FILE, label)
        print(f"The results in {folder} {why}. They are kept there as {kept}{how_long}.", file=sys.stderr)


def _labelled(name: str, label: str) -> str:
    return name.replace(".", f"-{label}.")


def disagreements(fits: dict[str, Record]) -> list[str]:
    """A warning for each penalised fit, among the records in `fits`, whose mass is not that of its unpenalised twin.

    Their priors differ by design, and so shift the medians. Only intervals that do not even overlap show that
    one of the priors is at odds with the data.
    """
    twins = defaultdict(list)
    for name, fit in fits.items():
        twins[tuple(fit[key] for key in _TWINS_SHARE)].append(name)
    found = []
    for name, plain_name in (pair for names in twins.values() for pair in itertools.permutations(names, 2)):
        if fits[name]["penalty"] == "none" or fits[plain_name]["penalty"] != "none":
            continue
        penalised, plain = fits[name]["posterior"], fits[plain_name]["posterior"]
        for mass in _MASSES:
            if mass in penalised and mass in plain and _are_apart(penalised[mass], plain[mass]):
                found.append(
                    f"The fits {name} and {plain_name} disagree on {mass}: {penalised[mass]['p50']:.3g} against "
                    f"{plain[mass]['p50']:.3g} Msun. This mass depends on the prior of the spline; quote both, or fit "
                    "with --system."
                )
                break
    return found


def _are_apart(first: Record, second: Record) -> bool:
    """Whether the 95% interval of either set of percentiles misses the 68% interval of the other."""
    orders = ((first, second), (second, first))
    return any(one["p97.5"] < other["p16"] or other["p84"] < one["p2.5"] for one, other in orders)
