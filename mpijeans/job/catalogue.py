"""Reads a catalogue: a table with a row for each system, and a column for any option of `mpijeans fit`.

`SystemList` reads that table, and `catalogue_job` writes the job file that it stands for. `SharedTables` finds each
system in the tables of data that hold the rows of many.
"""

import csv
import difflib
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from mpijeans.data.columns.matching import Matcher
from mpijeans.data.layouts.opening import read_file
from mpijeans.data.layouts.sheet import text_key
from mpijeans.data.sources import OUTLINE_KEYS, SIZE_KEYS, DataSource, TableSource
from mpijeans.data.units import NUMBER, parse_unit
from mpijeans.data.vocabulary import Heading, certainty, name_key, plain_text
from mpijeans.errors import InputError
from mpijeans.job.file import JobFile, read_text
from mpijeans.job.flags import REPEATED, SWITCHES, TABLES, fold_data_flags, full_path
from mpijeans.job.options import job_file_of, system_tables

# The options that a column may give, by how its cells are read. Each of `_NUMBERS` is held in the unit beside it.
_LENGTHS = ("distance", "distance_error", *SIZE_KEYS, "half_light_radius_error", "halo_edge", "mass_at")
_NUMBERS = {"extinction": "mag", "solar_magnitude": "mag", "luminosity": "solLum"}
_WHOLE_NUMBERS = ("calibrate", "seed", "populations")
_BOOLEANS = ("point_mass", "binaries", "train", "evidence", "spherical", *SWITCHES)
_WORDS = ("name", "system", "tracer", "halo", "centre", "ra", "dec", "systemic_velocity", *OUTLINE_KEYS)
_ALL = (*_WORDS, *TABLES, *_LENGTHS, *_NUMBERS, *_WHOLE_NUMBERS, *_BOOLEANS, *REPEATED)
_KEYS = {name_key(key): key for key in _ALL} | {"column": "columns", "unit": "units", "placeholder": "placeholders"}
_OF_THE_WHOLE_JOB = ("out", "timelimit", "dryrun", "catalogue")
# Lists of systems often hold columns like these, such as "systemic" or "population". They are only called unused.
_NEVER_GUESSED = ("systemic_velocity", "half_light_major_axis", "spherical", "populations", *OUTLINE_KEYS)
_OTHER_NAMES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)
_BLANKS = {"", "-", "--", "---", "...", "nan", "null", "n/a", "na"}
_ASTROPY_FORMATS = {b"# %ECSV": "ascii.ecsv", b"SIMPLE  =": "fits", b"<?xml": "votable"}
# A fit needs at least one source from each of these two groups.
_LIGHT = ("brightness", "positions", *SIZE_KEYS)
_KINEMATICS = ("dispersion", "proper_motion", "stars")

_Row = tuple[str, list[str]]  # A row is its place, such as "line 3", and its cells.


class SystemList:
    """The catalogue in the file `path`. Iterating over it gives the names of its systems.

    A fault of the whole table is raised at once, and that of one row only when its `options` are asked for. Paths in
    cells start from `base`, which is the table's own folder unless it is given. `columns` holds the index of the
    column for each option that has one, and `ignored` names the other columns.
    """

    def __init__(self, path: Path, base: Path | None = None) -> None:
        self.path = path
        self._base = base or path.parent
        self._headings, rows = _read_rows(path)
        self.columns: dict[str, int] = {}
        self.ignored = self._match_columns()
        self._rows = self._by_name(rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def options(self, name: str) -> dict[str, Any]:
        """The options that one system's cells set. Pass the message of an error through `locate` to name its row."""
        _, cells = self._rows[name]
        width = len(self._headings)
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{len(cells)} cells where the table has {width} columns. "
                "Give every column a cell, even an empty one, and put quotation marks round a cell that holds a comma."
            )
        options = {}
        for key, cell in self._filled(name).items():
            try:
                options[key] = _cell_value(key, cell, self._headings[self.columns[key]].unit)
            except InputError as error:
                raise InputError(f"{key}: {error}") from error
            if key in TABLES and options[key]:
                options[key] = self._paths(cell)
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
            if kind in filled and message.startswith(tuple(self._paths(filled[kind]))):
                key, cause = kind, message
        if key in filled:
            return f'{self.path}, {row}, column "{self._headings[self.columns[key]].name}": {cause}'
        return f"{self.path}, {row}: {message}"

    def _paths(self, cell: str) -> list[str]:
        """The files that a cell names. Semicolons part them, unless the whole cell is the name of a file."""
        whole = full_path(cell, self._base)
        if os.path.lexists(whole) or not _parts(cell):
            return [whole]
        return [full_path(part, self._base) for part in _parts(cell)]

    def _filled(self, name: str) -> dict[str, str]:
        """The cells of one system that are not blank, by option."""
        _, cells = self._rows[name]
        found = {key: cells[index] for key, index in self.columns.items() if key != "name" and index < len(cells)}
        return {key: cell for key, cell in found.items() if cell.lower() not in _BLANKS}

    def _match_columns(self) -> list[str]:
        """Fill in `columns`, and return the names of the columns that give no option."""
        unknown = []
        for index, heading in enumerate(self._headings):
            place = f'column "{heading.name}"'
            if name_key(heading.name) in _OF_THE_WHOLE_JOB:
                self._fail(place, "this is one setting for the whole job, so give it as a flag.")
            key = _KEYS.get(name_key(heading.name))
            if key is None or (key in OUTLINE_KEYS and heading.unit and not _takes_unit(key, heading.unit)):
                unknown.append(Heading(heading.name or f"column {index + 1}", heading.unit))
            elif heading.unit and not _takes_unit(key, heading.unit):
                self._fail(place, f'"{heading.unit}" is not a unit of {key}.')
            elif key in self.columns:
                cure = "List the files in one cell, parted by semicolons." if key in TABLES else "Remove one."
                self._fail(place, f"two columns give {key}. {cure}")
            else:
                self.columns[key] = index
        for heading in unknown:
            has_title = any(heading.name == each.name for each in self._headings)
            if has_title and (meant := _likely_meant(heading, set(self.columns))):
                cause = f"unknown column. Did you mean {meant}? If it is something else, remove it or rename it."
                self._fail(f'column "{heading.name}"', cause)
        if "name" not in self.columns:
            listed = ", ".join(heading.name for heading in self._headings)
            self._fail("header", f"there is no `name` column. The columns are: {listed}.")
        return [heading.name for heading in unknown]

    def _by_name(self, rows: list[_Row]) -> dict[str, _Row]:
        named = {}
        places: dict[str, str] = {}
        index = self.columns["name"]
        for place, cells in rows:
            name = cells[index] if index < len(cells) else ""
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


