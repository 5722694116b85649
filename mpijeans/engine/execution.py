"""Calls tasks, and turns whatever goes wrong into a value."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from .errors import describe_error
from .isolation import call_isolated
from .records import encode
from .tasks import Task

# A bundle that outlasts this had its costs underestimated: the rest is handed back to be shared out.
_BUNDLE_PATIENCE_SECONDS = 1.0


class Reply(NamedTuple):
    """For each of the first tasks of a bundle, its encoded record or, as text, the cause of its failure."""

    results: list[bytes | str]
    stopped: bool


def execute(bundle: list[Task], scratch: Path, should_stop: Callable[[], bool]) -> Reply:
    results: list[bytes | str] = []
    deadline = time.monotonic() + _BUNDLE_PATIENCE_SECONDS
    for task in bundle:
        if should_stop():
            return Reply(results, stopped=True)
        result = call_isolated(task, scratch, should_stop) if task.isolated else _call(task)
        if result is None:
            return Reply(results, stopped=True)
        results.append(result)
        if time.monotonic() > deadline:
            break
    return Reply(results, stopped=False)


def _call(task: Task) -> bytes | str:
    try:
        return encode(task.function(**task.arguments))
    except (Exception, SystemExit) as error:
        return describe_error(error)
