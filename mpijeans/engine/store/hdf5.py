"""Writes a record as an HDF5 file, of which one part can be read and checked without the rest.

Each array of numbers is a dataset, at the path of its keys. All else is JSON, in a dataset "%outline", which also
gives each array's place in the file and its SHA-256. The members of an `OnDemand` at the top level are parts: each
has an outline of its own, which the top one points to in the same way. A trailer after the end of the HDF5 data
points to the top outline. The user block, which HDF5 skips, holds the SHA-256 of the rest of the file.

In names, "%", "/" and NUL are percent-encoded, the key "." is "%2E" and the empty key is "%".
"""

import errno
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
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

import numpy as np

from mpijeans.engine.errors import StoreError
from mpijeans.engine.store.files import PathLike, read_bytes, replacing, require_format
from mpijeans.engine.store.records import OnDemand, Record, Route, fill, outline, storable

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


# A small file is read at once and closed, so that a script can hold the results of thousands of runs.
_SMALL_BYTES = 4 << 20


def read_record(path: PathLike) -> Record:
    """The whole record in `path`."""
    image = read_bytes(path)
    if image[:USER_BLOCK] != seal(io.BytesIO(image)):
        raise _damaged(path)
    top = _Reader(path, lambda start, length: image[start : start + length]).top(len(image))
    return read_image(image) if top is None else {key: _whole(value) for key, value in top.items()}


def open_record(path: PathLike) -> Record:
    """The record in `path`, with an `OnDemand` for each group of parts and for each part.

    They go on giving what the file held when it was opened, even if a run replaces it.
    """
    try:
        descriptor = os.open(path, os.O_RDONLY)
        reader = _Reader(path, lambda start, length: os.pread(descriptor, length, start))
        close = weakref.finalize(reader, os.close, descriptor)
        size = os.fstat(descriptor).st_size
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror}.") from error
    if size < _SMALL_BYTES:
        image = reader.read(0, size)
        close()
        reader = _Reader(path, lambda start, length: image[start : start + length])
    top = reader.top(size)
    return read_record(path) if top is None else top


def read_seal(path: PathLike) -> bytes | None:
    """The checksum that a file carries of itself, or None if it cannot be read."""
    try:
        with Path(path).open("rb") as file:
            return file.read(USER_BLOCK)
    except OSError:
        return None


class _Reader:
    def __init__(self, path: PathLike, read: Callable[[int, int], bytes]) -> None:
        self._path = path
        self._read = read
        self._recent: tuple[str, Record] = ("", {})

    def read(self, start: int, length: int) -> bytes:
        try:
            return self._read(start, length)
        except OSError as error:
            # NFS forgets an open file that another host replaces.
            remedy = " A run has replaced it, so load it again." * (error.errno == errno.ESTALE)
            raise StoreError(f"Cannot read {self._path}: {error.strerror}.{remedy}") from error

    def top(self, size: int) -> Record | None:
        """None if there is no trailer, as in format 1."""
        trailer = self.read(max(0, size - TRAILER.size), TRAILER.size)
        if len(trailer) < TRAILER.size or not trailer.startswith(SIGNATURE):
            return None
        _, found, start, length, digest = TRAILER.unpack(trailer)
        require_format(self._path, found, FORMAT)
        if start + length > size:
            raise _damaged(self._path)
        return fill(self._outline(start, length, digest.decode("latin-1")), self._fetch)

    def _checked(self, start: int, length: int, digest: str) -> bytes:
        data = self.read(start, length)
        if hashlib.sha256(data).hexdigest() != digest:
            raise _damaged(self._path)
        return data

    def _outline(self, start: int, length: int, digest: str) -> Record:
        # Only the last is kept, so that going through a whole catalogue takes no more memory than one fit.
        recent = self._recent
        if recent[0] != digest:
            recent = self._recent = (digest, json.loads(self._checked(start, length, digest)))
        return recent[1]

    def _fetch(self, node: list[Any]) -> Any:
        if node[0] == "parts":
            return OnDemand(node[1], lambda name: self._part(node[1][name]))
        kind, dtype, shape, *rest = node
        flat = np.array(rest[0], dtype) if kind == "text" else np.frombuffer(self._checked(*rest), dtype)
        return flat.reshape(shape).copy()

    def _part(self, pointer: list[Any]) -> OnDemand:
        members = functools.partial(self._outline, *pointer)
        return OnDemand(members(), lambda key: fill(members()[key], self._fetch))


def _whole(value: Any) -> Any:
    return {key: _whole(item) for key, item in value.items()} if isinstance(value, OnDemand) else value


def _damaged(path: PathLike) -> StoreError:
    return StoreError(f"{path} is damaged, or was changed by another program. Run the job again to mend it.")


def read_image(image: bytes) -> Record:
    """HDF5 sees only an image in memory that has passed its checksum, so it takes no locks and cannot crash."""
    import h5py

    with h5py.File(io.BytesIO(image), "r") as file:
        return _read(file["/"])


def _key(name: str) -> str:
    return "" if name == "%" else unquote(name, errors="surrogatepass")


def _read(node: Any) -> Any:
    import h5py

    kind = node.attrs.get("type")
    if isinstance(node, h5py.Group):
        members = {_key(name): _read(member) for name, member in node.items()}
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
