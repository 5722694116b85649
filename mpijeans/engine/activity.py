"""Hears when this process compiles code. The compiler and the engine share only the name of a logger."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger("mpijeans.compiling")


class _Listener(logging.Handler):
    def __init__(self, report: Callable[[bool], None]) -> None:
        super().__init__()
        self._report = report
        self._depth = 0

    def emit(self, record: logging.LogRecord) -> None:
        self._depth += getattr(record, "compiling", 0)
        self._report(self._depth > 0)


@contextmanager
def compiling_reported(report: Callable[[bool], None]) -> Iterator[None]:
    """Call `report` whenever a kernel is begun or finished, with whether any is still being compiled."""
    listener = _Listener(report)
    _log.setLevel(logging.DEBUG)
    _log.propagate = False
    _log.addHandler(listener)
    try:
        yield
    finally:
        _log.removeHandler(listener)


def relay_compiling(change: int) -> None:
    """Speak for a child process, which has begun (1) or finished (-1) compiling."""
    _log.debug("A child process compiles", extra={"compiling": change})
