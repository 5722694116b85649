"""The figures of all the systems of a catalogue: their masses, their J-factors in order, and their dispersions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpijeans.report.figures import ALERT, BLUE, ORANGE, PAGE_WIDTH, axis_label, new_figure, plain_log_ticks, shortened
from mpijeans.report.findings import DOUBTFUL, headline_warnings, main_mass
from mpijeans.report.tables.catalogue import J_FACTOR, Comparison, comparisons, ranked_by_j
from mpijeans.results import Fit, Results

_SIZE = "half_light_radius"
_MOST_NAMED = 40  # With more systems than this, their names would hide the points.
_MOST_ROWS = 80  # This many systems fill a page, at a row each.
_VERDICT_COLOURS = {"converged": BLUE, f"{DOUBTFUL} data": ORANGE, "UNCONVERGED": ALERT}
_BESIDE: dict[str, Any] = {"marker": "o", "markersize": 3.5, "color": "black", "markerfacecolor": "none"}
_BESIDE["linestyle"] = ""
_APART = 0.17  # Two values in one row lie this far above and below it.


def catalogue_figures(results: Results) -> dict[str, Figure]:
    """Each figure for which the finished fits have anything to show, by the stem of its files."""
    fits = list(results.fits.values())
    figures = {}
    if fits:
        figures["overview"] = overview_figure(fits)
    if ranked := ranked_by_j(fits):
        figures["j-factors"] = j_factor_figure(ranked)
    if compared := comparisons(results):
        figures["dispersions"] = dispersion_figure(compared)
    return figures


def overview_figure(fits: Sequence[Fit]) -> Figure:
    """Plot the main mass of each fit, or the mass inside the half-light radius if their main masses differ in kind."""
    masses = {main_mass(fit) for fit in fits}
    mass = masses.pop() if len(masses) == 1 else "mass_within_half_light"
    groups = defaultdict(list)
    for fit in fits:
        groups[_verdict(fit), fit.is_upper_limit(mass)].append(fit)
    with new_figure(PAGE_WIDTH, 4.2) as figure:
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


def j_factor_figure(ranked: Sequence[Fit]) -> Figure:
    """A row for each of these dwarfs, with its J-factor's 68% and 95% intervals, and the median for a sphere."""
    shown = ranked[:_MOST_ROWS]
    with new_figure(PAGE_WIDTH, _height(len(shown))) as figure:
        axes = _rows_of_systems(figure, shown)
        for row, fit in enumerate(shown):
            levels, colour = fit["posterior"][J_FACTOR], _VERDICT_COLOURS[_verdict(fit)]
            if "upper_limit" not in levels:
                axes.plot([levels["p2.5"], levels["p97.5"]], [row, row], color=colour, linewidth=0.6)
            _draw_value(axes, row, levels, colour, _verdict(fit), "95% upper limit")
            if fit.allows_for_shape and "upper_limit" not in levels:
                axes.plot(fit["if_spherical"][J_FACTOR]["p50"], row, label="if spherical", zorder=3, **_BESIDE)
        label = f"J-factor, {axis_label(shown[0], J_FACTOR)}"
        axes.set_xlabel(label if len(shown) == len(ranked) else f"{label}, the {len(shown)} largest of {len(ranked)}")
        _legend(figure, axes)
    return figure


def dispersion_figure(compared: Sequence[Comparison]) -> Figure:
    """A row for each system, with our dispersion above the one that a database publishes."""
    shown = sorted(compared, key=lambda each: -each.published.get("p50", 0))[:_MOST_ROWS]
    with new_figure(PAGE_WIDTH, _height(len(shown))) as figure:
        axes = _rows_of_systems(figure, [each.fit for each in shown])
        for row, each in enumerate(shown):
            verdict, ours = _verdict(each.fit), each.model or each.members
            assert ours
            label = "our model" if each.model else "our members"
            label += "" if verdict == "converged" else f", {verdict}"
            _draw_value(axes, row - _APART, ours, _VERDICT_COLOURS[verdict], label)
            if each.model and each.members:
                axes.plot(each.members["p50"], row - _APART, label="our members", clip_on=False, zorder=3, **_BESIDE)
            _draw_value(axes, row + _APART, each.published, "0.35", shortened(each.source))
        axes.set(xlabel="Dispersion along the line of sight [km/s]", xlim=(0, None))
        _legend(figure, axes)
    return figure


def _height(rows: int) -> float:
    return 1.2 + 0.22 * rows


def _rows_of_systems(figure: Figure, fits: Sequence[Fit]) -> Axes:
    """Axes with a named row for each fit, from the top."""
    axes = figure.add_subplot(ylim=(len(fits) - 0.4, -0.6))
    axes.set_yticks(range(len(fits)), [shortened(fit.name, 28) for fit in fits], parse_math=False)
    axes.tick_params(left=False, top=True)
    axes.grid(axis="x", color="0.9", linewidth=0.5)
    return axes


def _draw_value(
    axes: Axes, height: float, levels: Mapping[str, float], colour: str, label: str, limit: str = "upper limit"
) -> None:
    """Draw a median with its 68% interval, or an upper limit. `limit` is the legend's word for that."""
    if "upper_limit" in levels:
        axes.plot(levels["upper_limit"], height, "<", color=colour, markersize=5, label=f"{label}, {limit}")
    else:
        axes.plot([levels["p16"], levels["p84"]], [height, height], color=colour, linewidth=1.8, solid_capstyle="butt")
        axes.plot(levels["p50"], height, "o", color=colour, markersize=4, label=label, clip_on=False)


def _legend(figure: Figure, axes: Axes) -> None:
    """A legend in which each label stands once."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    legend = figure.legend(entries.values(), entries, loc="outside upper center", ncols=3)
    for text in legend.get_texts():
        text.set_parse_math(False)
