"""What the cells of one column hold: numbers, blanks, placeholders such as -999, or the values that `select` wants.

A column of cells is an array of text, or of floats if the file was binary. A blank becomes NaN, and never zero.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mpijeans.data.layouts.sheet import TEXT, Sheet, comma_doubt, text_key
from mpijeans.data.sources import RowFilter
from mpijeans.data.units import NUMBER
from mpijeans.data.vocabulary import plain_text

_BLANK = re.compile(
    r"(?i)-*|\.|(\. ?){3,}|[…⋯]|(· ?){3}|[lc]dots|(sdot ?){3}|nodata|nan|null|none|n/?a|#n/a|indef|\*{3,}"
)
_PLAIN = re.compile(rf"{NUMBER}|[-+]?inf(?:inity)?")
_SECONDS = r"[0-5]?\d(?:\.\d*)?|60(?:\.0*)?"
_SEXAGESIMAL = re.compile(rf"""([-+]?) ?(\d+)[:hd° ]+([0-5]?\d)[:m'\u2032 ]+({_SECONDS})[s"'\u2033]*""")

_NINES = re.compile(r"9+(?:\.9+)?|1e\+(?:09|[1-9]\d)")
_SIGNED_ROLES = (
    *("v", "vx", "vy", "pmra", "pmdec", "pm_correlation", "parallax", "metallicity"),
    *("x", "y", "ra", "dec", "brightness"),
)
_WIDE_ROLES = ("radius", "brightness", "x", "y", "weight")  # These span decades, so 99 may well be real.
_STANDS_OUT = 3  # A placeholder is this many times larger, or more common, than any other value.

_SINGLE_PRECISION = 1e-7  # A binary table may hold 0.95 as 0.94999999.


class CellError(ValueError):
    """A cell cannot be read. `row` is its index in the column.

    `may_be_placeholder` says that it holds text, which the user may yet declare to mean "not measured".
    """

    def __init__(self, row: int, cause: str, may_be_placeholder: bool = False) -> None:
        super().__init__(cause)
        self.row = row
        self.may_be_placeholder = may_be_placeholder


def for_each(cells: np.ndarray, function: Callable[[Any], Any], dtype: Any = bool) -> np.ndarray:
    """Apply a function to every cell. It is called only once for each distinct cell."""
    return np.array(list(map(cache(function), cells.tolist())), dtype)


def is_blank_text(cell: str) -> bool:
    """Whether a cell is empty, or is one of the ways to write "no value", such as "--" or "nan"."""
    return bool(_BLANK.fullmatch(plain_text(cell)))


def find_blanks(cells: np.ndarray) -> np.ndarray:
    """Mark the cells that are blank."""
    if cells.dtype.kind == "f":
        return np.isnan(cells)
    blank = np.strings.strip(cells, "0123456789") == cells  # A cell that starts or ends with a digit is not blank.
    blank[blank] = for_each(cells[blank], is_blank_text)
    return blank


def parse_cell(cell: str, sexagesimal: bool = False) -> float | None:
    """The number in a cell, NaN if it is blank, or None if it holds something else."""
    text = plain_text(cell).lower().replace(",", ".")
    if _BLANK.fullmatch(text):
        return np.nan
    if sexagesimal and (parts := _SEXAGESIMAL.fullmatch(text)):
        sign, whole, minutes, seconds = parts.groups()
        angle = int(whole) + int(minutes) / 60 + float(seconds) / 3600
        return -angle if sign == "-" else angle
    # LaTeX may write a minus as "--", and Fortran writes 1.0D+03.
    text = re.sub(r"^(-|\+)-? ?", r"\1", text).replace("d", "e")
    text = re.sub(r"^([\d.]+)-$", r"-\1", text)  # Some programs put the minus last.
    return float(text) if _PLAIN.fullmatch(text) else None


def parse_column(
    cells: np.ndarray, rows: np.ndarray, strict: np.ndarray, sexagesimal: bool, peers: Sheet
) -> np.ndarray:
    """Read a column of cells as floats. A cell that cannot be read raises a CellError.

    Parameters
    ----------
    cells
        The column.
    rows
        Marks the rows to read. The others become NaN.
    strict
        Marks the rows in which text that is no number is an error. In the others it becomes NaN.
    sexagesimal
        Whether to accept cells such as "12:34:56.7".
    peers
        The columns that show whether the file writes its decimals with points or with commas.
    """
    if cells.dtype.kind == "f":
        return np.where(rows, cells, np.nan)
    values = np.full(len(cells), np.nan)
    rows = rows & (cells != "")
    if not (rows & (np.strings.find(cells, "_") >= 0)).any():  # Python would read 1_0 as ten.
        try:
            values[rows] = cells[rows].astype(float)
            return values
        except ValueError:
            pass  # Some cell is not a plain number, so read them one at a time.
    texts = [column for column in peers.cells.values() if column.dtype.kind != "f"]
    doubt = cache(lambda: comma_doubt(texts, peers.delimiter))
    for row, cell in zip(np.flatnonzero(rows).tolist(), cells[rows].tolist(), strict=True):
        value = float(cell) if _PLAIN.fullmatch(cell) else parse_cell(cell, sexagesimal)
        if value is None and strict[row]:
            raise CellError(row, f'"{cell[:40]}" is not a number.', may_be_placeholder=True)
        if value is not None and "," in cell and "," in plain_text(cell) and doubt():
            raise CellError(row, f'"{cell}" {doubt()}. Use decimal points and no thousands separators.')
        values[row] = np.nan if value is None else value
    return values


def is_nines(value: float, role: str) -> bool:
    """Whether a value is written with enough nines, or is a large enough power of ten, to be a placeholder."""
    spellings = [text for text in (f"{abs(value):.7g}", f"{abs(value):.12g}") if _NINES.fullmatch(text)]
    if not spellings or (role == "membership" and 0 < value < 100):
        return False
    least_nines = 4 if value > 0 and role in _WIDE_ROLES else 2
    return "e" in spellings[0] or spellings[0].count("9") >= least_nines


def find_placeholders(values: np.ndarray, role: str) -> np.ndarray:
    """Mark each run of nines, such as -999 or 99.99, that the rest of the column shows to be no measurement.

    Such a value is impossible for the role, far larger than the other values, or repeated far more often. A velocity of
    exactly zero that is repeated so often counts too.
    """
    size = np.abs(values)
    # Only the values at or just under a power of ten are worth spelling out.
    with np.errstate(all="ignore"):
        suspect = (size > 9.8) & (10 ** np.ceil(np.log10(size) - 1e-7) - size < 1.001 + 1e-7 * size)
    candidates = [value for value in np.unique(values[suspect]).tolist() if is_nines(value, role)]
    if role == "v" and np.count_nonzero(values == 0) >= _STANDS_OUT:
        candidates.append(0.0)
    if not candidates:
        return np.zeros(len(values), bool)
    others = values[~np.isin(values, candidates) & ~np.isnan(values)]
    largest = np.abs(others).max(initial=0)
    commonest = np.unique(others, return_counts=True)[1].max(initial=0)
    found = []
    for value in candidates:
        impossible = value < 0 and role not in _SIGNED_ROLES and not (others < 0).any()
        # A metallicity of -9.9 is not three times one of -3.5, but it is no less absurd.
        margin = 1 if role == "metallicity" or (abs(value) >= 999 and role not in _WIDE_ROLES) else _STANDS_OUT
        repeated = len(others) > 0 and np.count_nonzero(values == value) >= _STANDS_OUT * commonest
        if impossible or repeated or abs(value) > margin * largest:
            found.append(value)
    return np.isin(values, found)


def _number(cell: str) -> int | float | None:
    """The number in a cell, or None. Whole numbers stay whole, since a float cannot hold a long identifier."""
    cell = plain_text(cell)
    if re.fullmatch(r"[-+]?\d+", cell):
        return int(cell)
    return float(cell) if re.fullmatch(NUMBER, cell) else None


def equal_cells(cells: np.ndarray, wanted: str | float) -> np.ndarray:
    """Mark the cells that hold the wanted name or number. Letter case and markup do not count."""
    if cells.dtype.kind == "f":
        number = float(wanted) if re.fullmatch(NUMBER, str(wanted)) else np.nan
        return (cells == number) | (cells == np.float32(number)) | (np.isnan(cells) & (wanted == ""))
    if isinstance(wanted, str):
        return for_each(cells, lambda cell: text_key(wanted) in (text_key(cell), text_key(plain_text(cell))))
    return for_each(cells, lambda cell: _number(cell) == wanted)


def begin_with(cells: np.ndarray, prefix: str) -> np.ndarray:
    """Mark the cells that begin with a prefix. A space at its end counts, so that "Car II " leaves out "Car III"."""
    start = f"{text_key(prefix)} " if prefix.endswith(" ") else text_key(prefix)
    return for_each(cells.astype(TEXT), lambda cell: f"{text_key(plain_text(cell))} ".startswith(start))


def within(values: np.ndarray, limits: RowFilter) -> np.ndarray:
    """Mark the values that lie in a range, ends included. Blanks lie in no range."""
    may_be_rounded = (values == values.astype(np.float32)) & (values != np.round(values))
    slack = np.where(may_be_rounded, _SINGLE_PRECISION * np.abs(values), 0)
    low = -np.inf if limits.min is None else limits.min
    high = np.inf if limits.max is None else limits.max
    return np.isfinite(values) & (values + slack >= low) & (values - slack <= high)
