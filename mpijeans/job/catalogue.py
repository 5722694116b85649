"""Reads a catalogue: a table with a row for each system, and a column for any option of `mpijeans fit`."""

import csv
import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from mpijeans.data.headings import Heading, name_key, plain_text
from mpijeans.data.layouts.sheet import text_key
from mpijeans.data.units import NUMBER, parse_unit
from mpijeans.errors import InputError
from mpijeans.job.file import read_text
from mpijeans.job.flags import REPEATED, SWITCHES, TABLES, full_path

# The options that a column may give, by how its cells are read. Each of `_NUMBERS` is held in the unit beside it.
_LENGTHS = ("distance", "distance_error", "half_light_radius", "half_light_radius_error", "halo_edge", "mass_at")
_NUMBERS = {"extinction": "mag", "solar_magnitude": "mag", "luminosity": "solLum"}
_WHOLE_NUMBERS = ("calibrate", "seed")
_BOOLEANS = ("point_mass", "binaries", "train", "evidence", *SWITCHES)
_WORDS = ("name", "system", "tracer", "halo", "centre", "ra", "dec")
_ALL = (*_WORDS, *TABLES, *_LENGTHS, *_NUMBERS, *_WHOLE_NUMBERS, *_BOOLEANS, *REPEATED)
_KEYS = {name_key(key): key for key in _ALL} | {"column": "columns", "unit": "units", "placeholder": "placeholders"}
_OF_THE_WHOLE_JOB = ("out", "timelimit", "dryrun", "catalogue")
# These other names are in common use. They are refused, since ignoring such a column would quietly change the masses.
_OTHER_NAMES = {
    name: key
    for key, names in {
        "extinction": "av ebv reddening",
        "distance": "d dsun rsun distancemodulus",
        "distance_error": "edistance edist disterr derr",
        "half_light_radius": "rh rhalf re reff",
        "luminosity": "l lv",
        "centre": "center",
        "ra": "radeg raj2000",
        "dec": "de dedeg dej2000",
    }.items()
    for name in names.split()
}
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)
_BLANKS = {"", "-", "--", "---", "...", "nan", "null", "n/a", "na"}
_ASTROPY_FORMATS = {b"# %ECSV": "ascii.ecsv", b"SIMPLE  =": "fits", b"<?xml": "votable"}

_Row = tuple[str, list[str]]  # A row is its place, such as "line 3", and its cells.


def _key_of(heading: Heading) -> str | None:
    """The option of `fit` that a column gives, or None if it gives none."""
    if name_key(heading.name) in _OF_THE_WHOLE_JOB:
        raise InputError("this is one setting for the whole job, so give it as a flag.")
    key = _KEYS.get(name_key(heading.name))
    if key and heading.unit and not _takes_unit(key, heading.unit):
        raise InputError(f'"{heading.unit}" is not a unit of {key}.')
    return key


def _likely_meant(heading: Heading, present: set[str]) -> str | None:
    """The option, other than those already `present`, of which an unknown column seems to be a misspelling."""
    given = name_key(heading.name)
    if (usual := _OTHER_NAMES.get(given)) and usual not in present:
        return usual
    absent = {short: key for short, key in _KEYS.items() if key not in present}
    guesses = [absent[short] for short in difflib.get_close_matches(given, absent, cutoff=0.8)]
    guesses += [key for short, key in absent.items() if len(given) > 2 and short.startswith(given)]
    return next((key for key in guesses if not heading.unit or _takes_unit(key, heading.unit)), None)


def _takes_unit(key: str, text: str) -> bool:
    unit = parse_unit(text)
    if unit is None:
        return False
    if key in _LENGTHS:
        return unit.is_equivalent("pc") or unit.is_equivalent("rad")
    if key in ("ra", "dec", "centre"):
        return unit.is_equivalent("rad")
    return key in _NUMBERS and unit.is_equivalent(_NUMBERS[key])


def _cell_value(key: str, cell: str, unit: str) -> Any:
    """The value of an option, from a cell that is not blank and the unit of its column. "none" unsets the option."""
    if cell.lower() == "none" and key != "halo":
        return None
    if key in _BOOLEANS:
        if cell.lower() not in _TRUTH:
            raise InputError(f'"{cell}" is neither true nor false.')
        return _TRUTH[cell.lower()]
    if key in _WHOLE_NUMBERS:
        if not re.fullmatch(r"\d+(\.0*)?", cell):
            raise InputError(f'"{cell}" is not a whole number.')
        return int(cell.partition(".")[0])
    is_number = re.fullmatch(NUMBER, cell)
    if key in _NUMBERS:
        if not is_number:
            raise InputError(f'"{cell}" is not a number.')
        factor = float(parse_unit(unit).to(_NUMBERS[key])) if unit else 1
        return float(cell) * factor
    if key in ("ra", "dec") and is_number and unit:
        return repr(float(cell) * float(parse_unit(unit).to("deg")))
    if key in _LENGTHS and is_number and unit:
        return f"{cell} {unit}"
    if key in REPEATED:
        return [part.strip() for part in cell.split(";") if part.strip()]
    return cell


