"""How one process runs tasks: itself, or in a child process, for libraries that crash, exit or keep state.

Start with `Pool` and `Ranks`, which mpi.py extends to several processes. A bundle is a list of tasks that go to one
worker together, and `execute` runs it.

A parent and its child talk through files in a temporary folder, the exchange. The parent writes `task`. The child
runs in `work/`, prints to `output`, and writes either `record` or `error`. The file `compiling` exists while it
compiles code, and `checkpoint` holds the progress that the task has saved.
"""

import contextlib
import copy
import io
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from mpijeans.engine import process
from mpijeans.engine.errors import describe_error
from mpijeans.engine.store.records import encode
from mpijeans.engine.tasks import Task
from mpijeans.engine.user_modules import adopt_modules, loaded_modules

# A bundle that takes longer than this had its costs underestimated, so the rest is handed back to be shared out.
_BUNDLE_PATIENCE_SECONDS = 1.0
_POLL_SECONDS = 0.1
_TAIL_BYTES = 2000
_CHILD_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

Value = TypeVar("Value")


class Reply(NamedTuple):
    """A worker's answer to a bundle, which may cover only its first few tasks.

    Each of the `results` is an encoded record, or text that gives the cause of a failure. `stopped` says that a
    request to stop cut the bundle short, and `checkpoint` is what the interrupted task had saved by then.
    """

    results: list[bytes | str]
    stopped: bool
    checkpoint: bytes | None = None


class Pool:
    """Runs bundles of tasks on `size` workers, one bundle to a worker. `opened_at` is a `time.monotonic()`.

    In this class the only worker is this process, which does the work when its reply is collected. `MPIPool` has
    several.
    """

    def __init__(self) -> None:
        self.size = 1
        self.opened_at = time.monotonic()
        self.compiling: set[int] = set()  # The other processes of the pool that are compiling code.

    def submit(self, bundle: list[Task]) -> int:
        """Give a bundle to an idle worker, and return that worker's number."""
        self._submitted = bundle
        return 0

    def collect(self, should_stop: Callable[[], bool]) -> tuple[int, Reply]:
        """Wait for a busy worker, and return its number and its reply.

        `should_stop` is called again and again meanwhile. Once it returns True, all bundles are cut short.
        """
        return 0, execute(self._submitted, should_stop)


class Ranks:
    """The processes that make a call together, as when a user's script calls `mpijeans.fit` on every rank.

    This class stands for one process alone, and `MPIRanks` for several. Every rank must call the same methods in
    the same order. `rank` is the number of this process, counted from 0.
    """

    rank = 0

    def gather(self, value: Value) -> list[Value]:
        """Return, on every rank, the values that all the ranks have passed, in the order of their numbers."""
        return [value]

    def lead(self, work: Callable[[Pool], Value]) -> Value:
        """Call `work` on rank 0, with the others as its pool. Every rank gets what it returns or raises."""
        with process.set_up_for_run():
            return work(Pool())


def execute(bundle: list[Task], should_stop: Callable[[], bool]) -> Reply:
    """Run the tasks in order. A task that fails raises nothing here, since that would end the whole MPI job."""
    results: list[bytes | str] = []
    deadline = time.monotonic() + _BUNDLE_PATIENCE_SECONDS
    for task in bundle:
        if should_stop():
            return Reply(results, stopped=True)
        result = call_isolated(task, None, should_stop) if task.isolated else _call_here(task)
        if isinstance(result, Reply):
            return Reply(results, stopped=True, checkpoint=result.checkpoint)
        results.append(result)
        if time.monotonic() > deadline:
            break
    return Reply(results, stopped=False)


def _call_here(task: Task) -> bytes | str:
    try:
        return encode(task.function(**task.arguments))
    except (Exception, SystemExit) as error:
        return describe_error(error)


def call_isolated(task: Task, scratch: Path | None, should_stop: Callable[[], bool]) -> bytes | str | Reply:
    """Run a task in a fresh Python process, and wait for it.

    Parameters
    ----------
    task
        The task, whose `environment` and `checkpoint` are given to the child.
    scratch
        Where to make the child's temporary folder. None stands for this host's usual place, such as TMPDIR.
    should_stop
        It is called ten times a second, and the child is killed once it returns True.

    Returns
    -------
    The encoded record, or text that gives the cause of a failure. If the child was stopped, this is instead a `Reply`
    that holds its last checkpoint.
    """
    try:
        with tempfile.TemporaryDirectory(dir=scratch, prefix="mpijeans-", ignore_cleanup_errors=True) as name:
            exchange = Path(name).absolute()
            checkpoint = exchange / "checkpoint"
            (exchange / "work").mkdir()
            (exchange / "task").write_bytes(pack([replace(task, checkpoint=None)]))
            if task.checkpoint:
                checkpoint.write_bytes(task.checkpoint)
            environment = (task.environment or {}) | {"MPIJEANS_CHECKPOINT": str(checkpoint)}
            status = _run_child(exchange, environment, should_stop)
            if status == 0 and (exchange / "record").exists():
                return (exchange / "record").read_bytes()
            if should_stop():
                return Reply([], stopped=True, checkpoint=checkpoint.read_bytes() if checkpoint.exists() else None)
            return _cause_of_failure(exchange, status)
    except OSError as error:
        return f"Cannot run a child process on {socket.gethostname()}: {error}. Set TMPDIR to a folder with room."


