"""Calls a task that runs a nested sampler."""

from needs import require

from mpijeans.engine import Task, call_isolated, decode
from mpijeans.inference.multinest import find_multinest, loader_environment


def call_sampler(folder, function, **arguments):
    """Give the task's record, or the cause of its failure in a child.

    MultiNest needs a fresh process, and gets one as the pool would give it. Dynesty does not, so it runs here.
    """
    if arguments["sampler"] == "dynesty":
        return function(**arguments)
    require(library := find_multinest(), "MultiNest")
    task = Task(function, arguments, "", "", 0, True, loader_environment(library))
    result = call_isolated(task, folder, lambda: False)
    return result if isinstance(result, str) else decode(result)
