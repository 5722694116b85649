"""What to say of a stored result: its main quantities, its model's name, its status and its warnings.

The terminal, the tables, the figures and the pages all ask here, so that they cannot disagree.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from mpijeans.report import pivot
from mpijeans.report.names import halo_name, phrase_of
from mpijeans.report.notation import Number, Term, estimate
from mpijeans.results import Fit, Results

DOUBTFUL = "DOUBTFUL"
INTERVAL_NOTE = "Medians with 68% intervals."
LIMIT_NOTE = "A value after < is a 95% upper limit."
RADIUS_NOTE = "Half-light and half-mass radii are three-dimensional, and a mass inside a radius is all the mass."
DISTANCE_CHECK = (
    "The implied distance is only a check, and enters no other number. It tends to be a few percent low, since "
    "the stars with proper motions are lighter, and so faster, than those with spectra."
)
# Scripts may count on this order of the columns. Other headlines follow, in the order of their declarations.
_FIRST_HEADLINES = (
    "total_mass",
    "stellar_mass",
    "mass_to_light",
    "mass_within_half_light",
    "mass_at_radius",
    "half_light_radius",
)


def term(name: str, fit: Fit) -> Term:
    """The heading of one of a fit's quantities."""
    declared = fit.declarations[name]
    label = pivot.label(name, fit) or declared["label"]
    if label == "Spline coefficient":  # All coefficients share this label, so only the name tells them apart.
        label += f" {name}"
    return Term(name, label, declared["unit"])


def meaning(name: str, fit: Fit) -> str:
    """A sentence or two on what one of a fit's quantities is. It is empty in the oldest results."""
    return pivot.meaning(name, fit) or fit.declarations[name]["meaning"]


def population_quantities(fit: Fit, number: int) -> dict[str, str]:
    """The names of the derived quantities of the population with this number, by their plain names."""
    derived = [name for name in fit["posterior"] if fit.declarations[name]["role"] in ("headline", "derived")]
    return {name.removesuffix(f"_{number}"): name for name in derived if name.endswith(f"_{number}")}


def headlines(fits: Iterable[Fit], *, of_populations: bool = False) -> dict[str, Term]:
    """The headings, by name, of the main quantities that any of these fits has measured.

    Those of single populations have a table of their own, and are included only with `of_populations`.
    """
    found: dict[str, Term] = {}
    for fit in fits:
        names = [name for name in fit["posterior"] if fit.declarations[name]["role"] == "headline"]
        if fit["populations"] and not of_populations:
            numbers = range(1, fit["populations"]["count"] + 1)
            own = {name for number in numbers for name in population_quantities(fit, number).values()}
            names = [name for name in names if name not in own]
        # Derived quantities, which have no prior, come before parameters.
        for name in sorted(names, key=lambda name: "prior" in fit.declarations[name]):
            found.setdefault(name, term(name, fit))
    return {name: found[name] for name in (*_FIRST_HEADLINES, *found) if name in found}


def main_mass(fit: Fit) -> str:
    """The name of the mass to quote: the whole mass if the model has one, and otherwise its best measured part."""
    if "total_mass" in fit.declarations:
        return "total_mass"
    if fit["system"] == "paper" and fit["halo"] == "none" and "stellar_mass" in fit.declarations:
        return "stellar_mass"
    return "mass_within_half_light"


def measured(name: str, fit: Fit) -> Number | None:
    """The interval or the upper limit of the quantity `name`, or None if the fit does not have it."""
    levels = fit["posterior"].get(name)
    return estimate(levels, fit.unit(name)) if levels else None


def headline_warnings(fit: Fit) -> list[str]:
    """The warnings that the data may make a fit's mass wrong, however well the model fits them."""
    return fit.data.get("inspection", {}).get("headline_warnings", [])


def coefficient_count(fit: Fit) -> str:
    """The number of spline coefficients, as the paper writes it: "7+1" is seven free ones and a last one at zero."""
    return f"{fit['coefficients']}+1" if fit["ends_at_zero"] else str(fit["coefficients"])


def model_name(fit: Fit) -> str:
    """A few words that tell a fit's model from others, such as "dwarf model, NFW halo"."""
    if fit["system"] == "paper":
        return f"n = {coefficient_count(fit)}, {fit['penalty'].replace('none', 'no')} penalty"
    parts = [f"{fit['system']} model"]
    if fit["halo"] != "none":
        parts.append(halo_name(fit))
    if fit["populations"]:
        parts.append(f"{fit['populations']['count']} populations")
    return ", ".join(parts)


def training_status(training: Mapping[str, Any]) -> str:
    """Whether a training has found its hyperprior yet, and if so whether that converged."""
    if training["alpha"] is None:
        return "not yet gathered"
    return "converged" if training["converged"] else "UNCONVERGED"


def system_statuses(results: Results) -> dict[str, str]:
    """The status of every system of a catalogue, fitted or not, by its name."""
    statuses = dict.fromkeys(results.data, "unfinished") | dict.fromkeys(results.failed, "FAILED")
    for name, fit in results.fits.items():
        statuses[name] = fit.status
        if name in results.failed:  # Its calibration or its evidence has failed, but the fit stands.
            statuses[name] += ", but a later task FAILED"
    return statuses


def warning_sources(items: Iterable[tuple[str, Mapping[str, Any]]]) -> dict[str, list[str]]:
    """Each distinct warning of some named records, with the names of all the records that gave it."""
    sources = defaultdict(list)
    for name, item in items:
        for warning in item["warnings"]:
            sources[warning].append(name)
    return sources


def calibration_families(scores: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """One model's scores on the "usual" mocks, and on any "harder" ones, which come from a family no training sees."""
    families = {"usual": scores}
    if scores.get("harder"):
        families["harder"] = scores["harder"]
    return families


def unconverged_mocks(models: Iterable[Mapping[str, Any]]) -> int:
    """How many fits to mocks did not converge, over all families, given the scores of some calibrated models."""
    return sum(family["unconverged"] for scores in models for family in calibration_families(scores).values())


def calibration_notes(models: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The sentences that stand below the scores of some calibrated models."""
    notes = rank_verdicts(models) + dispersion_notes(models)
    if any(scores.get("system") == "dwarf" for scores in models.values()):
        notes.append(
            "The mock dwarfs are round, so this tests the values for a sphere, and not the allowance for shape."
        )
    return notes


def dispersion_notes(models: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """For each calibrated model, a sentence that sets the dispersion of its mocks beside that of its data."""
    return [
        f"The mocks of {phrase_of(model, scores)} have a dispersion of {found['mocks']:.3g} km/s, "
        f"and its data {found['data']:.3g} km/s."
        for model, scores in models.items()
        if (found := scores.get("dispersion"))
    ]


def rank_verdicts(models: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A sentence on the rank test of each model of a calibration whose truths were drawn from the prior."""
    sentences = []
    for model, scores in models.items():
        if not (test := scores.get("rank_test")):
            continue
        verdict = "uniform" if test["passed"] else "NOT UNIFORM"
        if test["control"]:
            verdict += ", though a control's must not be" if test["passed"] else ", as a control's must be"
        p_values = test["p_values"]
        worst = min(p_values, key=p_values.get)
        sentences.append(
            f"The ranks of {phrase_of(model, scores)} are {verdict}. "
            f"The least of {len(p_values)} p-values is {p_values[worst]:.2g}, for {worst}."
        )
    return sentences
