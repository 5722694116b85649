"""The table of models ranked by evidence (ln Z) or BIC, each only among those that it can be compared with."""

import math
from collections import defaultdict
from collections.abc import Iterable

from mpijeans.report.findings import coefficient_count, model_name
from mpijeans.report.names import data_phrase, fit_cell
from mpijeans.report.notation import number, with_error
from mpijeans.report.tables import Row, Table
from mpijeans.results import Fit

# These are Jeffreys' grades, each with the Bayes factor at which it starts.
_GRADES = {"decisive": 100, "very strong": 10**1.5, "strong": 10, "substantial": 10**0.5}
_INCONCLUSIVE = "inconclusive"
# With these penalties, the prior of the coefficients is uniform inside a box.
_BOX_PENALTIES = ("none", "absolute")
_SCALE_NOTE = (
    "Models are ranked only within a group, and Delta is the gap to its best converged model. On Jeffreys' "
    "scale a gap in ln Z, or half a gap in BIC, is substantial from 1.15, strong from 2.3, very strong from "
    "3.45 and decisive from 4.6; below that, or within twice its error, it is inconclusive."
)
_BOX_NOTE = (
    "With no penalty or the absolute one, the n coefficients have the paper's prior: a box up to "
    "coefficient_limit, cut to the physical solutions. A heavier model leaves more of the box physical, so this "
    "weights the mass model by about rho0^n. The ln Z of such a fit is never ranked against one with the relative "
    "penalty."
)
_AMONG_BOXES_NOTE = (
    "Where such fits are ranked among themselves by ln Z, each further coefficient also tilts the prior further "
    "towards heavy models. The gaps then depend on coefficient_limit and on the upper end of the mass's prior, "
    "and not on the data alone."
)
_ABSOLUTE_NOTE = (
    "The absolute penalty is not a normalised density, so its ln Z can be compared only among fits "
    "with the same prior of lambda, curvature weight and coefficient_limit."
)
_FLEXIBLE_NOTE = (
    "Flexible fits are ranked by ln Z alone, among those with the same data and system. Their likelihood is not "
    "that of the paper's models, and smoothing leaves BIC no fixed number of parameters to count."
)
POPULATIONS_NOTE = (
    "Between fits with different numbers of populations, ln Z is only a guide. A single population's metallicities are "
    "taken at their best fit, which favours it by a few in ln Z, while a skewed distribution of metallicity alone "
    "favours several."
)
_BIC_NOTE = (
    "BIC uses the greatest likelihood alone and counts every coefficient and lambda as free, so it cannot "
    "tell whether smoothing helps, and ranks only fits with the same penalty. BIC with penalty, which the "
    "paper appears to use, adds the penalty at the best model; nothing is ranked by it."
)


def ranking_table(fits: Iterable[Fit], title: str = "Model ranking", *, by_bic: bool = False) -> Table:
    """A table that sorts fits into groups that can be compared, and ranks those of each group by ln Z.

    The paper's models are ranked by BIC instead if they have no ln Z, or if `by_bic` is true.
    """
    groups = comparable_groups(fits, by_bic)
    rows, notes = [], []
    for index, group in enumerate(groups, 1):
        by_evidence = _is_ranked_by_evidence(group[0], by_bic)
        verdicts = _verdict_cells(group, by_evidence)
        rows += [{"Group": number(index, "d"), **_model_cells(fit), **verdicts[fit.name]} for fit in group]
        notes.append(f"Group {index}, ranked by {'ln Z' if by_evidence else 'BIC'}: {_describe_group(group[0])}")
    return Table(title, rows, notes + _general_notes(groups, by_bic))


def comparable_groups(fits: Iterable[Fit], by_bic: bool = False) -> list[list[Fit]]:
    """Sort fits into groups with the same data and the same kind of prior, within which a ranking makes sense."""
    groups: dict[tuple, list[Fit]] = defaultdict(list)
    for fit in fits:
        # Each penalty is a different kind of prior. By BIC, a penalised fit would always lose by the price of lambda.
        key: tuple = fit["system"], fit["data"], fit["constraints"], fit["penalty"], _is_ranked_by_evidence(fit, by_bic)
        if fit["penalty"] == "absolute":  # This penalty is not normalised, so its settings shift ln Z.
            smoothing = repr((fit["hyperprior"], fit["priors"].get("lambda")))
            key += (smoothing, fit["curvature_weight"], fit["coefficient_limit"])
        groups[key].append(fit)
    return list(groups.values())


def populations_differ(group: list[Fit]) -> bool:
    """Whether a group has evidences of fits with different numbers of populations."""
    return (
        len({fit["populations"]["count"] if fit["populations"] else 1 for fit in group if fit["ln_z"] is not None}) > 1
    )


def _is_ranked_by_evidence(fit: Fit, by_bic: bool) -> bool:
    if fit["bic"] is None:  # The flexible models have no BIC.
        return True
    return fit["ln_z"] is not None and not by_bic


