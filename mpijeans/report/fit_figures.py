"""The figures that are built from panels of profiles and histograms."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from mpijeans.errors import InputError
from mpijeans.report.marginals import draw_histograms
from mpijeans.report.panels import draw_band, draw_prior_band, draw_profile, draw_residuals, observed_profiles
from mpijeans.report.star_panels import star_panels
from mpijeans.report.style import PAGE_WIDTH, journal_style, label, plain_log_ticks, set_title, title_style
from mpijeans.report.wording import model_name
from mpijeans.results import Fit

Panel = tuple[Fit | Sequence[Fit], str]

_PAPER_PROFILES = ("sigma2_rr", "sigma2_tt", "beta", "mass", "density")
_HALO_PROFILES = ("dark_density", "density_slope", "mass", "beta")
_STELLAR_PROFILES = ("local_mass_to_light", "mass", "density", "beta")


def data_figure(fit: Fit, coefficient_bands: bool) -> Figure:
    """Each observed profile above its residuals, and then any checks on single stars."""
    names, checks = observed_profiles(fit), star_panels(fit)
    with journal_style():
        figure, cells = _two_columns(len(names) + len(checks), 2.7)
        for name, cell in zip(names, cells, strict=False):
            parts = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.06)
            upper = figure.add_subplot(parts[0])
            lower = figure.add_subplot(parts[1], sharex=upper)
            upper.tick_params(labelbottom=False)
            draw_profile(upper, fit, name, coefficient_bands)
            draw_residuals(upper, lower, fit, name)
            _name_panel(upper, fit.declarations[name]["label"])
        for (title, draw), cell in zip(checks.items(), cells[len(names) :], strict=True):
            draw(axes := figure.add_subplot(cell), fit)
            _name_panel(axes, title)
        _finish(figure, fit)
    return figure


def profile_figure(fit: Fit, coefficient_bands: bool) -> Figure:
    """The intrinsic profiles."""
    names = (
        _PAPER_PROFILES if fit["system"] == "paper" else _STELLAR_PROFILES if fit["halo"] == "none" else _HALO_PROFILES
    )
    with journal_style():
        figure, cells = _two_columns(len(names), 2.3)
        for name, cell in zip(names, cells, strict=True):
            draw_profile(axes := figure.add_subplot(cell), fit, name, coefficient_bands)
            _name_panel(axes, fit.declarations[name]["label"])
        _finish(figure, fit)
    return figure


def factor_figure(fit: Fit) -> Figure:
    """J and D against the half-angle of the cone."""
    angle, bands = fit["angle"], fit["angle_bands"]
    with journal_style():
        figure, cells = _two_columns(len(bands), 2.3)
        for (name, band), cell in zip(bands.items(), cells, strict=True):
            axes, limit = figure.add_subplot(cell), fit.is_upper_limit(name)
            draw_band(axes, angle, band, limit=limit)
            draw_prior_band(axes, angle, fit["prior_angle_bands"][name])
            ends = band[4 if limit else 0].min() - 1, band[4].max() + 1
            axes.set(xscale="log", xlim=angle[[0, -1]], ylim=ends, xlabel="half-angle [deg]", ylabel=label(fit, name))
            plain_log_ticks(axes.xaxis)
            _name_panel(axes, f"{fit.declarations[name]['label']}, for a halo that ends at {fit['halo_edge']:g} pc")
        _finish(figure, fit)
    return figure


def _two_columns(panels: int, row_height: float) -> tuple[Figure, list[SubplotSpec]]:
    """Margins are fixed, since a layout engine would double the time to draw."""
    rows = (panels + 1) // 2
    height = row_height * rows + 0.9
    figure = Figure(figsize=(PAGE_WIDTH, height))
    margins = {"left": 0.09, "right": 0.98, "bottom": 0.9 / height, "top": 1 - 0.55 / height}
    grid = figure.add_gridspec(rows, 2, wspace=0.25, hspace=0.65 / (row_height - 0.6), **margins)
    return figure, [grid[index] for index in range(panels)]


def _name_panel(axes: Axes, title: str) -> None:
    # A given height spares matplotlib from measuring every tick label.
    axes.set_title(title, loc="left", y=1, pad=3, parse_math=False)


def _finish(figure: Figure, fit: Fit) -> None:
    text, style = title_style([f"{fit.name}: {model_name(fit)}"], fit.status, 100)
    figure.text(0.5, 1 - 0.2 / figure.get_figheight(), text, ha="center", va="center", **style)
    _add_legend(figure, loc="lower center", ncols=7, columnspacing=1, handlelength=1.5, handletextpad=0.5)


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
                    draw_profile(axes, fit, name, coefficient_bands and fit["system"] == "paper")
                elif name in fits[0]["chains"]:
                    draw_histograms(axes, fits, name)
                else:
                    known = ", ".join([*fits[0]["bands"], *fits[0]["chains"]])
                    raise InputError(f"Fit {fits[0].name} has no profile or quantity {name!r}. It has {known}.")
                # A fit is named once, unless it is unconverged: a panel may be cut out and shown alone.
                names = tuple(fit.name for fit in fits)
                failed = sorted({fit.status for fit in fits} - {"converged"})
                lines = [model_name(fits[0])] * (len(fits) == 1 and names not in titled)
                set_title(axes, lines, "; ".join(failed) or "converged", 28 if columns > 2 else 50)
                titled.add(names)
        _add_legend(figure, loc="outside lower center", ncols=4 if columns > 1 else 2)
    return figure


def _add_legend(figure: Figure, **place: Any) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, texts = axes.get_legend_handles_labels()
        entries.update(zip(texts, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), **place)
