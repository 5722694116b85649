"""Match a file's columns to roles, by the job file's word or else by name and unit.

Rows that observe the star above them again, and leave its name or position blank.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mpijeans.data import vocabulary as names
from mpijeans.data.columns.cells import find_blanks
from mpijeans.data.headings import Heading, name_key
from mpijeans.data.layouts.sheet import Request, Sheet, text_key
from mpijeans.data.sources import TableSource
from mpijeans.errors import InputError

SYSTEM_NAMES = frozenset({"name", "cluster", "galaxy", "system", "object"})
NAME_COLUMNS = (1, 2)  # where a file with no header keeps the system's name
_ANY_WILL_DO = ("ra", "dec", "id", "epoch", "variable")
_ROW_COUNTERS = ("recno", "seq", "index", "row")


@dataclass(frozen=True)
class Column:
    index: int
    heading: Heading
    job_unit: str | None
    marked_log: bool
    parts: tuple[int, ...] = ()  # the columns of an angle that is split among several


@dataclass
class Matches:
    """Rivals stop a run only if their role is needed. Misfits have a role's name, but another kind of unit."""

    columns: dict[str, Column] = field(default_factory=dict)
    rivals: dict[str, list[int]] = field(default_factory=dict)
    misfits: dict[str, list[int]] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)

    def taken(self) -> set[int]:
        return {index for column in self.columns.values() for index in (column.index, *column.parts)}


def _heading_keys(headings: list[Heading]) -> list[str]:
    """Name keys, but in the CDS pair E_x, e_x the letter case tells the upper error from the lower."""
    known = {heading.name for heading in headings}
    keys = []
    for name in (heading.name for heading in headings):
        paired = name[:2] in ("E_", "e_") and name[0].swapcase() + name[1:] in known
        keys.append(name_key(name) + (("up" if name[0] == "E" else "down") if paired else ""))
    return keys


def _prefer(found: list[int], test: Callable[[int], object]) -> list[int]:
    return [index for index in found if test(index)] or found


def _same_cells(sheet: Sheet, first: int, second: int) -> bool:
    one, other = sheet.cells[first], sheet.cells[second]
    same_unit = sheet.headings[first].unit == sheet.headings[second].unit
    return same_unit and one.dtype == other.dtype and np.array_equal(one, other, equal_nan=one.dtype.kind == "f")


