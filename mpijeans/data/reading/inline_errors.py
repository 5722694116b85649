"""Columns whose cells hold a value with its error, split into a column for each."""

import re
from dataclasses import replace

import numpy as np

from mpijeans.data.reading.headings import Heading
from mpijeans.data.reading.markup import plain_text
from mpijeans.data.reading.sheet import TEXT, Sheet

_PROBED_CELLS = 500
_SIZE = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_VALUE = rf"(?P<value>[-+]{{0,2}} ?{_SIZE})"
_UP, _DOWN = rf"\^?\+ ?(?P<up>{_SIZE})", rf"_?- ?(?P<down>{_SIZE})"
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_VALUE}±(?P<up>[^±]*)",
        rf"{_VALUE} ?{_UP}[ /]*{_DOWN}",
        rf"{_VALUE} ?{_DOWN}[ /]*{_UP}",
        rf"{_VALUE} ?\((?P<up>\d*\.\d+)\)",  # without a point, the brackets could hold the last digits
    )
]


def split_cell(cell: str) -> tuple[str, str, str] | None:
    """The value, upper error and lower error of a cell such as `89.4 +or- 1.7` or `${89}_{-2}^{+3}$`."""
    text = plain_text(cell)
    for form in _FORMS:
        if match := form.fullmatch(text):
            return match["value"], match["up"], match.groupdict().get("down", match["up"])
    return None


def _holds_errors(cells: np.ndarray) -> bool:
    if cells.dtype.kind == "f":
        return False
    return any(map(split_cell, cells[:: max(1, len(cells) // _PROBED_CELLS)].tolist()))


def split_inline_errors(sheet: Sheet) -> Sheet:
    """The errors' columns come after all the others, so that no column changes its number."""
    headings, cells, added = list(sheet.headings), dict(sheet.cells), {}
    for index in [index for index, column in sheet.cells.items() if _holds_errors(column)]:
        value, up, down = np.array([split_cell(cell) or (cell, "", "") for cell in cells[index].tolist()], TEXT).T
        sides = {"": up} if np.array_equal(up, down) else {"_up": up, "_down": down}
        cells[index], added[index] = value, {suffix: len(headings) + n for n, suffix in enumerate(sides)}
        for suffix, errors in sides.items():
            cells[len(headings)] = errors
            sign = {"": "±", "_up": "+", "_down": "-"}[suffix]
            headings.append(Heading(f"{sign} of {sheet.reference(index)}", headings[index].unit))
    return replace(sheet, headings=headings, cells=cells, inline_errors=added)
