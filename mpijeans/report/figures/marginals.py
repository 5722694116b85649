"""Draws the posterior from a fit's chains: histograms of one quantity, and the corner plot of a few."""

import functools
import logging
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mpijeans.report.figures import (
    BLUE,
    COLOURS,
    TRUTH,
    axis_label,
    new_figure,
    set_title,
    spans_ratio,
    title_lines,
    title_style,
)
from mpijeans.report.findings import headlines, main_mass, model_name
from mpijeans.results import Fit

# These are all but fixed by the light or by the main mass, so they would add nothing to a corner plot.
_REDUNDANT = ("mass_within_half_light", "mass_at_radius", "half_light_radius", "sigma_los", "systemic_velocity")
_SLOPES = ("mass_slope", "density_slope_at_150pc", "density_slope_at_half_light")
_MOST_IN_CORNER = 5
_BINS = 30
# The layout of a corner plot is given in inches.
_PANEL_SIDE = 0.95
_LABEL_MARGIN = 0.8
_RIGHT_MARGIN = 0.15
_TOP_MARGIN = 0.65


class _Marginal(NamedTuple):
    """One quantity as it is plotted: the draws of each fit, a mock's truth, and the ends of an axis that shows them."""

    draws: list[np.ndarray]
    truth: float | None
    ends: tuple[float, float]
    is_logarithm: bool


def draw_histograms(axes: Axes, fits: Sequence[Fit], name: str) -> None:
    """Draw a histogram of the quantity `name` for each of some fits to the same data, and mark a mock's truth."""
    marginal = _marginal(fits, name)
    for index, (fit, draws) in enumerate(zip(fits, marginal.draws, strict=True)):
        counts, edges = np.histogram(draws, _BINS, marginal.ends)
        shares = counts / len(draws)
        colour = COLOURS[index % len(COLOURS)]
        axes.stairs(shares, edges, color=colour, fill=True, alpha=0.2)
        axes.stairs(shares, edges, color=colour, label=model_name(fit) if len(fits) > 1 else None)
    if marginal.truth is not None:
        axes.axvline(marginal.truth, **TRUTH)
    axes.set(xlabel=axis_label(fits[0], name, log=marginal.is_logarithm), xlim=marginal.ends, yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(4))


def corner_figure(fit: Fit) -> Figure:
    """The corner plot of a few quantities that describe the mass, with contours that hold 68% and 95% of the draws."""
    names = _corner_quantities(fit)
    if len(names) == 1:  # The corner package cannot mark a truth on a single panel.
        with new_figure(3.5, 3) as figure:
            axes = figure.add_subplot()
            draw_histograms(axes, [fit], names[0])
            set_title(axes, title_lines(fit), fit.status)
        return figure
    marginals, labels = zip(*(_corner_axis(fit, name) for name in names), strict=True)
    width = max(_PANEL_SIDE * len(names), 2.6) + _LABEL_MARGIN + _RIGHT_MARGIN
    with new_figure(width, width + 0.5, auto_layout=False) as figure:
        _draw_corner(figure, marginals)
        _label_corner(figure, labels)
        text, style = title_style(title_lines(fit), fit.status)
        if limits := [fit.declarations[name]["label"] for name in names if fit.is_upper_limit(name)]:
            text += "\n\nOnly an upper limit:\n" + "\n".join(limits)
        figure.text(1 - _RIGHT_MARGIN / width, 0.99, text, ha="right", va="top", **style)
    return figure


@functools.cache
def import_corner() -> Callable[..., Figure]:
    """Import the function `corner.corner`, without ArviZ.

    The corner package imports any ArviZ that is installed, and with it numba. That costs seconds, for a feature that
    we do not use, so ArviZ is hidden while corner loads.
    """
    hide_arviz = "arviz" not in sys.modules and "corner" not in sys.modules
    if hide_arviz:
        sys.modules["arviz"] = None  # type: ignore[assignment]
    try:
        from corner import corner
    finally:
        if hide_arviz:  # Forget both packages, so that a script that imports them later gets them whole.
            for name in list(sys.modules):
                if name.partition(".")[0] in ("arviz", "corner"):
                    del sys.modules[name]
    return corner


