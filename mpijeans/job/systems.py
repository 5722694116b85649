"""Checks each system of a catalogue as a job of its own, so that a fault in one cannot stop the others."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpijeans.data.columns.matching import Matcher
from mpijeans.data.headings import name_key, plain_text
from mpijeans.data.layouts.opening import read_file
from mpijeans.data.layouts.sheet import text_key
from mpijeans.data.sources import DataSource, TableSource
from mpijeans.data.vocabulary import certainty
from mpijeans.errors import InputError
from mpijeans.job.catalogue import SystemList
from mpijeans.job.checks import CheckedJob, check_job
from mpijeans.job.file import JobFile
from mpijeans.job.flags import TABLES, full_path
from mpijeans.job.schema import Job

MOST_SYSTEMS = 10_000
_CAUSES_SHOWN = 5
_KINDS_OF_WORK = ("training", "fit", "calibration")
# A fit needs at least one source from each of these two groups.
_LIGHT = ("brightness", "positions", "half_light_radius")
_KINEMATICS = ("dispersion", "proper_motion", "stars")


@dataclass(frozen=True)
class CheckedCatalogue:
    """The job of each system that can be fitted, the cause for each that cannot, and warnings about the whole list."""

    systems: dict[str, CheckedJob]
    failed: dict[str, str]
    warnings: list[str]


def check_catalogue(
    job: Job, file: JobFile, find_multinest: Callable[[], str | None], listed: SystemList | None
) -> CheckedCatalogue:
    """Like `check_job`, for a job with `catalogue = true`. It raises only if the fault is not one system's own.

    `listed` is the table that the job was made from, if it is at hand. A fault then names its row in that table.
    """
    _check_shape(job, file)
    shared = _SharedTables(job.data, file.folder)
    found = CheckedCatalogue(systems={}, failed=dict(job.refused), warnings=[])
    if listed and listed.ignored:
        ignored = ", ".join(listed.ignored)
        found.warnings.append(f"{listed.path}: these columns are no flags of `fit`, and are unused: {ignored}.")
    trainings: set[str] = set()
    for name in job.data:
        try:
            source, warnings = shared.narrow(name, job.data[name])
            system = check_job(_job_of_one(name, source, job), file, find_multinest)
            if taken := [training for training in system.pools if training in trainings]:
                file.fail(("training", name), f"another system also has a training named {taken[0]}.")
        except InputError as error:
            found.failed[name] = listed.locate(name, str(error)) if listed else str(error)
            continue
        trainings.update(system.pools)
        dataset = system.datasets[name]
        system.datasets[name] = replace(dataset, warnings=warnings + dataset.warnings)
        found.systems[name] = system
    if not found.systems:
        causes = [f"{name}: {cause}" for name, cause in found.failed.items()]
        lines = ["No system of the catalogue can be fitted.", *causes[:_CAUSES_SHOWN]]
        if len(causes) > _CAUSES_SHOWN:
            lines.append(f"There are {len(causes) - _CAUSES_SHOWN} more.")
        raise InputError("\n".join(lines))
    return found


def _check_shape(job: Job, file: JobFile) -> None:
    """Each system must have one data set and one model, in tables that bear its name."""
    if len(job.data) > MOST_SYSTEMS:
        file.fail((), f"the catalogue has {len(job.data):,} systems, and the limit is {MOST_SYSTEMS:,}.")
    if job.mock:
        file.fail(("mock", next(iter(job.mock))), "a catalogue holds no mocks.")
    for group in (*_KINDS_OF_WORK, "seeds"):
        for name in getattr(job, group):
            if name not in job.data:
                file.fail((group, name), "in a catalogue each table has the name of its system's [data] table.")
    for name in job.data:
        if name in job.refused:
            file.fail(("refused", name), "this system also has a [data] table. Remove one of the two.")
        if name not in job.fit or len(job.fit[name].penalty) * len(job.fit[name].coefficients) > 1:
            file.fail(("fit", name), "in a catalogue each system has one fit, of one model.")


def _job_of_one(name: str, source: DataSource, job: Job) -> Job:
    tables = {kind: {name: getattr(job, kind)[name]} for kind in _KINDS_OF_WORK if name in getattr(job, kind)}
    return Job().model_copy(update={"seed": job.seeds.get(name, job.seed), "data": {name: source}, **tables})


@dataclass(frozen=True)
class _Contents:
    """The systems that have rows in a shared table, and the number of its column that names the stars, or False."""

    names: frozenset[str]
    star_id: int | bool


class _SharedTables:
    """The tables that hold many systems' rows. Each is read once, and a fault in one as a whole is raised at once."""

    def __init__(self, sources: dict[str, DataSource], base: Path) -> None:
        self._contents: dict[tuple[str, str], _Contents] = {}
        for name, source in sources.items():
            for kind, table in _tables_split_by_name(name, source).items():
                if (kind, table.file) not in self._contents:
                    self._contents[kind, table.file] = _read_contents(kind, table, base)

    def narrow(self, name: str, source: DataSource) -> tuple[DataSource, list[str]]:
        """The source without the tables that have no rows for this system, and a warning for each of those.

        It raises an `InputError` if that leaves the system with no light profile or with no kinematics.
        """
        changes: dict[str, TableSource | None] = {}
        lacking = {}
        for kind, table in _tables_split_by_name(name, source).items():
            contents = self._contents[kind, table.file]
            if text_key(name) not in contents.names:
                changes[kind] = None
                lacking[kind] = f'{table.file}, column "name": no row has the name "{name}"'
            elif kind in ("stars", "positions"):
                # Otherwise the system's name would be taken for the name of each of its stars.
                changes[kind] = table.model_copy(update={"columns": {"id": contents.star_id} | (table.columns or {})})
        source = source.model_copy(update=changes)
        for kind, message in lacking.items():
            substitutes = _LIGHT if kind in _LIGHT else _KINEMATICS
            if not any(getattr(source, other) for other in substitutes):
                raise InputError(f"{message}. Spell it alike in both tables, or remove the system.")
        return source, [f"{message}, so the fit has no {kind} table." for kind, message in lacking.items()]


def _tables_split_by_name(name: str, source: DataSource) -> dict[str, TableSource]:
    tables = {kind: getattr(source, kind) for kind in TABLES}
    return {kind: table for kind, table in tables.items() if table and (table.select or {}).get("name") == (name,)}


def _read_contents(kind: str, table: TableSource, base: Path) -> _Contents:
    matcher = Matcher(kind, table)
    sheet, _ = read_file(Path(full_path(table.file, base)), matcher.request())
    if not any(name_key(heading.name) == "name" for heading in sheet.headings):
        raise InputError(
            f"{table.file}: there is no `name` column, by which a shared table is split among the systems. "
            f"{sheet.describe_columns()} Add one, or give each system its own file in the catalogue's `{kind}` column."
        )
    index = matcher.locate(sheet, "name")
    cells = sheet.cells[index]
    if len(unnamed := np.flatnonzero(cells == "")):
        place = f"{sheet.place_word} {sheet.places[unnamed[0]]}"
        raise InputError(f'{table.file}, {place}, column "name": it is empty. Name the system in every row.')
    # A binary table may hold the names as floats.
    spelt = {f"{cell:g}" if isinstance(cell, float) else cell for cell in set(cells.tolist())}
    names = frozenset(text_key(form) for cell in spelt for form in (cell, plain_text(cell)))
    others = [i for i in sheet.cells if i != index and certainty("stars", "id", sheet.headings[i]) is not None]
    # A job file counts columns from 1.
    return _Contents(names, others[0] + 1 if others else False)
