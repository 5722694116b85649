"""Single stars against the model: the kurtosis profile, and the histogram of velocities."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from mpijeans.report.panels import draw_band, set_radial_axis
from mpijeans.report.style import COLOURS, POINTS, label
from mpijeans.results import Fit

_KURTOSIS = "kurtosis_los"


def star_panels(fit: Fit) -> dict[str, Callable[[Axes, Fit], None]]:
    """By title, those that this fit has. Both need velocities along the line of sight."""
    if "stars" not in fit or not fit["stars"]["histogram"]:
        return {}
    return {fit.declarations[_KURTOSIS]["label"]: _draw_kurtosis, "Velocities": _draw_histogram}


def _draw_kurtosis(axes: Axes, fit: Fit) -> None:
    radius, band, bins = fit["radius"], fit["bands"][_KURTOSIS], fit["stars"]["kurtosis"]
    draw_band(axes, radius, band)
    start, end = set_radial_axis(axes, fit, _KURTOSIS)
    axes.axhline(3, color="0.4", linewidth=0.6)
    axes.errorbar(bins["radius"], bins["observed"], bins["error"], fmt="o", elinewidth=0.6, **POINTS)
    if not len(bins["radius"]):
        axes.text(0.5, 0.93, "too few stars to bin", ha="center", transform=axes.transAxes)
    # A long tail can send the model's kurtosis far above all that is measured.
    model = np.minimum(band[1:4, (radius >= start) & (radius <= end)], 8).ravel()
    heights = np.r_[2, 4, model, bins["observed"] - bins["error"], bins["observed"] + bins["error"]]
    ends = np.nanmin(heights) - 0.2, np.nanmax(heights) + 0.4
    axes.set(xlabel="$R$ [pc]", ylabel=label(fit, _KURTOSIS), ylim=ends)


def _draw_histogram(axes: Axes, fit: Fit) -> None:
    found = fit["stars"]["histogram"]
    axes.stairs(found["counts"], found["edges"], color="0.7", fill=True, label="stars")
    axes.plot(found["velocity"], found["members"] + found["foreground"], ":", color="0.1", label="best model")
    if found["foreground"].max() > 1e-3 * found["members"].max():
        axes.plot(found["velocity"], found["foreground"], color=COLOURS[3], linewidth=0.9, label="foreground")
    axes.set(
        xlabel=r"$v_\mathrm{los}$ [km/s]", ylabel="stars in each bin", xlim=found["edges"][[0, -1]], ylim=(0, None)
    )
