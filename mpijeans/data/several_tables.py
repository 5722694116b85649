"""Opens the tables of one kind, of which a system may have several, and checks that none repeats another."""

from itertools import combinations
from pathlib import Path

import numpy as np

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.sources import DataSource
from mpijeans.errors import InputError


def open_tables(
    kind: str, source: DataSource, base: Path, distance: float | None, warnings: list[str]
) -> list[RoleTable]:
    """Open every table of one kind, in the order given. The other arguments are those of `RoleTable`."""
    tables = []
    for label, keys in source.tables(kind).items():
        try:
            tables.append(RoleTable(kind, keys, base, distance, warnings, label))
        except InputError as error:
            if label == kind or not (keys.columns or keys.select):
                raise
            raise InputError(
                f"{error} This is the table {label}. If a --column or --select suits only another {kind} table, "
                f"begin its value with that one's name, in the form '{kind}N:'."
            ) from error
    return tables


def refuse_repeats(tables: list[RoleTable]) -> None:
    """Stop if two tables that have been read use the same cells of one file, or of copies of it."""
    for first, second in combinations(tables, 2):
        if _content(first) != _content(second):
            continue
        if shared := len(np.intersect1d(first.file_rows[first.kept], second.file_rows[second.kept])):
            second.fail(
                f"{shared} of its rows are also given by {first.source.file}, which has the same content, so they "
                "would count twice. Give the file once, or `select` different rows each time."
            )


def _content(table: RoleTable) -> tuple[str, dict[str, int]]:
    return table.account()["sha256"], {role: column.index for role, column in table.columns.items()}
