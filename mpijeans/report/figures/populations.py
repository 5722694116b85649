"""The figure of a dwarf's populations: their metallicities, and then their dispersions, lights, orbits and masses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from mpijeans.data.profiles import COMPONENTS
from mpijeans.report.figures import BLUE, GREEN, POINTS, VERMILION, axis_label, plain_log_ticks
from mpijeans.report.figures.bands import Band
from mpijeans.report.figures.fit import add_with_residuals, name_panel, set_radial_axis, set_residual_axis, two_columns
from mpijeans.report.tables import populations
from mpijeans.results import Fit

_BEST_MODEL: dict[str, Any] = {"linestyle": ":", "color": "black", "label": "best model"}
_LEAST_MEMBERSHIP = 0.5
_CORE_SLOPE = 3.0


def population_figure(fit: Fit) -> Figure:
    """All that a fit of several populations says of them. Each has one colour throughout."""
    components = np.unique(np.concatenate([each["component"] for each in fit["populations"]["kinematics"]]))
    others = {"Surface brightness": _draw_lights, "Anisotropy": _draw_orbits, "Enclosed mass": _draw_masses}
    count, remark = 2 + len(components) + len(others), populations.short_statement(fit)
    with two_columns(fit, count, row_height=2.7, remark=remark) as (figure, cells):
        _draw_metallicities(*add_with_residuals(figure, next(cells)), fit)
        _draw_histogram(figure.add_subplot(next(cells)), fit)
        for component in components:
            _draw_dispersions(*add_with_residuals(figure, next(cells)), fit, component)
        for title, draw in others.items():
            axes = figure.add_subplot(next(cells))
            draw(axes, fit)
            name_panel(axes, title)
    return figure


def _colours(fit: Fit) -> list[str]:
    """The metal-rich population is red and the metal-poor one blue, as is usual."""
    return [VERMILION, *(GREEN for _ in range(fit["populations"]["count"] - 2)), BLUE]


def _draw_metallicities(axes: Axes, residual_axes: Axes, fit: Fit) -> None:
    """Draw the members in metallicity against radius, under each population's mean and the mean of them all."""
    found, gradient = fit["populations"], fit["populations"]["gradient"]
    shown = np.isfinite(found["metallicity"]) & (fit["stars"]["membership"] >= _LEAST_MEMBERSHIP)
    radius, metallicity = fit.data["stars"]["radius"][shown], found["metallicity"][shown]
    # A star's colour is a blend of the populations', since few stars belong to one for certain.
    shares = found["chances"][:, shown] / found["chances"][:, shown].sum(axis=0)
    blends = np.clip(shares.T @ np.array([to_rgb(each) for each in _colours(fit)]), 0, 1)
    size = np.clip(3000 / max(len(radius), 1), 1, 9)
    axes.scatter(radius, metallicity, size, blends, alpha=0.6, linewidths=0, rasterized=True)
    for index, (name, colour) in enumerate(zip(populations.population_names(fit), _colours(fit), strict=True), 1):
        axes.axhline(fit["posterior"][f"metallicity_{index}"]["p50"], color=colour, linewidth=0.9, label=name)
    axes.errorbar(gradient["radius"], gradient["observed"], gradient["error"], fmt="o", elinewidth=0.6, **POINTS)
    axes.plot([], [], "o", label="binned mean", **POINTS)
    axes.plot(gradient["radius"], gradient["model"], **_BEST_MODEL)
    set_radial_axis(axes, fit, "sigma2_los")
    edges = found["histogram"]["edges"]
    axes.set(ylabel="metallicity", ylim=(edges[0], edges[-1]))
    name_panel(axes, "Metallicity of the members")
    residual_axes.plot(gradient["radius"], gradient["residuals"], "o", **POINTS)
    set_residual_axis(residual_axes, gradient["residuals"])


def _draw_histogram(axes: Axes, fit: Fit) -> None:
    """Draw the histogram of the members' metallicities, under the counts that each population should give."""
    histogram = fit["populations"]["histogram"]
    edges = histogram["edges"]
    axes.stairs(histogram["counts"], edges, color="0.8", fill=True)
    for curve, colour in zip(histogram["curves"], _colours(fit), strict=True):
        axes.plot(histogram["metallicity"], curve, color=colour)
    axes.plot(histogram["metallicity"], histogram["curves"].sum(axis=0), **_BEST_MODEL)
    axes.set(xlabel="metallicity", ylabel="members in each bin", xlim=(edges[0], edges[-1]), ylim=(0, None))
    name_panel(axes, "Distribution of metallicity")


