"""A file's cells, before any of them has a meaning.

Columns whose cells hold a value with its error, split into a column for each.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from mpijeans.data.headings import Heading, name_key, plain_text
from mpijeans.data.vocabulary import may_serve
from mpijeans.errors import InputError

MAX_ROWS = 10_000_000
TEXT = np.dtypes.StringDType()


def text_key(cell: str) -> str:
    return " ".join(cell.lower().split())


@dataclass(frozen=True)
class Request:
    """What a reader should look for. It stores no other column, so wide catalogues stay cheap."""

    label: str  # the path as the user gave it
    kind: str
    keys: frozenset[str]
    indices: frozenset[int]
    first_cells: tuple[str, ...]  # if any, only rows that begin with one of these are selected

    def wanted(self, headings: list[Heading]) -> list[int]:
        named = {i for i, one in enumerate(headings) if i in self.indices or name_key(one.name) in self.keys}
        return sorted(named | may_serve(self.kind, headings, named))

    def check_size(self, rows: int) -> None:
        if rows > MAX_ROWS:
            raise InputError(f"{self.label}: more than {MAX_ROWS:,} rows. Keep only the stars near the system.")


@dataclass(frozen=True)
class Sheet:
    """Sheets are cached and shared, so their arrays are never changed."""

    headings: list[Heading]
    cells: dict[int, np.ndarray]  # by column index: text, or floats with NaN for blanks
    places: np.ndarray  # the line or row number of each row
    place_word: str = "line"
    delimiter: str | None = None
    sample: list[str] = field(default_factory=list)  # one row as it was split, for messages
    remarks: list[tuple[int, str]] = field(default_factory=list)  # lines of mere text, which were passed over
    notes: list[str] = field(default_factory=list)  # how the layout was understood
    warnings: list[str] = field(default_factory=list)
    section: int | None = None  # the added column that holds the heading row above each row
    # For a column of "value ± error": the columns added for its errors, by the suffix of their role.
    inline_errors: dict[int, dict[str, int]] = field(default_factory=dict)
    _groups: dict[int, dict[str, list[int]]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def rows_named(self, index: int, name: str) -> list[int]:
        """The rows with this text in a column. There are none if a blank or a ditto mark may continue a row."""
        if index not in self._groups:
            groups = defaultdict(list)
            cells = self.cells[index].tolist() if self.cells[index].dtype.kind != "f" else []
            keys = {cell: {text_key(cell), text_key(plain_text(cell))} for cell in set(cells)}
            for row, cell in enumerate(cells if all(any(map(str.isalnum, cell)) for cell in keys) else []):
                for key in keys[cell]:
                    groups[key].append(row)
            self._groups[index] = groups
        return self._groups[index].get(text_key(name), [])

    def take(self, rows: np.ndarray) -> "Sheet":
        return replace(
            self, cells={index: cells[rows] for index, cells in self.cells.items()}, places=self.places[rows]
        )

    def describe_columns(self) -> str:
        if any(heading.name for heading in self.headings[: len(self.sample) or None]):
            return "The columns are: " + ", ".join(heading.name for heading in self.headings[:40]) + "."
        cells = ", ".join(f"{number} = {cell}" for number, cell in enumerate(self.sample[:40], start=1))
        return f"No header was recognised, and a row splits into the columns {cells}."

    def reference(self, index: int) -> str | int:
        """How a job file would name a column."""
        names = [heading.name for heading in self.headings]
        return names[index] if names[index] and names.count(names[index]) == 1 else index + 1


_PROBED_CELLS = 500
_SIZE = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_VALUE = rf"(?P<value>[-+]{{0,2}} ?{_SIZE})"
_UP, _DOWN = rf"\^?\+ ?(?P<up>{_SIZE})", rf"_?- ?(?P<down>{_SIZE})"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_VALUE}±(?P<up>[^±]*)",
        rf"{_VALUE} ?{_UP}[ /]*{_DOWN}",
        rf"{_VALUE} ?{_DOWN}[ /]*{_UP}",
        rf"{_VALUE} ?\((?P<up>\d*\.\d+)\)",  # without a point, the brackets could hold the last digits
    )
]


def split_cell(cell: str) -> tuple[str, str, str] | None:
    """The value, upper error and lower error of a cell such as `89.4 +or- 1.7` or `${89}_{-2}^{+3}$`."""
    text = plain_text(cell)
    for form in _FORMS:
        if match := form.fullmatch(text):
            return match["value"], match["up"], match.groupdict().get("down", match["up"])
    return None


def _holds_errors(cells: np.ndarray) -> bool:
    if cells.dtype.kind == "f":
        return False
    return any(map(split_cell, cells[:: max(1, len(cells) // _PROBED_CELLS)].tolist()))


def split_inline_errors(sheet: Sheet) -> Sheet:
    """The errors' columns come after all the others, so that no column changes its number."""
    headings, cells, added = list(sheet.headings), dict(sheet.cells), {}
    for index in [index for index, column in sheet.cells.items() if _holds_errors(column)]:
        value, up, down = np.array([split_cell(cell) or (cell, "", "") for cell in cells[index].tolist()], TEXT).T
        sides = {"": up} if np.array_equal(up, down) else {"_up": up, "_down": down}
        cells[index], added[index] = value, {suffix: len(headings) + n for n, suffix in enumerate(sides)}
        for suffix, errors in sides.items():
            cells[len(headings)] = errors
            sign = {"": "±", "_up": "+", "_down": "-"}[suffix]
            headings.append(Heading(f"{sign} of {sheet.reference(index)}", headings[index].unit))
    return replace(sheet, headings=headings, cells=cells, inline_errors=added)