def _marginal(fits: Sequence[Fit], name: str) -> _Marginal:
    """A quantity on the scale that suits it, which is logarithmic if it is positive and spans a wide range."""
    draws = [fit["chains"][name].ravel() for fit in fits]
    truth = (fits[0]["truth"] or {}).get(name)
    in_view = np.array([np.percentile(each, [0.2, 99.8]) for each in draws])
    declared = fits[0].declarations[name]
    may_be_logarithm = declared.get("logarithmic", True) and not declared["unit"].startswith("dex")
    is_logarithm = bool(may_be_logarithm and in_view.min() > 0 and spans_ratio(in_view, 20))
    if is_logarithm:
        draws = [np.log10(each) for each in draws]
        truth = float(np.log10(truth)) if truth else None
        in_view = np.log10(in_view)
    if truth is not None:
        in_view = np.append(in_view, truth)
    margin = 0.05 * (np.ptp(in_view) or 1.0)
    return _Marginal(draws, truth, (in_view.min() - margin, in_view.max() + margin), is_logarithm)


def _corner_quantities(fit: Fit) -> list[str]:
    if fit["system"] == "paper":
        return [*(name for name in fit["parameters"] if fit.declarations[name]["role"] != "nuisance"), main_mass(fit)]
    # The slopes are tied closely to each other, so one is enough. That between needless populations means nothing.
    slope = "mass_slope" if fit["populations"] and fit["populations"]["called_for"] else "density_slope_at_150pc"
    others = [name for name in headlines([fit]) if not name.startswith(_REDUNDANT)]
    names = [main_mass(fit), *(name for name in others if name == slope or name not in _SLOPES)]
    return list(dict.fromkeys(names))[:_MOST_IN_CORNER]


def _corner_axis(fit: Fit, name: str) -> tuple[_Marginal, str]:
    """A quantity and its label. A large power of ten moves into the label, or it would run into the next panel."""
    marginal = _marginal([fit], name)
    label = axis_label(fit, name, log=marginal.is_logarithm, separator="\n")
    low, high = marginal.ends
    power = int(np.floor(np.log10(max(abs(low), abs(high)))))
    if not fit.unit(name) or -2 <= power <= 3:
        return marginal, label
    scale = 10.0**power
    truth = None if marginal.truth is None else marginal.truth / scale
    draws = [each / scale for each in marginal.draws]
    scaled = _Marginal(draws, truth, (low / scale, high / scale), marginal.is_logarithm)
    return scaled, label.replace("[", f"[$10^{{{power}}}$ ")


def _draw_corner(figure: Figure, marginals: Sequence[_Marginal]) -> None:
    previous_level = logging.root.manager.disable
    logging.disable(logging.WARNING)  # The corner package logs each contour that it finds too sparse.
    try:
        import_corner()(
            np.column_stack([draws for marginal in marginals for draws in marginal.draws]),
            range=[marginal.ends for marginal in marginals],
            truths=[marginal.truth for marginal in marginals],
            truth_color=TRUTH["color"],
            color=BLUE,
            levels=(0.68, 0.95),
            smooth=0.7,
            bins=_BINS,
            max_n_ticks=4,
            fill_contours=True,
            plot_datapoints=False,
            plot_density=False,
            contour_kwargs={"linewidths": 0.6},
            fig=figure,
        )
    finally:
        logging.disable(previous_level)


def _label_corner(figure: Figure, labels: Sequence[str]) -> None:
    width, height = figure.get_size_inches()
    grid = np.reshape(np.array(figure.axes), (len(labels), len(labels)))
    bottom_row = grid[-1]
    left_column = grid[1:, 0]  # The top panel is a histogram, whose vertical axis has no label.
    for axes, label in zip(bottom_row, labels, strict=True):
        axes.set_xlabel(label)
        axes.xaxis.set_label_coords(0.5, -0.38 * len(labels) / (width - _LABEL_MARGIN))
    for axes, label in zip(left_column, labels[1:], strict=True):
        axes.set_ylabel(label)
    # The labels of ticks at the very ends would meet those of the next panel.
    for axis in [*(axes.xaxis for axes in bottom_row), *(axes.yaxis for axes in left_column)]:
        low, high = axis.get_view_interval()
        for tick, place in zip(axis.get_major_ticks(), axis.get_majorticklocs(), strict=False):
            tick.label1.set_visible(0.06 < (place - low) / (high - low) < 0.94)
    # The panels above the diagonal are empty, but would still be slow to draw.
    for axes in grid[np.triu_indices(len(labels), 1)]:
        axes.remove()
    figure.subplots_adjust(left=_LABEL_MARGIN / width, right=1 - _RIGHT_MARGIN / width, wspace=0.06)
    figure.subplots_adjust(bottom=_LABEL_MARGIN / height, top=1 - _TOP_MARGIN / height, hspace=0.06)
