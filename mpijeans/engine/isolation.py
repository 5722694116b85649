"""Runs one task in a child process, for libraries that crash, exit or keep state."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from . import stopping
from .errors import describe_error
from .launcher import environment_without_launcher
from .records import encode
from .tasks import Task

_POLL_SECONDS = 0.1
_TAIL_BYTES = 2000
_CHILD_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def call_isolated(task: Task, scratch: Path, should_stop: Callable[[], bool]) -> bytes | str | None:
    """The encoded record, or the cause of the failure, or None if the child was killed in order to stop."""
    try:
        scratch.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=scratch, prefix="", ignore_cleanup_errors=True) as name:
            exchange = Path(name)
            (exchange / "work").mkdir()
            (exchange / "task").write_bytes(pickle.dumps(task))
            status = _run_child(exchange, task.environment or {}, should_stop)
            if status == 0 and (exchange / "record").exists():
                return (exchange / "record").read_bytes()
            return None if should_stop() else _cause(exchange, status)
    except OSError as error:
        return f"Cannot run a child process in {scratch}: {error}"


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
        try:
            while child.poll() is None and not should_stop():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_POLL_SECONDS)
        finally:
            child.kill()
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
    _die_with_parent()
    exchange = Path.cwd().parent
    try:
        task = pickle.loads((exchange / "task").read_bytes())
        (exchange / "record").write_bytes(encode(task.function(**task.arguments)))
    except (Exception, SystemExit) as error:
        (exchange / "error").write_text(describe_error(error), errors="replace")
        sys.exit(1)


def _die_with_parent() -> None:
    """Fork a watcher that kills this process group once the parent's end of standard input closes.

    A thread would not do: compiled code can hold the interpreter's lock for ever.
    """
    if os.fork() == 0:
        os.read(0, 1)
        os.killpg(0, signal.SIGKILL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
