"""How a text table is laid out: its delimiter, header and units row, judged from its first lines.

Columns that are told apart by their place in the line, so that a cell may be empty or hold spaces.
"""

import csv
import re
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from statistics import mode

from mpijeans.data.headings import NOT_A_UNIT, PLUS_MINUS, Heading, name_key, plain_text
from mpijeans.data.layouts.sheet import Request, split_cell
from mpijeans.data.units import parse_unit
from mpijeans.data.vocabulary import VALUE_ROLES, certainty

# A spreadsheet's error values begin with "#" too, and must not pass for comments.
COMMENT = re.compile(r'\s*"?(?:#(?!N/A|VALUE!|REF!|DIV/0!|NUM!|NAME\?)|%|//|!)+')
NO_CONTENT = re.compile(
    r'[-=+|;,"\s\x1a]*$|\s*\\(?:hline|[a-z]+rule|begin|end|startdata|(?:table)?caption|label|centering)[^&]*$'
)
_NUMERIC = re.compile(r"[-+]{0,2}[.,]?\d[\d.,:]*(?:[eEdD][-+]?\d+)?")
_QUOTED_WORD = re.compile(r'"([^"]*)"|(\S+)')
_HEADING_WORD = re.compile(
    r'"([^"]*)"|([^\s\[(]+(?:\s*\^[a-z]\b|\s*\[(?!\w+/(?:H|Fe)\])[^\]]*\]|\s*\((?:[^()]|\([^()]*\))*\))*|\S+)'
)
_UNIT_WORD = re.compile(r'"([^"]*)"|(\([^()]*\)(?!\S)|\[[^\]]*\]|\S+)')
_ERROR_MARK = re.compile(rf"(?<=[\d$])\s*{PLUS_MINUS}\s*(?=[\d.$])")
_LINES_BELOW_HEADER = 3

Line = tuple[int, str]  # A line's number, counted from 1, and its text.
Row = tuple[int, list[str]]  # A line's number and its cells.


@dataclass(frozen=True)
class TextLayout:
    delimiter: str | None  # None stands for any run of white space
    headings: list[Heading]  # empty if the file has no header
    first_line: int
    header_lines: frozenset[str] = frozenset()  # these may come again on each page
    error_mark: str | None = None  # what takes the place of a spaced-out ±, to make a row as wide as the header
    cuts: tuple[int, ...] = ()  # where the columns meet, if they line up
    has_gaps: bool = False  # if so, the cuts part every row, and not only the short ones

    def tidied(self, line: str) -> str:
        """As long as the line, so that columns stay lined up."""
        mark = self.error_mark
        return (
            line
            if mark is None
            else _ERROR_MARK.sub(lambda found: mark.ljust(len(found[0]), mark.replace("±", "~")), line)
        )

    def split(self, line: str) -> list[str]:
        line = self.tidied(line)
        cells = split_cells(line, self.delimiter)
        if self.cuts and (self.has_gaps or len(cells) <= len(self.cuts)) and count_numbers(cells):
            return cut_line(line, self.cuts, may_end_early=bool(self.headings) or self.has_gaps) or cells
        return cells


def holds_content(line: str) -> bool:
    """Whether a line is neither empty, nor a rule, nor a comment."""
    if NO_CONTENT.match(line):
        return False
    return not COMMENT.match(line) or _begins_with_quoted_name(line)


def _begins_with_quoted_name(line: str) -> bool:
    """Whether a line that looks like a comment is a row whose first cell is quoted, as in `"#12",41.2,0.3`.

    A spreadsheet quotes comments too, but no numbers follow them.
    """
    match = re.match(r'\s*"(?:[^"]|"")*"([\s,;|].*)', line)
    return match is not None and count_numbers(re.split(r'[\s,;|"]+', match[1])) > 0


def _without_trailing_comment(line: str) -> str:
    """The line up to the first `#` that follows a space and is not between quotation marks."""
    if " #" in line:
        for word in _QUOTED_WORD.finditer(line):
            if word[0].startswith("#") and line[: word.start()].endswith(" "):
                return line[: word.start() - 1]
    return line


def split_cells(line: str, delimiter: str | None) -> list[str]:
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
    return sum(bool(_NUMERIC.fullmatch(plain_text(cell)) or split_cell(cell)) for cell in cells)


