"""Draws the percentiles of a profile as bands: the posterior's, the prior's behind it, and a sphere's over it."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import CARETDOWNBASE

from mpijeans.report.figures import BLUE, ORANGE
from mpijeans.report.shape import IF_SPHERICAL


class Band(NamedTuple):
    """The five rows of a stored band. Each holds one percentile of a profile, at every radius or angle."""

    p2_5: np.ndarray
    p16: np.ndarray
    p50: np.ndarray
    p84: np.ndarray
    p97_5: np.ndarray

    def central_values(self, where: np.ndarray) -> np.ndarray:
        """The median and both ends of the 68% interval, at the points where the mask is true, in one array."""
        return np.concatenate([self.p16[where], self.p50[where], self.p84[where]])


def draw_band(axes: Axes, x: np.ndarray, band: Band, *, is_limit: bool = False, suffix: str = "") -> None:
    """Draw the median and the 68% and 95% intervals against `x`. `suffix` ends the intervals' labels.

    Of an upper limit only the top of the band means anything, so that alone is drawn, with arrows that point down.
    """
    if is_limit:
        arrows: dict[str, Any] = {"marker": CARETDOWNBASE, "markevery": max(len(x) // 14, 1), "markersize": 4}
        axes.plot(x, band.p97_5, color=BLUE, label="97.5% upper limit", **arrows)
        return
    axes.plot(x, band.p50, color=BLUE, label="median")
    axes.fill_between(x, band.p16, band.p84, color=BLUE, alpha=0.35, linewidth=0, label=f"68%{suffix}")
    axes.fill_between(x, band.p2_5, band.p97_5, color=BLUE, alpha=0.15, linewidth=0, label=f"95%{suffix}")


def draw_prior_band(axes: Axes, x: np.ndarray, band: Band) -> None:
    """Draw the prior's 68% and 95% intervals against `x`, behind the posterior's."""
    style: dict[str, Any] = {"color": ORANGE, "linewidth": 0, "zorder": 0.5}
    axes.fill_between(x, band.p2_5, band.p97_5, alpha=0.1, label="prior, 95%", **style)
    axes.fill_between(x, band.p16, band.p84, alpha=0.14, label="prior, 68%", **style)


def draw_spherical_band(axes: Axes, x: np.ndarray, band: Band, *, is_limit: bool) -> None:
    """Outline the 68% interval that a sphere would have against `x`, or the top of its band if that is a limit."""
    style: dict[str, Any] = {"color": "black", "linewidth": 0.6}
    if is_limit:
        axes.plot(x, band.p97_5, label=f"limit {IF_SPHERICAL}", **style)
    else:
        axes.plot(x, band.p16, label=f"68% {IF_SPHERICAL}", **style)
        axes.plot(x, band.p84, **style)