def _likely_meant(heading: Heading, present: set[str]) -> str | None:
    """The option, other than those already `present`, of which an unknown column seems to be a misspelling."""
    given = name_key(heading.name)
    if present & set(SIZE_KEYS):
        present = present | set(SIZE_KEYS)
    for key, other_names in _OTHER_NAMES.items():
        if given in other_names and key not in present:
            return key
    absent = {short: key for short, key in _KEYS.items() if key not in {*present, *_NEVER_GUESSED}}
    guesses = [absent[short] for short in difflib.get_close_matches(given, absent, cutoff=0.8)]
    guesses += [key for short, key in absent.items() if len(given) > 2 and short.startswith(given)]
    return next((key for key in guesses if not heading.unit or _takes_unit(key, heading.unit)), None)


def _takes_unit(key: str, text: str) -> bool:
    unit = parse_unit(text)
    if unit is None:
        return False
    if key in _LENGTHS:
        return unit.is_equivalent("pc") or unit.is_equivalent("rad")
    if key == "systemic_velocity":
        return unit.is_equivalent("km/s")
    if key == "ellipticity":
        return unit == ""
    if key in ("ra", "dec", "centre", "position_angle"):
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
    if is_number := re.fullmatch(NUMBER, cell.replace("\N{MINUS SIGN}", "-")):
        cell = is_number[0]
    if key in _NUMBERS:
        if not is_number:
            raise InputError(f'"{cell}" is not a number.')
        factor = float(parse_unit(unit).to(_NUMBERS[key])) if unit else 1
        return float(cell) * factor
    if key in ("ra", "dec") and is_number and unit:
        return repr(float(cell) * float(parse_unit(unit).to("deg")))
    if key == "position_angle" and is_number:
        return f"{cell} {unit or 'deg'}"
    if key == "ellipticity" and is_number:
        return float(cell)
    if key in (*_LENGTHS, "systemic_velocity") and is_number and unit:
        return f"{cell} {unit}"
    return _parts(cell) if key in REPEATED else cell


def _parts(cell: str) -> list[str]:
    return [part.strip() for part in cell.split(";") if part.strip()]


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

    from mpijeans.data.vocabulary import heading_of

    try:
        table = Table.read(path, format=form)
    except Exception as error:  # Astropy's parsers raise many kinds of error on a damaged file.
        raise InputError(f"{path}: the file is damaged ({error}). Save the catalogue as CSV.") from error
    table.convert_bytestring_to_unicode()
    columns = [["" if cell is None else str(cell).strip() for cell in column.tolist()] for column in table.itercols()]
    rows = [(f"row {number}", list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1)]
    return [heading_of(column) for column in table.itercols()], rows


