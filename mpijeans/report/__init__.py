"""Turns stored results into tables, figures and web pages. Nothing here samples or evaluates a model.

Inside the package, ``writing`` decides which files a report has, and ``catalogue`` does the same for a catalogue of
systems. The contents come from ``pages``, ``figures``, ``tables`` and ``exports``, and ``folder`` puts them on disk.
``terminal`` makes the printed summary. All of these share ``findings``, which picks out what to say of a result, and
``notation``, which rounds numbers and typesets units.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpijeans.report.figures.fit import panel_figure
    from mpijeans.report.figures.mocks import training_figure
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

_MODULES = {
    "hyperprior_table": "tables.summaries",
    "panel_figure": "figures.fit",
    "ranking_table": "tables.ranking",
    "recovery_table": "tables.summaries",
    "training_figure": "figures.mocks",
    "write_figures": "writing",
    "write_report": "writing",
    "write_tables": "writing",
}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps matplotlib out of the processes that only print a summary.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
