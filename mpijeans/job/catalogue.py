"""A job of many systems, each of which may fail or be skipped without stopping the others.

`catalogue_job` writes the job file that a catalogue and the flags stand for. `Catalogue` goes through its systems.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

from mpijeans.data.layouts.sheet import text_key
from mpijeans.data.sources import OUTLINE_KEYS, SIZE_KEYS, DataSource
from mpijeans.data.vocabulary import plain_text
from mpijeans.errors import InputError, suggestion
from mpijeans.job.file import JobFile
from mpijeans.job.flags import TABLES, fold_data_flags, full_path
from mpijeans.job.options import job_file_of, system_tables
from mpijeans.job.shared_tables import SharedTables, lacks_names
from mpijeans.job.system_list import SystemList

_CAUSES_SHOWN = 5


class Catalogue:
    """The systems of a job with `catalogue = true`. Making one raises only if a fault is not one system's own.

    `sources`, `refused` and `only` are the job's keys. `listed` is the table that the job was made from, if it is at
    hand. A fault then names its row in that table.

    Attributes
    ----------
    chosen
        The names of the systems to work on.
    failed, skipped
        The cause for each system that has a fault, and for each that has no data.
    warnings
        Those about the catalogue as a whole.
    """

    def __init__(
        self,
        sources: Mapping[str, DataSource],
        refused: Mapping[str, str],
        only: str | Sequence[str],
        file: JobFile,
        listed: SystemList | None,
    ) -> None:
        names = [*sources, *refused]
        wanted = set(_spelt_as(names, [only] if isinstance(only, str) else only, file) or names)
        self._shared = SharedTables(sources, file.folder)
        self._listed = listed
        self.narrow = self._shared.narrow
        self.chosen = [name for name in sources if name in wanted]
        self.failed = {name: cause for name, cause in refused.items() if name in wanted}
        self.skipped: dict[str, str] = {}
        self.warnings = [*(listed.warnings if listed else ()), *self._shared.warnings]
        self.warnings += self._shared.unplaced_warnings(refused)

    @contextlib.contextmanager
    def trying(self, name: str) -> Iterator[None]:
        """Within this, an `InputError` only puts the system among the `failed` or the `skipped`."""
        try:
            yield
        except InputError as error:
            if self._shared.excuses(name, error):
                self.skipped[name] = str(error)
            else:
                self.failed[name] = self._listed.locate(name, str(error)) if self._listed else str(error)

    def fail_for_all(self, what: str) -> NoReturn:
        """Raise the error for a catalogue of which no system can be `what`, such as "fitted"."""
        causes = [f"{name}: {cause}" for name, cause in (self.failed or self.skipped).items()]
        lines = [f"No system of the catalogue can be {what}.", *causes[:_CAUSES_SHOWN]]
        if len(causes) > _CAUSES_SHOWN:
            lines.append(f"There are {len(causes) - _CAUSES_SHOWN} more.")
        raise InputError("\n".join([*lines, *self._shared.warnings]))


def _spelt_as(names: Sequence[str], only: Iterable[str], file: JobFile) -> list[str]:
    """The systems of `only`, as the catalogue's `names` spell them."""
    spellings = {text_key(plain_text(name)): name for name in names}
    chosen = []
    for given in only:
        if (name := spellings.get(text_key(plain_text(str(given))))) is None:
            file.fail(("only",), f'the catalogue has no system named "{given}".' + suggestion(str(given), names))
        chosen.append(name)
    return chosen


def catalogue_job(systems: SystemList, flags: dict[str, Any], *, data_only: bool = False) -> JobFile:
    """The job for a catalogue. `flags` are the options that hold for every system whose row does not say otherwise.

    Each system gets the tables that `fit` would write for it alone. One whose row is bad is listed under `refused`.
    With `data_only` the job's models are not checked, which spares the time of loading them.
    """
    flags = dict(flags)
    only = flags.pop("only", None)
    offered = [kind for kind in TABLES if flags.get(kind) or kind in systems.columns]
    if not offered:
        raise InputError(f"No table of data is given, by a flag such as --dispersion or by a column of {systems.path}.")
    shared = _checked_flags(flags, offered, [kind for kind in TABLES if kind in systems.columns], data_only)
    by_position = {
        (kind, table.file)
        for kind in TABLES
        for table in shared.tables(kind).values()
        if flags.get(kind) and lacks_names(kind, table, systems)
    }
    seed = flags.get("seed", 0)
    job: dict[str, Any] = {"format": 1, "seed": seed, "catalogue": True}
    if only:
        job["only"] = [only] if isinstance(only, str) else [str(name) for name in only]
    for name in systems:
        try:
            tables = _tables_of(name, systems.options(name, flags), flags, offered, by_position)
            _checked_data(tables, data_only)
        except InputError as error:
            job.setdefault("refused", {})[name] = systems.locate(name, str(error))
            continue
        if (own_seed := tables.pop("seed")) != seed:
            tables["seeds"] = {name: own_seed}
        for group, table in tables.items():
            job.setdefault(group, {}).update(table)
    return job_file_of(job)


def _checked_data(tables: dict[str, Any], data_only: bool) -> DataSource:
    """Check the tables of a job that weighs one system, and return its data."""
    file = job_file_of(tables)
    (source,) = (file.data_sources() if data_only else file.parse().data).values()
    return source


def _checked_flags(flags: dict[str, Any], offered: list[str], in_cells: list[str], data_only: bool) -> DataSource:
    """Try the flags on a made-up system, so that a bad one stops the whole job and is not blamed on each system.

    `in_cells` are the kinds of table that have a column, and so may come in any number.
    """
    given = {key: value for key, value in flags.items() if value not in (None, (), [])}
    folded = fold_data_flags(dict.fromkeys(offered, "a table") | given, in_cells)
    for kind in offered:
        if flags.get(kind) and any(map(_selects_by_name, folded[kind])):
            raise InputError(f"select: the {kind} table is split by `name`. To fit fewer systems, give --only NAME.")
    from mpijeans.data.outline import stated_outline  # The readers are slow to import, and every rank loads this file.

    source = _checked_data(system_tables(folded), data_only)
    # The value that goes with an error may be in a column.
    lone_errors = [f"{key}_error" for key in OUTLINE_KEYS if getattr(source, key) is None]
    stated_outline(source.model_copy(update=dict.fromkeys(lone_errors)))
    return source


def _tables_of(
    name: str, cells: dict[str, Any], flags: dict[str, Any], offered: list[str], by_position: set[tuple[str, str]]
) -> dict[str, Any]:
    """The tables of one system, which takes its own rows from each table that a flag gives.

    `by_position` holds the kind and the path of those that are split by position, and not by name.
    """
    if any(cells.get(key) for key in SIZE_KEYS):
        flags = flags | dict.fromkeys(SIZE_KEYS)  # A cell overrules a flag for the size in either of its forms.
    options = fold_data_flags(flags | cells, offered)
    for kind in TABLES:
        for table in options.get(kind, ()):
            # A system's own `select` may give the name by which a shared table knows it.
            if kind in cells or _selects_by_name(table):
                continue
            if (kind, full_path(table["file"])) in by_position:
                table["by_position"] = True
            else:
                table["select"] = {"name": name} | table.get("select", {})
    return system_tables(options, name)


def _selects_by_name(table: dict[str, Any]) -> bool:
    return any(str(column).lower() == "name" for column in table.get("select", {}))
