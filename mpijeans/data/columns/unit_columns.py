"""Reads a role's numbers with their unit. `read_with_unit` gives a `UnitColumn`, which converts them to pc or km/s."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.sources import key_cure
from mpijeans.data.units import parse_unit
from mpijeans.data.vocabulary import VALUE_ROLES, name_key, split_log, split_unit

KM_S = units.km / units.s
EXAMPLE_DISTANCE = "5.3kpc"
# A message offers these. Any other value is a speed.
_USUAL_UNITS = {"radius": "arcsec", "x": "deg", "y": "deg", "parallax": "mas"}
_MAY_BE_LOGARITHMS = ("radius", "brightness", "sigma")
_ON_THE_SKY = ("pmra", "pmdec", "sigma_R", "sigma_T", "sigma_pm")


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
            cure = key_cure("distance", EXAMPLE_DISTANCE)
            table.lack(f'the unit "{self.unit}" needs a distance. Give one, as in {cure}.', self.role)
        power = dict(zip(angular_target.bases, angular_target.powers, strict=True))[units.rad]
        physical = angular_target * (units.pc / units.rad) ** power
        return self.values * float(self.unit.to(angular_target) * table.distance**power * physical.to(target))


def unit_text(table: RoleTable, role: str) -> str:
    """The unit that the job file or the file gives to a role, as it is written. It is empty if there is none."""
    in_file = table.columns[role].heading.unit if table.has(role) else ""
    return split_log(table.units_given.get(role, ""))[0] or split_log(in_file)[0]


def usual_unit(table: RoleTable, role: str) -> str:
    """The unit that a message offers for a role. It is never taken without the user's word."""
    for value, error in VALUE_ROLES[table.kind].items():
        if error and role in (error, f"{error}_up", f"{error}_down"):
            return unit_text(table, value) or usual_unit(table, value)
    key = name_key(table.columns[role].heading.name) if table.has(role) else ""
    if role == "brightness":
        return "1/arcmin2" if re.search("dens|count|sigma", key) else "mag/arcsec2"
    if role.startswith("sigma") and re.search("2|var", key):
        return "mas2/yr2" if role in _ON_THE_SKY else "km2/s2"
    return "mas/yr" if role in _ON_THE_SKY else _USUAL_UNITS.get(role, "km/s")


def holds_logarithms(table: RoleTable, role: str) -> bool:
    """Whether the job file, the unit or the name of a column says that it holds base-10 logarithms."""
    column = table.columns[role]
    by_unit = split_log(column.heading.unit)[1] or split_log(column.job_unit or "")[1]
    by_name = role in _MAY_BE_LOGARITHMS and re.match(r"log(?![e2])|lg", name_key(column.heading.name))
    return column.marked_log or by_unit or bool(by_name and role not in table.chosen)


def stated_unit(table: RoleTable, role: str) -> tuple[Any, bool]:
    """The column's unit (None if it states none), and whether it holds base-10 logarithms."""
    table.require(role)
    column = table.columns[role]
    in_file, log_in_file = split_log(column.heading.unit)
    in_job, log_in_job = split_log(column.job_unit or "")
    text = in_job or in_file
    log = holds_logarithms(table, role)
    if log and not (log_in_file or log_in_job or column.marked_log or "log10" in name_key(column.heading.name)):
        cure = table.list_cure("log", role)
        table.warn(f"by its name, this is taken to hold logarithms to base 10. To confirm it: {cure}.", role)
    unit = parse_unit(text) if text else None
    if text and unit is None:
        examples = "arcsec, km/s, mas/yr, mag/arcsec2 or 1/arcmin2"
        cure = table.cure("units", role, ...)
        table.fail(f'the unit "{text}" is unknown. Write it like {examples}, in the header or as {cure}.', role)
    if in_job and in_file and parse_unit(in_file) not in (None, unit):
        table.warn(f'the file says "{in_file}", but the job file\'s unit "{in_job}" is used.', role)
    in_name = split_unit(column.heading.name)[1]
    if in_name and not in_job and unit is not None and unit.is_equivalent(in_name) and unit != parse_unit(in_name):
        table.warn(f'the name says "{in_name}", but the stated unit "{text}" is used.', role)
    table.roles_read[role] = text
    if log:
        table.roles_read[role] = f"log10 of {text}" if text else "dex"
    return unit, log


def read_with_unit(table: RoleTable, role: str, log_allowed: bool = False) -> UnitColumn:
    """Read a role's values with their unit, which the file or the job must state."""
    unit, log = stated_unit(table, role)
    heading = table.columns[role].heading
    if unit is None:
        example = table.cure("units", role, usual_unit(table, role))
        cure = f'Write "{heading.name or role} [unit]" in the header, or give the right one, as in {example}.'
        table.lack(f"no unit is given, and none is guessed. {cure}", role)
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
