"""Opens the tables of one kind, of which a system may have several, and checks that none repeats another."""

from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.sources import DataSource, entry_cure, list_cure
from mpijeans.errors import InputError


class _OneOfSeveral(RoleTable):
    """A table whose cures name it by a `label` such as "stars2", so that they leave the others of its kind alone."""

    def __init__(self, label: str, *arguments: Any) -> None:
        self.label = label
        super().__init__(*arguments)

    def cure(self, key: str, name: str | int, value: Any) -> str:
        return entry_cure(self.label, key, str(name), value)

    def list_cure(self, key: str, value: str | float) -> str:
        return list_cure(self.label, key, value)

    def describe_roles(self) -> list[dict[str, str]]:
        return [role | {"table": self.label} for role in super().describe_roles()]


def open_tables(
    kind: str, source: DataSource, base: Path, distance: float | None, warnings: list[str]
) -> list[RoleTable]:
    """Open every table of one kind, in the order given. The other arguments are those of `RoleTable`."""
    tables = []
    for label, keys in source.tables(kind).items():
        if label == kind:
            tables.append(RoleTable(kind, keys, base, distance, warnings))
            continue
        try:
            tables.append(_OneOfSeveral(label, kind, keys, base, distance, warnings))
        except InputError as error:
            if not (keys.columns or keys.select):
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
