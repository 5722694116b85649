"""The formats that describe their own columns, and that astropy reads whole: FITS, VOTable and CDS."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits, votable
from astropy.table import Table

from mpijeans.data.headings import Heading
from mpijeans.data.layouts.sheet import TEXT, Request, Sheet
from mpijeans.errors import InputError


def heading_of(column: Any) -> Heading:
    """The name, unit and description of a column of an astropy table.

    If the column has no unit, one that is written in its name, as in "R [pc]", is used.
    """
    heading = Heading.parse(column.info.name)
    unit = "" if column.unit is None else str(column.unit)
    if unit.startswith("[") and unit.endswith("]"):  # CDS tables mark a logarithm with brackets.
        unit = f"dex({unit[1:-1]})"
    return Heading(heading.name, unit or heading.unit, column.info.description or "")


def _cells_of(column: Any, request: Request) -> np.ndarray:
    """A column as floats with NaN for blanks, or as text with empty strings for them."""
    if column.ndim != 1:
        raise InputError(f'{request.label}, column "{column.name}": each cell holds an array. Give one number.')
    values = np.asarray(column)
    blank = np.ma.getmaskarray(column)
    if values.dtype.kind in "fb":
        return np.where(blank, np.nan, values.astype(float))
    # Integers go by way of text, since a float cannot hold a long identifier that rows are selected by.
    return np.strings.strip(np.where(blank, "", values.astype(str)).astype(TEXT))


def _sheet_of(table: Table, request: Request) -> Sheet:
    request.check_size(len(table))
    if not len(table):
        raise InputError(f"{request.label}: the table holds no rows of data. Check that it is the right one.")
    headings = [heading_of(column) for column in table.itercols()]
    cells = {index: _cells_of(table.columns[index], request) for index in request.wanted(headings)}
    return Sheet(headings, cells, np.arange(1, len(table) + 1), "row")


def _only_table(tables: list[Any], request: Request) -> Any:
    if len(tables) != 1:
        raise InputError(f"{request.label}: the file holds {len(tables)} tables. Save the one to read by itself.")
    return tables[0]


def read_fits(path: Path, request: Request) -> Sheet:
    """Read the one table of a FITS file."""
    with fits.open(path) as parts:
        part = _only_table([one for one in parts if isinstance(one, fits.BinTableHDU | fits.TableHDU)], request)
        request.check_size(part.header["NAXIS2"])
        return _sheet_of(Table.read(part, unit_parse_strict="silent"), request)


def read_votable(path: Path, request: Request) -> Sheet:
    """Read the one table of a VOTable file."""
    table = _only_table(list(votable.parse(str(path), verify="ignore").iter_tables()), request)
    return _sheet_of(table.to_table(use_names_over_ids=True), request)


def read_cds(lines: list[str], request: Request) -> Sheet:
    """Read a CDS table that includes its byte-by-byte description."""
    if sum("byte-by-byte description" in line.lower() for line in lines) > 1:
        raise InputError(f"{request.label}: this is a ReadMe of several tables. Name the data file instead.")
    return _sheet_of(Table.read(lines, format="ascii.cds"), request)
