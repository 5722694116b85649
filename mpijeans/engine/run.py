"""The main loop on rank 0: hand out tasks, store results, and stop when asked."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from mpijeans.engine import process
from mpijeans.engine.errors import StoreError
from mpijeans.engine.progress import Progress
from mpijeans.engine.ranks.pool import Pool
from mpijeans.engine.store.batches import Store
from mpijeans.engine.store.files import PathLike, tasks_folder
from mpijeans.engine.store.folder import Failure, State, Status, write_status
from mpijeans.engine.tasks.scheduler import Bundle, Scheduler
from mpijeans.engine.tasks.task import Flow

_EXIT_STATUS = {"done": 0, "failed": 1, "stopped": 75}

# A kill loses the results since the last save. Saves are apart by this share of the time so far, within these bounds.
_SAVE_SHARE = 0.02
_SHORTEST_SAVE_SECONDS = 1.0
_LONGEST_SAVE_SECONDS = 30.0

# Publishing may take this share of the time.
_PUBLISH_SHARE = 0.02
_SHORTEST_PUBLISH_SECONDS = 2.0


@dataclass(frozen=True)
class Outcome:
    """How a run ended.

    Attributes
    ----------
    status
        The exit status: 75 if the run was stopped early, 1 if anything failed, and otherwise 0.
    stopped_by
        What stopped it early, such as "the time limit" or "SIGTERM".
    failures
        The tasks and flows that failed.
    left
        The reason why each unfinished flow is not done, by name. Only flows passed to `run_flows` are listed.
    ran, reused, deferred
        The numbers of tasks that were run, found stored, and left for a later run, by stage. Zeros are left out.
    """

    status: int
    stopped_by: str | None
    failures: list[Failure]
    left: dict[str, str]
    ran: dict[str, int]
    reused: dict[str, int]
    deferred: dict[str, int]


def run_flows(
    flows: Iterable[Flow],
    pool: Pool,
    folder: PathLike,
    *,
    salt: str,
    expected_seconds: dict[str, float],
    stages: set[str] | None = None,
    time_limit: float | None = None,
    publish: Callable[[], None],
    quiet: bool = False,
) -> Outcome:
    """Take `flows` as far as they go, running only the tasks whose results are not yet stored.

    Parameters
    ----------
    flows
        The work. Afterwards, each flow that is `done` has its `value`.
    pool
        The workers, from `open_pool` or `Ranks.lead`.
    folder
        The run's folder, which the caller must hold with `claim_folder`.
    salt
        Text that is part of every task's key. Results that were stored with another salt are not reused.
    expected_seconds
        The estimated CPU seconds of each whole stage. They serve only to show the time left.
    stages
        The stages to run, or None for all. A task of another stage is deferred, unless it is stored.
    time_limit
        Stop this many seconds after the pool was opened.
    publish
        Writes out what is done so far. It is called before any new work, now and then as flows finish, and at the end.
    quiet
        Whether to hide the progress.
    """
    flows = list(flows)
    store = Store(tasks_folder(folder))
    for path in store.damaged:
        print(f"{path} is damaged. It has been set aside, and its tasks will be redone.", file=sys.stderr)
    scheduler = Scheduler(flows, store, salt, stages)
    deadline = math.inf if time_limit is None else pool.opened_at + time_limit
    expected = {name: cost for name, cost in expected_seconds.items() if stages is None or name in stages}
    run = _Run(scheduler, store, folder, deadline)
    try:
        run.save("running")
        scheduler.advance()
        publisher = _PacedPublisher(flows, publish)
        progress = Progress(scheduler.tally, expected, quiet)
        with contextlib.closing(progress), process.compiling_reported(progress.note_compiling):
            run.dispatch(pool, progress, publisher)
        store.flush()
        publish()
    except BaseException:
        with contextlib.suppress(StoreError):
            run.save("failed")
        raise
    state: State = "done"
    if scheduler.has_ready_tasks:
        state = "stopped"
    elif scheduler.tally.failures:
        state = "failed"
    run.save(state)
    return _outcome(flows, scheduler, state, run.stopped_by)


def _outcome(flows: list[Flow], scheduler: Scheduler, state: State, stopped_by: str | None) -> Outcome:
    counts = scheduler.tally.counts.items()
    return Outcome(
        status=_EXIT_STATUS[state],
        stopped_by=stopped_by if state == "stopped" else None,
        failures=scheduler.tally.failures,
        left={flow.name: scheduler.obstacle(flow) or "the run stopped" for flow in flows if not flow.done},
        ran={name: stage.ran for name, stage in counts if stage.ran},
        reused={name: stage.reused for name, stage in counts if stage.reused},
        deferred={name: stage.deferred for name, stage in counts if stage.deferred},
    )


class _PacedPublisher:
    """Publishes at once, and then when more flows are done, as long as that takes little of the time."""

    def __init__(self, flows: list[Flow], publish: Callable[[], None]) -> None:
        self._flows = flows
        self._publish = publish
        self._published = -1
        self._due = -math.inf
        self.update()

    def update(self) -> None:
        start = time.monotonic()
        if start < self._due:
            return
        done = sum(flow.done for flow in self._flows)
        if done > self._published:
            self._publish()
            self._published = done
        self._due = start + max(_SHORTEST_PUBLISH_SECONDS, (time.monotonic() - start) / _PUBLISH_SHARE)


class _Run:
    """Passes tasks and results between the scheduler and the pool, and saves the results as it goes."""

    def __init__(self, scheduler: Scheduler, store: Store, folder: PathLike, deadline: float) -> None:
        self.stopped_by: str | None = None
        self._scheduler = scheduler
        self._store = store
        self._folder = folder
        self._deadline = deadline
        self._started = self._save_due = time.monotonic()

    def dispatch(self, pool: Pool, progress: Progress, publisher: _PacedPublisher) -> None:
        """Keep the workers busy until no task is left, or it is time to stop."""
        scheduler = self._scheduler
        busy: dict[int, Bundle] = {}

        def attend() -> bool:
            """Save, publish and show progress when they are due, and return whether to stop."""
            if time.monotonic() >= self._save_due:
                self.save("running")
                # Publish only straight after a save, so that nothing is published that a kill could take back.
                if not self.stopped_by:
                    publisher.update()
            progress.update(pool.compiling)
            return self._should_stop()

        while True:
            while scheduler.has_ready_tasks and len(busy) < pool.size and not self._should_stop():
                bundle = scheduler.take_bundle(pool.size)
                busy[pool.submit([task for _, task in bundle])] = bundle
            if not busy:
                break
            worker, reply = pool.collect(attend)
            scheduler.settle(busy.pop(worker), reply.results, reply.checkpoint)
            if reply.stopped and not self._should_stop():
                process.request_stop(f"a signal to rank {worker}")
            scheduler.advance()
        if not scheduler.has_ready_tasks:
            scheduler.fail_deadlocked_flows()

    def save(self, state: State) -> None:
        # The results go first, so that the status never counts a task that a kill could lose.
        self._store.flush()
        tally = self._scheduler.tally
        write_status(self._folder, Status(state, dict(tally.counts), tally.failures))
        now = time.monotonic()
        gap = (now - self._started) * _SAVE_SHARE
        self._save_due = now + min(max(gap, _SHORTEST_SAVE_SECONDS), _LONGEST_SAVE_SECONDS)

    def _should_stop(self) -> bool:
        if not self.stopped_by:
            self.stopped_by = "the time limit" if time.monotonic() >= self._deadline else process.stop_reason
            if self.stopped_by:
                # Save at once, since SIGKILL may follow before the workers have replied.
                self.save("running")
        return self.stopped_by is not None
