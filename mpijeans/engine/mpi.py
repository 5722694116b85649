"""schwimmbad's MPI pool, with ranks that sleep while they wait and a rank 0 that no worker can block."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

import schwimmbad
from mpi4py import MPI

from mpijeans.engine import stopping
from mpijeans.engine.execution import Reply
from mpijeans.engine.packing import pack
from mpijeans.engine.pool import Pool
from mpijeans.engine.tasks import Task
from mpijeans.engine.waiting import Doorbell, poll
from mpijeans.engine.worker import CANCEL, LEAVE, Worker, has_pulse

# A worker with no pulse for this long is frozen. Loading libraries from a busy file system can take minutes.
SILENCE_SECONDS = 300.0
SILENCE_SECONDS_WHEN_STOPPING = 20.0
_ROLL_CALL_SECONDS = 0.5
_LONGEST_NAP = 2e-3
_NAP_WITH_DOORBELL = 0.05
_HURRY_SECONDS = 0.05


class MPIPool(schwimmbad.MPIPool, Pool):
    """Rank 0 hands out work. The other ranks serve inside the constructor, and leave it by SystemExit."""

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
        self._silence: dict[int, float] = {}
        self._patience = SILENCE_SECONDS
        self._last_roll_call = self.opened_at
        self._status = MPI.Status()
        self._bell = Doorbell()

    @property
    def compiling(self) -> bool:
        return bool(self._compiling)

    def wait(self, callback: None = None) -> None:
        try:
            Worker(self.comm).serve(self._worker_imports)
        except BaseException:
            # schwimmbad would abort with status 0.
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
        """MPI cannot end in good order without the frozen ranks."""
        ranks = ", ".join(map(str, self.frozen))
        print(f"Rank {ranks} stopped answering, so all ranks are ended. The same command resumes.", file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(1)  # The launcher drops output that it has not yet passed on.
        MPI.COMM_WORLD.Abort(75)

    def _send(self, message: object, worker: int) -> None:
        self._sending.append(self.comm.isend(message, worker))
        self._silence.setdefault(worker, 0.0)
        if len(self._sending) > 2 * self.size:
            self._forget_sent()

    def _forget_sent(self) -> None:
        self._sending = [request for request in self._sending if not request.Test()]

    def _nap(self, seconds: float) -> None:
        self._forget_sent()
        # A message on its way needs this rank to help it along.
        if self._sending or self._arriving or not self._bell.reaches(self._busy):
            if not self._bell.wait(0):
                time.sleep(min(seconds, _LONGEST_NAP))
        else:
            self._bell.wait(_NAP_WITH_DOORBELL)

    def _receive(self) -> tuple[int, Any] | None:
        """The next answer that has arrived whole. A blocking call would wait for ever on a worker frozen mid-send."""
        while message := self.comm.improbe(status=self._status):
            self._arriving.append((self._status.source, message.irecv()))
            # A long message comes in pieces, each of which would otherwise cost a nap.
            _hurry(self._arriving[-1][1])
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
            (self._compiling.add if content else self._compiling.discard)(worker)
        return None

    def _call_the_roll(self) -> tuple[int, Reply] | None:
        """An empty reply on behalf of a frozen worker. The run then stops, since its host cannot be trusted."""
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
        self._last_roll_call = 0.0  # Others on its host are likely to be frozen too.
        self.frozen.append(worker)
        self._compiling.discard(worker)
        stopping.request(f"the silence of rank {worker}")
        return worker, Reply([], stopped=True)


def _hurry(request: MPI.Request) -> None:
    deadline = time.monotonic() + _HURRY_SECONDS
    while not request.Get_status() and time.monotonic() < deadline:
        os.sched_yield()
