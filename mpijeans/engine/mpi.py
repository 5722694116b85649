"""schwimmbad's MPI pool, with ranks that sleep while they wait and exit with a truthful status."""

import ctypes
import importlib
import signal
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import schwimmbad
from mpi4py import MPI

from . import stopping
from .execution import Reply, execute
from .pool import Pool
from .tasks import Task

_CANCEL = "cancel"
_SHORTEST_NAP = 5e-5
_LONGEST_NAP_OF_MASTER = 2e-3
_LONGEST_NAP_OF_WORKER = 2e-2


def _poll(attempt: Callable[[], Any], longest_nap: float) -> Any:
    """The first true value of `attempt`. MPI's blocking calls would spin; this naps a tenth of its wait."""
    start = time.monotonic()
    # A probe may only drive MPI's progress, and find the message on the next call.
    while not (value := attempt() or attempt()):
        time.sleep(min(_SHORTEST_NAP + (time.monotonic() - start) / 10, longest_nap))
    return value


def _work(order: tuple[list[Task], Path]) -> Reply:
    # The only message that a busy worker is ever sent is a cancellation.
    return execute(*order, lambda: stopping.requested() or MPI.COMM_WORLD.Iprobe(source=0))


@contextmanager
def _exit_as_crash() -> Iterator[None]:
    """If compiled code calls exit, die by a signal. MPICH's launcher may miss a plain exit, and hang or report 0."""
    libc = ctypes.CDLL(None)
    # This signal kills without leaving a core file.
    libc["__cxa_atexit"](libc["raise"], ctypes.c_void_p(signal.SIGALRM), None)
    try:
        yield
    finally:
        # C has no way to withdraw an exit handler.
        signal.signal(signal.SIGALRM, signal.SIG_IGN)


class MPIPool(schwimmbad.MPIPool, Pool):
    """Rank 0 hands out work. The other ranks serve inside the constructor, and exit from it."""

    def __init__(self, worker_imports: tuple[str, ...]) -> None:
        self.opened_at = time.monotonic()
        self._worker_imports = worker_imports
        super().__init__()
        self._idle = sorted(self.workers, reverse=True)
        self._sending: dict[int, MPI.Request] = {}
        self._cancellations: dict[int, MPI.Request] = {}

    def wait(self, callback: None = None) -> None:
        try:
            for module in self._worker_imports:
                importlib.import_module(module)
            with _exit_as_crash():
                self._serve()
        except BaseException:
            # schwimmbad would abort with status 0.
            traceback.print_exc()
            self.comm.Abort(1)
        _finalize()

    def _serve(self) -> None:
        status = MPI.Status()
        while True:
            message = _poll(lambda: self.comm.improbe(self.master, status=status), _LONGEST_NAP_OF_WORKER)
            order = message.recv()
            if order is None:
                return
            if order != _CANCEL:
                function, argument = order
                sending = self.comm.isend(function(argument), self.master, status.tag)
                _poll(sending.Test, _LONGEST_NAP_OF_WORKER)

    def submit(self, bundle: list[Task], scratch: Path) -> int:
        worker = self._idle[-1]
        self._sending[worker] = self.comm.isend((_work, (bundle, scratch)), worker)
        return self._idle.pop()

    def collect(self, should_stop: Callable[[], bool]) -> tuple[int, Reply]:
        status = MPI.Status()

        def probe() -> MPI.Message | None:
            if should_stop() and not self._cancellations:
                self._cancellations = {busy: self.comm.isend(_CANCEL, busy) for busy in self._sending}
            return self.comm.improbe(status=status)

        reply = _poll(probe, _LONGEST_NAP_OF_MASTER).recv()
        worker = status.source
        self._sending.pop(worker).Wait()
        if worker in self._cancellations:
            self._cancellations.pop(worker).Wait()
        self._idle.append(worker)
        return worker, reply

    def close(self) -> None:
        while self._sending:
            self.collect(should_stop=lambda: True)
        schwimmbad.MPIPool.close(self)
        # schwimmbad closes again at exit, and a second stop message can crash or hang MPICH.
        self.workers.clear()
        _finalize()


def _finalize() -> None:
    """End MPI now rather than at exit, since ranks may spin here until the last one arrives."""
    stopping.ignore_signals()
    MPI.Finalize()
