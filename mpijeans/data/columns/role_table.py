"""A table whose columns have roles, with an account of every row that is dropped."""

import copy
import re
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from mpijeans.data.columns.cells import (
    CellError,
    NotANumberError,
    begin_with,
    comma_doubt,
    equal_cells,
    find_placeholders,
    parse_column,
    within,
)
from mpijeans.data.columns.continuations import fill_continuations, find_parents
from mpijeans.data.columns.matching import Matcher
from mpijeans.data.layouts.opening import read_file
from mpijeans.data.layouts.sheet import TEXT, more_like_it
from mpijeans.data.sources import RowFilter, StarSource, TableSource, entry_cure, key_cure, list_cure
from mpijeans.data.units import NUMBER
from mpijeans.errors import InputError

_LARGEST = 1e30  # This is beyond any measurement, yet its fourth power is still finite.


def _distinct(cells: np.ndarray) -> list[str]:
    return [str(cell) for cell in dict.fromkeys(cells.tolist())]


class RoleTable:
    """One file's columns by role. Its methods also word every message, so that each names the file and the place.

    Dropping a row only marks it. So every array from a table spans all its rows, or all those of the system that is
    selected by name.

    Attributes
    ----------
    columns
        The column of each role that was found.
    kept
        Marks the rows that are still in use.
    aside
        Marks the non-members. They are not in use, but their numbers are read where they can be, since they are still
        counted and drawn.
    file_rows
        The index of each row among all the file's rows.
    parents
        The index of the row that each row continues, or else its own index.
    chosen, declined
        The roles to which the job file gives a column, and those that it leaves unread.
    selected_by
        The indices of the columns that `select` names.
    roles_read
        The roles that have been read so far, with the unit that each was read in.
    """

    def __init__(self, kind: str, source: TableSource, base: Path, warnings: list[str]) -> None:
        """Read the file, whose path starts from `base`, and apply `select`. Warnings are added to `warnings`."""
        self.kind = kind
        self.source = source
        self._warnings = warnings
        matcher = Matcher(kind, source)
        path = Path(source.file).expanduser() if source.file.startswith("~/") else base / source.file
        self.sheet, self._digest = read_file(path, matcher.request())
        self._all_rows = len(self.sheet.places)
        self.file_rows = self._narrow(matcher)
        self.kept = np.ones(len(self.sheet.places), dtype=bool)
        self.aside = ~self.kept
        self.notes = [f"{source.file}: {note}" for note in self.sheet.notes]
        self.roles_read: dict[str, str] = {}
        others = self._all_rows - len(self.kept)
        self._dropped: dict[str, int] = {"not selected": others} if others else {}
        self.matches = matcher.match(self.sheet)
        self.columns = self.matches.columns
        self.chosen = {role for role, column in matcher.given.items() if column is not False}
        self.declined = set(matcher.given) - self.chosen

        self.parents = np.arange(len(self.kept))
        if isinstance(source, StarSource) and not source.keep_repeats:
            self.parents = find_parents(self.sheet, self.columns)
            self.sheet = fill_continuations(self.sheet, self.columns, self.parents)
        selection = [(matcher.locate(self.sheet, name), wanted) for name, wanted in (source.select or {}).items()]
        self.selected_by = {index for index, _ in selection}
        for index, wanted in selection:
            self._select(index, wanted)
        self._check_text_lines()

    def _narrow(self, matcher: Matcher) -> np.ndarray:
        """Keep just one system's rows of a shared table, so that its cost does not grow with the other systems.

        Returns the indices of those rows in the file.
        """
        wanted = (self.source.select or {}).get("name")
        if isinstance(wanted, tuple) and len(wanted) == 1 and isinstance(wanted[0], str):
            rows = np.array(self.sheet.rows_named(matcher.locate(self.sheet, "name"), wanted[0]))
            if len(rows):
                self.sheet = self.sheet.take(rows)
                return rows
        return np.arange(self._all_rows)

    def _select(self, index: int, wanted: tuple[str | float, ...] | RowFilter) -> None:
        """Drop the rows that fail one entry of `select`, and say so if a wanted value is in no row."""
        cells = self.sheet.cells[index]
        if not isinstance(wanted, RowFilter):
            matches = {repr(one): equal_cells(cells, one) for one in wanted}
        elif wanted.prefix:
            matches = {f"the prefix {wanted.prefix!r}": begin_with(cells, wanted.prefix)}
        else:
            matches = {"a value in the range": within(self._parse(cells, index, "select"), wanted)}
        absent = [one for one, rows in matches.items() if not (rows & self.kept).any()]
        if absent or not matches:
            message = (
                f"`select` finds no row with {' or '.join(absent) or 'any of no values'} in column "
                f"{self.sheet.reference(index)}, whose values include {', '.join(_distinct(cells[self.kept])[:12])}."
            )
            if len(absent) == len(matches):
                self.fail(f"{message} {self.sheet.describe_columns()} Correct the selection.")
            self.warn(message)
        self.drop(~np.any(list(matches.values()), axis=0), "not selected")

    def _check_text_lines(self) -> None:
        """Warn of lines that were passed over, and refuse to mix sections that may be different systems."""
        self._warnings += self.sheet.warnings
        if self.sheet.remarks:
            number, text = self.sheet.remarks[0]
            others = more_like_it(len(self.sheet.remarks))
            self._warnings.append(
                f'{self.source.file}, line {number}: "{text[:60]}" is no row of data, so it is passed over{others}.'
            )
        section = self.sheet.section
        if section is None or section in self.selected_by:
            return
        if len(names := _distinct(self.sheet.cells[section][self.kept])) > 1:
            self.fail(
                f"heading rows part the table into {', '.join(map(repr, names[:12]))}, which may be different "
                f"systems. Choose one, or list several: {self.cure('select', 'section', names[0])}."
            )

    def fork(self) -> "RoleTable":
        """A copy that keeps its own account of rows from here on."""
        twin = copy.copy(self)
        twin._dropped = dict(self._dropped)
        twin.notes = []
        twin.roles_read = dict(self.roles_read)
        return twin

    def has(self, role: str) -> bool:
        """Whether a column was found for this role."""
        return role in self.columns

    def require(self, role: str) -> None:
        """Stop unless exactly one column can play this role."""
        headings = self.sheet.headings
        if rivals := self.matches.rivals.get(role):
            listed = " and ".join(f'{index + 1} ("{headings[index].name}")' for index in rivals)
            cure = self.cure("columns", role, self.sheet.reference(rivals[0]))
            self.fail(f"columns {listed} could each be the {role} column. Choose one, as in {cure}.")
        if not self.has(role):
            misfits = "".join(
                f'Column "{headings[index].name}" is not it, since its unit is "{headings[index].unit}". '
                for index in self.matches.misfits.get(role, [])
            )
            self.fail(
                f"found no {role} column. {self.sheet.describe_columns()} {misfits}"
                f"Choose it by name or number: {self.cure('columns', role, ...)}."
            )

    def cells(self, role: str) -> np.ndarray:
        """The cells of a role as the file has them. The parts of a split angle are joined with colons."""
        column = self.columns[role]
        if not column.parts:
            return self.sheet.cells[column.index]
        texts = [self.sheet.cells[index].astype(TEXT) for index in column.parts]
        *sign, whole, minutes, seconds = (np.where(text == "nan", "", text) for text in texts)
        whole, minutes = (np.strings.replace(part + ":", ".0:", ":") for part in (whole, minutes))
        return np.where(whole == ":", "", (sign[0] if sign else "") + whole + minutes + seconds)

    def _parse(self, cells: np.ndarray, index: int, role: str) -> np.ndarray:
        """Read cells as numbers, with NaN for blanks and placeholders.

        The `role` of a column that only selects rows is "select".
        """
        rows = self.kept | self.aside
        where = role if self.has(role) else index
        # A CDS table declares a placeholder in the column's description, as in "?=-999".
        declared = re.findall(r"\?=(\S+)", self.sheet.headings[index].description)
        for placeholder in [*declared, *(self.source.placeholders or ())]:
            is_number = re.fullmatch(NUMBER, str(placeholder))
            rows = rows & ~equal_cells(cells, float(placeholder) if is_number else placeholder)
        # These columns show whether the file writes its decimals with points or with commas.
        peers = [index, *(self.columns[one].index for one in self.columns if one not in ("id", "epoch"))]
        try:
            values = parse_column(cells, rows, self.kept, role in ("ra", "dec"), lambda: comma_doubt(self.sheet, peers))
        except NotANumberError as error:
            self.fail(f"{error} {self._placeholder_cure(cells[error.row])}", where, error.row)
        except CellError as error:
            self.fail(str(error), where, error.row)
        if not self.source.keep_placeholders:
            self.blank_out(values, find_placeholders(values, role), where)
        return values

    def blank_out(self, values: np.ndarray, marked: np.ndarray, where: str | int) -> None:
        """Set the marked `values` to NaN in place, and warn that they were taken for placeholders."""
        if (marked & self.kept).any():
            spelt = " and ".join(f"{value:g}" for value in np.unique(values[marked & self.kept])[:3])
            self.warn(
                f'{spelt} is read as "not measured", in {np.count_nonzero(marked & self.kept)} of the rows. '
                f"If it is a measurement: {key_cure('keep_placeholders')}.",
                where,
            )
        values[marked] = np.nan

    def numbers(self, role: str) -> np.ndarray:
        """A role's numbers in the file's own unit, with NaN for blanks and dropped rows."""
        self.require(role)
        self.roles_read.setdefault(role, "")
        values = self._parse(self.cells(role), self.columns[role].index, role)
        self.refuse(np.abs(values) > _LARGEST, role, "is infinite or too large.", may_be_placeholder=True)
        values[np.abs(values) > _LARGEST] = np.nan
        if role.endswith("_down") and not (values > 0).any():
            return -values  # Lower errors may be printed with their sign, as in +0.5 -0.4.
        return values

    def cure(self, key: str, name: str | int, value: Any) -> str:
        """Spell an entry of this table's `columns`, `units` or `select`, for a message."""
        return entry_cure(self.kind, key, str(name), value)

    def list_cure(self, key: str, value: str | float) -> str:
        """Spell an item of this table's `log` or `placeholders`, for a message."""
        return list_cure(self.kind, key, value)

    def _placeholder_cure(self, cell: Any) -> str:
        return f'Correct it, or if it means "not measured", say so: {self.list_cure("placeholders", str(cell)[:40])}.'

    def _where(self, column: str | int | None, row: int | None) -> str:
        parts = [self.source.file]
        if row is not None:
            parts.append(f"{self.sheet.place_word} {self.sheet.places[row]}")
        if column is not None:
            if isinstance(column, str):
                index = self.columns[column].index
                name = self.columns[column].heading.name
            else:
                index = column
                name = self.sheet.headings[index].name
            parts.append(f'column "{name}"' if name else f"column {index + 1}")
        return ", ".join(parts)

    def fail(self, message: str, column: str | int | None = None, row: int | None = None) -> NoReturn:
        """Raise an InputError that begins with the place. `column` is a role or an index, and `row` is an index."""
        raise InputError(f"{self._where(column, row)}: {message}")

    def warn(self, message: str, column: str | int | None = None, row: int | None = None) -> str:
        """Add a warning that begins with the place, as `fail` does, and return its text."""
        self._warnings.append(f"{self._where(column, row)}: {message}")
        return self._warnings[-1]

    def note(self, message: str, column: str | None = None) -> None:
        """Record a step that needs no attention from the user."""
        self.notes.append(f"{self._where(column, None)}: {message}")

    def refuse(self, bad: np.ndarray, role: str, complaint: str, may_be_placeholder: bool = False) -> None:
        """Stop at the first `bad` row that is still in use. The message is its cell followed by `complaint`."""
        rows = np.flatnonzero(bad & self.kept)
        if len(rows):
            others = f" The same holds in {len(rows) - 1} more of the rows." if len(rows) > 1 else ""
            cell = self.cells(role)[rows[0]]
            cure = f" {self._placeholder_cure(cell)}" if may_be_placeholder else ""
            self.fail(f"{cell} {complaint}{others}{cure}", role, int(rows[0]))

    def warn_of_rows(self, marked: np.ndarray, role: str | None, message: str) -> None:
        """Warn once for all the marked rows that are still in use, and name the first of them."""
        rows = np.flatnonzero(marked & self.kept)
        if len(rows):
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

    def account(self) -> dict[str, Any]:
        """This table's entry in `LoadedData.inputs`."""
        return {
            "role": self.kind,
            "path": self.source.file,
            "sha256": self._digest,
            "rows": self._all_rows,
            "used": int(self.kept.sum()),
            "dropped": dict(self._dropped),
        }

    def describe_roles(self) -> list[dict[str, str]]:
        """List which column was read as what, and in which unit."""
        return [
            {
                "table": self.kind,
                "role": role,
                "column": self.columns[role].heading.name or str(self.columns[role].index + 1),
                "unit": unit,
            }
            for role, unit in self.roles_read.items()
        ]
