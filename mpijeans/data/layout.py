"""How a text table is laid out: its delimiter, header and units row, judged from its first lines."""

import csv
import re
from dataclasses import dataclass
from statistics import mode

from mpijeans.data.sheet import Heading, Request, name_key
from mpijeans.data.units import parse_unit

# A spreadsheet's error values begin with "#" too, and must not pass for comments.
COMMENT = re.compile(r'\s*"?(?:#(?!N/A|VALUE!|REF!|DIV/0!|NUM!|NAME\?)|%|//|!)+')
_NO_CONTENT = re.compile(r'[-=+|;,"\s\x1a]*$')
_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,]*(?:[eEdD][-+]?\d+)?")
_QUOTED_WORD = re.compile(r'"([^"]*)"|(\S+)')
_HEADING_WORD = re.compile(r'"([^"]*)"|([^\s\[(]+(?:\s*\[[^\]]*\]|\s*\((?:[^()]|\([^()]*\))*\))*|\S+)')

Line = tuple[int, str]


@dataclass(frozen=True)
class Layout:
    delimiter: str | None  # None stands for any run of white space
    headings: list[Heading]  # empty if the file has no header
    first_line: int


def holds_content(line: str) -> bool:
    return not (_NO_CONTENT.match(line) or COMMENT.match(line))


def split_cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        line = line.partition(" #")[0]
        return [a or b for a, b in _QUOTED_WORD.findall(line)] if '"' in line else line.split()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMERIC.fullmatch(cell.strip())) for cell in cells)


def _is_data(cells: list[str]) -> bool:
    """Mostly numbers: a title may hold a number or two as well."""
    return 2 * _count_numbers(cells) > sum(bool(cell.strip()) for cell in cells)


def _usual_width(rows: list[list[str]]) -> int:
    return mode([len(cells) for cells in rows if _count_numbers(cells)] or [0])


def _find_delimiter(lines: list[str]) -> str | None:
    def widths(delimiter: str | None) -> list[int]:
        rows = [split_cells(line, delimiter) for line in lines]
        return [len(cells) for cells in rows if len(cells) > 1 and _count_numbers(cells)]

    counts = {delimiter: len(widths(delimiter)) for delimiter in ("\t", ";", "|", ",", None)}
    delimiter = next(one for one, count in counts.items() if 2 * count > max(counts.values()) or one is None)
    if delimiter == "\t" and len(set(widths("\t"))) > 1 and len(set(widths(None))) == 1:
        return None  # the tabs only line the columns up
    return delimiter


def _split_heading_line(line: str, delimiter: str | None) -> list[str]:
    if marker := COMMENT.match(line):
        line = '"' * ('"' in marker[0]) + line[marker.end() :].lstrip(" ")
    if delimiter and delimiter in line:
        return split_cells(line, delimiter)
    return [a or b for a, b in _HEADING_WORD.findall(line)]


def _units_row(line: str, delimiter: str | None, width: int, ruled: bool) -> list[str] | None:
    cells = [cell.strip() for cell in _split_heading_line(line, delimiter)]
    filled = [cell for cell in cells if cell.strip("-")]
    if len(cells) < width or any(cells[width:]) or _count_numbers([cell for cell in cells if cell != "1"]):
        return None
    # VizieR, which rules its header off, brackets the unit of a log column. Others bracket every unit.
    brackets_mean_log = ruled and not all(cell.startswith("[") for cell in filled)
    bare = {cell: re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", cell) for cell in cells}
    known = [parse_unit(bare[cell]) is not None for cell in filled if cell != "1"]
    if not any(known) or (COMMENT.match(line) and not all(known)):
        return None
    return [f"dex({bare[one]})" if brackets_mean_log and one[:1] == "[" else bare[one] for one in cells]


def _find_header(head: list[Line], delimiter: str | None, request: Request) -> int | None:
    """The index of the line above the data that looks most like a header."""
    rows = [split_cells(line, delimiter) if holds_content(line) else [] for _, line in head]
    width = _usual_width(rows)
    end = next((i for i, cells in enumerate(rows) if len(cells) == width and _is_data(cells)), len(rows))
    ranks = []
    for index, (_, line) in enumerate(head[:end]):
        cells = _split_heading_line(line, delimiter)
        known = sum(name_key(Heading.parse(cell).name) in request.keys for cell in cells)
        fits, plain = len(cells) == width, holds_content(line)
        # Where columns are given by number, a comment that merely mentions a name is no header.
        credible = (fits and (plain or known)) if request.indices else (known or (fits and plain))
        if credible and not _count_numbers(cells):
            ranks.append((known > 0, fits or (plain and known > 1), plain, known, index))
    return max(ranks)[-1] if ranks else None


def find_layout(head: list[Line], request: Request) -> Layout:
    """`head` holds the file's first lines that are not empty, with their numbers."""
    content = [(number, line) for number, line in head if holds_content(line)]
    delimiter = _find_delimiter([line for _, line in content])
    index = _find_header(head, delimiter, request)
    if index is None:
        rows = [(number, split_cells(line, delimiter)) for number, line in content]
        width = _usual_width([cells for _, cells in rows])
        starts = (n for n, cells in rows if len(cells) == width or _is_data(cells) or _count_numbers(cells) > 2)
        return Layout(delimiter, [], next(starts, content[0][0]))
    number, line = head[index]
    headings = [Heading.parse(cell) for cell in without_trailing_blanks(_split_heading_line(line, delimiter))]
    below = head[index + 1 : index + 3]
    ruled = len(below) == 2 and "--" in below[1][1] and not holds_content(below[1][1])
    if below and (units := _units_row(below[0][1], delimiter, len(headings), ruled)):
        headings = [Heading(one.name, one.unit or unit) for one, unit in zip(headings, units, strict=False)]
        number = below[0][0]
    return Layout(delimiter, headings, number + 1)
