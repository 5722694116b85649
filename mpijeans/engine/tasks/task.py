"""Tasks and flows, and the hashes that identify work: the keys of tasks, and their random seeds.

The hashes depend only on content, so they are the same in every process and on every machine.
"""

import dataclasses
import hashlib
import json
import operator
from collections.abc import Callable, Generator, Iterable
from enum import Enum
from pathlib import PurePath
from typing import Any

import numpy as np

from mpijeans.engine.store.batches import KEY_BYTES, Spooled
from mpijeans.engine.store.records import Record


@dataclasses.dataclass(frozen=True, slots=True, eq=False)
class Task:
    """One call, `function(**arguments)`, which any rank may run and whose result is stored.

    Only the function's name and the arguments identify a task. Two tasks that agree in these run once.

    Parameters
    ----------
    function
        A module-level function that returns a record, and leaves its arguments unchanged.
    arguments
        Values of the kinds that `content_hash` accepts.
    stage
        The name under which the task is counted, and by which a run may be limited to some tasks.
    label
        What the task is called in messages.
    cost
        An estimate of the CPU seconds that it takes. The longest tasks start first.
    isolated
        Whether to run it in a fresh process, in an empty folder. Such a task may save its progress in the file
        that the variable MPIJEANS_CHECKPOINT names, and finds that file again when a stopped run resumes.
    environment
        Variables to add to the environment of an isolated task.
    checkpoint
        The contents of that file. The engine fills this in.
    """

    function: Callable[..., Record]
    arguments: dict[str, Any]
    stage: str
    label: str
    cost: float
    isolated: bool = False
    environment: dict[str, str] | None = None
    checkpoint: bytes | None = None


@dataclasses.dataclass(slots=True, eq=False)
class Flow:
    """A piece of work that is made of tasks, where later tasks may depend on the results of earlier ones.

    Parameters
    ----------
    name
        What the flow is called in messages.
    generator
        It does `results = yield [Task or Flow, ...]` any number of times, and then returns the flow's `value`. It
        runs once, on rank 0, however many flows await it. A resumed run replays it from the stored results, so it
        should be cheap and depend on nothing else.
    done, kept
        The scheduler sets these when the generator returns. Read the result from `value`.
    """

    name: str
    generator: Generator[Any, Any, Any]
    done: bool = False
    kept: Any = None

    @property
    def value(self) -> Any:
        """What the generator returned, or None until then. A large record is read from disk afresh each time."""
        return self.kept.read() if isinstance(self.kept, Spooled) else self.kept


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
