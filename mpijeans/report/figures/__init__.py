"""The figures of a report. This file has the colours, fonts, labels and titles that they share, and saves them.

`inspection` shows a system's data before any fit. `fit` draws the profiles of a fit, with `bands`, and `marginals` its
histograms and its corner plot. `populations` shows those of a dwarf that has several. `catalogue` shows many systems
at once, and `summaries` a training or a calibration.
"""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mpijeans.report.findings import model_name
from mpijeans.report.names import is_unnamed
from mpijeans.report.notation import latex_unit, number, one_line, split_logarithm
from mpijeans.results import Fit

# These are the colours of Okabe and Ito, which colour-blind readers can tell apart.
BLUE = "#0072b2"
GREEN = "#009e73"
ORANGE = "#e69f00"
PINK = "#cc79a7"
SKY_BLUE = "#56b4e9"
VERMILION = "#d55e00"
COLOURS = (BLUE, GREEN, ORANGE, PINK, SKY_BLUE)
ALERT = "#c00000"

TRUTH: dict[str, Any] = {"color": VERMILION, "linestyle": "--", "linewidth": 1.2, "label": "truth"}
POINTS: dict[str, Any] = {"color": "black", "markersize": 2.5, "zorder": 4}
PAGE_WIDTH = 7.1  # Two columns of a journal are this many inches wide.

# These settings go on top of matplotlib's defaults. That shuts out the user's own, which might run a name through TeX.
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
    "pdf.fonttype": 42,  # This embeds TrueType fonts, since journals refuse the default Type 3.
}
# Without a date, the same figure always gives the same PDF file.
_FOR_PRINT: dict[str, dict[str, Any]] = {"png": {"dpi": 200}, "pdf": {"dpi": 200, "metadata": {"CreationDate": None}}}
_FOR_SCREEN: dict[str, dict[str, Any]] = {"png": {"dpi": 130}}


@contextmanager
def new_figure(width: float, height: float, *, auto_layout: bool = True) -> Iterator[Figure]:
    """Give an empty figure of this size in inches, and apply our style to all that the `with` block draws."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield Figure(figsize=(width, height), layout="constrained" if auto_layout else None)


def axis_label(fit: Fit, name: str, *, log: bool = False, separator: str = " ") -> str:
    """The symbol of a fit's quantity or profile, then `separator` and its unit. With `log`, "log10" comes first."""
    declared = fit.declarations[name]
    symbol = rf"M(<{fit['mass_at']:.4g}\,\mathrm{{pc}})" if name == "mass_at_radius" else declared["symbol"]
    text = rf"$\log_{{10}}$ ${symbol}$" if log else f"${symbol}$"
    _, unit = split_logarithm(declared["unit"])  # The symbol of a logarithm already says that it is one.
    if set(unit) & set('#&"`'):  # Matplotlib's maths cannot show these, so such a unit stays plain text.
        return text + separator + f"[{unit}]".replace("$", r"\$")
    return f"{text}{separator}[${latex_unit(unit)}$]" if unit else text


def shortened(name: str, length: int = 44) -> str:
    """A user's name on one line of at most `length` characters. A longer one loses its middle."""
    name = one_line(name)
    return name if len(name) <= length else f"{name[: length // 2]}…{name[-length // 2 + 1 :]}"


def title_lines(fit: Fit) -> list[str]:
    """What heads a figure of this fit: its name, if it was given one, and its model."""
    model = model_name(fit)
    return [model[0].upper() + model[1:]] if is_unnamed(fit) else [fit.name, model]


def title_style(lines: list[str], status: str, width: int = 44) -> tuple[str, dict[str, Any]]:
    """The text of a title, at most `width` characters wide, and the options with which matplotlib should draw it.

    The `lines` may hold users' text, so they are not parsed as maths. Any `status` but "converged" is added in full.
    """
    lines = [shortened(line, width) for line in lines]
    if status != "converged":
        lines += textwrap.wrap(status, width)
    return "\n".join(lines), {"parse_math": False, "color": ALERT if "UNCONVERGED" in status else "black"}


def set_title(axes: Axes, lines: list[str], status: str, width: int = 44) -> None:
    """Give one panel the title that `title_style` makes."""
    text, style = title_style(lines, status, width)
    axes.set_title(text, **style)


def spans_ratio(values: np.ndarray, ratio: float) -> bool:
    """Whether the greatest of the positive values is more than `ratio` times the least."""
    positive = values[values > 0]
    return bool(positive.size and positive.max() > ratio * positive.min())


def plain_log_ticks(axis: Axis) -> None:
    """Give a logarithmic axis few ticks, and label them in plain digits where those are short."""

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
    """The contents of the files `stem`.png and `stem`.pdf, by name. With `for_screen` there is only a smaller PNG."""
    files = {}
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A user's name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for suffix, options in (_FOR_SCREEN if for_screen else _FOR_PRINT).items():
            content = io.BytesIO()
            figure.savefig(content, format=suffix, **options)
            figure.set_layout_engine(None)  # Laying out is slow, and the second file can reuse the first layout.
            files[f"{stem}.{suffix}"] = content.getvalue()
    return files
