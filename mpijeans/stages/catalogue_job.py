"""The job that `mpijeans fit --catalogue` writes."""

from typing import Any

from ..errors import InputError
from .catalogue_table import SystemList
from .job_file import JobFile
from .starter import job_file_of, system_tables
from .table_flags import TABLES, fold_data_flags


def catalogue_job(systems: SystemList, flags: dict[str, Any]) -> JobFile:
    """Each system gets the tables that `fit` would write for it alone. One whose row is bad is `refused`."""
    offered = [kind for kind in TABLES if flags.get(kind) is not None or kind in systems.columns]
    if not offered:
        raise InputError(f"No table of data is given, by a flag such as --dispersion or by a column of {systems.path}.")
    _check_flags(flags, offered)
    seed = flags.get("seed", 0)
    job: dict[str, Any] = {"format": 1, "seed": seed, "catalogue": True}
    for name in systems:
        try:
            tables = _tables_of(name, systems.options(name), flags, offered)
        except InputError as error:
            job.setdefault("refused", {})[name] = systems.locate(name, str(error))
            continue
        if (own_seed := tables.pop("seed")) != seed:
            tables["seeds"] = {name: own_seed}
        for group, table in tables.items():
            job.setdefault(group, {}).update(table)
    return job_file_of(job)


def _check_flags(flags: dict[str, Any], offered: list[str]) -> None:
    """A bad flag is no fault of any one system."""
    folded = fold_data_flags(dict.fromkeys(offered, "a table") | {k: v for k, v in flags.items() if v is not None})
    for kind in offered:
        if flags.get(kind) is not None and _selects_by_name(folded[kind]):
            raise InputError(f"select: the {kind} table is split by `name`. To fit fewer systems, list fewer.")
    job_file_of(system_tables(folded)).parse()


def _tables_of(name: str, cells: dict[str, Any], flags: dict[str, Any], offered: list[str]) -> dict[str, Any]:
    options = fold_data_flags(flags | cells, offered)
    for kind in TABLES:
        # A system's own `select` may give the name by which a shared table knows it.
        if options.get(kind) and kind not in cells and not _selects_by_name(options[kind]):
            options[kind]["select"] = {"name": name} | options[kind].get("select", {})
    tables = system_tables(options, name)
    job_file_of(tables).parse()
    return tables


def _selects_by_name(table: dict[str, Any]) -> bool:
    return any(str(column).lower() == "name" for column in table.get("select", {}))
