"""What a user's own quantities, components and models add to the flows of a fit."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import numpy as np

from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.engine import Flow, Record, Task, derive_seed
from mpijeans.errors import InputError
from mpijeans.job.checks import Candidate
from mpijeans.quantities import declaration_of, own_quantities, quantity_named
from mpijeans.stages.fit import SUMMARY_COST, fit_warnings, summarise_fit

Steps = Generator[Any, Any, Record]
_OF_THE_CHAINS = ("r_hat", "ess", "converged", "steps", "restarted_chains", "implied_distance", "training_converged")


def summarise_with(quantities: dict[str, str], **arguments: Any) -> Record:
    """The task `summarise_fit`, where a user has `quantities`. As arguments, their hashes are a part of its key."""
    if lacking := sorted(quantities.keys() - own_quantities().keys()):
        raise LookupError(f"This rank lacks the quantity {lacking[0]}. Define it on every rank, or in a module.")
    summary = summarise_fit(**arguments)
    for name, chain in summary["chains"].items():
        if (declared := quantity_named(name)) and declared.is_own and not np.isfinite(chain).all():
            raise InputError(f"The quantity {name} must be finite in every draw. Mend it, and the chains are reused.")
    return summary


def symbol_fault(name: str) -> str | None:
    """Why no figure could show the symbol of this quantity, or None if one can."""
    from matplotlib.mathtext import MathTextParser  # It is slow to import, and most jobs have no quantity to check.

    symbol = declaration_of(name).symbol
    try:
        MathTextParser("path").parse(f"${symbol}$")
    except ValueError:
        return f"The quantity {name} has the symbol {symbol}, which matplotlib cannot draw. Give LaTeX without $ signs."
    return None


def with_quantities_flow(steps: Steps, quantities: dict[str, str]) -> Steps:
    """A fit's flow, whose summary is made again if a user's `quantities` have changed. Its chains are kept."""

    def change(task: Task) -> Task:
        if not (quantities and task.function is summarise_fit):
            return task
        return replace(task, function=summarise_with, arguments=task.arguments | {"quantities": quantities})

    return _changing_tasks(steps, change)


def in_workers_flow(steps: Steps) -> Steps:
    """A flow whose tasks run in the workers themselves, since no fresh process could import their components."""
    return _changing_tasks(steps, lambda task: replace(task, isolated=False))


def _changing_tasks(steps: Steps, change: Callable[[Task], Task]) -> Steps:
    results = None
    while True:
        try:
            awaited = steps.send(results)
        except StopIteration as end:
            return end.value
        results = yield [change(each) if isinstance(each, Task) else each for each in awaited]


def further_data_flow(candidate: Candidate, sampled: Flow, seed: int) -> Steps:
    """Sums up the chains of the fit `sampled` for another of its model's sets of data, which is the candidate's."""
    yield [sampled]
    first, name, setup = sampled.value, candidate.name, candidate.untrained_setup()
    assert isinstance(setup, FlexibleSetup)
    states = setup.states({key: chain.ravel() for key, chain in first["chains"].items()})
    arguments = {"setup": setup, "states": states.reshape(*first["log_likelihood"].shape, -1)}
    arguments["seed"] = derive_seed(seed, "fit", name)
    (summary,) = yield [Task(summarise_fit, arguments, "fit", f"{name}, summary", SUMMARY_COST)]
    fit = {"data": candidate.keys.data, **setup.description(), **{key: first[key] for key in _OF_THE_CHAINS}, **summary}
    return fit | {"warnings": fit_warnings(setup, fit)}
