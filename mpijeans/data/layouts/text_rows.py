"""Reads the rows of a text table, ECSV included, into a sheet. Every row keeps its line number, for messages.

The lines pass through a chain of generators, and are stored a block at a time, so a large file is never held whole.
"""

import re
from collections.abc import Iterator
from itertools import chain, dropwhile, islice

import numpy as np
from astropy.io import ascii

from mpijeans.data.layouts import text_layout
from mpijeans.data.layouts.sheet import LIST, TEXT, Request, Sheet, more_like_it, text_key
from mpijeans.data.layouts.text_layout import Line, Row, TextLayout, count_numbers, holds_content, is_prose
from mpijeans.data.vocabulary import Heading, heading_of, plain_text
from mpijeans.errors import InputError

_HEAD_ROWS = 100  # The layout is judged from this many rows.
_BLOCK_ROWS = 2_000
_LINES_IN_A_CELL = 20  # A quoted cell that runs on for longer is taken to be unclosed.
SUMMARY_WORDS = frozenset({"total", "totals", "sum", "mean", "average", "median"})
# This matches the start of a note below a table, such as "Notes.", "^a" or "(1)".
_NOTE = re.compile(r"(?i)\s*(?:(?:notes?|references?|sources?)\b|\$?\{?\}?\^|\([a-z\d]\)|[*†‡]|\\table)")


def _read_head(lines: Iterator[Line]) -> list[Line]:
    """Take the first lines that are not empty, comments included."""
    head = []
    rows = 0
    for number, line in lines:
        if line.strip():
            head.append((number, line))
        if holds_content(line):
            rows += 1
        if rows == _HEAD_ROWS:
            break
    return head


def _join_broken_cells(lines: Iterator[Line], delimiter: str, label: str) -> Iterator[Line]:
    """Join the lines of a quoted cell that runs over several, as spreadsheets and astropy allow."""
    left_open = re.compile(rf'(?:^|{re.escape(delimiter)})"[^"{re.escape(delimiter)}](?:[^"]|"")*$')
    for number, line in lines:
        if '"' in line and line.count('"') % 2 and left_open.search(line) and holds_content(line):
            for _, more in islice(lines, _LINES_IN_A_CELL):
                line += " " + more
                if line.count('"') % 2 == 0:
                    break
            else:
                raise InputError(f"{label}, line {number}: cannot read it, since a quotation mark is never closed.")
        yield number, line


class _Reader:
    """Splits lines into rows, and records the lines that could be either a comment or a name such as #12."""

    def __init__(self, layout: TextLayout) -> None:
        self.layout = layout
        self.marked_rows: list[int] = []  # These lines were read as rows, though they begin with a comment mark.
        self.rowlike_comments: list[int] = []  # These were passed over as comments, though they could be rows.

    def split(self, line: str) -> list[str]:
        """The cells of one line."""
        return self.layout.split(line)

    def rows_of_list(self, lines: Iterator[Line]) -> Iterator[Row]:
        """Split the lines below a list's header. No numbers mark its rows, so only `#` is sure to begin a comment."""
        width = len(self.layout.headings)
        for number, line in lines:
            if line in self.layout.header_lines or text_layout.NO_CONTENT.match(line):
                continue
            cells = self.split(line)
            if line.lstrip().startswith("#"):
                if re.match(r"\s*#\d", line) and len(cells) == width:
                    self.rowlike_comments.append(number)
                continue
            is_full = len(cells) == width and bool("".join(cells[1:]).strip())
            if is_full or holds_content(line) or re.match(r'\s*"#\w', line):
                yield number, cells

    def warnings(self, rows: int, label: str) -> list[str]:
        """Warn of those lines, once all the `rows` have been read from the file that `label` names."""
        warnings = []
        if lines := self.rowlike_comments:
            warnings.append(
                f"{label}, line {lines[0]}{more_like_it(len(lines))}: this is passed over as a comment, though it has "
                "a cell for each column. If it is a row, put its first cell in quotation marks."
            )
        if (lines := self.marked_rows) and len(lines) < rows:
            warnings.append(
                f"{label}, line {lines[0]}{more_like_it(len(lines))}: this is read as a row whose name begins with a "
                "comment mark, since it has a cell for each column. If it should be left out, delete the line."
            )
        return warnings


