"""Reads a catalogue of systems: a table with one row for each, and a column for any option of `mpijeans fit`."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from ..data.reading.headings import Heading
from ..data.reading.markup import plain_text
from ..data.reading.sheet import text_key
from ..errors import InputError
from .catalogue_columns import cell_value, key_of, likely_meant
from .starter import full_path
from .table_flags import TABLES
from .text_files import read_text

_BLANKS = {"", "-", "--", "---", "...", "nan", "null", "n/a", "na"}
_ASTROPY_FORMATS = {b"# %ECSV": "ascii.ecsv", b"SIMPLE  =": "fits", b"<?xml": "votable"}

_Row = tuple[str, list[str]]  # its place, such as "line 3", and its cells


@dataclass(frozen=True)
class _Column:
    index: int
    heading: Heading


class SystemList:
    """A fault of the whole table is raised at once, and that of one row only when its `options` are asked for.

    Paths in cells start from `base`, which is the table's own folder unless it is given.
    """

    def __init__(self, path: Path, base: Path | None = None) -> None:
        self.path, self._base = path, base or path.parent
        headings, rows = _read_rows(path)
        self._width = len(headings)
        self.columns: dict[str, _Column] = {}
        self.ignored: list[str] = []
        self._match(headings)
        self._rows = self._by_name(rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def options(self, name: str) -> dict[str, Any]:
        """What the cells of one system set. Its errors are to be passed through `locate`."""
        cells = self._rows[name][1]
        if len(cells) < self._width or any(cells[self._width :]):
            raise InputError(
                f"{len(cells)} cells where the table has {self._width} columns. "
                "Give every column a cell, even an empty one, and put quotation marks round a cell that holds a comma."
            )
        options = {}
        for key, cell in self._filled(name).items():
            try:
                options[key] = cell_value(key, cell, self.columns[key].heading.unit)
            except InputError as error:
                raise InputError(f"{key}: {error}") from error
            if key in TABLES and options[key]:
                options[key] = full_path(cell, self._base)
        if place := [angle for key in ("ra", "dec") if (angle := options.pop(key, None))]:
            if len(place) == 1 or "centre" in options:
                raise InputError("give both ra and dec, or else centre.")
            options["centre"] = " ".join(place)
        return options

    def locate(self, name: str, message: str) -> str:
        """A message about one system, led by its row, and by its column if the message starts with that key."""
        place = f"{self.path}, {self._rows[name][0]}"
        filled = self._filled(name)
        key, _, cause = message.partition(": ")
        for kind in TABLES:
            if kind in filled and message.startswith(full_path(filled[kind], self._base)):
                key, cause = kind, message
        return (
            f'{place}, column "{self.columns[key].heading.name}": {cause}' if key in filled else f"{place}: {message}"
        )

    def _filled(self, name: str) -> dict[str, str]:
        cells = dict(enumerate(self._rows[name][1]))
        found = {key: cells.get(column.index, "") for key, column in self.columns.items() if key != "name"}
        return {key: cell for key, cell in found.items() if cell.lower() not in _BLANKS}

    def _match(self, headings: list[Heading]) -> None:
        unknown = []
        for index, heading in enumerate(headings):
            try:
                key = key_of(heading)
            except InputError as error:
                self._fail(f'column "{heading.name}"', str(error))
            if key in self.columns:
                self._fail(f'column "{heading.name}"', f"two columns give {key}. Remove one.")
            if key:
                self.columns[key] = _Column(index, heading)
            else:
                unknown.append(Heading(heading.name or f"column {index + 1}", heading.unit))
        for heading in unknown:
            if meant := likely_meant(heading, set(self.columns)):
                self._fail(
                    f'column "{heading.name}"',
                    f"unknown column. Did you mean {meant}? If it is something else, remove it or rename it.",
                )
        if "name" not in self.columns:
            listed = ", ".join(heading.name for heading in headings)
            self._fail("header", f"there is no `name` column. The columns are: {listed}.")
        self.ignored = [heading.name for heading in unknown]

    def _by_name(self, rows: list[_Row]) -> dict[str, _Row]:
        index = self.columns["name"].index
        named, places = {}, dict[str, str]()
        for place, cells in rows:
            name = "".join(cells[index : index + 1])
            if not name:
                self._fail(place, "this row has no name.")
            # Names that differ so little would select the same rows of a shared table.
            if (first := places.setdefault(text_key(plain_text(name)), place)) != place:
                self._fail(place, f'the name "{name}" is a duplicate of that in {first}. Give each system its own.')
            named[name] = (place, cells)
        if not named:
            self._fail("header", "there are no systems below it.")
        return named

    def _fail(self, place: str, cause: str) -> NoReturn:
        raise InputError(f"{self.path}, {place}: {cause}")


def _read_rows(path: Path) -> tuple[list[Heading], list[_Row]]:
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"Cannot read the catalogue {path}: {error.strerror}.") from error
    for signature, form in _ASTROPY_FORMATS.items():
        if start.startswith(signature):
            return _astropy_rows(path, form)
    return _text_rows(path)


def _text_rows(path: Path) -> tuple[list[Heading], list[_Row]]:
    """The reader of data tables finds its way by their numbers, and a catalogue may have none."""
    lines = read_text(path, "catalogue").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    lines = ["" if line.lstrip().startswith("#") else line for line in lines]
    delimiter = max(",;\t", key=next(filter(str.strip, lines), "").count)
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: cannot read it ({error}). Check its quotation marks.") from error
        if "".join(cells).strip():
            rows.append((f"line {number}", [cell.strip() for cell in cells]))
    if not rows:
        raise InputError(f"{path}: the catalogue is empty. It needs a header with `name`, and a row for each system.")
    return [Heading.parse(cell) for cell in rows[0][1]], rows[1:]


def _astropy_rows(path: Path, form: str) -> tuple[list[Heading], list[_Row]]:
    from astropy.table import Table

    from ..data.reading.astropy_formats import heading_of

    try:
        table = Table.read(path, format=form)
    except Exception as error:  # astropy's parsers raise many kinds of error on a damaged file
        raise InputError(f"{path}: the file is damaged ({error}). Save the catalogue as CSV.") from error
    table.convert_bytestring_to_unicode()
    columns = [["" if cell is None else str(cell).strip() for cell in column.tolist()] for column in table.itercols()]
    rows = [(f"row {number}", list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1)]
    return [heading_of(column) for column in table.itercols()], rows
