"""The tables about one fit: its parameters, how well it fits, and a dwarf's J- and D-factors."""

import re

from mpijeans.report.findings import INTERVAL_NOTE, LIMIT_NOTE, measured, term
from mpijeans.report.notation import Term, interval, number
from mpijeans.report.tables.rendering import Row, Table
from mpijeans.results import Fit


def parameter_tables(fit: Fit) -> tuple[Table, Table]:
    """A table of the quantities that describe the system, and one of the coefficients, nuisances and fixed values."""
    physical, others = [], []
    for name, declared in fit.declarations.items():
        if name in fit["posterior"] and declared["role"] in ("parameter", "headline", "derived"):
            physical.append(_parameter_row(fit, name))
        elif declared["role"] != "profile":
            others.append(_parameter_row(fit, name))
    notes = [LIMIT_NOTE] if fit["upper_limits"] else []
    return (
        Table(f"Quantities of {fit.name} ({fit.status})", physical, notes),
        Table(f"Other parameters of {fit.name} ({fit.status})", others, notes),
    )


def _parameter_row(fit: Fit, name: str) -> Row:
    levels = fit["posterior"].get(name)
    truth = (fit["truth"] or {}).get(name)
    has_interval = bool(levels) and not fit.is_upper_limit(name)
    return {
        "Quantity": term(name, fit),
        "Median, 68%": measured(name, fit),
        "2.5%": number(levels["p2.5"]) if has_interval else None,
        "97.5%": number(levels["p97.5"]) if has_interval else None,
        "Truth": None if truth is None else number(truth),
        "Prior": _describe_prior(fit, name),
        "Key": name,
    }


def _describe_prior(fit: Fit, name: str) -> str:
    declared = fit.declarations[name]
    if "prior" in declared or declared["role"] != "coefficient":
        return declared.get("prior", "derived")
    if fit["penalty"] == "relative":
        return "the relative penalty"
    box = f"uniform, coefficient_limit = {fit['coefficient_limit']:g}"
    return f"{box}, times the penalty" if fit["penalty"] == "absolute" else box


def goodness_table(fit: Fit) -> Table:
    """The tests of the best model's residuals, with a row for each kind of data."""
    rows: list[Row] = [
        {
            "Data": part,
            "Points": number(len(test["residuals"]), "d"),
            "Chi-square": number(test["chi_square"], ".1f"),
            "Degrees of freedom": number(test["degrees_of_freedom"], ".1f"),
            "p": number(test["p_value"], ".2g"),
            "p of streaks": number(test["trend_p_value"], ".2g"),
            "Error scale": number(fit.residuals(part).meta["error_scale"], ".3g"),
        }
        for part, test in fit["goodness"].items()
    ]
    note = (
        "For the best model, with errors times their scale. A fitted scale brings chi-square near its "
        "degrees of freedom whatever the model; streaks of residuals with one sign still show a misfit."
    )
    return Table(f"Goodness of fit ({fit.status})", rows, [note])


def factor_names(fit: Fit) -> dict[float, dict[str, str]]:
    """The names of a fit's J- and D-factors, by the cone's half-angle in degrees and then by "j" or "d"."""
    names: dict[float, dict[str, str]] = {}
    for name in fit["posterior"]:
        if match := re.fullmatch(r"log10_(?P<letter>[jd])_(?P<angle>.+)deg", name):
            names.setdefault(float(match["angle"]), {})[match["letter"]] = name
    return names


def factor_conditions(fit: Fit) -> str:
    """State the halo's edge and the priors, since published factors of one galaxy differ mostly through these."""
    priors = []
    for name in fit["parameters"]:
        declared = fit.declarations[name]
        if declared["role"] == "parameter":
            priors.append(f"{name} {declared['prior']} {declared['unit']}".strip())
    return f"The {fit['halo']} halo ends at {fit['halo_edge']:g} pc. Priors: {'; '.join(priors) or 'all fixed'}."


def factor_table(fit: Fit) -> Table:
    """The J- and D-factors at each angle, beside what the prior alone gives. Only a dwarf's table has any rows."""
    rows: list[Row] = []
    for angle, names in factor_names(fit).items():
        row: Row = {Term("angle", "Half-angle", "deg"): number(angle, "g")}
        for letter, name in names.items():
            key = f"log10_{letter}"
            row[Term(key, f"{letter.upper()}-factor", fit.unit(name))] = measured(name, fit)
            row[Term(f"{key} prior", f"{letter.upper()} from the prior alone")] = interval(fit["prior"][name])
        rows.append(row | {"Status": fit.status})
    note = f"{INTERVAL_NOTE} {LIMIT_NOTE}" if fit["upper_limits"] else INTERVAL_NOTE
    return Table(f"J- and D-factors of {fit.name}", rows, [note, factor_conditions(fit)] if rows else [])
