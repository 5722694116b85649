"""A table whose columns have roles and units, with an account of every row that is dropped.

`RoleTable` reads a role's cells as numbers. `read_with_unit`, below it, adds the unit, and gives a `UnitColumn` that
converts them to pc or km/s.
"""

import copy
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from astropy import units

from mpijeans.data.columns.cells import (
    CellError,
    begin_with,
    equal_cells,
    find_blanks,
    find_placeholders,
    parse_column,
    within,
)
from mpijeans.data.columns.matching import METALLICITY_ROLES, Matcher, fill_continuations, find_parents
from mpijeans.data.layouts.opening import read_file
from mpijeans.data.layouts.sheet import TEXT, more_like_it
from mpijeans.data.sources import RowFilter, StarSource, TableSource, entry_cure, key_cure, list_cure
from mpijeans.data.units import NUMBER, parse_length, parse_unit
from mpijeans.data.vocabulary import VALUE_ROLES, name_key, split_log
from mpijeans.errors import InputError

_LARGEST = 1e30  # This is beyond any measurement, yet its fourth power is still finite.
_MAY_HOLD_TEXT = ("id", "epoch", *METALLICITY_ROLES)
KM_S = units.km / units.s


def _distinct(cells: np.ndarray) -> list[str]:
    return [str(cell) for cell in dict.fromkeys(cells.tolist())]


def _tidied(values: np.ndarray, role: str) -> np.ndarray:
    values[np.abs(values) > _LARGEST] = np.nan
    if role.endswith("_down") and not (values > 0).any():
        return -values  # Lower errors may be printed with their sign, as in +0.5 -0.4.
    return values


class RoleTable:
    """One file's columns by role. Its methods also word every message, so that each names the file and the place.

    Dropping a row only marks it. So every array from a table spans all its rows, or all those of the system that is
    selected by name or by its patch of sky.

    Attributes
    ----------
    distance
        The distance to the system in pc, which turns angles into lengths, or None if the job gives none.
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

    def __init__(self, kind: str, source: TableSource, base: Path, distance: float | None, warnings: list[str]) -> None:
        """Read the file, whose path starts from `base`, and apply `select`. Warnings are added to `warnings`."""
        self.kind = kind
        self.source = source
        self.distance = distance
        self._warnings = warnings
        matcher = Matcher(kind, source)
        path = Path(source.file).expanduser() if source.file.startswith("~/") else base / source.file
        self.sheet, self._digest = read_file(path, matcher.request())
        self._all_rows = len(self.sheet.places)
        self._dropped: dict[str, int] = {}
        self.file_rows = np.arange(self._all_rows)
        self._narrow(matcher)
        self.kept = np.ones(len(self.sheet.places), dtype=bool)
        self.aside = ~self.kept
        self.notes = [f"{source.file}: {note}" for note in self.sheet.notes]
        self.roles_read: dict[str, str] = {}
        self.matches = matcher.match(self.sheet)
        self.columns = self.matches.columns
        for catalogue in dict.fromkeys(self.matches.known_units.values()):
            named = [self.columns[role].heading for role, one in self.matches.known_units.items() if one == catalogue]
            listed = ", ".join(f"{heading.name} [{heading.unit}]" for heading in named)
            self.note(f"these units are taken from the columns' names, as in {catalogue}: {listed}.")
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
        warnings += self.sheet.warnings
        self._check_sections()

    def _narrow(self, matcher: Matcher) -> None:
        """Keep just one system's rows of a shared table, so that the others neither slow it nor sway its checks."""
        if (patch := getattr(self.source, "rows", None)) is not None:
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
            self.fail(f"columns {listed} could each be the {role} column. Choose one, as in {cure}.")
        if not self.has(role):
            message = f"found no {role} column. {self.sheet.describe_columns()}"
            for index in self.matches.misfits.get(role, []):
                message += f' Column "{headings[index].name}" is not it, since its unit is "{headings[index].unit}".'
            self.fail(f"{message} Choose it by name or number: {self.cure('columns', role, ...)}.")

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

    def _parse(self, cells: np.ndarray, index: int, role: str, strict: bool = True) -> np.ndarray:
        """Read cells as numbers, with NaN for blanks and placeholders.

        The `role` of a column that only selects rows is "select". The job file may declare placeholders, and so may a
        CDS table in the column's description, as in "?=-999". Text is an error if `strict`, and else a warning.
        """
        rows = self.kept | self.aside
        where = role if self.has(role) else index
        declared = re.findall(r"\?=(\S+)", self.sheet.headings[index].description)
        for placeholder in [*declared, *(self.source.placeholders or ())]:
            is_number = re.fullmatch(NUMBER, str(placeholder))
            rows = rows & ~equal_cells(cells, float(placeholder) if is_number else placeholder)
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
            self.blank_out(values, find_placeholders(values, role), where)
        return values

    def blank_out(self, values: np.ndarray, marked: np.ndarray, where: str | int) -> None:
        """Set the marked `values` to NaN in place, and warn that they were taken for placeholders."""
        if len(found := values[marked & self.kept]):
            spelt = " and ".join(f"{value:g}" for value in np.unique(found)[:3])
            cure = f"If it is a measurement: {key_cure('keep_placeholders')}."
            self.warn(f'{spelt} is read as "not measured", in {len(found)} of the rows. {cure}', where)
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
            index = self.columns[column].index if isinstance(column, str) else column
            heading = self.columns[column].heading if isinstance(column, str) else self.sheet.headings[index]
            parts.append(f'column "{heading.name}"' if heading.name else f"column {index + 1}")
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
        if len(rows := np.flatnonzero(bad & self.kept)):
            others = f" The same holds in {len(rows) - 1} more of the rows." if len(rows) > 1 else ""
            cell = self.cells(role)[rows[0]]
            cure = f" {self._placeholder_cure(cell)}" if may_be_placeholder else ""
            self.fail(f"{cell} {complaint}{others}{cure}", role, int(rows[0]))

    def check_errors(self, role: str, errors: np.ndarray, values: np.ndarray) -> None:
        """Stop if an error is zero or negative in a row that has a value. `role` is that of the error."""
        bad = (errors < 1e-30) & ~np.isnan(values)
        self.refuse(bad, role, "is zero or negative, and an error must be positive.", may_be_placeholder=True)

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

    def cut_at_max_radius(self, radius: np.ndarray) -> None:
        """Drop the rows whose `radius`, in pc, lies beyond the table's `max_radius`, if it has one."""
        if (text := self.source.max_radius) is not None:
            limit = parse_length(text, self.distance, what=f"{self.source.file}: max_radius")
            self.drop(radius > limit, "beyond max_radius")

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
        described = []
        for role, unit in self.roles_read.items():
            name = self.columns[role].heading.name or str(self.columns[role].index + 1)
            described.append({"table": self.kind, "role": role, "column": name, "unit": unit})
        return described


