"""All ranks of a script under MPI."""

import atexit
import contextlib
import functools
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

from mpijeans.engine import stopping
from mpijeans.engine.failures import EngineError, LaunchError, describe_error
from mpijeans.engine.mpi import MPIPool
from mpijeans.engine.pool import Pool
from mpijeans.engine.ranks import Ranks, Value
from mpijeans.engine.threads import one_thread
from mpijeans.engine.waiting import poll

_REMEDY = "Every rank must make the same calls. To work on one rank alone, pass serial=True."
_NOTICE_SECONDS = 60.0


class _World(Ranks):
    def __init__(self) -> None:
        # Our messages must never meet the script's own.
        self._comm, request = MPI.COMM_WORLD.Idup()
        self.rank = MPI.COMM_WORLD.rank
        self._in_step = True
        self._await(request)
        atexit.register(self._leave)

    def gather(self, value: Value) -> list[Value]:
        found = self._exchange([value], notice=True)
        if [] in found:
            self._in_step = False
            raise LaunchError(f"Rank {found.index([])} has ended without making this call. {_REMEDY}")
        return [each for (each,) in found]

    def lead(self, work: Callable[[Pool], Value]) -> Value:
        value: Any = None
        error: BaseException | None = None
        with stopping.signals_caught(), one_thread(), contextlib.suppress(SystemExit):
            pool = MPIPool(self._comm, ())
            try:
                value = work(pool)
            except BaseException as caught:
                error = caught
            pool.close()
            if pool.frozen:
                pool.abort()
        value, copy = self.gather((value, error and _portable(error)))[0]
        if error := error or copy:
            raise error
        return value

    def _exchange(self, entry: list[Any], notice: bool) -> list[list[Any]]:
        if not self._in_step:
            raise LaunchError(f"The ranks are out of step after an earlier call. {_REMEDY}")
        self._in_step = False
        self._await(self._comm.Ibarrier(), notice)
        found = self._comm.allgather(entry)
        self._in_step = True
        return found

    def _await(self, request: MPI.Request, notice: bool = True) -> None:
        due = time.monotonic() + _NOTICE_SECONDS
        poll(lambda: request.Test() or time.monotonic() > due)
        if notice and self.rank == 0 and not request.Test():
            print(f"Waiting for the other ranks. {_REMEDY}", file=sys.stderr, flush=True)
        poll(request.Test)

    def _leave(self) -> None:
        """Otherwise ranks that make one more call would wait for this one for ever."""
        if self._in_step and not MPI.Is_finalized():
            self._exchange([], notice=False)


@functools.cache
def world() -> Ranks:
    return _World()


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return EngineError(f"Rank 0 failed: {describe_error(error)}")
