"""The main loop on rank 0: hand out tasks, store results, show the progress, and stop when asked.

Start with `run_flows`.
"""

import contextlib
import math
import os
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpijeans.engine import process
from mpijeans.engine.errors import StoreError
from mpijeans.engine.ranks.pool import Pool
from mpijeans.engine.store import PathLike, tasks_folder
from mpijeans.engine.store.batches import Store
from mpijeans.engine.store.folder import Failure, State, Status, write_status
from mpijeans.engine.tasks import Flow
from mpijeans.engine.tasks.scheduler import Bundle, Scheduler

_EXIT_STATUS = {"done": 0, "failed": 1, "stopped": 75}

# A kill loses the results since the last save. Saves are apart by this share of the time so far, within these bounds.
_SAVE_SHARE = 0.02
_SHORTEST_SAVE_SECONDS = 1.0
_LONGEST_SAVE_SECONDS = 30.0

# Publishing may take this share of the time.
_PUBLISH_SHARE = 0.02
_SHORTEST_PUBLISH_SECONDS = 2.0

_BAR_SECONDS = 0.2
_FIRST_LINE_SECONDS = 10.0
_LONGEST_GAP_SECONDS = 600.0
_FAILURES_SHOWN = 5
_MPIEXEC_NAMES = ("mpiexec", "mpirun", "prterun", "orterun")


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
    scheduler = Scheduler(flows, store, salt, stages)
    deadline = math.inf if time_limit is None else pool.opened_at + time_limit
    expected = {name: cost for name, cost in expected_seconds.items() if stages is None or name in stages}
    run = _Run(flows, scheduler, store, folder, deadline, publish)
    try:
        run.save("running")
        scheduler.advance()
        run.publish_if_due()
        progress = _Progress(scheduler, expected, quiet)
        with progress.resources, process.compiling_reported(progress.note_compiling):
            run.dispatch(pool, progress)
        store.flush()
        publish()
    except BaseException:
        with contextlib.suppress(StoreError):
            run.save("failed")
        raise
    state: State = "done"
    if scheduler.has_ready_tasks:
        state = "stopped"
    elif scheduler.failures:
        state = "failed"
    run.save(state)
    return Outcome(
        status=_EXIT_STATUS[state],
        stopped_by=run.stopped_by if state == "stopped" else None,
        failures=scheduler.failures,
        left={flow.name: scheduler.blocked.get(flow, "the run stopped") for flow in flows if not flow.done},
        ran={name: stage.ran for name, stage in scheduler.counts.items() if stage.ran},
        reused={name: stage.reused for name, stage in scheduler.counts.items() if stage.reused},
        deferred={name: stage.deferred for name, stage in scheduler.counts.items() if stage.deferred},
    )


@dataclass
class _Run:
    """Passes tasks and results between the scheduler and the pool, and saves and publishes the results as it goes."""

    flows: list[Flow]
    scheduler: Scheduler
    store: Store
    folder: PathLike
    deadline: float
    publish: Callable[[], None]
    stopped_by: str | None = None
    started: float = field(default_factory=time.monotonic)
    save_due: float = -math.inf
    publish_due: float = -math.inf
    flows_published: int = -1

    def dispatch(self, pool: Pool, progress: "_Progress") -> None:
        """Keep the workers busy until no task is left, or it is time to stop."""
        scheduler = self.scheduler
        busy: dict[int, Bundle] = {}

        def attend() -> bool:
            """Save, publish and show progress when they are due, and return whether to stop."""
            if time.monotonic() >= self.save_due:
                self.save("running")
                # Publish only straight after a save, so that nothing is published that a kill could take back.
                if not self.stopped_by:
                    self.publish_if_due()
            progress.update(bool(pool.compiling))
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
        self.store.flush()
        write_status(self.folder, Status(state, dict(self.scheduler.counts), self.scheduler.failures))
        now = time.monotonic()
        gap = (now - self.started) * _SAVE_SHARE
        self.save_due = now + min(max(gap, _SHORTEST_SAVE_SECONDS), _LONGEST_SAVE_SECONDS)

    def publish_if_due(self) -> None:
        """Publish at the first call, and then when more flows are done, as long as that takes little of the time."""
        start = time.monotonic()
        if start < self.publish_due:
            return
        done = sum(flow.done for flow in self.flows)
        if done > self.flows_published:
            self.publish()
            self.flows_published = done
        self.publish_due = start + max(_SHORTEST_PUBLISH_SECONDS, (time.monotonic() - start) / _PUBLISH_SHARE)

    def _should_stop(self) -> bool:
        if not self.stopped_by:
            self.stopped_by = "the time limit" if time.monotonic() >= self.deadline else process.stop_reason
            if self.stopped_by:
                # Save at once, since SIGKILL may follow before the workers have replied.
                self.save("running")
        return self.stopped_by is not None


