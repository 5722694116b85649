"""What brightness, dispersion and proper-motion tables share."""

import numpy as np

from mpijeans.data.columns import SYSTEM_NAMES
from mpijeans.data.measures import radius_limit, read_length
from mpijeans.data.sheet import name_key
from mpijeans.data.table import Table


def read_radii(table: Table, distance: float | None) -> np.ndarray:
    radius = read_length(table, "radius", distance)
    table.drop_blanks(radius, "radius")
    table.drop(radius > radius_limit(table, distance), "beyond max_radius")
    if table.kept.sum() > 2 and np.ptp(radius[table.kept]) == 0:
        table.fail("every row has the same radius. Check that this is the right column.", "radius")
    for index, cells in table.sheet.cells.items():
        name = table.sheet.headings[index].name
        if name_key(name) in SYSTEM_NAMES and len(systems := sorted(set(map(str, cells[table.kept])))) > 1:
            table.warn(
                f'column "{name}" holds {len(systems)} names, and the rows of all are used. '
                f'If they are different systems, choose one: select = {{{name} = "{systems[0]}"}}.'
            )
    return radius
