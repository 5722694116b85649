"""One table, written as HTML, Markdown, CSV or LaTeX."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

from mpijeans.report.escaping import for_csv, for_latex, for_markdown
from mpijeans.report.numbers import Number
from mpijeans.report.terms import Term

Cell = str | Number | None
Row = dict[str, Cell]

ALARMS = ("UNCONVERGED", "DOUBTFUL", "FAILED")
_ROWS_ON_A_PAGE = 36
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


def cell_html(cell: Number | Term) -> str:
    if isinstance(cell, Term):
        return cell.html
    return f'<span class="number" data-value="{cell.value}">{cell.html}</span>'


def _cell_markdown(cell: Number | Term) -> str:
    return cell.text if isinstance(cell, Number) else for_markdown(cell.text)


def _cell_latex(cell: Number | Term) -> str:
    return f"${cell.latex}$" if isinstance(cell, Number) else cell.latex


@dataclass(frozen=True)
class Table:
    """Each row maps headings to cells. A column with no cell at all is left out."""

    title: str
    rows: Sequence[Row]
    notes: Sequence[str] = ()

    @property
    def headings(self) -> list[str]:
        headings = dict.fromkeys(heading for row in self.rows for heading in row)
        return [each for each in headings if any(row.get(each) is not None for row in self.rows)]

    def _grid(self, text: Callable[[str], str], typeset: Callable[[Number | Term], str]) -> list[list[str]]:
        headings = self.headings
        rows: list[Sequence[Cell]] = [headings, *([row.get(each) for each in headings] for row in self.rows)]
        return [[typeset(c) if isinstance(c, Number | Term) else text(c or "") for c in row] for row in rows]

    def html(self) -> str:
        if not self.rows:
            return ""
        head, *body = self._grid(escape, cell_html)
        lines = [f"<tr><th>{'</th><th>'.join(head)}</th></tr>"]
        for row in body:
            style = ' class="alert"' * any(word in cell for cell in row for word in ALARMS)
            lines.append(f"<tr{style}><td>{'</td><td>'.join(row)}</td></tr>")
        notes = [f'<p class="note">{escape(note)}</p>' for note in self.notes]
        opening = f'<div class="wide"><table><caption>{escape(self.title)}</caption>'
        return "\n".join([opening, *lines, "</table></div>", *notes])

    def markdown(self) -> str:
        head, *body = self._grid(for_markdown, _cell_markdown)
        grid = "\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *body])
        return "\n\n".join([f"# {for_markdown(self.title)}", grid, *map(for_markdown, self.notes)]) + "\n"

    def latex(self) -> str:
        """A whole document, whose table needs only graphicx."""
        head, *body = (" & ".join(row) for row in self._grid(for_latex, _cell_latex))
        pages = (body[start : start + _ROWS_ON_A_PAGE] for start in range(0, len(body), _ROWS_ON_A_PAGE))
        title, columns = for_latex(self.title), "l" * len(self.headings)
        tables = [_LATEX_TABLE % (title, columns, head, " \\\\\n".join(page)) for page in pages]
        notes = [rf"\noindent{{\footnotesize {for_latex(note)}\par}}" for note in self.notes]
        return _LATEX_DOCUMENT % "\n\n".join(["\n\\clearpage\n".join(tables) or title, *notes])

    def csv(self) -> str:
        """Unrounded, with a column for each error or percentile. The first row holds the notes."""
        rows: list[dict[str, str | float]] = [{} for _ in self.rows]
        columns: dict[str, None] = {}
        for heading in self.headings:
            for flat, row in zip(rows, self.rows, strict=True):
                if isinstance(cell := row.get(heading), Number):
                    flat |= {f"{heading} {part}".strip(): value for part, value in cell.parts.items()}
                elif cell is not None:
                    flat[heading] = for_csv(cell)
                columns |= dict.fromkeys(flat)
        if rows and self.notes:
            rows[0]["Notes"], columns["Notes"] = for_csv(" ".join(self.notes)), None
        text = io.StringIO()
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def files(self, stem: str) -> dict[str, bytes]:
        texts = {"md": self.markdown(), "csv": self.csv(), "tex": self.latex()}
        return {f"{stem}.{suffix}": text.encode() for suffix, text in texts.items()}
