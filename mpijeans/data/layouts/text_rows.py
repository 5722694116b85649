"""Delimited and space-separated text, read in blocks so that every cell keeps its line number."""

import re
from collections.abc import Iterator
from itertools import chain, dropwhile, islice

import numpy as np

from mpijeans.data.headings import Heading, plain_text
from mpijeans.data.layouts.ecsv import EcsvReader
from mpijeans.data.layouts.sheet import TEXT, Request, Sheet, text_key
from mpijeans.data.layouts.text_layout import Line, Row, TextLayout, count_numbers, find_layout, holds_content, is_prose
from mpijeans.errors import InputError

_HEAD_ROWS = 100
_BLOCK_ROWS = 2_000
_LINES_IN_A_CELL = 20
_SUMMARY_WORDS = frozenset({"total", "totals", "sum", "mean", "average", "median"})
_NOTE = re.compile(r"(?i)\s*(?:(?:notes?|references?|sources?)\b|\$?\{?\}?\^|\([a-z\d]\)|[*†‡]|\\table)")


def _read_head(lines: Iterator[Line]) -> list[Line]:
    head, rows = [], 0
    for number, line in lines:
        if line.strip():
            head.append((number, line))
            rows += holds_content(line)
        if rows == _HEAD_ROWS:
            break
    return head


def _join_broken_cells(lines: Iterator[Line], delimiter: str) -> Iterator[Line]:
    """A spreadsheet lets a quoted cell run over several lines."""
    left_open = re.compile(rf'(?:^|{re.escape(delimiter)})"[^"{re.escape(delimiter)}](?:[^"]|"")*$')
    for number, line in lines:
        if '"' in line and line.count('"') % 2 and left_open.search(line) and holds_content(line):
            for _, more in islice(lines, _LINES_IN_A_CELL):
                line += " " + more
                if line.count('"') % 2 == 0:
                    break
            else:
                raise ValueError(f"line {number} opens a quotation mark that is never closed")
        yield number, line


def _lines_of_rows(lines: Iterator[Line], layout: TextLayout, is_ecsv: bool) -> Iterator[Line]:
    """The lines below the header, with one line for each row."""
    lines = dropwhile(lambda line: line[0] < layout.first_line, lines)
    if is_ecsv or layout.delimiter in (",", ";"):
        return _join_broken_cells(lines, layout.delimiter or " ")
    return lines


class _PlainReader:
    """Splits the rows of a text table that is not ECSV. It has the same attributes as `EcsvReader`."""

    def __init__(self, head: list[Line], request: Request) -> None:
        self.layout = find_layout(head, request)
        self.marked_rows: list[int] = []
        self.rowlike_comments: list[int] = []
        # A selected name such as "NGC 104" is one cell, even where spaces part the columns.
        names = [r"\s+".join(map(re.escape, name.split())) for name in request.first_cells if " " in name]
        self._spaced_name = None
        if names and not self.layout.delimiter:
            self._spaced_name = re.compile(rf"(?i)^\s*({'|'.join(names)})(?=\s)")

    def rows(self, lines: Iterator[Line]) -> Iterator[Row]:
        """Split the lines below the header, and leave out comments and repeats of the header."""
        cells: list[str] = []
        numbered_comments = []
        for number, line in lines:
            if line in self.layout.header_lines:
                continue
            if holds_content(line):
                cells = self.layout.split(self._spaced_name.sub(r'"\1"', line) if self._spaced_name else line)
                yield number, cells
            elif re.match(r"\s*#\d", line):
                numbered_comments.append((number, len(self.layout.split(line.lstrip()))))
        # Where rows begin with a name, a line that begins with #12 may be a star and not a comment.
        if not count_numbers(cells[:1]):
            self.rowlike_comments = [number for number, width in numbered_comments if width == len(cells)]


def _warnings_of_comment_marks(reader: EcsvReader | _PlainReader, rows: int, label: str) -> list[str]:
    """Warn of the lines that could be either a comment or a row whose name begins with a comment mark."""

    def place(lines: list[int]) -> str:
        others = f" (and {len(lines) - 1} more like it)" if len(lines) > 1 else ""
        return f"{label}, line {lines[0]}{others}"

    warnings = []
    if reader.rowlike_comments:
        warnings.append(
            f"{place(reader.rowlike_comments)}: this is passed over as a comment, though it has a cell for each "
            "column. If it is a row, put its first cell in quotation marks."
        )
    if 0 < len(reader.marked_rows) < rows:
        warnings.append(
            f"{place(reader.marked_rows)}: this is read as a row whose name begins with a comment mark, since it has "
            "a cell for each column. If it should be left out, delete the line."
        )
    return warnings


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


def _take_row_count(rows: Iterator[Row]) -> tuple[Row | None, Iterator[Row]]:
    """Older codes begin with a line that gives the number of rows, and perhaps of columns."""
    first = list(islice(rows, 2))
    if len(first) == 2:
        counts, width = [cell.strip() for cell in first[0][1] if cell.strip()], len(first[1][1])
        if 0 < len(counts) < width and counts[0].isdecimal() and counts[1:] in ([], [str(width)]):
            return (first[0][0], counts), chain(first[1:], rows)
    return None, chain(first, rows)


