"""Which cells meet an entry of `select`."""

import re

import numpy as np

from mpijeans.data.reading.cells import for_each
from mpijeans.data.reading.markup import plain_text
from mpijeans.data.reading.sheet import TEXT, text_key
from mpijeans.data.sources import RowFilter
from mpijeans.data.units import NUMBER

_SINGLE_PRECISION = 1e-7  # a binary table may hold 0.95 as 0.94999999


def _number(cell: str) -> int | float | None:
    """Whole numbers stay whole, since a float cannot hold a long identifier."""
    cell = plain_text(cell)
    return int(cell) if re.fullmatch(r"[-+]?\d+", cell) else float(cell) if re.fullmatch(NUMBER, cell) else None


def equal_cells(cells: np.ndarray, wanted: str | float) -> np.ndarray:
    if cells.dtype.kind == "f":
        number = float(wanted) if re.fullmatch(NUMBER, str(wanted)) else np.nan
        return (cells == number) | (cells == np.float32(number)) | (np.isnan(cells) & (wanted == ""))
    if isinstance(wanted, str):
        return for_each(cells, lambda cell: text_key(wanted) in (text_key(cell), text_key(plain_text(cell))))
    return for_each(cells, lambda cell: _number(cell) == wanted)


def begin_with(cells: np.ndarray, prefix: str) -> np.ndarray:
    """A space at the end of the prefix counts, so that "Car II " leaves out "Car III"."""
    start = text_key(prefix) + " " * prefix.endswith(" ")
    return for_each(cells.astype(TEXT), lambda cell: f"{text_key(plain_text(cell))} ".startswith(start))


def within(values: np.ndarray, limits: RowFilter) -> np.ndarray:
    """Blanks lie in no range."""
    slack = _SINGLE_PRECISION * np.abs(values) * (values == values.astype(np.float32)) * (values != np.round(values))
    low, high = (-np.inf if limits.min is None else limits.min), (np.inf if limits.max is None else limits.max)
    return (values + slack >= low) & (values - slack <= high)