class Matcher:
    """One table's `columns`, `units`, `log` and `select` keys, put in terms of roles."""

    def __init__(self, kind: str, source: TableSource) -> None:
        self.kind, self.source = kind, source
        self.given: dict[str, str | int | tuple[str | int, ...]] = {}
        self.given = {self._role(name, "columns"): column for name, column in (source.columns or {}).items()}
        if len(self.given) < len(source.columns or {}):
            raise InputError(f"{source.file}: two keys of `columns` stand for the same role. Remove one.")
        if any(isinstance(one, tuple) and role not in ("ra", "dec") for role, one in self.given.items()):
            raise InputError(f"{source.file}: in `columns`, only ra and dec can be a list of columns.")
        self.units = {self._role(name, "units"): unit for name, unit in (source.units or {}).items()}
        self.logs = {self._role(name, "log") for name in source.log or ()}

    def _role(self, name: str, setting: str) -> str:
        """A key may be a role, the column that `columns` gives to one, or a usual name."""
        roles = [role for role in names.vocabulary(self.kind) if name_key(role) == name_key(name)]
        for role, column in self.given.items():
            key = name_key(Heading.parse(str(column)).name)
            roles += [role] * (key == name_key(name))
            if error := names.VALUE_ROLES[self.kind].get(role):
                roles += [error + side for side in names.SIDES if name_key(name) in names.error_keys({key}, side)]
        if found := (roles[0] if roles else names.find_role(self.kind, name)):
            return found
        listed = [
            role for role in names.vocabulary(self.kind) if self.kind != "stars" or not role.endswith(("_up", "_down"))
        ]
        raise InputError(
            f'{self.source.file}: `{setting}` names "{name}", which is no role in a {self.kind} table. '
            f"Use one of: {', '.join(listed)}."
        )

    def request(self) -> Request:
        select = self.source.select or {}
        mentioned = [*select, *(one for given in self.given.values() for one in _as_tuple(given) if one is not False)]
        keys = SYSTEM_NAMES.union(
            *names.vocabulary(self.kind).values(), (name_key(Heading.parse(str(one)).name) for one in mentioned)
        )
        numbers = [int(one) for one in mentioned if str(one).isdecimal()]
        first_cells = select.get("1")
        return Request(
            self.source.file,
            self.kind,
            keys - {""},
            frozenset(number - 1 for number in numbers + (list(NAME_COLUMNS) if numbers else [])),
            tuple(text_key(one) for one in first_cells if isinstance(one, str)) if type(first_cells) is tuple else (),
        )

    def locate(self, sheet: Sheet, column: str | int) -> int:
        """The index of a column that the job file gives by name or number."""
        if str(column).isdecimal():
            found = [int(column) - 1] if 0 < int(column) <= len(sheet.headings) else []
        else:
            wanted = Heading.parse(str(column))
            found = [
                i for i, one in enumerate(sheet.headings) if one.name and name_key(one.name) == name_key(wanted.name)
            ]
            found = _prefer(found, lambda index: sheet.headings[index].name == wanted.name)
            found = _prefer(found, lambda index: wanted.unit and sheet.headings[index].unit == wanted.unit)
        if len(found) != 1:
            cause = "several columns are named" if found else "there is no column"
            raise InputError(
                f'{self.source.file}: {cause} "{column}". {sheet.describe_columns()} '
                "Give one column's name, or its number counted from 1."
            )
        return found[0]

    def match(self, sheet: Sheet) -> Matches:
        matches = Matches()
        for role, given in self.given.items():
            if given is not False:
                indices = tuple(self.locate(sheet, one) for one in _as_tuple(given))
                if matches.taken().intersection(indices):
                    raise InputError(f"{self.source.file}: `columns` gives one column two roles. Correct one of them.")
                self._assign(matches, sheet, role, indices)
        for role, error in names.VALUE_ROLES[self.kind].items():
            if role not in self.given:
                self._match_value(matches, sheet, role)
            for suffix in names.SIDES if error else ():
                if error + suffix not in self.given:
                    self._settle(matches, sheet, error + suffix, self._error_columns(matches, sheet, role, suffix))
        return matches

    def _assign(self, matches: Matches, sheet: Sheet, role: str, indices: tuple[int, ...]) -> None:
        heading, parts = sheet.headings[indices[0]], indices if len(indices) > 1 else ()
        if parts:
            name = " ".join(str(sheet.reference(index)) for index in parts)
            in_degrees = role == "dec" or sheet.headings[parts[-3]].unit == "deg"
            heading = Heading(name, "d:m:s" if in_degrees else "h:m:s")
        matches.columns[role] = Column(indices[0], heading, self.units.get(role), role in self.logs, parts)

    def _settle(self, matches: Matches, sheet: Sheet, role: str, found: list[int]) -> None:
        if found:
            self._assign(matches, sheet, role, (found[0],))
            if role not in _ANY_WILL_DO and not all(_same_cells(sheet, found[0], other) for other in found[1:]):
                matches.rivals[role] = found

    def _match_value(self, matches: Matches, sheet: Sheet, role: str) -> None:
        headings, taken = sheet.headings, matches.taken()
        if role in ("ra", "dec") and (parts := names.angle_parts(role, headings)) and not taken.intersection(parts):
            self._assign(matches, sheet, role, parts)
            return
        ranks = {i: names.certainty(self.kind, role, headings[i]) for i in sheet.cells if i not in taken}
        rank = {index: one for index, one in ranks.items() if one is not None}
        fits = {index: names.unit_fits(role, headings[index]) for index in rank}
        matches.misfits[role] = [index for index in rank if fits[index] is False]
        found = [index for index in rank if fits[index] is not False]
        if not found and (role in self.units or self.kind not in names.CATALOGUES):
            found = list(rank)  # the job file may correct the unit, and otherwise its fault is named later
        if role not in self.units and role != "membership":
            found = _prefer(found, fits.get)
        found = [index for index in found if rank[index] == min(rank[other] for other in found)]
        if role in ("ra", "dec"):
            found = _prefer(found, lambda index: re.search("(?i)2000|icrs", headings[index].name))
        if found and rank[found[0]] == names.GUESSED:
            matches.guessed.add(role)
        if role == "id" and not found:
            leading = [i for i in (0, 1) if i in sheet.cells and name_key(headings[i].name) not in _ROW_COUNTERS][:1]
            found = [i for i in leading if i not in taken and headings[i].name and not headings[i].unit]
        self._settle(matches, sheet, role, found)

    def _error_columns(self, matches: Matches, sheet: Sheet, role: str, suffix: str) -> list[int]:
        """The best candidates for one side of a value's error."""
        value, error = matches.columns.get(role), names.VALUE_ROLES[self.kind][role]
        if value and value.index in sheet.inline_errors:
            return [index for side, index in sheet.inline_errors[value.index].items() if side == suffix]
        keys, taken = _heading_keys(sheet.headings), matches.taken()
        free = [index for index in sheet.cells if index not in taken]
        if self.kind == "stars":
            free = [index for index in free if names.unit_fits(role, sheet.headings[index]) is not False]
        own = {keys[value.index]} - {""} if value else set()
        # An error that is named after another column belongs to that one.
        usual = set() if isinstance(self.given.get(role), str) else names.vocabulary(self.kind)[role] - set(keys)
        choices = [
            names.error_keys(own, suffix),
            names.error_keys({name_key(error.removeprefix("error")), *usual}, suffix),
        ]
        if self.kind == "stars" and own:
            choices.append(names.error_keys(own | ({"v"} if role == "v" else set()), suffix, rare=True))
        candidates = [index for index in free if any(keys[index] in choice for choice in choices)]
        if error + suffix not in self.units:
            candidates = _prefer(candidates, lambda index: names.unit_fits(role, sheet.headings[index]))
        found = next(filter(None, ([index for index in candidates if keys[index] in choice] for choice in choices)), [])
        if value and len({keys[index] for index in found}) == 1:
            found = _prefer(found, lambda index: index == value.index + 1)  # each value is followed by its "error"
        return found


