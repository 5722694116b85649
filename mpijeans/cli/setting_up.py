"""The commands that come before a first run: `init` writes a starter job, and `doctor` checks the installation."""

import shlex
from importlib.resources import files
from pathlib import Path

import click

from mpijeans.compiling.cache import cache_folder
from mpijeans.engine import Check, check_folder, check_launcher, check_mpi
from mpijeans.errors import InputError
from mpijeans.inference.multinest import HOW_TO_GET_IT, find_multinest


def write_starter(folder: Path) -> None:
    """Write the starter job into `folder`, as job.toml. An existing file is never overwritten."""
    path = folder / "job.toml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(files("mpijeans").joinpath("starter.toml").read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    command = shlex.join(["mpijeans", "run", str(path), "--out", str(folder / "results")])
    click.echo(f"Wrote {path}. Run it with: {command}")


def check_setup(folder: Path) -> int:
    """Print a check of each thing that a run into `folder` needs, and return the exit status."""
    # A run can do without MultiNest and without the cache of compiled code, so their absence is no fault.
    optional = [_check_multinest(), _check_cache()]
    status = 0
    for check in [check_mpi(), check_launcher(), *optional, check_folder(folder)]:
        if check.ok:
            verdict = "ok"
        elif check in optional:
            verdict = "note"
        else:
            verdict = "FAULT"
            status = 1
        click.echo(f"{verdict:6}{check.name}: {check.detail}")
        if not check.ok:
            click.echo(f"      {check.remedy}")
    return status


def _check_multinest() -> Check:
    library = find_multinest()
    return Check("MultiNest", bool(library), library or "absent, so dynesty measures evidences", HOW_TO_GET_IT)


def _check_cache() -> Check:
    found = check_folder(cache_folder())
    remedy = "Each host will compile afresh. Set NUMBA_CACHE_DIR to a folder with room."
    return Check("cache", found.ok, found.detail, remedy)
