"""The tables that the systems of a catalogue share, and which systems have rows in them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpijeans.data.columns.matching import Matcher
from mpijeans.data.headings import name_key, plain_text
from mpijeans.data.layouts.opening import read_file
from mpijeans.data.layouts.sheet import text_key
from mpijeans.data.sources import DataSource, TableSource
from mpijeans.data.vocabulary import certainty
from mpijeans.errors import InputError
from mpijeans.job.flags import TABLES, full_path

_LIGHT = ("brightness", "positions", "half_light_radius")
_KINEMATICS = ("dispersion", "proper_motion", "stars")


@dataclass(frozen=True)
class _Contents:
    names: frozenset[str]
    star_id: int | bool  # the number of the column that names the stars, or False


class SharedTables:
    """Reads each table once. A fault in one as a whole is raised here, since it is no system's own."""

    def __init__(self, sources: dict[str, DataSource], base: Path) -> None:
        self._contents: dict[tuple[str, str], _Contents] = {}
        for name, source in sources.items():
            for kind, table in _split_tables(name, source).items():
                if (kind, table.file) not in self._contents:
                    self._contents[kind, table.file] = _read_contents(kind, table, base)

    def narrow(self, name: str, source: DataSource) -> tuple[DataSource, list[str]]:
        """The source without the tables that lack this system, and a warning for each. It may need one of them."""
        changes: dict[str, TableSource | None] = {}
        lacking = {}
        for kind, table in _split_tables(name, source).items():
            contents = self._contents[kind, table.file]
            if text_key(name) not in contents.names:
                changes[kind], lacking[kind] = None, f'{table.file}, column "name": no row has the name "{name}"'
            elif kind in ("stars", "positions"):
                # Otherwise the system's name would pass for that of each star.
                changes[kind] = table.model_copy(update={"columns": {"id": contents.star_id} | (table.columns or {})})
        source = source.model_copy(update=changes)
        for kind, message in lacking.items():
            if not any(getattr(source, other) for other in (_LIGHT if kind in _LIGHT else _KINEMATICS)):
                raise InputError(f"{message}. Spell it alike in both tables, or remove the system.")
        return source, [f"{message}, so the fit has no {kind} table." for kind, message in lacking.items()]


def _split_tables(name: str, source: DataSource) -> dict[str, TableSource]:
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
    return _Contents(names, others[0] + 1 if others else False)
