"""Reads a role's column together with its unit, and converts it to pc or km/s.

The checks on errors and radii that several kinds of table share are here too. Every `distance` is in pc, and is None if
the job gives none.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units

from mpijeans.data.columns.matching import NAME_COLUMNS, SYSTEM_NAMES
from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.headings import name_key, split_log
from mpijeans.data.sources import key_cure
from mpijeans.data.units import parse_length, parse_unit
from mpijeans.data.vocabulary import VALUE_ROLES

KM_S = units.km / units.s

_ROWS_THAT_SHARE_A_NAME = 3  # A value that repeats this often, on average, may be a system's name.


@dataclass(frozen=True)
class UnitColumn:
    """A column's values, which are linear even if the file holds their logarithms."""

    table: RoleTable
    role: str
    values: np.ndarray
    unit: Any
    from_log: bool

    def convert(self, target: Any, angular_target: Any, distance: float | None, expected: str) -> np.ndarray:
        """The values in the unit `target`. A unit that measures something else stops the run.

        Parameters
        ----------
        target
            The astropy unit wanted, such as km/s.
        angular_target
            `target` with a radian in place of each pc across the sky, such as rad/yr. None if no angle will do.
        distance
            The distance in pc, which turns angles into lengths.
        expected
            The units to suggest in the message.
        """
        if self.unit.is_equivalent(target):
            return self.values * float(self.unit.to(target))
        if angular_target is None or not self.unit.is_equivalent(angular_target):
            cure = self.table.cure("units", self.role, ...)
            self.table.fail(
                f'the unit "{self.unit}" does not fit {self.role}. Use {expected}, as in {cure}.', self.role
            )
        if distance is None:
            self.table.fail(
                f'the unit "{self.unit}" needs a distance. Give one, as in {key_cure("distance", "5.3kpc")}.', self.role
            )
        power = dict(zip(angular_target.bases, angular_target.powers, strict=True))[units.rad]
        physical = angular_target * (units.pc / units.rad) ** power
        return self.values * float(self.unit.to(angular_target) * distance**power * physical.to(target))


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
        table.fail(
            f'the unit "{text}" is unknown. Write it like arcsec, km/s, mas/yr, mag/arcsec2 or 1/arcmin2, '
            f"in the header or as {table.cure('units', role, ...)}.",
            role,
        )
    if in_job and in_file and parse_unit(in_file) not in (None, unit):
        table.warn(f'the file says "{in_file}", but the job file\'s unit "{in_job}" is used.', role)
    if log:
        table.roles_read[role] = f"log10 of {text}" if text else "dex"
    else:
        table.roles_read[role] = text
    return unit, log


def read_with_unit(table: RoleTable, role: str, log_allowed: bool = False) -> UnitColumn:
    """Read a role's values with their unit, which the file or the job must state."""
    unit, log = stated_unit(table, role)
    heading = table.columns[role].heading
    if unit is None:
        table.fail(
            f'no unit is given, and none is guessed. Write "{heading.name or role} [unit]" in the header, '
            f"or give {table.cure('units', role, ...)}.",
            role,
        )
    if re.match(r"log|lg|ln", name_key(heading.name)) and not log:
        table.fail(
            f"the name suggests logarithms. If they are to base 10, say so: {table.list_cure('log', role)}.", role
        )
    if log and not log_allowed:
        table.fail(f"{role} cannot be a logarithm. Give its plain values.", role)
    values = table.numbers(role)
    if log:
        table.refuse(np.abs(values) > 30, role, "is too large for a logarithm. Check `log` and the column.")
    return UnitColumn(table, role, 10**values if log else values, unit, log)


def error_roles(table: RoleTable, role: str) -> tuple[str, str]:
    """The roles of a value's upper and lower errors, which are the same if the errors are symmetric."""
    error = VALUE_ROLES[table.kind][role]
    up = f"{error}_up"
    down = f"{error}_down"
    chose_symmetric = error in table.chosen
    chose_sides = up in table.chosen or down in table.chosen
    if chose_symmetric and not chose_sides:
        return error, error
    if not (table.has(up) or table.has(down)):
        table.require(error)
        return error, error
    table.require(up)
    table.require(down)
    if table.has(error) and (chose_symmetric or not chose_sides):
        table.fail(f"there are both symmetric and asymmetric errors. Choose: {table.cure('columns', error, False)}.")
    return up, down


def check_errors(table: RoleTable, role: str, errors: np.ndarray, values: np.ndarray) -> None:
    """Stop if an error is zero or negative in a row that has a value. `role` is that of the error."""
    bad = (errors < 1e-30) & ~np.isnan(values)
    table.refuse(bad, role, "is zero or negative, and an error must be positive.", may_be_placeholder=True)


def read_log_error(table: RoleTable, role: str, values: np.ndarray) -> np.ndarray:
    """Read the error of a column of logarithms, in dex. `role` is that of the error."""
    unit, log = stated_unit(table, role)
    if unit is not None and not log:
        table.fail(f'the value is a logarithm, so its error must be in dex, not "{unit}".', role)
    errors = table.numbers(role)
    check_errors(table, role, errors, values)
    table.refuse(errors > 30, role, "is too large for an error in dex. Check the column.")
    return errors


def read_length(table: RoleTable, role: str, distance: float | None) -> np.ndarray:
    """Read the radius, x or y of every row, in pc."""
    measure = read_with_unit(table, role, log_allowed=role == "radius")
    if role == "radius":
        table.refuse(
            measure.values < 0, role, f"is a negative radius. If it is a logarithm: {table.list_cure('log', role)}."
        )
    return measure.convert(units.pc, units.rad, distance, "an angle or a length, such as arcsec or pc")


def radius_limit(table: RoleTable, distance: float | None) -> float:
    """The table's `max_radius` in pc, or infinity if it has none."""
    text = table.source.max_radius
    return np.inf if text is None else parse_length(text, distance, what=f"{table.source.file}: max_radius")


def _warn_of_several_systems(table: RoleTable) -> None:
    """Published tables often hold many systems, and it is easy to forget `select`."""
    first_read = min(column.index for column in table.columns.values())
    for index, cells in table.sheet.cells.items():
        name = table.sheet.headings[index].name
        systems = sorted(set(map(str, cells[table.kept])))
        if name:
            names_systems = name_key(name) in SYSTEM_NAMES
        else:
            leading = index + 1 in NAME_COLUMNS and index < first_read
            names_systems = leading and table.kept.sum() >= _ROWS_THAT_SHARE_A_NAME * len(systems)
        if names_systems and len(systems) > 1:
            table.warn(
                f"column {name or index + 1} holds {len(systems)} names, and the rows of all are used. "
                f"If they are different systems, choose: {table.cure('select', name or str(index + 1), systems[0])}."
            )


def read_radii(table: RoleTable, distance: float | None) -> np.ndarray:
    """Read the radii of a binned table in pc, and drop the rows that have none or lie beyond `max_radius`."""
    radius = read_length(table, "radius", distance)
    table.drop_blanks(radius, "radius")
    table.drop(radius > radius_limit(table, distance), "beyond max_radius")
    distinct = len(np.unique(radius[table.kept]))
    if distinct in (1, 2) and table.kept.sum() >= _ROWS_THAT_SHARE_A_NAME * distinct:
        table.fail(
            "the rows have the same radius, or only two. Check that this is the right column: "
            'a name such as "NGC 104" takes two columns unless `select` gives it whole.',
            "radius",
        )
    _warn_of_several_systems(table)
    return radius
