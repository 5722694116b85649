"""What is said of a catalogue as a whole: its skipped systems, its order of J-factors, and published dispersions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mpijeans.report import findings
from mpijeans.report.notation import Number, estimate, interval, number
from mpijeans.report.tables import Row, Table
from mpijeans.results import Fit, Results

Levels = Mapping[str, float]  # These are percentiles such as "p50", or else an "upper_limit".

J_FACTOR = "log10_j_0.5deg"
_FITTED = "sigma_los"
_DISPERSION_NOTE = (
    "The model's dispersion is averaged over all the light, and allows for doubt of which stars are members. The "
    "members' is one number fitted with their memberships held fixed, as in most papers, so for few stars its errors "
    "are too small. The gap is the model's less the published one, in units of their joint error. With tens of members "
    "it often rests on one or two stars in the tails, which may be members, binaries or foreground."
)
_DIFFERENT = 2.0  # A gap of over this many standard deviations is pointed out.


def describe_skipped(skipped: Mapping[str, str]) -> list[str]:
    """A line for each reason for which systems are skipped, with their names."""
    by_reason = defaultdict(list)
    for name, reason in skipped.items():
        by_reason[reason.replace(f'the name "{name}"', "its name")].append(name)
    return [f"Skipped: {', '.join(names)} ({reason.removesuffix('.')})." for reason, names in by_reason.items()]


def ranked_by_j(fits: Iterable[Fit]) -> list[Fit]:
    """The fits that have a J-factor, from the largest. Upper limits come last, since they may be far below."""

    def place(fit: Fit) -> tuple[bool, float]:
        levels = fit["posterior"][J_FACTOR]
        return "upper_limit" in levels, -levels.get("upper_limit", levels["p50"])

    return sorted((fit for fit in fits if J_FACTOR in fit["posterior"]), key=place)


def published_levels(published: Mapping[str, Any] | None) -> Levels | None:
    """The dispersion among the keys of a `Published`, as percentiles or as an upper limit."""
    if not published:
        return None
    if (value := published["dispersion"]) is not None:
        return {"p16": value - published["dispersion_down"], "p50": value, "p84": value + published["dispersion_up"]}
    return None if published["dispersion_limit"] is None else {"upper_limit": published["dispersion_limit"]}


def published_cell(levels: Levels) -> Number:
    """A database's dispersion, with the digits that it prints."""
    if "upper_limit" in levels:
        return estimate(levels)
    above, below = levels["p84"] - levels["p50"], levels["p50"] - levels["p16"]
    return Number(f"{levels['p50']:g}", levels, above=f"{above:g}" if above or below else "", below=f"{below:g}")


@dataclass(frozen=True)
class Comparison:
    """The dispersions of one system, in km/s. A cluster's model gives none, and binned data have no members."""

    fit: Fit
    source: str
    published: Levels
    model: Levels | None
    members: Levels | None

    @property
    def gap(self) -> float | None:
        """Ours less the published one, over their errors on the sides that face. Under a limit there is no gap."""
        ours = self.model or self.members
        assert ours
        (our_value, _, _), (their_value, _, _) = _ends(ours), _ends(self.published)
        higher, lower = (ours, self.published) if our_value > their_value else (self.published, ours)
        error = math.hypot(_ends(higher)[1], _ends(lower)[2])
        return None if "upper_limit" in higher or not error else (our_value - their_value) / error


def _ends(levels: Levels) -> tuple[float, float, float]:
    """A value with its errors below and above. An upper limit has none."""
    if "upper_limit" in levels:
        return levels["upper_limit"], 0.0, 0.0
    return levels["p50"], levels["p50"] - levels["p16"], levels["p84"] - levels["p50"]


def comparisons(results: Results) -> list[Comparison]:
    """One for each fit that has both a dispersion of its own and a published one."""
    found = []
    for name, fit in results.fits.items():
        published = results.job["data"].get(name, {}).get("published")
        if not (levels := published_levels(published)):
            continue
        look, model = fit.data["inspection"], fit["posterior"].get(_FITTED)
        members = None
        if look["systemic"] is not None:
            members = {"p16": look["sigma_low"], "p50": look["sigma"], "p84": look["sigma_high"]}
        if model or members:
            found.append(Comparison(fit, published["source"], levels, model, members))
    return found


def dispersion_table(results: Results) -> Table:
    """Our dispersions beside those that the catalogue gave. It has no rows if that gave none."""
    compared = comparisons(results)
    rows: list[Row] = [
        {
            "System": each.fit.name,
            "Status": each.fit.status,
            "Caution": findings.DOUBTFUL if findings.headline_warnings(each.fit) else None,
            "Members": number(each.fit.data["inspection"]["members"], ".0f") if each.members else None,
            "Members' dispersion [km/s]": _members_cell(each.members) if each.members else None,
            "Model's dispersion [km/s]": estimate(each.model) if each.model else None,
            "Published [km/s]": published_cell(each.published),
            "Gap": None if each.gap is None else number(each.gap, "+.1f"),
            "Remark": "differs" if abs(each.gap or 0) > _DIFFERENT else None,
        }
        for each in compared
    ]
    sources = " and the ".join(dict.fromkeys(each.source for each in compared))
    notes = [f"{findings.INTERVAL_NOTE} A value after < is an upper limit.", _DISPERSION_NOTE]
    return Table(f"Dispersions, beside those of the {sources}", rows, notes)


def _members_cell(levels: Levels) -> Number:
    # The likelihood of an unresolved dispersion peaks at zero, where a lower error of zero would ask for many digits.
    return interval(levels) if levels["p50"] else Number("0", levels, above=f"{levels['p84']:.2g}", below="0")
