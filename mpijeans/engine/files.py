"""Where the engine keeps its files, and how it writes one so that a kill leaves the old or the new whole."""

import contextlib
import os
import secrets
from pathlib import Path

from .errors import StoreError

PathLike = str | os.PathLike[str]


def tasks_folder(folder: PathLike) -> Path:
    return Path(folder).absolute() / "tasks"


def scratch_folder(folder: PathLike) -> Path:
    return tasks_folder(folder) / "scratch"


def partial_name(path: Path) -> Path:
    """A hidden, unique name for `path` until it is whole."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


def write_atomically(path: PathLike, data: bytes | memoryview) -> None:
    """Put `data` at `path`. A reader sees the old content or the new, never a mixture."""
    partial = partial_name(Path(path))
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            # Network file systems report a full disk only here.
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise StoreError(
            f"Cannot write {path}: {error.strerror}. What was stored before is safe; mend this and run again."
        ) from error


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise StoreError(f"Cannot read {path}: {error.strerror}.") from error


def require_format(path: PathLike, found: int, known: int) -> None:
    if found > known:
        raise StoreError(f"{path} has format {found}, from a later mpijeans. Upgrade mpijeans to read it.")