class _TextLines:
    """Takes the lines of mere text out of the rows: heading rows among them, and notes below them."""

    def __init__(self, layout: TextLayout, width: int, request: Request) -> None:
        self.layout, self.width, self.request = layout, width, request
        self.sections: list[tuple[int, str]] = []
        self.remarks: list[tuple[int, str]] = []
        self.notes = 0
        self._waiting: list[Row] = []
        self._rows = 0

    def _is_text(self, cells: list[str]) -> bool:
        if not "".join(cells[self.width :]).strip():
            cells = cells[: self.width]
        fits, marked = len(cells) == self.width, bool(_NOTE.match(cells[0]))
        in_notes = bool(self._waiting and _NOTE.match(self._waiting[0][1][0]))
        if marked and in_notes and not fits:
            return True
        if fits and not (marked or in_notes) and (self.width < 3 or sum(bool(cell.strip()) for cell in cells) > 1):
            return False
        return not _is_passed_over(cells, self.request) and is_prose(cells, self.layout.delimiter)

    def _texts(self) -> list[tuple[int, str]]:
        return [(number, plain_text(" ".join(cell for cell in cells if cell))) for number, cells in self._waiting]

    def _place_waiting(self) -> None:
        # A name with blank cells after it may be a star that lacks every measurement, unless headings came before.
        padded = self.layout.delimiter and len(self._waiting[-1][1]) >= self.width
        if self._rows and padded and not self.sections:
            self.remarks += self._texts()
        else:
            self.sections.append(self._texts()[-1])
        self._waiting = []

    def data_rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            cells = row[1]
            if cells[0].lower() in _SUMMARY_WORDS:
                self.remarks.append((row[0], " ".join(cells)))
                continue
            plainly_data = len(cells) == self.width > 2 and cells[1][-1:].isdigit() and cells[2][-1:].isdigit()
            if not plainly_data and self._is_text(cells):
                self._waiting.append(row)
                continue
            if self._waiting:
                self._place_waiting()
            self._rows += 1
            yield row
        if self._waiting and _NOTE.match(self._waiting[0][1][0]):
            self.notes = len(self._waiting)
        else:
            self.remarks += self._texts()

    def section_of(self, places: np.ndarray) -> np.ndarray:
        starts, names = zip(*self.sections, strict=True)
        return np.array(["top", *names], TEXT)[np.searchsorted(starts, places)]


def _first_selected(rows: Iterator[Row], request: Request) -> tuple[list[str], Iterator[Row]]:
    """The cells of the first row that is wanted, and all the rows."""
    first: list[Row] = []
    for row in rows:
        first.append(row)
        if not _is_passed_over(row[1], request):
            break
    return first[-1][1] if first else [], chain(first, rows)


def _collect(
    rows: Iterator[Row], headings: list[Heading], request: Request
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """The cells of the wanted columns, and the rows' line numbers."""
    width = len(headings)
    blocks: dict[int, list[np.ndarray]] = {index: [] for index in request.wanted(headings)}
    places: list[np.ndarray] = []
    while block := list(islice(rows, _BLOCK_ROWS)):
        request.check_size(len(places) * _BLOCK_ROWS + len(block))
        places.append(np.array([number for number, _ in block]))
        even = [row[1] if len(row[1]) == width else _fit_width(row, width, request) for row in block]
        for index, column in blocks.items():
            column.append(np.array([cells[index].strip() for cells in even], dtype=TEXT))
    if not places:
        raise InputError(f"{request.label}: there are no rows of data below the header.")
    return {index: np.concatenate(blocks.pop(index)) for index in list(blocks)}, np.concatenate(places)


def read_text(stream: Iterator[str], request: Request) -> Sheet:
    """Read the lines of a text table, ECSV included, and keep the columns that the request wants."""
    lines = ((number, line.rstrip("\n")) for number, line in enumerate(stream, start=1))
    head = _read_head(lines)
    if not any(holds_content(line) for _, line in head):
        raise InputError(f"{request.label}: the file holds no rows of data. Check that it is the right one.")
    is_ecsv = "%ECSV" in head[0][1]
    reader = EcsvReader(head) if is_ecsv else _PlainReader(head, request)
    layout = reader.layout
    count_line, rows = _take_row_count(reader.rows(_lines_of_rows(chain(head, lines), layout, is_ecsv)))
    sample, rows = _first_selected(rows, request)
    headings = layout.headings or [Heading("")] * len(sample)
    text = _TextLines(layout, len(headings), request)
    cells, places = _collect(text.data_rows(rows), headings, request)

    notes = []
    if count_line:
        number, counts = count_line
        if int(counts[0]) != len(places):
            raise InputError(
                f"{request.label}, line {number}: this line seems to count {counts[0]} rows, but {len(places)} follow. "
                "Check that the file is whole, and then correct the line or begin it with #."
            )
        notes.append("the first line counts the rows.")
    if layout.has_gaps:
        notes.append("the columns are told apart by their place in the line.")
    if text.notes:
        notes.append(f"{text.notes} lines of notes below the table are passed over.")
    section = None
    if text.sections:
        section = len(headings)
        cells[section] = text.section_of(places)
        headings = [*headings, Heading("section")]
    warnings = _warnings_of_comment_marks(reader, len(places), request.label)
    return Sheet(headings, cells, places, "line", layout.delimiter, sample, text.remarks, notes, warnings, section)
