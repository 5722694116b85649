"""Stores the machine code of kernels on disk, in one file for each key, and lets processes take turns to compile.

A missing, damaged or unwritable file is never an error here, because the kernel can always be compiled instead.
"""

import contextlib
import fcntl
import hashlib
import os
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_HEADER = b"mpijeans kernel 1\n"
_NAP_SECONDS = 0.02
# A process that keeps its turn to compile for longer than this is taken to be frozen.
_PATIENCE_SECONDS = 180.0


def cache_folder() -> Path:
    """Return the folder in which compiled kernels are normally kept. It may not exist yet."""
    # Unlike Path.home, expanduser raises no error for a user who has no home, as can happen in a container.
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(root, "mpijeans", "kernels")


def fetch(key: str) -> bytes | None:
    """Return what `keep` stored under this key, or None if the file is missing or damaged."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            checksum, _, content = (folder / key).read_bytes().removeprefix(_HEADER).partition(b"\n")
            if checksum == _checksum(key, content):
                return content
    return None


def keep(key: str, content: bytes) -> None:
    """Store `content` under this key, in the first folder that will take it."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # The file is written aside and then renamed, so that no other process can read half of it.
            with tempfile.TemporaryDirectory(dir=folder) as partial:
                Path(partial, key).write_bytes(_HEADER + _checksum(key, content) + b"\n" + content)
                Path(partial, key).replace(folder / key)
            return


@contextlib.contextmanager
def turn_to_compile(key: str, wait: bool = True) -> Iterator[bool]:
    """Take the turn to compile `key`, which only one process on this host has at a time.

    Yields False if another process has the turn, either at once or, with `wait`, when our patience has run out.
    Where files cannot be locked, every process gets True.
    """
    with contextlib.ExitStack() as held:
        mine = True
        with contextlib.suppress(OSError):
            path = _host_folder() / f"{key}.lock"
            lock = held.enter_context(path.open("ab"))
            patience = _PATIENCE_SECONDS if wait else 0.0
            deadline = time.monotonic() + patience
            while not (mine := _try_lock(lock.fileno())) and time.monotonic() < deadline:
                time.sleep(_NAP_SECONDS)
            if mine:
                held.callback(_remove, path)
        yield mine


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _folders() -> Iterator[Path]:
    """Yield the usual folder, and then one that the ranks of a host can share if that is full or read-only."""
    yield cache_folder()
    with contextlib.suppress(OSError):
        yield _host_folder()


def _host_folder() -> Path:
    """Make and return this user's private folder among the host's temporary files."""
    folder = Path(tempfile.gettempdir(), f"mpijeans-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    # Anyone who can write to this folder could make us run any code, so neither the group nor others may.
    if found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"{folder} is not private")
    return folder


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()
