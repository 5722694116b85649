"""Reads each row's metallicity, which may be any index that rises with it, on any scale.

Most fits can do without one. So a fault in these columns stops nothing: the values are left out, with a warning.
"""

import re

import numpy as np

from mpijeans.data.columns.cells import find_blanks, for_each
from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.units import parse_unit
from mpijeans.data.vocabulary import name_key, split_log
from mpijeans.errors import InputError

_VALUE, _ERROR = "metallicity", "error_metallicity"
_LIMIT_SIGN = re.compile(r"[<>≤≥]=?")
_LIMIT_WORD = re.compile(r"l|ul|(is)?(upper|up)?lim(it)?(flag)?")  # This is what a limit's flag adds to a name key.
_NO_LIMIT = re.compile(r"(?i)0(\.0*)?|n|no|f|false|=")
_HUGE_ERROR = 100  # An error that is this many times the whole range of the values stands for "not measured".
_STANDS_OUT = 3  # A placeholder is this many times more common than other values, or so many deviations beyond them.


def read_metallicities(table: RoleTable) -> tuple[np.ndarray, np.ndarray]:
    """Every row's metallicity and its error. Both are NaN where a row has none, and the error is 0 if none is given."""
    nothing = np.full(len(table.kept), np.nan)
    if not table.has(_VALUE):
        if _ERROR in table.chosen and _VALUE not in table.declined:
            table.warn(
                f"no metallicity is found for this error. Name it: {table.cure('columns', _VALUE, ...)}.", _ERROR
            )
        return nothing, nothing
    trial = table.fork()
    try:
        values = _read_values(trial)
        errors = _read_errors(trial, values)
    except InputError as fault:
        table.warn(f"the metallicities are not used. {fault}")
        return nothing, nothing
    table.notes += trial.notes
    table.roles_read = trial.roles_read
    usable = ~np.isnan(values + errors)
    return np.where(usable, values, np.nan), np.where(usable, errors, np.nan)


def _numbers(table: RoleTable, role: str) -> np.ndarray:
    """Read a role as it stands, whatever its unit. If several columns could play it, say which is used."""
    column = table.columns[role]
    if rivals := table.matches.rivals.get(role):
        table.note_choice(role, [table.sheet.reference(index) for index in rivals if index != column.index])
    table.roles_read[role] = column.job_unit or column.heading.unit
    return table.optional_numbers(role)


def _read_values(table: RoleTable) -> np.ndarray:
    values = _numbers(table, _VALUE)
    known = values[~np.isnan(values)]
    if len(known) >= _STANDS_OUT and (np.ptp(known) == 0 or np.isin(known, (-1, 0, 1)).all()):
        cure = table.cure("columns", _VALUE, ...)
        table.note(f"this is a constant or a flag, and so is no measurement. If another column is: {cure}.", _VALUE)
        return np.full(len(values), np.nan)
    if not table.source.keep_placeholders:
        table.blank_out(values, _piled_up(values), _VALUE)
    limits = _marked_as_limits(table) & ~np.isnan(values)
    table.warn_of_rows(limits, _VALUE, "this is flagged as a limit, so the star has no metallicity")
    if _VALUE in table.matches.guessed:
        cure = table.cure("columns", _VALUE, False)
        table.note(f"this is taken as an index that rises with metallicity. If it is not: {cure}.", _VALUE)
    return np.where(limits, np.nan, values)


def _piled_up(values: np.ndarray) -> np.ndarray:
    """Mark a zero, or a lowest or highest value, that many rows share. Pipelines write such a value when they fail."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    suspect = counts >= _STANDS_OUT
    suspect[1:-1] &= distinct[1:-1] == 0
    others, their_counts = distinct[~suspect], counts[~suspect]
    if len(others) < _STANDS_OUT:
        return np.zeros(len(values), bool)
    beyond = np.maximum(others.min() - distinct, distinct - others.max())
    stands_out = (counts >= _STANDS_OUT * their_counts.max()) | (beyond > _STANDS_OUT * others.std())
    return np.isin(values, distinct[suspect & stands_out])


def _marked_as_limits(table: RoleTable) -> np.ndarray:
    """Mark the rows in which a column that is named after the metallicity, such as l_[Fe/H], calls it a limit."""
    own = name_key(table.columns[_VALUE].heading.name)
    marked = np.zeros(len(table.kept), bool)
    for index, cells in table.sheet.cells.items():
        key = name_key(table.sheet.headings[index].name)
        if not own or own not in key or index in table.matches.taken():
            continue
        if _LIMIT_WORD.fullmatch(key.replace(own, "")):
            marked |= ~find_blanks(cells) & ~for_each(cells, lambda cell: bool(_NO_LIMIT.fullmatch(str(cell))))
        elif key.replace(own, "") in ("f", "n", "flag"):
            marked |= for_each(cells, lambda cell: bool(_LIMIT_SIGN.fullmatch(str(cell))))
    return marked


def _read_errors(table: RoleTable, values: np.ndarray) -> np.ndarray:
    """The errors of these values, with NaN where one is unusable. Upper and lower errors are averaged."""
    measured = ~np.isnan(values)
    if not measured.any():
        return values
    sides = [role for role in (f"{_ERROR}_up", f"{_ERROR}_down") if table.has(role)]
    if _ERROR in table.chosen or (table.has(_ERROR) and not table.chosen.intersection(sides)):
        sides = [_ERROR]
    if sides:
        errors = np.mean([_read_side(table, side) for side in sides], axis=0)
        if not np.isnan(errors[measured]).all():
            errors[errors > _HUGE_ERROR * max(np.ptp(values[measured]), np.nanmin(errors))] = np.nan
            message = "the error is missing, huge, zero or negative, so the star has no metallicity"
            table.warn_of_rows(measured & np.isnan(errors), sides[0], message)
            return errors
    cure = table.cure("columns", _ERROR, ...)
    table.note(f"no errors are found, so they count as part of the spread. If there are some: {cure}.", _VALUE)
    return np.zeros(len(values))


def _read_side(table: RoleTable, role: str) -> np.ndarray:
    """Read one column of errors, in the unit of the values."""
    errors = _numbers(table, role)
    own, wanted = (parse_unit(split_log(table.roles_read[each])[0]) for each in (role, _VALUE))
    if own is not None and wanted is not None and own.is_equivalent(wanted):
        errors = errors * float(own.to(wanted))
    return np.where(errors > 1e-30, errors, np.nan)
