"""Calls tasks, and turns whatever goes wrong into a value."""

import time
from collections.abc import Callable
from typing import NamedTuple

from mpijeans.engine.failures import describe_error
from mpijeans.engine.isolation import Unfinished, call_isolated
from mpijeans.engine.records import encode
from mpijeans.engine.tasks import Task

# A bundle that outlasts this had its costs underestimated: the rest is handed back to be shared out.
_BUNDLE_PATIENCE_SECONDS = 1.0


class Reply(NamedTuple):
    """For each of the first tasks of a bundle, its encoded record or, as text, the cause of its failure.

    `checkpoint` is what the next task had saved when it was cut short.
    """

    results: list[bytes | str]
    stopped: bool
    checkpoint: bytes | None = None


def execute(bundle: list[Task], should_stop: Callable[[], bool]) -> Reply:
    results: list[bytes | str] = []
    deadline = time.monotonic() + _BUNDLE_PATIENCE_SECONDS
    for task in bundle:
        if should_stop():
            return Reply(results, stopped=True)
        result = call_isolated(task, None, should_stop) if task.isolated else _call(task)
        if isinstance(result, Unfinished):
            return Reply(results, stopped=True, checkpoint=result.checkpoint)
        results.append(result)
        if time.monotonic() > deadline:
            break
    return Reply(results, stopped=False)


def _call(task: Task) -> bytes | str:
    try:
        return encode(task.function(**task.arguments))
    except (Exception, SystemExit) as error:
        return describe_error(error)
