"""Text cells to numbers. A blank becomes NaN, never zero."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mpijeans.data.reading.markup import plain_text
from mpijeans.data.reading.sheet import Sheet
from mpijeans.data.units import NUMBER

_BLANK = re.compile(
    r"(?i)-*|\.|(\. ?){3,}|[…⋯]|(· ?){3}|[lc]dots|(sdot ?){3}|nodata|nan|null|none|n/?a|#n/a|indef|\*{3,}"
)
_PLAIN = re.compile(rf"{NUMBER}|[-+]?inf(?:inity)?")
_SEXAGESIMAL = re.compile(
    r"""([-+]?) ?(\d+)[:hd° ]+([0-5]?\d)[:m'\u2032 ]+([0-5]?\d(?:\.\d*)?|60(?:\.0*)?)[s"'\u2033]*"""
)
_COMMA_NUMBER = re.compile(r"\W?\d*,\d+(?:[eE]\W?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"\W?[1-9]\d{0,2},\d{3}")


class CellError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


class NotANumberError(CellError):
    """The cell may be a placeholder."""


def for_each(cells: np.ndarray, function: Callable[[Any], Any], dtype: Any = bool) -> np.ndarray:
    """A function of every cell, worked out once for each distinct one."""
    return np.array(list(map(cache(function), cells.tolist())), dtype)


def is_blank_text(cell: str) -> bool:
    return bool(_BLANK.fullmatch(plain_text(cell)))


def find_blanks(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.kind == "f":
        return np.isnan(cells)
    blank = np.strings.strip(cells, "0123456789") == cells  # a quick way to rule out most cells
    blank[blank] = for_each(cells[blank], is_blank_text)
    return blank


def comma_doubt(sheet: Sheet, indices: list[int]) -> str | None:
    """Why a comma in these columns cannot be taken for a decimal mark, if it cannot."""
    columns = [sheet.cells[index] for index in indices if sheet.cells[index].dtype.kind != "f"]
    if any(re.search(r"\d\.\d", cell) for column in columns for cell in column):
        return "has a comma, while other numbers have decimal points"
    commas = (cell for column in columns for cell in column if _COMMA_NUMBER.fullmatch(cell))
    if sheet.delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in commas):
        return "has a comma that could mark either decimals or thousands"
    return None


def parse_cell(cell: str, sexagesimal: bool = False) -> float | None:
    """The number in a cell, NaN if it is blank, or None if it holds something else."""
    text = plain_text(cell).lower().replace(",", ".")
    if _BLANK.fullmatch(text):
        return np.nan
    if sexagesimal and (parts := _SEXAGESIMAL.fullmatch(text)):
        return float(f"{parts[1]}1") * (int(parts[2]) + int(parts[3]) / 60 + float(parts[4]) / 3600)
    # LaTeX may write a minus as "--", and Fortran writes 1.0D+03.
    text = re.sub(r"^(-|\+)-? ?", r"\1", text).replace("d", "e")
    text = re.sub(r"^([\d.]+)-$", r"-\1", text)
    return float(text) if _PLAIN.fullmatch(text) else None


def parse_column(
    cells: np.ndarray, rows: np.ndarray, strict: np.ndarray, sexagesimal: bool, doubt: Callable[[], str | None]
) -> np.ndarray:
    """Floats in the `rows` marked, and NaN elsewhere. A bad cell is an error only in the `strict` rows.

    `doubt` says why a comma cannot be a decimal mark in this table, if it cannot.
    """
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
    doubt = cache(doubt)
    for row, cell in zip(np.flatnonzero(rows).tolist(), cells[rows].tolist(), strict=True):
        value = float(cell) if _PLAIN.fullmatch(cell) else parse_cell(cell, sexagesimal)
        if value is None and strict[row]:
            raise NotANumberError(row, f'"{cell[:40]}" is not a number.')
        if value is not None and "," in cell and "," in plain_text(cell) and doubt():
            raise CellError(row, f'"{cell}" {doubt()}. Use decimal points and no thousands separators.')
        values[row] = np.nan if value is None else value
    return values
