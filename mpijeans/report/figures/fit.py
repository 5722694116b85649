"""The figures of a fit: its data, its three-dimensional profiles, its factors, or any grid of panels.

The first half of this file lays out the figures. The second, from `_draw_profile` on, draws single panels.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from scipy.special import gammaincinv

from mpijeans.data.profiles import COMPONENTS
from mpijeans.errors import InputError
from mpijeans.report.figures import (
    PAGE_WIDTH,
    PINK,
    POINTS,
    TRUTH,
    axis_label,
    new_figure,
    plain_log_ticks,
    set_title,
    spans_ratio,
    title_lines,
    title_style,
)
from mpijeans.report.figures.bands import Band, draw_band, draw_prior_band, draw_spherical_band
from mpijeans.report.figures.marginals import draw_histograms
from mpijeans.report.findings import model_name
from mpijeans.results import Fit

Panel = tuple[Fit | Sequence[Fit], str]

_KURTOSIS = "kurtosis_los"
_VARIANCES = tuple(f"sigma2_{component}" for component in COMPONENTS)
_PROJECTED = ("brightness", *_VARIANCES)
_ONE_SIGMA_TAIL = 0.1587  # This share of a Gaussian lies more than one standard deviation above its mean.


def data_figure(fit: Fit, coefficient_bands: bool) -> Figure:
    """Each observed profile above its residuals, and then any checks on single stars."""
    names = _observed_profiles(fit)
    checks = {}
    # Both checks need stars with line-of-sight velocities, and only those have a histogram.
    if "stars" in fit and fit["stars"]["histogram"]:
        if _KURTOSIS in fit["bands"]:
            checks[fit.declarations[_KURTOSIS]["label"]] = _draw_kurtosis
        checks["Velocities"] = _draw_velocity_histogram
    with two_columns(fit, len(names) + len(checks), row_height=2.7) as (figure, cells):
        for name in names:
            upper, lower = add_with_residuals(figure, next(cells))
            _draw_profile(upper, fit, name, coefficient_bands)
            _draw_residuals(upper, lower, fit, name)
            name_panel(upper, fit.declarations[name]["label"])
        for title, draw in checks.items():
            axes = figure.add_subplot(next(cells))
            draw(axes, fit)
            name_panel(axes, title)
    return figure


def profile_figure(fit: Fit, coefficient_bands: bool) -> Figure:
    """The three-dimensional profiles that matter most for this kind of model."""
    if fit["system"] == "paper":
        names = ["sigma2_rr", "sigma2_tt", "beta", "mass", "density"]
    elif fit["halo"] == "none":
        names = ["local_mass_to_light", "mass", "density", "beta"]
    else:
        names = ["dark_density", "density_slope", "mass", "beta"]
    with two_columns(fit, len(names), row_height=2.3) as (figure, cells):
        for name, cell in zip(names, cells, strict=True):
            axes = figure.add_subplot(cell)
            _draw_profile(axes, fit, name, coefficient_bands)
            name_panel(axes, fit.declarations[name]["label"])
    return figure


def factor_figure(fit: Fit) -> Figure:
    """A dwarf's J- and D-factors against the half-angle of the cone."""
    angle = fit["angle"]
    with two_columns(fit, len(fit["angle_bands"]), row_height=2.3) as (figure, cells):
        for name, cell in zip(fit["angle_bands"], cells, strict=True):
            axes = figure.add_subplot(cell)
            band = Band(*fit["angle_bands"][name])
            is_limit = fit.is_upper_limit(name)
            draw_band(axes, angle, band, is_limit=is_limit)
            draw_prior_band(axes, angle, Band(*fit["prior_angle_bands"][name]))
            if fit.allows_for_shape:
                draw_spherical_band(axes, angle, Band(*fit["spherical_angle_bands"][name]), is_limit=is_limit)
            lowest_drawn = band.p97_5 if is_limit else band.p2_5
            axes.set(xscale="log", xlim=(angle[0], angle[-1]), ylim=(lowest_drawn.min() - 1, band.p97_5.max() + 1))
            axes.set(xlabel="half-angle [deg]", ylabel=axis_label(fit, name))
            plain_log_ticks(axes.xaxis)
            name_panel(axes, f"{fit.declarations[name]['label']}, for a halo that ends at {fit['halo_edge']:g} pc")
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
    with new_figure(width, row_height * len(rows) + 0.5) as figure:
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
        _draw_profile(axes, fit, name, coefficient_bands and fit["system"] == "paper")
    elif name in fits[0]["chains"]:
        draw_histograms(axes, fits, name)
    else:
        known = ", ".join([*fits[0]["bands"], *fits[0]["chains"]])
        raise InputError(f"Fit {fits[0].name} has no profile or quantity {name!r}. It has {known}.")


