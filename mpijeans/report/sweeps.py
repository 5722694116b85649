"""The figure of a training: S(lambda), the best lambdas and the hyperprior."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import gammaln

from mpijeans.engine import Record
from mpijeans.report.style import COLOURS, PAGE_WIDTH, TRUTH, journal_style, plain_log_ticks, set_title
from mpijeans.report.wording import training_status

_MOST_CURVES = 60


def training_figure(trainings: Mapping[str, Record]) -> Figure:
    """A column for each training. A pooled one has no curves of its own."""
    rows = 1 + any("curves" in training for training in trainings.values())
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH / 2 * len(trainings), 2.3 * rows + 0.3), layout="constrained")
        grid = figure.subplots(rows, len(trainings), sharex="col", squeeze=False)
        for column, (name, training) in zip(grid.T, trainings.items(), strict=True):
            estimates = training["lambda_est"]
            swept = training["lambdas"][1:] if "curves" in training else estimates[estimates > 0]
            ends = swept.min() / 1.5, swept.max() * 1.5
            column[-1].set(xscale="log", xlim=ends, xlabel=r"$\lambda$")
            # A best lambda of zero has no place on this axis, so it is drawn at the first point of the grid.
            placed = np.maximum(estimates, swept.min())
            if "curves" in training:
                _draw_curves(column[0], training, placed)
            elif rows > 1:
                column[0].set_axis_off()
            _draw_hyperprior(column[-1], training, placed, ends)
            plain_log_ticks(column[-1].xaxis)
            set_title(column[0], [name, f"{training['penalty']} penalty"], training_status(training), 44)
    return figure


def _draw_curves(axes: Axes, training: Record, estimates: np.ndarray) -> None:
    lambdas, curves = training["lambdas"][1:], np.log10(training["curves"][:_MOST_CURVES, 1:])
    axes.plot(lambdas, curves.T, color=COLOURS[0], linewidth=0.5, alpha=0.5)
    placed = estimates[:_MOST_CURVES]
    least = [np.interp(np.log(x), np.log(lambdas), curve) for x, curve in zip(placed, curves, strict=True)]
    shown = f", first {_MOST_CURVES} samples" * (len(estimates) > _MOST_CURVES)
    axes.plot(placed, least, "o", color="black", markersize=2.5, label=r"$\lambda_\mathrm{est}$" + shown)
    # The coverage score soars at large lambda, which would flatten the minima.
    top = min(curves.max(), max(least) + max(2.0, np.ptp(least)))
    margin = 0.05 * (top - curves.min()) + 1e-3
    axes.set(ylabel=r"$\log_{10} S(\lambda)$", ylim=(curves.min() - margin, top + margin))
    axes.legend(loc="best")


def _draw_hyperprior(axes: Axes, training: Record, estimates: np.ndarray, ends: tuple[float, float]) -> None:
    shares, edges = np.histogram(np.log10(estimates), 32, tuple(np.log10(ends)), density=True)
    zeros = int(np.sum(training["lambda_est"] == 0))
    name = r"$\lambda_\mathrm{est}$" + f" ({zeros} at zero, drawn leftmost)" * bool(zeros)
    axes.stairs(shares, 10**edges, color=COLOURS[0], fill=True, alpha=0.35, label=name)
    top = shares.max()
    if (shape := training["alpha"]) is not None:
        lambdas = np.geomspace(*ends, 600)
        ratio = training["beta"] / lambdas
        per_decade = np.log(10) * np.exp(shape * np.log(ratio) - ratio - gammaln(shape))
        text = rf"inverse gamma, $\alpha$ = {shape:.3g}, $\beta$ = {training['beta']:.3g}"
        axes.plot(lambdas, per_decade, color=TRUTH["color"], label=text)
        top = max(top, per_decade.max())
    axes.set(ylabel="probability per decade", ylim=(0, 1.35 * top))
    axes.legend(loc="upper left")
