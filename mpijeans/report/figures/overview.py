"""The figure of a whole catalogue: each system's mass against its size."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpijeans.report.figures.style import (
    ALERT,
    BLUE,
    ORANGE,
    PAGE_WIDTH,
    axis_label,
    journal_style,
    plain_log_ticks,
    shortened,
)
from mpijeans.report.findings import DOUBTFUL, headline_warnings, main_mass
from mpijeans.results import Fit

_SIZE = "half_light_radius"
_MOST_NAMED = 40  # With more systems than this, their names would hide the points.
_VERDICT_COLOURS = {"converged": BLUE, f"{DOUBTFUL} data": ORANGE, "UNCONVERGED": ALERT}


def overview_figure(fits: Sequence[Fit]) -> Figure:
    """Plot the main mass of each fit, or the mass inside the half-light radius if their main masses differ in kind."""
    masses = {main_mass(fit) for fit in fits}
    mass = masses.pop() if len(masses) == 1 else "mass_within_half_light"
    groups = defaultdict(list)
    for fit in fits:
        groups[_verdict(fit), fit.is_upper_limit(mass)].append(fit)
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 4.2), layout="constrained")
        axes = figure.add_subplot(xscale="log", yscale="log")
        for (verdict, is_limit), group in groups.items():
            _draw_group(axes, group, mass, verdict, is_limit, named=len(fits) <= _MOST_NAMED)
        axes.margins(0.08)
        for axis, name in ((axes.xaxis, _SIZE), (axes.yaxis, mass)):
            axis.set_label_text(f"{fits[0].declarations[name]['label']}, {axis_label(fits[0], name)}")
            plain_log_ticks(axis)
        figure.legend(loc="outside upper center", ncols=4)
    return figure


def _verdict(fit: Fit) -> str:
    if fit.status != "converged":
        return "UNCONVERGED"
    return f"{DOUBTFUL} data" if headline_warnings(fit) else "converged"


def _draw_group(axes: Axes, fits: list[Fit], mass: str, verdict: str, is_limit: bool, named: bool) -> None:
    """Draw the fits that share one entry of the legend."""

    def level(name: str, key: str) -> np.ndarray:
        return np.array([fit["posterior"][name][key] for fit in fits])

    x = level(_SIZE, "p50")
    x_errors = [x - level(_SIZE, "p16"), level(_SIZE, "p84") - x]
    style: dict[str, Any] = {"color": _VERDICT_COLOURS[verdict], "elinewidth": 0.6}
    if is_limit:
        y = level(mass, "upper_limit")
        axes.errorbar(x, y, 0, x_errors, "v", markersize=5, label=f"{verdict}, 95% upper limit", **style)
    else:
        y = level(mass, "p50")
        y_errors = [y - level(mass, "p16"), level(mass, "p84") - y]
        axes.errorbar(x, y, y_errors, x_errors, "o", markersize=3, label=verdict, **style)
    if named:
        for fit, place in zip(fits, zip(x, y, strict=True), strict=True):
            axes.annotate(shortened(fit.name, 20), place, (3, 3), textcoords="offset points", size=6, parse_math=False)
