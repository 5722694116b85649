"""The tables that set many results side by side: fits, the systems of a catalogue, trainings and calibrations."""

from collections.abc import Collection, Mapping
from typing import Any

from mpijeans.engine import Record
from mpijeans.report import findings, shape
from mpijeans.report.names import fit_cell, label_of
from mpijeans.report.notation import Term, interval, number, with_error
from mpijeans.report.tables import Row, Table, cores, populations
from mpijeans.results import Fit, Results


def mass_table(fits: Collection[Fit]) -> Table:
    """The main quantities, with a row for each fit."""
    rows: list[Row] = []
    terms, spherical_terms = findings.headlines(fits), shape.changed_masses(fits)
    shape_notes = shape.table_notes(fits)
    for fit in fits:
        row: Row = {"Fit": fit_cell(fit), "Status": fit.status}
        row |= {heading: findings.measured(name, fit) for name, heading in terms.items()}
        row[populations.VERDICT] = populations.verdict(fit)
        row[Term("mass_at", "Chosen radius", "pc")] = number(fit["mass_at"]) if fit["mass_at"] else None
        row["Warnings"] = number(len(fit.warnings), "d")
        row["Caution"] = f"{findings.DOUBTFUL} data" if findings.headline_warnings(fit) else None
        if shape_notes:
            row["Shape"] = "allowed for" if fit.allows_for_shape else "taken as a sphere"
        row |= {heading: shape.if_spherical(name, fit) for name, heading in spherical_terms.items()}
        rows.append(row | cores.cells(fit))
    note = findings.INTERVAL_NOTE
    if any(fit["upper_limits"] for fit in fits):
        note += f" {findings.LIMIT_NOTE}"
    note += f" {findings.RADIUS_NOTE}"
    if any(fit["halo"] == "none" and "stellar_mass" in fit.declarations for fit in fits):
        note += " Without a halo, the stellar mass is the whole mass."
    if any(fit.allows_for_shape and "point_mass" in fit["posterior"] for fit in fits):
        shape_notes.append("The central point mass is that of the sphere that was fitted.")
    if "mass_slope" in terms:
        note += f" {populations.SLOPE_NOTE}"
    return Table("Masses", rows, [" ".join([note, *cores.table_notes(fits), *shape_notes])])


def catalogue_table(results: Results) -> Table:
    """The main quantities of every system of a catalogue.

    The first note explains the numbers, and each further note gives the cause of a failure.
    """
    masses = mass_table(list(results.fits.values()))
    fitted = {row["Fit"]: row | {"Fit": None} for row in masses.rows}
    rows: list[Row] = []
    for name, status in findings.system_statuses(results).items():
        # Naming these columns now puts the verdicts first, since a wide table runs off the screen.
        row: Row = {"System": name, "Status": None, "Warnings": None, "Caution": None, populations.VERDICT: None}
        rows.append(row | fitted.get(name, {}) | {"Status": status})
    failures = [f"{name} failed: {cause}" for name, cause in results.failed.items()]
    return Table("Catalogue", rows, [*masses.notes, *failures])


def convergence_table(fits: Collection[Fit]) -> Table:
    """How long each fit's chains ran, and how well they agree."""
    rows: list[Row] = [
        {
            "Fit": fit_cell(fit),
            "Status": fit.status,
            "Greatest R-hat": number(fit["r_hat"], ".3f"),
            "Least ESS": number(fit["ess"], ".0f"),
            "Chains": number(len(fit["log_posterior"]), "d"),
            "Steps in each": number(fit["steps"], "d"),
            "Chains restarted": number(len(fit["restarted_chains"]), "d") if fit.get("restarted_chains") else None,
        }
        for fit in fits
    ]
    note = (
        "R-hat compares the chains with each other, and is 1 if they agree. The ESS, or effective sample size, is the "
        "number of independent draws that they are worth. Each is given for the worst quantity."
    )
    return Table("Markov chains", rows, [note])


