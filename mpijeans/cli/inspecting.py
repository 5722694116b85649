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
from mpijeans.errors import InputError, TooFewStarsError
from mpijeans.job.catalogue import Catalogue, catalogue_job
from mpijeans.job.file import JobFile
from mpijeans.job.flags import fold_data_flags
from mpijeans.job.system_list import SystemList
from mpijeans.report.folder import file_names
from mpijeans.report.names import data_phrase
from mpijeans.report.notation import Number, number, one_line, with_error
from mpijeans.report.tables import Row, Table
from mpijeans.report.tables.catalogue import describe_skipped, published_cell, published_levels
from mpijeans.report.tables.system import inspection_tables
from mpijeans.report.terminal import aligned, wrapped

_JSON_KEYS = ("stars", "members", "systemic", "sigma", "points")
_OVERVIEW = (
    *(("Stars", "stars", "d"), ("Members", "members", ".0f"), ("Points", "points", "d")),
    *(("Mean [km/s]", "systemic", ".1f"), ("Dispersion [km/s]", "sigma", ".3g")),
)
_SENSE = "of the major axis, from north (y) through east (x)"
_PLOT_SUFFIXES = (".png", ".pdf")
# A warning offers its cure both as a line of a job file and as a flag: `key = value (or --flag value)`.
_CURE = re.compile(r"\w+ = .*? \(or --.*?\)(?=[.,]|$)")


def inspect_data(job: Path | None, flags: dict[str, Any], as_json: bool, plot: Path | None) -> int:
    """Read the data of a job file or of the flags, print how they were read and reduced, and return the exit status.

    Parameters
    ----------
    job
        A job file, or None if the flags name the data.
    flags
        The values of the flags that name data, which are empty for those that were not given.
    as_json
        Whether to print only the main numbers, as JSON. Warnings then go to the standard error.
    plot
        A PNG or PDF file in which to draw the data. Several data sets get a file each.
    """
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise click.UsageError(f"--plot needs a file name that ends in {' or '.join(_PLOT_SUFFIXES)}.")
    file, listed = _job_file(job, flags)
    sources, keys = file.data_sources(), tomllib.loads(file.text)
    if not (sources or listed):
        raise InputError(f"{job} has no [data.NAME] table, so there is nothing to inspect.")
    failed: dict[str, str] = {}
    if keys.get("catalogue") is True:
        catalogue = Catalogue(sources, keys.get("refused", {}), keys.get("only", ()), file, listed)
        records, failed, notes = _load_systems(catalogue, file.path)
        overview = "\n".join([_table_text(_overview(records, sources)), *map(_paragraph, notes)])
    else:
        records, overview = {name: _load_record(name, source, job) for name, source in sources.items()}, ""
    is_brief = listed is not None and "only" not in keys
    for name, record in records.items():
        if not is_brief:
            _show(name, record, as_json)
        else:
            for warning in record["warnings"] if as_json else record["inspection"]["headline_warnings"]:
                click.echo(_paragraph(f"Warning ({name}): {warning}"), err=as_json)
    if overview:
        click.echo(overview, err=as_json)
    if is_brief and not as_json:
        click.echo("To see how one system's tables are read, with all its warnings, add --only NAME.")
    if as_json:
        numbers = {name: {key: record["inspection"][key] for key in _JSON_KEYS} for name, record in records.items()}
        click.echo(json.dumps(numbers))
    if plot:
        _write_plots(records, plot)
    return 1 if failed else 0


def _show(name: str, record: dict[str, Any], as_json: bool) -> None:
    warnings = record["warnings"]
    if not as_json:
        tables = inspection_tables(name, record) + _outline_tables(name, record["inspection"]["outline"])
        click.echo("\n".join(map(_table_text, tables)))
        # The tables have already shown the headline warnings, below the quick mass.
        warnings = [each for each in warnings if each not in record["inspection"]["headline_warnings"]]
    for warning in warnings:
        click.echo(_paragraph(f"Warning: {warning}"), err=as_json)


def _job_file(job: Path | None, flags: dict[str, Any]) -> tuple[JobFile, SystemList | None]:
    """The job whose data are to be inspected, and the catalogue that it is made from, if any."""
    flags = {key: value for key, value in flags.items() if value is not None and value is not False and value != ()}
    if path := flags.pop("catalogue", None):
        if job:
            raise click.UsageError("Give either a job file or --catalogue.")
        listed = SystemList(path)
        # A database's position angles are read only for dwarfs, and they do a cluster no harm here.
        return catalogue_job(listed, flags | {"system": "dwarf"}, data_only=True), listed
    if "only" in flags:
        raise click.UsageError("--only picks systems from a catalogue, so it needs --catalogue.")
    given = fold_data_flags(flags)
    if bool(job) == bool(given):
        raise click.UsageError("Give either a job file or the data as flags, such as --stars FILE.")
    return JobFile.read(job) if job else JobFile(tomli_w.dumps({"data": {"system": given}})), None


def _load_systems(
    catalogue: Catalogue, job: Path | None
) -> tuple[dict[str, dict[str, Any]], dict[str, str], list[str]]:
    """The record of each system of a catalogue that can be read, the cause for each that fails, and lines to print."""
    records = {}
    for name in catalogue.chosen:
        with catalogue.trying(name):
            source, warnings = catalogue.narrow(name)
            records[name] = _load_record(name, source, job)
            records[name]["warnings"] += warnings
    if not records:
        catalogue.fail_for_all("read")
    notes = [f"Warning: {each}" for each in catalogue.warnings] + describe_skipped(catalogue.skipped)
    notes += [f"Cannot read {name}: {cause}" for name, cause in catalogue.failed.items()]
    return records, catalogue.failed, notes


def _overview(records: dict[str, dict[str, Any]], sources: dict[str, DataSource]) -> Table:
    """A row for each system of a catalogue."""
    rows: list[Row] = []
    for name, record in records.items():
        look, published = record["inspection"], sources[name].published
        row: Row = {"System": name}
        for heading, key, form in _OVERVIEW:
            row[heading] = None if look[key] is None else number(look[key], form)
        levels = published_levels(published.model_dump() if published else None)
        row["Published [km/s]"] = published_cell(levels) if levels else None
        rows.append(row | {"Warnings": number(len(record["warnings"]), "d")})
    return Table("The systems, without a fit", rows)


def _load_record(name: str, source: DataSource, job: Path | None) -> dict[str, Any]:
    """Load one data set, into those parts of a stored data record that the tables and the figure read."""
    try:
        loaded = load_data(source, job.parent if job else Path(), for_fit=False)
    except InputError as error:
        if job is None:
            raise
        kind = TooFewStarsError if isinstance(error, TooFewStarsError) else InputError
        raise kind(f"{job}, data.{name}: {error}") from error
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
    return [Table(f"Outline of {data_phrase(name)}", rows)] if rows else []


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
