"""The two things that can be awaited: a task, and a flow of tasks."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from mpijeans.engine.records import Record
from mpijeans.engine.spool import Spooled


@dataclass(frozen=True, slots=True, eq=False)
class Task:
    """One call of a module-level function, as `function(**arguments)`, which leaves its arguments unchanged.

    The function's name and the arguments identify the task; no other field does. `cost` is an estimate in
    CPU seconds. An `isolated` task runs in a fresh process, in an empty folder, with `environment` added.
    What it keeps in the file named by MPIJEANS_CHECKPOINT outlives a stop: the engine fills in `checkpoint`.
    """

    function: Callable[..., Record]
    arguments: dict[str, Any]
    stage: str
    label: str
    cost: float
    isolated: bool = False
    environment: dict[str, str] | None = None
    checkpoint: bytes | None = None


@dataclass(slots=True, eq=False)
class Flow:
    """A generator that does `results = yield [Task or Flow, ...]` any number of times and returns `value`.

    It runs on rank 0, once however many flows await it. A resumed run replays it from the stored results,
    so it should be cheap and depend on nothing else.
    """

    name: str
    generator: Generator[Any, Any, Any]
    done: bool = False
    kept: Any = None

    @property
    def value(self) -> Any:
        """A large record waits on disk, and is read afresh each time."""
        return self.kept.read() if isinstance(self.kept, Spooled) else self.kept
