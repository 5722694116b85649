"""Writes the job file that the options of `mpijeans fit` stand for, for one system or for a catalogue."""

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
    """The job for one system. `options` are those of `mpijeans fit`, and None means that one is not set."""
    return _job_file_of({"format": 1} | system_tables(fold_data_flags(options)))


def system_tables(options: dict[str, Any], name: str | None = None) -> dict[str, Any]:
    """The seed and the tables of a job that weighs one system, from the options that `fold_data_flags` gives.

    In a catalogue, every table takes the system's `name`.
    """
    given = {key: value for key, value in options.items() if value is not None}
    for kind in given.keys() & TABLES:
        given[kind] = given[kind] | {"file": full_path(given[kind]["file"])}
    seed, train, calibrate = (given.pop(key, 0) for key in ("seed", "train", "calibrate"))
    data, training = name or "system", name or "smoothing"
    model = {"data": data} | _take(given, _MODEL_KEYS)
    fit = _take(given, _FIT_KEYS)
    # The options that are left describe the data.
    job: dict[str, Any] = {"seed": seed, "data": {data: given}}
    if "system" in model:
        if train:
            job["training"] = {training: model}
            fit["hyperprior"] = training
        job["fit"] = {name or "flexible": model | fit}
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


def _take(options: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """Remove these keys from the options, and return them, apart from the switches that are off."""
    taken = {key: options.pop(key, False) for key in keys}
    return {key: value for key, value in taken.items() if value is not False}


def _job_file_of(job: dict[str, Any]) -> JobFile:
    try:
        text = tomli_w.dumps(job)
        text.encode()  # A file's name may hold bytes that UTF-8 cannot write.
    except (TypeError, UnicodeError) as error:
        raise InputError(f"A job file cannot hold these settings: {error}.") from error
    return JobFile(_HEADER + text)


def save_job(text: str, folder: Path) -> None:
    """Write job.toml in the folder. A different one may hold a user's edits, so it is kept under a numbered name."""
    path = folder / "job.toml"
    if path.exists() and path.read_bytes() != text.encode():
        names = (folder / f"job.{number}.toml" for number in itertools.count(1))
        path.rename(next(name for name in names if not name.exists()))
    write_atomically(path, text.encode())


def catalogue_job(systems: SystemList, flags: dict[str, Any]) -> JobFile:
    """The job for a catalogue. `flags` are the options that hold for every system whose row does not say otherwise.

    Each system gets the tables that `fit` would write for it alone. One whose row is bad is listed under `refused`.
    """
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
    return _job_file_of(job)


def _check_flags(flags: dict[str, Any], offered: list[str]) -> None:
    """Try the flags on a made-up system, so that a bad one stops the whole job and is not blamed on each system."""
    given = {key: value for key, value in flags.items() if value is not None}
    folded = fold_data_flags(dict.fromkeys(offered, "a table") | given)
    for kind in offered:
        if flags.get(kind) is not None and _selects_by_name(folded[kind]):
            raise InputError(f"select: the {kind} table is split by `name`. To fit fewer systems, list fewer.")
    _job_file_of(system_tables(folded)).parse()


def _tables_of(name: str, cells: dict[str, Any], flags: dict[str, Any], offered: list[str]) -> dict[str, Any]:
    """The checked tables of one system, which selects its own rows from each table that a flag gives."""
    options = fold_data_flags(flags | cells, offered)
    for kind in TABLES:
        # A system's own `select` may give the name by which a shared table knows it.
        if options.get(kind) and kind not in cells and not _selects_by_name(options[kind]):
            options[kind]["select"] = {"name": name} | options[kind].get("select", {})
    tables = system_tables(options, name)
    _job_file_of(tables).parse()
    return tables


def _selects_by_name(table: dict[str, Any]) -> bool:
    return any(str(column).lower() == "name" for column in table.get("select", {}))
