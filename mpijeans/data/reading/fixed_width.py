"""Columns that are told apart by their place in the line, so that a cell may be empty or hold spaces."""

import re
from itertools import pairwise, zip_longest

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
