"""Runs a flow's generator with no pool and no store."""

from mpijeans.engine import Task


def run_here(generator):
    """Whatever it awaits that is no task stands for itself."""
    results = None
    while True:
        try:
            awaited = generator.send(results)
        except StopIteration as end:
            return end.value
        results = [item.function(**item.arguments) if isinstance(item, Task) else item for item in awaited]
