"""Turns the flags about columns and rows, such as --select, into the keys of a job file's tables.

`mpijeans --help` imports this file, so it must import nothing heavy.
"""

import copy
import os
import re
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from mpijeans.data.units import NUMBER
from mpijeans.errors import InputError

TABLES = ("brightness", "dispersion", "proper_motion", "stars", "positions")
SWITCHES = ("keep_placeholders", "keep_repeats", "keep_variables", "keep_foreground", "keep_gradient")


def flag_of(key: str) -> str:
    """The flag for an option, such as --proper-motion for proper_motion."""
    return "--" + key.replace("_", "-")


def _cell(text: str) -> str | int | float:
    """The text as a number, if it is one."""
    text = text.strip()
    if re.fullmatch(r"[-+]?\d+", text):
        return int(text)
    return float(text) if re.fullmatch(NUMBER, text) else text


def _assignment(flag: str, text: str, example: str) -> tuple[str, str]:
    role, _, value = (part.strip() for part in text.partition("="))
    if not (role and value):
        raise InputError(f"{flag}: cannot read {text!r}. Write it like {example}.")
    return role, value


def _add_column(table: dict[str, Any], text: str) -> None:
    role, value = _assignment("--column", text, "v=HRV")
    parts = [int(part) if part.strip().isdecimal() else part.strip() for part in value.split(",")]
    columns = table.setdefault("columns", {})
    if value.lower() == "false":
        columns[role] = False
    else:
        columns[role] = parts[0] if len(parts) == 1 else parts


def _add_unit(table: dict[str, Any], text: str) -> None:
    role, unit = _assignment("--unit", text, "radius=arcmin")
    table.setdefault("units", {})[role] = unit


def _add_selection(table: dict[str, Any], text: str) -> None:
    match = re.fullmatch(r"\s*(?P<column>.+?)\s*(?P<sign><=|>=|=)\s*(?P<value>.*?)\s*", text)
    if not match or (match["sign"] != "=" and isinstance(_cell(match["value"]), str)):
        raise InputError(f"--select: cannot read {text!r}. Write Mm=2, 'ruwe<=1.4', 'S/N>=5' or 'ID=Reti*'.")
    column, sign, value = match.groups()
    entry: Any = [_cell(part) for part in value.split(",")]
    if sign != "=":
        entry = {"max" if sign == "<=" else "min": _cell(value)}
    elif value.endswith("*") and value != "*":
        entry = {"prefix": value[:-1]}
    select = table.setdefault("select", {})
    if column in select:
        # A column may be tested twice only to give both ends of a range.
        earlier = select[column]
        if not (isinstance(entry, dict) and isinstance(earlier, dict) and {*entry, *earlier} == {"min", "max"}):
            raise InputError(f"--select: {column} is given twice. List its values at once, as in Mm=2,3.")
        entry |= earlier
    select[column] = entry


_ADDERS: dict[str, Callable[[dict[str, Any], str], None]] = {
    "columns": _add_column,
    "units": _add_unit,
    "select": _add_selection,
    "log": lambda table, role: table.setdefault("log", []).append(role),
    "placeholders": lambda table, cell: table.setdefault("placeholders", []).append(_cell(cell)),
}
REPEATED = tuple(_ADDERS)
"""The options whose flag may be given many times."""


