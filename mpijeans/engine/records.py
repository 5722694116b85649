"""Records, and their form as bytes. Unlike a pickle, this form is safe to read and outlives our classes."""

import json
import math
import struct
from typing import Any

import numpy as np

Record = dict[str, Any]
"""Nested dicts and lists of numpy arrays, float, int, bool, str and None."""

_OUTLINE_LENGTH = struct.Struct("<Q")


def storable(value: Any) -> Any:
    """The value itself, or a numpy scalar's Python equal. Refuses what would not come back as it went in."""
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


def encode(record: Record) -> bytes:
    """A JSON outline, followed by the raw bytes of the arrays in the order that it names them."""
    if not isinstance(record, dict):
        raise TypeError(f"a task must return a dict, not {type(record).__name__}")
    buffers = []

    def outline(value: Any) -> Any:
        value = storable(value)
        if isinstance(value, dict):
            return {key: outline(item) for key, item in value.items()}
        if isinstance(value, list):
            return ["list", *map(outline, value)]
        if isinstance(value, np.ndarray):
            buffers.append(value.tobytes())
            return ["array", value.dtype.str, value.shape]
        return value

    text = json.dumps(outline(record), separators=(",", ":")).encode()
    return b"".join([_OUTLINE_LENGTH.pack(len(text)), text, *buffers])


def decode(data: bytes) -> Record:
    """The inverse of `encode`."""
    position = _OUTLINE_LENGTH.size + _OUTLINE_LENGTH.unpack_from(data)[0]

    def fill(node: Any) -> Any:
        nonlocal position
        if isinstance(node, dict):
            return {key: fill(item) for key, item in node.items()}
        if not isinstance(node, list):
            return node
        if node[0] == "list":
            return [fill(item) for item in node[1:]]
        _, dtype, shape = node
        array = np.frombuffer(data, dtype, math.prod(shape), position)
        position += array.nbytes
        return array.reshape(shape).copy()

    return fill(json.loads(data[_OUTLINE_LENGTH.size : position].decode()))
