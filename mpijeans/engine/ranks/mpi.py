"""The `Pool` and the `Ranks` of a run under MPI. Importing this module loads the MPI library.

The pool extends schwimmbad's, so that ranks sleep while they wait, and no frozen worker can block rank 0.
worker.py describes the messages that pass between them.
"""

import atexit
import contextlib
import functools
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

import schwimmbad
from mpi4py import MPI

from mpijeans.engine import process
from mpijeans.engine.errors import EngineError, LaunchError, describe_error
from mpijeans.engine.ranks.isolation import pack
from mpijeans.engine.ranks.pool import Pool, Ranks, Reply, Value
from mpijeans.engine.ranks.worker import CANCEL, LEAVE, Doorbell, Worker, has_pulse, poll
from mpijeans.engine.tasks.task import Task

# A worker with no pulse for this long counts as frozen. Loading libraries from a busy disk can take minutes.
SILENCE_SECONDS = 300.0
SILENCE_SECONDS_WHEN_STOPPING = 20.0
_ROLL_CALL_SECONDS = 0.5
_LONGEST_NAP_SECONDS = 2e-3
_NAP_WITH_DOORBELL_SECONDS = 0.05
_HURRY_SECONDS = 0.05
# Rank 0 says what it is waiting for, once the other ranks are this late for a call.
_NOTICE_SECONDS = 60.0
_SAME_CALLS_REMEDY = "Every rank must make the same calls. To work on one rank alone, pass serial=True."


class MPIPool(schwimmbad.MPIPool, Pool):
    """Rank 0 hands out work. The other ranks serve inside the constructor, and leave it by SystemExit.

    `frozen` lists the workers that have stopped answering. If there are any, the caller must end with `abort`.
    """

    def __init__(self, comm: MPI.Comm, worker_imports: tuple[str, ...]) -> None:
        self.opened_at = time.monotonic()
        self._worker_imports = worker_imports
        super().__init__(comm)
        self.frozen: list[int] = []
        self._idle = sorted(self.workers, reverse=True)
        self._busy: set[int] = set()
        self._cancelled: set[int] = set()
        self._compiling: set[int] = set()
        self._sending: list[MPI.Request] = []
        self._arriving: list[tuple[int, MPI.Request]] = []
        self._silence: dict[int, float] = {}  # The seconds since each worker was last heard from.
        self._patience = SILENCE_SECONDS
        self._last_roll_call = self.opened_at
        self._status = MPI.Status()
        self._bell = Doorbell()

    @property
    def compiling(self) -> bool:
        return bool(self._compiling)

    def wait(self, callback: None = None) -> None:
        """Work for rank 0. schwimmbad's constructor calls this on every other rank."""
        try:
            Worker(self.comm).serve(self._worker_imports)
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
        self._bell.close()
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
        self._silence.setdefault(worker, 0.0)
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
                time.sleep(min(seconds, _LONGEST_NAP_SECONDS))
        else:
            self._bell.wait(_NAP_WITH_DOORBELL_SECONDS)

    def _receive(self) -> tuple[int, Any] | None:
        """Return a worker's number and its next answer, if one has arrived whole. Pulses are noted on the way.

        This never blocks, since a blocking call would wait for ever on a worker that froze as it was sending.
        """
        while message := self.comm.improbe(status=self._status):
            request = message.irecv()
            self._arriving.append((self._status.source, request))
            _hurry(request)
        index = 0
        while index < len(self._arriving):
            worker, request = self._arriving[index]
            whole, content = request.test()
            if not whole:
                index += 1
                continue
            del self._arriving[index]
            if worker in self.frozen:
                continue
            self._silence[worker] = 0.0
            if not isinstance(content, bool):
                return worker, content
            if content:
                self._compiling.add(worker)
            else:
                self._compiling.discard(worker)
        return None

    def _call_the_roll(self) -> tuple[int, Reply] | None:
        """Look for a frozen worker, and return its number and an empty reply on its behalf.

        The run is then asked to stop, since that worker's host cannot be trusted.
        """
        now = time.monotonic()
        if now < self._last_roll_call + _ROLL_CALL_SECONDS or not has_pulse():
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
        self._compiling.discard(worker)
        process.request_stop(f"the silence of rank {worker}")
        return worker, Reply([], stopped=True)


def _hurry(request: MPI.Request) -> None:
    """Wait briefly without sleeping. A long message comes in pieces, each of which would otherwise cost a nap."""
    deadline = time.monotonic() + _HURRY_SECONDS
    while not request.Get_status() and time.monotonic() < deadline:
        os.sched_yield()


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
        with process.signals_caught(), process.one_thread(), contextlib.suppress(SystemExit):
            pool = MPIPool(self._comm, ())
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


@functools.cache
def all_ranks() -> Ranks:
    """The one `MPIRanks` of this process, which every call shares."""
    return MPIRanks()


def _portable(error: BaseException) -> BaseException:
    """A copy of `error` that can be sent to other ranks, or an EngineError that describes it."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return EngineError(f"Rank 0 failed: {describe_error(error)}")