def _run_child(exchange: Path, environment: dict[str, str], should_stop: Callable[[], bool]) -> int:
    """Run the child until it ends or must stop, and return its exit status."""
    import_paths = [str(Path(entry).absolute()) for entry in sys.path]
    command = [sys.executable, "-u", "-X", "faulthandler", "-c", _CHILD_PROGRAM, *import_paths]
    env = process.environment_without_launcher() | environment
    with (exchange / "output").open("wb") as output:
        streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output}
        child = subprocess.Popen(command, cwd=exchange / "work", env=env, start_new_session=True, **streams)
    with child:
        compiling = False
        try:
            while child.poll() is None and not should_stop():
                if (exchange / "compiling").exists() != compiling:
                    compiling = not compiling
                    process.relay_compiling(compiling)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_POLL_SECONDS)
        finally:
            child.kill()
            if compiling:
                process.relay_compiling(False)
            # Kill the watcher of `_die_with_parent` before its pipe closes, or it would delete the result.
            with contextlib.suppress(OSError):
                os.killpg(child.pid, signal.SIGKILL)
    return child.returncode


def _cause_of_failure(exchange: Path, status: int) -> str:
    if (exchange / "error").exists():
        cause = (exchange / "error").read_text(errors="replace")
    elif status < 0:
        cause = f"The child process was ended by signal {-status} ({signal.strsignal(-status)})."
    else:
        cause = f"The child process exited with status {status} and no result."
    with (exchange / "output").open("rb") as output:
        size = output.seek(0, os.SEEK_END)
        output.seek(max(0, size - _TAIL_BYTES))
        tail = output.read().decode(errors="replace").strip()
    return f"{cause}\nIts output ended:\n{tail}" if tail else cause


def serve() -> None:
    """The child's main program: run the task in the exchange folder, and write its record or its error there."""
    # Slurm signals every process of a job, and it is for the parent to decide what that means.
    process.handle_signals(signal.SIG_IGN)
    exchange = Path.cwd().parent
    _die_with_parent(exchange)

    def show_compiling(compiling: bool) -> None:
        if compiling:
            (exchange / "compiling").touch()
        else:
            (exchange / "compiling").unlink(missing_ok=True)

    try:
        bundle = unpack((exchange / "task").read_bytes())
        if isinstance(bundle, str):
            raise TypeError(bundle)
        (task,) = bundle
        with process.compiling_reported(show_compiling):
            (exchange / "record").write_bytes(encode(task.function(**task.arguments)))
    except (Exception, SystemExit) as error:
        (exchange / "error").write_text(describe_error(error), errors="replace")
        sys.exit(1)


def _die_with_parent(exchange: Path) -> None:
    """Fork a watcher that clears up and kills this process group once the parent's end of standard input closes.

    A thread would not do: compiled code can hold the interpreter's lock for ever.
    """
    if os.fork() == 0:
        os.read(0, 1)
        shutil.rmtree(exchange, ignore_errors=True)
        os.killpg(0, signal.SIGKILL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)


def pack(bundle: list[Task]) -> bytes:
    """Pickle tasks for another process, after the user's modules that it must load in order to read them."""
    return pickle.dumps(loaded_modules()) + _pickled(bundle)


def _pickled(bundle: list[Task]) -> bytes:
    """The tasks as a pickle.

    If they cannot all be pickled, only the first is packed. If that one cannot be either, the cause is packed in
    its place, so that it fails like any other task.
    """
    with contextlib.suppress(Exception):
        return pickle.dumps(bundle)
    buffer = io.BytesIO()
    try:
        _WithoutCaches(buffer).dump(bundle)
    except Exception as error:
        if len(bundle) > 1:
            return _pickled(bundle[:1])
        return pickle.dumps(f"It cannot be sent to another process. {describe_error(error)}")
    return buffer.getvalue()


def unpack(data: bytes) -> list[Task] | str:
    """Return the tasks that `pack` packed, or text that says why the first cannot be run."""
    stream = io.BytesIO(data)
    try:
        adopt_modules(pickle.load(stream))
        return pickle.load(stream)
    except Exception as error:
        return f"Another process cannot load it. {describe_error(error)}"


class _WithoutCaches(pickle.Pickler):
    """Leaves out cached properties, which may hold closures that cannot be pickled. The receiver recomputes them."""

    def reducer_override(self, value: Any) -> Any:
        names = () if isinstance(value, type) else getattr(value, "__dict__", ())
        cached = [name for name in names if isinstance(getattr(type(value), name, None), cached_property)]
        if not cached:
            return NotImplemented
        bare = copy.copy(value)
        for name in cached:
            del vars(bare)[name]
        return bare.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
