"""Tables of velocity dispersions, along the line of sight or across it."""

import re

import numpy as np
from astropy import units

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.with_units import (
    KM_S,
    UnitColumn,
    check_errors,
    error_roles,
    read_log_error,
    read_radii,
    read_with_unit,
)
from mpijeans.data.headings import name_key
from mpijeans.data.profiles import COMPONENTS, Kinematics

# Each role stands for these components. One combined proper-motion dispersion stands for two.
_COMPONENTS_OF = {
    "sigma": ("los",),
    "sigma_R": ("pm_radial",),
    "sigma_T": ("pm_tangential",),
    "sigma_pm": ("pm_radial", "pm_tangential"),
}
_ANGULAR_SPEED = units.rad / units.yr


def _in_km_s(measure: UnitColumn, power: int, distance: float | None) -> np.ndarray:
    """The column in km/s if `power` is 1, or in (km/s)^2 if it is 2."""
    expected = "km/s" if power == 1 else "km2/s2"
    if measure.table.kind == "proper_motion":
        return measure.convert(KM_S**power, _ANGULAR_SPEED**power, distance, f"{expected} or the like in mas/yr")
    return measure.convert(KM_S**power, None, distance, expected)


def _power(measure: UnitColumn) -> int:
    """The power of the dispersion that a column holds: 1 for the dispersion itself, and 2 for its square."""
    if measure.unit.is_equivalent((KM_S**2, _ANGULAR_SPEED**2)):
        return 2
    name = name_key(measure.table.columns[measure.role].heading.name)
    if measure.role not in measure.table.chosen and re.search(r"2|var", name):
        message = f'the name means a squared dispersion, but "{measure.unit}" does not. Correct one of them.'
        measure.table.fail(message, measure.role)
    return 1


def _read_variance(table: RoleTable, role: str, distance: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Read the variance and its error in (km/s)^2. The error is NaN in rows that lack either."""
    measure = read_with_unit(table, role, log_allowed=True)
    power = _power(measure)
    value = _in_km_s(measure, power, distance)
    table.refuse(value < 1e-30, role, "is zero or negative.", may_be_placeholder=True)
    table.warn_of_rows(np.isnan(value), role, "blank or NaN, so the point is dropped")
    steps = []
    for sign, side in zip((1, -1), error_roles(table, role), strict=True):
        if measure.from_log:
            step = sign * value * np.expm1(sign * np.log(10) * read_log_error(table, side, value))
        else:
            step = _in_km_s(read_with_unit(table, side), power, distance)
            check_errors(table, side, step, value)
        table.warn_of_rows(np.isnan(step) & ~np.isnan(value), side, "blank or NaN, so the point is dropped")
        steps.append(step)
    up, down = steps
    if power == 2:
        variance = value
        error = (up + down) / 2
    else:
        variance = value**2
        # A lower limit below zero would, once squared, shrink the error.
        error = ((value + up) ** 2 - np.maximum(value - down, 0) ** 2) / 2
    error[np.isnan(value)] = np.nan
    return variance, error


def _dispersion_roles(table: RoleTable) -> list[str]:
    roles = [role for role in _COMPONENTS_OF if table.has(role)]
    if not roles:
        table.require("sigma" if table.kind == "dispersion" else "sigma_R")
    if roles == ["sigma_pm"] or "sigma_pm" in table.chosen:
        table.warn(
            "this one dispersion is taken as that along a single axis, and stands for both the radial and the "
            "tangential one, each with half the weight. That favours isotropy, so give the two if you have them.",
            "sigma_pm",
        )
        return ["sigma_pm"]
    return [role for role in roles if role != "sigma_pm"]


def read_dispersions(table: RoleTable, distance: float | None) -> list[Kinematics]:
    """Read one set of points for each component in the table. `distance` is in pc, if it is known."""
    radius = read_radii(table, distance)
    parts = []
    unused = table.kept.copy()
    for role in _dispersion_roles(table):
        variance, error = _read_variance(table, role, distance)
        error *= np.sqrt(len(_COMPONENTS_OF[role]))  # A point that is used twice gets half the weight each time.
        rows = np.flatnonzero(table.kept & ~np.isnan(error))
        for name in _COMPONENTS_OF[role]:
            component = np.full(len(rows), COMPONENTS.index(name))
            parts.append(Kinematics(radius[rows], variance[rows], error[rows], component, np.ones(len(rows), bool)))
        unused[rows] = False
    table.drop(unused, "blank dispersion or error")
    if not table.kept.any():
        table.fail(f"no row is left{table.describe_losses()}. Check the columns and the selection.")
    return parts
