"""Lays out panels into the figures of a fit: its data, its three-dimensional profiles, its factors, or any grid."""

from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from mpijeans.errors import InputError
from mpijeans.report.figures import panels
from mpijeans.report.figures.marginals import draw_histograms
from mpijeans.report.figures.style import PAGE_WIDTH, axis_label, journal_style, plain_log_ticks, set_title, title_style
from mpijeans.report.findings import model_name
from mpijeans.results import Fit, Results

Panel = tuple[Fit | Sequence[Fit], str]


def check_coefficient_bands(results: Results, coefficient_bands: bool) -> None:
    """Raise an InputError if coefficient bands are asked for, and none of the finished fits has them."""
    if coefficient_bands and results.fits and all(fit["system"] != "paper" for fit in results.fits.values()):
        raise InputError("Only the paper's models have coefficient bands. Leave out --coefficient-bands.")


def fit_figures(fit: Fit, coefficient_bands: bool) -> Iterator[tuple[str, Figure]]:
    """Draw the figures of a fit that need no chains, one at a time to spare memory. Each comes after its kind."""
    coefficient_bands = coefficient_bands and fit["system"] == "paper"
    yield "data", data_figure(fit, coefficient_bands)
    yield "profiles", profile_figure(fit, coefficient_bands)
    if "angle" in fit:
        yield "factors", factor_figure(fit)


def data_figure(fit: Fit, coefficient_bands: bool) -> Figure:
    """Each observed profile above its residuals, and then any checks on single stars."""
    names = panels.observed_profiles(fit)
    checks = {}
    # Both checks need stars with line-of-sight velocities, and only those have a histogram.
    if "stars" in fit and fit["stars"]["histogram"]:
        checks[fit.declarations[panels.KURTOSIS]["label"]] = panels.draw_kurtosis
        checks["Velocities"] = panels.draw_velocity_histogram
    with journal_style():
        figure, cells = _two_columns(len(names) + len(checks), row_height=2.7)
        for name in names:
            parts = next(cells).subgridspec(2, 1, height_ratios=(3, 1), hspace=0.06)
            upper = figure.add_subplot(parts[0])
            lower = figure.add_subplot(parts[1], sharex=upper)
            upper.tick_params(labelbottom=False)
            panels.draw_profile(upper, fit, name, coefficient_bands)
            panels.draw_residuals(upper, lower, fit, name)
            _name_panel(upper, fit.declarations[name]["label"])
        for title, draw in checks.items():
            axes = figure.add_subplot(next(cells))
            draw(axes, fit)
            _name_panel(axes, title)
        _add_title_and_legend(figure, fit)
    return figure


def profile_figure(fit: Fit, coefficient_bands: bool) -> Figure:
    """The three-dimensional profiles that matter most for this kind of model."""
    if fit["system"] == "paper":
        names = ["sigma2_rr", "sigma2_tt", "beta", "mass", "density"]
    elif fit["halo"] == "none":
        names = ["local_mass_to_light", "mass", "density", "beta"]
    else:
        names = ["dark_density", "density_slope", "mass", "beta"]
    with journal_style():
        figure, cells = _two_columns(len(names), row_height=2.3)
        for name, cell in zip(names, cells, strict=True):
            axes = figure.add_subplot(cell)
            panels.draw_profile(axes, fit, name, coefficient_bands)
            _name_panel(axes, fit.declarations[name]["label"])
        _add_title_and_legend(figure, fit)
    return figure


def factor_figure(fit: Fit) -> Figure:
    """A dwarf's J- and D-factors against the half-angle of the cone."""
    angle = fit["angle"]
    with journal_style():
        figure, cells = _two_columns(len(fit["angle_bands"]), row_height=2.3)
        for name, cell in zip(fit["angle_bands"], cells, strict=True):
            axes = figure.add_subplot(cell)
            band = panels.Band(*fit["angle_bands"][name])
            is_limit = fit.is_upper_limit(name)
            panels.draw_band(axes, angle, band, is_limit=is_limit)
            panels.draw_prior_band(axes, angle, panels.Band(*fit["prior_angle_bands"][name]))
            lowest_drawn = band.p97_5 if is_limit else band.p2_5
            axes.set(xscale="log", xlim=(angle[0], angle[-1]), ylim=(lowest_drawn.min() - 1, band.p97_5.max() + 1))
            axes.set(xlabel="half-angle [deg]", ylabel=axis_label(fit, name))
            plain_log_ticks(axes.xaxis)
            _name_panel(axes, f"{fit.declarations[name]['label']}, for a halo that ends at {fit['halo_edge']:g} pc")
        _add_title_and_legend(figure, fit)
    return figure


