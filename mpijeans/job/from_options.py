"""The job that `mpijeans fit` writes.

The job that `mpijeans fit --catalogue` writes.
"""

import itertools
from pathlib import Path
from typing import Any

import tomli_w

from mpijeans.engine import write_atomically
from mpijeans.errors import InputError
from mpijeans.job.catalogue import SystemList
from mpijeans.job.file import JobFile
from mpijeans.job.flags import TABLES, fold_data_flags, full_path

_MODEL_KEYS = ("system", "tracer", "halo", "point_mass", "binaries", "luminosity", "halo_edge", "components")
_FIT_KEYS = ("mass_at", "evidence")
_HEADER = "# Written by `mpijeans fit`. Edit it at will, and run it with `mpijeans run`.\n\n"


def standard_job(options: dict[str, Any]) -> JobFile:
    """`options` are those of `mpijeans fit`: the keys of a [data] table, and those of the model. None is unset."""
    return job_file_of({"format": 1} | system_tables(fold_data_flags(options)))


def system_tables(options: dict[str, Any], name: str | None = None) -> dict[str, Any]:
    """The seed and the tables that weigh one system, from folded options. A `name` is that of all its tables."""
    given = {key: _absolute(value) if key in TABLES else value for key, value in options.items() if value is not None}
    seed, train, calibrate = (given.pop(key, 0) for key in ("seed", "train", "calibrate"))
    data, training = name or "system", name or "smoothing"
    model = {"data": data} | {key: value for key in _MODEL_KEYS if (value := given.pop(key, False)) is not False}
    fit = {key: value for key in _FIT_KEYS if (value := given.pop(key, False)) is not False}
    job: dict[str, Any] = {"seed": seed, "data": {data: given}}
    if "system" in model:
        job |= {"training": {training: model}} if train else {}
        job["fit"] = {name or "flexible": model | fit | ({"hyperprior": training} if train else {})}
    else:
        tracer = "plummer" if "half_light_radius" in given else "king"
        model = {"data": data, "tracer": tracer, "halo": "none", "coefficients": 10, "knots": "asinh"} | model
        job["training"] = {training: model | {"penalty": "relative"}}
        job["fit"] = {name or "smoothed": model | fit | {"penalty": "relative", "hyperprior": training}}
        if name is None:
            job["fit"]["unsmoothed"] = model | fit | {"penalty": "none"}
    if calibrate:
        job["calibration"] = {name or "coverage": {"fits": list(job["fit"]), "samples": calibrate}}
    return job


def job_file_of(job: dict[str, Any]) -> JobFile:
    try:
        text = tomli_w.dumps(job)
        text.encode()
    except (TypeError, UnicodeError) as error:
        raise InputError(f"A job file cannot hold these settings: {error}.") from error
    return JobFile(_HEADER + text)


def save_job(text: str, folder: Path) -> None:
    """A different job.toml may hold a user's edits, so it is kept under a numbered name."""
    path = folder / "job.toml"
    if path.exists() and path.read_bytes() != text.encode():
        names = (folder / f"job.{number}.toml" for number in itertools.count(1))
        path.rename(next(name for name in names if not name.exists()))
    write_atomically(path, text.encode())


def _absolute(table: dict[str, Any]) -> dict[str, Any]:
    return table | {"file": full_path(table["file"])}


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
