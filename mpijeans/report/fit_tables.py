"""The tables about one fit or one data set."""

from mpijeans.report.formats import Row, Table
from mpijeans.report.numbers import number
from mpijeans.report.terms import term
from mpijeans.report.wording import LIMIT_NOTE, measured
from mpijeans.results import Fit


def parameter_tables(fit: Fit) -> tuple[Table, Table]:
    """What describes the system, and then the machinery: coefficients, nuisances and all that is fixed."""
    levels, physical, others = fit["posterior"], [], []
    for name, declared in fit.declarations.items():
        if name in levels and declared["role"] in ("parameter", "headline", "derived"):
            physical.append(name)
        elif declared["role"] != "profile":
            others.append(name)
    notes = [LIMIT_NOTE] * bool(fit["upper_limits"])
    return (
        Table(f"Quantities of {fit.name} ({fit.status})", [_parameter_row(fit, name) for name in physical], notes),
        Table(f"Other parameters of {fit.name} ({fit.status})", [_parameter_row(fit, name) for name in others], notes),
    )


def _parameter_row(fit: Fit, name: str) -> Row:
    levels, truth = fit["posterior"].get(name), (fit["truth"] or {}).get(name)
    has_interval = levels and not fit.is_upper_limit(name)
    return {
        "Quantity": term(name, fit),
        "Median, 68%": measured(name, fit),
        "2.5%": number(levels["p2.5"]) if has_interval else None,
        "97.5%": number(levels["p97.5"]) if has_interval else None,
        "Truth": None if truth is None else number(truth),
        "Prior": _prior(fit, name),
        "Key": name,
    }


def _prior(fit: Fit, name: str) -> str:
    declared = fit.declarations[name]
    if "prior" in declared or declared["role"] != "coefficient":
        return declared.get("prior", "derived")
    if fit["penalty"] == "relative":
        return "the relative penalty"
    penalised = ", times the penalty" * (fit["penalty"] == "absolute")
    return f"uniform, coefficient_limit = {fit['coefficient_limit']:g}{penalised}"


def goodness_table(fit: Fit) -> Table:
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
