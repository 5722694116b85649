"""The heading of a column that astropy has read, from FITS, VOTable, CDS or ECSV."""

from typing import Any

from mpijeans.data.headings import Heading


def heading_of(column: Any) -> Heading:
    """The name, unit and description of a column of an astropy table.

    If the column has no unit, one that is written in its name, as in "R [pc]", is used.
    """
    heading = Heading.parse(column.info.name)
    unit = "" if column.unit is None else str(column.unit)
    if unit.startswith("[") and unit.endswith("]"):  # CDS tables mark a logarithm with brackets.
        unit = f"dex({unit[1:-1]})"
    return Heading(heading.name, unit or heading.unit, column.info.description or "")
