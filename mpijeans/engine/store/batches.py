"""Keeps results on disk during a run: those of tasks in batch files, and those of flows in a temporary spool.

Many tasks share one batch file, which never changes once it is in place. It holds a header (a signature and the
format), an entry for each task (its key, a length and the encoded record), and the SHA-256 of all that.
"""

import contextlib
import hashlib
import os
import secrets
import struct
import sys
import tempfile
import time
import weakref
import zlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple

from mpijeans.engine.errors import StoreError
from mpijeans.engine.store import read_bytes, reading, require_format, write_atomically, write_error
from mpijeans.engine.store.records import Record, decode, encode

KEY_BYTES = 16
FORMAT = 1
_SIGNATURE = b"mpijeans tasks"
_HEADER = struct.Struct(f"<{len(_SIGNATURE)}sH")
_ENTRY = struct.Struct(f"<{KEY_BYTES}sQ")
_DIGEST_BYTES = hashlib.sha256().digest_size
_BATCH_BYTES = 16 * 1024**2
_SMALLEST_SPOOLED_BYTES = 32 * 1024


class Store:
    """The encoded results of tasks, by key. Memory holds only an index, and the results that are not yet flushed.

    A batch in `folder` that fails its checksum is renamed, with a message, and its tasks are run again.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # For each key, this holds the file, and the start, length and CRC-32 of the record in it.
        self._index: dict[bytes, tuple[Path, int, int, int]] = {}
        self._unflushed: dict[bytes, bytes] = {}
        self._unflushed_bytes = 0
        for path in sorted(folder.glob("*.batch")):
            data = read_bytes(path)
            if hashlib.sha256(memoryview(data)[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]:
                _, found_format = _HEADER.unpack_from(data)
                require_format(path, found_format, FORMAT)
                self._add_to_index(path, data)
            else:
                path.replace(path.with_suffix(".damaged"))
                print(f"{path} is damaged. It has been set aside, and its tasks will be redone.", file=sys.stderr)

    def __contains__(self, key: bytes) -> bool:
        return key in self._index or key in self._unflushed

    def add(self, key: bytes, encoded: bytes) -> None:
        self._unflushed[key] = encoded
        self._unflushed_bytes += len(encoded)
        if self._unflushed_bytes >= _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        """Write the results that were added since the last flush, as one new batch file."""
        if not self._unflushed:
            return
        parts = [_HEADER.pack(_SIGNATURE, FORMAT)]
        for key, encoded in self._unflushed.items():
            parts += [_ENTRY.pack(key, len(encoded)), encoded]
        data = b"".join(parts)
        data += hashlib.sha256(data).digest()
        path = self.folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(6)}.batch"
        write_atomically(path, data)
        self._add_to_index(path, data)
        self._unflushed = {}
        self._unflushed_bytes = 0

    def fetch(self, keys: Iterable[bytes]) -> dict[bytes, bytes]:
        """Read the encoded records of `keys`. Each file is opened once, since that is slow on a network."""
        found = {}
        by_file = defaultdict(list)
        for key in keys:
            if key in self._unflushed:
                found[key] = self._unflushed[key]
            else:
                path, start, length, checksum = self._index[key]
                by_file[path].append((key, start, length, checksum))
        for path, wanted in by_file.items():
            with reading(path), path.open("rb") as file:
                for key, start, length, checksum in wanted:
                    file.seek(start)
                    found[key] = file.read(length)
                    if zlib.crc32(found[key]) != checksum:
                        raise StoreError(f"{path} was damaged during the run. Run again to redo it.")
        return found

    def _add_to_index(self, path: Path, data: bytes) -> None:
        position = _HEADER.size
        while position < len(data) - _DIGEST_BYTES:
            key, length = _ENTRY.unpack_from(data, position)
            start = position + _ENTRY.size
            position = start + length
            self._index[key] = (path, start, length, zlib.crc32(data[start:position]))


class Spool:
    """Holds the large values of finished flows on disk, so that rank 0's memory does not grow with them.

    Its file has no name, and vanishes once no value refers to it. It lies in `folder`, since /tmp may be in memory.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._file: IO[bytes] | None = None

    def keep(self, value: Any) -> Any:
        """Write a large record to disk and return a `Spooled` for it. Return any other value as it is."""
        try:
            data = encode(value)
        except TypeError:
            return value
        if len(data) < _SMALLEST_SPOOLED_BYTES:
            return value
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
                weakref.finalize(self, _close, self._file)
            start = self._file.tell()
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise write_error(self.folder, error) from error
        return Spooled(self, self._file, start, len(data), zlib.crc32(data))


class Spooled(NamedTuple):
    """The place of one record in the file of a spool. The file stays open as long as any of these holds the spool."""

    spool: Spool
    file: IO[bytes]
    start: int
    length: int
    checksum: int

    def read(self) -> Record:
        with reading(f"from {self.spool.folder}"):
            data = os.pread(self.file.fileno(), self.length, self.start)
        if zlib.crc32(data) != self.checksum:
            raise StoreError(f"A file in {self.spool.folder} was damaged during the run. Run again.")
        return decode(data)


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # A full disk has been reported already.
        file.close()
