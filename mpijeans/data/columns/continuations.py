"""Finds the rows that observe the star above them again, and leave its name or position blank."""

import re
from dataclasses import replace

import numpy as np

from mpijeans.data.columns.cells import find_blanks, for_each
from mpijeans.data.columns.matching import METALLICITY_ROLES, Column
from mpijeans.data.layouts.sheet import Sheet

_PLACE_ROLES = ("ra", "dec", "x", "y", "radius")
# These describe a star, and not one observation.
_STAR_ROLES = (*_PLACE_ROLES, "id", "membership", "variable", *METALLICITY_ROLES)
_DITTO_MARKS = ('"', "''", "\N{DITTO MARK}")
_ALIAS_MARK = re.compile(r"(?i)\(.*\)$|\[.*\]$|=|a\.?k\.?a\b")


def _left_out(cells: np.ndarray) -> np.ndarray:
    blank = find_blanks(cells)
    return blank if cells.dtype.kind == "f" else blank | np.isin(cells, _DITTO_MARKS)


def _as_above(cells: np.ndarray) -> np.ndarray:
    return np.append(False, cells[1:] == cells[:-1])


def _form(name: str) -> str:
    """What the names of one series, such as S7 and S101, have in common."""
    return re.sub(r"\d+", "#", name)


def _find_aliases(names: np.ndarray, unplaced: np.ndarray, has_repeats: bool) -> np.ndarray:
    """Mark the rows with no position whose name is another for the star above.

    Such a name is in brackets or follows "=". In a table that `has_repeats` it may also be bare, if it is of another
    series than the names of the stars that have positions.
    """
    aliases = unplaced & ~_left_out(names)
    if names.dtype.kind == "f" or not aliases.any():
        return np.zeros(len(names), bool)
    series = set(map(_form, names[~unplaced].tolist()))
    is_marked = for_each(names[aliases], lambda name: bool(_ALIAS_MARK.match(name)))
    is_foreign = for_each(names[aliases], lambda name: _form(name) not in series)
    aliases[aliases] = is_marked | (is_foreign & has_repeats)
    return aliases


def find_parents(sheet: Sheet, columns: dict[str, Column]) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the index of the row that it continues, or else its own index. Also, a mask of the aliases."""
    rows = np.arange(len(sheet.places))
    aliases = np.zeros(len(rows), bool)
    # An angle that is split among several columns is judged by its seconds.
    placing = [columns[role] for role in _PLACE_ROLES if role in columns]
    places = [sheet.cells[column.parts[-1] if column.parts else column.index] for column in placing]
    if not places or not ("id" in columns or "epoch" in columns):
        return rows, aliases
    unplaced = np.all([_left_out(cells) for cells in places], axis=0)
    continues = unplaced
    if "id" in columns:
        names = sheet.cells[columns["id"].index]
        unnamed = _left_out(names)
        continues = unnamed & unplaced
        aliases = _find_aliases(names, unplaced, "epoch" in columns or bool(continues.any())) & (rows > 0)
        continues |= aliases
        if not unnamed[0]:
            continues |= unnamed & np.all([_as_above(cells) for cells in places], axis=0)
        # A name that most rows share is the system's, and says nothing of the star.
        if 2 * np.count_nonzero(names == names[0]) <= len(names):
            continues |= _as_above(names) & unplaced
    return np.maximum.accumulate(np.where(continues, 0, rows)), aliases


def fill_continuations(sheet: Sheet, columns: dict[str, Column], parents: np.ndarray) -> Sheet:
    """Copy what describes a star, but no measurement of its motion, into the blanks of its later rows."""
    later = np.flatnonzero(parents != np.arange(len(parents)))
    if not len(later):
        return sheet
    measured = {column.index for role, column in columns.items() if role not in _STAR_ROLES}
    cells = dict(sheet.cells)
    for index in cells.keys() - measured:
        # An alias gives way, so that `select` keeps its row.
        is_name = "id" in columns and index == columns["id"].index
        rows = later if is_name else later[_left_out(cells[index][later])]
        cells[index] = cells[index].copy()
        cells[index][rows] = cells[index][parents[rows]]
    return replace(sheet, cells=cells)