def _as_list(given: Any) -> list[Any]:
    """The tables of one kind as a list, whether none, one or several are given."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _address(text: str) -> tuple[str | None, int | None, str]:
    """The kind of table and its number, as far as a leading "stars:" or "stars2:" gives them, and the rest."""
    match = re.fullmatch(r"(?s)([a-z_-]+)([1-9]\d*)?:(.*)", text)
    if not match or (kind := match[1].replace("-", "_")) not in TABLES:
        return None, None, text
    return kind, int(match[2]) if match[2] else None, match[3]


def _addressed(
    key: str, given: str, flags: Collection[str], tables: dict[str, list[dict]], optional: Collection[str]
) -> list[dict]:
    """Those of the `tables` that a flag is meant for. `key` is its option, and `given` its text, one of `flags`."""
    kind, number, text = _address(given)
    if kind:
        chosen = tables.get(kind, [])
        if number:
            chosen = chosen[number - 1 : number]
        if not chosen and kind not in optional:
            raise InputError(f"{given!r} is for a table that is not given. Add {flag_of(kind)} FILE.")
        return chosen
    if not tables:
        raise InputError(f"{text!r} needs a table given by a flag. For a job file, write it there as `{key}`.")
    kinds = list(tables)
    if key in ("columns", "units", "log"):
        from mpijeans.job.flag_targets import kinds_meant  # It loads the readers, which are slow to import.

        offered = {
            kind: [table | {"file": full_path(table["file"])} for table in tables.get(kind, [])]
            for kind in (*tables, *optional)
        }
        others = [_address(other) for other in flags if other != given]
        meant = kinds_meant(key, text, offered, [(its_kind, rest) for its_kind, _, rest in others])
        kinds = [kind for kind in kinds if kind in meant]
    return [table for kind in kinds for table in tables[kind]]


def _in_order(key: str, flags: Collection[str]) -> list[str]:
    """The values of --column or --unit, of which a later one overrules an earlier. Those for one table come last."""
    seen: dict[tuple, str] = {}
    for given in flags:
        kind, number, text = _address(given)
        role, _, value = (part.strip() for part in text.partition("="))
        if (earlier := seen.get((kind, number, role), value)) != value:
            warnings.warn(
                f"{flag_of(key[:-1])}: {role} is given as both {earlier} and {value}, so only the last is used. To "
                "give each table its own, begin them with stars1: and stars2: or the like.",
                stacklevel=2,
            )
        seen[kind, number, role] = value
    return sorted(flags, key=lambda given: _address(given)[1] is not None)


def _as_keys(kind: str, table: Any) -> dict[str, Any]:
    """A table, given as a path or as a dict, as a new dict of job-file keys."""
    keys = copy.deepcopy(table) if isinstance(table, dict) else {"file": table}
    if not isinstance(keys.get("file"), str | os.PathLike):
        raise InputError(f"{kind}: must be a path, an astropy table, or a dict that has one of those as `file`.")
    return keys | {"file": os.fspath(keys["file"])}


def fold_data_flags(options: dict[str, Any], optional: Collection[str] = ()) -> dict[str, Any]:
    """The options with the flags about columns and rows moved into their tables, as a job file has them.

    `options` are those of `mpijeans fit`, and None means that one is not set. In the result each kind of table that is
    given is a list of dicts of job-file keys. `optional` names the tables that only some systems of a catalogue have:
    a flag for one of those is dropped if the table is absent, where any other is refused.
    """
    options = dict(options)
    tables = {kind: [_as_keys(kind, each) for each in _as_list(options.pop(kind, None))] for kind in TABLES}
    tables = {kind: listed for kind, listed in tables.items() if listed}
    for key, add in _ADDERS.items():
        flags = options.pop(key, None) or ()
        own = []
        if key in ("columns", "units"):
            flags = _in_order(key, flags)
            among_several = [table for listed in tables.values() if len(listed) > 1 for table in listed]
            own = [(table, dict(table[key])) for table in among_several if isinstance(table.get(key), dict)]
        for given in flags:
            for table in _addressed(key, given, flags, tables, optional):
                add(table, _address(given)[2])
        # A flag that is meant for the other tables of a kind must not overrule what one of them says of itself.
        for table, entries in own:
            table[key] |= entries
    for key in SWITCHES:
        if options.pop(key, False):
            kinds = [kind for kind in tables if kind == "stars" or key == "keep_placeholders"]
            if not kinds and "stars" not in optional:
                raise InputError(f"{flag_of(key)} needs a table given by a flag, such as --stars FILE.")
            for kind in kinds:
                for table in tables[kind]:
                    table[key] = True
    return options | tables


def full_path(file: str, base: Path = Path()) -> str:
    """The absolute path of a file. A relative one starts from `base`, and "~/" is the home folder."""
    return str(Path(file).expanduser() if file.startswith("~/") else (base / file).absolute())
