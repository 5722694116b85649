"""The work of a run, and the order in which it is done.

This file defines a task, which is one call of a function, and a flow, which is a generator that asks for tasks.
hashes.py gives each task its seed, and the key under which its result is stored. scheduler.py advances the flows as
results come in, and chooses the tasks to run next.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from mpijeans.engine.store.batches import Spooled
from mpijeans.engine.store.records import Record


@dataclass(frozen=True, slots=True, eq=False)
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


@dataclass(slots=True, eq=False)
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
