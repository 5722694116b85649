"""One profile of one fit on one pair of axes: its bands, its data and the truth."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from scipy.special import gammaincinv

from mpijeans.data.profiles import COMPONENTS
from mpijeans.report.style import COLOURS, POINTS, TRUTH, label, plain_log_ticks, spans_decades
from mpijeans.results import Fit

PROJECTED = ("brightness", *(f"sigma2_{component}" for component in COMPONENTS))
_ONE_SIGMA = 0.1587  # the tail beyond it


def observed_profiles(fit: Fit) -> list[str]:
    """Those that have data to draw."""
    tests = fit["goodness"]
    variances = [PROJECTED[1 + component] for component in np.unique(tests["kinematics"]["component"])]
    return ["brightness"] * ("tracer" in tests) + variances


def draw_band(axes: Axes, x: np.ndarray, band: np.ndarray, *, limit: bool = False, suffix: str = "") -> None:
    """The median and two intervals. Of an upper `limit`, only the top of the band means anything."""
    if limit:
        arrows: dict[str, Any] = {
            "marker": 11,
            "markevery": max(len(x) // 14, 1),
            "markersize": 4,
        }  # carets that point down
        axes.plot(x, band[4], color=COLOURS[0], label="97.5% upper limit", **arrows)
        return
    axes.plot(x, band[2], color=COLOURS[0], label="median")
    for low, high, share, alpha in ((1, 3, "68%", 0.35), (0, 4, "95%", 0.15)):
        axes.fill_between(x, band[low], band[high], color=COLOURS[0], alpha=alpha, lw=0, label=share + suffix)


def draw_prior_band(axes: Axes, x: np.ndarray, band: np.ndarray) -> None:
    look: dict[str, Any] = {"color": COLOURS[2], "linewidth": 0, "zorder": 0.5}
    axes.fill_between(x, band[0], band[4], alpha=0.1, label="prior, 95%", **look)
    axes.fill_between(x, band[1], band[3], alpha=0.14, label="prior, 68%", **look)


def draw_profile(axes: Axes, fit: Fit, name: str, coefficient_bands: bool) -> None:
    radius, band = fit["radius"], fit["coefficient_bands" if coefficient_bands else "bands"][name]
    points, limit = _data_of(fit, name), fit.is_upper_limit(name)
    inner, outer = fit.kinematic_range
    draw_band(axes, radius, band, limit=limit, suffix=", coefficients only" * coefficient_bands)
    # Without a halo, the prior of a mass or a density is a free factor, whose band would only fill the panel.
    if name in (priors := fit.get("prior_bands", {})) and (fit["halo"] != "none" or not fit.unit(name)):
        draw_prior_band(axes, radius, priors[name])
    start, end = set_radial_axis(axes, fit, name)
    if limit:
        band = np.tile(band[4], (5, 1))
    shown = (radius >= start) & (radius <= end)
    # Far from the data the 95% band can be vast, and would flatten all that was measured.
    measured = shown & (radius >= inner) & (radius <= outer)
    heights = [band[:, measured].ravel(), band[1:4, shown].ravel()]
    typical = np.r_[np.interp([inner, outer], radius, band[2]), band[2, measured]]
    if name in (truth := fit.data["true_profiles"] or {}):
        axes.plot(truth["radius"], truth[name], **TRUTH)
        heights.append(truth[name][(truth["radius"] >= start) & (truth["radius"] <= end)])
    if points:
        ends = _error_bar_ends(points)
        heights.append(ends.ravel())
        typical = np.where(points["observed"] > 0, points["observed"].value, ends[1])
    _set_vertical_axis(axes, fit, name, np.concatenate(heights), typical)
    if points:
        _draw_points(axes, points, ends)
    axes.set(xlabel="$R$ [pc]" if name in PROJECTED else "$r$ [pc]", ylabel=label(fit, name))


def _data_of(fit: Fit, name: str) -> Table:
    if name not in observed_profiles(fit):
        return Table()
    points = fit.residuals("tracer" if name == "brightness" else "kinematics")
    return points[points["profile"] == name]


def draw_residuals(profile: Axes, axes: Axes, fit: Fit, name: str) -> None:
    """Adds the model that they are measured from to the `profile` above them."""
    points = _data_of(fit, name)
    profile.plot(points["radius"], points["model"], ":", color="0.25", linewidth=0.9, label="best model")
    profile.set_xlabel("")
    axes.axhspan(-1, 1, color="0.9", linewidth=0)
    axes.axhline(0, color="0.4", linewidth=0.6)
    axes.plot(points["radius"], points["residual"], "o", **POINTS)
    reach = max(3.2, 1.15 * np.abs(np.nan_to_num(points["residual"].value, posinf=0, neginf=0)).max())
    axes.set(ylim=(-reach, reach), xlabel="$R$ [pc]", ylabel="residual [\u03c3]")


def _error_bar_ends(points: Table) -> np.ndarray:
    value, error, signs = points["observed"].value, points["error"].value, np.array([[-1], [1]])
    if points.meta["noise"] == "poisson":
        count = value / error
        low = np.where(count > 0, gammaincinv(count, _ONE_SIGMA), 0)
        return error * np.array([low, gammaincinv(count + 1, 1 - _ONE_SIGMA)])
    return value * np.exp(signs * error) if points.meta["noise"] == "log" else value + signs * error


def _draw_points(axes: Axes, points: Table, ends: np.ndarray) -> None:
    radius, value, floor = points["radius"].value, points["observed"].value, axes.get_ylim()[0]
    scale = points.meta["error_scale"]
    name = "data" if scale == 1 else f"data, errors \u00d7 {scale:.3g}"
    axes.vlines(radius, *np.maximum(ends, floor), color="black", linewidth=0.6, zorder=4)
    seen = value >= floor
    axes.plot(radius[seen], value[seen], "o", label=name, **POINTS)
    if not seen.all():
        below = radius[~seen], np.full(np.sum(~seen), floor)
        axes.plot(*below, "v", label="below the axis", clip_on=False, color="black", markersize=4)


def set_radial_axis(axes: Axes, fit: Fit, name: str) -> tuple[float, float]:
    """Fits the axis to the data, and shades the radii that have no kinematics. Returns its ends."""
    inner, outer = fit.kinematic_range
    test = fit["goodness"].get("tracer" if name == "brightness" else "kinematics", fit["goodness"]["kinematics"])
    data = test["radius"]
    if name in PROJECTED[1:] and name in observed_profiles(fit):
        data = data[test["component"] == PROJECTED[1:].index(name)]
    if "stars" in fit and name != "brightness":
        # A few stars make a single bin, and the innermost of many lies too far in to set the scale.
        data = np.r_[data, max(inner, data.min() / 3), outer]
    start, end = _scale_radii(axes, data, fit, name)
    if name != "brightness":
        for span in ((0, inner), (outer, end)):
            axes.axvspan(*span, color="0.92", linewidth=0, zorder=0, label="no kinematics")
    return start, end


def _scale_radii(axes: Axes, data: np.ndarray, fit: Fit, name: str) -> tuple[float, float]:
    projected = name in PROJECTED or name.startswith("kurtosis")
    end = min((1.15 if projected else 2) * data.max(), fit["radius"][-1])
    crowded = np.median(data) < data.max() / 3 and spans_decades(data, 15)
    if fit["system"] == "paper" and not crowded:
        axes.set_xlim(0, end)
        return end / 50, end
    start = data[data > 0].min() / (1.5 if projected else 3)
    if not projected:
        start = max(start, fit["radius"][0])
    if data.min() > 0 or not projected:
        axes.set(xscale="log", xlim=(start, end))
    else:
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(start)), linscale=0.5)
        axes.set_xlim(-start / 2, end)
    plain_log_ticks(axes.xaxis)
    return start, end


def _set_vertical_axis(axes: Axes, fit: Fit, name: str, heights: np.ndarray, typical: np.ndarray) -> None:
    """`typical` values must be in view. Other `heights` are, unless they lie far from those."""
    heights, typical = heights[np.isfinite(heights)], typical[np.isfinite(typical)]
    if name == "beta":
        axes.axhline(0, color="0.4", linewidth=0.6)
        floor = np.clip(1.5 * np.median(np.r_[typical, 0]) - 2, -20, -2)
        axes.set_ylim(np.clip(heights.min(initial=0) - 0.1, floor, -0.5), 1.05)
    elif not fit.unit(name):
        axes.set_ylim(heights.min() - 0.3, heights.max() + 0.3)
    elif "km" not in fit.unit(name) and np.any(typical > 0):
        low = max(heights[heights > 0].min(), typical[typical > 0].min() / (5 if name == "brightness" else 100))
        axes.set(yscale="log", ylim=(low / 1.5, heights.max() * 1.5))
        plain_log_ticks(axes.yaxis)
    else:
        ceiling = max(4 * np.abs(typical).max(initial=0), np.percentile(heights, 90))
        low, high = np.clip([min(heights.min(), 0), heights.max()], -ceiling, ceiling)
        axes.set_ylim(1.08 * low, 1.08 * high)
