"""Delimited and space-separated text, read in blocks so that every cell keeps its line number."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
from astropy.table import Table

from mpijeans.data.described import heading_of
from mpijeans.data.layout import Layout, Line, find_layout, holds_content, split_cells
from mpijeans.data.sheet import TEXT, Heading, Request, Sheet, text_key
from mpijeans.errors import InputError

_HEAD_ROWS = 100
_BLOCK_ROWS = 2_000

Row = tuple[int, list[str]]


def _read_head(lines: Iterator[Line]) -> list[Line]:
    head, rows = [], 0
    for number, line in lines:
        if line.strip():
            head.append((number, line))
            rows += holds_content(line)
        if rows == _HEAD_ROWS:
            break
    return head


def _ecsv_layout(head: list[Line]) -> Layout:
    end = next(i for i, (_, line) in enumerate(head) if holds_content(line))
    header = [line for _, line in head[: end + 1]]
    table = Table.read(header, format="ascii.ecsv")
    commas = any(re.match(r"#\s*delimiter:.*,", line) for line in header)
    return Layout("," if commas else None, [heading_of(one) for one in table.itercols()], head[end][0] + 1)


def _split_rows(lines: Iterator[Line], layout: Layout, request: Request) -> Iterator[Row]:
    # A selected name such as "NGC 104" is one cell, even where spaces part the columns.
    names = [r"\s+".join(map(re.escape, name.split())) for name in request.first_cells if " " in name]
    spaced_name = re.compile(rf"(?i)^\s*({'|'.join(names)})(?=\s)") if names and not layout.delimiter else None
    for number, line in lines:
        if number >= layout.first_line and holds_content(line):
            yield (number, split_cells(spaced_name.sub(r'"\1"', line) if spaced_name else line, layout.delimiter))


def _is_passed_over(cells: list[str], request: Request) -> bool:
    return bool(request.first_cells) and text_key(cells[0]) not in request.first_cells


def _fit_width(row: Row, width: int, request: Request) -> list[str]:
    number, cells = row
    if _is_passed_over(cells, request) or (len(cells) > width and not "".join(cells[width:]).strip()):
        return (cells + [""] * width)[:width]
    raise InputError(
        f"{request.label}, line {number}: {len(cells)} cells where the table has {width} columns: "
        f"{' | '.join(cells)[:120]}. Give every row one cell for each column (nan for a missing value), "
        "quote cells that hold the delimiter, and begin notes with #."
    )


def read_text(stream: Iterator[str], request: Request) -> Sheet:
    lines = ((number, line.rstrip("\n")) for number, line in enumerate(stream, start=1))
    head = _read_head(lines)
    if not any(holds_content(line) for _, line in head):
        raise InputError(f"{request.label}: the file holds no rows of data. Check that it is the right one.")
    layout = _ecsv_layout(head) if "%ECSV" in head[0][1] else find_layout(head, request)
    rows = _split_rows(chain(head, lines), layout, request)

    first_rows: list[Row] = []
    for row in rows:
        first_rows.append(row)
        if not _is_passed_over(row[1], request):
            break
    if not first_rows:
        raise InputError(f"{request.label}: there are no rows of data below the header.")
    sample = first_rows[-1][1]
    headings = layout.headings or [Heading("")] * len(sample)

    width, rows = len(headings), chain(first_rows, rows)
    blocks: dict[int, list[np.ndarray]] = {index: [] for index in request.wanted(headings)}
    places: list[np.ndarray] = []
    while block := list(islice(rows, _BLOCK_ROWS)):
        request.check_size(len(places) * _BLOCK_ROWS + len(block))
        places.append(np.array([number for number, _ in block]))
        even = [row[1] if len(row[1]) == width else _fit_width(row, width, request) for row in block]
        for index, column in blocks.items():
            column.append(np.array([cells[index].strip() for cells in even], dtype=TEXT))
    cells = {index: np.concatenate(blocks.pop(index)) for index in list(blocks)}
    return Sheet(headings, cells, np.concatenate(places), "line", layout.delimiter, sample)
