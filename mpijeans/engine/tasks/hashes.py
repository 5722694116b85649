"""The hashes that identify work: the random seeds of tasks, and the keys under which their results are stored.

They depend only on content, so they are the same in every process and on every machine. `derive_seed` runs inside
tasks, so a change to it makes every stored task run again.
"""

import dataclasses
import hashlib
import json
import operator
from collections.abc import Iterable
from enum import Enum
from pathlib import PurePath
from typing import Any

import numpy as np

from mpijeans.engine.store.batches import KEY_BYTES
from mpijeans.engine.tasks import Task


def derive_seed(seed: int, *identity: str | int) -> int:
    """Make a 63-bit seed from the job's `seed` and the words and numbers that name one piece of work.

    The work then draws the same random numbers whichever rank runs it.
    """
    parts = [part if isinstance(part, str) else operator.index(part) for part in (seed, *identity)]
    return int.from_bytes(hashlib.sha256(json.dumps(parts).encode()).digest()[:8], "big") >> 1


def checkpoint_key(key: bytes) -> bytes:
    """The key under which the unfinished task with `key` has its progress stored."""
    return hashlib.sha256(b"checkpoint" + key).digest()[:KEY_BYTES]


def content_hash(value: Any) -> str:
    """The SHA-256 of a value, in hexadecimal.

    The value may be made of numbers, text, bytes, None, arrays, lists, tuples, dicts, enums, paths, dataclasses
    and pydantic models. Anything else raises TypeError.
    """
    return hashlib.sha256(KeyMaker("").describe(value).encode()).hexdigest()


class KeyMaker:
    """Makes the keys under which the results of tasks are stored. `salt` is mixed into every key.

    An argument that several tasks share is hashed only once, so none may change while this object is in use.
    """

    def __init__(self, salt: str) -> None:
        self._salt = salt
        self._hashed: dict[int, tuple[Any, str]] = {}

    def key(self, task: Task) -> bytes:
        name = f"{task.function.__module__}.{task.function.__qualname__}"
        if "<" in name:
            raise TypeError(f"a task needs a module-level function, and {name} is not one")
        text = f"{self._salt!r}{name}{self._describe_pairs(sorted(task.arguments.items()))}"
        return hashlib.sha256(text.encode()).digest()[:KEY_BYTES]

    def describe(self, value: Any) -> str:
        """Short text that stands for `value`: a simple value written out, or the hash of a compound one."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or type(value) in (float, int, str, bool, bytes):
            return ascii(value)
        if id(value) not in self._hashed:
            digest = hashlib.sha256(self._describe_compound(value).encode()).hexdigest()
            # Holding the value keeps its id from passing to another object.
            self._hashed[id(value)] = (value, f"#{digest}")
        _, description = self._hashed[id(value)]
        return description

    def _describe_compound(self, value: Any) -> str:
        kind = type(value).__qualname__
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return f"{value.dtype.str}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, dict):
            return self._describe_pairs(value.items())
        if isinstance(value, (list, tuple)):
            return f"{kind}[{','.join(map(self.describe, value))}]"
        if isinstance(value, (Enum, PurePath)):
            return kind + ascii(str(value))
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = [field.name for field in dataclasses.fields(value)]
        elif hasattr(type(value), "model_fields"):  # It is a pydantic model.
            names = [*type(value).model_fields, *(value.model_extra or ())]
        else:
            raise TypeError(f"a task's arguments cannot hold a value of type {kind}")
        return kind + self._describe_pairs((name, getattr(value, name)) for name in names)

    def _describe_pairs(self, pairs: Iterable[tuple[Any, Any]]) -> str:
        return "{" + ",".join([f"{self.describe(key)}:{self.describe(item)}" for key, item in pairs]) + "}"
