"""Hands over the rows of a list of systems as text, once the file is opened and its layout is known.

A table of data keeps some columns, and is refused if a row is bad. A list keeps every cell, and even its bad rows.
"""

import re
from collections.abc import Iterator

from astropy.table import Table

from mpijeans.data.layouts.sheet import Request, comma_doubt, more_like_it
from mpijeans.data.layouts.text_layout import Line, TextLayout, count_numbers, holds_content
from mpijeans.data.layouts.text_rows import SUMMARY_WORDS, start_reading
from mpijeans.data.units import parse_unit
from mpijeans.data.vocabulary import Heading, heading_of, name_key

ListRow = tuple[str, list[str]]  # A row is its place, such as "line 3", and its cells.
Listing = tuple[list[Heading], list[ListRow], list[str]]  # These are the headings, the rows and the warnings.

_QUANTITY = re.compile(r"(?P<number>[-+\N{MINUS SIGN}]?\d*[.,]\d+(?:[eE][-+]?\d+)?)\s*(?P<unit>[^\d.,][^.,]*)?")
_NOTE = re.compile(r"(?i)(?:notes?|references?|sources?)\s*[.:]")
_NEVER_DECIMAL = ("name", "centre")  # A comma in a centre parts RA from Dec.


def list_of_table(table: Table, request: Request) -> Listing:
    """The list in a table that astropy has read."""
    table.convert_bytestring_to_unicode()
    columns = [["" if cell is None else str(cell).strip() for cell in column.tolist()] for column in table.itercols()]
    rows = [(f"row {number}", list(cells)) for number, cells in enumerate(zip(*columns, strict=True), start=1)]
    warnings = []
    if (count := table.meta.get("tables_in_file", 1)) > 1:
        warnings.append(f"{request.label}: the file holds {count} tables, and only the first is read.")
    return [heading_of(column) for column in table.itercols()], rows, warnings


def list_of_text(stream: Iterator[str], request: Request) -> Listing:
    """The list in the lines of a text table, ECSV included."""
    reader, head, lines = start_reading(stream, request)
    layout = reader.layout
    rows = [(f"line {number}", [cell.strip() for cell in cells]) for number, cells in reader.rows_of_list(lines)]
    if head and head[0][1].startswith("# %ECSV"):
        # Such a file may stand for a table in memory, which has rows but no lines.
        rows = [(f"row {number}", cells) for number, (_, cells) in enumerate(rows, start=1)]
    warnings = _title_warnings(head, layout, request.label) + reader.warnings(len(rows), request.label)
    remarks: list[str] = []
    while len(rows) > 1 and _is_footer(rows[-1][1]):
        place, cells = rows.pop()
        remarks.insert(0, f'{place}: "{" ".join(filter(None, cells))[:60]}" is no system, so it is passed over.')
    headings = _drop_empty_columns(layout.headings, rows)
    remarks += _mend_decimal_commas(headings, rows, layout.delimiter)
    return headings, rows, warnings + [f"{request.label}, {remark}" for remark in remarks]


def _is_footer(cells: list[str]) -> bool:
    """Whether a row at the end of a list is a note, or holds totals or means."""
    first = next(filter(None, cells), "")
    return bool(_NOTE.match(first)) or (first.lower() in SUMMARY_WORDS and count_numbers(cells) > 0)


def _drop_empty_columns(headings: list[Heading], rows: list[ListRow]) -> list[Heading]:
    """Take out of the rows the columns with neither a heading nor a value, and return the other headings."""
    filled = {index for _, cells in rows for index, cell in enumerate(cells) if cell}
    empty = {index for index, heading in enumerate(headings) if not heading.name and index not in filled}
    for _, cells in rows:
        if not any(cells[len(headings) :]):
            del cells[len(headings) :]
        cells[:] = [cell for index, cell in enumerate(cells) if index not in empty]
    return [heading for index, heading in enumerate(headings) if index not in empty]


def _mend_decimal_commas(headings: list[Heading], rows: list[ListRow], delimiter: str | None) -> list[str]:
    """Turn the commas of numbers such as 4,43 and 84,5kpc into points, or else return the reason for leaving them."""
    columns = {index for index, heading in enumerate(headings) if name_key(heading.name) not in _NEVER_DECIMAL}
    found = []
    for place, cells in rows:
        for index, cell in enumerate(cells):
            match = _QUANTITY.fullmatch(cell)
            if index in columns and match and (not match["unit"] or parse_unit(match["unit"]) is not None):
                found.append((place, cells, index, match["number"]))
    doubt = comma_doubt([[number for *_, number in found]], delimiter)
    for place, cells, index, number in found:
        if doubt and "," in number:
            return [f'{place}: "{number}" {doubt}, so it is no number. Use decimal points and no thousands separators.']
        cells[index] = cells[index].replace(",", ".")
    return []


def _title_warnings(head: list[Line], layout: TextLayout, label: str) -> list[str]:
    """Name the lines above the header, which could be systems that were sorted out of their place."""
    header = next((number for number, line in head if line in layout.header_lines), 0)
    titles = [(number, line) for number, line in head if number < header and holds_content(line)]
    titles = [(number, line) for number, line in titles if not re.match(r'(?i)"?sep=', line)]
    if not titles:
        return []
    number, line = titles[0]
    fate = f"is above the header, so it is passed over{more_like_it(len(titles))}"
    return [f'{label}, line {number}: "{line.strip(",; ")[:60]}" {fate}.']
