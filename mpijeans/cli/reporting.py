"""The command `report`."""

import contextlib
from pathlib import Path

import click

from mpijeans.engine import EngineError, Ranks, join_ranks
from mpijeans.errors import InputError
from mpijeans.results import load


def report_results(folder: Path, out: Path, coefficient_bands: bool) -> None:
    """Under a launcher, all ranks draw the systems of a catalogue, and rank 0 does the rest."""
    ranks = join_ranks()
    drawn = _draw_systems(ranks, folder, out, coefficient_bands)
    if ranks.rank:
        return
    from mpijeans.report import write_report

    results = load(folder)
    page = write_report(results, out, coefficient_bands=coefficient_bands, title=folder.resolve().name)
    if results.job["catalogue"]:
        helpers = sum(map(bool, drawn))
        click.echo(f"Drew {sum(drawn)} of {len(results.fits)} systems" + f", on {helpers} ranks" * (helpers > 1) + ".")
    click.echo(f"Wrote {page}")


def _draw_systems(ranks: Ranks, folder: Path, out: Path, coefficient_bands: bool) -> list[int]:
    """Returns how many each rank drew.

    A rank that meets a fault just stops. Rank 0 later draws all that is left, and so reports a lasting fault once.
    """
    mine, stale, report, drawn = slice(ranks.rank, None, len(ranks.gather(None))), [], None, 0
    with contextlib.suppress(InputError, EngineError):
        if (results := load(folder)).job["catalogue"]:
            from mpijeans.report.catalogue_report import CatalogueReport

            report = CatalogueReport(results, out, coefficient_bands)
            stale = report.stale(list(results.fits)[mine])
    # Sharing out afresh keeps all ranks busy, wherever the changed systems lie.
    everyones = [name for share in ranks.gather(stale) for name in share]
    with contextlib.suppress(InputError, EngineError):
        for name in everyones[mine]:
            # A run that goes on may have given another rank later results.
            if report and name in results.fits:
                report.draw(name)
                drawn += 1
    return ranks.gather(drawn)
