"""Writes and reads a record as an HDF5 file, of which one part can be read and checked without the rest.

In format 2, each array of numbers is a dataset, at the path of its keys. All else is in an outline (see records.py),
which is JSON in a dataset named "%outline" and also gives the SHA-256 of each array. The members of an `OnDemand` at
the top level, such as the fits, are called parts. Each part has an outline of its own, whose SHA-256 is in the top one.

Beside each SHA-256 stand the start and the length of those bytes in the file. Two things lie outside the HDF5 data.
The trailer, at the end, gives the format and points to the top outline. The seal, in the user block at the start, is
the SHA-256 of the rest of the file.

h5py writes every file, and reads format 1. It is always given a Python file object and never a path, so HDF5 takes no
file locks, which fail on NFS and Lustre. Format 2 is read without h5py, for the reasons that `_Reader` gives.
"""

import functools
import hashlib
import io
import json
import os
import re
import struct
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from mpijeans.engine.errors import StoreError
from mpijeans.engine.store import PathLike, read_bytes, reading, replacing, require_format
from mpijeans.engine.store.records import OnDemand, Record, Route, fill, outline, storable

FORMAT = 2
_SEAL_BYTES = 512
_SIGNATURE = b"mpijeans outline"
# After the signature come the format, and the start, length and SHA-256 of the top outline.
_TRAILER = struct.Struct(f"<{len(_SIGNATURE)}sHQQ64s")
_UNFIT_FOR_NAMES = re.compile("[%/\0\ud800-\udfff]")
# A smaller file is read at once and closed, so that a script can hold the results of thousands of runs.
_SMALL_FILE_BYTES = 4 * 1024**2
# NFS forgets an open file that another host replaces.
_IF_STALE = " A run has replaced it, so load it again."


def write_record(path: PathLike, record: Mapping[str, Any]) -> None:
    """Write `record` to the HDF5 file `path`, atomically.

    A value at the top level may be an `OnDemand` of records. These are stored as parts, and only one of them is in
    memory at a time.
    """
    import h5py

    with replacing(path) as file:
        guarded = _GuardedFile(file.fileno(), "r+", closefd=False)
        with h5py.File(guarded, "w", userblock_size=_SEAL_BYTES) as root:
            root.attrs["format"] = FORMAT
            start, length, digest = _write_part(root, record, (), guarded)
        guarded.check()
        file.seek(0, io.SEEK_END)
        file.write(_TRAILER.pack(_SIGNATURE, FORMAT, start, length, digest.encode()))
        seal = _compute_seal(file)
        file.seek(0)
        file.write(seal)


def read_record(path: PathLike) -> Record:
    """Read the whole record in `path` into plain dicts. Raises StoreError if any byte of the file is damaged."""
    image = read_bytes(path)
    if image[:_SEAL_BYTES] != _compute_seal(io.BytesIO(image)):
        raise _damaged(path)
    top = _Reader(path, lambda start, length: image[start : start + length]).read_top(len(image))
    if top is not None:
        return {key: _fetch_all(value) for key, value in top.items()}
    import h5py

    # The image has passed its checksum, so HDF5 meets no damage.
    with h5py.File(io.BytesIO(image), "r") as file:
        return _read_format_1(file["/"])


def open_record(path: PathLike) -> Record:
    """Open the record in `path`, with an `OnDemand` for each group of parts and for each part.

    These go on giving what the file held when it was opened, even if a run replaces it. They raise StoreError if
    the value that is asked for is damaged. A file of format 1 has no parts, and is read whole.
    """
    with reading(path, _IF_STALE), Path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size < _SMALL_FILE_BYTES:
            image = file.read()
            reader = _Reader(path, lambda start, length: image[start : start + length])
        else:
            descriptor = os.dup(file.fileno())
            reader = _Reader(path, functools.partial(_read_at, path, descriptor))
            weakref.finalize(reader, os.close, descriptor)
    top = reader.read_top(size)
    # A file without a trailer is either of format 1 or cut short, and its seal tells which.
    return read_record(path) if top is None else top


def read_seal(path: PathLike) -> bytes | None:
    """The checksum that a file carries of itself, or None if it cannot be read. Equal seals mean equal files."""
    try:
        with Path(path).open("rb") as file:
            return file.read(_SEAL_BYTES)
    except OSError:
        return None


def _read_at(path: PathLike, descriptor: int, start: int, length: int) -> bytes:
    """Read bytes without keeping a position in the file, so that threads and forked processes can share it."""
    with reading(path, _IF_STALE):
        return os.pread(descriptor, length, start)


def _compute_seal(file: Any) -> bytes:
    file.seek(_SEAL_BYTES)
    digest = hashlib.sha256()
    while chunk := file.read(1024**2):
        digest.update(chunk)
    return f"mpijeans sha256 {digest.hexdigest()}\n".encode().ljust(_SEAL_BYTES, b"\0")


def _dataset_path(route: Route) -> str:
    """Join keys into an HDF5 path. "%", "/" and NUL are percent-encoded, "." is "%2E", and the empty key is "%"."""
    names = (_UNFIT_FOR_NAMES.sub(lambda match: quote(match[0], safe="", errors="surrogatepass"), key) for key in route)
    return "/".join({"": "%", ".": "%2E"}.get(name, name) for name in names)


class _GuardedFile(io.FileIO):
    """A file that holds back its errors until `check` is called, since HDF5 can crash when a write fails.

    It has no buffer, so only `write` and `truncate` can meet a full disk.
    """

    _error: OSError | None = None

    def write(self, data: Any) -> Any:
        rest = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error

    def truncate(self, size: int | None = None) -> Any:
        try:
            super().truncate(size)
        except OSError as error:
            self._error = error

    def check(self) -> None:
        if self._error:
            raise self._error


