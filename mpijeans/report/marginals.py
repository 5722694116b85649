"""Marginal distributions: histograms of one quantity, and the corner plot."""

import functools
import logging
import sys
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpijeans.report.style import COLOURS, TRUTH, journal_style, label, set_title, spans_decades, title_style
from mpijeans.report.wording import headlines, main_mass, model_name
from mpijeans.results import Fit

# These are all but fixed by the light or by the main mass, so they would add nothing to a corner plot.
_REDUNDANT = ("mass_within_half_light", "mass_at_radius", "half_light_radius", "sigma_los", "systemic_velocity")
_MOST_IN_CORNER = 5
_PANEL, _MARGIN = 0.95, 0.8  # inches


def _on_its_scale(fits: Sequence[Fit], name: str) -> tuple[list[np.ndarray], float | None, bool, np.ndarray]:
    """The draws, the truth, whether both are logarithms, and a range that shows them."""
    draws, truth = [fit["chains"][name].ravel() for fit in fits], (fits[0]["truth"] or {}).get(name)
    ends = np.array([np.percentile(each, [0.2, 99.8]) for each in draws])
    declared = fits[0].declarations[name]
    may_be_log = declared.get("logarithmic", True) and not declared["unit"].startswith("dex")
    log = may_be_log and bool(ends.min() > 0) and spans_decades(ends, 20)
    if log:
        draws, ends = [np.log10(each) for each in draws], np.log10(ends)
        truth = float(np.log10(truth)) if truth else None
    ends = np.append(ends, [] if truth is None else truth)
    margin = 0.05 * (np.ptp(ends) or 1.0)
    return draws, truth, log, np.array([ends.min() - margin, ends.max() + margin])


def draw_histograms(axes: Axes, fits: Sequence[Fit], name: str) -> None:
    draws, truth, log, ends = _on_its_scale(fits, name)
    for index, (fit, values) in enumerate(zip(fits, draws, strict=True)):
        counts, edges = np.histogram(values, 30, tuple(ends))
        colour, shares = COLOURS[index % len(COLOURS)], counts / len(values)
        axes.stairs(shares, edges, color=colour, fill=True, alpha=0.2)
        axes.stairs(shares, edges, color=colour, label=model_name(fit) if len(fits) > 1 else None)
    if truth is not None:
        axes.axvline(truth, **TRUTH)
    axes.set(xlabel=label(fits[0], name, log=log), xlim=ends, yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(4))


@functools.cache
def import_corner() -> Callable[..., Figure]:
    """corner would import any ArviZ that is installed, and with it numba: seconds, for a feature that we do not use."""
    hide = not {"arviz", "corner"} & set(sys.modules)
    if hide:
        sys.modules["arviz"] = None  # type: ignore[assignment]
    try:
        from corner import corner
    finally:
        # A script that imports corner later gets a whole one.
        for name in [name for name in sys.modules if hide and name.split(".")[0] in ("arviz", "corner")]:
            del sys.modules[name]
    return corner


def _corner_quantities(fit: Fit) -> list[str]:
    if fit["system"] == "paper":
        return [*(name for name in fit["parameters"] if fit.declarations[name]["role"] != "nuisance"), main_mass(fit)]
    names = [main_mass(fit), *(name for name in headlines([fit]) if name not in _REDUNDANT)]
    return list(dict.fromkeys(names))[:_MOST_IN_CORNER]


def corner_figure(fit: Fit) -> Figure:
    """A few quantities that describe the mass, with contours that hold 68% and 95% of the draws."""
    names = _corner_quantities(fit)
    if len(names) == 1:  # corner cannot mark a truth on a single panel
        return _lone_histogram(fit, names[0])
    draws, truths, logs, ranges = zip(*(_on_its_scale([fit], name) for name in names), strict=True)
    columns, labels = np.column_stack([each for (each,) in draws]), []
    # An offset at the end of an axis would run into the next panel, so the label carries the power of ten.
    powers = np.floor(np.log10(np.abs(ranges).max(axis=1))).astype(int)
    powers *= np.array([bool(fit.unit(name)) for name in names]) & ((powers > 3) | (powers < -2))
    units = 10.0**powers
    for name, log, power in zip(names, logs, powers, strict=True):
        text = label(fit, name, log=log, separator="\n")
        labels.append(text.replace("[", f"[$10^{{{power}}}$ ") if power else text)
    side = max(_PANEL * len(names), 2.6) + _MARGIN + 0.15
    quiet = logging.root.manager.disable
    with journal_style():
        figure = Figure(figsize=(side, side + 0.5))
        logging.disable(logging.WARNING)  # corner logs each contour that it finds too sparse
        try:
            import_corner()(
                columns / units,
                range=[tuple(ends / unit) for ends, unit in zip(ranges, units, strict=True)],
                truths=[None if truth is None else truth / unit for truth, unit in zip(truths, units, strict=True)],
                truth_color=TRUTH["color"],
                color=COLOURS[0],
                levels=(0.68, 0.95),
                smooth=0.7,
                bins=30,
                max_n_ticks=4,
                fill_contours=True,
                plot_datapoints=False,
                plot_density=False,
                contour_kwargs={"linewidths": 0.6},
                fig=figure,
            )
        finally:
            logging.disable(quiet)
        _label_corner(figure, labels, side)
        text, style = title_style([fit.name, model_name(fit)], fit.status)
        if limits := [fit.declarations[name]["label"] for name in names if fit.is_upper_limit(name)]:
            text += "\n\nOnly an upper limit:\n" + "\n".join(limits)
        figure.text(1 - 0.15 / side, 0.99, text, ha="right", va="top", **style)
    return figure


def _lone_histogram(fit: Fit, name: str) -> Figure:
    with journal_style():
        figure = Figure(figsize=(3.5, 3), layout="constrained")
        axes = figure.add_subplot()
        draw_histograms(axes, [fit], name)
        set_title(axes, [fit.name, model_name(fit)], fit.status, 44)
    return figure


def _label_corner(figure: Figure, labels: list[str], side: float) -> None:
    grid = np.reshape(np.array(figure.axes), (len(labels), len(labels)))
    for index, text in enumerate(labels):
        grid[-1, index].set_xlabel(text)
        grid[-1, index].xaxis.set_label_coords(0.5, -0.38 * len(labels) / (side - _MARGIN))
        grid[index, 0].set_ylabel(text if index else "")
    # The labels of ticks at the very ends would meet those of the next panel.
    for axis in [*(axes.xaxis for axes in grid[-1]), *(axes.yaxis for axes in grid[1:, 0])]:
        low, high = axis.get_view_interval()
        for tick, place in zip(axis.get_major_ticks(), axis.get_majorticklocs(), strict=False):
            tick.label1.set_visible(0.06 < (place - low) / (high - low) < 0.94)
    for axes in grid[np.triu_indices(len(labels), 1)]:
        axes.remove()  # empty, and slow to draw
    height = side + 0.5
    figure.subplots_adjust(_MARGIN / side, _MARGIN / height, 1 - 0.15 / side, 1 - 0.65 / height, 0.06, 0.06)
