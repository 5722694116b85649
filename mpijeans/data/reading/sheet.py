"""A file's cells, before any of them has a meaning."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from mpijeans.data.reading.column_names import may_serve
from mpijeans.data.reading.headings import Heading, name_key
from mpijeans.data.reading.markup import plain_text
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
