"""Finds the column that plays each role: the one that the job file names, or else by its name and unit.

Start at `Matcher`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mpijeans.data import vocabulary as names
from mpijeans.data.columns.cells import find_blanks
from mpijeans.data.layouts.sheet import Request, Sheet, text_key
from mpijeans.data.sources import TableSource
from mpijeans.data.vocabulary import Heading, name_key
from mpijeans.errors import InputError

SYSTEM_NAMES = frozenset({"name", "cluster", "galaxy", "system", "object"})
NAME_COLUMNS = (1, 2)  # A file with no header keeps the system's name in one of these columns, counted from 1.
# If several columns could play one of these roles, the first is used.
_ANY_WILL_DO = ("ra", "dec", "id", "epoch", "variable")
_ROW_COUNTERS = ("recno", "seq", "index", "row")  # A column with such a name numbers the rows, and does not name stars.

_NEARBY = 3  # An error that is not named after its metallicity must lie within this many columns of it.

METALLICITY_ROLES = ("metallicity", *(f"error_metallicity{side}" for side in names.SIDES))


@dataclass(frozen=True)
class Column:
    """The column that plays one role."""

    index: int
    heading: Heading
    job_unit: str | None  # The unit that the job file gives, which prevails over the heading's.
    marked_log: bool  # Whether the job file says that the column holds logarithms.
    parts: tuple[int, ...] = ()  # If an angle is split among several columns, these are their indices.


@dataclass
class Matches:
    """The column found for each role, and the doubts that remain.

    `rivals` lists the columns that could play a role equally well. They stop a run only if that role is needed.
    `passed_over` lists those that could play it too, and lost to the one that is read. `misfits` lists the columns that
    have a role's name, but the wrong kind of unit. `guessed` holds the roles whose column was found from weak signs,
    such as its unit. `known_units` holds those whose unit comes from the column's name alone, each with the survey
    that uses the name.
    """

    columns: dict[str, Column] = field(default_factory=dict)
    rivals: dict[str, list[int]] = field(default_factory=dict)
    passed_over: dict[str, list[int]] = field(default_factory=dict)
    misfits: dict[str, list[int]] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)
    known_units: dict[str, str] = field(default_factory=dict)

    def taken(self) -> set[int]:
        """The indices of the columns that already have a role."""
        return {index for column in self.columns.values() for index in (column.index, *column.parts)}


def _prefer(found: list[int], test: Callable[[int], object]) -> list[int]:
    """The columns that pass the test, or all of them if none does."""
    return [index for index in found if test(index)] or found


def _same_cells(sheet: Sheet, first: int, second: int) -> bool:
    one, other = sheet.cells[first], sheet.cells[second]
    same_unit = sheet.headings[first].unit == sheet.headings[second].unit
    return same_unit and one.dtype == other.dtype and np.array_equal(one, other, equal_nan=one.dtype.kind == "f")


def _add_known_units(matches: Matches, sheet: Sheet) -> None:
    """Give the columns of a well-known survey their units, where neither the file nor the job file states one."""
    headings = list(sheet.headings)
    for column in matches.columns.values():
        if column.job_unit:
            headings[column.index] = replace(column.heading, unit=column.job_unit)
    known = names.known_units(headings)
    for role, column in matches.columns.items():
        if column.index in known:
            unit, matches.known_units[role] = known[column.index]
            matches.columns[role] = replace(column, heading=replace(column.heading, unit=unit))


class Matcher:
    """Applies the job file's `columns`, `units` and `log` keys to one table, and finds the other roles itself.

    `kind` is the table's key in the job file, such as "stars". Pass `request()` to `read_file`, and the sheet that it
    returns to `match` or `locate`.
    """

    def __init__(self, kind: str, source: TableSource) -> None:
        self.kind = kind
        self.source = source
        # This maps each role to the column that the job file gives it. It starts empty because `_role` reads it.
        self.given: dict[str, str | int | tuple[str | int, ...]] = {}
        self.given = {self._role(name, "columns"): column for name, column in (source.columns or {}).items()}
        if len(self.given) < len(source.columns or {}):
            raise InputError(f"{source.file}: two keys of `columns` stand for the same role. Remove one.")
        if any(isinstance(one, tuple) and role not in ("ra", "dec") for role, one in self.given.items()):
            raise InputError(f"{source.file}: in `columns`, only ra and dec can be a list of columns.")
        self.units = {self._role(name, "units"): unit for name, unit in (source.units or {}).items()}
        self.logs = {self._role(name, "log") for name in source.log or ()}

    def _role(self, name: str, setting: str) -> str:
        """The role that a key of `setting` means: a role, the column that `columns` gives to one, or a usual name."""
        roles = [role for role in names.vocabulary(self.kind) if name_key(role) == name_key(name)]
        for role, column in self.given.items():
            key = name_key(Heading.parse(str(column)).name)
            if key == name_key(name):
                roles.append(role)
            if error := names.VALUE_ROLES[self.kind].get(role):
                roles += [error + side for side in names.SIDES if name_key(name) in names.error_keys({key}, side)]
        if found := (roles[0] if roles else names.find_role(self.kind, name)):
            return found
        listed = list(names.vocabulary(self.kind))
        if self.kind == "stars":
            listed = [role for role in listed if not role.endswith(("_up", "_down"))]
        raise InputError(
            f'{self.source.file}: `{setting}` names "{name}", which is no role in a {self.kind} table. '
            f"Use one of: {', '.join(listed)}."
        )

    def request(self) -> Request:
        """Tell the file's reader which columns may be needed."""
        select = self.source.select or {}
        mentioned = [*select, *(one for given in self.given.values() for one in _as_tuple(given) if one is not False)]
        keys = SYSTEM_NAMES.union(*names.vocabulary(self.kind).values())
        keys |= {name_key(Heading.parse(str(one)).name) for one in mentioned}
        numbers = [int(one) for one in mentioned if str(one).isdecimal()]
        if numbers:
            numbers += NAME_COLUMNS
        indices = frozenset(number - 1 for number in numbers)
        first_cells: tuple[str, ...] = ()
        if isinstance(wanted := select.get("1"), tuple):
            first_cells = tuple(text_key(one) for one in wanted if isinstance(one, str))
        return Request(self.source.file, self.kind, keys - {""}, indices, first_cells)

    def locate(self, sheet: Sheet, column: str | int) -> int:
        """The index of the one column with this name, or this number counted from 1. Raises InputError."""
        if str(column).isdecimal():
            found = [int(column) - 1] if 0 < int(column) <= len(sheet.headings) else []
        else:
            wanted = Heading.parse(str(column))
            key = name_key(wanted.name)
            found = [i for i, one in enumerate(sheet.headings) if one.name and name_key(one.name) == key]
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
        """Find the column of every role that the sheet can fill. The job file's choices come first."""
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
        if self.kind in names.STAR_KINDS:
            _add_known_units(matches, sheet)
        return matches

    def _assign(self, matches: Matches, sheet: Sheet, role: str, indices: tuple[int, ...]) -> None:
        heading = sheet.headings[indices[0]]
        parts = indices if len(indices) > 1 else ()
        if parts:
            name = " ".join(str(sheet.reference(index)) for index in parts)
            *_sign, whole, _minutes, _seconds = parts
            in_degrees = role == "dec" or sheet.headings[whole].unit == "deg"
            heading = Heading(name, "d:m:s" if in_degrees else "h:m:s")
        elif not heading.unit:
            heading = replace(heading, unit=names.split_unit(heading.name)[1])
        matches.columns[role] = Column(indices[0], heading, self.units.get(role), role in self.logs, parts)

    def _settle(self, matches: Matches, sheet: Sheet, role: str, found: list[int]) -> None:
        """Give a role the first of the columns found, and record them as rivals if they differ."""
        if found:
            self._assign(matches, sheet, role, (found[0],))
            if role not in _ANY_WILL_DO and not all(_same_cells(sheet, found[0], other) for other in found[1:]):
                matches.rivals[role] = found

    def _match_value(self, matches: Matches, sheet: Sheet, role: str) -> None:
        """Find the column of a value, by preferring a fitting unit first and then the surest name."""
        headings = sheet.headings
        taken = matches.taken()
        if role in ("ra", "dec") and (parts := names.angle_parts(role, headings)) and not taken.intersection(parts):
            self._assign(matches, sheet, role, parts)
            return
        ranks = {i: names.certainty(self.kind, role, headings[i]) for i in sheet.cells if i not in taken}
        rank = {index: one for index, one in ranks.items() if one is not None}
        fits = {index: names.unit_fits(role, headings[index]) for index in rank}
        matches.misfits[role] = [index for index in rank if fits[index] is False]
        found = [index for index in rank if fits[index] is not False]
        if not found and (role in self.units or self.kind not in names.STAR_KINDS):
            found = list(rank)  # The job file may correct the unit. If not, a later message names the fault.
        if role not in self.units and role != "membership":
            found = _prefer(found, fits.get)
        if role == "metallicity":
            # Tables often give several, of which the fullest is best.
            filled = {index: np.count_nonzero(~find_blanks(sheet.cells[index])) for index in found}
            found = _prefer(sorted(found, key=lambda index: -filled[index]), filled.get)
        credible = [index for index in found if rank[index] != names.GUESSED]
        found = [index for index in found if rank[index] == min(rank[other] for other in found)]
        if role in ("ra", "dec"):
            found = _prefer(found, lambda index: re.search("(?i)2000|icrs", headings[index].name))
        matches.passed_over[role] = [index for index in credible if not _same_cells(sheet, found[0], index)]
        if found and rank[found[0]] == names.GUESSED:
            matches.guessed.add(role)
        if role == "id" and not found:
            # The stars' names are usually in the first column, whatever its heading.
            leading = [i for i in (0, 1) if i in sheet.cells and name_key(headings[i].name) not in _ROW_COUNTERS][:1]
            found = [i for i in leading if i not in taken and headings[i].name and not headings[i].unit]
            found = [
                i
                for i in found
                if not (names.suggests_role(self.kind, headings[i]) or names.looks_like_velocity(headings[i]))
            ]
        self._settle(matches, sheet, role, found)

    def _error_columns(self, matches: Matches, sheet: Sheet, role: str, suffix: str) -> list[int]:
        """The best candidates for one side of a value's error."""
        value = matches.columns.get(role)
        error = names.VALUE_ROLES[self.kind][role]
        if value and value.index in sheet.inline_errors:
            return [index for side, index in sheet.inline_errors[value.index].items() if side == suffix]
        keys = names.heading_keys(sheet.headings)
        taken = matches.taken()
        free = [index for index in sheet.cells if index not in taken]
        if self.kind == "stars":
            free = [index for index in free if names.unit_fits(role, sheet.headings[index]) is not False]
        if role == "metallicity":
            return _metallicity_errors(value.index, keys, free, suffix) if value else []
        own = sheet.headings[value.index].name if value else ""
        usual = set() if isinstance(self.given.get(role), str) else names.vocabulary(self.kind)[role]
        # An error that is named after another column belongs to that one.
        bare, usual = ({*each} - {"", *keys} for each in (names.bare_keys(own, role), usual))
        # These sets of name keys are tried in turn, beginning with those made from the value's own name.
        generic = name_key(error.removeprefix("error"))
        choices = [names.own_error_keys(own, suffix), names.error_keys({generic, *bare, *usual}, suffix)]
        if own:
            loose = names.error_keys(bare | ({"v", *usual} if role == "v" else set()), suffix, rare=True)
            choices += [names.own_error_keys(own, suffix, rare=True), loose]
        candidates = [index for index in free if any(keys[index] in choice for choice in choices)]
        if error + suffix not in self.units:
            candidates = _prefer(candidates, lambda index: names.unit_fits(role, sheet.headings[index]))
        for choice in choices:
            if found := [index for index in candidates if keys[index] in choice]:
                break
        if found and choice is choices[-1] and own:
            matches.guessed.add(error + suffix)
        if value and len({keys[index] for index in found}) == 1:
            # Where several columns are all named "error", each follows its own value.
            found = _prefer(found, lambda index: index == value.index + 1)
        return found


def _metallicity_errors(value: int, keys: list[str], free: list[int], suffix: str) -> list[int]:
    """The best of the `free` columns for one side of the error of the metallicity, which is in the column `value`."""
    named = names.error_keys({keys[value]}, suffix) | (names.error_keys({keys[value]}, suffix, rare=True) - {"±"})
    plain = names.error_keys({""}, suffix) | names.error_keys({""}, suffix, rare=True)
    found = [index for index in free if keys[value] and keys[index] in named]
    found = found or [index for index in free if keys[index] in plain and 0 < index - value <= (2 if suffix else 1)]
    if found or suffix:
        return found
    stems = {index: stem for index in free if (stem := names.metallicity_behind(keys[index]))}
    # An error that is named after another column belongs to that one.
    others = [index for index, stem in stems.items() if stem not in keys and abs(index - value) <= _NEARBY]
    return [index for index, stem in stems.items() if stem == keys[value]] or others


def _as_tuple(given: str | int | tuple[str | int, ...]) -> tuple[str | int, ...]:
    return given if isinstance(given, tuple) else (given,)
