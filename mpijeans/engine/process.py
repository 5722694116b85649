"""What a run changes in the whole process: its signals, its BLAS threads, and a listener for compiling.

A signal only records a request to stop, which the run acts on when it is safe. No write or message is cut short.
"""

import gc
import importlib
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

_STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# The engine does not import the compiler. The two share only the name of this logger.
_compiling_log = logging.getLogger("mpijeans.compiling")

_Change = Callable[[], AbstractContextManager[None]]

stop_reason: str | None = None
"""Why this process has been asked to stop, such as "SIGTERM", or None if it has not."""


def _shared_by_threads(change: _Change) -> _Change:
    """Let runs in several threads overlap: the first to enter makes the change, and the last to leave undoes it."""
    lock = threading.Lock()
    held = ExitStack()
    users = 0

    @contextmanager
    def shared() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                held.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    held.close()

    return shared


def request_stop(reason: str) -> None:
    """Ask the run in this process to stop. Only the first reason is kept."""
    global stop_reason
    if stop_reason is None:
        stop_reason = reason


def stop_requested() -> bool:
    return stop_reason is not None


@contextmanager
def signals_caught() -> Iterator[None]:
    """Turn the signals into a request to stop. In any thread but the main one, they are left to the caller."""
    with _stop_forgotten_afterwards(), handlers_kept():
        for number in _STOP_SIGNALS:
            _set_handler(number, lambda caught, _: request_stop(signal.Signals(caught).name))
        yield


def ignore_signals() -> None:
    for number in _STOP_SIGNALS:
        _set_handler(number, signal.SIG_IGN)


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Put the present signal handlers back when the block ends."""
    previous = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            _set_handler(number, signal.SIG_DFL if handler is None else handler)


def _set_handler(number: signal.Signals, handler: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        signal.signal(number, handler)


@_shared_by_threads
@contextmanager
def _stop_forgotten_afterwards() -> Iterator[None]:
    global stop_reason
    try:
        yield
    finally:
        stop_reason = None


@_shared_by_threads
@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, since every core already has a rank of its own."""
    from threadpoolctl import ThreadpoolController

    variables = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    controller = ThreadpoolController()
    counts = {library.filepath: library.num_threads for library in controller.lib_controllers}
    # The variables reach child processes, and libraries that are loaded later.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    controller.limit(limits=1)
    try:
        yield
    finally:
        for name in _THREAD_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(variables)
        # A library that was loaded inside the block has no earlier count, so it gets that of the other libraries.
        usual = max(counts.values(), default=1)
        for library in ThreadpoolController().lib_controllers:
            library.set_num_threads(counts.get(library.filepath, usual))


def import_without_collecting(modules: tuple[str, ...]) -> None:
    """Import `modules`, and hide the objects that they make from the garbage collector.

    Those objects live as long as the process. Searching them again and again takes a fifth of a rank's start.
    """
    if not modules:
        return
    gc.disable()
    try:
        for module in modules:
            importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()


class _CompilingListener(logging.Handler):
    """Counts the kernels that are being compiled. The compiler logs 1 as it begins one, and -1 as it finishes."""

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
    listener = _CompilingListener(report)
    _compiling_log.setLevel(logging.DEBUG)
    _compiling_log.propagate = False
    _compiling_log.addHandler(listener)
    try:
        yield
    finally:
        _compiling_log.removeHandler(listener)


def relay_compiling(compiling: bool) -> None:
    """Tell this process's listeners that a child process has begun compiling, or has finished."""
    _compiling_log.debug("A child process compiles", extra={"compiling": 1 if compiling else -1})
