"""Models ranked by evidence or BIC, each only among those that it can be compared with."""

import math
from collections import defaultdict
from collections.abc import Iterable

from mpijeans.report.formats import Row, Table
from mpijeans.report.numbers import number, with_error
from mpijeans.report.wording import coefficient_count, model_name
from mpijeans.results import Fit

# Jeffreys' grades, each with the Bayes factor at which it starts.
_GRADES = {"decisive": 100, "very strong": 10**1.5, "strong": 10, "substantial": 10**0.5}
_INCONCLUSIVE = "inconclusive"
_BOXED = ("none", "absolute")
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
_BIC_NOTE = (
    "BIC uses the greatest likelihood alone and counts every coefficient and lambda as free, so it cannot "
    "tell whether smoothing helps, and ranks only fits with the same penalty. BIC with penalty, which the "
    "paper appears to use, adds the penalty at the best model; nothing is ranked by it."
)


def ranking_table(fits: Iterable[Fit], title: str = "Model ranking", *, by_bic: bool = False) -> Table:
    """Comparable fits are ranked by ln Z. The paper's models without one, or all if `by_bic`, are ranked by BIC."""
    groups = comparable_groups(fits, by_bic)
    rows, notes = [], []
    for index, group in enumerate(groups, 1):
        by_evidence = _by_evidence(group[0], by_bic)
        verdicts = _verdicts(group, by_evidence)
        rows += [{"Group": number(index, "d"), **_facts(fit), **verdicts[fit.name]} for fit in group]
        notes.append(f"Group {index}, ranked by {'ln Z' if by_evidence else 'BIC'}: {_describe(group[0])}")
    leaders = [group[0] for group in groups]
    boxed = [group for group in groups if group[0]["penalty"] in _BOXED and group[0]["ln_z"] is not None]
    applies = {
        _ABSOLUTE_NOTE: any(fit["penalty"] == "absolute" for fit in leaders),
        _SCALE_NOTE: True,
        _BOX_NOTE: bool(boxed),
        _AMONG_BOXES_NOTE: not by_bic and any(len(group) > 1 for group in boxed),
        _BIC_NOTE: any(fit["system"] == "paper" for fit in leaders),
        _FLEXIBLE_NOTE: any(fit["system"] != "paper" for fit in leaders),
    }
    return Table(title, rows, notes + [note for note in applies if applies[note]])


def comparable_groups(fits: Iterable[Fit], by_bic: bool = False) -> list[list[Fit]]:
    groups: dict[tuple, list[Fit]] = defaultdict(list)
    for fit in fits:
        # Each penalty is a different kind of prior. By BIC, a penalised fit would always lose by the price of lambda.
        key = fit["system"], fit["data"], fit["constraints"], fit["penalty"], _by_evidence(fit, by_bic)
        if fit["penalty"] == "absolute":
            smoothing = repr((fit["hyperprior"], fit["priors"].get("lambda")))
            groups[*key, smoothing, fit["curvature_weight"], fit["coefficient_limit"]].append(fit)
        else:
            groups[key].append(fit)
    return list(groups.values())


def _by_evidence(fit: Fit, by_bic: bool) -> bool:
    return fit["bic"] is None or (fit["ln_z"] is not None and not by_bic)


def _describe(fit: Fit) -> str:
    if fit["system"] != "paper":
        return f"data {fit['data']}, {fit['system']} models."
    start = f"data {fit['data']}, constraints {'on' if fit['constraints'] else 'off'}"
    if fit["penalty"] != "absolute":
        return f"{start}, penalty {fit['penalty']}."
    smoothing = f"lambda {fit['priors'].get('lambda')}"
    if fit["hyperprior"]:
        smoothing = "hyperprior ({alpha:.3g}, {beta:.3g})".format(**fit["hyperprior"])
    return (
        f"{start}, absolute penalty with {smoothing}, curvature weight {fit['curvature_weight']:g} and "
        f"coefficient_limit {fit['coefficient_limit']:g}."
    )


def _facts(fit: Fit) -> Row:
    penalised = fit["bic"] is not None and fit["penalty"] != "none"
    return {
        "Fit": fit.name,
        "Model": None if fit["system"] == "paper" else model_name(fit),
        "Penalty": fit["penalty"],
        "NDim": number(fit["dimensions"], "d"),
        "Coefficients": coefficient_count(fit),
        "ln Z": None if fit["ln_z"] is None else with_error(fit["ln_z"], fit["ln_z_error"]),
        "Sampler": fit["evidence_sampler"],
        "BIC": None if fit["bic"] is None else number(fit["bic"], ".1f"),
        "BIC with penalty": number(fit["bic_with_penalty"], ".1f") if penalised else None,
    }


def _verdicts(group: list[Fit], by_evidence: bool) -> dict[str, Row]:
    def score(fit: Fit) -> float:
        return fit["ln_z"] if by_evidence else -fit["bic"] / 2

    scored = [fit for fit in group if not by_evidence or fit["ln_z"] is not None]
    ranked = sorted((fit for fit in scored if fit.status == "converged"), key=score, reverse=True)
    unranked: Row = dict.fromkeys(("Rank", "Delta ln Z", "Delta BIC"))
    reasons = {fit.name: fit.status.replace("converged", "no evidence measured") for fit in group}
    found = {name: unranked | {"Verdict": f"{reason}: not ranked"} for name, reason in reasons.items()}
    if len(ranked) < 2:
        return found | {fit.name: unranked | {"Verdict": "nothing to compare with"} for fit in ranked}
    best, grades = ranked[0], []
    for rank, fit in enumerate(ranked, 1):
        gap = score(best) - score(fit)
        error = math.hypot(best["ln_z_error"], fit["ln_z_error"]) if by_evidence else 0.0
        grades.append(_grade(gap, error))
        verdict = _INCONCLUSIVE if grades[-1] == _INCONCLUSIVE else f"disfavoured ({grades[-1]})"
        delta = {"Delta ln Z": number(gap, ".2f")} if by_evidence else {"Delta BIC": number(2 * gap, ".1f")}
        found[fit.name] |= {"Rank": number(rank, "d"), **delta, "Verdict": verdict}
    if _INCONCLUSIVE in grades[1:]:
        found[best.name]["Verdict"] = f"best, but {_INCONCLUSIVE}"
    else:
        # A rival that is not ranked might yet win.
        rivals = "converged" if len(ranked) < len(scored) else "measured"
        found[best.name]["Verdict"] = "preferred" if len(ranked) == len(group) else f"best of the {rivals}"
    return found


def _grade(gap: float, error: float) -> str:
    reached = (grade for grade, factor in _GRADES.items() if gap >= math.log(factor) and gap > 2 * error)
    return next(reached, _INCONCLUSIVE)
