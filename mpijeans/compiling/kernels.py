"""The decorators that make a Python function a kernel, and the order in which processes compile kernels.

A kernel is compiled when it is first needed, unless the cache already holds its machine code. It must allocate no
arrays, but fills those that its caller owns.
"""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn, TypeVar

from mpijeans.compiling import cache, numba_internals
from mpijeans.compiling.fingerprints import Indescribable, fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    # Dividing by zero gives an infinity or NaN, as in numpy, and raises no exception.
    "error_model": "numpy",
    # These let the compiler reorder sums so as to vectorise them. Infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}

# The engine listens to this logger, so that the progress line can say when code is being compiled.
_log = logging.getLogger("mpijeans.compiling")


def kernel(function: Function) -> Function:
    """Mark a function as a kernel that only other kernels call. It must allocate no arrays.

    To try it from Python, call its `py_func`, which is the function as it was written.
    """
    return _InnerKernel.wrap(function, _OPTIONS | numba_internals.NO_PYTHON_WRAPPER)


def entry_kernel(function: Function) -> Function:
    """Mark a function as a kernel that Python may call too. It must allocate no arrays.

    Use it only where needed, because the code that converts Python's arguments is slow to compile.
    """
    # Other threads must keep running, so that a worker can tell rank 0 that it is alive however long a call takes.
    return _Kernel.wrap(function, _OPTIONS | {"nogil": True})


def compile_together(wanted: Iterable[tuple[Any, tuple[Any, ...]]]) -> None:
    """Compile each pair of a kernel and the numba types of its arguments.

    Processes that ask at the same time share out the work: each first compiles the kernels that no other has begun,
    and only then waits for the rest.
    """
    begun_by_others = [(each, types) for each, types in wanted if not each.compile_in_turn(types, wait=False)]
    for function, argument_types in begun_by_others:
        function.compile_in_turn(argument_types, wait=True)


class _Kernel(numba_internals.CachingDispatcher):
    """A kernel that is cached under its fingerprint, and that only one process on a host compiles at a time."""

    def compile_in_turn(self, signature: Any, wait: bool) -> bool:
        """Get the machine code for the numba types in `signature`, and return whether it is now ready.

        If another process on this host is compiling it, either `wait` for that or return False.
        """
        with numba_internals.compiler_lock:
            if self.is_ready_for(signature):
                return True
            key = self.cache_key(signature)
            if key is not None and cache.fetch(key) is not None:
                self.load_or_compile(signature, key)
                return True
            turn = contextlib.nullcontext(True) if key is None else cache.turn_to_compile(key, wait)
            with _announced(self.py_func.__name__), turn as my_turn:
                # A process that has waited in vain goes ahead, because the one that has the turn seems frozen.
                if not my_turn and not wait:
                    return False
                self.load_or_compile(signature, key)
            return True

    def cache_key(self, signature: Any) -> str | None:
        """Name the file for this kernel's machine code. None means that it is not safe to cache."""
        name = self.py_func.__name__
        try:
            own = fingerprint(self.definition())
            self.first_fingerprint = self.first_fingerprint or own
            return f"{name}-{fingerprint([own, self.circumstances(signature)])[:32]}"
        except Indescribable as cause:
            _log.info("%s is not cached: %s", name, cause)
            self.first_fingerprint = self.first_fingerprint or "unknown"
            return None


class _InnerKernel(_Kernel):
    """A kernel that has no code to convert Python's arguments. A call from Python would crash the interpreter."""

    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        name = self.py_func.__name__
        raise TypeError(f"only other kernels can call the kernel {name}; from Python, call {name}.py_func instead")


@contextlib.contextmanager
def _announced(name: str) -> Iterator[None]:
    """Log the start and the end of compiling. The engine adds up `compiling` to know whether any is under way."""
    _log.debug("Compiling %s", name, extra={"compiling": 1})
    try:
        yield
    finally:
        _log.debug("Compiled %s", name, extra={"compiling": -1})
