"""Describes all that a kernel's machine code depends on, so that equal descriptions mean equal code.

Numba's own cache looks at one source file. This follows every name that a kernel uses, into any module.
"""

import dis
import enum
import hashlib
import random
import sys
from collections.abc import Iterable
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite.ir
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.typing import Signature, templates

# Their versions are part of the cache's key, so their names say enough.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)


class Indescribable(Exception):
    """A kernel uses something that could change unseen, so it must not be cached."""


class Fingerprinted:
    """A kernel. `compiled_as` is the fingerprint that it had when it was first compiled in this process."""

    py_func: Any
    targetoptions: dict[str, Any]
    compiled_as: str | None = None


def fingerprint(value: Any) -> str:
    return _Describer().digest(value)


class _Describer:
    def __init__(self) -> None:
        self._open: list[Any] = []
        self._kernels: dict[Fingerprinted, str] = {}
        self._overloads = _added_overloads()

    def digest(self, value: Any) -> str:
        return hashlib.sha256(self._describe(value, set()).encode()).hexdigest()

    def _describe(self, value: Any, names: set[str]) -> str:
        """`names` are the attributes that the code at hand may look up."""
        if type(value) in _PLAIN:
            return ascii(value)
        for depth, outer in enumerate(reversed(self._open)):
            if outer is value:
                return f"cycle {depth}"
        self._open.append(value)
        try:
            parts = self._parts(value, names)
            return f"{type(value).__name__}({','.join(self._describe(part, names) for part in parts)})"
        finally:
            self._open.pop()

    def _parts(self, value: Any, names: set[str]) -> Iterable[Any]:
        if isinstance(value, Fingerprinted):
            return [self._kernel(value)]
        # Any other jitted function brings machine code of unknown age. An inlined one is read anew by each caller.
        if isinstance(value, Dispatcher) and value.targetoptions.get("inline") == "always":
            return [value.py_func, value.targetoptions, value.locals]
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()]
        if isinstance(value, enum.Enum):
            return [type(value), value.name]
        if isinstance(value, tuple | list):
            return [type(value), *value]
        if isinstance(value, set | frozenset):
            return sorted(self._describe(item, names) for item in value)
        if isinstance(value, dict):
            return value.items()
        if isinstance(value, CodeType):
            return _code_parts(value)
        if isinstance(value, ModuleType):
            used = () if _is_library(value.__name__) else sorted(names & vars(value).keys())
            return [value.__name__, *((name, vars(value)[name]) for name in used)]
        if isinstance(value, numba.types.Omitted):
            return [value.value]
        if isinstance(value, numba.types.Type):
            return [value.key]
        if isinstance(value, Signature):
            return [value.return_type, value.args]
        if isinstance(value, llvmlite.ir.Type | np.dtype):
            return [str(value)]
        if isinstance(value, _Intrinsic):
            return [vars(value)["_defn"]]
        return self._named_parts(value)

    def _kernel(self, kernel: Fingerprinted) -> str:
        if kernel not in self._kernels:
            self._kernels[kernel] = self.digest([kernel.py_func, kernel.targetoptions])
        # Numba froze the old values into the code that callers will link with.
        if kernel.compiled_as not in (None, self._kernels[kernel]):
            raise Indescribable(f"what {kernel.py_func.__name__} uses has changed since it was compiled")
        return self._kernels[kernel]

    def _named_parts(self, value: Any) -> Iterable[Any]:
        module = getattr(value, "__module__", None) or type(value).__module__
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
        parts = [module, name, *(function for key, function in self._overloads if key is value)]
        if isinstance(value, FunctionType) and not _is_library(module):
            return [*parts, self._function(value)]
        if isinstance(value, type) and hasattr(value, "_fields"):
            return [*parts, value._fields, getattr(value, "_field_defaults", None)]
        if isinstance(value, enum.EnumMeta):
            return [*parts, {key: member.value for key, member in dict[str, Any](value.__members__).items()}]
        if name and _is_library(module) and _is_published(value, module, name):
            return parts
        raise Indescribable(f"it uses {value!r}")

    def _function(self, function: FunctionType) -> str:
        instructions = list(_instructions(function.__code__))
        if any(each.opname == "IMPORT_NAME" and not _is_library(each.argval) for each in instructions):
            raise Indescribable(f"{function.__name__} imports a module as it runs")
        names = {each.argval for each in instructions if each.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        used = {each.argval for each in instructions if each.opname == "LOAD_GLOBAL"} & function.__globals__.keys()
        parts = [
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            [cell.cell_contents for cell in function.__closure__ or ()],
            {name: function.__globals__[name] for name in sorted(used)},
            [overload for key, overload in self._overloads if isinstance(key, str) and key in names],
        ]
        return self._describe(parts, names)


def _code_parts(code: CodeType) -> list[Any]:
    """No line numbers, so that comments do not count."""
    counts = (code.co_argcount, code.co_kwonlyargcount, code.co_flags)
    return [code.co_code, code.co_consts, code.co_names, code.co_varnames, code.co_freevars, counts]


def _instructions(code: CodeType) -> Iterable[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _is_published(value: Any, module: str, name: str) -> bool:
    """Whether the name leads to the value, which tells a library's own function from an object made with it."""
    homes = (sys.modules.get(module), np, np.random, random)
    return any(getattr(home, name.rpartition(".")[2], None) is value for home in homes)


def _added_overloads() -> list[tuple[Any, Any]]:
    """What numba's `overload` decorators have added: a function or an attribute's name, and its implementation."""
    registry = templates.builtin_registry
    return [
        (getattr(template, "_attr", None) or template.key, template._overload_func)
        for template in (*registry.functions, *registry.attributes)
        if hasattr(template, "_overload_func") and not _is_library(template._overload_func.__module__ or "numba")
    ]
