"""How a text table is laid out: its delimiter, header and row of units, judged from its first lines.

Where only spaces part the columns, a cell may be empty or hold spaces. `fixed_width` tells such columns apart by
their place in the line.
"""

import csv
import re
from dataclasses import dataclass, replace
from statistics import mode

from mpijeans.data.layouts.fixed_width import Grid, Span, find_grid, group_words, span_above
from mpijeans.data.layouts.sheet import LIST, Request, split_cell
from mpijeans.data.units import parse_unit
from mpijeans.data.vocabulary import (
    NOT_A_UNIT,
    PLUS_MINUS,
    Heading,
    certainty,
    error_keys,
    name_key,
    plain_text,
    suggests_role,
)

# A spreadsheet's error values begin with "#" too, and must not pass for comments.
COMMENT = re.compile(r'\s*"?(?:#(?!N/A|VALUE!|REF!|DIV/0!|NUM!|NAME\?)|%|//|!)+')
# This matches empty rows, rules, Markdown's fences, and the LaTeX commands that surround a table.
NO_CONTENT = re.compile(
    r'[-=+|;,"\s\x1a]*$|```\w*\s*$|\s*\\(?:hline|[a-z]+rule|begin|end|startdata|(?:table)?caption|label|centering)[^&]*$'
)
_NUMERIC = re.compile(r"[-+]{0,2}[.,]?\d[\d.,:]*(?:[eEdD][-+]?\d+)?")
# These three split a line at white space. A heading keeps its bracketed unit, and a unit keeps its brackets.
_QUOTED_WORD = re.compile(r'"([^"]*)"|(\S+)')
_HEADING_WORD = re.compile(
    r'"([^"]*)"|([^\s\[(]+(?:\s*\^[a-z]\b|\s*\[(?!\w+/(?:H|Fe)\])[^\]]*\]|\s*\((?:[^()]|\([^()]*\))*\))*|\S+)'
)
_UNIT_WORD = re.compile(r'"([^"]*)"|(\([^()]*\)(?!\S)|\[[^\]]*\]|\S+)')
# This matches a plus-or-minus sign between two numbers, with the spaces around it.
_ERROR_MARK = re.compile(rf"(?<=[\d$])\s*{PLUS_MINUS}\s*(?=[\d.$])")
_DELIMITERS = ("&", "\t", ";", "|", ",")
# In a list's row of units, the cell below `name` is one of these. Anything else is a system, though it be called "K".
_NO_NAME = re.compile(r"(?i)\W*(?:units?)?\W*")
_LINES_BELOW_HEADER = 3  # A row of units is looked for in this many lines.
_MEASURED = [
    *(("stars", role) for role in ("radius", "x", "y", "ra", "dec", "membership", "v", "pmra", "pmdec")),
    ("brightness", "brightness"),
    ("dispersion", "sigma"),
]

Line = tuple[int, str]  # A line's number, counted from 1, and its text.
Row = tuple[int, list[str]]  # A line's number and its cells.


@dataclass(frozen=True)
class TextLayout:
    """All that is needed to split the lines of one table into cells."""

    delimiter: str | None  # None stands for any run of white space.
    headings: list[Heading]  # This is empty if the file has no header.
    first_line: int  # The number of the line at which the rows begin.
    header_lines: frozenset[str] = frozenset()  # These may come again on each page.
    error_mark: str | None = None  # A spaced-out ± is replaced by this, to make a row as wide as the header.
    grid: Grid | None = None  # This says where the columns lie in the line, if they line up.
    has_gaps: bool = False  # If so, the grid parts every row, and not only the short ones.
    is_list: bool = False  # If so, a line needs no number to be a row.

    def tidied(self, line: str) -> str:
        """The line with `error_mark` for each ±. Its length stays the same, so that columns stay lined up."""
        mark = self.error_mark
        if mark is None:
            return line
        padding = "~" if mark == "±" else " "  # LaTeX's unbreakable space keeps a value and its error in one cell.
        return _ERROR_MARK.sub(lambda found: mark.ljust(len(found[0]), padding), line)

    def split(self, line: str) -> list[str]:
        """The cells of one row."""
        line = self.tidied(line)
        cells = _split_cells(line, self.delimiter)
        if self.grid and (self.has_gaps or len(cells) < self.grid.width) and (self.is_list or count_numbers(cells)):
            return self.grid.cells(line, may_end_early=bool(self.headings) or self.has_gaps) or cells
        return cells


