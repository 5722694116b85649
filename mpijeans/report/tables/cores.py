"""What to say of the odds that a dwarf's halo has a core, and not a cusp.

The verdict rests on how far the data have moved the odds from the prior's, since the prior alone may favour either.
"""

import math
from collections.abc import Collection

from mpijeans.report.notation import Number, Term
from mpijeans.report.tables import Row
from mpijeans.results import Fit

ODDS = Term("core_odds", "Odds of a core against a cusp")
PRIOR_ODDS = Term("core_prior_odds", "The prior's odds")
VERDICT = Term("core_or_cusp", "Core or cusp")
_SLOPE, _SLOPE_RADIUS = "density_slope_at_150pc", 150.0
_NO_VERDICT = "do not tell"
_LEANING, _FAVOURING = 3.0, 10.0  # The data must move the odds by these factors.
# If none of n independent draws gives an answer, its chance may still be this many in n, at 95% confidence.
_UNSEEN_DRAWS = 3.0


def greatest_odds(fit: Fit) -> float:
    """The longest odds that a fit's draws can resolve, rounded down to one digit."""
    draws = fit["core_odds"]["draws"]
    independent = min(draws, fit["ess"]) if math.isfinite(fit["ess"]) else 0
    longest = max(independent / _UNSEEN_DRAWS, 1.0)
    unit = 10 ** math.floor(math.log10(longest))
    return float(longest // unit * unit)


def resolved_odds(fit: Fit, key: str = "odds") -> float:
    """The stored "odds" or "prior_odds" of a core, cut off at the longest that the draws can resolve."""
    longest = greatest_odds(fit)
    return min(max(fit["core_odds"][key], 1 / longest), longest)


def is_bound(fit: Fit, key: str = "odds") -> bool:
    """Whether the true odds lie beyond the `resolved_odds`."""
    return bool(resolved_odds(fit, key) != fit["core_odds"][key])


def is_extrapolated(fit: Fit) -> bool:
    """Whether the radius at which the slope is judged lies outside the kinematics."""
    inner, outer = fit.kinematic_range
    return not inner <= _radius(fit) <= outer


def verdict(fit: Fit) -> str:
    """What the data do, such as "favour a core", "lean to a cusp" or "do not tell"."""
    shift = _shift(fit)
    size, form = (shift, "core") if shift > 1 else (1 / shift, "cusp")
    if size < _LEANING:
        return _NO_VERDICT
    return f"favour a {form}" if size > _FAVOURING else f"lean to a {form}"


def cells(fit: Fit) -> Row:
    """The odds, the prior's odds and the verdict, for a fit's row of a table. It is empty if the fit has no odds."""
    if not fit["core_odds"]:
        return {}
    words = f"data {verdict(fit)}" + (", extrapolated" if is_extrapolated(fit) else "")
    return {ODDS: _as_number(fit, "odds"), PRIOR_ODDS: _as_number(fit, "prior_odds"), VERDICT: words}


def statement(fit: Fit) -> str | None:
    """A few sentences with the odds and then the verdict. It is None if the fit has no slope to judge."""
    if fit["core_odds"]:
        words = f"{_NO_VERDICT} a core from a cusp" if verdict(fit) == _NO_VERDICT else verdict(fit)
        text = (
            f"At {_radius(fit):g} pc the odds are {_in_words(fit, 'odds')}, where the prior's are "
            f"{_in_words(fit, 'prior_odds')}. So the data themselves {words}"
        )
        if verdict(fit) != _NO_VERDICT and not is_bound(fit) and not is_bound(fit, "prior_odds"):
            text += f": they move the odds by a factor of about {_two_digits(max(_shift(fit), 1 / _shift(fit)))}"
        text += "."
    elif _SLOPE in fit["posterior"]:
        text = f"There are no odds, since this halo and its priors leave only one answer at {_radius(fit):g} pc."
    else:
        return None
    if is_extrapolated(fit):
        inner, outer = fit.kinematic_range
        text += f" The slope there is extrapolated, since the kinematics span only {inner:.4g} to {outer:.4g} pc."
    return text


def table_notes(fits: Collection[Fit]) -> list[str]:
    """What a core is and how the verdict is reached, if any of these fits has odds."""
    found = next((fit["core_odds"] for fit in fits if fit["core_odds"]), None)
    if not found:
        return []
    return [
        f"A core is a density slope shallower than {found['divide']:g} at {found['radius']:g} pc, and a cusp a steeper "
        f"one. The data lean to either if they move the prior's odds by a factor of {_LEANING:g}, and favour it if by "
        f"over {_FAVOURING:g}."
    ]


def _shift(fit: Fit) -> float:
    """The factor by which the data have raised the odds of a core."""
    return resolved_odds(fit) / resolved_odds(fit, "prior_odds")


def _two_digits(value: float) -> str:
    return f"{float(format(value, '.2g')):g}"


def _radius(fit: Fit) -> float:
    return fit["core_odds"]["radius"] if fit["core_odds"] else _SLOPE_RADIUS


def _longer_side(fit: Fit, key: str) -> tuple[str, bool]:
    """The N of odds of N to 1, and whether they are for a core."""
    odds = resolved_odds(fit, key)
    return _two_digits(max(odds, 1 / odds)), fit["core_odds"][key] >= 1


def _in_words(fit: Fit, key: str) -> str:
    digits, for_core = _longer_side(fit, key)
    if digits == "1" and not is_bound(fit, key):
        return "even"
    return f"{'over ' if is_bound(fit, key) else ''}{digits} to 1 for a {'core' if for_core else 'cusp'}"


def _as_number(fit: Fit, key: str) -> Number:
    """The odds of a core, as in "4.2:1", "1:3" or "> 300:1"."""
    digits, for_core = _longer_side(fit, key)
    sign, ratio = (">", f"{digits}:1") if for_core else ("<", f"1:{digits}")
    bound = is_bound(fit, key)
    return Number(f"{sign} {ratio}" if bound else ratio, {"": resolved_odds(fit, key), "is_bound": str(bound)})
