"""Checks the parameters that a job file names."""

import math
from collections.abc import Mapping

from ..dynamics.halos import HALOS
from ..dynamics.tracers import TRACERS
from ..inference.setup import Range
from .job_file import JobFile, Place, suggestion

_SCALES = (1e-20, 1e20)


def check_parameters(
    given: Mapping[str, Range | float], known: list[str], tracer: str, halo: str, file: JobFile, place: Place
) -> None:
    limits = {TRACERS[tracer].shape_name: TRACERS[tracer].shape_range}
    if halo != "none":
        limits["inner_slope"] = (0.0, HALOS[halo].largest_slope or math.nan)
    for name, value in given.items():
        if name not in known:
            file.fail((*place, name), "this model has no such parameter." + suggestion(name, known))
        low, high = limits.get(name, _SCALES)
        ends = value if isinstance(value, tuple) else (value,)
        if not all(low <= end <= high for end in ends) and (name, value) != ("background", 0):
            file.fail((*place, name), f"must lie between {low:g} and {high:g}.")
