"""Sends tasks to other processes, and runs one in a child process, for libraries that crash, exit or keep state.

The parent and the child talk through files in a temporary folder, the exchange. The parent writes `task`. The child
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
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from mpijeans.engine import process
from mpijeans.engine.errors import describe_error
from mpijeans.engine.ranks.launcher import environment_without_launcher
from mpijeans.engine.store.records import encode
from mpijeans.engine.tasks.task import Task

_POLL_SECONDS = 0.1
_TAIL_BYTES = 2000
_CHILD_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Unfinished(NamedTuple):
    """Stands for the result of a child that was killed because the run is stopping, with its last checkpoint."""

    checkpoint: bytes | None


def call_isolated(task: Task, scratch: Path | None, should_stop: Callable[[], bool]) -> bytes | str | Unfinished:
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
    The encoded record, or text that gives the cause of a failure, or `Unfinished` if the child was stopped.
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
                return Unfinished(checkpoint.read_bytes() if checkpoint.exists() else None)
            return _cause_of_failure(exchange, status)
    except OSError as error:
        return f"Cannot run a child process on {socket.gethostname()}: {error}. Set TMPDIR to a folder with room."


def _run_child(exchange: Path, environment: dict[str, str], should_stop: Callable[[], bool]) -> int:
    """Run the child until it ends or must stop, and return its exit status."""
    import_paths = [str(Path(entry).absolute()) for entry in sys.path]
    with (
        (exchange / "output").open("wb") as output,
        subprocess.Popen(
            [sys.executable, "-u", "-X", "faulthandler", "-c", _CHILD_PROGRAM, *import_paths],
            cwd=exchange / "work",
            env=environment_without_launcher() | environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as child,
    ):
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
    process.ignore_signals()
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
    """Pickle tasks for another process.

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
            return pack(bundle[:1])
        return pickle.dumps(f"It cannot be sent to another process. {describe_error(error)}")
    return buffer.getvalue()


def unpack(data: bytes) -> list[Task] | str:
    """Return the tasks that `pack` packed, or text that says why the first cannot be run."""
    try:
        return pickle.loads(data)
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
