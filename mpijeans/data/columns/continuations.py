"""Rows that observe the star above them again, and leave its name or position blank."""

from dataclasses import replace

import numpy as np

from mpijeans.data.columns.cells import find_blanks
from mpijeans.data.columns.matching import Column
from mpijeans.data.layouts.sheet import Sheet

_PLACE_ROLES = ("ra", "dec", "x", "y", "radius")
_STAR_ROLES = (*_PLACE_ROLES, "id", "membership", "variable")  # These describe a star, and not one observation.
_DITTO_MARKS = ('"', "''", "\N{DITTO MARK}")


def _left_out(cells: np.ndarray) -> np.ndarray:
    blank = find_blanks(cells)
    return blank if cells.dtype.kind == "f" else blank | np.isin(cells, _DITTO_MARKS)


def _as_above(cells: np.ndarray) -> np.ndarray:
    return np.append(False, cells[1:] == cells[:-1])


def find_parents(sheet: Sheet, columns: dict[str, Column]) -> np.ndarray:
    """For each row, the index of the row that it continues, or else its own index."""
    rows = np.arange(len(sheet.places))
    # An angle that is split among several columns is judged by its seconds.
    placing = [columns[role] for role in _PLACE_ROLES if role in columns]
    places = [sheet.cells[column.parts[-1] if column.parts else column.index] for column in placing]
    if not places or not ("id" in columns or "epoch" in columns):
        return rows
    unplaced = np.all([_left_out(cells) for cells in places], axis=0)
    continues = unplaced
    if "id" in columns:
        names = sheet.cells[columns["id"].index]
        unnamed = _left_out(names)
        continues = unnamed & unplaced
        if not unnamed[0]:
            continues |= unnamed & np.all([_as_above(cells) for cells in places], axis=0)
        # A name that most rows share is the system's, and says nothing of the star.
        if 2 * np.count_nonzero(names == names[0]) <= len(names):
            continues |= _as_above(names) & unplaced
    return np.maximum.accumulate(np.where(continues, 0, rows))


def fill_continuations(sheet: Sheet, columns: dict[str, Column], parents: np.ndarray) -> Sheet:
    """Copy what describes a star, but no measurement of its motion, into the blanks of its later rows."""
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
