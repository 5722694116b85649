"""The job that fits a `Model`, which `mpijeans.fit` is given as `model`.

No text can describe such a model. So its job file is only a record of the call, and refuses to be run.
"""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.component import Component, Population
from mpijeans.data.profiles import Observations
from mpijeans.engine import content_hash
from mpijeans.errors import InputError
from mpijeans.inference.interfaces import Smoothing
from mpijeans.job.checks import Candidate, CheckedJob
from mpijeans.job.datasets import Dataset, length_of, rounded_data
from mpijeans.job.file import JobFile
from mpijeans.job.options import job_file_of
from mpijeans.job.schema import Job
from mpijeans.model import Model

_FIT_OPTIONS = ("evidence", "mass_at")
_OTHER_OPTIONS = ("seed", "spherical")
_OF_SHAPE = ("ellipticity", "ellipticity_error", "position_angle", "position_angle_error")
_HEADER = (
    "A record of `mpijeans.fit(model=...)`. The model was built in Python, so `mpijeans run` cannot run this file. "
    "To resume the fit, make the same call again. The components were: {}."
)


@dataclass(frozen=True, kw_only=True)
class GivenModel(FlexibleRecipe):
    """A recipe whose setup is made already, with its data and its smoothing."""

    given: FlexibleSetup

    def setup(self, observations: Observations, smoothing: Smoothing) -> FlexibleSetup:
        return self.given


def fingerprint(model: Any) -> str:
    """Text that is the same on every rank that has built the same model."""
    if not isinstance(model, Model):
        return type(model).__name__
    setup = model._setup
    measured = rounded_data(tuple(each.observations for each in setup.populations))
    return f"{_names(model.components)} {setup.priors} {content_hash(measured)}"


def hand_built_job(model: Any, options: dict[str, Any]) -> JobFile:
    """The record of a fit of `model`. `options` are the other arguments of `mpijeans.fit`."""
    if not isinstance(model, Model):
        raise InputError(f"model: must be an mpijeans.Model, not {type(model).__name__}.")
    if not model.names:
        raise InputError("model: all its parameters are fixed, so there is nothing to fit.")
    given = {key: value for key, value in options.items() if not (value is None or value is False or value == [])}
    for key in given:
        if key not in (*_FIT_OPTIONS, *_OTHER_OPTIONS):
            raise InputError(f"{key}: it cannot go with `model`. {_cure(key)}")
    keys = {"system": model._setup.system, "spherical": True}
    keys |= {key: given[key] for key in _FIT_OPTIONS if key in given}
    fits = {"flexible": {"data": "system"} | keys}
    if (count := len(model._setup.populations)) > 1:
        names = [f"population_{number}" for number in range(1, count + 1)]
        fits = {name: {"data": name} | keys for name in names}
    header = textwrap.fill(_HEADER.format(_names(model.components)), 118, initial_indent="# ", subsequent_indent="# ")
    return job_file_of({"format": 1, "seed": given.get("seed", 0), "hand_built": True, "fit": fits}, f"{header}\n\n")


def _cure(key: str) -> str:
    if key in _OF_SHAPE:
        return 'A Model is a sphere. Only system="dwarf" allows for shape.'
    if key in ("train", "calibrate"):
        return "It draws mocks for one of our own models, so it needs `system`."
    if key in ("catalogue", "only"):
        return "A Model holds the data of one system."
    return "A Model holds its own data, components and priors, so give this to `read_data` or to `Model`."


def _names(components: Any) -> str:
    def name(each: Component | Population) -> str:
        return f"Population({_names(each.components)})" if isinstance(each, Population) else type(each).__name__

    return ", ".join(map(name, components))


class HandBuiltJob(CheckedJob):
    """Like `CheckedJob`, for the `job` that `hand_built_job` wrote for this `model`.

    A model with a list of data has one fit for each set. Only the first is among the `candidates`, and is sampled.
    The others are `further`, and are summed up from its chains.
    """

    def __init__(self, job: Job, file: JobFile, find_multinest: Callable[[], str | None], model: Model) -> None:
        self._start(job, file, find_multinest)
        self.datasets = {}
        setup, fits = model._setup, []
        for index, ((name, keys), data) in enumerate(zip(job.fit.items(), model._datasets, strict=True)):
            dataset = Dataset(data.observations, distance=setup.distance, warnings=list(data.warnings))
            dataset = self.datasets[keys.data] = replace(dataset, distance_error=data.distance_error)
            mass_at = length_of(keys.mass_at, dataset, file, ("fit", name, "mass_at"))
            given = replace(setup, mass_at=mass_at, shown=index if len(job.fit) > 1 else None)
            assert keys.system
            fits.append(Candidate(name, keys, GivenModel(keys.system, "", given=given), dataset, {}))
        first, *self.further = fits
        self._add_candidate(first.name, first)
