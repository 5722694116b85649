"""The one way in which kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    # These let sums be vectorised, and leave infinities and NaN their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call. It must allocate nothing, since no references are counted."""
    return _compiled(function, no_cpython_wrapper=True)


def entry_kernel(function: Function) -> Function:
    """The same for one that Python calls. Its wrapper takes longer to compile than most kernels do."""
    return _compiled(function)


def _compiled(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(**_OPTIONS | options)(function)
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder(users_choice)
    # With nowhere to write, each process compiles for itself.
    with contextlib.suppress(RuntimeError):
        compiled.enable_caching()
    config.CACHE_DIR = users_choice
    return compiled


@functools.cache
def _cache_folder(users_choice: str) -> str:
    """Numba misses changes to what a kernel uses from other files, so each version has a folder of its own."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].glob("*/*.py")):
        source = path.read_bytes()
        if path.name == "constants.py" or b"kernel\ndef " in source or b"(NamedTuple)" in source:
            digest.update(source)
    root = users_choice or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return str(Path(root, "mpijeans", digest.hexdigest()[:16]))
