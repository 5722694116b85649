"""Everything that a run keeps on disk.

records.py  The plain data that tasks return, and its form as bytes.
batches.py  The results of single tasks, from which a run resumes.
folder.py   The claim that keeps a second run out of the folder, and the status of the latest run.
hdf5.py     The finished results, as one HDF5 file.

This file holds what they share: reading and writing, with errors that users can act on. A file is written under a
hidden name and then renamed, so a kill leaves either the old file or the new one, whole.
"""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mpijeans.engine.errors import StoreError

PathLike = str | os.PathLike[str]


def tasks_folder(folder: PathLike) -> Path:
    """The subfolder of a run's `folder` that holds the engine's own files."""
    return Path(folder).absolute() / "tasks"


def partial_name(path: Path) -> Path:
    """A hidden, unique name under which `path` is written until it is whole."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Open a new file, which takes the place of `path` if the block ends without an error."""
    partial = partial_name(Path(path))
    try:
        with partial.open("x+b") as file:
            yield file
            file.flush()
            # Network file systems report a full disk only here.
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_atomically(path: PathLike, data: bytes | memoryview) -> None:
    """Write `data` to `path`, so that a reader sees the old file or the new one, whole. Raises StoreError."""
    with replacing(path) as file:
        file.write(data)


def write_error(path: PathLike, error: OSError) -> StoreError:
    advice = "What was stored before is safe; mend this and run again."
    return StoreError(f"Cannot write {path}: {error.strerror}. {advice}")


@contextlib.contextmanager
def reading(what: PathLike, if_stale: str = "") -> Iterator[None]:
    """Turn a failure to read into a StoreError. `if_stale` is added to its message if NFS has forgotten the file."""
    try:
        yield
    except OSError as error:
        advice = if_stale if error.errno == errno.ESTALE else ""
        raise StoreError(f"Cannot read {what}: {error.strerror}.{advice}") from error


def read_bytes(path: PathLike) -> bytes:
    with reading(path):
        return Path(path).read_bytes()


def require_format(path: PathLike, found: int, known: int) -> None:
    """Refuse a file whose format number, `found`, is later than `known`, the latest that we can read."""
    if found > known:
        raise StoreError(f"{path} has format {found}, from a later mpijeans. Upgrade mpijeans to read it.")
