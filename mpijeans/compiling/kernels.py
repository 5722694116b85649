"""The one way in which kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import codegen, compiler, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mpijeans.compiling import cache as kernel_cache
from mpijeans.compiling.fingerprints import Fingerprinted, Indescribable, fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    # These let sums be vectorised, and leave infinities and NaN their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")

# The engine listens here, to say on the progress line that code is being compiled.
_log = logging.getLogger("mpijeans.compiling")
# The keys of the kernels being compiled, innermost last. Numba's lock guards it.
_under_way: list[str | None] = []


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call. It must allocate nothing, since no references are counted."""
    return _compiled(function, no_cpython_wrapper=True)


def entry_kernel(function: Function) -> Function:
    """The same for one that Python calls. Its wrapper takes longer to compile than most kernels do."""
    # A worker must be able to tell rank 0 that it lives, however long a call takes.
    return _compiled(function, nogil=True)


def compile_together(wanted: Iterable[tuple[Any, Any]]) -> None:
    """Compile pairs of a kernel and a signature. Processes that ask at the same time share out the work."""
    taken = [(each, signature) for each, signature in wanted if not compile_if_free(each, signature)]
    for each, signature in taken:
        each.compile(signature)


def compile_if_free(function: Any, signature: Any) -> bool:
    """Compile a kernel, unless another process is doing so. Says whether its code is now at hand."""
    return function.compile_if_free(signature)


def _compiled(function: Any, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    compiled: Any = _Kernel(function, locals={}, targetoptions=_OPTIONS | options, pipeline_class=_Pipeline)
    compiled._cache = _Cache()
    return compiled


class _Kernel(CPUDispatcher, Fingerprinted):
    def compile(self, sig: Any) -> Any:
        return self._compile_in_turn(sig, wait=True).entry_point

    def compile_if_free(self, signature: Any) -> bool:
        """Compile, unless another process is doing so. Says whether the code is now at hand."""
        return self._compile_in_turn(signature, wait=False) is not None

    @global_compiler_lock
    def _compile_in_turn(self, signature: Any, wait: bool) -> Any:
        arguments, returns = sigutils.normalize_signature(signature)
        arguments = tuple(arguments)
        if arguments in self.overloads:
            return self.overloads[arguments]
        key = self._key(arguments, returns)
        with contextlib.ExitStack() as turn:
            if key is None or kernel_cache.fetch(key) is None:
                turn.enter_context(_announced(self.py_func.__name__))
                if key and not turn.enter_context(kernel_cache.turn_to_compile(key, wait)) and not wait:
                    return None
            _under_way.append(key)
            turn.callback(_under_way.pop)
            super().compile(signature)
        return self.overloads[arguments]

    def _key(self, arguments: tuple[Any, ...], returns: Any) -> str | None:
        try:
            own = fingerprint([self.py_func, self.targetoptions])
            self.compiled_as = self.compiled_as or own
            machine = self.targetctx.codegen().magic_tuple()  # type: ignore[attr-defined]
            return f"{self.py_func.__name__}-{fingerprint([own, arguments, returns, machine, _toolchain()])[:32]}"
        except Indescribable as cause:
            _log.info("%s is not cached: %s", self.py_func.__name__, cause)
            self.compiled_as = self.compiled_as or "unknown"
            return None


class _Cache(NullCache):
    """What numba's dispatcher asks before and after it compiles."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = _under_way[-1]
        if key is None or (content := kernel_cache.fetch(key)) is None:
            return None
        try:
            parts = pickle.loads(content)
        except Exception:
            return None  # It names a class that this process lacks.
        # A class that a script defines is pickled by value, and comes back as another.
        if parts[3].args != tuple(sigutils.normalize_signature(sig)[0]):
            return None
        return compiler.CompileResult._rebuild(target_context, *parts)

    def save_overload(self, sig: Any, cres: Any) -> None:
        key = _under_way[-1]
        # Dynamic globals are addresses, which mean nothing to another process.
        if key and not cres.library.has_dynamic_globals:
            kernel_cache.keep(key, serialize.dumps(cres._reduce()))


class _Pipeline(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        # Numba numbers its symbols afresh in each process, so those of two cached closures could clash.
        if key := _under_way[-1]:
            state.func_id.unique_id = int(key[-16:], 16)
        state.library = _SelfContained(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class _SelfContained(codegen.JITCodeLibrary):
    """Machine code that is the same, and calls the same code, whatever else was compiled or loaded before it."""

    def _finalize_final_module(self) -> None:
        # Each caller has its own copy of a callee, which rounds in its own way. A weak one would yield to any other.
        copies = [each for each in self._final_module.functions if each.linkage == llvm.Linkage.linkonce_odr]
        for each in copies:
            each.linkage = "internal"
        super()._finalize_final_module()
        for each in copies:
            each.linkage = "linkonce_odr"

    def finalize(self) -> None:
        super().finalize()
        # Callers get what they would get from the cache, since the order of uses in memory steers the optimiser.
        self._shared_module = llvm.parse_bitcode(self._get_module_for_linking().as_bitcode())


@contextlib.contextmanager
def _announced(name: str) -> Iterator[None]:
    _log.debug("Compiling %s", name, extra={"compiling": 1})
    try:
        yield
    finally:
        _log.debug("Compiled %s", name, extra={"compiling": -1})


@functools.cache
def _toolchain() -> list[Any]:
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    settings = [repr(getattr(numba.config, name)) for name in _SETTINGS]
    return [versions, settings, hashlib.sha256(Path(__file__).read_bytes()).digest()]
