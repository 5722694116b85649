"""Finds each system of a catalogue in the tables of data that hold the rows of many, by name or by position."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from mpijeans.data.columns.matching import Matcher
from mpijeans.data.layouts.opening import read_file
from mpijeans.data.layouts.sheet import Sheet, text_key
from mpijeans.data.sources import SIZE_KEYS, DataSource, PositionSource, TableSource
from mpijeans.data.vocabulary import STAR_KINDS, certainty, name_key, plain_text
from mpijeans.errors import InputError, TooFewStarsError
from mpijeans.job.flags import TABLES, full_path

# A fit needs at least one source from each of these two groups.
_LIGHT = ("brightness", "positions", *SIZE_KEYS)
_KINEMATICS = ("dispersion", "proper_motion", "stars")
_NAMES_SHOWN = 10


class NoDataError(InputError):
    """A system has nothing to be fitted to, through no fault of the input. It is skipped."""


def lacks_names(kind: str, table: TableSource, systems: Iterable[str]) -> bool:
    """Whether a shared table must be split by position: it lists stars, with RA and Dec, and names no system."""
    if kind not in STAR_KINDS:
        return False
    sheet, index = _sheet_and_names(kind, table, Path())
    # Many tables have a `name` for each star.
    if index is not None and _names_in(sheet, index) & {text_key(name) for name in systems}:
        return False
    from mpijeans.data.tables.positions import sky_positions  # It is slow to import, and every rank loads this file.

    return sky_positions(kind, table, Path()) is not None


class SharedTables:
    """The tables that hold many systems' rows. Each is read once, and a fault in one as a whole is raised at once.

    `sources` holds every system, fitted or not, since each one's stars must not go to its neighbours. `warnings` tell
    of the rows that no system takes.
    """

    def __init__(self, sources: Mapping[str, DataSource], base: Path) -> None:
        self.warnings: list[str] = []
        self._sources = sources
        self._contents: dict[tuple[str, str], tuple[set[str], int | bool]] = {}
        self._rows: dict[tuple[str, str], dict[str, np.ndarray]] = {}
        self._patch_faults: dict[str, str] = {}
        for name, source in sources.items():
            for kind in TABLES:
                for table in source.tables(kind).values():
                    key = kind, table.file
                    if _is_by_position(table) and key not in self._rows:
                        self._rows[key] = self._share_out(kind, table, base)
                    elif _is_by_name(table, name) and key not in self._contents:
                        self._contents[key] = _read_contents(kind, table, base)
                        self._check_names(kind, table)

    def narrow(self, name: str) -> tuple[DataSource, list[str]]:
        """A system's source without the tables that have no rows for it, and a warning for each of those.

        It raises an `InputError` if that leaves the system with no light profile or with no kinematics. That is a
        `NoDataError` unless a misspelt name may be the cause.
        """
        source = self._sources[name]
        kept: dict[str, dict[str, TableSource]] = {kind: {} for kind in TABLES}
        lacking = []
        for kind in TABLES:
            for label, table in source.tables(kind).items():
                if own := self._own_table(name, kind, table):
                    kept[kind][label] = own
                else:
                    lacking.append((kind, table))
        if source.published and kept["brightness"]:
            # A database's size only stands in for a profile.
            source = source.model_copy(update=dict.fromkeys([*SIZE_KEYS, "half_light_radius_error"]))
        source = source.with_tables(kept)
        if not any(getattr(source, kind) for kind in _KINEMATICS):
            for kind, table in lacking:
                if kind in _KINEMATICS and (source.published or _is_by_position(table)):
                    raise NoDataError(f"{_absence(name, table)}.")
        warnings = []
        for kind, table in lacking:
            message = _absence(name, table)
            if not any(getattr(source, other) for other in (_LIGHT if kind in _LIGHT else _KINEMATICS)):
                cure = "Check its centre" if _is_by_position(table) else "Spell it alike in both tables"
                raise InputError(f"{message}. {cure}, or remove the system.")
            outcome = "goes without this table" if kept[kind] else f"has no {kind} table"
            warnings.append(f"{message}, so the fit {outcome}.")
        return source, warnings

    def unplaced_warnings(self, refused: Iterable[str]) -> list[str]:
        """A system whose row is `refused`, or whose place cannot be read, claims no stars by position."""
        unplaced = [*refused, *self._patch_faults]
        if not (self._rows and unplaced):
            return []
        return [
            f"These systems have a fault, and so claim no stars by position: {_some_of(unplaced)}. Until they are "
            "mended, a neighbour on the sky may be given their stars."
        ]

    def excuses(self, name: str, error: InputError) -> bool:
        """Whether this error in reading a system's data shows only that it was not surveyed, and is no failure."""
        by_position = any(map(_is_by_position, self._sources[name].tables("stars").values()))
        return isinstance(error, NoDataError) or (by_position and isinstance(error, TooFewStarsError))

    def _own_table(self, name: str, kind: str, table: TableSource) -> TableSource | None:
        """The table as one system should read it, or None if it is shared and has no rows for that system."""
        if _is_by_position(table):
            if name in self._patch_faults:
                raise InputError(self._patch_faults[name])
            rows = self._rows[kind, table.file].get(name)
            return None if rows is None else table.with_rows(rows)
        if not _is_by_name(table, name):
            return table
        names, star_id = self._contents[kind, table.file]
        if text_key(name) not in names:
            return None
        if kind in STAR_KINDS:
            # Otherwise the system's name would be taken for the name of each of its stars.
            return table.model_copy(update={"columns": {"id": star_id} | (table.columns or {})})
        return table

    def _share_out(self, kind: str, table: TableSource, base: Path) -> dict[str, np.ndarray]:
        """The rows of each system that has any in a table that is split by position."""
        from mpijeans.data.patches import Patch, share_out
        from mpijeans.data.tables.positions import sky_positions

        if (places := sky_positions(kind, table, base)) is None:
            raise InputError(f"{table.file}: by_position needs columns of RA and Dec, and this table has none.")
        patches = {}
        for name, source in self._sources.items():
            try:
                if source.centre is None:
                    raise InputError(
                        f"{table.file} has no `name` column that names the systems, so it is split by position on "
                        "the sky. Give this system's `centre`, or its `ra` and `dec`."
                    )
                patches[name] = Patch.of(source)
            except InputError as error:
                self._patch_faults[name] = str(error)
        rows = share_out(patches, *places)
        total = len(places[0])
        if strays := total - sum(map(len, rows.values())):
            self.warnings.append(
                f"{table.file}: {strays} of its {total} rows lie near no system of the catalogue, or have no position, "
                "and are unused."
            )
        return rows

    def _check_names(self, kind: str, table: TableSource) -> None:
        """A database's system with no rows is only skipped, so a name that is spelt otherwise must be pointed out."""
        if not any(source.published for source in self._sources.values()):
            return
        names, _ = self._contents[kind, table.file]
        if strays := sorted(names - {text_key(name) for name in self._sources}):
            listed = _some_of(strays)
            self.warnings.append(f"{table.file}: the catalogue lacks these names, so their rows are unused: {listed}.")


