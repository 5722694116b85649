"""Components as plain data that results can store, and back again.

A record names a class, but reading one never imports anything. The class must be one that is loaded already.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpijeans.components.component import Component
from mpijeans.components.parameters import Hyperprior
from mpijeans.data.profiles import HalfLightRadius
from mpijeans.errors import InputError
from mpijeans.inference.interfaces import Record

# Besides numbers, text, arrays and sequences, the attributes of a component may hold these.
_HELD = {kind.__name__: kind for kind in (Hyperprior, HalfLightRadius, dict)}


def component_record(component: Component) -> Record:
    """The class of a component and its attributes. `module` is None for our own, and `omitted` lists the unstorable."""
    kind = type(component)
    settings, omitted = {}, []
    for name, value in vars(component).items():
        if not isinstance(getattr(kind, name, None), functools.cached_property):
            try:
                settings[name] = _plain(value)
            except TypeError:
                omitted.append(name)
    module = None if _is_ours(kind) else kind.__module__
    return {"class": kind.__qualname__, "module": module, "settings": settings, "omitted": omitted}


def component_from(record: Record) -> Any:
    """The reverse of `component_record`. It raises InputError if the class is not loaded, or cannot be restored."""
    kind = _class_named(record["class"], record["module"])
    try:
        # Only the class itself can make again what could not be stored.
        component = kind() if record["omitted"] else object.__new__(kind)
    except TypeError:
        raise InputError(
            f"its component {record['class']} holds {', '.join(record['omitted'])}, which results cannot store. They "
            "store numbers, text and arrays, and anything else only if the class needs no arguments."
        ) from None
    vars(component).update({name: _restored(value) for name, value in record["settings"].items()})
    return component


def _class_named(name: str, module: str | None) -> type[Component]:
    found = [each for each in _descendants(Component) if each.__qualname__ == name and _is_ours(each) == (not module)]
    # A script's classes may since have moved to a module, and a notebook may have defined them again.
    found = [each for each in found if each.__module__ == module] or found
    if found:
        return found[-1]
    if not module:
        raise InputError(f"this version of mpijeans has no component {name}.")
    where = "the script that ran the fit" if module == "__main__" else f"the module {module}"
    raise InputError(f"it needs the component {name}, from {where}. Import or define that class first.")


def _descendants(kind: type[Component]) -> Iterator[type[Component]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("mpijeans.")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    if type(value) in (tuple, list):
        return [_plain(each) for each in value]
    if type(value) in _HELD.values():
        members = value if isinstance(value, dict) else vars(value)
        if all(isinstance(key, str) for key in members):
            return {"class": type(value).__name__, "settings": {key: _plain(each) for key, each in members.items()}}
    raise TypeError(type(value).__name__)


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_restored, value))
    if isinstance(value, dict):
        return _HELD[value["class"]](**{key: _restored(each) for key, each in value["settings"].items()})
    return value
