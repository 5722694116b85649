"""The interfaces `Pool` and `Ranks`, their forms for a process that works alone, and the running of a bundle.

A bundle is a list of tasks that go to one worker together.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import schwimmbad

from mpijeans.engine import process
from mpijeans.engine.errors import describe_error
from mpijeans.engine.ranks.isolation import Unfinished, call_isolated
from mpijeans.engine.store.records import encode
from mpijeans.engine.tasks.task import Task

# A bundle that takes longer than this had its costs underestimated, so the rest is handed back to be shared out.
_BUNDLE_PATIENCE_SECONDS = 1.0

Value = TypeVar("Value")


class Reply(NamedTuple):
    """A worker's answer to a bundle, which may cover only its first few tasks.

    Each of the `results` is an encoded record, or text that gives the cause of a failure. `stopped` says that a
    request to stop cut the bundle short, and `checkpoint` is what the interrupted task had saved by then.
    """

    results: list[bytes | str]
    stopped: bool
    checkpoint: bytes | None = None


def execute(bundle: list[Task], should_stop: Callable[[], bool]) -> Reply:
    """Run the tasks in order. A task that fails raises nothing here, since that would end the whole MPI job."""
    results: list[bytes | str] = []
    deadline = time.monotonic() + _BUNDLE_PATIENCE_SECONDS
    for task in bundle:
        if should_stop():
            return Reply(results, stopped=True)
        result = call_isolated(task, None, should_stop) if task.isolated else _call_here(task)
        if isinstance(result, Unfinished):
            return Reply(results, stopped=True, checkpoint=result.checkpoint)
        results.append(result)
        if time.monotonic() > deadline:
            break
    return Reply(results, stopped=False)


def _call_here(task: Task) -> bytes | str:
    try:
        return encode(task.function(**task.arguments))
    except (Exception, SystemExit) as error:
        return describe_error(error)


class Pool(ABC):
    """Runs bundles of tasks on `size` workers, one bundle to a worker. `opened_at` is a `time.monotonic()`.

    schwimmbad's `map` needs every task beforehand and keeps every result. Flows make tasks from results as
    they arrive, so our pools add `submit` and `collect`.
    """

    size: int
    opened_at: float

    @property
    def compiling(self) -> bool:
        """Whether another process of the pool is compiling code."""
        return False

    @abstractmethod
    def submit(self, bundle: list[Task]) -> int:
        """Give a bundle to an idle worker, and return that worker's number."""

    @abstractmethod
    def collect(self, should_stop: Callable[[], bool]) -> tuple[int, Reply]:
        """Wait for a busy worker, and return its number and its reply.

        `should_stop` is called again and again meanwhile. Once it returns True, all bundles are cut short.
        """

    @abstractmethod
    def close(self) -> None:
        """Cut the bundles short and release the workers."""


class SerialPool(schwimmbad.SerialPool, Pool):
    """A pool whose only worker is this process. The work is done when its reply is collected."""

    def __init__(self) -> None:
        super().__init__()
        self.size = 1
        self.opened_at = time.monotonic()

    def submit(self, bundle: list[Task]) -> int:
        self._submitted = bundle
        return self.rank

    def collect(self, should_stop: Callable[[], bool]) -> tuple[int, Reply]:
        return self.rank, execute(self._submitted, should_stop)


class Ranks:
    """The processes that make a call together, as when a user's script calls `mpijeans.fit` on every rank.

    This class stands for one process alone, and `MPIRanks` for several. Every rank must call the same methods in
    the same order. `rank` is the number of this process, counted from 0.
    """

    rank = 0

    def gather(self, value: Value) -> list[Value]:
        """Return, on every rank, the values that all the ranks have passed, in the order of their numbers."""
        return [value]

    def lead(self, work: Callable[[Pool], Value]) -> Value:
        """Call `work` on rank 0, with the others as its pool. Every rank gets what it returns or raises."""
        with process.signals_caught(), process.one_thread():
            return work(SerialPool())