class WholeTable(RoleTable):
    """A table that keeps every row of its file, whichever rows its source selects."""

    def _narrow(self, matcher: Matcher) -> None:
        """Keep the rows of all systems."""

    def _select(self, index: int, wanted: tuple[str | float, ...] | RowFilter) -> None:
        """Keep the rows that `select` would drop."""

    def _check_sections(self) -> None:
        """Let sections of different systems stand together."""


@dataclass(frozen=True)
class UnitColumn:
    """A column's values, which are linear even if the file holds their logarithms."""

    table: RoleTable
    role: str
    values: np.ndarray
    unit: Any
    from_log: bool

    def convert(self, target: Any, angular_target: Any, expected: str) -> np.ndarray:
        """The values in the unit `target`. A unit that measures something else stops the run.

        Parameters
        ----------
        target
            The astropy unit wanted, such as km/s.
        angular_target
            `target` with a radian in place of each pc across the sky, such as rad/yr. None if no angle will do.
        expected
            The units to suggest in the message.
        """
        table = self.table
        if self.unit.is_equivalent(target):
            return self.values * float(self.unit.to(target))
        if angular_target is None or not self.unit.is_equivalent(angular_target):
            cure = table.cure("units", self.role, ...)
            table.fail(f'the unit "{self.unit}" does not fit {self.role}. Use {expected}, as in {cure}.', self.role)
        if table.distance is None:
            cure = key_cure("distance", "5.3kpc")
            table.fail(f'the unit "{self.unit}" needs a distance. Give one, as in {cure}.', self.role)
        power = dict(zip(angular_target.bases, angular_target.powers, strict=True))[units.rad]
        physical = angular_target * (units.pc / units.rad) ** power
        return self.values * float(self.unit.to(angular_target) * table.distance**power * physical.to(target))


def stated_unit(table: RoleTable, role: str) -> tuple[Any, bool]:
    """The column's unit (None if it states none), and whether it holds base-10 logarithms."""
    table.require(role)
    column = table.columns[role]
    in_file, log_in_file = split_log(column.heading.unit)
    in_job, log_in_job = split_log(column.job_unit or "")
    text = in_job or in_file
    log = any((log_in_file, log_in_job, column.marked_log))
    unit = parse_unit(text) if text else None
    if text and unit is None:
        examples = "arcsec, km/s, mas/yr, mag/arcsec2 or 1/arcmin2"
        cure = table.cure("units", role, ...)
        table.fail(f'the unit "{text}" is unknown. Write it like {examples}, in the header or as {cure}.', role)
    if in_job and in_file and parse_unit(in_file) not in (None, unit):
        table.warn(f'the file says "{in_file}", but the job file\'s unit "{in_job}" is used.', role)
    table.roles_read[role] = text
    if log:
        table.roles_read[role] = f"log10 of {text}" if text else "dex"
    return unit, log


def read_with_unit(table: RoleTable, role: str, log_allowed: bool = False) -> UnitColumn:
    """Read a role's values with their unit, which the file or the job must state."""
    unit, log = stated_unit(table, role)
    heading = table.columns[role].heading
    if unit is None:
        cure = f'Write "{heading.name or role} [unit]" in the header, or give {table.cure("units", role, ...)}.'
        table.fail(f"no unit is given, and none is guessed. {cure}", role)
    if re.match(r"log|lg|ln", name_key(heading.name)) and not log:
        cure = table.list_cure("log", role)
        table.fail(f"the name suggests logarithms. If they are to base 10, say so: {cure}.", role)
    if log and not log_allowed:
        table.fail(f"{role} cannot be a logarithm. Give its plain values.", role)
    values = table.numbers(role)
    if log:
        table.refuse(np.abs(values) > 30, role, "is too large for a logarithm. Check `log` and the column.")
    return UnitColumn(table, role, 10**values if log else values, unit, log)


def read_length(table: RoleTable, role: str) -> np.ndarray:
    """Read the radius, x or y of every row, in pc."""
    measure = read_with_unit(table, role, log_allowed=role == "radius")
    if role == "radius":
        cure = table.list_cure("log", role)
        table.refuse(measure.values < 0, role, f"is a negative radius. If it is a logarithm: {cure}.")
    return measure.convert(units.pc, units.rad, "an angle or a length, such as arcsec or pc")
