"""How far a run has come, in a small file that anyone can read at any time."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from mpijeans.engine.claim import is_claimed
from mpijeans.engine.failures import FolderError, StoreError
from mpijeans.engine.files import PathLike, read_bytes, require_format, tasks_folder, write_atomically

FORMAT = 1

State = Literal["running", "done", "stopped", "failed", "died"]


@dataclass(frozen=True)
class Failure:
    """A task that failed, or a flow, whose stage is "flow". The first line of `cause` sums it up."""

    label: str
    stage: str
    cause: str


@dataclass
class StageCounts:
    """Numbers of tasks. `total` grows during a run, as results lead to more tasks."""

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
    """The latest run in a folder. One that ended without a word, as after SIGKILL, has "died"."""

    state: State
    stages: dict[str, StageCounts]
    failures: list[Failure]


def write_status(folder: PathLike, status: Status) -> None:
    write_atomically(_path(folder), json.dumps({"format": FORMAT, **asdict(status)}, indent=1).encode())


def read_status(folder: PathLike) -> Status:
    """The status of the latest run in `folder`. Safe during that run."""
    if not tasks_folder(folder).is_dir():
        raise FolderError(f"{folder} holds no run.")
    # A run may start or end between the looks, so it has died only if it is absent both before and after.
    claimed = is_claimed(folder)
    status = _read(_path(folder))
    if claimed or is_claimed(folder):
        return Status("running", status.stages, status.failures)
    return Status("died", status.stages, status.failures) if status.state == "running" else status


def _path(folder: PathLike) -> Path:
    return tasks_folder(folder) / "status.json"


def _read(path: Path) -> Status:
    if not path.exists():
        return Status("running", {}, [])
    try:
        stored = json.loads(read_bytes(path))
        require_format(path, stored["format"], FORMAT)
        stages = {stage: StageCounts(**counts) for stage, counts in stored["stages"].items()}
        return Status(stored["state"], stages, [Failure(**failure) for failure in stored["failures"]])
    except (ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{path} is damaged. Run the job again to mend it.") from error
