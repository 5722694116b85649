"""Turns the arguments of `mpijeans.fit`, which may be astropy objects, into the options of the command."""

import hashlib
import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from mpijeans.engine import FolderError, write_atomically
from mpijeans.errors import InputError
from mpijeans.job.flags import REPEATED, TABLES, full_path

# A job file holds these as bare numbers, in these units.
_PLAIN_UNITS = {"extinction": "mag", "luminosity": "solLum"}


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

    @property
    def request(self) -> str:
        """A text that the ranks compare, to make sure that they were all given the same arguments."""
        return self._fault or repr(self._options)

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
        if key in TABLES and isinstance(value, dict):
            return {name: self._path(each) if name == "file" else _plain(name, each) for name, each in value.items()}
        if key in (*TABLES, "catalogue"):
            return self._path(value)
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
    return text.getvalue().encode()
