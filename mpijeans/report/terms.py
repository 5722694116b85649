"""The names of quantities, with their units typeset."""

import re
from html import escape

from mpijeans.report.escaping import for_latex
from mpijeans.results import Fit


class Term(str):
    """A heading. As a string it is the key that scripts read in a CSV file; readers see the label and the unit."""

    label: str
    unit: str

    def __new__(cls, name: str, label: str, unit: str = "") -> "Term":
        term = super().__new__(cls, f"{name} [{unit}]" if unit else name)
        term.label, term.unit = label, unit
        return term

    @property
    def text(self) -> str:
        return self.label + f" [{self.unit}]" * bool(self.unit)

    @property
    def html(self) -> str:
        return escape(self.label) + f' <span class="unit">[{html_unit(self.unit)}]</span>' * bool(self.unit)

    @property
    def latex(self) -> str:
        return for_latex(self.label) + f" [${latex_unit(self.unit)}$]" * bool(self.unit)


class Link(Term):
    """A name that leads to another page."""

    address: str

    def __new__(cls, name: str, address: str) -> "Link":
        link = str.__new__(cls, name)
        link.label, link.unit, link.address = name, "", address
        return link

    @property
    def html(self) -> str:
        return f'<a href="{escape(self.address)}">{escape(self.label)}</a>'


def term(name: str, fit: Fit) -> Term:
    declared = fit.declarations[name]
    label = declared["label"] + f" {name}" * (declared["label"] == "Spline coefficient")
    return Term(name, label, declared["unit"])


def split_logarithm(unit: str) -> tuple[bool, str]:
    """Whether values in this unit are base-10 logarithms, and the unit of what they are the logarithm of."""
    found = re.fullmatch(r"dex\((.*)\)", unit)
    return bool(found), found[1] if found else unit


def _marked_up(unit: str, sun: str, power: str) -> str:
    unit = re.sub(r"^1/(\w+)\^", r"\1^-", unit)
    return re.sub(r"(?<=[ML])sun", sun, re.sub(r"\^(-?\d+)", power, unit))


def html_unit(unit: str) -> str:
    logarithm, unit = split_logarithm(unit)
    marked = _marked_up(escape(unit), "<sub>\N{SUN}</sub>", r"<sup>\1</sup>").replace(">-", ">&minus;")
    return "log<sub>10</sub> " * logarithm + marked


def latex_unit(unit: str) -> str:
    """Without dollar signs."""
    logarithm, unit = split_logarithm(unit)
    marked = _marked_up(unit, r"_\\odot", r"^{\1}").replace(" ", r"\,").replace("%", r"\%")
    return r"\log_{10}\," * logarithm + rf"\mathrm{{{marked}}}"