class _EcsvReader(_Reader):
    """Reads ECSV, which is astropy's text format. astropy reads the header and splits the rows that have quotes.

    `Table.read` is not given the rows, for two reasons. For 500,000 rows of ten columns it peaks at 660 MB, where this
    takes 180 MB. It also drops every row that begins with `#`, though `Table.write` leaves a name such as #12 unquoted.
    """

    def __init__(self, head: list[Line]) -> None:
        line_of_names = next((number for number, line in head if not line.lstrip().startswith("#")), None)
        if line_of_names is None:
            raise ValueError("no line of column names follows the ECSV header")
        reader = ascii.Ecsv()
        table = reader.read([line for number, line in head if number <= line_of_names])
        self._splitter = reader.data.splitter
        self._begins_with_names = table.columns[0].dtype.kind == "U"
        delimiter = "," if self._splitter.delimiter == "," else None
        super().__init__(TextLayout(delimiter, [heading_of(column) for column in table.itercols()], line_of_names + 1))

    def split(self, line: str) -> list[str]:
        """The cells of one line."""
        # Calling astropy's splitter for lines with no quotes too would make a large file half as slow again.
        return next(self._splitter([line.replace("\t", " ")])) if '"' in line else line.split(self.layout.delimiter)

    def rows(self, lines: Iterator[Line]) -> Iterator[Row]:
        """Split the lines below the header, and leave out the comments."""
        width = len(self.layout.headings)
        for number, line in lines:
            if text_layout.NO_CONTENT.match(line):
                continue
            cells = self.split(line)
            if len(cells) > width and cells[width].startswith("#"):
                cells = cells[:width]
            mark = text_layout.COMMENT.match(line)
            if not mark:
                yield number, cells
            elif self._begins_with_names and len(cells) == width and count_numbers(cells[1:]):
                if '"' in mark[0]:
                    yield number, cells
                elif line[mark.end()].isspace():  # This is how people comment a row out.
                    self.rowlike_comments.append(number)
                else:
                    self.marked_rows.append(number)
                    yield number, cells


class _PlainReader(_Reader):
    """Reads a text table that does not describe itself, so that its layout has to be worked out."""

    def __init__(self, head: list[Line], request: Request) -> None:
        super().__init__(text_layout.find_layout(head, request))
        # A selected name such as "NGC 104" is one cell, even where spaces part the columns.
        names = [r"\s+".join(map(re.escape, name.split())) for name in request.first_cells if " " in name]
        pattern = rf"(?i)^\s*({'|'.join(names)})(?=\s)"
        parted_by_spaces = not (self.layout.delimiter or self.layout.has_gaps)
        self._spaced_name = re.compile(pattern) if names and parted_by_spaces else None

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


def _is_unselected(cells: list[str], request: Request) -> bool:
    """Whether `select` will drop this row by its first cell, so that its other cells do not matter."""
    return bool(request.first_cells) and text_key(cells[0]) not in request.first_cells


def _fit_width(number: int, cells: list[str], width: int, request: Request) -> list[str]:
    """Pad or trim a row of the wrong width where that loses nothing, and refuse it otherwise."""
    if _is_unselected(cells, request) or (len(cells) > width and not "".join(cells[width:]).strip()):
        return (cells + [""] * width)[:width]
    raise InputError(
        f"{request.label}, line {number}: {len(cells)} cells where the table has {width} columns: "
        f"{' | '.join(cells)[:120]}. Give every row one cell for each column (nan for a missing value), "
        "quote cells that hold the delimiter, and begin notes with #."
    )


def _take_row_count(rows: Iterator[Row]) -> tuple[Row | None, Iterator[Row]]:
    """Older codes begin with a line that counts the rows, and perhaps the columns. Return it and the other rows."""
    start = list(islice(rows, 2))
    if len(start) == 2:
        (number, cells), (_, next_cells) = start
        counts = [cell.strip() for cell in cells if cell.strip()]
        width = len(next_cells)
        if 0 < len(counts) < width and counts[0].isdecimal() and counts[1:] in ([], [str(width)]):
            return (number, counts), chain(start[1:], rows)
    return None, chain(start, rows)


