"""Tells when a user's own component has changed, so that results which were made with it are never reused."""

import functools
import hashlib
import importlib.util
import inspect
import sys
import uuid
from collections.abc import Iterable, Iterator
from types import MethodType
from typing import Any

import numpy as np

from mpijeans.compiling.fingerprints import Describer, Indescribable

# This stands for whatever cannot be described. It differs in every process, so no stored task ever matches it.
_UNKNOWN = uuid.uuid4().hex
# Each of these kinds of object does what its attributes of these names do.
_WRAPPERS = {
    property: ["fget"],
    functools.cached_property: ["func"],
    staticmethod: ["__func__"],
    classmethod: ["__func__"],
    MethodType: ["__func__", "__self__"],
}


def identity(component: object) -> str:
    """A hash of the files that define a component, and of every value that it holds or that its code reads.

    It is empty for our own components, since the keys of tasks already cover our code and their fields.
    """
    kind = type(component)
    modules = {each.__module__ for each in kind.__mro__[:-1] if not each.__module__.startswith("mpijeans.")}
    if not modules:
        return ""
    # A cached property follows from the rest, and must not change the hash when it is first used.
    cached = {name for name in vars(component) if isinstance(getattr(kind, name, None), functools.cached_property)}
    held = {name: value for name, value in vars(component).items() if name not in cached}
    return code_identity([kind, held], modules)


def code_identity(value: object, modules: set[str]) -> str:
    """A hash of a user's classes or functions with all that they read, and of the `modules` that define them."""
    try:
        state = _StateDescriber(modules).digest(value)
    except (Indescribable, RecursionError, ValueError):
        state = _UNKNOWN
    sources = (_source(sys.modules.get(name)) for name in sorted(modules))
    return hashlib.sha256("".join([state, *sources]).encode()).hexdigest()[:16]


@functools.cache
def _source(module: Any) -> str:
    try:
        return inspect.getsource(module)
    except (OSError, TypeError):
        return _UNKNOWN  # A notebook has no file, so nothing of it can be trusted to be the same.


@functools.cache
def _is_installed(package: str) -> bool:
    """Whether a package is a part of Python or was installed, as against being a file of the user's."""
    spec = getattr(sys.modules.get(package), "__spec__", None)
    if package not in sys.modules and package:
        spec = importlib.util.find_spec(package)
    return package in sys.stdlib_module_names or "-packages/" in str(spec and spec.origin)


class _StateDescriber(Describer):
    """Follows a user's code as the fingerprint of a kernel does, and also looks into classes and objects."""

    def __init__(self, modules: set[str]) -> None:
        self._packages = {module.partition(".")[0] for module in modules}
        super().__init__()

    def is_library(self, module: str) -> bool:
        package = module.partition(".")[0]
        return package not in self._packages and (package == "mpijeans" or _is_installed(package))

    def parts(self, value: Any, attributes: set[str]) -> Iterable[Any]:
        # A function that a library made on request holds values of its own, so its name is not enough.
        named = (inspect.isclass(value) or inspect.isfunction(value)) and "<locals>" not in value.__qualname__
        if named and self.is_library(value.__module__ or ""):
            return [value.__module__, value.__qualname__]
        if isinstance(value, np.ufunc):
            return [value.__name__]
        if inspect.isclass(value):
            own = {name: each for name, each in vars(value).items() if name == "__call__" or not name.startswith("__")}
            return [value.__name__, value.__bases__, own]
        for kind, names in _WRAPPERS.items():
            if isinstance(value, kind):
                return [getattr(value, name) for name in names]
        if callable(value) and not inspect.isfunction(value) and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]  # It is a kernel or a cached function.
        if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
            return _pickled_parts(value)  # It may have a unit or a mask.
        try:
            return super().parts(value, attributes)
        except Indescribable:
            return _pickled_parts(value)


def _pickled_parts(value: Any) -> list[Any]:
    """What pickle would save of an object: how to make it, and its state."""
    try:
        parts = value.__reduce_ex__(4)
    except Exception as error:  # An object may refuse to be pickled in any way that it likes.
        raise Indescribable(str(error)) from error
    return [parts] if isinstance(parts, str) else [list(each) if isinstance(each, Iterator) else each for each in parts]
