"""Reads a catalogue: a table with a row for each system, and a column for any option of `mpijeans fit`."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from mpijeans.data.layouts.opening import read_list
from mpijeans.data.layouts.sheet import text_key
from mpijeans.data.sources import OUTLINE_ERROR_KEYS, OUTLINE_KEYS, SIZE_KEYS
from mpijeans.data.units import NUMBER, parse_unit
from mpijeans.data.vocabulary import Heading, name_key, plain_text
from mpijeans.errors import InputError
from mpijeans.job import database
from mpijeans.job.flags import REPEATED, SWITCHES, TABLES, full_path

# The options that a column may give, by how its cells are read. Each of `_NUMBERS` is held in the unit beside it.
_LENGTHS = ("distance", "distance_error", *SIZE_KEYS, "half_light_radius_error", "halo_edge", "mass_at")
_NUMBERS = {"extinction": "mag", "solar_magnitude": "mag", "luminosity": "solLum", "luminosity_error": "solLum"}
_WHOLE_NUMBERS = ("calibrate", "seed", "populations")
_BOOLEANS = ("point_mass", "binaries", "train", "evidence", "spherical", *SWITCHES)
_OUTLINE = (*OUTLINE_KEYS, *OUTLINE_ERROR_KEYS)
_WORDS = ("name", "system", "tracer", "halo", "centre", "ra", "dec", "systemic_velocity", *_OUTLINE)
_LISTS = (*REPEATED, "priors", "components")
_ALL = (*_WORDS, *TABLES, *_LENGTHS, *_NUMBERS, *_WHOLE_NUMBERS, *_BOOLEANS, *_LISTS)
_KEYS = {name_key(key): key for key in _ALL} | {"column": "columns", "unit": "units", "placeholder": "placeholders"}
_KEYS |= {"prior": "priors"}
_OF_THE_WHOLE_JOB = ("out", "timelimit", "dryrun", "catalogue", "only", "module", "modules")
# Lists of systems often hold columns like these, such as "systemic" or "population". They are only called unused.
_NEVER_GUESSED = {"systemic_velocity", "half_light_major_axis", "spherical", "populations", "luminosity_error"}
_NEVER_GUESSED |= {"priors", "components", *_OUTLINE}
# A column such as "ref_proper_motion" tells of a quantity, and is no misspelling of it.
_REMARKS = "refs?|references?|source|notes?|method|flag|class|type|id|n|num|number|count|em|ep|ul"
_REMARK = re.compile(rf"(?i)(^|[\W_])({_REMARKS})($|[\W_])")
_OTHER_THINGS = ("mass", "nstars", "logg")  # These only look like options.
_OTHER_NAMES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)
_BLANKS = {"", "-", "--", "---", "...", "nan", "null", "n/a", "na"}

_Row = tuple[str, list[str]]  # A row is its place, such as "line 3", and its cells.


class SystemList:
    """The catalogue in the file `path`. Iterating over it gives the names of its systems.

    A fault of the whole table is raised at once, and that of one row only when its `options` are asked for. Paths in
    cells start from `base`, which is the table's own folder unless it is given. `columns` holds the index of the
    column for each option that has one, and `ignored` names the other columns. `is_database` says whether this is a
    list of the Local Volume Database, some of whose columns are read in its own way.
    """

    def __init__(self, path: Path, base: Path | None = None) -> None:
        self.path = path
        self._base = base or path.parent
        self._headings, rows, self._layout_warnings = read_list(path)
        self.is_database = database.is_database(self._headings)
        self.columns: dict[str, int] = {}
        self._database_columns: dict[str, int] = {}
        self.ignored = self._match_columns()
        self._rows = self._by_name(rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    @property
    def warnings(self) -> list[str]:
        """What a user should know of how the table was read."""
        found = list(self._layout_warnings)
        if self.ignored:
            why = f"it is read as a list of the {database.NAME}, and these columns"
            why = why if self.is_database else "these columns are no flags of `fit`, and"
            found.append(f"{self.path}: {why} are unused: {', '.join(self.ignored)}.")
        return found

    def options(self, name: str, flags: dict[str, Any]) -> dict[str, Any]:
        """The options that one system's cells set. Pass the message of an error through `locate` to name its row.

        `flags` are those of the whole job. They decide which of the database's columns the system has a use for.
        """
        _, cells = self._rows[name]
        width = len(self._headings)
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{len(cells)} cells where the table has {width} columns. "
                "Give every column a cell, even an empty one, and put quotation marks round a cell that holds a comma."
            )
        options = {}
        for key, cell in self._filled(name, self.columns).items():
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
        if self.is_database:
            return database.database_options(self._filled(name, self._database_columns), options, flags)
        return options

    def locate(self, name: str, message: str) -> str:
        """A message about one system, led by its row, and by its column if the message starts with that key."""
        row, _ = self._rows[name]
        columns = self.columns | self._database_columns
        filled = self._filled(name, columns)
        key, _, cause = message.partition(": ")
        # A message about a data file starts with its path, and belongs to the column that names that file.
        for kind in TABLES:
            if kind in filled and message.startswith(tuple(self._paths(filled[kind]))):
                key, cause = kind, message
        if key in filled:
            return f'{self.path}, {row}, column "{self._headings[columns[key]].name}": {cause}'
        return f"{self.path}, {row}: {message}"

    def _paths(self, cell: str) -> list[str]:
        """The files that a cell names. Semicolons part them, unless the whole cell is the name of a file."""
        whole = full_path(cell, self._base)
        if os.path.lexists(whole) or not _parts(cell):
            return [whole]
        return [full_path(part, self._base) for part in _parts(cell)]

    def _filled(self, name: str, columns: dict[str, int]) -> dict[str, str]:
        """The cells of one system that are not blank, by the keys of these `columns`."""
        _, cells = self._rows[name]
        found = {key: cells[index] for key, index in columns.items() if key != "name" and index < len(cells)}
        return {key: cell for key, cell in found.items() if cell.lower() not in _BLANKS}

    def _match_columns(self) -> list[str]:
        """Fill in `columns`, and return the names of the columns that give no option."""
        unknown = []
        for index, heading in enumerate(self._headings):
            place = f'column "{heading.name}"'
            if name_key(heading.name) in _OF_THE_WHOLE_JOB:
                self._fail(place, "this is one setting for the whole job, so give it as a flag.")
            if self.is_database and (unit := database.unit_of(heading.name)) is not None:
                if heading.unit and parse_unit(heading.unit) != parse_unit(unit):
                    self._fail(place, f'the {database.NAME} gives this in {unit or "no unit"}, not "{heading.unit}".')
                if self._database_columns.setdefault(heading.name, index) != index:
                    self._fail(place, "two columns have this name. Remove one.")
                continue
            key = _KEYS.get(name_key(heading.name))
            if key is None or (key in _OUTLINE and heading.unit and not _takes_unit(key, heading.unit)):
                unknown.append(Heading(heading.name or f"column {index + 1}", heading.unit))
            elif heading.unit and not _takes_unit(key, heading.unit):
                self._fail(place, f'"{heading.unit}" is not a unit of {key}.')
            elif key in self.columns:
                cure = "List the files in one cell, parted by semicolons." if key in TABLES else "Remove one."
                self._fail(place, f"two columns give {key}. {cure}")
            else:
                self.columns[key] = index
        present = {*self.columns, *(database.OPTIONS if self.is_database else ())}
        for heading in unknown:
            has_title = any(heading.name == each.name for each in self._headings)
            if (
                has_title
                and not _is_something_else(heading, self._headings)
                and (meant := _likely_meant(heading, present))
            ):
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


def _is_something_else(heading: Heading, headings: list[Heading]) -> bool:
    """Whether a column plainly holds no option, however like one its name is."""
    given = name_key(heading.name)
    is_longitude = given == "l" and any(name_key(each.name) == "b" for each in headings)
    return is_longitude or given in _OTHER_THINGS or bool(_REMARK.search(heading.name))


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
    if "err" in given:
        guesses = [key for key in guesses if key.endswith("_error")]
    return next((key for key in guesses if not heading.unit or _takes_unit(key, heading.unit)), None)


def _takes_unit(key: str, text: str) -> bool:
    unit = parse_unit(text)
    if unit is None:
        return False
    if key in _LENGTHS:
        return unit.is_equivalent("pc") or unit.is_equivalent("rad")
    if key == "systemic_velocity":
        return unit.is_equivalent("km/s")
    if key.startswith("ellipticity"):
        return unit == ""
    if key in ("ra", "dec", "centre", "position_angle", "position_angle_error"):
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
    if key.startswith("position_angle") and is_number:
        return f"{cell} {unit or 'deg'}"
    if key.startswith("ellipticity") and is_number:
        return float(cell)
    if key in (*_LENGTHS, "systemic_velocity") and is_number and unit:
        return f"{cell} {unit}"
    return _parts(cell) if key in _LISTS else cell


def _parts(cell: str) -> list[str]:
    return [part.strip() for part in cell.split(";") if part.strip()]
