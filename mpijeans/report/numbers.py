"""Numbers as the terminal and every table print them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Number:
    """`parts` holds the unrounded values, by the suffix of their column in a CSV file."""

    text: str
    latex: str
    html: str
    parts: Mapping[str, float | str]

    @property
    def value(self) -> float:
        """The one by which it is sorted."""
        return next(float(self.parts[key]) for key in ("", "upper_limit", "p50") if key in self.parts)


def number(value: float, form: str = ".4g") -> Number:
    text = format(value, form)
    mantissa, _, power = text.partition("e")
    latex = rf"{mantissa}\times10^{{{int(power)}}}" if power else text
    html = f"{mantissa}&times;10<sup>{int(power)}</sup>" if power else text
    return Number(text, latex.replace("%", r"\%"), html, {"": value})


def with_error(value: float, error: float, form: str = ".2f") -> Number:
    shown, spread = format(value, form), format(error, form.lstrip("+"))
    parts = {"": value, "error": error}
    return Number(f"{shown} +- {spread}", rf"{shown}\pm{spread}", f"{shown} ± {spread}", parts)


def interval(levels: Mapping[str, float]) -> Number:
    """The median and the 68% interval, to the digits that the interval warrants."""
    values = levels["p50"], levels["p84"] - levels["p50"], levels["p50"] - levels["p16"]
    if not any(values[1:]):  # it follows from fixed parameters alone
        return replace(number(values[0]), parts=levels)
    size = abs(values[0]) or 1.0
    power = 0 if 1e-3 <= size < 1e4 else math.floor(math.log10(size))
    digits = max(0, 1 - math.floor(math.log10(max(min(values[1:]), 1e-6 * size) / 10**power)))
    median, up, down = (f"{value / 10**power:.{digits}f}" for value in values)
    text, latex = f"{median} +{up} -{down}", f"{median}^{{+{up}}}_{{-{down}}}"
    html = f'{median}<span class="errors">+{up}<br>&minus;{down}</span>'
    if not power:
        return Number(text, latex, html, levels)
    scaled = rf"{latex}\times10^{{{power}}}", f"{html}&times;10<sup>{power}</sup>"
    return Number(f"({text})e{power}", *scaled, levels)


def estimate(levels: Mapping[str, float], unit: str = "") -> Number:
    """An interval, or the 95% upper limit where the data give no more."""
    if "upper_limit" not in levels:
        return interval(levels)
    limit = number(levels["upper_limit"], ".2f" if unit.startswith("dex") else ".3g")
    # A script that reads the median of a limit must stumble, since that only reflects the prior.
    parts: dict[str, float | str] = {"p50": f"< {float(levels['upper_limit'])}", "upper_limit": levels["upper_limit"]}
    return Number(f"< {limit.text}", f"<{limit.latex}", f"&lt; {limit.html}", parts)
