"""Hashes everything that a kernel's machine code depends on, so that equal fingerprints mean equal code.

Numba freezes the constants and the callees of a kernel into its machine code. A fingerprint therefore follows every
name that the kernel uses, into any module. It leaves out comments and line numbers.
"""

import dis
import enum
import hashlib
import inspect
import random
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mpijeans.compiling.numba_internals import CachingDispatcher, parts_of_numba_object, registered_overloads

# The versions of these libraries are part of the cache's key, so the name of a function of theirs describes it fully.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
_PLAIN_TYPES = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)


class Indescribable(Exception):
    """A kernel uses something that could change without changing its fingerprint, so it must not be cached."""


def fingerprint(value: Any) -> str:
    """Hash a kernel, a function or a constant, with all that it uses, into 64 hexadecimal digits.

    Raises `Indescribable` if it uses an object whose effect on machine code we cannot tell.
    """
    return Describer().digest(value)


class Describer:
    """Writes a value out as text, by breaking it into parts until only numbers and strings are left."""

    def __init__(self) -> None:
        # These are the values that we are in the middle of describing, outermost first.
        self._enclosing: list[Any] = []
        self._kernel_digests: dict[CachingDispatcher, str] = {}
        # Numba generates some of its own overloads from text, and those belong to no module.
        self._overloads = [
            (overloaded, implementation)
            for overloaded, implementation in registered_overloads()
            if implementation.__module__ and not self.is_library(implementation.__module__)
        ]

    def digest(self, value: Any) -> str:
        return hashlib.sha256(self._describe(value, set()).encode()).hexdigest()

    def is_library(self, module: str) -> bool:
        """Whether the things in this module are described by their names alone."""
        return module.partition(".")[0] in _LIBRARIES

    def _describe(self, value: Any, attributes: set[str]) -> str:
        """Of a module, describe only the `attributes`, which are the names that the function at hand looks up."""
        if type(value) in _PLAIN_TYPES:
            return ascii(value)
        for depth, outer in enumerate(reversed(self._enclosing)):
            if outer is value:
                return f"cycle {depth}"
        self._enclosing.append(value)
        try:
            parts = self.parts(value, attributes)
            return f"{type(value).__name__}({','.join(self._describe(part, attributes) for part in parts)})"
        finally:
            self._enclosing.pop()

    def parts(self, value: Any, attributes: set[str]) -> Iterable[Any]:
        """The simpler values that together decide what this one does."""
        if isinstance(value, CachingDispatcher):
            return [self._kernel_digest(value)]
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()]
        if isinstance(value, np.dtype):
            return [str(value)]
        if isinstance(value, enum.Enum):
            return [type(value), value.name]
        if isinstance(value, tuple | list):
            return [type(value), *value]
        if isinstance(value, set | frozenset):
            return sorted(self._describe(item, attributes) for item in value)
        if isinstance(value, dict):
            return value.items()
        if isinstance(value, CodeType):
            return _code_parts(value)
        if isinstance(value, ModuleType):
            used = [] if self.is_library(value.__name__) else sorted(attributes & vars(value).keys())
            return [value.__name__, *((name, vars(value)[name]) for name in used)]
        if (parts := parts_of_numba_object(value)) is not None:
            return parts
        return self._parts_of_function_or_class(value)

    def _kernel_digest(self, kernel: CachingDispatcher) -> str:
        if kernel not in self._kernel_digests:
            self._kernel_digests[kernel] = self.digest(kernel.definition())
        digest = self._kernel_digests[kernel]
        # A user may change a constant in a notebook. Callers would still be linked with code that has the old value.
        if kernel.first_fingerprint not in (None, digest):
            raise Indescribable(f"what {kernel.py_func.__name__} uses has changed since it was compiled")
        return digest

    def _parts_of_function_or_class(self, value: Any) -> list[Any]:
        module = getattr(value, "__module__", None) or type(value).__module__
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
        implementations = [implementation for overloaded, implementation in self._overloads if overloaded is value]
        parts = [module, name, *implementations]
        if isinstance(value, FunctionType) and not self.is_library(module):
            return [*parts, self._describe_function(value)]
        if isinstance(value, type) and hasattr(value, "_fields"):  # It is a named tuple.
            return [*parts, value._fields, getattr(value, "_field_defaults", None)]
        if isinstance(value, enum.EnumMeta):
            return [*parts, {key: member.value for key, member in dict[str, Any](value.__members__).items()}]
        if name and self.is_library(module) and _is_found_by_name(value, module, name):
            return parts
        raise Indescribable(f"it uses {value!r}")

    def _describe_function(self, function: FunctionType) -> str:
        instructions = list(_instructions(function.__code__))
        if any(each.opname == "IMPORT_NAME" and not self.is_library(each.argval) for each in instructions):
            raise Indescribable(f"{function.__name__} imports a module as it runs")
        attributes = {each.argval for each in instructions if each.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        global_names = {each.argval for each in instructions if each.opname == "LOAD_GLOBAL"}
        overloaded_attributes = [
            implementation
            for overloaded, implementation in self._overloads
            if isinstance(overloaded, str) and overloaded in attributes
        ]
        parts = [
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            [cell.cell_contents for cell in function.__closure__ or ()],
            {name: function.__globals__[name] for name in sorted(global_names & function.__globals__.keys())},
            overloaded_attributes,
        ]
        return self._describe(parts, attributes)


def _code_parts(code: CodeType) -> list[Any]:
    """Leave out the line numbers, so that editing a comment compiles nothing again."""
    # Numba clears this flag of any kernel that it calls under a profiler.
    calling = (code.co_argcount, code.co_kwonlyargcount, code.co_flags | inspect.CO_OPTIMIZED)
    return [code.co_code, code.co_consts, code.co_names, code.co_varnames, code.co_freevars, calling]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode of a function, and of the functions that are defined inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_found_by_name(value: Any, module: str, name: str) -> bool:
    """Tell a library's own function, to which its name leads, from an object that a user made with the library."""
    homes = (sys.modules.get(module), np, np.random, random)
    return any(getattr(home, name.rpartition(".")[2], None) is value for home in homes)
