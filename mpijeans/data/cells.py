"""Text cells to numbers. A blank becomes NaN, never zero."""

import re

import numpy as np

from mpijeans.data.sheet import Sheet
from mpijeans.data.units import NUMBER

_BLANKS = {"", "nan", "-", "--", "---", "...", "null", "none", "na", "n/a", "#n/a"}
_PLAIN = re.compile(rf"{NUMBER}|[-+]?inf(?:inity)?")
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+)[: ]+([0-5]?\d)[: ]+([0-5]?\d(?:\.\d*)?)")
_COMMA_NUMBER = re.compile(r"\W?\d*,\d+(?:[eE]\W?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"\W?[1-9]\d{0,2},\d{3}")


class CellError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def _comma_doubt(sheet: Sheet, indices: list[int]) -> str | None:
    """Why a comma in these columns cannot be taken for a decimal mark, if it cannot."""
    columns = [sheet.cells[index] for index in indices if sheet.cells[index].dtype.kind != "f"]
    if any(re.search(r"\d\.\d", cell) for column in columns for cell in column):
        return "has a comma, while other numbers have decimal points"
    commas = (cell for column in columns for cell in column if _COMMA_NUMBER.fullmatch(cell))
    if sheet.delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in commas):
        return "has a comma that could mark either decimals or thousands"
    return None


def _parse_cell(cell: str, sexagesimal: bool) -> float | None:
    text = cell.lower().replace("\N{MINUS SIGN}", "-")
    if text in _BLANKS:
        return np.nan
    text = text.replace(",", ".").replace("d", "e")  # Fortran writes 1.0D+03
    if _PLAIN.fullmatch(text):
        return float(text)
    if sexagesimal and (parts := _SEXAGESIMAL.fullmatch(text)):
        return float(f"{parts[1]}1") * (int(parts[2]) + int(parts[3]) / 60 + float(parts[4]) / 3600)
    return None


def parse_column(sheet: Sheet, index: int, rows: np.ndarray, peers: list[int], sexagesimal: bool) -> np.ndarray:
    """Floats in the rows marked, and NaN elsewhere. `peers` are all the number columns of the table."""
    cells = sheet.cells[index]
    if cells.dtype.kind == "f":
        return np.where(rows, cells, np.nan)
    values = np.full(len(cells), np.nan)
    rows = rows & (cells != "")
    if not (rows & (np.strings.find(cells, "_") >= 0)).any():  # Python would read 1_0 as ten
        try:
            values[rows] = cells[rows].astype(float)
            return values
        except ValueError:
            pass
    commas_checked = False
    for row in np.flatnonzero(rows).tolist():
        cell = cells[row]
        value = _parse_cell(cell, sexagesimal)
        if value is None:
            raise CellError(row, f'"{cell[:40]}" is not a number. Correct it, or leave the cell blank.')
        if "," in cell and not commas_checked:
            if doubt := _comma_doubt(sheet, peers):
                raise CellError(row, f'"{cell}" {doubt}. Use decimal points and no thousands separators.')
            commas_checked = True
        values[row] = value
    return values
