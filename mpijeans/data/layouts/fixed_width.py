"""Tells the columns of a table apart by their place in the line, so that a cell may be empty or hold spaces.

Start at `find_grid`. A run is a stretch of the line in which some row writes. A column is usually one run below one
heading, but a name may take several runs, and so may a value with its error.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest
from statistics import median

from mpijeans.data.units import NUMBER

Span = tuple[int, int]  # Where a stretch of a line starts, and where it ends.
_NAME_ENDINGS = ("id", "name", "no", "no.", "number")  # These end a heading such as "2MASS ID".


def _plain(line: str) -> str:
    return line.partition(" #")[0].expandtabs()


def _overlap(one: Span, other: Span) -> int:
    """The number of characters that two spans share. If they share none, it is minus the gap between them."""
    return min(one[1], other[1]) - max(one[0], other[0])


def span_above(span: Span, others: list[Span]) -> int | None:
    """The index of the one of `others` that shares most characters with `span`, or None if none shares any."""
    best = max(range(len(others)), key=lambda index: _overlap(span, others[index]))
    return best if _overlap(span, others[best]) > 0 else None


@dataclass(frozen=True)
class Grid:
    """Where the cells of a row lie. A value and its error below one heading have a span each, but make one cell."""

    spans: tuple[Span, ...]
    paired: tuple[int, ...] = ()  # These columns hold a value and then its error.

    @property
    def width(self) -> int:
        """The number of cells in a row."""
        return len(self.spans) - len(self.paired)

    @cached_property
    def _cuts(self) -> list[int]:
        return [(end + start) // 2 for (_, end), (start, _) in pairwise(self.spans)]

    def _cut_around(self, line: str, index: int) -> int | None:
        """Move a cut to the edge of the word that lies across it. That must be a long value of just one column."""
        cut = self._cuts[index]
        start, end = line.rfind(" ", 0, cut) + 1, f"{line} ".find(" ", cut)
        in_left, in_right = (_overlap((start, end), span) > 0 for span in self.spans[index : index + 2])
        if in_left == in_right or not re.search(r"\d", line[start:end]):
            return None
        return end if in_left else start

    def cells(self, line: str, may_end_early: bool) -> list[str] | None:
        """The cells of a line, or None if a word lies in two columns or the line ends earlier than it may."""
        line = _plain(line).ljust(self._cuts[-1] + 1)
        cuts = list(self._cuts)
        for index, cut in enumerate(cuts):
            if line[cut - 1] != " " and line[cut] != " ":
                if (moved := self._cut_around(line, index)) is None:
                    return None
                cuts[index] = moved
        cells = [line[start:end].strip() for start, end in pairwise((0, *cuts, len(line)))]
        for index in self.paired:
            error = cells.pop(index + 1)
            if cells[index] and error:
                cells[index] += f"±{error}"
        return cells if cells[-1] or may_end_early else None


def _find_runs(lines: list[str]) -> dict[Span, list[str]]:
    """Each run in order, with its cells that are not empty."""
    rows = [_plain(line) for line in lines]
    filled = "".join(" " if set(column) == {" "} else "x" for column in zip_longest(*rows, fillvalue=" "))
    spans = [run.span() for run in re.finditer("x+", filled)]
    return {(start, end): [cell for row in rows if (cell := row[start:end].strip())] for start, end in spans}


def _decimals(cells: list[str]) -> list[float]:
    """The numbers of a run of measurements. There are none in a run of names or of whole numbers."""
    numbers = [cell for cell in cells if re.fullmatch(NUMBER, cell)]
    words = [cell for cell in cells if cell not in numbers and re.search(r"\d", cell)]
    return [float(cell) for cell in numbers] if not words and any("." in cell for cell in numbers) else []


def _may_be_error(errors: list[str], values: list[str]) -> bool:
    """Whether one run could hold the errors of another: its numbers are not negative, nor larger than the values."""
    sizes, measured = _decimals(errors), _decimals(values)
    return bool(sizes and measured) and 0 <= median(sizes) <= max(map(abs, measured))


def group_words(header: str, words: list[Span], lines: list[str]) -> list[list[int]]:
    """The indices of the header's words that make each heading. Words one space apart over one run are a heading."""
    gaps = [start - end for (_, end), (start, _) in pairwise(words)]
    if 2 * gaps.count(1) >= len(gaps):  # Such a header is not spaced out over its columns.
        return [[index] for index in range(len(words))]
    runs = _find_runs(lines)
    below = [span_above(word, list(runs)) for word in words]
    is_measured = [bool(_decimals(cells)) for cells in runs.values()]
    has_word_for_each = {len(_plain(line).split()) for line in lines} == {len(words)}
    groups = [[0]]
    for index, gap in enumerate(gaps, start=1):
        before, run = below[index - 1 : index + 1]
        if before is None or run is None:
            joins = header.expandtabs()[slice(*words[index])].lower() in _NAME_ENDINGS and not has_word_for_each
        else:
            joins = before == run and not (has_word_for_each and is_measured[run])
        if gap == 1 and joins:
            groups[-1].append(index)
        else:
            groups.append([index])
    return groups


def _runs_by_heading(runs: dict[Span, list[str]], headings: list[Span]) -> list[list[Span]]:
    """The runs of each heading. One that lies below none joins a neighbour, as its error, value or second word."""
    owners = {run: owner for run in runs if (owner := span_above(run, headings)) is not None}
    if not owners:
        return [[] for _ in headings]
    empty = {heading: index for index, heading in enumerate(headings) if index not in owners.values()}
    order = sorted([*runs, *empty])
    for place, run in enumerate(order):
        if run in owners or run in empty:
            continue
        before, after = order[max(place - 1, 0) : place], order[place + 1 : place + 2]
        beside = [one for one in before + after if one in empty]
        if beside and _decimals(runs[run]):
            owners[run] = empty[beside[0]]  # A short heading may stand in the gap between a value and its error.
            continue
        partners = [one for one in before if one in owners and _may_be_error(runs[run], runs[one])]
        partners += [one for one in after if one in owners and _may_be_error(runs[one], runs[run])]
        owners[run] = owners[max(partners or sorted(owners), key=lambda other: _overlap(run, other))]
    return [[run for run in runs if owners[run] == index] for index in range(len(headings))]


def find_grid(lines: list[str], headings: list[Span] | None, with_errors: set[int]) -> Grid | None:
    """Find where the cells of these rows lie, or return None if they do not line up with the headings.

    `with_errors` holds the indices of the headings whose errors have a heading of their own.
    """
    runs = _find_runs(lines)
    if headings is None:
        return Grid(tuple(runs)) if len(runs) > 1 else None
    spans: list[Span] = []
    paired = []
    for index, own in enumerate(_runs_by_heading(runs, headings)):
        whole = (own[0][0], own[-1][1]) if own else headings[index]
        if span_above(whole, headings) != index:
            return None
        if len(own) == 2 and index not in with_errors and _may_be_error(runs[own[1]], runs[own[0]]):
            paired.append(index)
            spans += own
        else:
            spans.append(whole)
    if len(headings) < 2 or any(end >= start for (_, end), (start, _) in pairwise(spans)):
        return None
    return Grid(tuple(spans), tuple(paired))