def is_prose(cells: list[str], delimiter: str | None) -> bool:
    """Whether a row is a title or a note, which may hold a number or two, as "Reticulum 2" does."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if delimiter is None and 1 < len(filled) <= 3 and filled[-1].isdecimal():
        filled.pop()
    return 3 * count_numbers(filled) < len(filled) and not count_numbers(filled[:1])


def _is_data(cells: list[str]) -> bool:
    """Mostly numbers: a title may hold a number or two as well."""
    return 2 * count_numbers(cells) > sum(bool(cell.strip()) for cell in cells)


def _usual_width(rows: list[list[str]]) -> int:
    return mode([len(cells) for cells in rows if count_numbers(cells)] or [0])


def _find_delimiter(lines: list[str]) -> str | None:
    def widths(delimiter: str | None) -> list[int]:
        rows = [split_cells(line, delimiter) for line in lines]
        return [len(cells) for cells in rows if len(cells) > 1 and count_numbers(cells)]

    counts = {delimiter: len(widths(delimiter)) for delimiter in ("&", "\t", ";", "|", ",", None)}
    delimiter = next(one for one, count in counts.items() if 2 * count > max(counts.values()) or one is None)
    if delimiter == "\t" and len(set(widths("\t"))) > 1 and len(set(widths(None))) == 1:
        return None  # the tabs only line the columns up
    return delimiter


def _word_spans(line: str, words: re.Pattern[str]) -> list[tuple[int, int]]:
    start = marker.end() if (marker := COMMENT.match(line)) else 0
    return [word.span() for word in words.finditer(line.expandtabs(), start)]


def _split_heading_line(line: str, delimiter: str | None, words: re.Pattern[str] = _HEADING_WORD) -> list[str]:
    if marker := COMMENT.match(line):
        line = '"' * ('"' in marker[0]) + line[marker.end() :].lstrip(" ")
    if delimiter and delimiter in line:
        return split_cells(line, delimiter)
    return [a or b for a, b in words.findall(line)]


def _cells_below_header(line: str, header: str, delimiter: str | None, width: int) -> list[str]:
    cells = [plain_text(cell) for cell in _split_heading_line(line, delimiter, _UNIT_WORD)]
    if delimiter is None and len(cells) < width:
        return under_headings(cells, _word_spans(line, _UNIT_WORD), _word_spans(header, _HEADING_WORD)) or cells
    return cells + [""] * (width - len(cells)) * (delimiter == "\t" and "\t" in line)


def _says_nothing(cells: list[str]) -> bool:
    """Whether a row only numbers the columns, as "(1) (2) (3)" does, or gives an equinox."""
    filled = [cell for cell in cells if cell]
    numbers = [f"({number})" for number in range(1, len(filled) + 1)]
    return bool(filled) and (
        filled == numbers or all(re.fullmatch(r"\(?(J2000(\.0)?|ICRS)\)?", cell) for cell in filled)
    )


def _units_row(cells: list[str], width: int, commented: bool, ruled: bool) -> list[str] | None:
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


def _is_known(heading: Heading, request: Request) -> bool:
    roles = VALUE_ROLES[request.kind]
    return name_key(heading.name) in request.keys or any(
        certainty(request.kind, role, heading) is not None for role in roles
    )


def _find_header(head: list[Line], delimiter: str | None, request: Request) -> int | None:
    """The index of the line above the data that looks most like a header."""
    rows = [split_cells(line, delimiter) if holds_content(line) else [] for _, line in head]
    width = _usual_width(rows)
    end = next((i for i, cells in enumerate(rows) if len(cells) == width and _is_data(cells)), len(rows))
    ranks = []
    for index, (_, line) in enumerate(head[:end]):
        cells = _split_heading_line(line, delimiter)
        known = sum(_is_known(Heading.parse(cell), request) for cell in cells)
        fits, plain = len(cells) == width, holds_content(line)
        # Where columns are given by number, a comment that merely mentions a name is no header.
        credible = (fits and (plain or known)) if request.indices else (known or (fits and plain))
        if credible and not count_numbers(cells):
            ranks.append((known > 0, fits or (plain and known > 1), plain, known, index))
    return max(ranks)[-1] if ranks else None


def _headed_layout(head: list[Line], delimiter: str | None) -> TextLayout:
    """`head` begins with the header."""
    last, header = head[0]
    headings = [Heading.parse(cell) for cell in _without_trailing_blanks(_split_heading_line(header, delimiter))]
    has_units = False
    for index, (number, line) in enumerate(head[1 : 1 + _LINES_BELOW_HEADER], start=1):
        cells = _cells_below_header(line, header, delimiter, len(headings))
        ruled = any("--" in below and not holds_content(below) for _, below in head[index + 1 : index + 2])
        if not _says_nothing(cells):
            units = None if has_units else _units_row(cells, len(headings), bool(COMMENT.match(line)), ruled)
            if not units:
                break
            headings = [Heading(one.name, one.unit or unit) for one, unit in zip(headings, units, strict=False)]
            has_units = True
        last = number
    return TextLayout(delimiter, headings, last + 1, frozenset(line for number, line in head if number <= last))


def _with_angles_split(headings: list[Heading]) -> list[Heading]:
    """RA and Dec each head three columns when spaces part their hours, minutes and seconds."""
    parts = {"ra": ("RAh", "RAm", "RAs"), "dec": ("DEd", "DEm", "DEs")}
    split = []
    for heading in headings:
        role = next((role for role in parts if certainty("stars", role, heading) is not None), None)
        split += [Heading(name) for name in parts[role]] if role else [heading]
    return split


def _fitted_to_rows(layout: TextLayout, head: list[Line], header: str | None) -> TextLayout:
    """Allow for cells that hold spaces or are empty, where only spaces part the columns."""
    lines = [line for number, line in head if number >= layout.first_line and holds_content(line)]
    lines = [line for line in lines if count_numbers(line.split()) > 1 and not is_prose(line.split(), None)]
    if not lines or any('"' in line for line in lines):
        return layout
    if header and any(map(_ERROR_MARK.search, lines)):
        trials = [replace(layout, error_mark=mark) for mark in (None, "±", " ")]
        width = len(layout.headings)
        layout = min(trials, key=lambda one: abs(max(len(one.split(line)) for line in lines) - width))
    lines = [layout.tidied(line) for line in lines]
    widths = {len(split_cells(line, None)) for line in lines}
    width = len(layout.headings) or max(widths)
    if widths == {width + 4} == {len(split := _with_angles_split(layout.headings))}:
        return replace(layout, headings=split)
    cuts = column_cuts(lines, _word_spans(header, _HEADING_WORD) if header else None)
    if len(cuts) != width - 1:
        return layout
    inner_gaps = any("" in _without_trailing_blanks(cut_line(line, cuts, True) or []) for line in lines)
    return replace(layout, cuts=cuts, has_gaps=widths != {width} and (bool(header) or inner_gaps))


def find_layout(head: list[Line], request: Request) -> TextLayout:
    """`head` holds the file's first lines that are not empty, with their numbers."""
    content = [(number, line) for number, line in head if holds_content(line)]
    delimiter = _find_delimiter([line for _, line in content])
    index = _find_header(head, delimiter, request)
    if index is None:
        rows = [(number, split_cells(line, delimiter)) for number, line in content]
        width = _usual_width([cells for _, cells in rows])
        starts = (n for n, cells in rows if len(cells) == width or _is_data(cells) or count_numbers(cells) > 2)
        layout = TextLayout(delimiter, [], next(starts, content[0][0]))
    else:
        layout = _headed_layout(head[index:], delimiter)
    if delimiter is None and not request.first_cells:
        return _fitted_to_rows(layout, head, None if index is None else head[index][1])
    return layout


