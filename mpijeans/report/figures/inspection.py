"""The figure of one system's data before any fit: its stars on the sky and in velocity, or its binned dispersions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from mpijeans.data.units import SPEED_OF_ONE_MAS_A_YEAR
from mpijeans.report.figures import (
    ALERT,
    BLUE,
    COLOURS,
    ORANGE,
    PAGE_WIDTH,
    SKY_BLUE,
    new_figure,
    plain_log_ticks,
    shortened,
)
from mpijeans.report.names import UNNAMED_DATA

_COMPONENT_LABELS = ("line of sight", "radial", "tangential")
_BEST_MEASURED = 0.2  # The close-up of many proper motions shows this share of the members.
_CLOSE_UP_REACH = 5  # The close-up spans this many observed dispersions on each side of the systemic velocity.


def inspection_figure(name: str, data: Mapping[str, Any]) -> Figure | None:
    """Draw the data set `name` from its stored record, `data`.

    There is no figure if the record holds no "inspection", as is the case for mocks and for older results.
    """
    inspection = data.get("inspection")
    if not inspection:
        return None
    stars = inspection["drawn_stars"]
    has_motions = bool(stars) and stars.get("motion_east") is not None
    with new_figure(PAGE_WIDTH, 5.8 if has_motions else 3.0) as figure:
        if has_motions:
            rows = figure.add_gridspec(2, 1)
            _draw_stars(figure, rows[0], inspection)
            _draw_motions(figure, rows[1], stars, data["distance"])
        elif stars:
            _draw_stars(figure, figure.add_gridspec(1, 1)[0], inspection)
        else:
            _draw_bins(figure.subplots(), data["kinematics"])
        figure.suptitle("The data" if name == UNNAMED_DATA else shortened(name), parse_math=False)
        figure.legend(loc="outside lower center", ncols=5)
    return figure


def _draw_stars(figure: Figure, cell: SubplotSpec, inspection: Mapping[str, Any]) -> None:
    stars = inspection["drawn_stars"]
    close_up = _close_up_range(inspection)
    names = ["velocities"] if stars["east"] is None else ["sky", "velocities"]
    if close_up:
        names.append("close-up")
    cells = cell.subgridspec(1, len(names))
    panels = {name: figure.add_subplot(cells[index]) for index, name in enumerate(names)}
    if "sky" in panels:
        _draw_sky(panels["sky"], stars, inspection["half_light_radius"], inspection.get("outline") or {})
    _draw_velocities(panels["velocities"], inspection, in_legend=True)
    if close_up:
        _draw_velocities(panels["close-up"], inspection, in_legend=False)
        panels["close-up"].set_ylim(close_up)
        panels["close-up"].set_title("Close-up", loc="left")


def _draw_motions(figure: Figure, cell: SubplotSpec, stars: Mapping[str, Any], distance: float | None) -> None:
    """The proper motions of members and field: all of them, and then the best measured ones around the members."""
    unit, factor = ("mas/yr", 1 / (SPEED_OF_ONE_MAS_A_YEAR * distance)) if distance else ("km/s", 1.0)
    east, north, error = (factor * stars[f"motion_{key}"] for key in ("east", "north", "error"))
    known = np.isfinite(east)
    member = known & (stars["membership"] >= min(0.5, stars["membership"][known].max()))
    largest = np.quantile(error[member], _BEST_MEASURED if member.sum() * _BEST_MEASURED > 100 else 1)
    best = known & (error <= largest)
    panels = {"Proper motions": known, f"Close-up, errors up to {largest:.2g} {unit}": best}
    cells = cell.subgridspec(1, 2)
    for index, (title, shown) in enumerate(panels.items()):
        axes = figure.add_subplot(cells[index])
        columns = {key: stars[key][shown] for key in ("radius", "variable", "membership")}
        _scatter_stars(axes, columns | {"east": east[shown], "north": north[shown]}, "east", "north", in_legend=False)
        # A few nearby stars move a hundred times as fast as the rest.
        framed = shown if shown is known else shown & member
        centre = np.median(east[member]), np.median(north[member])
        reach = 1.5 * np.quantile(np.hypot(east - centre[0], north - centre[1])[framed], 0.95) + 1e-9
        axes.set(xlim=centre[0] + np.array([-reach, reach]), ylim=centre[1] + np.array([-reach, reach]), aspect="equal")
        axes.set(xlabel=f"motion to the east [{unit}]", ylabel=f"motion to the north [{unit}]")
        axes.set_title(title, loc="left")


def _close_up_range(inspection: Mapping[str, Any]) -> tuple[float, float] | None:
    """The velocities to show again in a close-up, if a wide foreground would squeeze the members into a line."""
    stars, systemic = inspection["drawn_stars"], inspection["systemic"]
    systemic = systemic or 0.0  # The radial motions on the sky are drawn about their mean.
    reach = _CLOSE_UP_REACH * float(np.hypot(inspection["sigma"], np.nanmedian(stars["error"])))
    if np.nanmax(np.abs(stars["velocity"] - systemic)) > 3 * reach:
        return systemic - reach, systemic + reach
    return None


def _scatter_stars(axes: Axes, stars: Mapping[str, Any], x: str, y: str, in_legend: bool) -> None:
    """Plot the column `y` of the stars against `x`, with a marker for each kind of star."""
    size = float(np.clip(120 / np.sqrt(len(stars["radius"])), 1.5, 14))
    variable = stars["variable"].astype(bool)
    member = stars["membership"] >= 0.5
    kinds: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        ("non-member", ~member & ~variable, {"color": "0.65", "s": 0.6 * size, "linewidths": 0}),
        ("member", member & ~variable, {"color": BLUE, "s": size, "linewidths": 0}),
        ("binary or variable", variable, {"color": ALERT, "s": 14, "marker": "x", "linewidths": 0.7}),
    ]
    for label, chosen, style in kinds:
        if chosen.any():
            axes.scatter(stars[x][chosen], stars[y][chosen], label=label if in_legend else None, **style)


def _draw_sky(
    axes: Axes, stars: Mapping[str, Any], half_light_radius: float | None, outline: Mapping[str, Any]
) -> None:
    _scatter_stars(axes, stars, "east", "north", in_legend=False)
    if half_light_radius:
        label, root, direction = "half-light radius", 1.0, 0.0
        if outline.get("ellipticity") and outline["position_angle"] is not None:
            label = "half-light ellipse"
            root, direction = np.sqrt(1 - outline["ellipticity"]), np.radians(outline["position_angle"])
        angle = np.linspace(0, 2 * np.pi, 200)
        # In these complex numbers the real part points north, and the imaginary part east.
        edge = half_light_radius * (np.cos(angle) / root + 1j * np.sin(angle) * root) * np.exp(1j * direction)
        axes.plot(edge.imag, edge.real, color=ORANGE, linewidth=0.9, label=label)
    axes.set(xlabel="east [pc]", ylabel="north [pc]")
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_xaxis()  # On the sky, east is to the left.


def _draw_velocities(axes: Axes, inspection: Mapping[str, Any], in_legend: bool) -> None:
    stars, systemic, sigma = inspection["drawn_stars"], inspection["systemic"], inspection["sigma"]
    _scatter_stars(axes, stars, "radius", "velocity", in_legend)
    if systemic is not None:
        label = r"systemic $\pm\,\sigma$" if in_legend else None
        axes.axhspan(systemic - sigma, systemic + sigma, color=SKY_BLUE, alpha=0.25, lw=0, zorder=0, label=label)
    axes.set(xlabel="$R$ [pc]", ylabel=f"velocity, {_COMPONENT_LABELS[stars['component']]} [km/s]", xlim=(0, None))


def _draw_bins(axes: Axes, points: Mapping[str, np.ndarray]) -> None:
    for component in np.unique(points["component"]):
        chosen = points["component"] == component
        sigma = np.sqrt(points["variance"][chosen])
        error = points["error"][chosen] / (2 * sigma)  # The stored error is that of the variance.
        style: dict[str, Any] = {"color": COLOURS[component], "label": _COMPONENT_LABELS[component]}
        axes.errorbar(points["radius"][chosen], sigma, error, fmt="o", markersize=3, linewidth=0.7, **style)
    axes.set(xlabel="$R$ [pc]", ylabel="dispersion [km/s]", ylim=(0, None))
    if points["radius"].min() > 0:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
