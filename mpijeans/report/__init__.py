"""Stored results as tables and figures. Nothing here samples or evaluates a model."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpijeans.report.fit_figures import panel_figure
    from mpijeans.report.ranking import ranking_table
    from mpijeans.report.summary_tables import hyperprior_table, recovery_table
    from mpijeans.report.sweeps import training_figure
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

_HOMES = {
    "hyperprior_table": "summary_tables",
    "panel_figure": "fit_figures",
    "ranking_table": "ranking",
    "recovery_table": "summary_tables",
    "training_figure": "sweeps",
}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps matplotlib out of the processes that only print a summary.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES.get(name, 'writing')}", __name__), name)
