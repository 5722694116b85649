"""Columns and paragraphs for a terminal."""

import textwrap

from mpijeans.report.escaping import one_line


def wrapped(line: str, indent: str = "") -> str:
    return textwrap.fill(
        line, 110, initial_indent=indent, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, map(one_line, row), widths)).rstrip() for row in rows]
