"""The tables that people read. This file defines a `Table`, and writes it as Markdown, LaTeX or CSV.

In each of those forms a user's text stays text. The web pages show the same tables in pages/templates/parts.html.

The other files fill tables: `system` with the data and the fit of one system, `budget` with the sources of its errors,
`populations` and `cores` with what a dwarf says of those, `summaries` with many results side by side, `catalogue`
with what only a catalogue has, and `ranking` with models in order of their evidence. Nothing here loads matplotlib, so
the terminal can use these tables too.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from mpijeans.report.notation import Number, Term, latex_unit, one_line

Cell = str | Number | None
Row = dict[str, Cell]

_LATEX_ROWS_ON_A_PAGE = 36
_LATEX_DOCUMENT = r"""\documentclass{article}
\usepackage[margin=15mm]{geometry}
\usepackage{graphicx}
\pagestyle{empty}
\makeatletter\long\def\@makecaption#1#2{\centering#2\par}\makeatother
\begin{document}
%s
\end{document}
"""
_LATEX_TABLE = r"""\begin{table}[!ht]
\caption{%s}
\medskip\centering
\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{\renewcommand{\arraystretch}{1.3}
\begin{tabular}{%s}
\hline
%s \\ \hline
%s \\ \hline
\end{tabular}}
\end{table}"""
_LATEX_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # At the start of a row, these two would be read as options of the line break before them.
    "[": "{[}",
    "*": "{*}",
    "\N{DEGREE SIGN}": r"$^\circ$",
}
# This gives LaTeX's command for each of Unicode's combining accents, such as \" for the diaeresis.
_LATEX_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


@dataclass(frozen=True)
class Table:
    """A table with a title above it and notes below. Each row maps headings to cells, and may leave some out."""

    title: str
    rows: Sequence[Row]
    notes: Sequence[str] = ()

    @property
    def headings(self) -> list[str]:
        """The headings of the columns, in the order in which they first appear. An empty column is left out."""
        headings = dict.fromkeys(heading for row in self.rows for heading in row)
        return [each for each in headings if any(row.get(each) is not None for row in self.rows)]

    @property
    def grid(self) -> list[Sequence[str | Number]]:
        """The headings, and then the cells of each row in the same order. A missing cell is an empty string."""
        headings = self.headings
        return [headings, *([row.get(each) or "" for each in headings] for row in self.rows)]

    def transposed(self) -> "Table":
        """The table with a column for each row, headed by its first cell. It suits a few fits with many quantities."""
        first, *others = self.headings
        named = [(cell if isinstance(cell := row[first], str) else str(cell), row) for row in self.rows]
        rows: list[Row] = [{"": each} | {name: row.get(each) for name, row in named} for each in others]
        return Table(self.title, rows, self.notes)

    def markdown(self) -> str:
        """The table as a Markdown document."""
        head, *body = ([_markdown(cell) for cell in row] for row in self.grid)
        grid = "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *body])
        return "\n\n".join([f"# {_markdown(self.title)}", grid, *map(_markdown, self.notes)]) + "\n"

    def latex(self) -> str:
        """The table as a whole LaTeX document. Pasted into a paper, the table itself needs only graphicx."""
        head, *body = (" & ".join(map(_latex, row)) for row in self.grid)
        title = _latex(self.title)
        tables = []
        for start in range(0, len(body), _LATEX_ROWS_ON_A_PAGE):
            rows = " \\\\\n".join(body[start : start + _LATEX_ROWS_ON_A_PAGE])
            tables.append(_LATEX_TABLE % (title, "l" * len(self.headings), head, rows))
        pages = "\n\\clearpage\n".join(tables) if tables else title
        notes = [rf"\noindent{{\footnotesize {_latex(note)}\par}}" for note in self.notes]
        return _LATEX_DOCUMENT % "\n\n".join([pages, *notes])

    def csv(self) -> str:
        """The table for scripts: unrounded, with a column for each error or percentile, and the notes in row one."""
        rows: list[dict[str, str | float]] = [{} for _ in self.rows]
        columns: dict[str, None] = {}  # The keys serve as a set that keeps its order.
        for heading in self.headings:
            for flat, row in zip(rows, self.rows, strict=True):
                cell = row.get(heading)
                if isinstance(cell, Number):
                    flat |= {f"{heading} {suffix}".strip(): value for suffix, value in cell.unrounded.items()}
                elif cell is not None:
                    flat[heading] = _csv_text(cell)
                columns |= dict.fromkeys(flat)
        if rows and self.notes:
            rows[0]["Notes"] = _csv_text(" ".join(self.notes))
            columns["Notes"] = None
        text = io.StringIO()
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def files(self, stem: str) -> dict[str, bytes]:
        """The contents of the table's three files, by their names, which start with `stem`."""
        texts = {"md": self.markdown(), "csv": self.csv(), "tex": self.latex()}
        return {f"{stem}.{suffix}": text.encode() for suffix, text in texts.items()}


def _markdown(cell: str | Number) -> str:
    if isinstance(cell, Number):
        return cell.text
    if isinstance(cell, Term):
        cell = f"{cell.label} [{cell.unit}]" if cell.unit else cell.label
    # An underscore between two letters or digits cannot start emphasis, so it needs no backslash.
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(cell))


def _csv_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, so such a cell gets an apostrophe first."""
    text = one_line(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _latex(cell: str | Number) -> str:
    if isinstance(cell, Number):
        return f"${cell.latex}$"
    if isinstance(cell, Term):
        # Maths mode has no letters beyond ASCII, so each of those is set as text.
        unit = re.sub(r"[^ -~]", lambda found: rf"\mbox{{{_latex(found[0])}}}", latex_unit(cell.unit))
        return f"{_latex(cell.label)} [${unit}$]" if cell.unit else _latex(cell.label)
    escaped = "".join(map(_latex_character, one_line(cell)))
    return re.sub("-(?=-)", "-{}", escaped)  # LaTeX would join two hyphens into a dash.


def _latex_character(character: str) -> str:
    if character.isascii() or character in _LATEX_ESCAPES:
        return _LATEX_ESCAPES.get(character, character)
    if "\N{GREEK SMALL LETTER ALPHA}" <= character <= "\N{GREEK SMALL LETTER OMEGA}":
        letter = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return "$o$" if letter == "omicron" else f"$\\{letter}$"
    decomposed = unicodedata.normalize("NFD", character)  # This splits a letter from its accent.
    base, accent = decomposed[0], decomposed[1:]
    if base.isascii() and base.isalpha() and accent in _LATEX_ACCENTS:
        return f"\\{_LATEX_ACCENTS[accent]}{{{base}}}"
    return f"(U+{ord(character):04X})"  # pdflatex would stop at a character for which it has no glyph.
