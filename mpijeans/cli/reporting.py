"""The commands that read a run's folder: `status` prints how far it has come, and `report` writes its report."""

import contextlib
from pathlib import Path

import click

from mpijeans.engine import EngineError, Ranks, join_ranks, read_status
from mpijeans.errors import InputError
from mpijeans.report.terminal import describe_results
from mpijeans.results import RESULTS_FILE, load

_STATES = {
    "running": "The run is going on.",
    "done": "The run has ended.",
    "stopped": "The run stopped early. The same command resumes it.",
    "failed": "The run has failed. The same command retries what is missing.",
    "died": "The run was killed. The same command resumes it.",
}


def show_status(folder: Path) -> None:
    """Print the progress of the run in `folder`, and its results so far."""
    has_results = (folder / RESULTS_FILE).exists()
    # Users may delete the stored tasks once a run is done, and then only the results are left to show.
    if not has_results or (folder / "tasks").is_dir():
        status = read_status(folder)
        click.echo(_STATES[status.state])
        for stage, counts in status.stages.items():
            line = f"  {stage:10}{counts.done:7} of {counts.total} tasks done"
            click.echo(f"{line}, {counts.failed} failed" if counts.failed else line)
        for failure in status.failures:
            click.echo(f"{failure.label} failed: {failure.cause}")
    if has_results:
        click.echo(describe_results(load(folder)))


def report_results(folder: Path, out: Path, coefficient_bands: bool) -> None:
    """Write the report of the run in `folder` into `out`.

    Under an MPI launcher all ranks share the drawing of a catalogue's systems, and rank 0 does the rest.
    """
    ranks = join_ranks()
    drawn = _draw_systems(ranks, folder, out, coefficient_bands)
    if ranks.rank != 0:
        return
    from mpijeans.report import write_report

    results = load(folder)
    page = write_report(results, out, coefficient_bands=coefficient_bands, title=folder.resolve().name)
    if results.job["catalogue"]:
        line = f"Drew {sum(drawn)} of {len(results.fits)} systems"
        busy_ranks = sum(count > 0 for count in drawn)
        click.echo(f"{line}, on {busy_ranks} ranks." if busy_ranks > 1 else f"{line}.")
    click.echo(f"Wrote {page}")


def _draw_systems(ranks: Ranks, folder: Path, out: Path, coefficient_bands: bool) -> list[int]:
    """Draw this rank's share of a catalogue's stale systems, and return how many each rank drew.

    A rank that meets a fault just stops. Rank 0 later draws all that is left, and so reports a lasting fault once.
    """
    rank_count = len(ranks.gather(None))
    my_share = slice(ranks.rank, None, rank_count)
    report = None
    stale = []
    with contextlib.suppress(InputError, EngineError):
        results = load(folder)
        if results.job["catalogue"]:
            from mpijeans.report.catalogue import CatalogueReport

            report = CatalogueReport(results, out, coefficient_bands)
            stale = report.stale(list(results.fits)[my_share])
    # Sharing out the stale systems afresh keeps all ranks busy, even if one rank found most of them.
    all_stale = [name for share in ranks.gather(stale) for name in share]
    drawn = 0
    with contextlib.suppress(InputError, EngineError):
        for name in all_stale[my_share]:
            # If the run is still going, another rank may have read later results, with systems that we lack.
            if report and name in results.fits:
                report.draw(name)
                drawn += 1
    return ranks.gather(drawn)