def _draw_dispersions(axes: Axes, residual_axes: Axes, fit: Fit, component: int) -> None:
    """Draw each population's binned dispersions of one component of velocity, with its model's band over them.

    The residuals are from the best model, which is dotted.
    """
    name = f"sigma2_{COMPONENTS[component]}"
    start, end = set_radial_axis(axes, fit, name)
    in_view = (fit["radius"] >= start) & (fit["radius"] <= end)
    tops, residuals = [], []
    for (band, colour), bins in zip(_bands(fit, name), fit["populations"]["kinematics"], strict=True):
        band = Band(*np.sqrt(band))
        _draw_band(axes, fit, band, colour, is_limit=fit.is_upper_limit(name))
        own = bins["component"] == component
        radius, variance, error = bins["radius"][own], bins["observed"][own], bins["error"][own]
        # Once the errors are taken out, a variance can be negative. Its dispersion is then drawn at zero.
        low, middle, high = np.sqrt(np.maximum([variance - error, variance, variance + error], 0))
        axes.plot(radius, np.sqrt(bins["model"][own]), ":", color=colour, linewidth=0.9)
        axes.vlines(radius, low, high, color=colour, linewidth=0.7, zorder=4)
        style: dict[str, Any] = POINTS | {"color": colour}
        axes.plot(radius, middle, "o", **style)
        residual_axes.plot(radius, bins["residuals"][own], "o", **style)
        tops += [high, band.p84[in_view]]
        residuals.append(bins["residuals"][own])
    symbol = fit.declarations[name]["symbol"].replace("^2", "")
    axes.set(ylabel=f"${symbol}$ [km/s]", ylim=(0, 1.08 * np.nanmax(np.concatenate(tops))))
    name_panel(axes, fit.declarations[name]["label"].replace("Variance", "Dispersion"))
    set_residual_axis(residual_axes, np.concatenate(residuals))


def _draw_lights(axes: Axes, fit: Fit) -> None:
    start, end = set_radial_axis(axes, fit, "sigma2_los")
    in_view = (fit["radius"] >= start) & (fit["radius"] <= end)
    medians = []
    for band, colour in _bands(fit, "brightness"):
        _draw_band(axes, fit, band, colour)
        medians.append(band.p50[in_view])
    # The faintest population may fall far below anything that is seen.
    total = np.sum(medians, axis=0)
    axes.set(yscale="log", ylim=(total.min() / 10, 2 * total.max()))
    axes.set(xlabel="$R$ [pc]", ylabel=axis_label(fit, "brightness"))
    plain_log_ticks(axes.yaxis)


def _draw_orbits(axes: Axes, fit: Fit) -> None:
    start, end = set_radial_axis(axes, fit, "beta")
    in_view = (fit["radius"] >= start) & (fit["radius"] <= end)
    lowest = 0.0
    for band, colour in _bands(fit, "beta"):
        _draw_band(axes, fit, band, colour)
        lowest = min(lowest, np.nanmin(band.p16[in_view]))
    axes.axhline(0, color="0.4", linewidth=0.6)
    axes.set(xlabel="$r$ [pc]", ylabel=axis_label(fit, "beta"), ylim=(np.clip(lowest - 0.1, -4, -0.5), 1.05))


def _draw_masses(axes: Axes, fit: Fit) -> None:
    """Draw the mass inside each population's half-light radius on the mass profile, beside the slope of a core."""
    posterior, radius, band = fit["posterior"], fit["radius"], Band(*fit["bands"]["mass"])
    is_limit = fit.is_upper_limit("mass")
    _draw_band(axes, fit, band, "0.35", is_limit=is_limit)
    points = []
    for index, colour in enumerate(_colours(fit), 1):
        size, mass = posterior[f"half_light_radius_{index}"], posterior[f"mass_within_half_light_{index}"]
        x, y = size["p50"], mass.get("upper_limit", mass["p50"])
        x_errors, y_errors = [[x - size["p16"]], [size["p84"] - x]], [[y - mass["p16"]], [mass["p84"] - y]]
        style: dict[str, Any] = {"color": colour, "markersize": 4, "elinewidth": 1, "zorder": 4}
        if "upper_limit" in mass:
            axes.errorbar(x, y, None, x_errors, "v", **style)
        else:
            axes.errorbar(x, y, y_errors, x_errors, "o", **style)
        points.append((x, y))
    sizes, masses = np.transpose(points)
    ends = np.array([sizes.min() / 2.5, sizes.max() * 2.5])
    if not is_limit:
        x, y = np.exp(np.log(points).mean(axis=0))
        axes.plot(ends, y * (ends / x) ** _CORE_SLOPE, "--", color="black", linewidth=0.7, label="slope of a core")
    heights = np.r_[masses, np.interp(ends, radius, band.p97_5 if is_limit else band.p50)]
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=(heights.min() / 2, 2 * heights.max()))
    axes.set(xlabel="$r$ [pc]", ylabel=axis_label(fit, "mass"))
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)


def _bands(fit: Fit, name: str) -> Iterator[tuple[Band, str]]:
    """Each population's band of the profile `name`, with its colour."""
    for bands, colour in zip(fit["populations"]["bands"], _colours(fit), strict=True):
        yield Band(*bands[name]), colour


def _draw_band(axes: Axes, fit: Fit, band: Band, colour: str, *, is_limit: bool = False) -> None:
    """Draw the median and the 68% interval alone, since several 95% bands would hide each other."""
    if is_limit:
        axes.plot(fit["radius"], band.p97_5, color=colour, marker="v", markevery=6, markersize=3)
    else:
        axes.plot(fit["radius"], band.p50, color=colour)
        axes.fill_between(fit["radius"], band.p16, band.p84, color=colour, alpha=0.25, linewidth=0)
