"""Keeps the large values of finished flows on disk, so that rank 0's memory does not grow with them."""

import contextlib
import os
import tempfile
import weakref
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from mpijeans.engine.failures import StoreError
from mpijeans.engine.files import write_error
from mpijeans.engine.records import Record, decode, encode

_LARGE_BYTES = 1 << 15


class Spool:
    """A file with no name, which goes when its last value does. It is in `folder`, since /tmp may be memory."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._file: IO[bytes] | None = None

    def keep(self, value: Any) -> Any:
        """The value itself, unless it is a large record."""
        try:
            data = encode(value)
        except TypeError:
            return value
        if len(data) < _LARGE_BYTES:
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
        return Spooled(self, start, len(data), zlib.crc32(data))

    def read(self, start: int, length: int) -> bytes:
        assert self._file is not None
        return os.pread(self._file.fileno(), length, start)


@dataclass(frozen=True, slots=True)
class Spooled:
    spool: Spool
    start: int
    length: int
    checksum: int

    def read(self) -> Record:
        try:
            data = self.spool.read(self.start, self.length)
        except OSError as error:
            raise StoreError(f"Cannot read from {self.spool.folder}: {error.strerror}.") from error
        if zlib.crc32(data) != self.checksum:
            raise StoreError(f"A file in {self.spool.folder} was damaged during the run. Run again.")
        return decode(data)


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # A full disk has been reported already.
        file.close()
