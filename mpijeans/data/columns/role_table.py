"""A table whose columns have roles.

`RoleTable` reads a role's cells as numbers. `unit_columns` adds their unit.
"""

import copy
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpijeans.data.columns.cells import (
    CellError,
    begin_with,
    equal_cells,
    find_blanks,
    find_placeholders,
    parse_column,
    within,
)
from mpijeans.data.columns.continuations import fill_continuations, find_parents
from mpijeans.data.columns.ledger import Ledger
from mpijeans.data.columns.matching import METALLICITY_ROLES, Matcher
from mpijeans.data.columns.readme import described_columns
from mpijeans.data.layouts.opening import read_file
from mpijeans.data.layouts.sheet import TEXT
from mpijeans.data.sources import RowFilter, StarSource, TableSource, key_cure
from mpijeans.data.units import NUMBER, parse_length
from mpijeans.data.vocabulary import SIDES, VALUE_ROLES

_LARGEST = 1e30  # This is beyond any measurement, yet its fourth power is still finite.
_FEW = 0.2  # Errors of zero in up to this share of the rows are slips. More are a sign of the wrong column.
_MAY_HOLD_TEXT = ("id", "epoch", *METALLICITY_ROLES)


def _distinct(cells: np.ndarray) -> list[str]:
    return [str(cell) for cell in dict.fromkeys(cells.tolist())]


def _tidied(values: np.ndarray, role: str) -> np.ndarray:
    values[np.abs(values) > _LARGEST] = np.nan
    if role.endswith("_down") and not (values > 0).any():
        return -values  # Lower errors may be printed with their sign, as in +0.5 -0.4.
    return values


