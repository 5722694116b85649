"""Compiled kernels on disk, one file for each key. No fault here is an error: the kernel is compiled instead."""

import contextlib
import fcntl
import hashlib
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_HEADER = b"mpijeans kernel 1\n"
_NAP_SECONDS = 0.02
# A process that holds a lock for longer is taken to be frozen.
_PATIENCE_SECONDS = 180.0


def cache_folder() -> Path:
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(root, "mpijeans", "kernels")


def fetch(key: str) -> bytes | None:
    """What `keep` was given for this key, if it is still whole."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            seal, _, content = (folder / key).read_bytes().removeprefix(_HEADER).partition(b"\n")
            if seal == _seal(key, content):
                return content
    return None


def keep(key: str, content: bytes) -> None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as partial:
                Path(partial, key).write_bytes(_HEADER + _seal(key, content) + b"\n" + content)
                Path(partial, key).replace(folder / key)
            return


@contextlib.contextmanager
def turn_to_compile(key: str, wait: bool = True) -> Iterator[bool]:
    """Be the only process on this host that compiles `key`. Gives False if another one still does."""
    with contextlib.ExitStack() as held:
        mine = True
        with contextlib.suppress(OSError):
            path = _host_folder() / f"{key}.lock"
            lock = held.enter_context(path.open("ab"))
            deadline = time.monotonic() + _PATIENCE_SECONDS * wait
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
    """With the usual folder full or read-only, the ranks of a host can still share their work."""
    yield cache_folder()
    with contextlib.suppress(OSError):
        yield _host_folder()


def _host_folder() -> Path:
    folder = Path(tempfile.gettempdir(), f"mpijeans-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    # Whoever can write here can make us run any code.
    if found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(f"{folder} is not private")
    return folder


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()