def holds_content(line: str) -> bool:
    """Whether a line is neither empty, nor a rule, nor a comment.

    A row whose first cell is quoted, as in `"#12",41.2,0.3`, is no comment. A spreadsheet quotes comments too, but no
    numbers follow them.
    """
    if NO_CONTENT.match(line):
        return False
    if not COMMENT.match(line):
        return True
    quoted = re.match(r'\s*"(?:[^"]|"")*"([\s,;|].*)', line)
    return quoted is not None and count_numbers(re.split(r'[\s,;|"]+', quoted[1])) > 0


def _without_trailing_comment(line: str) -> str:
    """The line up to the first `#` that follows a space and is not between quotation marks."""
    if " #" in line:
        for word in _QUOTED_WORD.finditer(line):
            if word[0].startswith("#") and line[: word.start()].endswith(" "):
                return line[: word.start() - 1]
    return line


def _split_cells(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line. A delimiter of None stands for any run of white space."""
    if delimiter is None:
        line = _without_trailing_comment(line)
        return [quoted or bare for quoted, bare in _QUOTED_WORD.findall(line)] if '"' in line else line.split()
    if delimiter == "&":
        return line.partition("\\\\")[0].split("&")
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)]


def count_numbers(cells: list[str]) -> int:
    """How many of the cells hold a number, with or without an error."""
    return sum(bool(_NUMERIC.fullmatch(plain_text(cell)) or split_cell(cell)) for cell in cells)


def is_prose(cells: list[str], delimiter: str | None) -> bool:
    """Whether a row is a title or a note, which may hold a number or two, as "Reticulum 2" does."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if delimiter is None and 1 < len(filled) <= 3 and filled[-1].isdecimal():
        filled.pop()
    return 3 * count_numbers(filled) < len(filled) and not count_numbers(filled[:1])


def _is_data(cells: list[str]) -> bool:
    """Whether most of a row's cells are numbers. A few are not enough, since a title may hold one or two."""
    return 2 * count_numbers(cells) > sum(bool(cell.strip()) for cell in cells)


def _usual_width(rows: list[list[str]]) -> int:
    return mode([len(cells) for cells in rows if count_numbers(cells)] or [0])


def _find_delimiter(lines: list[str]) -> str | None:
    """The first delimiter that splits over half as many lines into numbers as the best one does."""
    widths = {}
    for delimiter in (*_DELIMITERS, None):
        rows = [_split_cells(line, delimiter) for line in lines]
        widths[delimiter] = [len(cells) for cells in rows if len(cells) > 1 and count_numbers(cells)]
    most = max(map(len, widths.values()))
    delimiter = next((one for one in widths if 2 * len(widths[one]) > most), None)
    if delimiter == "\t" and len(set(widths["\t"])) > 1 and len(set(widths[None])) == 1:
        return None  # The tabs only line the columns up.
    return delimiter


def _word_spans(line: str, words: re.Pattern[str]) -> list[Span]:
    start = marker.end() if (marker := COMMENT.match(line)) else 0
    return [word.span() for word in words.finditer(line.expandtabs(), start)]


def _split_heading_line(line: str, delimiter: str | None, words: re.Pattern[str] = _HEADING_WORD) -> list[str]:
    """Split a header or a row of units, which may be commented out and may lack the rows' delimiter."""
    if marker := COMMENT.match(line):
        quote = '"' if '"' in marker[0] else ""
        line = quote + line[marker.end() :].lstrip(" ")
    if delimiter and delimiter in line:
        return _split_cells(line, delimiter)
    return [quoted or bare for quoted, bare in words.findall(line)]


def _cells_below_header(line: str, header: str, delimiter: str | None, width: int) -> list[str]:
    """Split a line that may be a row of units, with blanks for the columns that it leaves out."""
    cells = [plain_text(cell) for cell in _split_heading_line(line, delimiter, _UNIT_WORD)]
    if delimiter is None and len(cells) < width:
        headings = _word_spans(header, _HEADING_WORD)
        owners = [span_above(span, headings) for span in _word_spans(line, _UNIT_WORD)]
        if None not in owners and len(set(owners)) == len(cells):  # Each word lies under a heading of its own.
            return [cells[owners.index(index)] if index in owners else "" for index in range(len(headings))]
    if delimiter == "\t" and "\t" in line:
        return cells + [""] * (width - len(cells))
    return cells


def _says_nothing(cells: list[str]) -> bool:
    """Whether a row only numbers the columns, as "(1) (2) (3)" does, or gives an equinox."""
    filled = [cell for cell in cells if cell]
    numbers = [f"({number})" for number in range(1, len(filled) + 1)]
    only_equinoxes = all(re.fullmatch(r"\(?(J2000(\.0)?|ICRS)\)?", cell) for cell in filled)
    return bool(filled) and (filled == numbers or only_equinoxes)


def _units_row(cells: list[str], width: int, commented: bool, ruled: bool) -> list[str] | None:
    """The unit of each column, or None if this is no row of units. `ruled` says that a rule lies below it."""
    filled = [cell for cell in cells if cell.strip("-")]
    if len(cells) < width or any(cells[width:]) or count_numbers([cell for cell in cells if cell != "1"]):
        return None
    # VizieR, which rules its header off, brackets the unit of a log column. Others bracket every unit.
    brackets_mean_log = ruled and not all(cell.startswith("[") for cell in filled)
    bare = {cell: re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", cell) for cell in cells}
    bare = {cell: "" if NOT_A_UNIT.fullmatch(unit) else unit for cell, unit in bare.items()}
    known = [parse_unit(bare[cell]) is not None for cell in filled if bare[cell] not in ("1", "")]
    if not any(known) or (commented and not all(known)):
        return None
    return [f"dex({bare[one]})" if brackets_mean_log and one[:1] == "[" else bare[one] for one in cells]


def _find_header(head: list[Line], delimiter: str | None, request: Request) -> int | None:
    """The index of the line above the data that looks most like a header."""
    rows = [_split_cells(line, delimiter) if holds_content(line) else [] for _, line in head]
    width = _usual_width(rows)
    end = next((i for i, cells in enumerate(rows) if len(cells) == width and _is_data(cells)), len(rows))
    # Selecting a system by its name in column 1 numbers none of the columns of values.
    numbered = request.indices - {0, 1} if request.first_cells else request.indices
    ranks = []
    for index, (_, line) in enumerate(head[:end]):
        cells = _split_heading_line(line, delimiter)
        headings = map(Heading.parse, cells)
        known = sum(name_key(one.name) in request.keys or suggests_role(request.kind, one) for one in headings)
        fits = len(cells) == width
        uncommented = holds_content(line)
        # Where columns are given by number, a comment that merely mentions a name is no header.
        credible = (fits or not numbered) if known else (fits and uncommented)
        if credible and not count_numbers(cells):
            # Earlier entries count for more, and a tie goes to the line nearest the data.
            ranks.append((known > 0, fits or (uncommented and known > 1), uncommented, known, index))
    return max(ranks)[-1] if ranks else None


def _find_list_header(head: list[Line]) -> tuple[int, str | None]:
    """The index of a list's header, and its delimiter. Numbers cannot show them, so the heading `name` does."""
    content = [index for index, (_, line) in enumerate(head) if holds_content(line)]
    comments = [index for index in range(content[0]) if COMMENT.match(head[index][1])]
    # Of two delimiters that are as common, the comma is taken. A list of one column has none.
    delimiters = [max(",;\t|&", key=line.count) for _, line in head]
    for index in (*content, *reversed(comments)):
        line = head[index][1]
        if delimiters[index] in line or len(line.lstrip("# ").split()) == 1:
            cells = _split_heading_line(line, delimiters[index])
            if any(name_key(Heading.parse(cell).name) == "name" for cell in cells):
                return index, delimiters[index]
    # Spaces part the columns only if the rows have no delimiter, since a title may well hold the word "name".
    if 2 * sum(delimiters[index] in head[index][1] for index in content) <= len(content):
        spaced = [
            index for index in (*content, *comments) if "name" in map(name_key, head[index][1].strip("#").split())
        ]
        if spaced:
            return max(spaced, key=lambda index: (index in content, index)), None
    widest = max(content, key=lambda index: head[index][1].count(delimiters[index]))
    return widest, delimiters[widest]


def _headed_layout(head: list[Line], delimiter: str | None, is_list: bool) -> TextLayout:
    """The layout of a table whose header is the first line of `head`. A row of units may follow it."""
    last, header = head[0]
    titles = _split_heading_line(header, delimiter)
    headings = [Heading.parse(cell) for cell in _without_trailing_blanks(titles)]
    has_units = False
    for index, (number, line) in enumerate(head[1 : 1 + _LINES_BELOW_HEADER], start=1):
        cells = _cells_below_header(line, header, delimiter, len(headings))
        ruled = any("--" in below and not holds_content(below) for _, below in head[index + 1 : index + 2])
        if not _says_nothing(cells):
            if is_list:
                names = [cell for one, cell in zip(headings, cells, strict=False) if name_key(one.name) == "name"]
                if not all(map(_NO_NAME.fullmatch, names)):
                    break
                cells = ["" if _NO_NAME.fullmatch(cell) and parse_unit(cell) is None else cell for cell in cells]
            units = None if has_units else _units_row(cells, len(headings), bool(COMMENT.match(line)), ruled)
            if not units:
                break
            headings = [Heading(one.name, one.unit or unit) for one, unit in zip(headings, units, strict=False)]
            has_units = True
        last = number
    if is_list:
        headings += [Heading("")] * (len(titles) - len(headings))  # A column of remarks may have no heading.
    header_lines = frozenset(line for number, line in head if number <= last)
    return TextLayout(delimiter, headings, last + 1, header_lines, is_list=is_list)


def _with_angles_split(headings: list[Heading]) -> list[Heading]:
    """Give RA and Dec three headings each, for a table that parts their minutes and seconds with spaces."""
    parts = {"ra": ("RAh", "RAm", "RAs"), "dec": ("DEd", "DEm", "DEs")}
    split = []
    for heading in headings:
        role = next((role for role in parts if certainty("stars", role, heading) is not None), None)
        split += [Heading(name) for name in parts[role]] if role else [heading]
    return split


def _fitted_to_rows(layout: TextLayout, head: list[Line], header: str | None) -> TextLayout:
    """Allow for cells that hold spaces or are empty, where only spaces part the columns."""
    lines = [line for number, line in head if number >= layout.first_line and holds_content(line)]
    if not layout.is_list:
        lines = [line for line in lines if count_numbers(line.split()) > 1 and not is_prose(line.split(), None)]
    if not lines or any('"' in line for line in lines):
        return layout
    if header and any(map(_ERROR_MARK.search, lines)):
        # The header may give "1.0 ± 0.1" three columns, one or two. Take whichever fits its width best.
        trials = [replace(layout, error_mark=mark) for mark in (None, "±", " ")]
        width = len(layout.headings)
        layout = min(trials, key=lambda one: abs(max(len(one.split(line)) for line in lines) - width))
    lines = [layout.tidied(line) for line in lines]
    widths = {len(_split_cells(line, None)) for line in lines}
    width = len(layout.headings) or max(widths)
    split = _with_angles_split(layout.headings)
    if len(split) == width + 4 and widths == {len(split)}:  # RA and Dec each gain two columns.
        return replace(layout, headings=split)
    if header:
        return _lined_up_with_header(layout, lines, header)
    grid = find_grid(lines, None, set())
    if grid is None or grid.width != width:
        return layout
    inner_gaps = any("" in _without_trailing_blanks(grid.cells(line, may_end_early=True) or []) for line in lines)
    return replace(layout, grid=grid, has_gaps=widths != {width} and inner_gaps)


def _lined_up_with_header(layout: TextLayout, lines: list[str], header: str) -> TextLayout:
    """Add the places of the columns to a layout, if the rows line up with the header."""
    words = _word_spans(header, _HEADING_WORD)
    if len(words) != len(layout.headings):
        return layout
    groups = group_words(header, words, lines)
    headings = []
    for group in groups:
        parts = [layout.headings[index] for index in group]
        headings.append(Heading(" ".join(one.name for one in parts), next((one.unit for one in parts if one.unit), "")))
    keys = [name_key(heading.name) for heading in headings]
    with_errors = {index for index, key in enumerate(keys) if error_keys({key, ""}, "").intersection(keys)}
    grid = find_grid(lines, [(words[group[0]][0], words[group[-1]][1]) for group in groups], with_errors)
    if grid is None:
        return layout
    has_gaps = len(groups) < len(words) or any(len(_split_cells(line, None)) != len(words) for line in lines)
    if not has_gaps:
        # A word for each heading may be chance: one cell has two words, and another is empty in every row.
        rows = [grid.cells(line, may_end_early=True) or [] for line in lines]
        empty = [index for index, cells in enumerate(zip(*rows, strict=False)) if not any(cells)]
        # A header that has only drifted off its columns looks the same, so the columns that matter must be clear.
        doubtful = [headings[index] for index in (*empty, *grid.paired)]
        has_gaps = bool(empty) and not any(one.unit or _is_measurement(one, keys) for one in doubtful)
    return replace(layout, headings=headings, grid=grid, has_gaps=has_gaps)


def _is_measurement(heading: Heading, keys: list[str]) -> bool:
    """Whether a heading names a position, a velocity or a profile's value, or the error of one of `keys`."""
    named = any(certainty(kind, role, heading) is not None for kind, role in _MEASURED)
    return named or name_key(heading.name) in error_keys({"", *keys}, "")


def _first_line_of_data(content: list[Line], delimiter: str | None) -> int:
    """The number of the line at which a table with no header begins, below any titles."""
    rows = {number: _split_cells(line, delimiter) for number, line in content}
    width = _usual_width(list(rows.values()))
    for number, cells in rows.items():
        if len(cells) == width or _is_data(cells) or count_numbers(cells) > 2:
            return number
    return min(rows)


def find_layout(head: list[Line], request: Request) -> TextLayout:
    """Work out a table's layout from `head`, the file's first lines that are not empty."""
    content = [(number, line) for number, line in head if holds_content(line)]
    index: int | None
    if request.kind == LIST:
        index, delimiter = _find_list_header(head)
    else:
        delimiter = _find_delimiter([line for _, line in content])
        index = _find_header(head, delimiter, request)
    if index is None:
        header = None
        layout = TextLayout(delimiter, [], _first_line_of_data(content, delimiter))
    else:
        _, header = head[index]
        layout = _headed_layout(head[index:], delimiter, request.kind == LIST)
    if delimiter is not None:
        return layout
    fitted = _fitted_to_rows(layout, head, header)
    # Where `select` gives the name that begins a row, that shows which of its spaces to keep.
    return fitted if not request.first_cells or (header and fitted.has_gaps) else layout
