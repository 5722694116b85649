"""What a run does to the whole process: its signals, its BLAS threads, its environment, and its watch on compiling.

Start with `set_up_for_run`. A signal only records a request to stop, which the run acts on when it is safe.
No write or message is cut short.
"""

import gc
import importlib
import logging
import os
import signal
import threading
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

VARIABLES = tomllib.loads(Path(__file__).with_name("environment.toml").read_text())
_STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
# The engine does not import the compiler. The two share only the name of this logger.
_compiling_log = logging.getLogger("mpijeans.compiling")

# The runs that are under way in threads of this process, and what the last of them must undo.
_runs: set[object] = set()
_runs_lock = threading.Lock()
_shared_changes = ExitStack()

stop_reason: str | None = None
"""Why this process has been asked to stop, such as "SIGTERM", or None if it has not."""


@contextmanager
def set_up_for_run() -> Iterator[None]:
    """Turn signals into a request to stop, and hold BLAS to one thread, for the length of the block.

    In any thread but the main one, signals are left to the caller. Runs in several threads may overlap: the first to
    enter limits BLAS, and the last to leave undoes that and forgets any request to stop.
    """
    global stop_reason
    this_run = object()
    try:
        with handlers_kept():
            with _runs_lock:
                handle_signals(lambda number, _: request_stop(signal.Signals(number).name))
                if not _runs:
                    _shared_changes.enter_context(_one_thread())
                _runs.add(this_run)
            yield
    finally:
        with _runs_lock:
            _runs.discard(this_run)
            if not _runs:
                stop_reason = None
                _shared_changes.close()


def request_stop(reason: str) -> None:
    """Ask the run in this process to stop. Only the first reason is kept."""
    global stop_reason
    if stop_reason is None:
        stop_reason = reason


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Put the present signal handlers back when the block ends."""
    previous = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            handle_signals(signal.SIG_DFL if handler is None else handler, [number])


def handle_signals(handler: Any, numbers: Iterable[signal.Signals] = _STOP_SIGNALS) -> None:
    """Set the handler of the signals that stop a run. Python lets only the main thread do so."""
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            signal.signal(number, handler)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, since every core already has a rank of its own."""
    from threadpoolctl import ThreadpoolController

    variables = {name: os.environ[name] for name in VARIABLES["thread_counts"] if name in os.environ}
    controller = ThreadpoolController()
    counts = {library.filepath: library.num_threads for library in controller.lib_controllers}
    # The variables reach child processes, and libraries that are loaded later.
    os.environ.update(dict.fromkeys(VARIABLES["thread_counts"], "1"))
    controller.limit(limits=1)
    try:
        yield
    finally:
        for name in VARIABLES["thread_counts"]:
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


def environment_without_launcher() -> dict[str, str]:
    """The environment for a child process, which must not take itself for a rank."""
    prefixes = tuple(VARIABLES["launcher_prefixes"])
    return {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}


@contextmanager
def repeating(action: Callable[[], None], seconds: float) -> Iterator[None]:
    """Call `action` from another thread every so many `seconds`, for the length of the block."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


@contextmanager
def compiling_reported(report: Callable[[bool], None]) -> Iterator[None]:
    """Call `report` whenever a kernel is begun or finished, with whether any is still being compiled.

    The compiler logs 1 as it begins a kernel, and -1 as it finishes. A filter on its logger sees each such entry.
    """
    unfinished = 0

    def count(entry: logging.LogRecord) -> bool:
        nonlocal unfinished
        unfinished += getattr(entry, "compiling", 0)
        report(unfinished > 0)
        return True

    _compiling_log.setLevel(logging.DEBUG)
    _compiling_log.propagate = False
    _compiling_log.addFilter(count)
    try:
        yield
    finally:
        _compiling_log.removeFilter(count)


def relay_compiling(compiling: bool) -> None:
    """Tell this process's listeners that a child process has begun compiling, or has finished."""
    _compiling_log.debug("A child process compiles", extra={"compiling": 1 if compiling else -1})
