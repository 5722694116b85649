"""Shows how a run is going: a bar on a terminal, and a line now and then in a log."""

import contextlib
import os
import stat
import sys
import threading
import time
from typing import Any, TextIO

from mpijeans.engine.ranks.launcher import launcher_terminal
from mpijeans.engine.tasks.scheduler import Tally

_BAR_SECONDS = 0.2
_FIRST_LINE_SECONDS = 10.0
_LONGEST_GAP_SECONDS = 600.0
_FAILURES_SHOWN = 5


class Progress:
    """Shows the share of the work that is done, and the time left.

    Work is measured in estimated CPU seconds, since tasks differ in length by orders of magnitude. `tally` has the
    tasks so far, and `expected_seconds` the cost of each whole stage, with the tasks that no flow has yielded yet.
    """

    def __init__(self, tally: Tally, expected_seconds: dict[str, float], quiet: bool) -> None:
        self._tally = tally
        self._expected = expected_seconds
        self._quiet = quiet
        self._started = time.monotonic()
        self._failures_shown = 0
        self._resources = contextlib.ExitStack()
        self._bar = self._open_bar() if tally.cost_ready and not quiet else None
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
        spent = self._tally.cost_spent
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
            self._announce_failures()
            self._show(now, spent)

    def close(self) -> None:
        self._resources.close()

    def _show(self, now: float, spent: float) -> None:
        elapsed = now - self._started
        remaining = self._remaining_cost()
        if self._compiling:
            outlook = "compiling"
        elif not self._paced_cost:
            outlook = "starting"
        else:
            outlook = f"{_clock(self._paced_seconds * remaining / self._paced_cost)} left"
        text = f"{_clock(elapsed)} gone, {outlook}; "
        text += ", ".join(f"{name} {stage.done}/{stage.total}" for name, stage in self._tally.counts.items())
        share = spent / (spent + remaining) if spent else 0.0
        if self._bar is None:
            self._say(f"{share:4.0%} {text}" if spent else text)
            self._due = now + min(max(elapsed / 2, _FIRST_LINE_SECONDS), _LONGEST_GAP_SECONDS)
        else:
            self._bar.n = share
            self._bar.bar_format = "{percentage:3.0f}%|{bar:16}| {desc}" if spent else "{desc}"
            self._bar.set_description_str(text)
            self._due = now + _BAR_SECONDS

    def _remaining_cost(self) -> float:
        unmet = (max(0.0, cost - self._tally.cost_met.get(name, 0.0)) for name, cost in self._expected.items())
        return max(0.0, self._tally.cost_ready) + sum(unmet)

    def _announce_failures(self) -> None:
        for failure in self._tally.failures[self._failures_shown : _FAILURES_SHOWN]:
            self._say(f"{failure.label} failed: {failure.cause.splitlines()[0]}")
            self._failures_shown += 1

    def _say(self, line: str) -> None:
        if self._bar is None:
            print(line, file=sys.stderr, flush=True)
        else:
            self._bar.write(line, file=self._bar.fp)

    def _open_bar(self) -> Any:
        """Open a tqdm bar, or return None if there is no terminal to show it on."""
        terminal = self._open_terminal()
        if terminal is None:
            return None
        from tqdm import tqdm

        # tqdm's own lock is a system-wide semaphore, which a kill would leave behind.
        tqdm.set_lock(threading.RLock())
        columns, rows = os.get_terminal_size(terminal.fileno())
        bar = tqdm(
            total=1.0,
            file=terminal,
            leave=False,
            ncols=(columns or 80) - 1,
            nrows=rows or 24,
            bar_format="{desc}",
        )
        return self._resources.enter_context(bar)

    def _open_terminal(self) -> TextIO | None:
        if sys.stderr.isatty():
            return sys.stderr
        # Under mpiexec, standard error is a pipe even when the launcher's own is a terminal.
        path = launcher_terminal() if stat.S_ISFIFO(os.fstat(2).st_mode) else None
        if path is None or not os.access(path, os.W_OK):
            return None
        return self._resources.enter_context(os.fdopen(os.open(path, os.O_WRONLY | os.O_NOCTTY), "w"))


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
