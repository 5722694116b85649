"""Checks the parameters that a job file names."""

from collections.abc import Mapping

from ..components.declarations import Parameter, prior_fault
from ..components.priors import Range
from .job_file import JobFile, Place


def check_parameters(
    given: Mapping[str, Range | float], known: Mapping[str, Parameter], file: JobFile, place: Place
) -> None:
    for name, value in given.items():
        if fault := prior_fault(name, value, known):
            file.fail((*place, name), fault)
