"""Writes the job file that the options of `mpijeans fit` stand for. Start at `standard_job`.

The arguments of the function `mpijeans.fit` may be astropy objects. `PythonArguments` first turns them into options.
"""

import hashlib
import io
import itertools
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from mpijeans.data.layouts.text_layout import COMMENT
from mpijeans.data.sources import SIZE_KEYS
from mpijeans.data.units import NUMBER
from mpijeans.engine import FolderError, module_file, write_atomically
from mpijeans.errors import InputError
from mpijeans.job.file import JobFile
from mpijeans.job.flags import REPEATED, TABLES, fold_data_flags, full_path

_MODEL_KEYS = (
    *("system", "tracer", "halo", "point_mass", "binaries", "halo_edge", "components"),
    *("luminosity", "luminosity_error"),
)
_FIT_KEYS = ("mass_at", "evidence", "spherical", "populations")
_HEADER = "# Written by `mpijeans fit`. Edit it at will, and run it with `mpijeans run`.\n\n"
# A job file holds these as bare numbers, in these units.
_PLAIN_UNITS = {"extinction": "mag", "luminosity": "solLum", "ellipticity": ""}
_PLAIN_UNITS |= {"luminosity_error": "solLum", "ellipticity_error": ""}


def standard_job(options: dict[str, Any]) -> JobFile:
    """The job for one system. `options` are those of `mpijeans fit`, and None means that one is not set."""
    return job_file_of({"format": 1} | system_tables(fold_data_flags(options)))


def system_tables(options: dict[str, Any], name: str | None = None) -> dict[str, Any]:
    """The seed and the tables of a job that weighs one system, from the options that `fold_data_flags` gives.

    In a catalogue, every table takes the system's `name`.
    """
    given = {key: value for key, value in options.items() if value is not None}
    for kind in given.keys() & TABLES:
        tables = [table | {"file": full_path(table["file"])} for table in given[kind]]
        given[kind] = tables[0] if len(tables) == 1 else tables
    seed, train, calibrate = (given.pop(key, 0) for key in ("seed", "train", "calibrate"))
    data, training = name or "system", name or "smoothing"
    model = {"data": data} | _take(given, _MODEL_KEYS)
    fit = _take(given, _FIT_KEYS)
    if priors := _priors_of(given.pop("priors", {})):
        fit["priors"] = priors
    # The options that are left describe the data.
    job: dict[str, Any] = {"seed": seed, "data": {data: given}}
    if "system" in model:
        if train:
            job["training"] = {training: model}
            fit["hyperprior"] = training
        job["fit"] = {name or "flexible": model | fit}
    else:
        tracer = "plummer" if given.keys() & SIZE_KEYS and not given.keys() & {"positions", "brightness"} else "king"
        model = {"data": data, "tracer": tracer, "halo": "none", "coefficients": 10, "knots": "asinh"} | model
        # This training makes its mocks from a pilot fit, which must have the same priors.
        model |= _take(fit, ("priors",))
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


def _priors_of(given: Any) -> Any:
    """The job's key `priors`, from a dict or from the texts of the flag --prior."""
    if not isinstance(given, list | tuple | str):
        return given
    priors: dict[str, Any] = {}
    for text in [given] if isinstance(given, str) else given:
        name, _, value = (part.strip() for part in str(text).partition("="))
        ends = [part.strip() for part in value.strip("[]()").split(",")]
        if not name or len(ends) > 2 or not all(re.match(NUMBER, end) for end in ends):
            raise InputError(f"--prior: cannot read {text!r}. Write it like rs=200,2000 or rs=0.5kpc.")
        if name in priors:
            raise InputError(f"--prior: {name} is given twice.")
        numbers = [float(end) if re.fullmatch(NUMBER, end) else end for end in ends]
        priors[name] = numbers if len(numbers) == 2 else numbers[0]
    return priors


def with_modules(modules: Any, write: Callable[[], JobFile]) -> JobFile:
    """The job that `write` gives, with the key `modules`. They are loaded first, since it may check their names."""
    if not modules:
        return write()
    listed = [modules] if isinstance(modules, str) else modules
    entries = [str(module_file(each, Path()) or each) for each in listed]
    JobFile("").load(entries)
    header, tables = write().text.split("\n\n", 1)
    return job_file_of({"modules": entries}, f"{header}\n\n", tables)


def job_file_of(job: dict[str, Any], header: str = _HEADER, footer: str = "") -> JobFile:
    """Write these keys and tables as the text of a job file, between two other texts."""
    try:
        text = tomli_w.dumps(job)
        text.encode()  # A file's name may hold bytes that UTF-8 cannot write.
    except (TypeError, UnicodeError) as error:
        raise InputError(f"A job file cannot hold these settings: {error}.") from error
    return JobFile(header + text + footer)


def save_job(text: str, folder: Path) -> None:
    """Write job.toml in the folder. A different one may hold a user's edits, so it is kept under a numbered name."""
    path = folder / "job.toml"
    if path.exists() and path.read_bytes() != text.encode():
        names = (folder / f"job.{number}.toml" for number in itertools.count(1))
        path.rename(next(name for name in names if not name.exists()))
    write_atomically(path, text.encode())


