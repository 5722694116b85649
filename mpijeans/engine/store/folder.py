"""Who is writing to a run's folder, and how far the latest run there has come.

A folder must have one writer, but file locks cannot be trusted to reach from one node to another. So a run puts a
claim file in the folder and then looks for other claims: of two runs, at least one sees its rival. A claim is named
HOST@PROCESS@MACHINE@RANDOM.claim, and its owner both locks it and touches it every few seconds. On the owner's
machine, the lock tells at once whether the owner is alive. Elsewhere, and where locks do not work, the owner counts as
dead once it has stopped touching the file.

The status is a small JSON file that anyone may read at any time.
"""

import contextlib
import fcntl
import hashlib
import json
import os
import random
import secrets
import socket
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from mpijeans.engine import process
from mpijeans.engine.errors import FolderError, StoreError
from mpijeans.engine.store import PathLike, partial_name, read_bytes, require_format, tasks_folder, write_atomically

HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 40.0
# Two runs that start together both step back, and the ranks of a killed run take a moment to die. So a
# run that meets a rival on its own machine tries again, after a random pause.
_ATTEMPTS = 8
_LONGEST_PAUSE_SECONDS = 0.4
_STATUS_FILE = "status.json"
_STATUS_FORMAT = 1

State = Literal["running", "done", "stopped", "failed", "died"]


@contextlib.contextmanager
def claim_folder(folder: PathLike) -> Iterator[None]:
    """Make `folder` if need be, and be its only writer for the length of the block.

    This raises FolderError if another run is writing there, or if the folder cannot be written.
    """
    with contextlib.ExitStack() as held:
        try:
            tasks_folder(folder).mkdir(parents=True, exist_ok=True)
            _acquire(folder, held)
            # Runs that were killed may have left half-written files.
            for partial in [*Path(folder).glob(".*.partial"), *tasks_folder(folder).glob(".*.partial")]:
                partial.unlink(missing_ok=True)
        except OSError as error:
            raise FolderError(f"Cannot write to the folder {folder}: {error.strerror}.") from error
        yield


def is_claimed(folder: PathLike) -> bool:
    """Whether a live run holds `folder`. This writes nothing and does not wait."""
    return any(_seems_alive(claim, time.time()) for claim in tasks_folder(folder).glob("*.claim"))


def _acquire(folder: PathLike, held: contextlib.ExitStack) -> None:
    """Stake a claim that has no living rival, and leave it to `held` to release."""
    for _ in range(_ATTEMPTS):
        with contextlib.ExitStack() as attempt:
            mine = attempt.enter_context(_stake(tasks_folder(folder)))
            rivals = (claim for claim in mine.parent.glob("*.claim") if claim != mine)
            rival = next((claim for claim in rivals if _proves_alive(claim, mine)), None)
            if rival is None:
                held.push(attempt.pop_all())
                return
        if not _is_local(rival):
            break
        time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE_SECONDS))
    assert rival is not None
    host, process_id = rival.name.split("@")[:2]
    advice = "Wait for it, stop it, or choose another folder."
    raise FolderError(f"Another run (process {process_id} on {host}) is writing to {folder}. {advice}")


@contextlib.contextmanager
def _stake(tasks: Path) -> Iterator[Path]:
    """Keep a claim file in the folder `tasks` for the length of the block, and give its path."""
    # The file gets its real name only once it is locked, or a rival could take it for dead.
    partial = partial_name(tasks / "claim").with_suffix(".new")
    with partial.open("xb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            machine = _machine()
        except OSError:
            machine = "unlocked"  # This matches no machine, so every rival goes by the heartbeat.
        claim = tasks / f"{socket.gethostname()}@{os.getpid()}@{machine}@{secrets.token_hex(4)}.claim"
        partial.rename(claim)
        try:
            with process.repeating(lambda: _beat(claim), HEARTBEAT_SECONDS):
                yield claim
        finally:
            with contextlib.suppress(OSError):
                claim.unlink()


def _beat(claim: Path) -> None:
    try:
        os.utime(claim)
    except FileNotFoundError:
        process.request_stop("the loss of the folder to another run")
    except OSError:
        pass  # A network file system may come back.


def _machine() -> str:
    """A short name for the running operating system, since a lock is sure to be seen only within that."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    identity = boot.read_text() if boot.exists() else socket.gethostname()
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


def _is_local(claim: Path) -> bool:
    return f"@{_machine()}@" in claim.name


def _last_beat(claim: Path) -> float:
    """The time at which a claim was last touched, or 0 if it is gone."""
    try:
        # Opening the file makes NFS ask the server, where a plain stat would use its cache.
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


def _proves_alive(rival: Path, mine: Path) -> bool:
    """Watch the claim `rival` until it is clear whether its owner is alive. The claim of a dead one is removed."""
    first_beat = _last_beat(rival)
    deadline = time.monotonic() + SILENCE_SECONDS
    announced = False
    # Our own claim gives the time by the file server's clock, which may differ from this node's.
    while _seems_alive(rival, _last_beat(mine)) and time.monotonic() < deadline:
        if _is_local(rival) or process.stop_reason or _last_beat(rival) > first_beat:
            return True
        if not announced:
            host = rival.name.partition("@")[0]
            print(f"Waiting up to {SILENCE_SECONDS:.0f} s to see if the run on {host} lives.", file=sys.stderr)
            announced = True
        time.sleep(HEARTBEAT_SECONDS / 4)
    rival.unlink(missing_ok=True)
    return False


@dataclass(frozen=True)
class Failure:
    """A task or a flow that failed. A flow has the `stage` "flow". The first line of `cause` sums it up."""

    label: str
    stage: str
    cause: str


@dataclass
class StageCounts:
    """The numbers of tasks in one stage. `total` grows during a run, as results lead to more tasks.

    A task is `reused` if an earlier run stored it, and `deferred` if this run was told to leave out its stage.
    """

    total: int = 0
    ran: int = 0
    reused: int = 0
    failed: int = 0
    deferred: int = 0

    @property
    def done(self) -> int:
        return self.ran + self.reused


@dataclass(frozen=True)
class Status:
    """How far the latest run in a folder has come. It has "died" if it ended without saying so, as after SIGKILL."""

    state: State
    stages: dict[str, StageCounts]
    failures: list[Failure]


def write_status(folder: PathLike, status: Status) -> None:
    text = json.dumps({"format": _STATUS_FORMAT, **asdict(status)}, indent=1)
    write_atomically(tasks_folder(folder) / _STATUS_FILE, text.encode())


def read_status(folder: PathLike) -> Status:
    """Read the status of the latest run in `folder`, which is safe during that run. Raises FolderError if none."""
    if not tasks_folder(folder).is_dir():
        raise FolderError(f"{folder} holds no run.")
    # A run may start or end while the file is read, so it has died only if it has no claim both before and after.
    claimed = is_claimed(folder)
    path = tasks_folder(folder) / _STATUS_FILE
    status = Status("running", {}, [])
    if path.exists():
        try:
            stored = json.loads(read_bytes(path))
            require_format(path, stored["format"], _STATUS_FORMAT)
            stages = {stage: StageCounts(**counts) for stage, counts in stored["stages"].items()}
            status = Status(stored["state"], stages, [Failure(**failure) for failure in stored["failures"]])
        except (ValueError, KeyError, TypeError) as error:
            raise StoreError(f"{path} is damaged. Run the job again to mend it.") from error
    if claimed or is_claimed(folder):
        return Status("running", status.stages, status.failures)
    return Status("died", status.stages, status.failures) if status.state == "running" else status