def catalogue_job(systems: SystemList, flags: dict[str, Any]) -> JobFile:
    """The job for a catalogue. `flags` are the options that hold for every system whose row does not say otherwise.

    Each system gets the tables that `fit` would write for it alone. One whose row is bad is listed under `refused`.
    """
    offered = [kind for kind in TABLES if flags.get(kind) or kind in systems.columns]
    if not offered:
        raise InputError(f"No table of data is given, by a flag such as --dispersion or by a column of {systems.path}.")
    _check_flags(flags, offered, [kind for kind in TABLES if kind in systems.columns])
    seed = flags.get("seed", 0)
    job: dict[str, Any] = {"format": 1, "seed": seed, "catalogue": True}
    for name in systems:
        try:
            tables = _tables_of(name, systems.options(name), flags, offered)
        except InputError as error:
            job.setdefault("refused", {})[name] = systems.locate(name, str(error))
            continue
        if (own_seed := tables.pop("seed")) != seed:
            tables["seeds"] = {name: own_seed}
        for group, table in tables.items():
            job.setdefault(group, {}).update(table)
    return job_file_of(job)


def _check_flags(flags: dict[str, Any], offered: list[str], in_cells: list[str]) -> None:
    """Try the flags on a made-up system, so that a bad one stops the whole job and is not blamed on each system.

    `in_cells` are the kinds of table that have a column, and so may come in any number.
    """
    given = {key: value for key, value in flags.items() if value not in (None, (), [])}
    folded = fold_data_flags(dict.fromkeys(offered, "a table") | given, in_cells)
    for kind in offered:
        if flags.get(kind) and any(map(_selects_by_name, folded[kind])):
            raise InputError(f"select: the {kind} table is split by `name`. To fit fewer systems, list fewer.")
    from mpijeans.data.outline import stated_outline  # The readers are slow to import, and every rank loads this file.

    for source in job_file_of(system_tables(folded)).parse().data.values():
        stated_outline(source)


def _tables_of(name: str, cells: dict[str, Any], flags: dict[str, Any], offered: list[str]) -> dict[str, Any]:
    """The checked tables of one system, which selects its own rows from each table that a flag gives."""
    if any(cells.get(key) for key in SIZE_KEYS):
        flags = flags | dict.fromkeys(SIZE_KEYS)  # A cell overrules a flag for the size in either of its forms.
    options = fold_data_flags(flags | cells, offered)
    for kind in TABLES:
        for table in options.get(kind, ()):
            # A system's own `select` may give the name by which a shared table knows it.
            if kind not in cells and not _selects_by_name(table):
                table["select"] = {"name": name} | table.get("select", {})
    tables = system_tables(options, name)
    job_file_of(tables).parse()
    return tables


def _selects_by_name(table: dict[str, Any]) -> bool:
    return any(str(column).lower() == "name" for column in table.get("select", {}))


class SharedTables:
    """The tables that hold many systems' rows. Each is read once, and a fault in one as a whole is raised at once."""

    def __init__(self, sources: dict[str, DataSource], base: Path) -> None:
        self._contents: dict[tuple[str, str], tuple[set[str], int | bool]] = {}
        for name, source in sources.items():
            for kind in TABLES:
                for table in source.tables(kind).values():
                    if _is_shared(table, name) and (kind, table.file) not in self._contents:
                        self._contents[kind, table.file] = _read_contents(kind, table, base)

    def narrow(self, name: str, source: DataSource) -> tuple[DataSource, list[str]]:
        """The source without the tables that have no rows for this system, and a warning for each of those.

        It raises an `InputError` if that leaves the system with no light profile or with no kinematics.
        """
        kept: dict[str, dict[str, TableSource]] = {kind: {} for kind in TABLES}
        lacking = []
        for kind in TABLES:
            for label, table in source.tables(kind).items():
                if own := self._own_table(name, kind, table):
                    kept[kind][label] = own
                else:
                    lacking.append((kind, f'{table.file}, column "name": no row has the name "{name}"'))
        source = source.with_tables(kept)
        warnings = []
        for kind, message in lacking:
            substitutes = _LIGHT if kind in _LIGHT else _KINEMATICS
            if not any(getattr(source, other) for other in substitutes):
                raise InputError(f"{message}. Spell it alike in both tables, or remove the system.")
            outcome = "goes without this table" if kept[kind] else f"has no {kind} table"
            warnings.append(f"{message}, so the fit {outcome}.")
        return source, warnings

    def _own_table(self, name: str, kind: str, table: TableSource) -> TableSource | None:
        """The table as one system should read it, or None if it is shared and has no rows for that system."""
        if not _is_shared(table, name):
            return table
        names, star_id = self._contents[kind, table.file]
        if text_key(name) not in names:
            return None
        if kind in ("stars", "positions"):
            # Otherwise the system's name would be taken for the name of each of its stars.
            return table.model_copy(update={"columns": {"id": star_id} | (table.columns or {})})
        return table


def _is_shared(table: TableSource, name: str) -> bool:
    return (table.select or {}).get("name") == (name,)


def _read_contents(kind: str, table: TableSource, base: Path) -> tuple[set[str], int | bool]:
    """The systems that have rows in a shared table, and the number of its column that names the stars, or False."""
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
    names = {text_key(form) for cell in spelt for form in (cell, plain_text(cell))}
    others = [i for i in sheet.cells if i != index and certainty("stars", "id", sheet.headings[i]) is not None]
    # A job file counts columns from 1.
    return names, others[0] + 1 if others else False
