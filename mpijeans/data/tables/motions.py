"""Reads what each row of a table of stars measures: its velocities with their errors, and its parallax.

Start at `read_motions` and `read_parallax`. A column that cannot be used is left out with a warning, unless the job
asks for it or there is no other velocity. So is any further column that looks like a velocity.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from astropy import units

from mpijeans.data.columns.cells import find_blanks
from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.unit_columns import KM_S, read_with_unit, stated_unit, unit_text, usual_unit
from mpijeans.data.tables.positions import PlacedStars
from mpijeans.data.vocabulary import SIDES, VALUE_ROLES, heading_keys, looks_like_velocity, own_error_keys
from mpijeans.errors import InputError

SKY_PAIRS = (("vx", "vy"), ("pmra", "pmdec"))
_MAX_CORRELATION = 0.999  # A correlation of 1 comes from rounding, and would make one direction exact.


@dataclass(frozen=True)
class Motions:
    """The velocity of every row in km/s, which is NaN where it is not measured. The last axis runs over the rows."""

    velocity: np.ndarray  # This and the variances of its errors have rows for the line of sight, east and north.
    noise: np.ndarray
    covariance: np.ndarray  # This is between the errors to the east and to the north.


def _read_speed(table: RoleTable, role: str, across: bool) -> np.ndarray:
    """Read a column in km/s. A speed `across` the line of sight may be written as a proper motion."""
    column = read_with_unit(table, role)
    if across:
        return column.convert(KM_S, units.rad / units.yr, "km/s or mas/yr")
    return column.convert(KM_S, None, "km/s")


def _read_component(table: RoleTable, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Read one component and its error in km/s. Upper and lower errors are averaged."""
    across = role != "v"
    velocity = _read_speed(table, role, across)
    sides = {side: _read_speed(table, side, across) for side in dict.fromkeys(table.error_roles(role))}
    table.warn_if_guessed(role, role if across else "the line-of-sight velocity")
    for side, error in sides.items():
        table.warn_if_guessed(side, f"the error of {role}")
        if not table.source.keep_placeholders:
            table.blank_out(velocity, (error <= 0) & ((velocity == 0) | (velocity == error)), role)
        table.check_errors(side, error, velocity)
        table.warn_of_rows(np.isnan(error) & ~np.isnan(velocity), side, f"blank or NaN, so {role} is not used")
    return velocity, np.mean(list(sides.values()), axis=0)


def _with_errors(table: RoleTable, roles: tuple[str, ...]) -> list[str]:
    """These roles, and those of their errors that have a column."""
    return [*roles, *(error for role in roles for error in table.errors_of(role))]


def _lack(table: RoleTable, roles: tuple[str, ...]) -> str | None:
    """What these values need before they can be used, in words, or None if they need nothing."""
    if not all(map(table.has, roles)):
        return "each other"
    if not all(map(table.errors_of, roles)):
        return "errors"
    return None if all(unit_text(table, role) for role in _with_errors(table, roles)) else "units"


def _cure_for_lack(table: RoleTable, roles: tuple[str, ...]) -> str:
    """A sentence, led by a space, that says how to give these values all the errors or units that they lack."""
    if not all(map(table.has, roles)):
        return ""
    if errors := [VALUE_ROLES["stars"][role] for role in roles if not table.errors_of(role)]:
        return f" Give them, as in {table.cures('columns', dict.fromkeys(errors, ...))}."
    usual = {role: usual_unit(table, role) for role in _with_errors(table, roles) if not unit_text(table, role)}
    return f" Give them, as in {table.cures('units', usual)}."


