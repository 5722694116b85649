"""The commands `init`, `status` and `doctor`."""

import shlex
from importlib.resources import files
from pathlib import Path

import click

from mpijeans.compiling.cache import cache_folder
from mpijeans.engine import Check, check_folder, check_launcher, check_mpi, read_status
from mpijeans.errors import InputError
from mpijeans.inference.multinest import HOW_TO_GET_IT, find_multinest
from mpijeans.report.terminal import describe_results
from mpijeans.results import RESULTS_FILE, load

_STATES = {
    "running": "The run is going on.",
    "done": "The run has ended.",
    "stopped": "The run stopped early. The same command resumes it.",
    "failed": "The run has failed. The same command retries what is missing.",
    "died": "The run was killed. The same command resumes it.",
}


def write_starter(folder: Path) -> None:
    path = folder / "job.toml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(files("mpijeans").joinpath("starter.toml").read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    command = shlex.join(["mpijeans", "run", str(path), "--out", str(folder / "results")])
    click.echo(f"Wrote {path}. Run it with: {command}")


def show_status(folder: Path) -> None:
    has_results = (folder / RESULTS_FILE).exists()
    # The stored tasks may be deleted once a run is done.
    if not has_results or (folder / "tasks").is_dir():
        status = read_status(folder)
        click.echo(_STATES[status.state])
        for stage, counts in status.stages.items():
            click.echo(
                f"  {stage:10}{counts.done:7} of {counts.total} tasks done"
                + f", {counts.failed} failed" * bool(counts.failed)
            )
        for failure in status.failures:
            click.echo(f"{failure.label} failed: {failure.cause}")
    if has_results:
        click.echo(describe_results(load(folder)))


def examine(folder: Path) -> int:
    """A run can do without MultiNest and without the cache of compiled code, so their absence is no fault."""
    library = find_multinest()
    multinest = Check("MultiNest", bool(library), library or "absent, so dynesty measures evidences", HOW_TO_GET_IT)
    optional = [multinest, _check_cache()]
    checks = [check_mpi(), check_launcher(), *optional, check_folder(folder)]
    for check in checks:
        verdict = "ok" if check.ok else "note" if check in optional else "FAULT"
        click.echo(f"{verdict:6}{check.name}: {check.detail}" + ("" if check.ok else f"\n      {check.remedy}"))
    return int(not all(check.ok for check in checks if check not in optional))


def _check_cache() -> Check:
    found = check_folder(cache_folder())
    remedy = "Each host will compile afresh. Set NUMBA_CACHE_DIR to a folder with room."
    return Check("cache", found.ok, found.detail, remedy)