class _TextLines:
    """Takes the lines of prose out of the rows: heading rows among them, and notes below them."""

    def __init__(self, layout: TextLayout, width: int, request: Request) -> None:
        self.layout = layout
        self.width = width
        self.request = request
        self.sections: list[tuple[int, str]] = []  # The heading rows, with their line numbers.
        self.remarks: list[tuple[int, str]] = []  # Other prose, which the user is warned of.
        self.notes = 0  # The number of lines of notes below the table.
        self._waiting: list[Row] = []  # Prose is judged only when we see whether rows follow it.
        self._has_rows = False

    def _in_notes(self) -> bool:
        """Whether the waiting prose begins as a note does."""
        if not self._waiting:
            return False
        _, cells = self._waiting[0]
        return bool(_NOTE.match(cells[0]))

    def _is_text(self, cells: list[str]) -> bool:
        if not "".join(cells[self.width :]).strip():
            cells = cells[: self.width]
        fits = len(cells) == self.width
        marked = bool(_NOTE.match(cells[0]))
        in_notes = self._in_notes()
        if marked and in_notes and not fits:
            return True
        filled = sum(bool(cell.strip()) for cell in cells)
        if fits and not (marked or in_notes) and (self.width < 3 or filled > 1):
            return False
        return not _is_unselected(cells, self.request) and is_prose(cells, self.layout.delimiter)

    def _texts(self) -> list[tuple[int, str]]:
        return [(number, plain_text(" ".join(cell for cell in cells if cell))) for number, cells in self._waiting]

    def _place_waiting(self) -> None:
        """Rows follow the waiting prose, so file it as a heading row or as a remark.

        A name with blank cells after it may be a star that lacks every measurement, unless headings came before.
        """
        _, cells = self._waiting[-1]
        padded = self.layout.delimiter and len(cells) >= self.width
        if self._has_rows and padded and not self.sections:
            self.remarks += self._texts()
        else:
            self.sections.append(self._texts()[-1])
        self._waiting = []

    def data_rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Yield the rows of data, and record the rest."""
        for number, cells in rows:
            if cells[0].lower() in SUMMARY_WORDS:
                self.remarks.append((number, " ".join(cells)))
                continue
            # Most rows pass this quick test, that their second and third cells end in a digit.
            plainly_data = len(cells) == self.width > 2 and cells[1][-1:].isdigit() and cells[2][-1:].isdigit()
            if not plainly_data and self._is_text(cells):
                self._waiting.append((number, cells))
                continue
            if self._waiting:
                self._place_waiting()
            self._has_rows = True
            yield number, cells
        if self._in_notes():
            self.notes = len(self._waiting)
        else:
            self.remarks += self._texts()


def _first_selected(rows: Iterator[Row], request: Request) -> tuple[list[str], Iterator[Row]]:
    """Look ahead to the first row that will be selected. Return its cells, and all the rows."""
    seen = []
    cells: list[str] = []
    for number, cells in rows:
        seen.append((number, cells))
        if not _is_unselected(cells, request):
            break
    return cells, chain(seen, rows)


def _collect(rows: Iterator[Row], headings: list[Heading], request: Request) -> tuple[dict, np.ndarray]:
    """The cells of each wanted column by its index, and the rows' line numbers."""
    width = len(headings)
    blocks: dict[int, list[np.ndarray]] = {index: [] for index in request.wanted(headings)}
    places: list[np.ndarray] = []
    while block := list(islice(rows, _BLOCK_ROWS)):
        request.check_size(len(places) * _BLOCK_ROWS + len(block))
        places.append(np.array([number for number, _ in block]))
        even = [cells if len(cells) == width else _fit_width(number, cells, width, request) for number, cells in block]
        for index, column in blocks.items():
            column.append(np.array([cells[index].strip() for cells in even], dtype=TEXT))
    if not places:
        raise InputError(f"{request.label}: there are no rows of data below the header.")
    return {index: np.concatenate(blocks.pop(index)) for index in list(blocks)}, np.concatenate(places)


def start_reading(
    stream: Iterator[str], request: Request
) -> tuple[_EcsvReader | _PlainReader, list[Line], Iterator[Line]]:
    """Work out the layout of a text table. Return its reader, its first lines, and all the lines below its header."""
    lines = ((number, line.rstrip("\n")) for number, line in enumerate(stream, start=1))
    head = _read_head(lines)
    is_ecsv = any("%ECSV" in line for _, line in head[:1])
    # In ECSV every row and even the line of names may begin with "#", so only its reader can tell if there are rows.
    sign_of_row = r"\w" if request.kind == LIST else r"\d"
    if not is_ecsv and not any(holds_content(line) and re.search(sign_of_row, line) for _, line in head):
        raise InputError(f"{request.label}: the file holds no rows of data. Check that it is the right one.")
    reader = _EcsvReader(head) if is_ecsv else _PlainReader(head, request)
    layout = reader.layout
    below_header: Iterator[Line] = dropwhile(lambda line: line[0] < layout.first_line, chain(head, lines))
    if is_ecsv or layout.delimiter in (",", ";"):
        below_header = _join_broken_cells(below_header, layout.delimiter or " ", request.label)
    return reader, head, below_header


def read_text(stream: Iterator[str], request: Request) -> Sheet:
    """Read the lines of a text table, ECSV included, and keep the columns that the request wants."""
    reader, _, below_header = start_reading(stream, request)
    layout = reader.layout
    count_line, rows = _take_row_count(reader.rows(below_header))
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
        if layout.grid and (paired := [headings[index].name for index in layout.grid.paired]):
            notes.append(f"two numbers below one heading are taken as a value and its error: {', '.join(paired)}.")
    if text.notes:
        notes.append(f"{text.notes} lines of notes below the table are passed over.")
    section = None
    if text.sections:
        section = len(headings)
        starts, names = zip(*text.sections, strict=True)
        cells[section] = np.array(["top", *names], TEXT)[np.searchsorted(starts, places)]
        headings = [*headings, Heading("section")]
    warnings = reader.warnings(len(places), request.label)
    if text.remarks:
        number, remark = text.remarks[0]
        fate = f"is no row of data, so it is passed over{more_like_it(len(text.remarks))}"
        warnings.append(f'{request.label}, line {number}: "{remark[:60]}" {fate}.')
    return Sheet(headings, cells, places, "line", layout.delimiter, sample, notes, warnings, section)
