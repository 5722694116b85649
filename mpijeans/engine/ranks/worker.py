"""A worker's side of the MPI pool, and the means by which all ranks wait without keeping a core busy.

Rank 0 sends a worker one of three messages: a packed bundle with the address of its doorbell, CANCEL or LEAVE.
A worker sends back a `Reply` to each bundle, and LEAVE as its last message. It also sends a pulse every few seconds
to show that it is alive. The pulse is True while the worker is compiling code, and False otherwise.
"""

import ctypes
import secrets
import select
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mpi4py import MPI

from mpijeans.engine import process
from mpijeans.engine.ranks.isolation import unpack
from mpijeans.engine.ranks.pool import Reply, execute

CANCEL = "cancel"
LEAVE = "leave"
PULSE_SECONDS = 2.0
_SHORTEST_NAP_SECONDS = 5e-5
_LONGEST_NAP_SECONDS = 2e-2


def has_pulse() -> bool:
    """Whether a second thread may call MPI to send the pulse. A script that starts MPI itself can rule that out."""
    return MPI.Query_thread() >= MPI.THREAD_SERIALIZED


class Worker:
    """Runs the bundles that rank 0 sends. A lock keeps its two threads from calling MPI at the same time."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._lock = threading.Lock()
        self._compiling = False
        self._bell = Doorbell()
        self._master_address = ""

    def serve(self, imports: tuple[str, ...]) -> None:
        """Import the modules `imports`, and then work until rank 0 says to leave."""
        with self._pulse(), process.compiling_reported(self._report_compiling), _exit_as_crash():
            process.import_without_collecting(imports)
            while (order := poll(self._receive)) != LEAVE:
                if order != CANCEL:
                    packed, self._master_address = order
                    self._send(self._run(packed))
        self._send(LEAVE)
        self._bell.close()

    def _run(self, packed: bytes) -> Reply:
        bundle = unpack(packed)
        if isinstance(bundle, str):
            return Reply([bundle], stopped=False)
        return execute(bundle, self._should_stop)

    def _receive(self) -> Any:
        with self._lock:
            message = self._comm.improbe(0)
            return message.recv() if message else None

    def _send(self, message: object) -> None:
        with self._lock:
            sending = self._comm.isend(message, 0)
            self._bell.ring(self._master_address, self._comm.rank)
            poll(sending.Test)

    def _should_stop(self) -> bool:
        # The only message that a busy worker is ever sent is a cancellation.
        with self._lock:
            return process.stop_requested() or self._comm.Iprobe(source=0)

    def _report_compiling(self, compiling: bool) -> None:
        if compiling != self._compiling:
            self._compiling = compiling
            self._send(compiling)

    @contextmanager
    def _pulse(self) -> Iterator[None]:
        over = threading.Event()
        has_thread_support = has_pulse()

        def beat() -> None:
            while has_thread_support and not over.wait(PULSE_SECONDS):
                self._send(self._compiling)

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
    libc = ctypes.CDLL(None)
    libc.signal.restype = ctypes.c_void_p
    libc.signal.argtypes = [ctypes.c_int, ctypes.c_void_p]
    # Register raise(SIGVTALRM) as an exit handler, under the tag `owner`. That signal kills without a core file.
    owner = ctypes.pointer(ctypes.c_char())
    libc["__cxa_atexit"](libc["raise"], ctypes.c_void_p(signal.SIGVTALRM), owner)
    try:
        yield
    finally:
        # C can withdraw an exit handler only by calling it, so the signal is ignored for that moment.
        previous = libc.signal(signal.SIGVTALRM, int(signal.SIG_IGN))
        libc["__cxa_finalize"](owner)
        libc.signal(signal.SIGVTALRM, previous)


def poll(attempt: Callable[[], Any], nap: Callable[[float], None] = time.sleep) -> Any:
    """Call `attempt` until it returns a true value, and return that.

    MPI's blocking calls would keep a core busy. This sleeps between attempts, for a tenth of the time waited so far.
    """
    start = time.monotonic()
    # Try twice, since one probe may only make MPI take a message in, which the next probe then finds.
    while not (value := attempt() or attempt()):
        nap(min(_SHORTEST_NAP_SECONDS + (time.monotonic() - start) / 10, _LONGEST_NAP_SECONDS))
    return value


class Doorbell:
    """Lets a worker on the same host wake rank 0, which can then sleep instead of taking a share of their cores.

    It only saves time. Rings from other hosts are lost, and so are all rings on systems other than Linux.
    """

    def __init__(self) -> None:
        self.address = f"\0mpijeans-{secrets.token_hex(8)}"
        self._heard_from: set[bytes] = set()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        with suppress(OSError):
            self._socket.bind(self.address)

    def ring(self, address: str, rank: int) -> None:
        """Wake the doorbell at `address`, and tell it which rank has rung."""
        with suppress(OSError):
            self._socket.sendto(b"%d" % rank, address)

    def reaches(self, ranks: set[int]) -> bool:
        """Whether all these ranks have rung before, so that their next rings can be relied on."""
        return all(b"%d" % rank in self._heard_from for rank in ranks)

    def wait(self, seconds: float) -> bool:
        """Sleep until the bell rings or `seconds` have passed, and return whether it rang."""
        watch = select.poll()
        watch.register(self._socket, select.POLLIN)
        rang = bool(watch.poll(1000 * seconds))
        # Read every waiting ring. The socket raises an error once it is empty.
        with suppress(OSError):
            while rang:
                self._heard_from.add(self._socket.recv(16))
        return rang

    def close(self) -> None:
        self._socket.close()
