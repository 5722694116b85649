"""A fit's answer in a sentence, as HTML."""

from html import escape

from mpijeans.report.formats import cell_html
from mpijeans.report.html_parts import paragraph
from mpijeans.report.numbers import estimate, interval
from mpijeans.report.terms import html_unit, split_logarithm
from mpijeans.report.wording import DISTANCE_CHECK, main_mass
from mpijeans.results import Fit

# What else a reader would quote at once, if the fit has it.
_ALSO = {
    "point_mass": "The central point mass is",
    "log10_j_0.5deg": "Within 0.5\N{DEGREE SIGN}, log<sub>10</sub> J is",
}


def answer(fit: Fit, *, named: bool) -> str:
    """With `named`, it says which of several fits gave it."""
    mass, levels = main_mass(fit), fit["posterior"]
    subject = fit.declarations[mass]["label"].lower()
    sentences = [f"The {escape(subject)} is <b>{_value(fit, mass)}</b>."]
    sentences += [f"{start} {_value(fit, name)}." for name, start in _ALSO.items() if name in levels]
    name = f"<i>{escape(fit.name)}:</i> " * named
    caution = paragraph(f"{fit.status}: do not quote this.", "alert") * (fit.status != "converged")
    return f'<p class="answer">{name}{" ".join(sentences)}</p>{caution}'


def _value(fit: Fit, name: str) -> str:
    unit = fit.unit(name)
    shown = cell_html(estimate(fit["posterior"][name], unit))
    logarithm, plain_unit = split_logarithm(unit)
    if logarithm:
        shown += f", for J in {html_unit(plain_unit)}"
    else:
        shown += f"&nbsp;{html_unit(unit)}"
    return shown + " (95% upper limit)" * fit.is_upper_limit(name)


def distance_check(fit: Fit) -> str:
    if not (implied := fit["implied_distance"]):
        return ""
    status = "" if implied["converged"] else ' <b class="alert">(UNCONVERGED)</b>'
    return (
        f"<p>The two kinds of velocity imply a distance of {cell_html(interval(implied))}&nbsp;pc{status}, against "
        f"the {fit.data['distance']:g}&nbsp;pc given. {DISTANCE_CHECK}</p>"
    )
