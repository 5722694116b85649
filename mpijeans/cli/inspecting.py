"""The command `inspect`. It loads none of the models, so that it answers in a moment."""

import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
import tomli_w

from mpijeans.data.loading import load_data
from mpijeans.data.sources import DataSource
from mpijeans.errors import InputError
from mpijeans.job.file import read_text
from mpijeans.report.escaping import file_names, one_line
from mpijeans.report.formats import Cell, Table
from mpijeans.report.inspection_tables import HEADLINE_KEYS, inspection_tables
from mpijeans.report.numbers import Number
from mpijeans.report.terminal_text import aligned, wrapped

_PLOT_SUFFIXES = (".png", ".pdf")


def _flags_as_job(flags: dict[str, Any]) -> str:
    given = {key: str(value) if isinstance(value, Path) else value for key, value in flags.items() if value is not None}
    return tomli_w.dumps({"data": {"system": given}})


def _sources(job: Path | None, flags: dict[str, Any]) -> dict[str, DataSource]:
    if (job is None) == all(value is None for value in flags.values()):
        raise click.UsageError("Give either a job file or the data as flags, such as --stars FILE.")
    try:
        tables = tomllib.loads(read_text(job, "job file") if job else _flags_as_job(flags)).get("data", {})
        sources = {name: DataSource.model_validate(table) for name, table in tables.items()}
    except (ValueError, AttributeError) as error:
        # The full reader says best what is wrong, but is slow to import.
        from mpijeans.job.file import JobFile

        (JobFile.read(job) if job else JobFile(_flags_as_job(flags))).parse()
        raise InputError(f"{job or 'The flags'}: {error}") from error
    if not sources:
        raise InputError(f"{job} has no [data.NAME] table, so there is nothing to inspect.")
    return sources


def _record(name: str, source: DataSource, job: Path | None) -> dict[str, Any]:
    """The parts of a stored data record that the tables and the figure read."""
    try:
        loaded = load_data(source, job.parent if job else Path(), for_fit=False)
    except InputError as error:
        raise InputError(f"{job}, data.{name}: {error}" if job else str(error)) from error
    kinematics = asdict(loaded.observations.kinematics)
    return {
        "inputs": loaded.inputs,
        "warnings": loaded.warnings,
        "inspection": loaded.inspection,
        "kinematics": kinematics,
    }


def _wrapped(text: str, indent: str = "") -> str:
    """Each cure stays on one line, to be copied."""
    text = re.sub(r"\w+ = .*? \(or --.*?\)(?=[.,]|$)", lambda cure: cure[0].replace(" ", "\0"), one_line(text))
    return wrapped(text, indent).replace("\0", " ")


def _as_text(table: Table) -> str:
    cells: list[Sequence[Cell]] = [
        table.headings,
        *([row.get(heading) for heading in table.headings] for row in table.rows),
    ]
    grid = [[cell.text if isinstance(cell, Number) else cell or "" for cell in row] for row in cells]
    lines = ["  " + line for line in aligned(grid)]
    return "\n".join([one_line(table.title), *lines, *(_wrapped(note, "  ") for note in table.notes), ""])


def _write_plots(records: dict[str, dict[str, Any]], plot: Path) -> None:
    from mpijeans.report.inspection_figure import inspection_figure
    from mpijeans.report.style import figure_files

    for name, stem in file_names(records).items():
        path = plot if len(records) == 1 else plot.with_stem(f"{plot.stem}-{stem}")
        figure = inspection_figure(name, records[name])
        assert figure is not None
        try:
            path.write_bytes(figure_files(figure, "")[plot.suffix.lower()])
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error
        click.echo(f"Wrote {path}", err=True)


def inspect_data(job: Path | None, flags: dict[str, Any], as_json: bool, plot: Path | None) -> None:
    """`flags` holds the keys of one [data] table, with None for those not given."""
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise click.UsageError(f"--plot needs a file name that ends in {' or '.join(_PLOT_SUFFIXES)}.")
    records = {name: _record(name, source, job) for name, source in _sources(job, flags).items()}
    for name, record in records.items():
        beside_mass = [] if as_json else record["inspection"]["headline_warnings"]
        if not as_json:
            click.echo("\n".join(map(_as_text, inspection_tables(name, record))))
        for warning in record["warnings"]:
            if warning not in beside_mass:
                click.echo(_wrapped(f"Warning: {warning}"), err=as_json)
    if as_json:
        click.echo(
            json.dumps({name: {key: one["inspection"][key] for key in HEADLINE_KEYS} for name, one in records.items()})
        )
    if plot:
        _write_plots(records, plot)
