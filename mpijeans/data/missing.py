"""Lists all the columns, units and keys that a system's tables lack, so that one run tells the user of them all.

The readers stop at the first, with a `MissingInputError`. `describe_missing` then adds the rest to its message.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpijeans.data.columns.ledger import split_cure
from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.unit_columns import EXAMPLE_DISTANCE, holds_logarithms, unit_text, usual_unit
from mpijeans.data.several_tables import open_tables
from mpijeans.data.sources import DataSource, key_cure
from mpijeans.data.tables.binned import dispersion_roles
from mpijeans.data.tables.motions import SKY_PAIRS, unused_velocities
from mpijeans.data.tables.positions import forms_to_read, middle_of_stars, parse_centre
from mpijeans.data.units import MissingInputError, parse_length, parse_unit
from mpijeans.data.vocabulary import STAR_KINDS, VALUE_ROLES
from mpijeans.errors import InputError

_KINDS = ("brightness", "positions", "dispersion", "proper_motion", "stars")


@dataclass(frozen=True)
class _Need:
    """Some things that are missing, in words, and the cure that gives them."""

    words: str
    cure: str
    count: int = 1


def _motion_roles(table: RoleTable, has_directions: bool) -> list[str]:
    """The velocities that a table of stars could give, or failing that the ones that it comes nearest to giving."""
    groups = [group for group in (("v",), *SKY_PAIRS) if table.declined.isdisjoint(group)]
    groups = [group for group in groups if any(map(table.has, group)) and (has_directions or group == ("v",))]
    whole = [group for group in groups if all(table.has(role) and table.errors_of(role) for role in group)]
    wanted = [group for group in groups if group in whole or table.chosen.intersection(group)]
    roles = [role for group in wanted or groups[:1] or [("v",)] for role in group]
    return [*roles, "parallax"] if table.has("parallax") and table.errors_of("parallax") else roles


def _value_roles(table: RoleTable, source: DataSource) -> list[str]:
    """The roles of the values that a table's reader needs."""
    if table.kind == "brightness":
        return ["radius", "brightness"]
    if table.kind not in STAR_KINDS:
        return ["radius", *dispersion_roles(table)]
    form = forms_to_read(table, None if source.centre is None else parse_centre(source.centre))[0]
    return [*form, *_motion_roles(table, form != ("radius",))] if table.kind == "stars" else list(form)


def _error_roles(table: RoleTable, role: str) -> list[str]:
    """The roles of the errors that a value needs. A table of brightness can do without them."""
    error = VALUE_ROLES[table.kind][role]
    present = table.errors_of(role)
    if present and error not in present:
        return [f"{error}_up", f"{error}_down"]
    return present or ([error] if error and role != "brightness" else [])


def _likely_column(table: RoleTable, role: str) -> Any:
    """A column to offer for a role, or an Ellipsis if only the user can know."""
    found = table.matches.rivals.get(role) or (unused_velocities(table) if role == "v" else [])
    return table.sheet.reference(found[0]) if found else ...


def _table_needs(table: RoleTable, values: list[str]) -> list[_Need]:
    """The columns and the units that a table lacks for these values and their errors."""
    roles, measured = [], []
    for value in values:
        errors = _error_roles(table, value)
        roles += [value, *errors]
        if value not in ("ra", "dec"):
            measured += [value] if table.has(value) and holds_logarithms(table, value) else [value, *errors]
    columns = {
        role: _likely_column(table, role) for role in roles if not table.has(role) or role in table.matches.rivals
    }
    # A column that is yet to be named probably has a unit if the others do.
    states_units = any(heading.unit for heading in table.sheet.headings)
    lacking = [role for role in measured if not unit_text(table, role)]
    units = {role: usual_unit(table, role) for role in lacking if table.has(role) or not states_units}
    needs = []
    if columns:
        words = f"{table.source.file}: which column is {', '.join(columns)}. {table.sheet.describe_columns()[:-1]}"
        needs.append(_Need(words, table.cures("columns", columns), len(columns)))
    if units:
        names = [table.columns[role].heading.name if table.has(role) else "" for role in units]
        listed = ", ".join(f'"{name}"' if name else role for role, name in zip(units, names, strict=True))
        needs.append(_Need(f"{table.source.file}: the unit of {listed}", table.cures("units", units), len(units)))
    return needs


def _needs_distance(table: RoleTable, role: str) -> bool:
    if role in ("ra", "dec"):
        return True
    unit = parse_unit(unit_text(table, role) or usual_unit(table, role))
    if role == "parallax" or unit is None or unit.is_equivalent("mag/arcsec2"):
        return False
    return any(base.is_equivalent("rad") for base in unit.bases)


def _is_angle(length: str | None) -> bool:
    try:
        return length is not None and not parse_length(length, what="")
    except InputError as error:
        return isinstance(error, MissingInputError)


def _find_needs(source: DataSource, base: Path) -> list[_Need]:
    tables = [table for kind in _KINDS for table in open_tables(kind, source, base, None, [])]
    roles = {table: _value_roles(table, source) for table in tables}
    needs = [need for table in tables for need in _table_needs(table, roles[table])]
    if source.centre is None and (on_sky := [table for table in tables if "ra" in roles[table]]):
        words = "the system's centre. The flag below has only the middle of the stars"
        needs.append(_Need(words, key_cure("centre", middle_of_stars(on_sky[0]))))
    lengths = [source.half_light_radius, source.half_light_major_axis, *(table.source.max_radius for table in tables)]
    has_angles = any(_needs_distance(table, role) for table in tables for role in roles[table])
    if source.distance is None and (has_angles or any(map(_is_angle, lengths))):
        needs.append(_Need("the distance. The flag below has only an example", key_cure("distance", EXAMPLE_DISTANCE)))
    return needs


def describe_missing(source: DataSource, base: Path) -> str:
    """The lines to add to the message about the first thing that is missing. There are none if it is the only one."""
    try:
        needs = _find_needs(source, base)
    except InputError as fault:
        return f"\nAlso: {fault}"
    if (count := sum(need.count for need in needs)) < 2:
        return ""
    lines, flags = zip(*(split_cure(need.cure) for need in needs), strict=True)
    listed = "".join(f"\n  - {need.words}. In a job file: {line}" for need, line in zip(needs, lines, strict=True))
    advice = "These flags give them all. Check every value, since a unit here is only the usual one."
    if any("=..." in flag for flag in flags):
        advice += " Put a column's name or number in place of the dots."
    return f"\nIn all, {count} things are missing:{listed}\n{advice}\n  {' '.join(flags)}"
