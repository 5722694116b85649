"""One writer to a folder, without trusting file locks to reach from one node to another.

A run puts a claim file in the folder and then looks for others, so of two runs at least one sees its rival.
On the claimant's own machine a lock on that file tells at once whether it lives. Elsewhere, and where locks
do not work, it is dead once it has stopped touching the file.
"""

import contextlib
import fcntl
import hashlib
import os
import random
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from mpijeans.engine import stopping
from mpijeans.engine.failures import FolderError
from mpijeans.engine.files import PathLike, partial_name, tasks_folder

HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 40.0
# Two runs that start together both step back, and the ranks of a killed run take a moment to die.
_ATTEMPTS = 8
_LONGEST_PAUSE_SECONDS = 0.4
_UNLOCKED = "unlocked"


@contextlib.contextmanager
def claim_folder(folder: PathLike) -> Iterator[None]:
    """Make `folder` if need be, and be its only writer for the length of the block."""
    with contextlib.ExitStack() as held:
        try:
            tasks_folder(folder).mkdir(parents=True, exist_ok=True)
            _acquire(folder, held)
            _clear_leftovers(folder)
        except OSError as error:
            raise FolderError(f"Cannot write to the folder {folder}: {error.strerror}.") from error
        yield


def is_claimed(folder: PathLike) -> bool:
    """Whether a live run holds `folder`. This writes nothing and does not wait."""
    return any(_seems_alive(claim, time.time()) for claim in tasks_folder(folder).glob("*.claim"))


def _acquire(folder: PathLike, held: contextlib.ExitStack) -> None:
    for _ in range(_ATTEMPTS):
        with contextlib.ExitStack() as attempt:
            mine = attempt.enter_context(_stake(tasks_folder(folder)))
            rivals = (claim for claim in mine.parent.glob("*.claim") if claim != mine)
            rival = next((claim for claim in rivals if _outlives_watch(claim, mine)), None)
            if rival is None:
                held.push(attempt.pop_all())
                return
        if not _is_local(rival):
            break
        time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE_SECONDS))
    assert rival is not None
    host, process = rival.name.split("@")[:2]
    raise FolderError(
        f"Another run (process {process} on {host}) is writing to {folder}. "
        "Wait for it, stop it, or choose another folder."
    )


@contextlib.contextmanager
def _stake(tasks: Path) -> Iterator[Path]:
    partial = partial_name(tasks / "claim").with_suffix(".new")
    with partial.open("xb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            machine = _machine()
        except OSError:
            machine = _UNLOCKED
        claim = tasks / f"{socket.gethostname()}@{os.getpid()}@{machine}@{secrets.token_hex(4)}.claim"
        partial.rename(claim)
        released = threading.Event()
        heart = threading.Thread(target=_beat, args=(claim, released), daemon=True)
        heart.start()
        try:
            yield claim
        finally:
            released.set()
            heart.join()
            with contextlib.suppress(OSError):
                claim.unlink()


def _beat(claim: Path, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT_SECONDS):
        try:
            os.utime(claim)
        except FileNotFoundError:
            stopping.request("the loss of the folder to another run")
        except OSError:
            continue  # A network file system may come back.


def _machine() -> str:
    """Names the running kernel, which is as far as a lock is sure to reach."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    return hashlib.sha256((boot.read_text() if boot.exists() else socket.gethostname()).encode()).hexdigest()[:12]


def _is_local(claim: Path) -> bool:
    return f"@{_machine()}@" in claim.name


def _last_beat(claim: Path) -> float:
    """0 if the claim is gone. Opening the file makes NFS ask the server, where stat would use its cache."""
    try:
        with claim.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return 0.0


def _seems_alive(claim: Path, now: float) -> bool:
    if not _is_local(claim):
        return now - _last_beat(claim) < SILENCE_SECONDS
    try:
        with claim.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


def _outlives_watch(rival: Path, mine: Path) -> bool:
    """Whether `rival` proves to be alive. A dead one is removed."""
    first_beat = _last_beat(rival)
    deadline = time.monotonic() + SILENCE_SECONDS
    announced = False
    # Our own claim gives the time by the file server's clock, which may differ from this node's.
    while _seems_alive(rival, _last_beat(mine)) and time.monotonic() < deadline:
        if _is_local(rival) or stopping.requested() or _last_beat(rival) > first_beat:
            return True
        if not announced:
            host = rival.name.partition("@")[0]
            print(f"Waiting up to {SILENCE_SECONDS:.0f} s to see if the run on {host} lives.", file=sys.stderr)
            announced = True
        time.sleep(HEARTBEAT_SECONDS / 4)
    rival.unlink(missing_ok=True)
    return False


def _clear_leftovers(folder: PathLike) -> None:
    for place in (Path(folder), tasks_folder(folder)):
        for partial in place.glob(".*.partial"):
            partial.unlink(missing_ok=True)
