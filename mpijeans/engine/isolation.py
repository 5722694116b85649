"""Runs one task in a child process, for libraries that crash, exit or keep state."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mpijeans.engine import stopping
from mpijeans.engine.activity import compiling_reported, relay_compiling
from mpijeans.engine.failures import describe_error
from mpijeans.engine.launcher import environment_without_launcher
from mpijeans.engine.packing import pack, unpack
from mpijeans.engine.records import encode
from mpijeans.engine.tasks import Task

_POLL_SECONDS = 0.1
_TAIL_BYTES = 2000
_CHILD_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Unfinished(NamedTuple):
    """A child that was killed in order to stop, and the last checkpoint that it had saved."""

    checkpoint: bytes | None


def call_isolated(task: Task, scratch: Path | None, should_stop: Callable[[], bool]) -> bytes | str | Unfinished:
    """The encoded record, or the cause of the failure. The child works in `scratch`, or else in this host's own."""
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
            return _cause(exchange, status)
    except OSError as error:
        return f"Cannot run a child process on {socket.gethostname()}: {error}. Set TMPDIR to a folder with room."


def _run_child(exchange: Path, environment: dict[str, str], should_stop: Callable[[], bool]) -> int:
    with (
        (exchange / "output").open("wb") as output,
        subprocess.Popen(
            [sys.executable, "-u", "-X", "faulthandler", "-c", _CHILD_PROGRAM]
            + [str(Path(entry).absolute()) for entry in sys.path],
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
                    relay_compiling(1 if compiling else -1)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_POLL_SECONDS)
        finally:
            child.kill()
            relay_compiling(-compiling)
            # The watcher must go before its pipe closes, or it would clear the folder.
            with contextlib.suppress(OSError):
                os.killpg(child.pid, signal.SIGKILL)
    return child.returncode


def _cause(exchange: Path, status: int) -> str:
    if (exchange / "error").exists():
        cause = (exchange / "error").read_text(errors="replace")
    elif status < 0:
        cause = f"The child process was ended by signal {-status} ({signal.strsignal(-status)})."
    else:
        cause = f"The child process exited with status {status} and no result."
    with (exchange / "output").open("rb") as output:
        output.seek(max(0, output.seek(0, os.SEEK_END) - _TAIL_BYTES))
        tail = output.read().decode(errors="replace").strip()
    return f"{cause}\nIts output ended:\n{tail}" if tail else cause


def serve() -> None:
    """The child's side."""
    # Slurm signals every process of a job, and it is for the parent to decide what that means.
    stopping.ignore_signals()
    exchange = Path.cwd().parent
    _die_with_parent(exchange)
    flag = exchange / "compiling"
    try:
        if isinstance(bundle := unpack((exchange / "task").read_bytes()), str):
            raise TypeError(bundle)
        (task,) = bundle
        with compiling_reported(lambda compiling: flag.touch() if compiling else flag.unlink(missing_ok=True)):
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
