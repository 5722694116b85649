"""The figures of many mocks at once: those of a training, and those of a calibration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import gammaln

from mpijeans.engine import Record
from mpijeans.report.figures import (
    ALERT,
    BLUE,
    COLOURS,
    PAGE_WIDTH,
    VERMILION,
    new_figure,
    plain_log_ticks,
    set_title,
    shortened,
)
from mpijeans.report.findings import calibration_families, training_status
from mpijeans.report.names import label_of
from mpijeans.results import symbol

_MOST_CURVES = 60
_MARKERS = "osD^v<>"
# A calibration's figure has a panel for each of these labels, with a line at the ideal value.
_IDEALS = {"bias [%]": 0, "bias [\N{GREEK SMALL LETTER SIGMA}]": 0, "68% coverage [%]": 68, "95% coverage [%]": 95}


def training_figure(trainings: Mapping[str, Record]) -> Figure:
    """A figure with a column for each training: each mock's score S(lambda), above the hyperprior of the best lambdas.

    `trainings` holds stored trainings by name, as `Results.trainings` does. A pooled one has no scores of its own.
    """
    rows = 2 if any("curves" in training for training in trainings.values()) else 1
    with new_figure(PAGE_WIDTH / 2 * len(trainings), 2.3 * rows + 0.3) as figure:
        grid = figure.subplots(rows, len(trainings), sharex="col", squeeze=False)
        for top, bottom, (name, training) in zip(grid[0], grid[-1], trainings.items(), strict=True):
            best = training["lambda_est"]
            lambdas = training["lambdas"] if "curves" in training else best
            lambdas = lambdas[lambdas > 0]
            ends = lambdas.min() / 1.5, lambdas.max() * 1.5
            bottom.set(xscale="log", xlim=ends, xlabel=r"$\lambda$")
            # A best lambda of zero has no place on a logarithmic axis, so it is drawn at the least positive lambda.
            best = np.maximum(best, lambdas.min())
            if "curves" in training:
                _draw_scores(top, training, best)
            elif rows > 1:
                top.set_axis_off()
            _draw_hyperprior(bottom, training, best, ends)
            plain_log_ticks(bottom.xaxis)
            set_title(top, [name, f"{training['penalty']} penalty"], training_status(training))
    return figure


def _draw_scores(axes: Axes, training: Record, best: np.ndarray) -> None:
    """Draw the score of each mock against lambda, with a dot at its `best` lambda."""
    positive = training["lambdas"] > 0
    lambdas = training["lambdas"][positive]
    curves = np.log10(training["curves"][:_MOST_CURVES, positive])
    axes.plot(lambdas, curves.T, color=BLUE, linewidth=0.5, alpha=0.5)
    label = r"$\lambda_\mathrm{est}$"
    if len(best) > _MOST_CURVES:
        label += f", first {_MOST_CURVES} samples"
        best = best[:_MOST_CURVES]
    minima = [np.interp(np.log(x), np.log(lambdas), curve) for x, curve in zip(best, curves, strict=True)]
    axes.plot(best, minima, "o", color="black", markersize=2.5, label=label)
    # The coverage score soars at large lambda, which would flatten the minima.
    top = min(curves.max(), max(minima) + max(2.0, np.ptp(minima)))
    margin = 0.05 * (top - curves.min()) + 1e-3
    axes.set(ylabel=r"$\log_{10} S(\lambda)$", ylim=(curves.min() - margin, top + margin))
    axes.legend(loc="best")


def _draw_hyperprior(axes: Axes, training: Record, best: np.ndarray, ends: tuple[float, float]) -> None:
    """Draw the histogram of the `best` lambdas, and the inverse gamma that was fitted to them, if it is gathered."""
    shares, edges = np.histogram(np.log10(best), 32, tuple(np.log10(ends)), density=True)
    label = r"$\lambda_\mathrm{est}$"
    if zeros := int(np.sum(training["lambda_est"] == 0)):
        label += f" ({zeros} at zero, drawn leftmost)"
    axes.stairs(shares, 10**edges, color=BLUE, fill=True, alpha=0.35, label=label)
    top = shares.max()
    shape, scale = training["alpha"], training["beta"]
    if shape is not None:
        lambdas = np.geomspace(*ends, 600)
        per_decade = np.log(10) * np.exp(shape * np.log(scale / lambdas) - scale / lambdas - gammaln(shape))
        label = f"inverse gamma, shape {shape:.3g}, scale {scale:.3g}"
        axes.plot(lambdas, per_decade, color=VERMILION, label=label)
        top = max(top, per_decade.max())
    axes.set(ylabel="probability per decade", ylim=(0, 1.35 * top))
    axes.legend(loc="upper left")


def calibration_figure(name: str, models: Mapping[str, Record], declarations: Mapping[str, Record]) -> Figure:
    """The bias and the coverage of each quantity, with a row for each model and family of mocks.

    The arguments are those of `calibration_table`.
    """
    quantities = dict.fromkeys(quantity for scores in models.values() for quantity in scores["quantities"])
    symbols = {each: declarations[each]["symbol"] if each in declarations else symbol(each) for each in quantities}
    families, row_labels = [], []
    for model, scores in models.items():
        for kind, family in calibration_families(scores).items():
            families.append(family)
            mocks = "harder mocks" if kind == "harder" else "mocks"
            label = f"{shortened(label_of(model, scores), 32)}\n{family['samples']} {mocks}"
            row_labels.append(f"{label}, {family['unconverged']} UNCONVERGED" if family["unconverged"] else label)
    row_height = max(0.55, 0.11 * len(symbols))  # Several populations bring many quantities.
    with new_figure(PAGE_WIDTH, 1.3 + row_height * len(families)) as figure:
        panels = figure.subplots(1, len(_IDEALS), sharey=True)
        legend: dict[str, Artist] = {}
        for row, family in enumerate(families):
            legend |= _draw_family(panels, row, family, symbols)
        for axes, (label, ideal) in zip(panels, _IDEALS.items(), strict=True):
            axes.axvline(ideal, color="0.3", linewidth=0.7)
            for row in range(1, len(families)):
                axes.axhline(row - 0.5, color="0.7", linewidth=0.4)
            axes.set_xlabel(label)
            axes.tick_params(left=False)
        leftmost = panels[0]
        leftmost.set_yticks(range(len(families)), row_labels, parse_math=False)
        for tick, family in zip(leftmost.get_yticklabels(), families, strict=True):
            tick.set_color(ALERT if family["unconverged"] else "black")
        leftmost.set_ylim(len(families) - 0.5, -0.5)
        figure.suptitle(shortened(name, 100), parse_math=False, fontsize="medium")
        figure.legend(list(legend.values()), list(legend), loc="outside lower center", ncols=min(len(legend), 6))
    return figure


def _draw_family(
    panels: Sequence[Axes], row: int, family: Mapping[str, Any], symbols: dict[str, str]
) -> dict[str, Artist]:
    """Draw the scores of one family of mocks in one row, and return the entries for the legend."""
    from scipy.stats import binom  # This is slow to import, and few reports need it.

    bias, deviations, coverage_68, coverage_95 = panels
    legend: dict[str, Artist] = {}
    # If the intervals are right, 95% of all calibrations with this many mocks fall inside the grey range.
    for axes, share in ((coverage_68, 0.68), (coverage_95, 0.95)):
        ends = 100 * np.array(binom.interval(0.95, family["samples"], share)) / family["samples"]
        legend["95% binomial range"] = axes.fill_between(ends, row - 0.5, row + 0.5, color="0.88", linewidth=0)
    for quantity, score in family["quantities"].items():
        index = list(symbols).index(quantity)
        height = row + 0.7 * ((index + 0.5) / len(symbols) - 0.5)
        style: dict[str, Any] = {"markersize": 3.5, "linestyle": ""}
        style |= {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
        (marker,) = bias.plot(100 * score["bias"], height, **style)
        legend[f"${symbols[quantity]}$"] = marker
        deviations.errorbar(score["bias_in_deviations"], height, xerr=score["bias_in_deviations_error"], **style)
        coverage_68.plot(100 * score["coverage_68"], height, **style)
        coverage_95.plot(100 * score["coverage_95"], height, **style)
    return legend
