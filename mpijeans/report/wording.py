"""The words that tables, figures and the page share."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from mpijeans.report.numbers import Number, estimate
from mpijeans.report.terms import Term, term
from mpijeans.results import Fit

# Scripts may count on this order of the columns. Other headlines follow, in the order of their declarations.
_FIRST = (
    "total_mass",
    "stellar_mass",
    "mass_to_light",
    "mass_within_half_light",
    "mass_at_radius",
    "half_light_radius",
)
DOUBTFUL = "DOUBTFUL"
LIMIT_NOTE = "A value after < is a 95% upper limit."
DISTANCE_CHECK = (
    "The implied distance is only a check, and enters no other number. It tends to be a few percent low, since "
    "the stars with proper motions are lighter, and so faster, than those with spectra."
)


def headlines(fits: Iterable[Fit]) -> dict[str, Term]:
    """The quantities that come first, of all that these fits have measured."""
    found: dict[str, Term] = {}
    for fit in fits:
        measured = [name for name in fit["posterior"] if fit.declarations[name]["role"] == "headline"]
        derived_first = sorted(measured, key=lambda name: "prior" in fit.declarations[name])
        found = found | {name: term(name, fit) for name in derived_first if name not in found}
    return {name: found[name] for name in (*_FIRST, *found) if name in found}


def main_mass(fit: Fit) -> str:
    """The mass that answers the question: all of it where the model ends, and otherwise the best measured part."""
    if "total_mass" in fit.declarations:
        return "total_mass"
    stars_alone = fit["system"] == "paper" and fit["halo"] == "none" and "stellar_mass" in fit.declarations
    return "stellar_mass" if stars_alone else "mass_within_half_light"


def measured(name: str, fit: Fit) -> Number | None:
    """A quantity's interval or upper limit, if the fit has it."""
    levels = fit["posterior"].get(name)
    return estimate(levels, fit.unit(name)) if levels else None


def headline_warnings(fit: Fit) -> list[str]:
    """What in the data may make the mass wrong, however well the model fits."""
    return fit.data.get("inspection", {}).get("headline_warnings", [])


def coefficient_count(fit: Fit) -> str:
    """As the paper writes it: "7+1" is seven free coefficients, and a last one that is fixed at zero."""
    return f"{fit['coefficients']}{'+1' * bool(fit['ends_at_zero'])}"


def model_name(fit: Fit) -> str:
    if fit["system"] == "paper":
        return f"n = {coefficient_count(fit)}, {fit['penalty'].replace('none', 'no')} penalty"
    return f"{fit['system']} model" + f", {fit['halo']} halo" * (fit["halo"] != "none")


def calibration_families(found: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The scores on the usual mocks, and on any harder ones, which come from a family that no training sees."""
    return {"usual": found} | ({"harder": found["harder"]} if found.get("harder") else {})


def training_status(training: Mapping[str, Any]) -> str:
    if training["alpha"] is None:
        return "not yet gathered"
    return "converged" if training["converged"] else "UNCONVERGED"


def warning_sources(items: Iterable[tuple[str, Mapping[str, Any]]]) -> dict[str, list[str]]:
    """Each warning once, with the names of all that gave it."""
    sources = defaultdict(list)
    for name, item in items:
        for warning in item["warnings"]:
            sources[warning].append(name)
    return sources


def rank_verdicts(models: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A sentence for each model of a calibration whose truths were drawn from the prior."""
    sentences = []
    for model, found in models.items():
        if test := found.get("rank_test"):
            name, least = min(test["p_values"].items(), key=lambda item: item[1])
            verdict = "uniform" if test["passed"] else "NOT UNIFORM"
            expected = ", though a control's must not be" if test["passed"] else ", as a control's must be"
            sentences.append(
                f"The ranks of {model} are {verdict}{expected * test['control']}. "
                f"The least of {len(test['p_values'])} p-values is {least:.2g}, for {name}."
            )
    return sentences
