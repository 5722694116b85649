"""The processes that make a call together: all ranks of a script under a launcher, or one alone."""

from collections.abc import Callable
from typing import TypeVar

from mpijeans.engine import stopping
from mpijeans.engine.launch import start_mpi
from mpijeans.engine.pool import Pool, SerialPool
from mpijeans.engine.threads import one_thread

Value = TypeVar("Value")


class Ranks:
    """One process alone. Under MPI, every rank must call the same methods in the same order."""

    rank = 0

    def gather(self, value: Value) -> list[Value]:
        """The value that each rank has passed, on every rank."""
        return [value]

    def lead(self, work: Callable[[Pool], Value]) -> Value:
        """Call `work` on rank 0, with the others as its pool. Every rank gets what it returns or raises."""
        with stopping.signals_caught(), one_thread():
            return work(SerialPool())


def join_ranks(serial: bool = False) -> Ranks:
    """Unlike `open_pool`, this lets every rank go on afterwards, and leaves MPI running."""
    if serial or not start_mpi():
        return Ranks()
    from mpijeans.engine.world import world

    return world()
