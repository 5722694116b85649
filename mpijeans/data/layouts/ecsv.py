"""ECSV, which is astropy's text format. astropy reads the header and the quoted cells, and we number the lines.

`Table.read` is not given the whole file, for two reasons. For 500,000 rows of ten columns it peaks at 660 MB, where
this takes 180 MB. It also drops, without a word, every row that begins with `#`, though `Table.write` leaves a name
such as #12 unquoted. Keeping the cells as text also lets a message give the line of a bad one.
"""

from collections.abc import Iterator

from astropy.io import ascii

from mpijeans.data.layouts.astropy_formats import heading_of
from mpijeans.data.layouts.text_layout import COMMENT, NO_CONTENT, Line, Row, TextLayout, count_numbers, holds_content


class EcsvReader:
    """Splits the rows of one ECSV file, whose first lines are `head`.

    Attributes
    ----------
    layout
        The delimiter, the headings and the line at which the rows begin.
    marked_rows
        The numbers of the lines that were read as rows, though they begin with a comment mark.
    rowlike_comments
        The numbers of the lines that were passed over as comments, though they could be rows.
    """

    def __init__(self, head: list[Line]) -> None:
        end = next(index for index, (_, line) in enumerate(head) if holds_content(line))
        reader = ascii.Ecsv()
        table = reader.read([line for _, line in head[: end + 1]])
        self._splitter = reader.data.splitter
        self._begins_with_names = table.columns[0].dtype.kind == "U"
        delimiter = "," if self._splitter.delimiter == "," else None
        self.layout = TextLayout(delimiter, [heading_of(column) for column in table.itercols()], head[end][0] + 1)
        self.marked_rows: list[int] = []
        self.rowlike_comments: list[int] = []

    def rows(self, lines: Iterator[Line]) -> Iterator[Row]:
        """Split the lines below the header, and leave out the comments."""
        width = len(self.layout.headings)
        for number, line in lines:
            if NO_CONTENT.match(line):
                continue
            # Calling astropy's splitter for each line makes a large file over half as slow again, so it gets only the
            # lines that have quotation marks.
            cells = (
                next(self._splitter([line.replace("\t", " ")])) if '"' in line else line.split(self.layout.delimiter)
            )
            if len(cells) > width and cells[width].startswith("#"):
                cells = cells[:width]
            mark = COMMENT.match(line)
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
