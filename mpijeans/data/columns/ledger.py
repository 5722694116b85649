"""The record that is kept as a table is read: which rows are dropped and why, and all that the user is told."""

from typing import Any, NoReturn

import numpy as np

from mpijeans.data.columns.matching import Column
from mpijeans.data.layouts.sheet import Sheet, more_like_it
from mpijeans.data.sources import TableSource, entry_cure, list_cure
from mpijeans.data.units import MissingInputError
from mpijeans.errors import InputError, TooFewStarsError


def split_cure(cure: str) -> tuple[str, str]:
    """The line of a job file and the flags that a cure spells."""
    line, _, flags = cure.partition(" (or --")
    return line, f"--{flags.removesuffix(')')}"


class Ledger:
    """The part of a `RoleTable` that counts dropped rows, and words every message so that it names the file and place.

    Dropping a row only marks it. So every array from a table spans all its rows, or all those of the system that is
    selected by name or by its patch of sky.
    """

    label: str  # This is what flags call the table: its kind, or "stars2" and the like if it is one of several.
    source: TableSource
    sheet: Sheet
    columns: dict[str, Column]  # This has the column of each role that was found.
    kept: np.ndarray  # This marks the rows that are still in use.
    aside: np.ndarray  # This marks the non-members. Their numbers are read if they can be, to count and draw them.
    notes: list[str]
    headlines: list[str]  # These warnings put the result in doubt.
    _warnings: list[str]
    _dropped: dict[str, int]

    def cure(self, key: str, name: str | int, value: Any) -> str:
        """Spell an entry of this table's `columns`, `units` or `select`, for a message."""
        return entry_cure(self.label, key, str(name), value)

    def cures(self, key: str, entries: dict[str, Any]) -> str:
        """Spell several entries at once, as one line of a job file and as their flags."""
        lines, flags = zip(*(split_cure(self.cure(key, *entry)) for entry in entries.items()), strict=True)
        inside = ", ".join(line.removeprefix(f"{key} = {{").removesuffix("}") for line in lines)
        return f"{key} = {{{inside}}} (or {' '.join(flags)})"

    def list_cure(self, key: str, value: str | float) -> str:
        """Spell an item of this table's `log` or `placeholders`, for a message."""
        return list_cure(self.label, key, value)

    def _where(self, column: str | int | None, row: int | None) -> str:
        parts = [self.source.file]
        if row is not None:
            parts.append(f"{self.sheet.place_word} {self.sheet.places[row]}")
        if column is not None:
            index = self.columns[column].index if isinstance(column, str) else column
            heading = self.columns[column].heading if isinstance(column, str) else self.sheet.headings[index]
            parts.append(f'column "{heading.name}"' if heading.name else f"column {index + 1}")
        return ", ".join(parts)

    def fail(self, message: str, column: str | int | None = None, row: int | None = None) -> NoReturn:
        """Raise an InputError that begins with the place. `column` is a role or an index, and `row` is an index."""
        raise InputError(f"{self._where(column, row)}: {message}")

    def fail_for_few_stars(self, finding: str) -> NoReturn:
        """The same for a table with too few stars, which may be no fault in a catalogue."""
        raise TooFewStarsError(f"{self._where(None, None)}: too few stars: {finding}")

    def lack(self, message: str, column: str | None = None) -> NoReturn:
        """The same for something that the user has yet to give."""
        raise MissingInputError(f"{self._where(column, None)}: {message}")

    def warn(self, message: str, column: str | int | None = None, row: int | None = None) -> str:
        """Add a warning that begins with the place, as `fail` does, and return its text."""
        self._warnings.append(f"{self._where(column, row)}: {message}")
        return self._warnings[-1]

    def note(self, message: str, column: str | int | None = None) -> None:
        """Record a step that needs no attention from the user."""
        self.notes.append(f"{self._where(column, None)}: {message}")

    def warn_of_rows(self, marked: np.ndarray, role: str | None, message: str) -> None:
        """Warn once for all the marked rows that are still in use, and name the first of them."""
        if len(rows := np.flatnonzero(marked & self.kept)):
            self.warn(f"{message}{more_like_it(len(rows))}.", role, int(rows[0]))

    def drop(self, marked: np.ndarray, reason: str) -> None:
        """Stop using the marked rows, and count them under this reason."""
        if count := int(np.count_nonzero(marked & self.kept)):
            self._dropped[reason] = self._dropped.get(reason, 0) + count
            self.kept = self.kept & ~marked

    def set_aside(self, marked: np.ndarray, reason: str) -> None:
        """Drop the marked rows as non-members, whose numbers can still be read."""
        self.aside = self.aside | (marked & self.kept)
        self.drop(marked, reason)

    def drop_blanks(self, values: np.ndarray, role: str) -> None:
        """Drop the rows in which a role's `values` are NaN, with a warning."""
        self.warn_of_rows(np.isnan(values), role, "blank or NaN, so the row is dropped")
        self.drop(np.isnan(values), f"blank {role}")

    def order(self, *keys: np.ndarray) -> np.ndarray:
        """The indices of the rows in use, sorted by the first key with ties broken by the rest."""
        rows = np.flatnonzero(self.kept)
        return rows[np.lexsort([key[rows] for key in reversed(keys)])]

    def describe_losses(self) -> str:
        """A bracket for a message that counts the dropped rows by reason. It is empty if there are none."""
        losses = "; ".join(f"{reason}: {count}" for reason, count in self._dropped.items())
        return f" (rows dropped, {losses})" if losses else ""
