"""The J-factor and the D-factor of a dwarf, beside the choices that they depend on."""

import re

from mpijeans.report.formats import Row, Table
from mpijeans.report.numbers import interval, number
from mpijeans.report.terms import Term
from mpijeans.report.wording import LIMIT_NOTE, measured
from mpijeans.results import Fit

_NAME = re.compile(r"log10_([jd])_(.+)deg")


def factor_names(fit: Fit) -> dict[float, dict[str, str]]:
    """The names of the factors that a fit has, by their angle in degrees and by their letter."""
    found: dict[float, dict[str, str]] = {}
    for name in fit["posterior"]:
        if match := _NAME.fullmatch(name):
            found.setdefault(float(match[2]), {})[match[1]] = name
    return found


def factor_conditions(fit: Fit) -> str:
    """Published factors of one galaxy differ mostly through these."""
    declared = {name: fit.declarations[name] for name in fit["parameters"]}
    priors = "; ".join(
        f"{name} {each['prior']} {each['unit']}".strip()
        for name, each in declared.items()
        if each["role"] == "parameter"
    )
    return f"The {fit['halo']} halo ends at {fit['halo_edge']:g} pc. Priors: {priors or 'all fixed'}."


def factor_table(fit: Fit) -> Table:
    rows: list[Row] = []
    for angle, names in factor_names(fit).items():
        row: Row = {Term("angle", "Half-angle", "deg"): number(angle, "g")}
        for letter, name in names.items():
            key, unit = f"log10_{letter}", fit.unit(name)
            row[Term(key, f"{letter.upper()}-factor", unit)] = measured(name, fit)
            row[Term(f"{key} prior", f"{letter.upper()} from the prior alone")] = interval(fit["prior"][name])
        rows.append(row | {"Status": fit.status})
    notes = ["Medians with 68% intervals." + f" {LIMIT_NOTE}" * bool(fit["upper_limits"])]
    return Table(f"J- and D-factors of {fit.name}", rows, [*notes, factor_conditions(fit)] if rows else [])
