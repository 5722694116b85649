"""The `Pool` and the `Ranks` of a run under MPI. Importing this module loads the MPI library.

Start with `MPIPool`, which is rank 0's side, and `_Worker`, which is that of every other rank. The pool extends
schwimmbad's, so that ranks sleep while they wait, and no frozen worker can block rank 0. schwimmbad's `map` needs every
task beforehand and keeps every result. Flows make tasks from results as they arrive, so we use `submit` and `collect`.

Rank 0 sends a worker one of three messages: a packed bundle with the address of its doorbell, CANCEL or LEAVE.
A worker sends back a `Reply` to each bundle, and LEAVE as its last message. It also sends a pulse every few seconds
to show that it is alive. The pulse is True while the worker is compiling code, and False otherwise.
"""

import atexit
import ctypes
import functools
import os
import pickle
import secrets
import select
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NoReturn

import schwimmbad
from mpi4py import MPI

from mpijeans.engine import process
from mpijeans.engine.errors import EngineError, LaunchError, describe_error
from mpijeans.engine.ranks.pool import Pool, Ranks, Reply, Value, execute, pack, unpack
from mpijeans.engine.tasks import Task

CANCEL = "cancel"
LEAVE = "leave"
PULSE_SECONDS = 2.0
# A worker with no pulse for this long counts as frozen. Loading libraries from a busy disk can take minutes.
SILENCE_SECONDS = 300.0
SILENCE_SECONDS_WHEN_STOPPING = 20.0
_ROLL_CALL_SECONDS = 0.5
_SHORTEST_NAP_SECONDS = 5e-5
_LONGEST_NAP_SECONDS = 2e-2
_LONGEST_POOL_NAP_SECONDS = 2e-3
_NAP_WITH_DOORBELL_SECONDS = 0.05
_HURRY_SECONDS = 0.05
# Rank 0 says what it is waiting for, once the other ranks are this late for a call.
_NOTICE_SECONDS = 60.0
_SAME_CALLS_REMEDY = "Every rank must make the same calls. To work on one rank alone, pass serial=True."


