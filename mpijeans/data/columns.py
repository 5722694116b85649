"""Match a file's columns to roles, by the job file's word or else by name."""

import re
from dataclasses import dataclass

from mpijeans.data.names import vocabulary
from mpijeans.data.sheet import Heading, Request, Sheet, name_key, text_key
from mpijeans.data.sources import TableSource
from mpijeans.errors import InputError

SYSTEM_NAMES = frozenset({"name", "cluster", "galaxy", "system", "object"})
NAME_COLUMNS = (1, 2)  # where a file with no header keeps the system's name


@dataclass(frozen=True)
class Column:
    index: int
    heading: Heading
    job_unit: str | None
    marked_log: bool


def describe_columns(sheet: Sheet) -> str:
    if any(heading.name for heading in sheet.headings):
        return "The columns are: " + ", ".join(heading.name for heading in sheet.headings[:40]) + "."
    cells = ", ".join(f"{number} = {cell}" for number, cell in enumerate(sheet.sample[:40], start=1))
    return f"No header was recognised, and a row splits into the columns {cells}."


def _heading_keys(headings: list[Heading]) -> list[str]:
    """Name keys, but in the CDS pair E_x, e_x the letter case tells the upper error from the lower."""
    names = {heading.name for heading in headings}
    keys = []
    for name in (heading.name for heading in headings):
        paired = name[:2] in ("E_", "e_") and name[0].swapcase() + name[1:] in names
        keys.append(name_key(name) + (("up" if name[0] == "E" else "down") if paired else ""))
    return keys


class Matcher:
    """One table's `columns`, `units`, `log` and `select` keys, put in terms of roles."""

    def __init__(self, kind: str, source: TableSource) -> None:
        self.kind, self.source = kind, source
        self.keys = vocabulary(kind, {})
        self.given = {self._role(name, "columns"): column for name, column in (source.columns or {}).items()}
        if len(self.given) < len(source.columns or {}):
            raise InputError(f"{source.file}: two keys of `columns` stand for the same role. Remove one.")
        names = {role: Heading.parse(one).name for role, one in self.given.items() if isinstance(one, str)}
        self.keys = {
            role: keys | {name_key(names[role])} if role in names else keys
            for role, keys in vocabulary(kind, names).items()
        }
        self.units = {self._role(name, "units"): unit for name, unit in (source.units or {}).items()}
        self.logs = {self._role(name, "log") for name in source.log or ()}

    def _role(self, name: str, setting: str) -> str:
        for known in ({role: {name_key(role)} for role in self.keys}, self.keys, vocabulary(self.kind, {})):
            for role, keys in known.items():
                if name_key(name) in keys:
                    return role
        raise InputError(
            f'{self.source.file}: `{setting}` names "{name}", which is no role in a {self.kind} table. '
            f"Use one of: {', '.join(self.keys)}."
        )

    def request(self) -> Request:
        select = self.source.select or {}
        keys = SYSTEM_NAMES.union(*self.keys.values(), (name_key(Heading.parse(name).name) for name in select))
        numbers = [int(one) for one in [*self.given.values(), *select] if str(one).isdecimal()]
        first_cells = select.get("1", ())
        return Request(
            self.source.file,
            keys,
            frozenset(number - 1 for number in numbers + (list(NAME_COLUMNS) if numbers else [])),
            tuple(text_key(cell) for cell in first_cells if isinstance(cell, str)),
        )

    def locate(self, sheet: Sheet, column: str | int) -> int:
        """The index of a column that the job file gives by name or number."""
        if str(column).isdecimal():
            found = [int(column) - 1] if 0 < int(column) <= len(sheet.headings) else []
        else:
            name = Heading.parse(str(column)).name
            found = [i for i, one in enumerate(sheet.headings) if name and name_key(one.name) == name_key(name)]
            found = [i for i in found if sheet.headings[i].name == name] or found
        if len(found) != 1:
            cause = "several columns are named" if found else "there is no column"
            raise InputError(
                f'{self.source.file}: {cause} "{column}". {describe_columns(sheet)} '
                "Give one column's name, or its number counted from 1."
            )
        return found[0]

    def match(self, sheet: Sheet) -> dict[str, Column]:
        indices = {role: self.locate(sheet, one) for role, one in self.given.items() if one is not False}
        if len(set(indices.values())) < len(indices):
            raise InputError(f"{self.source.file}: `columns` gives one column two roles. Correct one of them.")
        free = {i: key for i, key in enumerate(_heading_keys(sheet.headings)) if i not in indices.values()}
        for role, keys in self.keys.items():
            found = [] if role in self.given else [i for i, key in free.items() if key in keys]
            if len(found) > 1:
                rivals = " and ".join(f'{i + 1} ("{sheet.headings[i].name}")' for i in found)
                raise InputError(
                    f"{self.source.file}: columns {rivals} could each be the {role} column. Remove one, "
                    f"or choose in the job file: columns = {{{role} = {found[0] + 1}}}."
                )
            if found:
                indices[role] = found[0]
        return {
            role: Column(index, sheet.headings[index], self.units.get(role), role in self.logs)
            for role, index in indices.items()
        }


def is_named_log(heading: Heading) -> bool:
    return bool(re.match(r"log|lg|ln", name_key(heading.name)))