def _sky_pair(placed: PlacedStars) -> tuple[str, str] | None:
    """The roles of the two sky-plane velocities to read, east and then north, or None if none can be used."""
    table = placed.table
    pairs = [pair for pair in SKY_PAIRS if any(map(table.has, pair)) and not table.declined.intersection(pair)]
    pairs = [pair for pair in pairs if table.chosen.intersection(pair)] or pairs
    directions = None
    if placed.places.azimuth is None:
        directions = "x and y, or RA, Dec and `centre`, to tell radial from tangential"
    for pair in list(pairs):
        if lack := directions or _lack(table, pair):
            has_others = len(pairs) > 1 or (table.has("v") and not find_blanks(table.cells("v")).all())
            if has_others and not table.chosen.intersection(pair):
                cure = "" if directions else _cure_for_lack(table, pair)
                table.warn(f"{' and '.join(pair)} need {lack}, so they are not used.{cure}")
                pairs.remove(pair)
    if not pairs:
        return None
    first, second = pairs[0]
    cure = table.cure("columns", first, False)
    if len(pairs) > 1:
        table.fail(f"there are both vx, vy and pmra, pmdec. Leave one pair unread: {cure}.")
    if directions:
        table.fail(f"{first} and {second} need {directions}. Give those, or leave them unread: {cure}.")
    placed_by_ra = placed.places.separation is not None
    if (first == "pmra") != placed_by_ra:
        table.warn("x is taken to point east and y north. If not, radial and tangential motions are mixed up.")
    return first, second


def _uses_line_of_sight(table: RoleTable) -> bool:
    """Whether to read `v` from a table that has motions on the sky."""
    if "v" in table.declined:
        return False
    if table.chosen.intersection(("v", "error")):
        return True
    if not table.has("v"):
        if table.has("error"):
            cure = table.cure("columns", "v", ...)
            message = f"no line-of-sight velocity is found for this error. If there is one: {cure}."
            table.headlines.append(table.warn(message, "error"))
        return False
    if lack := _lack(table, ("v",)):
        finding = f"the line-of-sight velocities need {lack}, so they are not used, and the proper motions are."
        cure = f"{_cure_for_lack(table, ('v',))} To do without them: {table.cure('columns', 'v', False)}."
        warning, column = table.warn(finding + cure, "v"), table.columns["v"]
        if (looks_like_velocity(column.heading) or table.errors_of("v")) and _count_filled(table, column.index):
            table.headlines.append(warning)
    return not lack


def _count_filled(table: RoleTable, index: int) -> int:
    """How many of the rows in use have a value in a column. One that the reader did not store counts as full."""
    cells = table.sheet.cells.get(index)
    return int(np.count_nonzero(table.kept if cells is None else table.kept & ~find_blanks(cells)))


def unused_velocities(table: RoleTable) -> list[int]:
    """The indices of the columns that look like line-of-sight velocities, and have values but no role."""
    headings = table.sheet.headings
    used = table.matches.taken() | {index for errors in table.sheet.inline_errors.values() for index in errors.values()}
    alike = [index for index, heading in enumerate(headings) if looks_like_velocity(heading)]
    keys = heading_keys(headings)
    errors = set()
    for index, side, rare in product({*alike, *used}, SIDES, (False, True)):
        errors |= own_error_keys(headings[index].name, side, rare)
    return [index for index in alike if index not in used and keys[index] not in errors and _count_filled(table, index)]


def _warn_of_unused_velocities(table: RoleTable) -> None:
    """Warn of them, unless the user has chosen. It is a headline if they hold far more than the velocities in use."""
    if "v" in table.chosen | table.declined or not (unused := unused_velocities(table)):
        return
    unused.sort(key=lambda index: -_count_filled(table, index))
    first, *others = (table.sheet.reference(index) for index in unused)
    likewise = " Nor is " + ", ".join(f'"{name}"' for name in others[:5]) + "." if others else ""
    in_use = table.columns["v"] if "v" in table.roles_read else None
    instead = f'"{in_use.heading.name}" is' if in_use else "only the proper motions are"
    confirm = table.cure("columns", "v", table.sheet.reference(in_use.index) if in_use else False)
    warning = table.warn(
        f"this looks like a line-of-sight velocity, but is not used: {instead}.{likewise} To use it: "
        f"{table.cure('columns', 'v', first)}. If all is as it should be: {confirm}.",
        unused[0],
    )
    if not in_use or _count_filled(table, unused[0]) > 2 * _count_filled(table, in_use.index):
        table.headlines.append(warning)


def read_fraction(table: RoleTable, role: str, lowest: int = 0) -> np.ndarray:
    """Read pure numbers from `lowest` to 1, such as probabilities. They may be given as percentages."""
    unit, log = stated_unit(table, role)
    if log or not (unit is None or unit.is_equivalent(units.one)):
        table.fail(f'{role} is a plain number. Give it no unit, or "%".', role)
    values = table.numbers(role) / (1 if unit is None else units.one.to(unit))
    cure = f"If the column is not {role}: {table.cure('columns', role, False)}."
    table.refuse((values < lowest) | (values > 1), role, f"does not lie between {lowest} and 1. {cure}")
    return values