def panel_figure(rows: Sequence[Sequence[Panel]], *, coefficient_bands: bool = False) -> Figure:
    """A figure with a grid of panels of your choice.

    Parameters
    ----------
    rows
        The panels of each row. A panel is ``(fit, name)``, where the name is that of a profile, or of a quantity
        to draw a histogram of. A histogram may have a list of fits to the same data in place of one fit.
    coefficient_bands
        Whether the bands of the paper's models fix the mass model at its best, as in the paper.
    """
    columns = max(map(len, rows))
    width = PAGE_WIDTH if columns > 1 else PAGE_WIDTH / 2
    row_height = 1.8 if columns > 2 else 2.4
    with journal_style():
        figure = Figure(figsize=(width, row_height * len(rows) + 0.5), layout="constrained")
        grid = figure.add_gridspec(len(rows), columns)
        named = set()
        for row, row_panels in enumerate(rows):
            for column, (given, name) in enumerate(row_panels):
                axes = figure.add_subplot(grid[row, column])
                fits = [given] if isinstance(given, Fit) else given
                _draw_panel(axes, fits, name, coefficient_bands)
                lines = []
                if len(fits) == 1 and fits[0].name not in named:
                    lines.append(model_name(fits[0]))
                    named.add(fits[0].name)
                # A model is named only once, but every unconverged panel says so, since it may be shown alone.
                faults = sorted({fit.status for fit in fits} - {"converged"})
                set_title(axes, lines, "; ".join(faults) or "converged", width=28 if columns > 2 else 50)
        _add_legend(figure, loc="outside lower center", ncols=4 if columns > 1 else 2)
    return figure


def _draw_panel(axes: Axes, fits: Sequence[Fit], name: str, coefficient_bands: bool) -> None:
    if name in fits[0]["bands"]:
        (fit,) = fits
        panels.draw_profile(axes, fit, name, coefficient_bands and fit["system"] == "paper")
    elif name in fits[0]["chains"]:
        draw_histograms(axes, fits, name)
    else:
        known = ", ".join([*fits[0]["bands"], *fits[0]["chains"]])
        raise InputError(f"Fit {fits[0].name} has no profile or quantity {name!r}. It has {known}.")


def _two_columns(count: int, row_height: float) -> tuple[Figure, Iterator[SubplotSpec]]:
    """An empty figure, and the places for `count` panels in two columns. `row_height` is in inches."""
    rows = (count + 1) // 2
    height = row_height * rows + 0.9
    figure = Figure(figsize=(PAGE_WIDTH, height))
    # The margins are fixed, since matplotlib's layout engine would double the time to draw.
    margins = {"left": 0.09, "right": 0.98, "bottom": 0.9 / height, "top": 1 - 0.55 / height}
    grid = figure.add_gridspec(rows, 2, wspace=0.25, hspace=0.65 / (row_height - 0.6), **margins)
    return figure, (grid[index] for index in range(count))


def _name_panel(axes: Axes, title: str) -> None:
    # Giving `y` spares matplotlib from measuring every tick label to find a height for the title.
    axes.set_title(title, loc="left", y=1, pad=3, parse_math=False)


def _add_title_and_legend(figure: Figure, fit: Fit) -> None:
    text, style = title_style([f"{fit.name}: {model_name(fit)}"], fit.status, width=100)
    figure.text(0.5, 1 - 0.2 / figure.get_figheight(), text, ha="center", va="center", **style)
    _add_legend(figure, loc="lower center", ncols=7, columnspacing=1, handlelength=1.5, handletextpad=0.5)


def _add_legend(figure: Figure, **placement: Any) -> None:
    """Add one legend for all the panels, in which each label appears once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), **placement)