class _Progress:
    """Shows the share of the work that is done, and the time left: as a bar on a terminal, and now and then in a log.

    Work is measured in estimated CPU seconds, since tasks differ in length by orders of magnitude. `scheduler` has the
    tasks so far, and `expected_seconds` the cost of each whole stage, with the tasks that no flow has yielded yet.
    The caller closes `resources` at the end.
    """

    def __init__(self, scheduler: Scheduler, expected_seconds: dict[str, float], quiet: bool) -> None:
        self._scheduler = scheduler
        self._expected = expected_seconds
        self._quiet = quiet
        self._started = time.monotonic()
        self._failures_shown = 0
        self.resources = contextlib.ExitStack()
        self._bar = self._open_bar() if scheduler.cost_ready and not quiet else None
        self._due = self._started + (_FIRST_LINE_SECONDS if self._bar is None else 0)
        self._compiling_here = self._compiling = self._has_compiled = False
        self._last_update = self._started
        self._last_spent = 0.0
        # These give the pace. They leave out the time spent compiling, and the work done meanwhile.
        self._paced_seconds = self._paced_cost = 0.0

    def note_compiling(self, compiling: bool) -> None:
        """Note that this process has begun or finished compiling code."""
        self._compiling_here = compiling
        self.update()

    def update(self, workers_compiling: bool = False) -> None:
        """Measure the pace, and show the progress if that is due. This is cheap enough to call at every turn."""
        now = time.monotonic()
        spent = self._scheduler.cost_spent
        if not self._compiling:
            self._paced_seconds += now - self._last_update
            self._paced_cost += spent - self._last_spent
        self._last_update = now
        self._last_spent = spent
        self._compiling = self._compiling_here or workers_compiling
        if self._quiet:
            return
        if self._compiling and not self._has_compiled:
            self._has_compiled = True
            self._say("Compiling code for this machine. Later runs will reuse it.")
        if now >= self._due:
            for failure in self._scheduler.failures[self._failures_shown : _FAILURES_SHOWN]:
                self._say(f"{failure.label} failed: {failure.cause.splitlines()[0]}")
                self._failures_shown += 1
            self._show(now, spent)

    def _show(self, now: float, spent: float) -> None:
        elapsed = now - self._started
        unmet = (max(0.0, cost - self._scheduler.cost_met.get(name, 0.0)) for name, cost in self._expected.items())
        remaining = max(0.0, self._scheduler.cost_ready) + sum(unmet)
        if self._compiling:
            outlook = "compiling"
        elif not self._paced_cost:
            outlook = "starting"
        else:
            outlook = f"{_clock(self._paced_seconds * remaining / self._paced_cost)} left"
        text = f"{_clock(elapsed)} gone, {outlook}; "
        text += ", ".join(f"{name} {stage.done}/{stage.total}" for name, stage in self._scheduler.counts.items())
        share = spent / (spent + remaining) if spent else 0.0
        if self._bar is None:
            self._say(f"{share:4.0%} {text}" if spent else text)
            self._due = now + min(max(elapsed / 2, _FIRST_LINE_SECONDS), _LONGEST_GAP_SECONDS)
        else:
            self._bar.n = share
            self._bar.bar_format = "{percentage:3.0f}%|{bar:16}| {desc}" if spent else "{desc}"
            self._bar.set_description_str(text)
            self._due = now + _BAR_SECONDS

    def _say(self, line: str) -> None:
        if self._bar is None:
            print(line, file=sys.stderr, flush=True)
        else:
            self._bar.write(line, file=self._bar.fp)

    def _open_bar(self) -> Any:
        """Open a tqdm bar, or return None if there is no terminal to show it on."""
        terminal = sys.stderr
        if not terminal.isatty():
            # Under mpiexec, standard error is a pipe even when the launcher's own is a terminal.
            path = _launcher_terminal() if stat.S_ISFIFO(os.fstat(2).st_mode) else None
            if path is None or not os.access(path, os.W_OK):
                return None
            terminal = self.resources.enter_context(os.fdopen(os.open(path, os.O_WRONLY | os.O_NOCTTY), "w"))
        from tqdm import tqdm

        # tqdm's own lock is a system-wide semaphore, which a kill would leave behind.
        tqdm.set_lock(threading.RLock())
        columns, rows = os.get_terminal_size(terminal.fileno())
        size = {"ncols": (columns or 80) - 1, "nrows": rows or 24}
        return self.resources.enter_context(tqdm(total=1.0, file=terminal, leave=False, bar_format="{desc}", **size))


def _launcher_terminal() -> Path | None:
    """The terminal that mpiexec's standard error goes to, if there is one on this machine (Linux only)."""
    ancestor = Path("/proc", str(os.getppid()))
    try:
        while not (ancestor / "comm").read_text().startswith(_MPIEXEC_NAMES):
            # In this file, the program's name in brackets is followed by its state and its parent's id.
            _state, parent, *_ = (ancestor / "stat").read_text().rpartition(")")[2].split()
            ancestor = Path("/proc", parent)
        target = (ancestor / "fd" / "2").readlink()
    except OSError:
        return None
    return target if str(target).startswith(("/dev/pts/", "/dev/tty")) else None


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
