"""One system's data before any fit: the stars on the sky, and velocity against radius."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpijeans.report.style import ALERT, COLOURS, PAGE_WIDTH, journal_style, plain_log_ticks, shortened

_COMPONENTS = ("line of sight", "radial", "tangential")
_CLOSE_UP = 5  # dispersions on each side of the systemic velocity


def _groups(stars: Mapping[str, Any]) -> list[tuple[np.ndarray, dict[str, Any]]]:
    size = float(np.clip(120 / np.sqrt(len(stars["radius"])), 1.5, 14))
    variable, member = stars["variable"].astype(bool), stars["membership"] >= 0.5
    groups: list[tuple[np.ndarray, dict[str, Any]]] = [
        (~member & ~variable, {"label": "non-member", "color": "0.65", "s": 0.6 * size, "linewidths": 0}),
        (member & ~variable, {"label": "member", "color": COLOURS[0], "s": size, "linewidths": 0}),
        (variable, {"label": "binary or variable", "color": ALERT, "s": 14, "marker": "x", "linewidths": 0.7}),
    ]
    return [group for group in groups if group[0].any()]


def _draw_sky(axes: Axes, stars: Mapping[str, Any], half_light_radius: float | None) -> None:
    for marked, style in _groups(stars):
        axes.scatter(stars["east"][marked], stars["north"][marked], **style).set_label("")
    if half_light_radius:
        angle = np.linspace(0, 2 * np.pi, 200)
        ring = half_light_radius * np.sin(angle), half_light_radius * np.cos(angle)
        axes.plot(*ring, color=COLOURS[2], linewidth=0.9, label="half-light radius")
    axes.set(xlabel="east [pc]", ylabel="north [pc]")
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_xaxis()


def _draw_velocities(axes: Axes, look: Mapping[str, Any], close_up: bool) -> None:
    stars = look["drawn_stars"]
    for marked, style in _groups(stars):
        points = axes.scatter(stars["radius"][marked], stars["velocity"][marked], **style)
        if close_up:
            points.set_label("")  # the legend has them already
    if look["systemic"] is not None:
        low, high = look["systemic"] - look["sigma"], look["systemic"] + look["sigma"]
        label = None if close_up else r"systemic $\pm\,\sigma$"
        axes.axhspan(low, high, color=COLOURS[4], alpha=0.25, linewidth=0, zorder=0, label=label)
    if close_up:
        axes.set_ylim(look["systemic"] - _reach(look), look["systemic"] + _reach(look))
    axes.set(xlabel="$R$ [pc]", ylabel=f"velocity, {_COMPONENTS[stars['component']]} [km/s]", xlim=(0, None))


def _reach(look: Mapping[str, Any]) -> float:
    return _CLOSE_UP * float(np.hypot(look["sigma"], np.nanmedian(look["drawn_stars"]["error"])))


def _draw_stars(figure: Figure, look: Mapping[str, Any]) -> None:
    stars = look["drawn_stars"]
    on_sky = stars["east"] is not None
    # A wide foreground would squeeze the members into a line.
    close_up = look["systemic"] is not None and np.nanmax(np.abs(stars["velocity"] - look["systemic"])) > 3 * _reach(
        look
    )
    panels = list(figure.subplots(1, 1 + on_sky + close_up, squeeze=False)[0])
    if on_sky:
        _draw_sky(panels.pop(0), stars, look["half_light_radius"])
    for index, axes in enumerate(panels):
        _draw_velocities(axes, look, close_up=index > 0)


def _draw_bins(axes: Axes, points: Mapping[str, np.ndarray]) -> None:
    for component in np.unique(points["component"]):
        radius, variance, error = (
            points[key][points["component"] == component] for key in ("radius", "variance", "error")
        )
        sigma = np.sqrt(variance)
        colour, label = COLOURS[component], _COMPONENTS[component]
        axes.errorbar(radius, sigma, error / (2 * sigma), fmt="o", color=colour, label=label, ms=3, linewidth=0.7)
    axes.set(xlabel="$R$ [pc]", ylabel="dispersion [km/s]", ylim=(0, None))
    if points["radius"].min() > 0:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)


def inspection_figure(name: str, data: Mapping[str, Any]) -> Figure | None:
    """The figure for a stored data record, or None for mocks and for results that hold no inspection."""
    look = data.get("inspection")
    if not look:
        return None
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH, 3.0), layout="constrained")
        if look["drawn_stars"]:
            _draw_stars(figure, look)
        else:
            _draw_bins(figure.subplots(), data["kinematics"])
        figure.suptitle(shortened(name), parse_math=False)
        figure.legend(loc="outside lower center", ncols=5)
    return figure
