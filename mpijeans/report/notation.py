"""How numbers are rounded, and how numbers, units and the names of quantities are written as plain text and LaTeX.

The web pages typeset the same objects in pages/templates/parts.html.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

# These characters of a unit would mean something else in maths mode, or be dropped.
_MATHS_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"}
_MATHS_ESCAPES |= {" ": r"\,", "\\": r"{\backslash}", "^": r"{\wedge}", "~": r"{\sim}"}


@dataclass(frozen=True)
class Number:
    """A rounded number, in the pieces from which each format typesets it.

    Attributes
    ----------
    digits
        The rounded value, without its power of ten.
    unrounded
        The values for a CSV file, by the suffix of their column, such as "error" or "p84". A plain value has "".
    power
        The power of ten that multiplies the digits and their errors, if one is written.
    error
        A symmetric error, if there is one.
    above, below
        The distances to the two ends of an interval, if there is one.
    is_limit
        Whether the value is only an upper limit.
    """

    digits: str
    unrounded: Mapping[str, float | str]
    power: int | None = None
    error: str = ""
    above: str = ""
    below: str = ""
    is_limit: bool = False

    @property
    def value(self) -> float:
        """The unrounded value by which a table is sorted."""
        return next(float(self.unrounded[key]) for key in ("", "upper_limit", "p50") if key in self.unrounded)

    @property
    def text(self) -> str:
        """The number in plain text, such as "4.50 +0.12 -0.11" or "< 2e+06"."""
        if self.error:
            return f"{self.digits} +- {self.error}"
        if self.above:
            text = f"{self.digits} +{self.above} -{self.below}"
            return text if self.power is None else f"({text})e{self.power}"
        text = self.digits if self.power is None else f"{self.digits}e{self.power:+03d}"
        return f"< {text}" if self.is_limit else text

    @property
    def latex(self) -> str:
        """The number in LaTeX's maths mode, without dollar signs."""
        latex = self.digits.replace("%", r"\%")
        if self.error:
            latex += rf"\pm{self.error}"
        if self.above:
            latex += f"^{{+{self.above}}}_{{-{self.below}}}"
        if self.power is not None:
            latex += rf"\times10^{{{self.power}}}"
        return f"<{latex}" if self.is_limit else latex


def number(value: float, form: str = ".4g") -> Number:
    """A plain value, rounded by `form`, which is a format specification of Python's."""
    digits, _, power = format(value, form).partition("e")
    return Number(digits, {"": value}, int(power) if power else None)


def with_error(value: float, error: float, form: str = ".2f") -> Number:
    """A value with a symmetric error. `form` rounds both to a fixed number of decimals."""
    return Number(format(value, form), {"": value, "error": error}, error=format(error, form.lstrip("+")))


def interval(levels: Mapping[str, float]) -> Number:
    """The median and the 68% interval of the percentiles `levels`, rounded to two digits of the smaller error."""
    median = levels["p50"]
    above, below = levels["p84"] - median, median - levels["p16"]
    if above == below == 0:  # The quantity follows from fixed parameters alone.
        return replace(number(median), unrounded=levels)
    size = abs(median) or 1.0
    power = 0 if 1e-3 <= size < 1e4 else math.floor(math.log10(size))
    smaller_error = max(min(above, below), 1e-6 * size)
    decimals = max(0, 1 - math.floor(math.log10(smaller_error / 10**power)))

    def rounded(value: float) -> str:
        return f"{value / 10**power:.{decimals}f}"

    return Number(rounded(median), levels, power or None, above=rounded(above), below=rounded(below))


def estimate(levels: Mapping[str, float], unit: str = "") -> Number:
    """The interval of the percentiles `levels`, or their 95% upper limit where the data give no more."""
    if "upper_limit" not in levels:
        return interval(levels)
    limit = levels["upper_limit"]
    # The median of a limit only reflects the prior. Text in its column stops a script from using it as a number.
    unrounded: dict[str, float | str] = {"p50": f"< {float(limit)}", "upper_limit": limit}
    return replace(number(limit, ".2f" if unit.startswith("dex") else ".3g"), unrounded=unrounded, is_limit=True)


class Term(str):
    """The name of a quantity in a table.

    As a string it is the key that scripts read in a CSV file, such as "total_mass [Msun]". The formats that people
    read show its `label` and its `unit` instead.
    """

    label: str
    unit: str

    def __new__(cls, name: str, label: str, unit: str = "") -> "Term":
        term = super().__new__(cls, f"{name} [{unit}]" if unit else name)
        term.label = label
        term.unit = unit
        return term


def split_logarithm(unit: str) -> tuple[bool, str]:
    """Whether values in this unit are base-10 logarithms, and the plain unit: "dex(pc)" gives (True, "pc")."""
    if found := re.fullmatch(r"dex\((.*)\)", unit):
        return True, found[1]
    return False, unit


def unit_characters(unit: str) -> list[tuple[str, str, str]]:
    """Split a plain unit for typesetting, into each character with its subscript "sun" and its power, or blanks.

    "Msun/pc^3" gives ("M", "sun", ""), ("/", "", ""), ("p", "", "") and ("c", "", "3"). "1/pc^2" is read as "pc^-2".
    """
    unit = re.sub(r"^1/(\w+)\^", r"\1^-", unit)
    return re.findall(r"(.)((?<=[ML])sun)?(?:\^(-?\d+))?", unit)


def latex_unit(unit: str) -> str:
    """A unit in LaTeX's maths mode, without dollar signs."""
    is_logarithm, unit = split_logarithm(unit)
    latex = ""
    for character, sun, power in unit_characters(unit):
        latex += _MATHS_ESCAPES.get(character, character)
        if sun:
            latex += r"_\odot"
        if power:
            latex += f"^{{{power}}}"
    latex = rf"\mathrm{{{latex}}}"
    return rf"\log_{{10}}\,{latex}" if is_logarithm else latex


def one_line(text: str) -> str:
    """A user's text, with a space in place of each line break or other character that cannot be printed."""
    return "".join(character if character.isprintable() else " " for character in text)
