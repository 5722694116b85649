"""What brightness, dispersion and proper-motion tables share."""

import numpy as np

from mpijeans.data.reading.column_matching import NAME_COLUMNS, SYSTEM_NAMES
from mpijeans.data.reading.headings import name_key
from mpijeans.data.reading.role_table import RoleTable
from mpijeans.data.reading.unit_columns import radius_limit, read_length

_ROWS_THAT_SHARE_A_NAME = 3


def _warn_of_several_systems(table: RoleTable) -> None:
    """Published tables often hold many systems, and it is easy to forget `select`."""
    first_read = min(column.index for column in table.columns.values())
    for index, cells in table.sheet.cells.items():
        name, systems = table.sheet.headings[index].name, sorted(set(map(str, cells[table.kept])))
        leading = index + 1 in NAME_COLUMNS and index < first_read
        repeats = table.kept.sum() >= _ROWS_THAT_SHARE_A_NAME * len(systems)
        if len(systems) > 1 and (name_key(name) in SYSTEM_NAMES if name else leading and repeats):
            table.warn(
                f"column {name or index + 1} holds {len(systems)} names, and the rows of all are used. "
                f"If they are different systems, choose: {table.cure('select', name or str(index + 1), systems[0])}."
            )


def read_radii(table: RoleTable, distance: float | None) -> np.ndarray:
    radius = read_length(table, "radius", distance)
    table.drop_blanks(radius, "radius")
    table.drop(radius > radius_limit(table, distance), "beyond max_radius")
    distinct = len(np.unique(radius[table.kept]))
    if distinct in (1, 2) and table.kept.sum() >= _ROWS_THAT_SHARE_A_NAME * distinct:
        table.fail(
            "the rows have the same radius, or only two. Check that this is the right column: "
            'a name such as "NGC 104" takes two columns unless `select` gives it whole.',
            "radius",
        )
    _warn_of_several_systems(table)
    return radius