class PythonArguments:
    """The `arguments` of one call, by name. Every rank makes one of these, but only rank 0 calls `as_options`.

    A table in memory becomes a file in `out`/tables that is named by its content, so that a saved job can find it.
    """

    def __init__(self, arguments: dict[str, Any], out: Path) -> None:
        self._folder = out.absolute() / "tables"
        self._files: dict[Path, bytes] = {}
        self._options: dict[str, Any] = {}
        self._fault: str | None = None
        for key, value in arguments.items():
            try:
                self._options[key] = self._converted(key, value)
            except (ValueError, TypeError) as error:
                # The error waits for `as_options`, from where it reaches all ranks at once.
                self._fault = f"{key}: {error}"
        # The ranks compare this text, to make sure that they were all given the same arguments.
        self.request = self._fault or repr(self._options)

    def as_options(self) -> dict[str, Any]:
        """Save the tables that were given in memory, and return the options as the command line would give them."""
        if self._fault:
            raise InputError(self._fault)
        for path, content in self._files.items():
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise FolderError(f"Cannot write to the folder {self._folder.parent}: {error.strerror}.") from error
            write_atomically(path, content)
        options = dict(self._options)
        if Path(options.get("catalogue") or "") in self._files:
            # A catalogue in memory has no folder, so the paths in its cells start from the working one.
            options["cells_beside"] = Path()
        return options

    def _converted(self, key: str, value: Any) -> Any:
        if value is None:
            return None
        if key in TABLES and isinstance(value, list | tuple):
            return [self._converted(key, each) for each in value]
        if key in TABLES and isinstance(value, dict):
            return {name: self._path(each) if name == "file" else _plain(name, each) for name, each in value.items()}
        if key in (*TABLES, "catalogue"):
            return self._path(value)
        if key == "modules":
            return [os.fspath(each) for each in (value if isinstance(value, list | tuple) else [value])]
        if key == "priors" and isinstance(value, Mapping):
            return {name: _plain_prior(each) for name, each in value.items()}
        if key in REPEATED:
            if isinstance(value, dict):
                raise TypeError("give text, as for the flag, or put this dict in that of its table, beside `file`.")
            return [str(each) for each in (value if isinstance(value, list | tuple) else [value])]
        return _plain(key, value)

    def _path(self, table: Any) -> str:
        if isinstance(table, str | os.PathLike):
            return full_path(os.fspath(table))
        content = _as_ecsv(table)
        path = self._folder / f"{hashlib.sha256(content).hexdigest()[:16]}.ecsv"
        self._files[path] = content
        return str(path)


def _plain(key: str, value: Any) -> Any:
    """A value as a job file would hold it. `key` is empty for a value inside a list or a dict."""
    from astropy.coordinates import SkyCoord
    from astropy.units import Quantity

    if isinstance(value, dict):
        return {str(name): _plain("", each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain("", each) for each in value]
    if not isinstance(value, Quantity | SkyCoord):
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if not value.isscalar or np.any(getattr(value, "mask", False)):
        raise ValueError("must be one value, and not masked. Values for many systems go in a `catalogue`.")
    if isinstance(value, SkyCoord):
        return f"{float(value.icrs.ra.deg)!r} {float(value.icrs.dec.deg)!r}"
    if not key:
        raise TypeError("a selection takes plain numbers, in the unit of its column.")
    if key in _PLAIN_UNITS:
        return float(value.to_value(_PLAIN_UNITS[key]))
    return f"{float(value.value)!r} {value.unit}"


def _plain_prior(prior: Any) -> Any:
    """A range or a value as a job file would hold it."""
    if isinstance(prior, list | tuple) or np.ndim(prior):
        return [_plain_prior(end) for end in prior]
    return float(prior) if getattr(prior, "unit", None) == "" else _plain("priors", prior)


def _as_ecsv(table: Any) -> bytes:
    """An astropy table as an ECSV file. Only names, units, values and masks are kept, so equal data give one file."""
    from astropy.coordinates import SkyCoord
    from astropy.table import MaskedColumn, Table
    from astropy.time import Time
    from astropy.utils.masked import get_data_and_mask

    if not isinstance(table, Table):
        raise TypeError(f"must be a path or an astropy table, not {type(table).__name__}.")
    columns = {}
    for name, column in table.columns.items():
        if not isinstance(column, SkyCoord):
            columns[name] = column.mjd if isinstance(column, Time) else column
        elif {"ra", "dec"} & {each.lower() for each in (*columns, *table.colnames)}:
            raise ValueError(f'the column "{name}" gives RA and Dec a second time. Remove one of the two.')
        else:
            columns |= {"ra": column.icrs.ra.to("deg"), "dec": column.icrs.dec.to("deg")}
    plain = Table()
    for name, column in columns.items():
        values, mask = get_data_and_mask(column)
        values = np.asarray(values)
        if values.ndim == 1:  # A column of arrays is of no use to any reader.
            # Single precision would be printed short, and read back as another number.
            values = values.astype(float) if values.dtype.kind == "f" else values
            plain[name] = MaskedColumn(values, mask=False if mask is None else mask, unit=getattr(column, "unit", None))
    text = io.StringIO()
    plain.write(text, format="ascii.ecsv", delimiter=",")
    # The line of names and the rows follow the header. One that begins like a comment needs its first cell quoted.
    header, *lines = text.getvalue().rsplit("\n", len(plain) + 2)
    for number, line in enumerate(lines):
        if COMMENT.match(line) and not line.startswith('"'):
            first, comma, rest = line.partition(",")
            lines[number] = f'"{first}"{comma}{rest}'
    return "\n".join([header, *lines]).encode()
