"""The results of tasks, in batch files that never change once they are in place.

A batch file is a header (a signature and the format), entries (key, length, encoded record), and the SHA-256
of all that.
"""

import hashlib
import secrets
import struct
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from mpijeans.engine.failures import StoreError
from mpijeans.engine.files import read_bytes, require_format, write_atomically
from mpijeans.engine.identity import KEY_BYTES

FORMAT = 1
_SIGNATURE = b"mpijeans tasks"
_HEADER = struct.Struct(f"<{len(_SIGNATURE)}sH")
_ENTRY = struct.Struct(f"<{KEY_BYTES}sQ")
_DIGEST_BYTES = hashlib.sha256().digest_size
_BATCH_BYTES = 16 << 20


class Store:
    """Encoded records by key. Only an index, and the records not yet flushed, are held in memory."""

    def __init__(self, folder: Path) -> None:
        self.damaged: list[Path] = []
        self.folder = folder
        self._index: dict[bytes, tuple[Path, int, int, int]] = {}
        self._unflushed: dict[bytes, bytes] = {}
        self._unflushed_bytes = 0
        for path in sorted(folder.glob("*.batch")):
            data = read_bytes(path)
            if hashlib.sha256(memoryview(data)[:-_DIGEST_BYTES]).digest() == data[-_DIGEST_BYTES:]:
                require_format(path, _HEADER.unpack_from(data)[1], FORMAT)
                self._add_to_index(path, data)
            else:
                self.damaged.append(path)
                path.replace(path.with_suffix(".damaged"))

    def __contains__(self, key: bytes) -> bool:
        return key in self._index or key in self._unflushed

    def add(self, key: bytes, encoded: bytes) -> None:
        self._unflushed[key] = encoded
        self._unflushed_bytes += len(encoded)
        if self._unflushed_bytes >= _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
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
        self._unflushed, self._unflushed_bytes = {}, 0

    def fetch(self, keys: Iterable[bytes]) -> dict[bytes, bytes]:
        """The encoded records of `keys`. Each file is opened once, which matters on a network."""
        found = {}
        by_file = defaultdict(list)
        for key in keys:
            if key in self._unflushed:
                found[key] = self._unflushed[key]
            else:
                by_file[self._index[key][0]].append(key)
        for path, wanted in by_file.items():
            try:
                with path.open("rb") as file:
                    for key in wanted:
                        _, start, length, checksum = self._index[key]
                        file.seek(start)
                        found[key] = file.read(length)
                        if zlib.crc32(found[key]) != checksum:
                            raise StoreError(f"{path} was damaged during the run. Run again to redo it.")
            except OSError as error:
                raise StoreError(f"Cannot read {path}: {error.strerror}.") from error
        return found

    def _add_to_index(self, path: Path, data: bytes) -> None:
        position = _HEADER.size
        while position < len(data) - _DIGEST_BYTES:
            key, length = _ENTRY.unpack_from(data, position)
            start = position + _ENTRY.size
            position = start + length
            self._index[key] = (path, start, length, zlib.crc32(data[start:position]))
