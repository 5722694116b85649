"""Reads what `write_record` wrote, by its outlines. HDF5 plays no part, so there are no locks and damage is caught."""

import errno
import functools
import hashlib
import io
import json
import os
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mpijeans.engine import hdf5, hdf5_format_1
from mpijeans.engine.failures import StoreError
from mpijeans.engine.files import PathLike, read_bytes, require_format
from mpijeans.engine.records import OnDemand, Record, fill

# A small file is read at once and closed, so that a script can hold the results of thousands of runs.
_SMALL_BYTES = 4 << 20


def read_record(path: PathLike) -> Record:
    """The whole record in `path`."""
    image = read_bytes(path)
    if image[: hdf5.USER_BLOCK] != hdf5.seal(io.BytesIO(image)):
        raise _damaged(path)
    top = _Reader(path, lambda start, length: image[start : start + length]).top(len(image))
    return hdf5_format_1.read_image(image) if top is None else {key: _whole(value) for key, value in top.items()}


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
            return file.read(hdf5.USER_BLOCK)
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
        trailer = self.read(max(0, size - hdf5.TRAILER.size), hdf5.TRAILER.size)
        if len(trailer) < hdf5.TRAILER.size or not trailer.startswith(hdf5.SIGNATURE):
            return None
        _, found, start, length, digest = hdf5.TRAILER.unpack(trailer)
        require_format(self._path, found, hdf5.FORMAT)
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