def _as_tuple(given: str | int | tuple[str | int, ...]) -> tuple[str | int, ...]:
    return given if isinstance(given, tuple) else (given,)


def is_named_log(heading: Heading) -> bool:
    return bool(re.match(r"log|lg|ln", name_key(heading.name)))


_PLACE_ROLES = ("ra", "dec", "x", "y", "radius")
_STAR_ROLES = (*_PLACE_ROLES, "id", "membership", "variable")
_DITTO_MARKS = ('"', "''", "\N{DITTO MARK}")


def _left_out(cells: np.ndarray) -> np.ndarray:
    blank = find_blanks(cells)
    return blank if cells.dtype.kind == "f" else blank | np.isin(cells, _DITTO_MARKS)


def _as_above(cells: np.ndarray) -> np.ndarray:
    return np.append(False, cells[1:] == cells[:-1])


def _nearest_above(wanted: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.where(wanted, np.arange(len(wanted)), 0))


def find_parents(sheet: Sheet, columns: dict[str, Column]) -> np.ndarray:
    """For each row, the row that it continues, or else itself."""
    places = [
        sheet.cells[(columns[role].parts or [columns[role].index])[-1]] for role in _PLACE_ROLES if role in columns
    ]
    continues = np.zeros(len(sheet.places), bool)
    if places and "id" in columns:
        names = sheet.cells[columns["id"].index]
        unnamed, unplaced = _left_out(names), np.all([_left_out(cells) for cells in places], axis=0)
        # A name that most rows share is the system's, and says nothing of the star.
        named_again = _as_above(names) & (2 * np.count_nonzero(names == names[0]) <= len(names))
        same_place = np.all([_as_above(cells) for cells in places], axis=0) & (not unnamed[0])
        continues = (unnamed & (unplaced | same_place)) | (named_again & unplaced)
    elif places and "epoch" in columns:
        continues = np.all([_left_out(cells) for cells in places], axis=0)
    return _nearest_above(~continues)


def fill_continuations(sheet: Sheet, columns: dict[str, Column], parents: np.ndarray) -> Sheet:
    """Copy what describes the star, and no measurement of its motion, into the blanks of its later rows."""
    later = np.flatnonzero(parents != np.arange(len(parents)))
    if not len(later):
        return sheet
    measured = {column.index for role, column in columns.items() if role not in _STAR_ROLES}
    cells = dict(sheet.cells)
    for index in cells.keys() - measured:
        rows = later[_left_out(cells[index][later])]
        cells[index] = cells[index].copy()
        cells[index][rows] = cells[index][parents[rows]]
    return replace(sheet, cells=cells)