@contextmanager
def two_columns(
    fit: Fit, count: int, row_height: float, remark: str = ""
) -> Iterator[tuple[Figure, Iterator[SubplotSpec]]]:
    """Give an empty figure, and the places for `count` panels in two columns. `row_height` is in inches.

    When the `with` block has drawn the panels, the figure gets the fit's title above any `remark`, and a legend.
    """
    rows = (count + 1) // 2
    text, style = title_style([": ".join(title_lines(fit)), *remark.splitlines()], fit.status, width=100)
    top = 0.75 if remark else 0.55
    height = row_height * rows + 0.35 + top
    # The margins are fixed, since matplotlib's layout engine would double the time to draw.
    margins = {"left": 0.09, "right": 0.98, "bottom": 0.9 / height, "top": 1 - top / height}
    with new_figure(PAGE_WIDTH, height, auto_layout=False) as figure:
        grid = figure.add_gridspec(rows, 2, wspace=0.25, hspace=0.65 / (row_height - 0.6), **margins)
        yield figure, (grid[index] for index in range(count))
        figure.text(0.5, 1 - (top - 0.15) / 2 / height, text, ha="center", va="center", **style)
        _add_legend(figure, loc="lower center", ncols=7, columnspacing=1, handlelength=1.5, handletextpad=0.5)


def add_with_residuals(figure: Figure, cell: SubplotSpec) -> tuple[Axes, Axes]:
    """Add a panel in this place, and a low one under it for the residuals."""
    parts = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.06)
    upper = figure.add_subplot(parts[0])
    upper.tick_params(labelbottom=False)
    return upper, figure.add_subplot(parts[1], sharex=upper)


def name_panel(axes: Axes, title: str) -> None:
    """Put a title over the left of a panel."""
    # Giving `y` spares matplotlib from measuring every tick label to find a height for the title.
    axes.set_title(title, loc="left", y=1, pad=3, parse_math=False)


def _add_legend(figure: Figure, **placement: Any) -> None:
    """Add one legend for all the panels, in which each label appears once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), **placement)


def _draw_profile(axes: Axes, fit: Fit, name: str, coefficient_bands: bool) -> None:
    """Draw the profile `name` against radius, with its prior, its data and a mock's truth where the fit has them."""
    radius = fit["radius"]
    band = Band(*fit["coefficient_bands" if coefficient_bands else "bands"][name])
    is_limit = fit.is_upper_limit(name)
    draw_band(axes, radius, band, is_limit=is_limit, suffix=", coefficients only" if coefficient_bands else "")
    # Without a halo, the prior of a mass or a density is a free factor, whose band would only fill the panel.
    if name in fit.get("prior_bands", {}) and (fit["halo"] != "none" or not fit.unit(name)):
        draw_prior_band(axes, radius, Band(*fit["prior_bands"][name]))
    if fit.allows_for_shape and name in fit["spherical_bands"]:
        draw_spherical_band(axes, radius, Band(*fit["spherical_bands"][name]), is_limit=is_limit)
    if name == "density_slope" and (odds := fit["core_odds"]):
        axes.plot(odds["radius"], odds["divide"], "+", color="black", zorder=4)
    start, end = set_radial_axis(axes, fit, name)

    if is_limit:  # Only the top of the band is drawn, so only that may set the vertical scale.
        band = Band(*(band.p97_5 for _ in band))
    inner, outer = fit.kinematic_range
    shown = (radius >= start) & (radius <= end)
    measured = shown & (radius >= inner) & (radius <= outer)
    # Far from the data the 95% band can be vast, and would flatten all that was measured.
    heights = [*(level[measured] for level in band), band.central_values(shown)]
    typical = np.r_[np.interp([inner, outer], radius, band.p50), band.p50[measured]]
    if name in (truth := fit.data["true_profiles"] or {}):
        axes.plot(truth["radius"], truth[name], **TRUTH)
        heights.append(truth[name][(truth["radius"] >= start) & (truth["radius"] <= end)])
    if points := _data_points(fit, name):
        low, high = _error_bar_ends(points)
        heights += [low, high]
        typical = np.where(points["observed"] > 0, points["observed"].value, high)
    _set_vertical_axis(axes, fit, name, np.concatenate(heights), typical)
    if points:
        _draw_points(axes, points)
    axes.set(xlabel="$R$ [pc]" if name in _PROJECTED else "$r$ [pc]", ylabel=axis_label(fit, name))


