"""Models ranked by evidence or BIC, each only among those that it can be compared with."""

import math
from collections import defaultdict
from collections.abc import Iterable

from ..results import Fit
from .formats import Row, Table
from .numbers import number, with_error
from .wording import coefficient_count

# Jeffreys' grades, each with the Bayes factor at which it starts.
_GRADES = {"decisive": 100, "very strong": 10**1.5, "strong": 10, "substantial": 10**0.5}
_INCONCLUSIVE = "inconclusive"
_SCALE_NOTE = (
    "Models are ranked only within a group, and Delta is the gap to its best converged model. On Jeffreys' "
    "scale a gap in ln Z, or half a gap in BIC, is substantial from 1.15, strong from 2.3, very strong from "
    "3.45 and decisive from 4.6; below that, or within twice its error, it is inconclusive."
)
_BOX_NOTE = (
    "Without the relative penalty the coefficients are uniform up to coefficient_limit, so ln Z across "
    "coefficient counts depends on that limit."
)
_BIC_NOTE = (
    "BIC uses the greatest likelihood alone and counts every coefficient and lambda as free, so it cannot "
    "tell whether smoothing helps, and ranks only fits with the same penalty. BIC with penalty, which the "
    "paper appears to use, adds the penalty at the best model; nothing is ranked by it."
)


def ranking_table(fits: Iterable[Fit], title: str = "Model ranking", *, by_bic: bool = False) -> Table:
    """Comparable fits are ranked by ln Z. Those without one, or all if `by_bic`, are ranked by BIC."""
    listed, groups = list(fits), defaultdict(list)
    for fit in listed:
        by_evidence = not by_bic and fit["ln_z"] is not None
        # By BIC a penalised fit would always lose to its plain twin, by the price of lambda.
        groups[by_evidence, by_evidence or fit["penalty"], _comparable_set(fit)].append(fit)
    rows, notes = [], []
    for index, ((by_evidence, *_), group) in enumerate(groups.items(), 1):
        verdicts = _verdicts(group, by_evidence)
        rows += [{"Group": number(index, "d"), **_facts(fit), **verdicts[fit.name]} for fit in group]
        notes.append(f"Group {index}, ranked by {'ln Z' if by_evidence else 'BIC'}: {_describe(group)}")
    if any(fit["penalty"] == "absolute" for fit in listed):
        notes.append(
            "The absolute penalty is not a normalised density, so its ln Z can be compared only among fits "
            "with the same prior of lambda, curvature weight and coefficient_limit."
        )
    boxed = any(fit["ln_z"] is not None and fit["penalty"] != "relative" for fit in listed)
    return Table(title, rows, [*notes, _SCALE_NOTE, *[_BOX_NOTE] * boxed, _BIC_NOTE])


def _comparable_set(fit: Fit) -> tuple:
    shared = fit["data"], fit["constraints"]
    if fit["penalty"] != "absolute":
        return shared
    smoothing = repr((fit["hyperprior"], fit["priors"].get("lambda")))
    return *shared, smoothing, fit["curvature_weight"], fit["coefficient_limit"]


def _describe(group: list[Fit]) -> str:
    fit, penalties = group[0], " or ".join(sorted({each["penalty"] for each in group}))
    start = f"data {fit['data']}, constraints {'on' if fit['constraints'] else 'off'}"
    if fit["penalty"] != "absolute":
        return f"{start}, penalty {penalties}."
    smoothing = f"lambda {fit['priors'].get('lambda')}"
    if fit["hyperprior"]:
        smoothing = "hyperprior ({alpha:.3g}, {beta:.3g})".format(**fit["hyperprior"])
    return (
        f"{start}, absolute penalty with {smoothing}, curvature weight {fit['curvature_weight']:g} and "
        f"coefficient_limit {fit['coefficient_limit']:g}."
    )


def _facts(fit: Fit) -> Row:
    return {
        "Fit": fit.name,
        "Penalty": fit["penalty"],
        "NDim": number(fit["dimensions"], "d"),
        "Coefficients": coefficient_count(fit),
        "ln Z": None if fit["ln_z"] is None else with_error(fit["ln_z"], fit["ln_z_error"]),
        "Sampler": fit["evidence_sampler"],
        "BIC": number(fit["bic"], ".1f"),
        "BIC with penalty": None if fit["penalty"] == "none" else number(fit["bic_with_penalty"], ".1f"),
    }


def _verdicts(group: list[Fit], by_evidence: bool) -> dict[str, Row]:
    def score(fit: Fit) -> float:
        return fit["ln_z"] if by_evidence else -fit["bic"] / 2

    ranked = sorted((fit for fit in group if fit.status == "converged"), key=score, reverse=True)
    unranked: Row = dict.fromkeys(("Rank", "Delta ln Z", "Delta BIC"))
    found = {fit.name: unranked | {"Verdict": f"{fit.status}: not ranked"} for fit in group}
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
        # An unconverged rival might yet win.
        found[best.name]["Verdict"] = "preferred" if len(ranked) == len(group) else "best of the converged"
    return found


def _grade(gap: float, error: float) -> str:
    reached = (grade for grade, factor in _GRADES.items() if gap >= math.log(factor) and gap > 2 * error)
    return next(reached, _INCONCLUSIVE)
