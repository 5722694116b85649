"""The job that `mpijeans fit` writes."""

import itertools
from pathlib import Path
from typing import Any

import tomli_w

from ..engine import write_atomically
from ..errors import InputError
from .job_file import JobFile

_TABLES = ("brightness", "dispersion", "proper_motion", "stars", "positions")
_HEADER = "# Written by `mpijeans fit`. Edit it at will, and run it with `mpijeans run`.\n\n"


def standard_job(
    data: dict[str, Any], tracer: str, halo: str, mass_at: str | None, calibrate: int | None, seed: int
) -> JobFile:
    """Train for the data, and fit them with and without smoothing. `data` holds the keys of a [data] table."""
    source = {key: _absolute(value) if key in _TABLES else value for key, value in data.items() if value is not None}
    model = {"data": "system", "tracer": tracer, "halo": halo, "coefficients": 10, "knots": "asinh"}
    fit = model | ({"mass_at": mass_at} if mass_at else {})
    job = {
        "format": 1,
        "seed": seed,
        "data": {"system": source},
        "training": {"smoothing": model | {"penalty": "relative"}},
        "fit": {
            "smoothed": fit | {"penalty": "relative", "hyperprior": "smoothing"},
            "unsmoothed": fit | {"penalty": "none"},
        },
    }
    if calibrate:
        job["calibration"] = {"coverage": {"fits": ["smoothed", "unsmoothed"], "samples": calibrate}}
    try:
        text = tomli_w.dumps(job)
        text.encode()
    except (TypeError, UnicodeError) as error:
        raise InputError(f"A job file cannot hold these settings: {error}.") from error
    return JobFile(_HEADER + text)


def save_job(text: str, folder: Path) -> None:
    """A different job.toml may hold a user's edits, so it is kept under a numbered name."""
    path = folder / "job.toml"
    if path.exists() and path.read_bytes() != text.encode():
        names = (folder / f"job.{number}.toml" for number in itertools.count(1))
        path.rename(next(name for name in names if not name.exists()))
    write_atomically(path, text.encode())


def _absolute(table: Any) -> Any:
    if isinstance(table, dict):
        return {key: _absolute(value) if key == "file" else value for key, value in table.items()}
    return str(Path(table).absolute())
