"""Turns stored results into tables, figures and web pages. Nothing here samples or evaluates a model.

Inside the package, start with ``writing``, which decides what files the report of a run or of a catalogue has. Their
contents come from ``pages``, ``figures``, ``tables`` and ``exports``, and ``folder`` puts them on disk. ``terminal``
makes the printed summary. All of these share ``findings``, ``shape`` and ``pivot``, which pick out what to say of a
result, ``names``, which puts plain words in place of our keys, and ``notation``, which rounds numbers and sets units.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpijeans.report.figures.fit import panel_figure
    from mpijeans.report.figures.summaries import training_figure
    from mpijeans.report.tables.ranking import ranking_table
    from mpijeans.report.tables.summaries import hyperprior_table, recovery_table
    from mpijeans.report.writing import write_figures, write_report, write_tables

__all__ = [
    "hyperprior_table",
    "panel_figure",
    "ranking_table",
    "recovery_table",
    "training_figure",
    "write_figures",
    "write_report",
    "write_tables",
]

# The public names are looked for in these modules, in this order. Only the last three load matplotlib.
_MODULES = ("tables.ranking", "tables.summaries", "figures.fit", "figures.summaries", "writing")


def __getattr__(name: str) -> Any:
    # Importing on first use keeps matplotlib out of the processes that only print a summary.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (importlib.import_module(f"{__name__}.{each}") for each in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
