"""A worker's side of the pool: it runs what rank 0 sends, and says all the while that it lives."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from mpijeans.engine import stopping
from mpijeans.engine.activity import compiling_reported
from mpijeans.engine.execution import Reply, execute
from mpijeans.engine.imports import import_for_good
from mpijeans.engine.packing import unpack
from mpijeans.engine.waiting import Doorbell, poll

# Rank 0 sends a bundle with its doorbell's address, CANCEL or LEAVE.
# A worker sends a reply, whether it is compiling (its pulse), or LEAVE.
CANCEL, LEAVE = "cancel", "leave"
PULSE_SECONDS = 2.0


def has_pulse() -> bool:
    """Whether a second thread may call MPI. A script that starts MPI itself can rule that out."""
    return MPI.Query_thread() >= MPI.THREAD_SERIALIZED


class Worker:
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._lock = threading.Lock()
        self._compiling = False
        self._bell, self._master_bell = Doorbell(), ""

    def serve(self, imports: tuple[str, ...]) -> None:
        with self._pulse(), compiling_reported(self._report), _exit_as_crash():
            import_for_good(imports)
            while (order := poll(self._receive)) != LEAVE:
                if order != CANCEL:
                    packed, self._master_bell = order
                    self._send(self._run(packed))
        self._send(LEAVE)
        self._bell.close()

    def _run(self, packed: bytes) -> Reply:
        bundle = unpack(packed)
        return Reply([bundle], stopped=False) if isinstance(bundle, str) else execute(bundle, self._should_stop)

    def _receive(self) -> Any:
        with self._lock:
            message = self._comm.improbe(0)
            return message and message.recv()

    def _send(self, message: object) -> None:
        with self._lock:
            sending = self._comm.isend(message, 0)
            self._bell.ring(self._master_bell, self._comm.rank)
            poll(sending.Test)

    def _should_stop(self) -> bool:
        # The only message that a busy worker is ever sent is a cancellation.
        with self._lock:
            return stopping.requested() or self._comm.Iprobe(source=0)

    def _report(self, compiling: bool) -> None:
        if compiling != self._compiling:
            self._compiling = compiling
            self._send(compiling)

    @contextmanager
    def _pulse(self) -> Iterator[None]:
        def beat() -> None:
            while has_thread_support and not over.wait(PULSE_SECONDS):
                self._send(self._compiling)

        over, has_thread_support = threading.Event(), has_pulse()
        heart = threading.Thread(target=beat, daemon=True)
        heart.start()
        try:
            yield
        finally:
            over.set()
            heart.join()


@contextmanager
def _exit_as_crash() -> Iterator[None]:
    """If compiled code calls exit, die by a signal. MPICH's launcher may miss a plain exit, and hang or report 0."""
    libc, owner = ctypes.CDLL(None), ctypes.pointer(ctypes.c_char())
    libc.signal.restype, libc.signal.argtypes = ctypes.c_void_p, [ctypes.c_int, ctypes.c_void_p]
    # This signal kills without leaving a core file.
    libc["__cxa_atexit"](libc["raise"], ctypes.c_void_p(signal.SIGVTALRM), owner)
    try:
        yield
    finally:
        # C withdraws an exit handler only by calling it.
        previous = libc.signal(signal.SIGVTALRM, int(signal.SIG_IGN))
        libc["__cxa_finalize"](owner)
        libc.signal(signal.SIGVTALRM, previous)