class MPIPool(schwimmbad.MPIPool, Pool):
    """Rank 0 hands out work. The other ranks serve inside the constructor, and leave it by SystemExit.

    `frozen` lists the workers that have stopped answering. If there are any, the caller must end with `abort`.
    """

    def __init__(self, worker_imports: tuple[str, ...], comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        Pool.__init__(self)
        self._worker_imports = worker_imports
        schwimmbad.MPIPool.__init__(self, comm)
        self.frozen: list[int] = []
        self._idle = sorted(self.workers, reverse=True)
        self._busy: set[int] = set()
        self._cancelled: set[int] = set()
        self._sending: list[MPI.Request] = []
        self._arriving: list[tuple[int, MPI.Request]] = []
        self._silence = dict.fromkeys(self.workers, 0.0)  # The seconds since each worker was last heard from.
        self._patience = SILENCE_SECONDS
        self._last_roll_call = self.opened_at
        self._status = MPI.Status()
        self._bell = _Doorbell()

    def wait(self, callback: None = None) -> None:
        """Work for rank 0. schwimmbad's constructor calls this on every other rank."""
        try:
            _Worker(self.comm).serve(self._worker_imports)
        except BaseException:
            # Left to itself, schwimmbad would abort with status 0, which looks like success.
            traceback.print_exc()
            self.comm.Abort(1)

    def submit(self, bundle: list[Task]) -> int:
        worker = self._idle[-1]
        self._send((pack(bundle), self._bell.address), worker)
        self._busy.add(self._idle.pop())
        return worker

    def collect(self, should_stop: Callable[[], bool]) -> tuple[int, Reply]:
        def attempt() -> tuple[int, Any] | None:
            if should_stop():
                self._patience = min(SILENCE_SECONDS, SILENCE_SECONDS_WHEN_STOPPING)
                for busy in self._busy - self._cancelled:
                    self._send(CANCEL, busy)
                    self._cancelled.add(busy)
            return self._receive() or self._call_the_roll()

        worker, reply = poll(attempt, self._nap)
        self._busy.remove(worker)
        self._cancelled.discard(worker)
        if worker not in self.frozen:
            self._idle.append(worker)
        return worker, reply

    def close(self) -> None:
        """Cut the bundles short and release the workers."""
        while self._busy:
            self.collect(should_stop=lambda: True)
        # A worker answers LEAVE with its last message, so none is left for a later pool.
        for worker in self._idle:
            self._send(LEAVE, worker)
        self._busy = set(self._idle)
        while self._busy:
            self.collect(should_stop=lambda: False)
        # schwimmbad closes again at exit, and a second stop message can crash or hang MPICH.
        self.workers.clear()
        self._bell.socket.close()
        if not self.frozen:
            MPI.Request.Waitall(self._sending)

    def abort(self) -> NoReturn:
        """End all ranks by force, since MPI cannot end in good order without the frozen ones."""
        ranks = ", ".join(map(str, self.frozen))
        print(f"Rank {ranks} stopped answering, so all ranks are ended. The same command resumes.", file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(1)  # The launcher drops output that it has not yet passed on.
        MPI.COMM_WORLD.Abort(os.EX_TEMPFAIL)

    def _send(self, message: object, worker: int) -> None:
        self._sending.append(self.comm.isend(message, worker))
        if len(self._sending) > 2 * self.size:
            self._forget_sent()

    def _forget_sent(self) -> None:
        self._sending = [request for request in self._sending if not request.Test()]

    def _nap(self, seconds: float) -> None:
        self._forget_sent()
        # A message on its way moves only while this rank calls MPI, and a distant worker cannot ring. Both need
        # short naps.
        if self._sending or self._arriving or not self._bell.reaches(self._busy):
            if not self._bell.wait(0):
                time.sleep(min(seconds, _LONGEST_POOL_NAP_SECONDS))
        else:
            self._bell.wait(_NAP_WITH_DOORBELL_SECONDS)

    def _receive(self) -> tuple[int, Any] | None:
        """Return a worker's number and its next answer, if one has arrived whole. Pulses are noted on the way.

        This never blocks, since a blocking call would wait for ever on a worker that froze as it was sending.
        """
        while message := self.comm.improbe(status=self._status):
            request = message.irecv()
            self._arriving.append((self._status.source, request))
            # A long message comes in pieces, each of which would cost a nap. So wait briefly without sleeping.
            deadline = time.monotonic() + _HURRY_SECONDS
            while not request.Get_status() and time.monotonic() < deadline:
                os.sched_yield()
        for worker, request in list(self._arriving):
            whole, content = request.test()
            if not whole:
                continue
            self._arriving.remove((worker, request))
            if worker in self.frozen:
                continue
            self._silence[worker] = 0.0
            if not isinstance(content, bool):
                return worker, content
            if content:
                self.compiling.add(worker)
            else:
                self.compiling.discard(worker)
        return None

    def _call_the_roll(self) -> tuple[int, Reply] | None:
        """Look for a frozen worker, and return its number and an empty reply on its behalf.

        The run is then asked to stop, since that worker's host cannot be trusted.
        """
        now = time.monotonic()
        if now < self._last_roll_call + _ROLL_CALL_SECONDS or not _has_pulse():
            return None
        self._last_roll_call = now
        # Counting roll calls leaves out any time for which rank 0 was itself busy or suspended.
        for worker in self._busy:
            self._silence[worker] += _ROLL_CALL_SECONDS
        worker = max(self._busy, key=self._silence.__getitem__)
        if self._silence[worker] < self._patience:
            return None
        self._last_roll_call = 0.0  # Look again at once, as others on its host are likely to be frozen too.
        self.frozen.append(worker)
        self.compiling.discard(worker)
        process.request_stop(f"the silence of rank {worker}")
        return worker, Reply([], stopped=True)


class _Worker:
    """Runs the bundles that rank 0 sends. A lock keeps its two threads from calling MPI at the same time."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._lock = threading.Lock()
        self._compiling = False
        self._bell = _Doorbell()
        self._master_address = ""

    def serve(self, imports: tuple[str, ...]) -> None:
        """Import the modules `imports`, and then work until rank 0 says to leave."""
        pulse = process.repeating(lambda: self._send(self._compiling), PULSE_SECONDS) if _has_pulse() else nullcontext()
        with pulse, process.compiling_reported(self._report_compiling), _exit_as_crash():
            process.import_without_collecting(imports)
            while (order := poll(self._receive)) != LEAVE:
                if order != CANCEL:
                    packed, self._master_address = order
                    self._send(self._run(packed))
        self._send(LEAVE)
        self._bell.socket.close()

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
            return process.stop_reason is not None or self._comm.Iprobe(source=0)

    def _report_compiling(self, compiling: bool) -> None:
        if compiling != self._compiling:
            self._compiling = compiling
            self._send(compiling)


class MPIRanks(Ranks):
    """All the ranks of a user's script. A rank that ends without making a call gives the others an error."""

    def __init__(self) -> None:
        # A communicator of our own keeps our messages apart from the script's.
        self._comm, request = MPI.COMM_WORLD.Idup()
        self.rank = MPI.COMM_WORLD.rank
        self._in_step = True
        self._await(request)
        atexit.register(self._leave)

    def gather(self, value: Value) -> list[Value]:
        found = self._exchange([value], notice=True)
        if [] in found:
            self._in_step = False
            raise LaunchError(f"Rank {found.index([])} has ended without making this call. {_SAME_CALLS_REMEDY}")
        return [each for (each,) in found]

    def lead(self, work: Callable[[Pool], Value]) -> Value:
        value: Any = None
        error: BaseException | None = None
        # The workers leave the pool's constructor by SystemExit, and go on below this block.
        with process.set_up_for_run(), suppress(SystemExit):
            pool = MPIPool(worker_imports=(), comm=self._comm)
            try:
                value = work(pool)
            except BaseException as caught:
                error = caught
            pool.close()
            if pool.frozen:
                pool.abort()
        sent_error = None if error is None else _portable(error)
        value, received_error = self.gather((value, sent_error))[0]
        # Rank 0 raises the original, which still has its traceback.
        if error is not None:
            raise error
        if received_error is not None:
            raise received_error
        return value

    def _exchange(self, entry: list[Any], notice: bool) -> list[list[Any]]:
        """Gather each rank's `entry`, which is a list of one value, or an empty list from a rank that is ending."""
        if not self._in_step:
            raise LaunchError(f"The ranks are out of step after an earlier call. {_SAME_CALLS_REMEDY}")
        self._in_step = False
        self._await(self._comm.Ibarrier(), notice)
        found = self._comm.allgather(entry)
        self._in_step = True
        return found

    def _await(self, request: MPI.Request, notice: bool = True) -> None:
        """Wait for `request`. With `notice`, rank 0 tells the user if that takes long."""
        due = time.monotonic() + _NOTICE_SECONDS
        poll(lambda: request.Test() or time.monotonic() > due)
        if notice and self.rank == 0 and not request.Test():
            print(f"Waiting for the other ranks. {_SAME_CALLS_REMEDY}", file=sys.stderr, flush=True)
        poll(request.Test)

    def _leave(self) -> None:
        """Say that this rank is ending, or ranks that make one more call would wait for it for ever."""
        if self._in_step and not MPI.Is_finalized():
            self._exchange([], notice=False)


all_ranks = functools.cache(MPIRanks)
"""Gives the one `MPIRanks` of this process, which every call shares."""


def _portable(error: BaseException) -> BaseException:
    """A copy of `error` that can be sent to other ranks, or an EngineError that describes it."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return EngineError(f"Rank 0 failed: {describe_error(error)}")


def finalize() -> None:
    """End MPI now rather than at exit, since ranks may spin here until the last one arrives."""
    process.handle_signals(signal.SIG_IGN)
    MPI.Finalize()


def _has_pulse() -> bool:
    """Whether a second thread may call MPI to send the pulse. A script that starts MPI itself can rule that out."""
    return MPI.Query_thread() >= MPI.THREAD_SERIALIZED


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


class _Doorbell:
    """Lets a worker on the same host wake rank 0, which can then sleep instead of taking a share of their cores.

    It only saves time. Rings from other hosts are lost, and so are all rings on systems other than Linux.
    """

    def __init__(self) -> None:
        self.address = f"\0mpijeans-{secrets.token_hex(8)}"
        self._heard_from: set[bytes] = set()
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.setblocking(False)
        with suppress(OSError):
            self.socket.bind(self.address)

    def ring(self, address: str, rank: int) -> None:
        """Wake the doorbell at `address`, and tell it which rank has rung."""
        with suppress(OSError):
            self.socket.sendto(b"%d" % rank, address)

    def reaches(self, ranks: set[int]) -> bool:
        """Whether all these ranks have rung before, so that their next rings can be relied on."""
        return all(b"%d" % rank in self._heard_from for rank in ranks)

    def wait(self, seconds: float) -> bool:
        """Sleep until the bell rings or `seconds` have passed, and return whether it rang."""
        watch = select.poll()
        watch.register(self.socket, select.POLLIN)
        rang = bool(watch.poll(1000 * seconds))
        # Read every waiting ring. The socket raises an error once it is empty.
        with suppress(OSError):
            while rang:
                self._heard_from.add(self.socket.recv(16))
        return rang
