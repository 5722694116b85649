"""The tables about one fit or one data set."""

from ..engine import Record
from ..inference.layout import LINEAR_SLOTS
from ..inference.setup import SLOT_OF
from ..results import Fit
from .formats import Row, Table
from .numbers import interval, number
from .wording import heading


def parameter_table(fit: Fit) -> Table:
    rows: list[Row] = []
    truth = fit["truth"] or {}
    for name in dict.fromkeys([*fit["priors"], *fit["posterior"]]):
        levels = fit["posterior"].get(name)
        rows.append(
            {
                "Quantity": heading(name, fit),
                "Median, 68%": interval(levels) if levels else None,
                "2.5%": number(levels["p2.5"]) if levels else None,
                "97.5%": number(levels["p97.5"]) if levels else None,
                "Truth": number(truth[name]) if name in truth else None,
                "Prior": _prior(fit, name),
            }
        )
    return Table(f"Parameters of {fit.name} ({fit.status})", rows)


def _prior(fit: Fit, name: str) -> str:
    if name == "lambda" and fit["hyperprior"]:
        return "inverse gamma, alpha = {alpha:.4g}, beta = {beta:.4g}".format(**fit["hyperprior"])
    if name.startswith("a_"):
        if fit["penalty"] == "relative":
            return "the relative penalty"
        penalised = ", times the penalty" * (fit["penalty"] == "absolute")
        return f"uniform, coefficient_limit = {fit['coefficient_limit']:g}{penalised}"
    if name not in fit["priors"]:
        return "derived"
    prior = fit["priors"][name]
    if name not in fit["parameters"]:
        return f"fixed at {prior:g}"
    return f"{'uniform' if SLOT_OF[name] in LINEAR_SLOTS else 'log-uniform'}, {prior[0]:g} to {prior[1]:g}"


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


def input_table(name: str, data: Record) -> Table:
    rows: list[Row] = [
        {
            "Role": each["role"],
            "File": each["path"],
            "Rows": number(each["rows"], "d"),
            "Used": number(each["used"], "d"),
            "Dropped": "; ".join(f"{count}: {why}" for why, count in each["dropped"].items()) or "none",
            "SHA-256": each["sha256"],
        }
        for each in data["inputs"]
    ]
    return Table(f"Files of {name}", rows)
