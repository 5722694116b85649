"""The figure of a whole catalogue: each system's mass against its size."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpijeans.report.style import ALERT, COLOURS, PAGE_WIDTH, journal_style, label, plain_log_ticks, shortened
from mpijeans.report.wording import DOUBTFUL, headline_warnings, main_mass
from mpijeans.results import Fit

_SIZE = "half_light_radius"
_MOST_NAMES = 40
_KINDS = {"converged": COLOURS[0], f"{DOUBTFUL} data": COLOURS[2], "UNCONVERGED": ALERT}


def overview_figure(fits: Sequence[Fit]) -> Figure:
    masses = {main_mass(fit) for fit in fits}
    mass = masses.pop() if len(masses) == 1 else "mass_within_half_light"
    groups = defaultdict(list)
    for fit in fits:
        groups[_kind(fit), fit.is_upper_limit(mass)].append(fit)
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 4.2), layout="constrained")
        axes = figure.add_subplot(xscale="log", yscale="log")
        for (kind, limit), group in groups.items():
            _draw_group(axes, group, mass, kind, limit, named=len(fits) <= _MOST_NAMES)
        words = {name: f"{fits[0].declarations[name]['label']}, {label(fits[0], name)}" for name in (_SIZE, mass)}
        axes.set(xlabel=words[_SIZE], ylabel=words[mass])
        axes.margins(0.08)
        plain_log_ticks(axes.xaxis)
        plain_log_ticks(axes.yaxis)
        figure.legend(loc="outside upper center", ncols=4)
    return figure


def _kind(fit: Fit) -> str:
    if fit.status != "converged":
        return "UNCONVERGED"
    return f"{DOUBTFUL} data" if headline_warnings(fit) else "converged"


def _draw_group(axes: Axes, fits: list[Fit], mass: str, kind: str, limit: bool, named: bool) -> None:
    def levels(name: str, keys: tuple[str, ...]) -> np.ndarray:
        return np.array([[fit["posterior"][name][key] for key in keys] for fit in fits]).T

    interval = ("p16", "p50", "p84")
    x, y = levels(_SIZE, interval), levels(mass, ("upper_limit",) * 3 if limit else interval)
    look: dict[str, Any] = {"color": _KINDS[kind], "markersize": 5 if limit else 3, "elinewidth": 0.6}
    text = kind + ", 95% upper limit" * limit
    axes.errorbar(x[1], y[1], np.diff(y, axis=0), np.diff(x, axis=0), "v" if limit else "o", label=text, **look)
    for fit, place in zip(fits, zip(x[1], y[1], strict=True), strict=True) if named else ():
        axes.annotate(shortened(fit.name, 20), place, (3, 3), textcoords="offset points", size=6, parse_math=False)
