"""A file's cells before any of them has a meaning, and the request that says which of them to keep.

A cell such as "89.4 ± 1.7" holds two numbers. `split_inline_errors` gives the errors columns of their own.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from mpijeans.data.vocabulary import Heading, may_serve, name_key, plain_text
from mpijeans.errors import InputError

MAX_ROWS = 10_000_000
TEXT = np.dtypes.StringDType()
LIST = "list"  # This is the kind of a table with a row for each system. It has a `name` column, and may hold no number.
COMMA_NUMBER = re.compile(r"\W?\d*,\d+(?:[eE]\W?\d+)?")

_MAYBE_THOUSANDS = re.compile(r"\W?[1-9]\d{0,2},\d{3}")
_PROBED_CELLS = 500  # About this many cells of a column are searched for inline errors.
_SIZE = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_VALUE = rf"(?P<value>[-+]{{0,2}} ?{_SIZE})"
_UP = rf"\^?\+ ?(?P<up>{_SIZE})"
_DOWN = rf"_?- ?(?P<down>{_SIZE})"
_ERROR_SIGNS = {"": "±", "_up": "+", "_down": "-"}
_FORMS = [
    re.compile(rf"{_VALUE}±(?P<up>[^±]*)"),
    re.compile(rf"{_VALUE} ?{_UP}[ /]*{_DOWN}"),
    re.compile(rf"{_VALUE} ?{_DOWN}[ /]*{_UP}"),
    re.compile(rf"{_VALUE} ?\((?P<up>\d*\.\d+)\)"),  # Without a point, the brackets could hold the last digits.
]


def text_key(cell: str) -> str:
    """The form in which names are compared: in lower case, with single spaces between the words."""
    return " ".join(unicodedata.normalize("NFC", cell).lower().split())


def more_like_it(count: int) -> str:
    """The words that follow a message about the first of `count` rows."""
    return f" (and {count - 1} more like it)" if count > 1 else ""


def comma_doubt(columns: Collection[Collection[str]], delimiter: str | None) -> str | None:
    """The reason why a comma in these columns of text cannot be taken for a decimal mark, or None if it can."""
    if any(re.search(r"\d\.\d", cell) for column in columns for cell in column):
        return "has a comma, while other numbers have decimal points"
    commas = (cell for column in columns for cell in column if COMMA_NUMBER.fullmatch(cell))
    if delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in commas):
        return "has a comma that could mark either decimals or thousands"
    return None


@dataclass(frozen=True)
class Request:
    """What a reader should look for. It stores no other column, so wide tables stay cheap."""

    label: str  # The path as the user gave it, for messages.
    kind: str  # The kind of table, such as "stars" or LIST.
    keys: frozenset[str]  # Columns with these name keys are kept.
    indices: frozenset[int]  # So are the columns with these indices.
    first_cells: tuple[str, ...]  # If there are any, only rows that begin with one of these will be selected.

    def wanted(self, headings: list[Heading]) -> list[int]:
        """The indices of the columns to keep: those asked for, and any others that might play a role."""
        named = {i for i, one in enumerate(headings) if i in self.indices or name_key(one.name) in self.keys}
        return sorted(named | may_serve(self.kind, headings, named))

    def check_size(self, rows: int) -> None:
        """Refuse a table with too many rows."""
        if rows > MAX_ROWS:
            raise InputError(f"{self.label}: more than {MAX_ROWS:,} rows. Keep only the stars near the system.")


@dataclass(frozen=True)
class Sheet:
    """The cells of the wanted columns of one file. Sheets are cached and shared, so never change their arrays.

    For each column of "value ± error", `inline_errors` gives the indices of its added columns of errors, which are
    keyed by "", "_up" or "_down".
    """

    headings: list[Heading]  # There is one for every column, whether it is kept or not.
    cells: dict[int, np.ndarray]  # The kept columns by index, as text or as floats with NaN for blanks.
    places: np.ndarray  # The line or row number of each row, for messages.
    place_word: str = "line"  # This says whether `places` counts lines or rows.
    delimiter: str | None = None
    sample: list[str] = field(default_factory=list)  # One row as it was split, for messages.
    notes: list[str] = field(default_factory=list)  # These tell the user how the layout was understood.
    warnings: list[str] = field(default_factory=list)  # These name lines that were passed over or may be misread.
    section: int | None = None  # The index of an added column that gives the heading row above each row.
    inline_errors: dict[int, dict[str, int]] = field(default_factory=dict)
    _groups: dict[int, dict[str, list[int]]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def rows_named(self, index: int, name: str) -> list[int]:
        """The rows that hold this name in a column. The answer is quick for every name after the first.

        None are returned if the column has blanks or ditto marks, since such a row may continue the one above.
        """
        if index not in self._groups:
            self._groups[index] = _rows_by_name(self.cells[index])
        return self._groups[index].get(text_key(name), [])

    def take(self, rows: np.ndarray) -> "Sheet":
        """A sheet with only these rows."""
        cells = {index: column[rows] for index, column in self.cells.items()}
        return replace(self, cells=cells, places=self.places[rows])

    def describe_columns(self) -> str:
        """A sentence for a message that lists the columns, or shows a row if they have no names."""
        if any(heading.name for heading in self.headings[: len(self.sample) or None]):
            return "The columns are: " + ", ".join(heading.name for heading in self.headings[:40]) + "."
        cells = ", ".join(f"{number} = {cell}" for number, cell in enumerate(self.sample[:40], start=1))
        return f"No header was recognised, and a row splits into the columns {cells}."

    def reference(self, index: int) -> str | int:
        """How a job file would name a column: by its name if that is unique, or else by its number."""
        names = [heading.name for heading in self.headings]
        return names[index] if names[index] and names.count(names[index]) == 1 else index + 1


def _rows_by_name(cells: np.ndarray) -> dict[str, list[int]]:
    if cells.dtype.kind == "f":
        return {}
    names = cells.tolist()
    keys = {name: {text_key(name), text_key(plain_text(name))} for name in set(names)}
    if not all(any(map(str.isalnum, name)) for name in keys):
        return {}
    groups = defaultdict(list)
    for row, name in enumerate(names):
        for key in keys[name]:
            groups[key].append(row)
    return groups


def split_cell(cell: str) -> tuple[str, str, str] | None:
    """The value, upper error and lower error of a cell such as `89.4 +or- 1.7` or `${89}_{-2}^{+3}$`."""
    text = plain_text(cell)
    for form in _FORMS:
        if match := form.fullmatch(text):
            return match["value"], match["up"], match.groupdict().get("down", match["up"])
    return None


def split_inline_errors(sheet: Sheet) -> Sheet:
    """Split each column of "value ± error" into a column of values and one or two of errors.

    The errors' columns come after all the others, so that no column changes its number.
    """
    headings = list(sheet.headings)
    cells = dict(sheet.cells)
    added: dict[int, dict[str, int]] = {}
    for index, column in sheet.cells.items():
        probed = column[:: max(1, len(column) // _PROBED_CELLS)]
        if column.dtype.kind == "f" or not any(map(split_cell, probed.tolist())):
            continue
        value, up, down = np.array([split_cell(cell) or (cell, "", "") for cell in column.tolist()], TEXT).T
        sides = {"": up} if np.array_equal(up, down) else {"_up": up, "_down": down}
        cells[index] = value
        added[index] = {}
        for suffix, errors in sides.items():
            added[index][suffix] = len(headings)
            cells[len(headings)] = errors
            headings.append(Heading(f"{_ERROR_SIGNS[suffix]} of {sheet.reference(index)}", headings[index].unit))
    return replace(sheet, headings=headings, cells=cells, inline_errors=added)
