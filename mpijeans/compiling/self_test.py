"""Checks that kernels work with the installed numba, for `mpijeans doctor`.

The check runs in child processes, because a numba that does not suit us can crash the interpreter. This module never
imports numba itself, so it can be imported even when numba cannot.
"""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from mpijeans.compiling import HOW_TO_MEND_NUMBA

_PATIENCE_SECONDS = 300

# This uses each undocumented part of numba that a fit does. It is text, because only the child may import these.
_TRIAL = """
import numba
import numpy as np

from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.numba_internals import address_of, array_at, call_at

@kernel
def product(x, y):
    return x * y

@kernel
def scale_last(values, factor):
    return product(values[2], factor)

@entry_kernel
def call(function_address, values_address):
    return call_at(function_address, (array_at(values_address, (3,), np.float64), 7.0))

values = np.array([2.0, 4.0, 6.0])
result = call(address_of(scale_last, (numba.float64[::1], numba.float64)), values.ctypes.data)
if result != 42.0:
    raise ArithmeticError(f"6 times 7 came out as {result}")
"""
_TRIAL_KERNELS = 3


def numba_fault() -> str | None:
    """Compile and cache a tiny kernel and call it by its address, and then do the same from the cache.

    Returns None if all is well, or else a message that gives the cause and the remedy. It takes a few seconds, and
    leaves the user's own cache alone.
    """
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "NUMBA_DISABLE_JIT is set, and models cannot run without being compiled. Unset it."
    try:
        with tempfile.TemporaryDirectory() as folder:
            fault = _first_fault(Path(folder))
    except OSError as error:
        return f"numba could not be tested ({error}). Set TMPDIR to a folder that you can write to."
    if fault is None or HOW_TO_MEND_NUMBA in fault:
        return fault
    return f"{fault}. {HOW_TO_MEND_NUMBA}"


def _first_fault(folder: Path) -> str | None:
    if cause := _run_trial(folder):
        return f"A test kernel could not be compiled and called: {cause}"
    stored = _cached_files(folder)
    if len(stored) != _TRIAL_KERNELS:
        return "A test kernel was compiled, but not stored in the cache"
    if cause := _run_trial(folder):
        return f"A test kernel could not be loaded from the cache and called: {cause}"
    # Compiling a kernel again replaces its file.
    if _cached_files(folder) != stored:
        return "A test kernel was compiled again, although it was in the cache"
    return None


def _run_trial(folder: Path) -> str | None:
    """Run the trial in a child process that keeps its cache in `folder`. Returns why it failed, if it did."""
    # The child must find the same mpijeans and the same numba as this process would.
    environment = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": str(folder), "TMPDIR": str(folder)}
    command = [sys.executable, "-P", "-c", _TRIAL]
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "capture_output": True, "errors": "replace"}
    try:
        child = subprocess.run(command, env=os.environ | environment, timeout=_PATIENCE_SECONDS, **streams)
    except subprocess.TimeoutExpired:
        return f"it did not finish in {_PATIENCE_SECONDS} seconds"
    if child.returncode == 0:
        return None
    if child.returncode < 0:
        return f"Python crashed ({signal.strsignal(-child.returncode)})"
    # The exception is the first line after the last traceback that is not indented.
    lines = child.stderr.rpartition("Traceback (most recent call last):")[2].splitlines()
    unindented = (line for line in lines if line and not line.startswith(" "))
    return next(unindented, f"Python exited with status {child.returncode}")


def _cached_files(folder: Path) -> dict[Path, tuple[int, int]]:
    """Give each cached kernel's inode and time of writing, which tell whether its file has been replaced."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("mpijeans/kernels/*")}