def _general_notes(groups: list[list[Fit]], by_bic: bool) -> list[str]:
    fits = [group[0] for group in groups]
    boxed = [group for group in groups if group[0]["penalty"] in _BOX_PENALTIES and group[0]["ln_z"] is not None]
    applies = {
        _ABSOLUTE_NOTE: any(fit["penalty"] == "absolute" for fit in fits),
        _SCALE_NOTE: True,
        _BOX_NOTE: bool(boxed),
        _AMONG_BOXES_NOTE: not by_bic and any(len(group) > 1 for group in boxed),
        _BIC_NOTE: any(fit["system"] == "paper" for fit in fits),
        _FLEXIBLE_NOTE: any(fit["system"] != "paper" for fit in fits),
        POPULATIONS_NOTE: any(map(populations_differ, groups)),
    }
    return [note for note in applies if applies[note]]


def _describe_group(fit: Fit) -> str:
    """Say what the fits of a group have in common, given any one of them."""
    if fit["system"] != "paper":
        return f"{data_phrase(fit['data'])}, {fit['system']} models."
    start = f"{data_phrase(fit['data'])}, constraints {'on' if fit['constraints'] else 'off'}"
    if fit["penalty"] != "absolute":
        return f"{start}, penalty {fit['penalty']}."
    smoothing = f"lambda {fit['priors'].get('lambda')}"
    if fit["hyperprior"]:
        smoothing = "hyperprior ({alpha:.3g}, {beta:.3g})".format(**fit["hyperprior"])
    return (
        f"{start}, absolute penalty with {smoothing}, curvature weight {fit['curvature_weight']:g} and "
        f"coefficient_limit {fit['coefficient_limit']:g}."
    )


def _model_cells(fit: Fit) -> Row:
    penalised = fit["bic"] is not None and fit["penalty"] != "none"
    return {
        "Fit": fit_cell(fit),
        "Model": None if fit["system"] == "paper" else model_name(fit),
        "Penalty": fit["penalty"],
        "NDim": number(fit["dimensions"], "d"),
        "Coefficients": coefficient_count(fit),
        "ln Z": None if fit["ln_z"] is None else with_error(fit["ln_z"], fit["ln_z_error"]),
        "Sampler": fit["evidence_sampler"],
        "BIC": None if fit["bic"] is None else number(fit["bic"], ".1f"),
        "BIC with penalty": number(fit["bic_with_penalty"], ".1f") if penalised else None,
    }


def _verdict_cells(group: list[Fit], by_evidence: bool) -> dict[str, Row]:
    """The rank, the gap to the best model and the verdict of each fit of a group, by its name."""

    def score(fit: Fit) -> float:
        return fit["ln_z"] if by_evidence else -fit["bic"] / 2

    cells: dict[str, Row] = {}
    for fit in group:
        reason = "no evidence measured" if fit.status == "converged" else fit.status
        cells[fit.name] = {"Rank": None, "Delta ln Z": None, "Delta BIC": None, "Verdict": f"{reason}: not ranked"}
    scored = [fit for fit in group if not by_evidence or fit["ln_z"] is not None]
    ranked = sorted((fit for fit in scored if fit.status == "converged"), key=score, reverse=True)
    if len(ranked) < 2:
        for fit in ranked:
            cells[fit.name]["Verdict"] = "nothing to compare with"
        return cells

    best, *rivals = ranked
    for rank, fit in enumerate(ranked, 1):
        gap = score(best) - score(fit)
        grade = _grade(gap, error=math.hypot(best["ln_z_error"], fit["ln_z_error"]) if by_evidence else 0.0)
        delta = {"Delta ln Z": number(gap, ".2f")} if by_evidence else {"Delta BIC": number(2 * gap, ".1f")}
        verdict = f"disfavoured ({grade})" if grade else _INCONCLUSIVE
        cells[fit.name] |= {"Rank": number(rank, "d"), **delta, "Verdict": verdict}

    # The best model is only "preferred" if it beats every rival, since one that is not ranked might yet win.
    if any(cells[fit.name]["Verdict"] == _INCONCLUSIVE for fit in rivals):
        cells[best.name]["Verdict"] = f"best, but {_INCONCLUSIVE}"
    elif len(ranked) < len(scored):
        cells[best.name]["Verdict"] = "best of the converged"
    elif len(ranked) < len(group):
        cells[best.name]["Verdict"] = "best of the measured"
    else:
        cells[best.name]["Verdict"] = "preferred"
    return cells


def _grade(gap: float, error: float) -> str | None:
    """The grade of a gap in ln Z on Jeffreys' scale, or None if the gap is too small or too uncertain for any."""
    for grade, bayes_factor in _GRADES.items():
        if gap >= math.log(bayes_factor) and gap > 2 * error:
            return grade
    return None
