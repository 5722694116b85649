"""The figures that are built from panels of profiles and histograms."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from ..errors import InputError
from ..results import Fit
from .marginals import draw_histograms
from .panels import PROJECTED, data_of, draw_profile, draw_residuals
from .style import PAGE_WIDTH, journal_style, set_title, title_style
from .wording import spline_name

Panel = tuple[Fit | Sequence[Fit], str]

_INTRINSIC = ("sigma2_rr", "sigma2_tt", "beta", "mass", "density")


def data_figure(fit: Fit, coefficient_bands: bool) -> Figure:
    """Each observed profile, above its residuals."""
    names = [name for name in PROJECTED if len(data_of(fit, name))]
    rows = (len(names) + 1) // 2
    height = 3.0 * rows + 0.8
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, height))
        margins = {"left": 0.09, "right": 0.98, "bottom": 0.85 / height, "top": 1 - 0.4 / height}
        grid = figure.add_gridspec(rows, 2, wspace=0.25, hspace=0.2, **margins)
        for index, name in enumerate(names):
            cell = grid[index].subgridspec(2, 1, height_ratios=(3, 1), hspace=0.06)
            upper = figure.add_subplot(cell[0])
            lower = figure.add_subplot(cell[1], sharex=upper)
            upper.tick_params(labelbottom=False)
            draw_profile(upper, fit, name, coefficient_bands)
            draw_residuals(upper, lower, fit, name)
        _add_title(figure, fit)
        _add_legend(figure, loc="lower center", ncols=4)
    return figure


def profile_figure(fit: Fit, coefficient_bands: bool) -> Figure:
    """The intrinsic profiles."""
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 4.6))
        grid = figure.add_gridspec(2, 3, left=0.09, right=0.98, bottom=0.09, top=0.91, wspace=0.42, hspace=0.27)
        for index, name in enumerate(_INTRINSIC):
            draw_profile(figure.add_subplot(grid[index]), fit, name, coefficient_bands)
        _add_title(figure, fit)
        _add_legend(figure, loc="center", bbox_to_anchor=(0.85, 0.27))
    return figure


def panel_figure(rows: Sequence[Sequence[Panel]], *, coefficient_bands: bool = False) -> Figure:
    """A grid of panels, each a fit and the name of a profile, or of a quantity to draw a histogram of.

    A histogram may have several fits to the same data.
    """
    columns = max(map(len, rows))
    with journal_style():
        width = PAGE_WIDTH if columns > 1 else PAGE_WIDTH / 2
        figure = Figure(figsize=(width, (2.4 if columns < 3 else 1.8) * len(rows) + 0.5), layout="constrained")
        grid = figure.add_gridspec(len(rows), columns)
        titled = set()
        for row, panels in enumerate(rows):
            for column, (given, name) in enumerate(panels):
                axes, fits = (figure.add_subplot(grid[row, column]), [given] if isinstance(given, Fit) else given)
                if name in fits[0]["bands"]:
                    (fit,) = fits
                    draw_profile(axes, fit, name, coefficient_bands)
                elif name in fits[0]["chains"]:
                    draw_histograms(axes, fits, name)
                else:
                    known = ", ".join([*fits[0]["bands"], *fits[0]["chains"]])
                    raise InputError(f"Fit {fits[0].name} has no profile or quantity {name!r}. It has {known}.")
                # A fit is named once, unless it is unconverged: a panel may be cut out and shown alone.
                names = tuple(fit.name for fit in fits)
                failed = sorted({fit.status for fit in fits} - {"converged"})
                lines = [spline_name(fits[0])] * (len(fits) == 1 and names not in titled)
                set_title(axes, lines, "; ".join(failed) or "converged", 28 if columns > 2 else 50)
                titled.add(names)
        _add_legend(figure, loc="outside lower center", ncols=4 if columns > 1 else 2)
    return figure


def _add_title(figure: Figure, fit: Fit) -> None:
    text, style = title_style([f"{fit.name}: {spline_name(fit)}"], fit.status, 100)
    figure.text(0.5, 1 - 0.2 / figure.get_figheight(), text, ha="center", va="center", **style)


def _add_legend(figure: Figure, **place: Any) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, texts = axes.get_legend_handles_labels()
        entries.update(zip(texts, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), **place)