def _draw_residuals(profile_axes: Axes, axes: Axes, fit: Fit, name: str) -> None:
    """Draw the residuals of a profile's data on `axes`, and the model that they are measured from on `profile_axes`."""
    points = _data_points(fit, name)
    profile_axes.plot(points["radius"], points["model"], ":", color="0.25", linewidth=0.9, label="best model")
    profile_axes.set_xlabel("")
    axes.plot(points["radius"], points["residual"], "o", **POINTS)
    set_residual_axis(axes, points["residual"].value)


def set_residual_axis(axes: Axes, residuals: np.ndarray) -> None:
    """Label a panel of residuals, fit its height to them, and shade one standard deviation."""
    axes.axhspan(-1, 1, color="0.9", linewidth=0)
    axes.axhline(0, color="0.4", linewidth=0.6)
    reach = max(3.2, 1.15 * np.abs(np.nan_to_num(residuals, posinf=0, neginf=0)).max())
    axes.set(ylim=(-reach, reach), xlabel="$R$ [pc]", ylabel="residual [\N{GREEK SMALL LETTER SIGMA}]")


def _draw_kurtosis(axes: Axes, fit: Fit) -> None:
    """Draw the model's kurtosis of line-of-sight velocities against radius, over that of the stars in bins."""
    radius = fit["radius"]
    band = Band(*fit["bands"][_KURTOSIS])
    bins = fit["stars"]["kurtosis"]
    draw_band(axes, radius, band)
    start, end = set_radial_axis(axes, fit, _KURTOSIS)
    axes.axhline(3, color="0.4", linewidth=0.6)  # A Gaussian has a kurtosis of 3.
    axes.errorbar(bins["radius"], bins["observed"], bins["error"], fmt="o", elinewidth=0.6, **POINTS)
    if not len(bins["radius"]):
        axes.text(0.5, 0.93, "too few stars to bin", ha="center", transform=axes.transAxes)
    # A long tail can send the model's kurtosis far above all that is measured, so its pull on the scale is capped.
    model = np.minimum(band.central_values((radius >= start) & (radius <= end)), 8)
    heights = np.r_[2, 4, model, bins["observed"] - bins["error"], bins["observed"] + bins["error"]]
    ends = np.nanmin(heights) - 0.2, np.nanmax(heights) + 0.4
    axes.set(xlabel="$R$ [pc]", ylabel=axis_label(fit, _KURTOSIS), ylim=ends)


def _draw_velocity_histogram(axes: Axes, fit: Fit) -> None:
    """Draw the histogram of the stars' line-of-sight velocities, under the counts that the best model expects."""
    histogram = fit["stars"]["histogram"]
    members, foreground, edges = histogram["members"], histogram["foreground"], histogram["edges"]
    axes.stairs(histogram["counts"], edges, color="0.7", fill=True, label="stars")
    axes.plot(histogram["velocity"], members + foreground, ":", color="0.1", label="best model")
    if foreground.max() > 1e-3 * members.max():
        axes.plot(histogram["velocity"], foreground, color=PINK, linewidth=0.9, label="foreground")
    axes.set(xlabel=r"$v_\mathrm{los}$ [km/s]", ylabel="stars in each bin", xlim=(edges[0], edges[-1]), ylim=(0, None))


def _observed_profiles(fit: Fit) -> list[str]:
    """The names of the profiles of which a fit has data to draw."""
    variances = [_VARIANCES[component] for component in np.unique(fit["goodness"]["kinematics"]["component"])]
    return ["brightness", *variances] if "tracer" in fit["goodness"] else variances


def _data_points(fit: Fit, name: str) -> Table:
    """The rows of `Fit.residuals` that measure this profile. The table is empty if there are none."""
    if name not in _observed_profiles(fit):
        return Table()
    points = fit.residuals("tracer" if name == "brightness" else "kinematics")
    return points[points["profile"] == name]


def _error_bar_ends(points: Table) -> tuple[np.ndarray, np.ndarray]:
    value, error = points["observed"].value, points["error"].value
    if points.meta["noise"] == "poisson":
        # Here `error` is the density of one star. Garwood's interval for a count holds even for an empty bin.
        count = value / error
        fewest = np.where(count > 0, gammaincinv(count, _ONE_SIGMA_TAIL), 0)
        return error * fewest, error * gammaincinv(count + 1, 1 - _ONE_SIGMA_TAIL)
    if points.meta["noise"] == "log":
        return value * np.exp(-error), value * np.exp(error)
    return value - error, value + error


