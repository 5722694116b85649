"""The tables that set fits, trainings or calibrations side by side."""

from collections.abc import Collection, Mapping

from ..engine import Record
from ..results import Fit
from .formats import Row, Table
from .numbers import interval, number, with_error
from .wording import HEADLINES, MASSES, heading, spline_name, training_status

_INTERVAL_NOTE = "Medians with 68% intervals."
_HYPERPARAMETERS = ("alpha", "beta", "sigma_est")


def mass_table(fits: Collection[Fit]) -> Table:
    rows: list[Row] = []
    for fit in fits:
        found = fit["posterior"]
        values = {heading(name, fit): interval(found[name]) if name in found else None for name in HEADLINES}
        radius = number(fit["mass_at"]) if fit["mass_at"] else None
        warnings = number(len(fit["warnings"]) + len(fit.data["warnings"]), "d")
        rows.append({"Fit": fit.name, "Status": fit.status, **values, "mass_at [pc]": radius})
        rows[-1]["Warnings"] = warnings
    note = (
        f"{_INTERVAL_NOTE} mass_within_half_light is all the mass inside the three-dimensional half-light "
        "radius, and mass_at_radius all that inside mass_at. Without a halo, stellar_mass is the whole mass."
    )
    return Table("Masses", rows, [note])


def convergence_table(fits: Collection[Fit]) -> Table:
    rows: list[Row] = [
        {
            "Fit": fit.name,
            "Status": fit.status,
            "Greatest R-hat": number(fit["r_hat"], ".3f"),
            "Least ESS": number(fit["ess"], ".0f"),
            "Chains": number(len(fit["log_posterior"]), "d"),
            "Steps in each": number(fit["steps"], "d"),
        }
        for fit in fits
    ]
    return Table("Convergence", rows)


def recovery_table(fits: Collection[Fit]) -> Table:
    """The parameters and masses of fits to mocks, beside their true values."""
    rows: list[Row] = []
    for fit in fits:
        for name in (name for name in (*fit["parameters"], *MASSES) if name in (fit["truth"] or {})):
            if (levels := fit["posterior"].get(name)) is None:
                continue
            truth = fit["truth"][name]
            inside = "95%" if levels["p2.5"] <= truth <= levels["p97.5"] else "neither"
            rows.append(
                {
                    "Fit": fit.name,
                    "Model": spline_name(fit),
                    "Quantity": heading(name, fit),
                    "Truth": number(truth),
                    "Fitted": interval(levels),
                    "Truth inside": "68%" if levels["p16"] <= truth <= levels["p84"] else inside,
                    "Status": fit.status,
                }
            )
    note = f"{_INTERVAL_NOTE} 'Truth inside' names the narrower of the 68% and 95% intervals that holds it."
    return Table("Recovered parameters", rows, [note])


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


def calibration_table(name: str, models: Mapping[str, Record]) -> Table:
    rows: list[Row] = [
        {
            "Fit": model,
            "Quantity": quantity,
            "Bias": number(score["bias"], "+.1%"),
            "Bias in deviations": with_error(score["bias_in_deviations"], score["bias_in_deviations_error"], "+.2f"),
            "Width": number(score["width"], ".1%"),
            "68% coverage": number(score["coverage_68"], ".0%"),
            "95% coverage": number(score["coverage_95"], ".0%"),
            "Mocks": number(found["samples"], "d"),
            "Status": f"{found['unconverged']} UNCONVERGED" if found["unconverged"] else "converged",
        }
        for model, found in models.items()
        for quantity, score in found["quantities"].items()
    ]
    note = (
        "Means over all mocks, converged or not. Bias is median / truth - 1, and width is the posterior's "
        "standard deviation over the truth. sigma2_rr is also averaged over five radii."
    )
    return Table(f"Calibration {name}", rows, [note])