class RoleTable(Ledger):
    """One file's columns by role.

    Attributes
    ----------
    distance
        The distance to the system in pc, which turns angles into lengths, or None if the job gives none.
    file_rows
        The index of each row among all the file's rows.
    parents
        The index of the row that each row continues, or else its own index.
    chosen, declined
        The roles to which the job file gives a column, and those that it leaves unread.
    units_given
        The units that the job file gives, by role.
    selected_by
        The indices of the columns that `select` names.
    roles_read
        The roles that have been read so far, with the unit that each was read in.
    """

    def __init__(
        self, kind: str, source: TableSource, base: Path, distance: float | None, warnings: list[str], label: str = ""
    ) -> None:
        """Read the file, whose path starts from `base`, and apply `select`. Warnings are added to `warnings`."""
        self.kind = kind
        self.label = label or kind
        self.source = source
        self.distance = distance
        self._warnings = warnings
        matcher = Matcher(kind, source)
        path = Path(source.file).expanduser() if source.file.startswith("~/") else base / source.file
        self.sheet, self._digest = read_file(path, matcher.request())
        if not source.columns and not any(heading.name for heading in self.sheet.headings):
            self._name_from_readme(path, matcher)
        self._all_rows = len(self.sheet.places)
        self._dropped = {}
        self.file_rows = np.arange(self._all_rows)
        self._narrow(matcher)
        self.kept = np.ones(len(self.sheet.places), dtype=bool)
        self.aside = ~self.kept
        self.notes = [f"{source.file}: {note}" for note in self.sheet.notes]
        self.roles_read: dict[str, str] = {}
        self.headlines = []
        self.matches = matcher.match(self.sheet)
        self.columns = self.matches.columns
        self._note_choices()
        self.chosen = {role for role, column in matcher.given.items() if column is not False}
        self.units_given = matcher.units
        self.declined = set(matcher.given) - self.chosen

        self.parents, aliases = np.arange(len(self.kept)), ~self.kept
        if isinstance(source, StarSource) and not source.keep_repeats:
            self.parents, aliases = find_parents(self.sheet, self.columns)
            self.sheet = fill_continuations(self.sheet, self.columns, self.parents)
        selection = [(matcher.locate(self.sheet, name), wanted) for name, wanted in (source.select or {}).items()]
        self.selected_by = {index for index, _ in selection}
        for index, wanted in selection:
            self._select(index, wanted)
        warnings += self.sheet.warnings
        self._check_sections()
        self.warn_of_rows(aliases, "id", "the row has no position, so this is taken as another name of the star above")

    def _name_from_readme(self, path: Path, matcher: Matcher) -> None:
        """Give a file with no header the headings of a ReadMe beside it, if there is one."""
        if described := described_columns(path, self.sheet.sample):
            readme, headings = described
            sheet, _ = read_file(path, replace(matcher.request(), indices=frozenset(range(len(headings)))))
            notes = [*sheet.notes, f"the columns' names and units are taken from {readme}."]
            self.sheet = replace(sheet, headings=headings + sheet.headings[len(headings) :], notes=notes)

    def _note_choices(self) -> None:
        """Say which units come from a survey's names, and which columns lost a role to another."""
        for survey in dict.fromkeys(self.matches.known_units.values()):
            named = [self.columns[role].heading for role, one in self.matches.known_units.items() if one == survey]
            listed = ", ".join(f"{heading.name} [{heading.unit}]" for heading in named)
            self.note(f"these units are taken from the columns' names, as in {survey}: {listed}.")
        taken = self.matches.taken()
        for role, indices in self.matches.passed_over.items():
            others = [self.sheet.reference(index) for index in indices if index not in taken]
            if others and role not in ("id", "epoch") and role not in self.matches.rivals:
                self.note_choice(role, others)

    def note_choice(self, role: str, others: list[str | int]) -> None:
        """Say that a role is given to its column, and not to these `others`."""
        listed = ", ".join(f'"{name}"' for name in others[:5])
        self.note(
            f"this is read as {role}, and not {listed}. To choose: {self.cure('columns', role, others[0])}.", role
        )

    def warn_if_guessed(self, role: str, meaning: str) -> None:
        """Warn if the column of a role was found from weak signs. `meaning` is the role in words."""
        if role in self.matches.guessed:
            self.warn(f"this is taken as {meaning}. If it is not: {self.cure('columns', role, ...)}.", role)

    def _narrow(self, matcher: Matcher) -> None:
        """Keep just one system's rows of a shared table, so that the others neither slow it nor sway its checks."""
        if (patch := self.source.rows) is not None:
            if not len(patch):
                self.fail("no row lies in this system's patch of sky. Check `centre`.")
            self._take(np.unique(patch), "other systems")
        wanted = (self.source.select or {}).get("name")
        if isinstance(wanted, tuple) and len(wanted) == 1 and isinstance(wanted[0], str):
            rows = np.array(self.sheet.rows_named(matcher.locate(self.sheet, "name"), wanted[0]))
            if len(rows):
                self._take(rows, "not selected")

    def _take(self, rows: np.ndarray, reason: str) -> None:
        if others := len(self.file_rows) - len(rows):
            self._dropped[reason] = others
        self.sheet, self.file_rows = self.sheet.take(rows), self.file_rows[rows]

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
            sought = " or ".join(absent) or "any of no values"
            column = f"column {self.sheet.reference(index)}, whose values include"
            message = f"`select` finds no row with {sought} in {column} {', '.join(_distinct(cells[self.kept])[:12])}."
            if len(absent) == len(matches):
                self.fail(f"{message} {self.sheet.describe_columns()} Correct the selection.")
            self.warn(message)
        self.drop(~np.any(list(matches.values()), axis=0), "not selected")

    def _check_sections(self) -> None:
        """Refuse to mix sections of the table that may be different systems."""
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
            self.lack(f"columns {listed} could each be the {role} column. Choose one, as in {cure}.")
        if not self.has(role):
            message = f"found no {role} column. {self.sheet.describe_columns()}"
            for index in self.matches.misfits.get(role, []):
                message += f' Column "{headings[index].name}" is not it, since its unit is "{headings[index].unit}".'
            self.lack(f"{message} Choose it by name or number: {self.cure('columns', role, ...)}.")

    def errors_of(self, role: str) -> list[str]:
        """The roles of a value's errors that have a column."""
        error = VALUE_ROLES[self.kind][role]
        return [error + side for side in SIDES if error and self.has(error + side)]

    def error_roles(self, role: str) -> tuple[str, str]:
        """The roles of a value's upper and lower errors, which are the same if the errors are symmetric."""
        error = VALUE_ROLES[self.kind][role]
        up, down = f"{error}_up", f"{error}_down"
        chose_symmetric = error in self.chosen
        chose_sides = up in self.chosen or down in self.chosen
        if chose_symmetric and not chose_sides:
            return error, error
        if not (self.has(up) or self.has(down)):
            self.require(error)
            return error, error
        self.require(up)
        self.require(down)
        if self.has(error) and (chose_symmetric or not chose_sides):
            self.fail(f"there are both symmetric and asymmetric errors. Choose: {self.cure('columns', error, False)}.")
        return up, down

    def cells(self, role: str) -> np.ndarray:
        """The cells of a role as the file has them. The parts of a split angle are joined with colons."""
        column = self.columns[role]
        if not column.parts:
            return self.sheet.cells[column.index]
        texts = [self.sheet.cells[index].astype(TEXT) for index in column.parts]
        *sign, whole, minutes, seconds = (np.where(text == "nan", "", text) for text in texts)
        whole, minutes = (np.strings.replace(part + ":", ".0:", ":") for part in (whole, minutes))
        return np.where(whole == ":", "", (sign[0] if sign else "") + whole + minutes + seconds)

    def declared_placeholders(self, cells: np.ndarray, index: int) -> np.ndarray:
        """Mark the placeholders that the job file declares, or the description of a column does, as in "?=-999"."""
        marked = np.zeros(len(cells), bool)
        declared = re.findall(r"\?=(\S+)", self.sheet.headings[index].description)
        for placeholder in [*declared, *(self.source.placeholders or ())]:
            is_number = re.fullmatch(NUMBER, str(placeholder))
            marked |= equal_cells(cells, float(placeholder) if is_number else placeholder)
        return marked

    def _parse(self, cells: np.ndarray, index: int, role: str, strict: bool = True) -> np.ndarray:
        """Read cells as numbers, with NaN for blanks and placeholders.

        The `role` of a column that only selects rows is "select". Text is an error if `strict`, and else a warning.
        """
        rows = (self.kept | self.aside) & ~self.declared_placeholders(cells, index)
        where = role if self.has(role) else index
        numeric = {index, *(column.index for one, column in self.columns.items() if one not in _MAY_HOLD_TEXT)}
        peers = replace(self.sheet, cells={i: column for i, column in self.sheet.cells.items() if i in numeric})
        try:
            values = parse_column(cells, rows, self.kept & strict, role in ("ra", "dec"), peers)
        except CellError as error:
            cure = f" {self._placeholder_cure(cells[error.row])}" if error.may_be_placeholder else ""
            self.fail(f"{error}{cure}", where, error.row)
        if not strict:
            unread = rows & np.isnan(values) & ~find_blanks(cells)
            self.warn_of_rows(unread, role, 'a limit or other text is read as "not measured"')
        if not self.source.keep_placeholders:
            marked = find_placeholders(values, role)
            # A star can do without such a value, and none is ever so low.
            self.blank_out(values, marked, where, is_sure=not strict and bool((values[marked] <= -99).all()))
        return values

    def blank_out(self, values: np.ndarray, marked: np.ndarray, where: str | int, is_sure: bool = False) -> None:
        """Set the marked `values` to NaN in place, and warn that they were taken for placeholders, or note it."""
        if len(found := values[marked & self.kept]):
            spelt = " and ".join(f"{value:g}" for value in np.unique(found)[:3])
            cure = f"If it is a measurement: {key_cure('keep_placeholders')}."
            say = self.note if is_sure else self.warn
            say(f'{spelt} is read as "not measured", in {len(found)} of the rows. {cure}', where)
        values[marked] = np.nan

    def numbers(self, role: str) -> np.ndarray:
        """A role's numbers in the file's own unit, with NaN for blanks and dropped rows."""
        self.require(role)
        self.roles_read.setdefault(role, "")
        values = self._parse(self.cells(role), self.columns[role].index, role)
        self.refuse(np.abs(values) > _LARGEST, role, "is infinite or too large.", may_be_placeholder=True)
        return _tidied(values, role)

    def optional_numbers(self, role: str) -> np.ndarray:
        """The same for a role that a row can do without, so that a cell which holds no finite number is only blank."""
        values = self._parse(self.cells(role), self.columns[role].index, role, strict=False)
        self.warn_of_rows(np.abs(values) > _LARGEST, role, 'a huge or infinite value is read as "not measured"')
        return _tidied(values, role)

    def _placeholder_cure(self, cell: Any) -> str:
        return f'Correct it, or if it means "not measured", say so: {self.list_cure("placeholders", str(cell)[:40])}.'

    def refuse(self, bad: np.ndarray, role: str, complaint: str, may_be_placeholder: bool = False) -> None:
        """Stop at the first `bad` row that is still in use. The message is its cell followed by `complaint`."""
        if len(rows := np.flatnonzero(bad & self.kept)):
            others = f" The same holds in {len(rows) - 1} more of the rows." if len(rows) > 1 else ""
            cell = self.cells(role)[rows[0]]
            cure = f" {self._placeholder_cure(cell)}" if may_be_placeholder else ""
            self.fail(f"{cell} {complaint}{others}{cure}", role, int(rows[0]))

    def check_errors(self, role: str, errors: np.ndarray, values: np.ndarray) -> None:
        """Set a few `errors` of zero to NaN in place, and stop at more or at a negative one. `role` is the error's."""
        measured = ~np.isnan(values) & self.kept
        zero = measured & (errors == 0)
        if zero.sum() <= _FEW * measured.sum():
            self.warn_of_rows(zero, role, 'an error of zero is read as "not measured"')
            errors[zero] = np.nan
        bad = (errors < 1e-30) & measured
        self.refuse(bad, role, "is zero or negative, and an error must be positive.", may_be_placeholder=True)

    def cut_at_max_radius(self, radius: np.ndarray) -> None:
        """Drop the rows whose `radius`, in pc, lies beyond the table's `max_radius`, if it has one."""
        if (text := self.source.max_radius) is not None:
            limit = parse_length(text, self.distance, what=f"{self.source.file}: max_radius")
            self.drop(radius > limit, "beyond max_radius")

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
        described = []
        for role, unit in self.roles_read.items():
            name = self.columns[role].heading.name or str(self.columns[role].index + 1)
            described.append({"table": self.label, "role": role, "column": name, "unit": unit})
        return described


class WholeTable(RoleTable):
    """A table that keeps every row of its file, whichever rows its source selects."""

    def _narrow(self, matcher: Matcher) -> None:
        """Keep the rows of all systems."""

    def _select(self, index: int, wanted: tuple[str | float, ...] | RowFilter) -> None:
        """Keep the rows that `select` would drop."""

    def _check_sections(self) -> None:
        """Let sections of different systems stand together."""
