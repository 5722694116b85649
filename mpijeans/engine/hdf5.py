"""Writes a record as an HDF5 file, of which one part can be read and checked without the rest.

Each array of numbers is a dataset, at the path of its keys. All else is JSON, in a dataset "%outline", which also
gives each array's place in the file and its SHA-256. The members of an `OnDemand` at the top level are parts: each
has an outline of its own, which the top one points to in the same way. A trailer after the end of the HDF5 data
points to the top outline. The user block, which HDF5 skips, holds the SHA-256 of the rest of the file.

In names, "%", "/" and NUL are percent-encoded, the key "." is "%2E" and the empty key is "%".
"""

import hashlib
import io
import json
import re
import struct
from collections.abc import Mapping
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np

from mpijeans.engine.files import PathLike, replacing
from mpijeans.engine.records import OnDemand, Route, outline, storable

FORMAT = 2
USER_BLOCK = 512
SIGNATURE = b"mpijeans outline"
TRAILER = struct.Struct(f"<{len(SIGNATURE)}sHQQ64s")  # then the format, and the outline's start, length and digest
_UNFIT_FOR_NAMES = re.compile("[%/\0\ud800-\udfff]")


def write_record(path: PathLike, record: Mapping[str, Any]) -> None:
    """Write `record` to the HDF5 file `path`, atomically. Only one part is in memory at a time."""
    import h5py

    with replacing(path) as file:
        guarded = _Guarded(file)
        with h5py.File(guarded, "w", userblock_size=USER_BLOCK) as root:
            root.attrs["format"] = FORMAT
            start, length, digest = _write_part(root, record, (), guarded)
        guarded.check()
        file.seek(0, io.SEEK_END)
        file.write(TRAILER.pack(SIGNATURE, FORMAT, start, length, digest.encode()))
        block = seal(file)
        file.seek(0)
        file.write(block)


def seal(file: Any) -> bytes:
    """What the user block of a whole file holds."""
    file.seek(USER_BLOCK)
    digest = hashlib.sha256()
    while chunk := file.read(1 << 20):
        digest.update(chunk)
    return f"mpijeans sha256 {digest.hexdigest()}\n".encode().ljust(USER_BLOCK, b"\0")


class _Guarded:
    """A file whose errors wait for `check`, since HDF5 can crash when a write fails."""

    def __init__(self, file: BinaryIO) -> None:
        # Without a buffer, only these two calls can meet a full disk.
        self._raw = io.FileIO(file.fileno(), "r+", closefd=False)
        self._error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def write(self, data: Any) -> None:
        rest = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[self._raw.write(rest) :]
        except OSError as error:
            self._error = error

    def truncate(self, size: int) -> None:
        try:
            self._raw.truncate(size)
        except OSError as error:
            self._error = error

    def check(self) -> None:
        if self._error:
            raise self._error


def _write_part(root: Any, record: Mapping[str, Any], route: Route, file: _Guarded) -> tuple[int, int, str]:
    def describe(array: np.ndarray, place: Route) -> list[Any]:
        if array.dtype.kind == "U":
            return ["text", array.dtype.str, array.shape, array.tolist()]
        return ["array", array.dtype.str, array.shape, *_write_array(root, _path(place), array)]

    def member(key: str, value: Any) -> Any:
        if isinstance(value, OnDemand) and not route:
            return ["parts", {name: _write_part(root, part, (key, name), file) for name, part in value.items()}]
        return outline(value, describe, (*route, key))

    members = {key: member(key, value) for key, value in storable(dict(record)).items()}
    text = np.array(json.dumps(members, separators=(",", ":")).encode())
    pointer = _write_array(root, f"{_path(route)}/%outline", text)
    file.check()
    return pointer


def _write_array(root: Any, path: str, array: np.ndarray) -> tuple[int, int, str]:
    start = root.create_dataset(path, data=array).id.get_offset() if array.size else 0
    return start, array.nbytes, hashlib.sha256(array.tobytes()).hexdigest()


def _path(route: Route) -> str:
    names = (_UNFIT_FOR_NAMES.sub(lambda match: quote(match[0], safe="", errors="surrogatepass"), key) for key in route)
    return "/".join({"": "%", ".": "%2E"}.get(name, name) for name in names)
