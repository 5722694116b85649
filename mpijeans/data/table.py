"""A table whose columns have roles, with an account of every row that is dropped."""

import re
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from mpijeans.data.cells import CellError, parse_column
from mpijeans.data.columns import Matcher, describe_columns
from mpijeans.data.files import read_file
from mpijeans.data.sheet import text_key
from mpijeans.data.sources import TableSource
from mpijeans.data.units import NUMBER
from mpijeans.errors import InputError

_LARGEST = 1e30  # beyond any measurement, yet its fourth power is finite


def _equals(cells: np.ndarray, wanted: str | float) -> np.ndarray:
    if cells.dtype.kind == "f":
        return cells == (float(wanted) if re.fullmatch(NUMBER, str(wanted)) else np.nan)
    if isinstance(wanted, str):
        return np.array([text_key(cell) for cell in cells]) == text_key(wanted)
    whole = re.compile(r"[-+]?\d+")
    numbers = (int(c) if whole.fullmatch(c) else float(c) if re.fullmatch(NUMBER, c) else None for c in cells)
    return np.array([number == wanted for number in numbers])


class Table:
    """Arrays from a Table always span all its rows; `kept` marks those still in use."""

    def __init__(self, kind: str, source: TableSource, base: Path, warnings: list[str]) -> None:
        self.kind, self.source, self._warnings = kind, source, warnings
        matcher = Matcher(kind, source)
        path = Path(source.file).expanduser() if source.file.startswith("~/") else base / source.file
        self.sheet, self._digest = read_file(path, matcher.request())
        self.kept = np.ones(len(self.sheet.places), dtype=bool)
        self._dropped: dict[str, int] = {}
        for column, wanted in (source.select or {}).items():
            self._select(column, self.sheet.cells[matcher.locate(self.sheet, column)], wanted)
        self.columns = matcher.match(self.sheet)
        self.chosen = {role for role, column in matcher.given.items() if column is not False}
        self.declined = set(matcher.given) - self.chosen

    def _select(self, column: str, cells: np.ndarray, wanted: tuple[str | float, ...]) -> None:
        matches = {one: _equals(cells, one) & self.kept for one in wanted}
        absent = [one for one, rows in matches.items() if not rows.any()]
        if absent or not wanted:
            present = ", ".join(map(str, list(dict.fromkeys(cells[self.kept]))[:12]))
            message = f"`select` finds no row with {absent} in column {column}, whose values include {present}."
            if len(absent) == len(matches):
                self.fail(f"{message} {describe_columns(self.sheet)} Correct the selection.")
            self.warn(message)
        self.drop(~np.any(list(matches.values()), axis=0), "not selected")

    def has(self, role: str) -> bool:
        return role in self.columns

    def require(self, role: str) -> None:
        if not self.has(role):
            self.fail(
                f'found no {role} column. {describe_columns(self.sheet)} Name one "{role}", or choose it '
                f"in the job file by name or number: columns = {{{role} = ...}}."
            )

    def numbers(self, role: str) -> np.ndarray:
        """The column as it is written, with NaN for blanks and dropped rows."""
        self.require(role)
        peers = [column.index for column in self.columns.values()]
        try:
            values = parse_column(self.sheet, self.columns[role].index, self.kept, peers, role in ("ra", "dec"))
        except CellError as error:
            self.fail(str(error), role, error.row)
        self.refuse(np.abs(values) > _LARGEST, role, "is infinite or too large. Correct it, or leave it blank.")
        return values

    def _where(self, role: str | None, row: int | None) -> str:
        parts = [self.source.file]
        if row is not None:
            parts.append(f"{self.sheet.place_word} {self.sheet.places[row]}")
        if role is not None:
            column = self.columns[role]
            parts.append(f'column "{column.heading.name}"' if column.heading.name else f"column {column.index + 1}")
        return ", ".join(parts)

    def fail(self, message: str, role: str | None = None, row: int | None = None) -> NoReturn:
        raise InputError(f"{self._where(role, row)}: {message}")

    def warn(self, message: str, role: str | None = None, row: int | None = None) -> None:
        self._warnings.append(f"{self._where(role, row)}: {message}")

    def refuse(self, bad: np.ndarray, role: str, complaint: str) -> None:
        """Stop at the first bad row still in use, quoting its cell."""
        rows = np.flatnonzero(bad & self.kept)
        if len(rows):
            others = f" The same holds in {len(rows) - 1} more of the rows." if len(rows) > 1 else ""
            cell = self.sheet.cells[self.columns[role].index][rows[0]]
            self.fail(f"{cell} {complaint}{others}", role, int(rows[0]))

    def warn_of_rows(self, marked: np.ndarray, role: str | None, message: str) -> None:
        rows = np.flatnonzero(marked & self.kept)
        if len(rows):
            others = f" (and {len(rows) - 1} more like it)" if len(rows) > 1 else ""
            self.warn(f"{message}{others}.", role, int(rows[0]))

    def drop(self, marked: np.ndarray, reason: str) -> None:
        if count := int(np.count_nonzero(marked & self.kept)):
            self._dropped[reason] = self._dropped.get(reason, 0) + count
            self.kept = self.kept & ~marked

    def drop_blanks(self, values: np.ndarray, role: str) -> None:
        self.warn_of_rows(np.isnan(values), role, "blank or NaN, so the row is dropped")
        self.drop(np.isnan(values), f"blank {role}")

    def order(self, *keys: np.ndarray) -> np.ndarray:
        """The rows in use, sorted by the first key with ties broken by the rest."""
        rows = np.flatnonzero(self.kept)
        return rows[np.lexsort([key[rows] for key in reversed(keys)])]

    def describe_losses(self) -> str:
        losses = "; ".join(f"{reason}: {count}" for reason, count in self._dropped.items())
        return f" (rows dropped, {losses})" if losses else ""

    def account(self) -> dict[str, Any]:
        return {
            "role": self.kind,
            "path": self.source.file,
            "sha256": self._digest,
            "rows": len(self.kept),
            "used": int(self.kept.sum()),
            "dropped": dict(self._dropped),
        }