def _some_of(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def _absence(name: str, table: TableSource) -> str:
    if _is_by_position(table):
        return f"{table.file}: no stars lie near it"
    return f'{table.file}, column "name": no row has the name "{name}"'


def _is_by_position(table: TableSource) -> bool:
    return isinstance(table, PositionSource) and bool(table.by_position)


def _is_by_name(table: TableSource, name: str) -> bool:
    return (table.select or {}).get("name") == (name,)


def _sheet_and_names(kind: str, table: TableSource, base: Path) -> tuple[Sheet, int | None]:
    """A shared table, and the index of its `name` column if it has one."""
    matcher = Matcher(kind, table.model_copy(update={"select": {"name": ("",)} | (table.select or {})}))
    sheet, _ = read_file(Path(full_path(table.file, base)), matcher.request())
    has_names = any(name_key(heading.name) == "name" for heading in sheet.headings)
    return sheet, matcher.locate(sheet, "name") if has_names else None


def _names_in(sheet: Sheet, index: int) -> set[str]:
    # A binary table may hold the names as floats.
    spelt = {f"{cell:g}" if isinstance(cell, float) else cell for cell in set(sheet.cells[index].tolist())}
    return {text_key(form) for cell in spelt for form in (cell, plain_text(cell))}


def _read_contents(kind: str, table: TableSource, base: Path) -> tuple[set[str], int | bool]:
    """The systems that have rows in a shared table, and the number of its column that names the stars, or False."""
    sheet, index = _sheet_and_names(kind, table, base)
    if index is None:
        also = ", or RA and Dec" if kind in STAR_KINDS else ""
        raise InputError(
            f"{table.file}: there is no `name` column{also}, by which a shared table is split among the systems. "
            f"{sheet.describe_columns()} Add one, or give each system its own file in the catalogue's `{kind}` column."
        )
    if len(unnamed := np.flatnonzero(sheet.cells[index] == "")):
        place = f"{sheet.place_word} {sheet.places[unnamed[0]]}"
        raise InputError(f'{table.file}, {place}, column "name": it is empty. Name the system in every row.')
    others = [i for i in sheet.cells if i != index and certainty("stars", "id", sheet.headings[i]) is not None]
    # A job file counts columns from 1.
    return _names_in(sheet, index), others[0] + 1 if others else False
