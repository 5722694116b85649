"""The look that all figures share, and their files."""

import io
import textwrap
import warnings
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mpijeans.report.escaping import one_line
from mpijeans.report.numbers import number
from mpijeans.report.terms import latex_unit, split_logarithm
from mpijeans.results import Fit

# The colours of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
TRUTH: dict[str, Any] = {"color": "#d55e00", "linestyle": "--", "linewidth": 1.2, "label": "truth"}
POINTS: dict[str, Any] = {"color": "black", "markersize": 2.5, "zorder": 4}
ALERT = "#c00000"
PAGE_WIDTH = 7.1  # inches: two columns of a journal
_SETTINGS = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_PRINT: dict[str, dict[str, Any]] = {"png": {"dpi": 200}, "pdf": {"dpi": 200, "metadata": {"CreationDate": None}}}
_SCREEN: dict[str, dict[str, Any]] = {"png": {"dpi": 130}}


def journal_style() -> AbstractContextManager:
    """Also shuts out the user's own settings, under which a name might be run through TeX."""
    return matplotlib.style.context(["default", _SETTINGS])


def label(fit: Fit, name: str, *, log: bool = False, separator: str = " ") -> str:
    declared = fit.declarations[name]
    _, unit = split_logarithm(declared["unit"])  # the symbol already says that it is one
    quantity = f"M(<{fit['mass_at']:.4g}\\,\\mathrm{{pc}})" if name == "mass_at_radius" else declared["symbol"]
    return r"$\log_{10}$ " * log + f"${quantity}$" + f"{separator}[${latex_unit(unit)}$]" * bool(unit)


def shortened(name: str, length: int = 44) -> str:
    name = one_line(name)
    return name if len(name) <= length else f"{name[: length // 2]}…{name[-length // 2 + 1 :]}"


def title_style(lines: list[str], status: str, width: int = 44) -> tuple[str, dict[str, Any]]:
    """A title that shows users' text as it is, and that cannot hide a lack of convergence."""
    lines = [shortened(line, width) for line in lines] + textwrap.wrap(status, width) * (status != "converged")
    return "\n".join(lines), {"parse_math": False, "color": ALERT if "UNCONVERGED" in status else "black"}


def set_title(axes: Axes, lines: list[str], status: str, width: int) -> None:
    text, style = title_style(lines, status, width)
    axes.set_title(text, **style)


def spans_decades(values: np.ndarray, ratio: float) -> bool:
    positive = values[values > 0]
    return bool(positive.size and positive.max() > ratio * positive.min())


def plain_log_ticks(axis: Axis) -> None:
    """Few ticks, labelled in plain digits where those are short."""

    def text(value: float, _: int) -> str:
        if value <= 0 or 1e-3 <= value < 1e4:
            return f"{value:g}"
        return "$" + number(value, ".0e").latex.removeprefix(r"1\times") + "$"

    low, high = axis.get_view_interval()
    if axis.get_scale() == "log":
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=7))
        axis.set_minor_locator(LogLocator(subs=(2, 4, 6, 8) if high < 1e5 * low else (), numticks=99))
    axis.set_major_formatter(FuncFormatter(text))
    axis.set_minor_formatter(NullFormatter())


def figure_files(figure: Figure, stem: str, *, for_screen: bool = False) -> dict[str, bytes]:
    """PNG and PDF, or `for_screen` just a smaller PNG."""
    files = {}
    with journal_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        for suffix, options in (_SCREEN if for_screen else _PRINT).items():
            content = io.BytesIO()
            figure.savefig(content, format=suffix, **options)
            figure.set_layout_engine(None)  # once is enough
            files[f"{stem}.{suffix}"] = content.getvalue()
    return files
