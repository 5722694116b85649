"""The tables that set fits, trainings or calibrations side by side."""

from collections.abc import Collection, Mapping
from typing import Any

from mpijeans.engine import Record
from mpijeans.report.formats import Row, Table
from mpijeans.report.numbers import interval, number, with_error
from mpijeans.report.terms import Term, term
from mpijeans.report.wording import (
    DOUBTFUL,
    LIMIT_NOTE,
    calibration_families,
    headline_warnings,
    headlines,
    measured,
    model_name,
    rank_verdicts,
    training_status,
)
from mpijeans.results import Fit

_INTERVAL_NOTE = "Medians with 68% intervals."
_HYPERPARAMETERS = ("alpha", "beta", "sigma_est")


def mass_table(fits: Collection[Fit]) -> Table:
    """A row for each fit."""
    rows: list[Row] = []
    terms = headlines(fits)
    for fit in fits:
        row: Row = {"Fit": fit.name, "Status": fit.status}
        row |= {heading: measured(name, fit) for name, heading in terms.items()}
        row[Term("mass_at", "Chosen radius", "pc")] = number(fit["mass_at"]) if fit["mass_at"] else None
        row["Warnings"] = number(len(fit.warnings), "d")
        rows.append(row | {"Caution": f"{DOUBTFUL} data" if headline_warnings(fit) else None})
    notes = [_INTERVAL_NOTE, *[LIMIT_NOTE] * any(fit["upper_limits"] for fit in fits)]
    notes.append("Half-light and half-mass radii are three-dimensional, and a mass inside a radius is all the mass.")
    if any(fit["halo"] == "none" and "stellar_mass" in fit.declarations for fit in fits):
        notes.append("Without a halo, the stellar mass is the whole mass.")
    return Table("Masses", rows, [" ".join(notes)])


def transposed(table: Table) -> Table:
    """A column for each row, headed by its first cell. It suits a few fits with many quantities."""
    first, *others = table.headings
    rows: list[Row] = [{"": heading} | {str(row[first]): row.get(heading) for row in table.rows} for heading in others]
    return Table(table.title, rows, table.notes)


def convergence_table(fits: Collection[Fit]) -> Table:
    rows: list[Row] = [
        {
            "Fit": fit.name,
            "Status": fit.status,
            "Greatest R-hat": number(fit["r_hat"], ".3f"),
            "Least ESS": number(fit["ess"], ".0f"),
            "Chains": number(len(fit["log_posterior"]), "d"),
            "Steps in each": number(fit["steps"], "d"),
            "Chains restarted": number(len(fit["restarted_chains"]), "d") if fit.get("restarted_chains") else None,
        }
        for fit in fits
    ]
    return Table("Convergence", rows)


def recovery_table(fits: Collection[Fit]) -> Table:
    """The parameters and masses of fits to mocks, beside their true values."""
    rows: list[Row] = []
    for fit in fits:
        truths = fit["truth"] or {}
        for name in dict.fromkeys([*fit["parameters"], *headlines([fit])]):
            if name not in truths:
                continue
            rows.append(
                {
                    "Fit": fit.name,
                    "Model": model_name(fit),
                    "Quantity": term(name, fit),
                    "Truth": number(truths[name]),
                    "Fitted": measured(name, fit),
                    "Truth inside": _narrowest_holding(fit["posterior"][name], truths[name]),
                    "Status": fit.status,
                }
            )
    note = f"{_INTERVAL_NOTE} 'Truth inside' names the narrower of the 68% and 95% intervals that holds it."
    return Table("Recovered parameters", rows, [note])


def _narrowest_holding(levels: Record, truth: float) -> str:
    if "upper_limit" in levels:
        return "95%" if truth <= levels["upper_limit"] else "neither"
    if levels["p16"] <= truth <= levels["p84"]:
        return "68%"
    return "95%" if levels["p2.5"] <= truth <= levels["p97.5"] else "neither"


def hyperprior_table(trainings: Mapping[str, Record]) -> Table:
    """The inverse-gamma hyperprior of lambda that each training gave."""
    rows: list[Row] = []
    for name, training in trainings.items():
        row: Row = {"Training": name, "Status": training_status(training), "Penalty": training["penalty"]}
        row["Samples"] = number(len(training["lambda_est"]), "d")
        row["On an edge"] = number(int(training["on_edge"].sum()), "d")
        if training["alpha"] is not None:
            for key in _HYPERPARAMETERS:
                row |= {f"{key} (mode)": number(training[key], ".3g")}
                row |= {key: interval(training["posterior"][key])}
            row |= {"R-hat": number(training["r_hat"], ".3f"), "ESS": number(training["ess"], ".0f")}
        rows.append(row)
    note = (
        "alpha is the shape and beta the scale of the inverse gamma; sigma_est is the Gaussian error of a "
        f"best lambda. Fits use the joint mode. {_INTERVAL_NOTE}"
    )
    return Table("Hyperpriors", rows, [note])


def calibration_table(name: str, models: Mapping[str, Record], declared: Mapping[str, Record]) -> Table:
    """`declared` holds the declarations of any of the quantities."""
    rows: list[Row] = []
    for model, found in models.items():
        families = calibration_families(found)
        unconverged = sum(family["unconverged"] for family in families.values())
        for quantity in found["quantities"]:
            label = declared[quantity]["label"] if quantity in declared else quantity
            row: Row = {"Fit": model, "Quantity": Term(quantity, label), **_scores(found, quantity)}
            row["Status"] = f"{unconverged} UNCONVERGED" if unconverged else "converged"
            if "harder" in families:
                row |= {f"Harder: {key}": cell for key, cell in _scores(families["harder"], quantity).items()}
            rows.append(row)
    notes = [
        "Means over all mocks, converged or not. Bias is median / truth - 1, and width is the posterior's "
        "standard deviation over the truth. The radial variance, sigma2_rr, is also averaged over five radii."
    ]
    if any(found.get("harder") for found in models.values()):
        notes.append("The harder mocks come from a family that no training sees, so they also test the prior.")
    return Table(f"Calibration {name}", rows, notes + rank_verdicts(models))


def _scores(family: Mapping[str, Any], quantity: str) -> Row:
    if (score := family["quantities"].get(quantity)) is None:
        return {}
    return {
        "Bias": number(score["bias"], "+.1%"),
        "Bias in deviations": with_error(score["bias_in_deviations"], score["bias_in_deviations_error"], "+.2f"),
        "Width": number(score["width"], ".1%"),
        "68% coverage": number(score["coverage_68"], ".0%"),
        "95% coverage": number(score["coverage_95"], ".0%"),
        "Mocks": number(family["samples"], "d"),
    }