Span = tuple[int, int]


def _overlap(one: Span, other: Span) -> int:
    return min(one[1], other[1]) - max(one[0], other[0])


def _heading_above(span: Span, headings: list[Span]) -> int | None:
    best = max(range(len(headings)), key=lambda index: _overlap(span, headings[index]))
    return best if _overlap(span, headings[best]) > 0 else None


def _filled_runs(lines: list[str]) -> list[Span]:
    """The stretches in which some line has a character."""
    rows = [line.partition(" #")[0].expandtabs() for line in lines]
    filled = "".join(" " if set(column) == {" "} else "x" for column in zip_longest(*rows, fillvalue=" "))
    return [run.span() for run in re.finditer("x+", filled)]


def _runs_by_heading(runs: list[Span], headings: list[Span]) -> list[Span]:
    """One span for each heading. A run under none, such as a name's second word, joins its nearer neighbour."""
    owners = [_heading_above(run, headings) for run in runs]
    spans: dict[int, Span] = {}
    for index, run in enumerate(runs):
        owned = [other for other, owner in enumerate(owners) if owner is not None]
        if not owned:
            return []
        owner = owners[index] = owners[max(owned, key=lambda other: _overlap(run, runs[other]))]
        assert owner is not None
        spans[owner] = (spans.get(owner, run)[0], run[1])
    return [spans.get(index, heading) for index, heading in enumerate(headings)]


def column_cuts(lines: list[str], headings: list[Span] | None) -> tuple[int, ...]:
    """Where the columns of these rows meet. There are no cuts if they do not line up with the headings."""
    runs = _filled_runs(lines)
    spans = runs if headings is None or len(headings) == len(runs) else _runs_by_heading(runs, headings)
    if any(left[1] >= right[0] for left, right in pairwise(spans)):
        return ()
    if headings and any(_heading_above(span, headings) != index for index, span in enumerate(spans)):
        return ()
    return tuple((left[1] + right[0]) // 2 for left, right in pairwise(spans))


def cut_line(line: str, cuts: tuple[int, ...], may_end_early: bool) -> list[str] | None:
    """The cells of a line, or None if a word lies across a cut."""
    line = line.partition(" #")[0].expandtabs().ljust(cuts[-1] + 1)
    if any(line[cut - 1] != " " and line[cut] != " " for cut in cuts):
        return None
    cells = [line[start:end].strip() for start, end in pairwise((0, *cuts, len(line)))]
    return cells if cells[-1] or may_end_early else None


def under_headings(words: list[str], spans: list[Span], headings: list[Span]) -> list[str] | None:
    """A cell for each heading, from a row of units that leaves some out."""
    owners = [_heading_above(span, headings) for span in spans]
    if None in owners or len(set(owners)) != len(words):
        return None
    return [words[owners.index(index)] if index in owners else "" for index in range(len(headings))]
