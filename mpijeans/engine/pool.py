"""What a run needs of a pool of workers, and the pool of a process that works alone."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import schwimmbad

from mpijeans.engine.execution import Reply, execute
from mpijeans.engine.tasks import Task


class Pool(ABC):
    """Runs bundles of tasks on `size` workers, one bundle to a worker.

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
        """Wait for a busy worker's reply. `should_stop` is called meanwhile, and cuts the bundles short."""

    @abstractmethod
    def close(self) -> None:
        """Cut the bundles short and release the workers."""


class SerialPool(schwimmbad.SerialPool, Pool):
    def __init__(self) -> None:
        super().__init__()
        self.size = 1
        self.opened_at = time.monotonic()

    def submit(self, bundle: list[Task]) -> int:
        self._submitted = bundle
        return self.rank

    def collect(self, should_stop: Callable[[], bool]) -> tuple[int, Reply]:
        return self.rank, execute(self._submitted, should_stop)
