"""One profile of one fit on one pair of axes: its bands, its data and the truth."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from scipy.special import gammaincinv

from ..results import PERCENTILES, Fit
from .style import COLOURS, TRUTH, label, plain_log_ticks, spans_decades

PROJECTED = ("brightness", "sigma2_los", "sigma2_pm_radial", "sigma2_pm_tangential")
_ONE_SIGMA = 0.1587  # the tail beyond it
_POINTS: dict[str, Any] = {"color": "black", "markersize": 2.5, "zorder": 4}


def data_of(fit: Fit, name: str) -> Table:
    points = fit.residuals("tracer" if name == "brightness" else "kinematics")
    return points[points["profile"] == name]


def draw_profile(axes: Axes, fit: Fit, name: str, coefficient_bands: bool) -> None:
    table, points = fit.profiles(coefficient_bands=coefficient_bands), data_of(fit, name)
    radius, band = table["radius"].value, np.array([table[f"{name}_{level}"] for level in PERCENTILES])
    inner, outer = table.meta["kinematic_range_pc"]
    suffix = ", coefficients only" * coefficient_bands
    axes.plot(radius, band[2], color=COLOURS[0], label="median")
    for low, high, share, alpha in ((1, 3, "68%", 0.35), (0, 4, "95%", 0.15)):
        axes.fill_between(radius, band[low], band[high], color=COLOURS[0], alpha=alpha, lw=0, label=share + suffix)
    observed = points["radius"].value if len(points) else fit.data["kinematics"]["radius"]
    start, end = _set_radial_axis(axes, observed, fit, name)
    if name != "brightness":
        for span in ((0, inner), (outer, end)):
            axes.axvspan(*span, color="0.92", linewidth=0, zorder=0, label="no kinematics")
    shown = (radius >= start) & (radius <= end)
    # Far from the data the 95% band can be vast, and would flatten all that was measured.
    measured = (radius >= inner) & (radius <= outer)
    heights = [band[:, measured].ravel(), band[1:4, shown].ravel()]
    typical = np.r_[np.interp([inner, outer], radius, band[2]), band[2, measured]]
    if truth := fit.data["true_profiles"]:
        axes.plot(truth["radius"], truth[name], **TRUTH)
        heights.append(truth[name][(truth["radius"] >= start) & (truth["radius"] <= end)])
    if len(points):
        ends = _error_bar_ends(points)
        heights.append(ends.ravel())
        typical = np.where(points["observed"] > 0, points["observed"].value, ends[1])
    _set_vertical_axis(axes, name, np.concatenate(heights), typical)
    if len(points):
        _draw_points(axes, points, ends)
    axes.set(xlabel="$R$ [pc]" if name in PROJECTED else "$r$ [pc]", ylabel=label(fit, name))


def draw_residuals(profile: Axes, axes: Axes, fit: Fit, name: str) -> None:
    """Adds the model that they are measured from to the `profile` above them."""
    points = data_of(fit, name)
    profile.plot(points["radius"], points["model"], ":", color="0.25", linewidth=0.9, label="best model")
    profile.set_xlabel("")
    axes.axhspan(-1, 1, color="0.9", linewidth=0)
    axes.axhline(0, color="0.4", linewidth=0.6)
    axes.plot(points["radius"], points["residual"], "o", **_POINTS)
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
    axes.plot(radius[seen], value[seen], "o", label=name, **_POINTS)
    if not seen.all():
        below = radius[~seen], np.full(np.sum(~seen), floor)
        axes.plot(*below, "v", label="below the axis", clip_on=False, color="black", markersize=4)


def _set_radial_axis(axes: Axes, data: np.ndarray, fit: Fit, name: str) -> tuple[float, float]:
    end = min((1.15 if name in PROJECTED else 2) * data.max(), fit["radius"][-1])
    crowded = np.median(data) < data.max() / 3
    if not (crowded and spans_decades(data, 15)):
        axes.set_xlim(0, end)
        return end / 50, end
    start = data[data > 0].min() / (1.5 if name in PROJECTED else 3)
    if data.min() > 0:
        axes.set(xscale="log", xlim=(start, end))
    else:
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(start)), linscale=0.5)
        axes.set_xlim(-start / 2, end)
    plain_log_ticks(axes.xaxis)
    return start, end


def _set_vertical_axis(axes: Axes, name: str, heights: np.ndarray, typical: np.ndarray) -> None:
    """`typical` values must be in view. Other `heights` are, unless they lie far from those."""
    heights, typical = heights[np.isfinite(heights)], typical[np.isfinite(typical)]
    if name == "beta":
        axes.axhline(0, color="0.4", linewidth=0.6)
        floor = np.clip(1.5 * np.median(np.r_[typical, 0]) - 2, -20, -2)
        axes.set_ylim(np.clip(heights.min(initial=0) - 0.1, floor, -0.5), 1.05)
    elif name in ("brightness", "mass", "density") and np.any(typical > 0):
        low = max(heights[heights > 0].min(), typical[typical > 0].min() / (5 if name == "brightness" else 100))
        axes.set(yscale="log", ylim=(low / 1.5, heights.max() * 1.5))
        plain_log_ticks(axes.yaxis)
    else:
        ceiling = max(4 * np.abs(typical).max(initial=0), np.percentile(heights, 90))
        low, high = np.clip([min(heights.min(), 0), heights.max()], -ceiling, ceiling)
        axes.set_ylim(1.08 * low, 1.08 * high)