def _read_correlation(table: RoleTable, moving: np.ndarray) -> np.ndarray:
    """Read the correlation between the errors to the east and north. It is zero in the rows that are not `moving`."""
    role = "pm_correlation"
    if not table.has(role):
        return np.zeros(len(moving))
    correlation = np.where(moving, read_fraction(table, role, lowest=-1), 0)
    if blanks := np.count_nonzero(np.isnan(correlation) & table.kept):
        table.note(f"this is blank in {blanks} of the rows, whose errors are taken as uncorrelated.", role)
    if extreme := np.count_nonzero((np.abs(correlation) > _MAX_CORRELATION) & table.kept):
        table.note(f"the size of this is lowered to {_MAX_CORRELATION} in {extreme} of the rows.", role)
    return np.clip(np.nan_to_num(correlation), -_MAX_CORRELATION, _MAX_CORRELATION)


def _report_blanks(table: RoleTable, velocity: np.ndarray, pair: tuple[str, str] | None) -> None:
    """Say which rows lack a velocity. That is no fault in a survey of proper motions, so it gets only a note there."""
    no_los, no_east, no_north = np.isnan(velocity)
    if pair is None:
        table.warn_of_rows(no_los, "v", "blank or NaN, so the star lacks this component")
        return
    if "v" in table.roles_read and (count := np.count_nonzero(no_los & table.kept)):
        table.note(f"{count} of the rows have no line-of-sight velocity.")
    if count := np.count_nonzero(no_east & no_north & table.kept):
        table.note(f"{count} of the rows have no proper motion.")
    for role, alone in zip(pair, (no_east & ~no_north, no_north & ~no_east), strict=True):
        table.warn_of_rows(alone, role, "blank or NaN, so the star's other motion on the sky is not used either")


def read_motions(placed: PlacedStars) -> Motions:
    """Read every row's velocities. A row has both of the components on the sky, or neither."""
    table = placed.table
    pair = _sky_pair(placed)
    velocity, error = np.full((2, 3, len(table.kept)), np.nan)
    if pair is None or _uses_line_of_sight(table):
        velocity[0], error[0] = _read_component(table, "v")
    _warn_of_unused_velocities(table)
    for axis, role in enumerate(pair or (), start=1):
        velocity[axis], error[axis] = _read_component(table, role)
    _report_blanks(table, velocity, pair)
    velocity[~(error > 1e-30)] = np.nan
    moving = ~np.isnan(velocity[1:]).any(axis=0)
    velocity[1:, ~moving] = np.nan
    covariance = np.zeros(len(moving))
    if pair:
        covariance[moving] = (_read_correlation(table, moving) * error[1] * error[2])[moving]
    return Motions(velocity, error**2, covariance)


def _read_mas(table: RoleTable, role: str) -> np.ndarray:
    return read_with_unit(table, role).convert(units.mas, None, "mas")


def read_parallax(table: RoleTable) -> tuple[np.ndarray, np.ndarray]:
    """Read every row's parallax and its error in mas. Both are NaN where either is absent or cannot be used."""
    nothing = np.full(len(table.kept), np.nan)
    if not table.has("parallax"):
        return nothing, nothing
    needed = table.chosen.intersection(("parallax", "error_parallax"))
    if (lack := _lack(table, ("parallax",))) and not needed:
        cure = _cure_for_lack(table, ("parallax",))
        table.warn(f"the parallaxes need {lack}, so they are not used.{cure}", "parallax")
        return nothing, nothing
    trial = table.fork()
    try:
        parallax = _read_mas(trial, "parallax")
        error = np.mean([_read_mas(trial, side) for side in dict.fromkeys(trial.error_roles("parallax"))], axis=0)
    except InputError as fault:
        if needed:
            raise
        table.warn(f"the parallaxes are not used. {fault}")
        return nothing, nothing
    table.roles_read = trial.roles_read
    usable = ~np.isnan(parallax) & (error > 1e-30)
    table.warn_of_rows(~np.isnan(parallax) & ~usable, "parallax", "this has no positive error, so it is not used")
    return np.where(usable, parallax, np.nan), np.where(usable, error, np.nan)