def recovery_table(fits: Collection[Fit]) -> Table:
    """A table of the parameters and masses of fits to mocks, beside their true values. Other fits add no rows."""
    rows: list[Row] = []
    for fit in fits:
        truths = fit["truth"] or {}
        for name in dict.fromkeys([*fit["parameters"], *findings.headlines([fit], of_populations=True)]):
            if name not in truths:
                continue
            row: Row = {"Fit": fit_cell(fit), "Model": findings.model_name(fit), "Quantity": findings.term(name, fit)}
            row |= {"Truth": number(truths[name]), "Fitted": findings.measured(name, fit)}
            row["Truth inside"] = _narrowest_interval_holding(truths[name], fit["posterior"][name])
            rows.append(row | {"Status": fit.status})
    note = f"{findings.INTERVAL_NOTE} 'Truth inside' names the narrower of the 68% and 95% intervals that holds it."
    return Table("Recovered parameters", rows, [note])


def _narrowest_interval_holding(truth: float, levels: Record) -> str:
    if "upper_limit" in levels:
        return "95%" if truth <= levels["upper_limit"] else "neither"
    if levels["p16"] <= truth <= levels["p84"]:
        return "68%"
    return "95%" if levels["p2.5"] <= truth <= levels["p97.5"] else "neither"


def hyperprior_table(trainings: Mapping[str, Record]) -> Table:
    """A table of the inverse-gamma hyperprior of lambda that each training gave.

    `trainings` holds stored trainings by name, as `Results.trainings` does.
    """
    rows: list[Row] = []
    for name, training in trainings.items():
        row: Row = {"Training": name, "Status": findings.training_status(training), "Penalty": training["penalty"]}
        row["Samples"] = number(len(training["lambda_est"]), "d")
        row["On an edge"] = number(int(training["on_edge"].sum()), "d")
        if training["alpha"] is not None:
            for key, label in {"alpha": "Shape", "beta": "Scale", "sigma_est": "sigma_est"}.items():
                row[Term(f"{key} (mode)", f"{label} (mode)")] = number(training[key], ".3g")
                row[Term(key, label)] = interval(training["posterior"][key])
            row |= {"R-hat": number(training["r_hat"], ".3f"), "ESS": number(training["ess"], ".0f")}
        rows.append(row)
    note = (
        "The prior of the smoothing strength, lambda, is an inverse gamma with this shape and scale (stored as alpha "
        "and beta). sigma_est is the Gaussian error of a mock's best lambda. Fits use the joint mode. "
        f"{findings.INTERVAL_NOTE}"
    )
    return Table("Hyperpriors", rows, [note])


def calibration_table(name: str, models: Mapping[str, Record], declarations: Mapping[str, Record]) -> Table:
    """The bias and the coverage of each quantity in the calibration `name`.

    `models` holds the scores of each calibrated fit by name. A quantity that is in `declarations` is shown by
    its label, and any other by its key.
    """
    rows: list[Row] = []
    for model, scores in models.items():
        unconverged = findings.unconverged_mocks([scores])
        for quantity in scores["quantities"]:
            label = declarations[quantity]["label"] if quantity in declarations else quantity
            row: Row = {"Fit": Term(model, label_of(model, scores)), "Quantity": Term(quantity, label)}
            row |= _score_cells(scores, quantity)
            row["Status"] = f"{unconverged} UNCONVERGED" if unconverged else "converged"
            if harder := scores.get("harder"):
                row |= {f"Harder: {key}": cell for key, cell in _score_cells(harder, quantity).items()}
            rows.append(row)
    notes = [
        "Means over all mocks, converged or not. Bias is median / truth - 1, and width is the posterior's "
        "standard deviation over the truth. Coverage is the share of the mocks whose interval holds the truth. "
        "The radial variance, sigma2_rr, is also averaged over five radii."
    ]
    if any(scores.get("harder") for scores in models.values()):
        notes.append("The harder mocks come from a family that no training sees, so they also test the prior.")
    return Table(f"Calibration {name}", rows, notes + findings.calibration_notes(models))


def _score_cells(family: Mapping[str, Any], quantity: str) -> Row:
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
