"""Records, the plain data that tasks return, and their form as bytes.

That form is built on an outline: a copy of the record that JSON can hold, with a short description in place of each
array. In an outline, every list begins with a word that says what it stands for, such as "list" or "array". Unlike
a pickle, this form is safe to read, and does not depend on our classes.
"""

import json
import math
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

Record = dict[str, Any]
"""Nested dicts and lists of numpy arrays, float, int, bool, str and None."""

Route = tuple[str, ...]
"""The keys that lead from the top of a record to one value. A place in a list is given as text, such as "0"."""

_OUTLINE_LENGTH = struct.Struct("<Q")


class OnDemand(Mapping[str, Any]):
    """A read-only mapping that calls `fetch(key)` each time that one of `keys` is looked up, and keeps no value.

    Pickling it, or joining it to another mapping with `|`, fetches every value and gives a plain dict.
    """

    def __init__(self, keys: Iterable[str], fetch: Callable[[str], Any]) -> None:
        self._keys = dict.fromkeys(keys)
        self._fetch = fetch

    def __getitem__(self, key: str) -> Any:
        if key not in self._keys:
            raise KeyError(key)
        return self._fetch(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __or__(self, other: Mapping[str, Any]) -> Record:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Any]) -> Record:
        return {**other, **self}

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(self.items()),)

    def __repr__(self) -> str:
        return f"<mapping with the keys {list(self._keys)}>"


def storable(value: Any) -> Any:
    """Return `value`, with a numpy scalar made a Python one. Raise TypeError if storing it would change it."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is np.ndarray:
        if value.dtype.kind not in "biufcU":
            raise TypeError(f"a record cannot hold an array of {value.dtype}")
    elif isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise TypeError(f"a record's keys must be text, unlike some of {list(value)}")
    elif not (value is None or isinstance(value, (float, int, str, list))):
        raise TypeError(f"a record cannot hold a value of type {type(value).__name__}")
    return value


def outline(value: Any, describe: Callable[[np.ndarray, Route], list[Any]], route: Route = ()) -> Any:
    """Make the outline of `value`, with `describe(array, route)` in place of each array."""
    value = storable(value)
    if isinstance(value, dict):
        return {key: outline(item, describe, (*route, key)) for key, item in value.items()}
    if isinstance(value, list):
        return ["list", *(outline(item, describe, (*route, str(index))) for index, item in enumerate(value))]
    return describe(value, route) if isinstance(value, np.ndarray) else value


def fill(node: Any, fetch: Callable[[list[Any]], Any]) -> Any:
    """Rebuild a value from its outline, with `fetch(description)` in place of each array's description."""
    if isinstance(node, dict):
        return {key: fill(item, fetch) for key, item in node.items()}
    if not isinstance(node, list):
        return node
    kind, *items = node
    if kind == "list":
        return [fill(item, fetch) for item in items]
    return fetch(node)


def encode(record: Record) -> bytes:
    """Turn a record into bytes: the length of its outline, the outline as JSON, and then each array's raw bytes."""
    if not isinstance(record, dict):
        raise TypeError(f"a task must return a dict, not {type(record).__name__}")
    buffers = []

    def describe(array: np.ndarray, _: Route) -> list[Any]:
        buffers.append(array.tobytes())
        return ["array", array.dtype.str, array.shape]

    text = json.dumps(outline(record, describe), separators=(",", ":")).encode()
    return b"".join([_OUTLINE_LENGTH.pack(len(text)), text, *buffers])


def decode(data: bytes) -> Record:
    """Turn the bytes that `encode` made back into a record."""
    (length,) = _OUTLINE_LENGTH.unpack_from(data)
    position = _OUTLINE_LENGTH.size + length

    def fetch(node: list[Any]) -> np.ndarray:
        nonlocal position
        _, dtype, shape = node
        array = np.frombuffer(data, dtype, math.prod(shape), position)
        position += array.nbytes
        return array.reshape(shape).copy()

    return fill(json.loads(data[_OUTLINE_LENGTH.size : position].decode()), fetch)
