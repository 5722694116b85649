"""Where the engine keeps its files, and how it writes one so that a kill leaves the old or the new whole."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mpijeans.engine.failures import StoreError

PathLike = str | os.PathLike[str]


def tasks_folder(folder: PathLike) -> Path:
    return Path(folder).absolute() / "tasks"


def partial_name(path: Path) -> Path:
    """A hidden, unique name for `path` until it is whole."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` when the block ends. A reader sees the old or the new, whole."""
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
    with replacing(path) as file:
        file.write(data)


def write_error(path: PathLike, error: OSError) -> StoreError:
    return StoreError(
        f"Cannot write {path}: {error.strerror}. What was stored before is safe; mend this and run again."
    )


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror}.") from error


def require_format(path: PathLike, found: int, known: int) -> None:
    if found > known:
        raise StoreError(f"{path} has format {found}, from a later mpijeans. Upgrade mpijeans to read it.")
