"""The command `inspect`, which shows how data are read. It loads none of the models, so that it answers in a moment."""

import json
import re
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
import tomli_w

from mpijeans.data.loading import load_data
from mpijeans.data.sources import DataSource
from mpijeans.errors import InputError
from mpijeans.job.file import JobFile
from mpijeans.report.folder import file_names
from mpijeans.report.notation import Number, one_line, with_error
from mpijeans.report.tables import Row, Table
from mpijeans.report.tables.system import inspection_tables
from mpijeans.report.terminal import aligned, wrapped

_JSON_KEYS = ("stars", "members", "systemic", "sigma", "points")
_SENSE = "of the major axis, from north (y) through east (x)"
_PLOT_SUFFIXES = (".png", ".pdf")
# A warning offers its cure both as a line of a job file and as a flag: `key = value (or --flag value)`.
_CURE = re.compile(r"\w+ = .*? \(or --.*?\)(?=[.,]|$)")


def inspect_data(job: Path | None, flags: dict[str, Any], as_json: bool, plot: Path | None) -> None:
    """Read the data of a job file or of the flags, and print how they were read and reduced.

    Parameters
    ----------
    job
        A job file, or None if the flags name the data.
    flags
        The keys of one [data] table, with None for those that were not given.
    as_json
        Whether to print only the main numbers, as JSON. Warnings then go to the standard error.
    plot
        A PNG or PDF file in which to draw the data. Several data sets get a file each.
    """
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise click.UsageError(f"--plot needs a file name that ends in {' or '.join(_PLOT_SUFFIXES)}.")
    records = {name: _load_record(name, source, job) for name, source in _data_sources(job, flags).items()}
    for name, record in records.items():
        warnings = record["warnings"]
        if not as_json:
            tables = inspection_tables(name, record) + _outline_tables(name, record["inspection"]["outline"])
            click.echo("\n".join(map(_table_text, tables)))
            # The tables have already shown the headline warnings, below the quick mass.
            warnings = [each for each in warnings if each not in record["inspection"]["headline_warnings"]]
        for warning in warnings:
            click.echo(_paragraph(f"Warning: {warning}"), err=as_json)
    if as_json:
        numbers = {name: {key: record["inspection"][key] for key in _JSON_KEYS} for name, record in records.items()}
        click.echo(json.dumps(numbers))
    if plot:
        _write_plots(records, plot)


def _data_sources(job: Path | None, flags: dict[str, Any]) -> dict[str, DataSource]:
    """The [data] tables of the job, by name. The rest of a job file is ignored, so it need not be finished."""
    given = {key: str(value) if isinstance(value, Path) else value for key, value in flags.items() if value is not None}
    if bool(job) == bool(given):
        raise click.UsageError("Give either a job file or the data as flags, such as --stars FILE.")
    job_file = JobFile.read(job) if job else JobFile(tomli_w.dumps({"data": {"system": given}}))
    try:
        tables = tomllib.loads(job_file.text).get("data", {})
        sources = {name: DataSource.model_validate(table) for name, table in tables.items()}
    except (ValueError, AttributeError) as error:
        # Parsing the whole job says best what is wrong, but it loads the models, which is slow.
        job_file.parse()
        raise InputError(f"{job or 'The flags'}: {error}") from error
    if not sources:
        raise InputError(f"{job} has no [data.NAME] table, so there is nothing to inspect.")
    return sources


def _load_record(name: str, source: DataSource, job: Path | None) -> dict[str, Any]:
    """Load one data set, into those parts of a stored data record that the tables and the figure read."""
    try:
        loaded = load_data(source, job.parent if job else Path(), for_fit=False)
    except InputError as error:
        raise InputError(f"{job}, data.{name}: {error}" if job else str(error)) from error
    return {
        "inputs": loaded.inputs,
        "warnings": loaded.warnings,
        "inspection": loaded.inspection,
        "distance": loaded.distance,
        "kinematics": asdict(loaded.observations.kinematics),
    }


def _outline_tables(name: str, outline: dict[str, Any]) -> list[Table]:
    """A table of the ellipticity and the position angle, if either is known."""
    origin = "as given" if outline["source"] == "given" else "from the positions"
    known = {"ellipticity": ("Ellipticity", f"1 - b/a, {origin}"), "position_angle": ("Position angle [deg]", _SENSE)}
    rows: list[Row] = [
        {"Quantity": label, "Value": with_error(outline[key], outline[f"{key}_error"]), "Remark": remark}
        for key, (label, remark) in known.items()
        if outline[key] is not None
    ]
    return [Table(f"Outline of {name}", rows)] if rows else []


def _table_text(table: Table) -> str:
    grid = [[cell.text if isinstance(cell, Number) else cell for cell in row] for row in table.grid]
    lines = [f"  {line}" for line in aligned(grid)]
    return "\n".join([one_line(table.title), *lines, *(_paragraph(note, "  ") for note in table.notes), ""])


def _paragraph(text: str, indent: str = "") -> str:
    """Wrap a text, but keep each cure on one line, so that it can be copied."""
    # A line is never broken at a null character, so nulls stand in for a cure's spaces meanwhile.
    text = _CURE.sub(lambda cure: cure.group().replace(" ", "\0"), one_line(text))
    return wrapped(text, indent).replace("\0", " ")


def _write_plots(records: dict[str, dict[str, Any]], plot: Path) -> None:
    # These load matplotlib, which is slow.
    from mpijeans.report.figures import figure_files
    from mpijeans.report.figures.inspection import inspection_figure

    for name, stem in file_names(records).items():
        path = plot if len(records) == 1 else plot.with_stem(f"{plot.stem}-{stem}")
        figure = inspection_figure(name, records[name])
        assert figure is not None
        try:
            path.write_bytes(figure_files(figure, "plot")[f"plot{plot.suffix.lower()}"])
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error
        click.echo(f"Wrote {path}", err=True)