def _write_part(root: Any, record: Mapping[str, Any], route: Route, file: _GuardedFile) -> tuple[int, int, str]:
    """Write the arrays of `record` and then its outline, and return the outline's start, length and SHA-256."""

    def describe(array: np.ndarray, place: Route) -> list[Any]:
        if array.dtype.kind == "U":
            return ["text", array.dtype.str, array.shape, array.tolist()]
        return ["array", array.dtype.str, array.shape, *_write_array(root, _dataset_path(place), array)]

    def member(key: str, value: Any) -> Any:
        if isinstance(value, OnDemand) and not route:
            return ["parts", {name: _write_part(root, part, (key, name), file) for name, part in value.items()}]
        return outline(value, describe, (*route, key))

    members = {key: member(key, value) for key, value in storable(dict(record)).items()}
    text = np.array(json.dumps(members, separators=(",", ":")).encode())
    pointer = _write_array(root, f"{_dataset_path(route)}/%outline", text)
    file.check()
    return pointer


def _write_array(root: Any, path: str, array: np.ndarray) -> tuple[int, int, str]:
    """Write one dataset, unless the array is empty, and return its start, length and SHA-256."""
    start = root.create_dataset(path, data=array).id.get_offset() if array.size else 0
    return start, array.nbytes, hashlib.sha256(array.tobytes()).hexdigest()


class _Reader:
    """Reads format 2 by the starts and lengths in its outlines. `read(start, length)` gives bytes of the file.

    Finding the same datasets with h5py is worse in two ways, as measured with h5py 3.16 and HDF5 2.0:

    - HDF5's own index of the file has no checksums, and one wrong byte in it can make HDF5 take memory until none is
      left. Checking the seal first would prevent that, but needs the whole file. Here, every byte that is used has
      been checked.
    - In a file of 300 fits, one fit takes 20 ms instead of 2 ms, and all of them 5.8 s instead of 0.4 s.
    """

    def __init__(self, path: PathLike, read: Callable[[int, int], bytes]) -> None:
        self._path = path
        self._read = read
        self._latest_outline: tuple[str, Record] = ("", {})

    def read_top(self, size: int) -> Record | None:
        """Read the top level of a file of `size` bytes. Return None if it has no trailer, as in format 1."""
        trailer = self._read(max(0, size - _TRAILER.size), _TRAILER.size)
        if len(trailer) < _TRAILER.size or not trailer.startswith(_SIGNATURE):
            return None
        _, found_format, start, length, digest = _TRAILER.unpack(trailer)
        require_format(self._path, found_format, FORMAT)
        if start + length > size:
            raise _damaged(self._path)
        return fill(self._read_outline(start, length, digest.decode("latin-1")), self._fetch)

    def _fetch(self, node: list[Any]) -> Any:
        """Give the value that `node` describes in an outline."""
        kind, *details = node
        if kind == "parts":
            (pointers,) = details
            return OnDemand(pointers, lambda name: self._open_part(pointers[name]))
        if kind == "text":
            dtype, shape, strings = details
            return np.array(strings, dtype).reshape(shape)
        dtype, shape, *pointer = details
        return np.frombuffer(self._read_checked(*pointer), dtype).reshape(shape).copy()

    def _open_part(self, pointer: list[Any]) -> OnDemand:
        members = functools.partial(self._read_outline, *pointer)
        return OnDemand(members(), lambda key: fill(members()[key], self._fetch))

    def _read_outline(self, start: int, length: int, digest: str) -> Record:
        # Only the latest is kept, so that going through a whole catalogue takes no more memory than one fit.
        latest_digest, members = self._latest_outline
        if latest_digest != digest:
            members = json.loads(self._read_checked(start, length, digest))
            self._latest_outline = (digest, members)
        return members

    def _read_checked(self, start: int, length: int, digest: str) -> bytes:
        data = self._read(start, length)
        if hashlib.sha256(data).hexdigest() != digest:
            raise _damaged(self._path)
        return data


def _fetch_all(value: Any) -> Any:
    return {key: _fetch_all(item) for key, item in value.items()} if isinstance(value, OnDemand) else value


def _read_format_1(node: Any) -> Any:
    """Read a group or a dataset of format 1, which has no outlines and stores each kind of value as follows.

    dict                   A group, in the dict's order.
    array                  A dataset. The attribute `dtype` marks one of text or of no dimensions.
    float, int, bool, str  A scalar dataset, or JSON text with the attribute type = "json" if HDF5 cannot hold it.
    None                   A dataset with a null dataspace.
    list                   A 1-D dataset, or a group with members "0", "1", ..., with the attribute type = "list".
    """
    import h5py

    kind = node.attrs.get("type")
    if isinstance(node, h5py.Group):
        members = {}
        for name, member in node.items():
            key = "" if name == "%" else unquote(name, errors="surrogatepass")
            members[key] = _read_format_1(member)
        return list(members.values()) if kind == "list" else members
    if node.shape is None:
        return None
    value = node.asstr()[()] if h5py.check_string_dtype(node.dtype) else node[()]
    if kind == "json":
        return json.loads(value)
    if kind == "list":
        return value.tolist()
    if "dtype" in node.attrs:
        return np.array(value, node.attrs["dtype"])
    return storable(value)


def _damaged(path: PathLike) -> StoreError:
    return StoreError(f"{path} is damaged, or was changed by another program. Run the job again to mend it.")