@dataclass(frozen=True)
class _Column:
    index: int
    heading: Heading

    def cell_in(self, cells: list[str]) -> str:
        """A row that is too short has a blank cell here."""
        return cells[self.index] if self.index < len(cells) else ""


class SystemList:
    """The catalogue in the file `path`. Iterating over it gives the names of its systems.

    A fault of the whole table is raised at once, and that of one row only when its `options` are asked for. Paths in
    cells start from `base`, which is the table's own folder unless it is given. `columns` holds the columns by the
    options that they give, and `ignored` names the others.
    """

    def __init__(self, path: Path, base: Path | None = None) -> None:
        self.path = path
        self._base = base or path.parent
        headings, rows = _read_rows(path)
        self._width = len(headings)
        self.columns: dict[str, _Column] = {}
        self.ignored: list[str] = []
        self._match(headings)
        self._rows = self._by_name(rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def options(self, name: str) -> dict[str, Any]:
        """The options that one system's cells set. Pass the message of an error through `locate` to name its row."""
        _, cells = self._rows[name]
        if len(cells) < self._width or any(cells[self._width :]):
            raise InputError(
                f"{len(cells)} cells where the table has {self._width} columns. "
                "Give every column a cell, even an empty one, and put quotation marks round a cell that holds a comma."
            )
        options = {}
        for key, cell in self._filled(name).items():
            try:
                options[key] = _cell_value(key, cell, self.columns[key].heading.unit)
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
        row, _ = self._rows[name]
        filled = self._filled(name)
        key, _, cause = message.partition(": ")
        # A message about a data file starts with its path, and belongs to the column that names that file.
        for kind in TABLES:
            if kind in filled and message.startswith(full_path(filled[kind], self._base)):
                key, cause = kind, message
        if key in filled:
            return f'{self.path}, {row}, column "{self.columns[key].heading.name}": {cause}'
        return f"{self.path}, {row}: {message}"

    def _filled(self, name: str) -> dict[str, str]:
        """The cells of one system that are not blank, by option."""
        _, cells = self._rows[name]
        found = {key: column.cell_in(cells) for key, column in self.columns.items() if key != "name"}
        return {key: cell for key, cell in found.items() if cell.lower() not in _BLANKS}

    def _match(self, headings: list[Heading]) -> None:
        unknown = []
        for index, heading in enumerate(headings):
            try:
                key = _key_of(heading)
            except InputError as error:
                self._fail(f'column "{heading.name}"', str(error))
            if key in self.columns:
                self._fail(f'column "{heading.name}"', f"two columns give {key}. Remove one.")
            if key:
                self.columns[key] = _Column(index, heading)
            else:
                unknown.append(Heading(heading.name or f"column {index + 1}", heading.unit))
        for heading in unknown:
            if meant := _likely_meant(heading, set(self.columns)):
                self._fail(
                    f'column "{heading.name}"',
                    f"unknown column. Did you mean {meant}? If it is something else, remove it or rename it.",
                )
        if "name" not in self.columns:
            listed = ", ".join(heading.name for heading in headings)
            self._fail("header", f"there is no `name` column. The columns are: {listed}.")
        self.ignored = [heading.name for heading in unknown]

    def _by_name(self, rows: list[_Row]) -> dict[str, _Row]:
        named = {}
        places: dict[str, str] = {}
        for place, cells in rows:
            name = self.columns["name"].cell_in(cells)
            if not name:
                self._fail(place, "this row has no name.")
            # Names that differ only in such things as letter case would select the same rows of a shared table.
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
    """Read a CSV file. The reader of data tables relies on finding numbers in them, and a catalogue may have none."""
    lines = read_text(path, "catalogue").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    lines = ["" if line.lstrip().startswith("#") else line for line in lines]
    header = next((line for line in lines if line.strip()), "")
    delimiter = max(",;\t", key=header.count)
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
    _, titles = rows.pop(0)
    return [Heading.parse(title) for title in titles], rows


def _astropy_rows(path: Path, form: str) -> tuple[list[Heading], list[_Row]]:
    from astropy.table import Table

    from mpijeans.data.layouts.astropy_formats import heading_of

    try:
        table = Table.read(path, format=form)
    except Exception as error:  # Astropy's parsers raise many kinds of error on a damaged file.
        raise InputError(f"{path}: the file is damaged ({error}). Save the catalogue as CSV.") from error
    table.convert_bytestring_to_unicode()
    columns = [["" if cell is None else str(cell).strip() for cell in column.tolist()] for column in table.itercols()]
    rows = [(f"row {number}", list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1)]
    return [heading_of(column) for column in table.itercols()], rows
