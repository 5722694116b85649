"""Rows that observe the star above them again, and leave its name or position blank."""

from dataclasses import replace

import numpy as np

from mpijeans.data.reading.cells import find_blanks
from mpijeans.data.reading.column_matching import Column
from mpijeans.data.reading.sheet import Sheet

_PLACE_ROLES = ("ra", "dec", "x", "y", "radius")
_STAR_ROLES = (*_PLACE_ROLES, "id", "membership", "variable")
_DITTO_MARKS = ('"', "''", "\N{DITTO MARK}")


def _left_out(cells: np.ndarray) -> np.ndarray:
    blank = find_blanks(cells)
    return blank if cells.dtype.kind == "f" else blank | np.isin(cells, _DITTO_MARKS)


def _as_above(cells: np.ndarray) -> np.ndarray:
    return np.append(False, cells[1:] == cells[:-1])


def _nearest_above(wanted: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.where(wanted, np.arange(len(wanted)), 0))


def find_parents(sheet: Sheet, columns: dict[str, Column]) -> np.ndarray:
    """For each row, the row that it continues, or else itself."""
    places = [
        sheet.cells[(columns[role].parts or [columns[role].index])[-1]] for role in _PLACE_ROLES if role in columns
    ]
    continues = np.zeros(len(sheet.places), bool)
    if places and "id" in columns:
        names = sheet.cells[columns["id"].index]
        unnamed, unplaced = _left_out(names), np.all([_left_out(cells) for cells in places], axis=0)
        # A name that most rows share is the system's, and says nothing of the star.
        named_again = _as_above(names) & (2 * np.count_nonzero(names == names[0]) <= len(names))
        same_place = np.all([_as_above(cells) for cells in places], axis=0) & (not unnamed[0])
        continues = (unnamed & (unplaced | same_place)) | (named_again & unplaced)
    elif places and "epoch" in columns:
        continues = np.all([_left_out(cells) for cells in places], axis=0)
    return _nearest_above(~continues)


def fill_continuations(sheet: Sheet, columns: dict[str, Column], parents: np.ndarray) -> Sheet:
    """Copy what describes the star, and no measurement of its motion, into the blanks of its later rows."""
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
