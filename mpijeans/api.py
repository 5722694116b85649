"""Running jobs from Python."""

import os
from pathlib import Path
from typing import Any

from .engine import EngineError, open_pool
from .results import Results, load
from .stages.job_file import JobFile
from .stages.plan import Plan
from .stages.running import run_plan
from .stages.starter import standard_job

PathLike = str | os.PathLike[str]
Table = PathLike | dict[str, Any] | None


def run(job: PathLike, out: PathLike) -> Results:
    """Run a job file in the folder `out`, doing only what is missing there.

    Raises InputError for bad input, and EngineError if a task fails or the run is stopped.
    """
    return _run(JobFile.read(Path(job)), Path(out))


def fit(
    *,
    out: PathLike,
    brightness: Table = None,
    dispersion: Table = None,
    proper_motion: Table = None,
    stars: Table = None,
    positions: Table = None,
    distance: str | None = None,
    extinction: float | None = None,
    centre: str | None = None,
    tracer: str = "king",
    halo: str = "none",
    mass_at: str | None = None,
    calibrate: int | None = None,
    seed: int = 0,
) -> Results:
    """The command `mpijeans fit`. A table is a path, or a dict with the keys that a job file takes for it."""
    tables = {"brightness": brightness, "dispersion": dispersion, "proper_motion": proper_motion, "stars": stars}
    data = {"distance": distance, "extinction": extinction, "centre": centre, **tables, "positions": positions}
    return _run(standard_job(data, tracer, halo, mass_at, calibrate, seed), Path(out))


def _run(file: JobFile, out: Path) -> Results:
    with open_pool() as pool:
        outcome = run_plan(Plan(file), pool, out)
    if outcome.stopped_by:
        raise EngineError(f"The run was stopped by {outcome.stopped_by}. The same call resumes it.")
    if outcome.failures:
        raise EngineError("\n".join(f"{failure.label} failed: {failure.cause}" for failure in outcome.failures))
    return load(out)
