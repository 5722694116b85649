"""Decides which kinds of table a --column, --unit or --log is meant for, when it does not name one.

Several kinds may know the flag's role, as they all know `error`. A name may even mean two things: `sigma` is a
dispersion, but `Sigma` is also a usual name of the brightness. The flag's value and the files' headings settle it.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mpijeans.data.layouts.opening import read_headings
from mpijeans.data.layouts.sheet import Request
from mpijeans.data.units import parse_unit
from mpijeans.data.vocabulary import SIDES, VALUE_ROLES, Heading, error_keys, find_role, name_key, unit_fits, vocabulary
from mpijeans.errors import InputError


def _column_key(column: Any) -> str:
    return name_key(Heading.parse(str(column)).name)


def _quantity(role: str) -> str:
    """The first word of a role, which sigma shares with sigma_R and sigma_pm."""
    return role.partition("_")[0]


@dataclass
class _Reading:
    """One flag, as the tables of one `kind` would take it. `name` and `value` are the two sides of its "="."""

    key: str
    name: str
    value: str
    kind: str
    role: str
    files: list[str]

    @property
    def measured(self) -> str:
        """The flag's role, or if that is an error, the role of its value."""
        for role, error in VALUE_ROLES[self.kind].items():
            if error and self.role in {error + side for side in SIDES}:
                return role
        return self.role

    @property
    def names_a_column(self) -> bool:
        """Whether the flag gives one column by its name."""
        is_name = not (self.value.isdecimal() or "," in self.value or self.value.lower() == "false")
        return self.key == "columns" and is_name

    @cached_property
    def headings(self) -> list[Heading]:
        """The headings of all the files. One that cannot be read has none, and its reader will say why."""
        keys = {name_key(self.name), _column_key(self.value)}.union(*vocabulary(self.kind).values()) - {""}
        found: list[Heading] = []
        for file in self.files:
            with suppress(InputError):
                found += read_headings(Path(file), Request(file, self.kind, frozenset(keys), frozenset(), ()))
        return found

    def is_own_name(self) -> bool:
        """Whether the flag spells the role itself or its error, and not one of their other names."""
        stem = self.measured if self.measured in self.name else ""
        if self.role == self.measured:
            return bool(stem) and name_key(self.name) == name_key(self.role)
        return any(name_key(self.name) in error_keys({name_key(stem), ""}, side) for side in SIDES)

    def is_heading(self) -> bool:
        """Whether the flag is about a column that is headed with its very name."""
        return not self.names_a_column and self.name in {heading.name for heading in self.headings}

    def suits(self) -> bool:
        """Whether the tables have the column that the flag names, or the role can have the unit that it gives."""
        if self.names_a_column:
            return _column_key(self.value) in {name_key(heading.name) for heading in self.headings}
        if self.key != "units":
            return True
        unit = parse_unit(self.value)
        if self.kind == "dispersion" and unit is not None and unit.is_equivalent(("rad/yr", "rad2/yr2")):
            return False
        is_in_magnitudes = self.measured == "brightness" and unit == parse_unit("mag")
        return is_in_magnitudes or unit_fits(self.measured, Heading("", self.value)) is not False

    def has_use(self, is_alike: bool, others: list[tuple[str | None, str]]) -> bool:
        """Whether these tables need a flag whose name belongs to another kind. `is_alike` if it means much the same."""
        for kind, text in others:
            name = text.partition("=")[0].strip()
            role = find_role(self.kind, name) if kind in (None, self.kind) and name != self.name else None
            if role and _quantity(role) == _quantity(self.role):
                return False
        names = [keys for role, keys in vocabulary(self.kind).items() if _quantity(role) == _quantity(self.role)]
        known = [heading for heading in self.headings if any(name_key(heading.name) in keys for keys in names)]
        if self.key == "columns":
            return not known or (is_alike and self.names_a_column)
        if self.key == "log":
            return is_alike or any(name_key(heading.name).startswith("log") for heading in known)
        stated = [unit for heading in known if heading.unit and (unit := parse_unit(heading.unit)) is not None]
        given = parse_unit(self.value)
        return given is not None and all(unit.is_equivalent(given) for unit in stated)


def _role_in(kind: str, tables: list[dict[str, Any]], name: str) -> str | None:
    """The role that a name has in one kind of table. It may be the name of a column that --column gave a role."""
    for table in tables:
        chosen = table.get("columns")
        for role, column in chosen.items() if isinstance(chosen, dict) else ():
            if _column_key(column) == name_key(name) and not find_role(kind, name):
                return find_role(kind, role)
    return find_role(kind, name)


def kinds_meant(
    key: str, text: str, tables: dict[str, list[dict[str, Any]]], others: list[tuple[str | None, str]]
) -> list[str]:
    """The kinds of table that a flag should go to. A flag that suits none goes to some, whose readers will refuse it.

    Parameters
    ----------
    key, text
        The flag's option, such as "units", and what follows the flag, such as "sigma=km/s".
    tables
        The job-file keys of the tables of each kind. A kind that only other systems of a catalogue have is empty.
    others
        The other flags of this option, each as the kind that it names, or None, and the rest of its text.
    """
    name, _, value = (part.strip() for part in text.partition("="))
    readings = []
    for kind, listed in tables.items():
        if role := _role_in(kind, listed, name):
            readings.append(_Reading(key, name, value, kind, role, [table["file"] for table in listed]))
    if len(readings) < 2:
        return [one.kind for one in readings] or list(tables)
    owners = readings
    if len({one.measured for one in readings}) > 1:
        own = [one for one in readings if one.is_own_name()]
        owners = own or [one for one in readings if one.is_heading()] or readings
    meanings = {_quantity(one.measured) for one in owners}
    takers = [one for one in readings if one in owners or one.has_use(_quantity(one.measured) in meanings, others)]
    return [one.kind for one in [one for one in takers if one.suits()] or owners]