def _draw_points(axes: Axes, points: Table) -> None:
    """Draw data on axes whose limits are set. A point below them is marked at the bottom, so that none is hidden."""
    radius, value = points["radius"].value, points["observed"].value
    floor, _ = axes.get_ylim()
    scale = points.meta["error_scale"]
    label = "data" if scale == 1 else f"data, errors \N{MULTIPLICATION SIGN} {scale:.3g}"
    axes.vlines(radius, *np.maximum(_error_bar_ends(points), floor), color="black", linewidth=0.6, zorder=4)
    seen = value >= floor
    axes.plot(radius[seen], value[seen], "o", label=label, **POINTS)
    if not seen.all():
        at_floor = np.full(np.sum(~seen), floor)
        axes.plot(radius[~seen], at_floor, "v", label="below the axis", clip_on=False, color="black", markersize=4)


def set_radial_axis(axes: Axes, fit: Fit, name: str) -> tuple[float, float]:
    """Fit the axis to the data, and shade the radii without kinematics. Return the range of radii in view, in pc."""
    radii = _data_radii(fit, name)
    is_projected = name in _PROJECTED or name.startswith("kurtosis")
    end = min((1.15 if is_projected else 2) * radii.max(), fit["radius"][-1])
    # The paper's figures have linear axes, which we keep unless the data crowd towards the centre.
    crowded = np.median(radii) < radii.max() / 3 and spans_ratio(radii, 15)
    if fit["system"] == "paper" and not crowded:
        start = end / 50
        axes.set_xlim(0, end)
    else:
        innermost = radii[radii > 0].min()
        start = innermost / 1.5 if is_projected else max(innermost / 3, fit["radius"][0])
        if is_projected and radii.min() <= 0:  # A point at the very centre needs an axis that is linear near zero.
            axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(start)), linscale=0.5)
            axes.set_xlim(-start / 2, end)
        else:
            axes.set(xscale="log", xlim=(start, end))
        plain_log_ticks(axes.xaxis)
    if name != "brightness":
        inner, outer = fit.kinematic_range
        for span in ((0, inner), (outer, end)):
            axes.axvspan(*span, color="0.92", linewidth=0, zorder=0, label="no velocities")
    return start, end


def _data_radii(fit: Fit, name: str) -> np.ndarray:
    """The radii that a profile's panel must span: those of its own data, or else those of all the kinematics."""
    kinematics = fit["goodness"]["kinematics"]
    if name == "brightness":
        return fit["goodness"].get("tracer", kinematics)["radius"]
    radii = kinematics["radius"]
    if name in _observed_profiles(fit):
        radii = radii[kinematics["component"] == _VARIANCES.index(name)]
    if "stars" in fit:
        # The bins alone will not do, since a few stars make just one. The innermost of many stars lies too far in.
        inner, outer = fit.kinematic_range
        radii = np.r_[radii, max(inner, radii.min() / 3), outer]
    return radii


def _set_vertical_axis(axes: Axes, fit: Fit, name: str, heights: np.ndarray, typical: np.ndarray) -> None:
    """Keep the `typical` values in view, and the other `heights` too unless they lie far from those."""
    heights = heights[np.isfinite(heights)]
    typical = typical[np.isfinite(typical)]
    unit = fit.unit(name)
    if name == "beta":  # The anisotropy is at most 1, but has no lower bound.
        axes.axhline(0, color="0.4", linewidth=0.6)
        floor = np.clip(1.5 * np.median(np.r_[typical, 0]) - 2, -20, -2)
        axes.set_ylim(np.clip(heights.min(initial=0) - 0.1, floor, -0.5), 1.05)
    elif not unit:
        axes.set_ylim(heights.min() - 0.3, heights.max() + 0.3)
    elif "km" not in unit and np.any(typical > 0):  # Brightness, mass and density span decades, unlike variances.
        low = max(heights[heights > 0].min(), typical[typical > 0].min() / (5 if name == "brightness" else 100))
        axes.set(yscale="log", ylim=(low / 1.5, heights.max() * 1.5))
        plain_log_ticks(axes.yaxis)
    else:
        ceiling = max(4 * np.abs(typical).max(initial=0), np.percentile(heights, 90))
        low, high = np.clip([min(heights.min(), 0), heights.max()], -ceiling, ceiling)
        axes.set_ylim(1.08 * low, 1.08 * high)
