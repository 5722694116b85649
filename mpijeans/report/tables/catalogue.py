"""What is said of a catalogue as a whole: its skipped systems, its order of J-factors, and published dispersions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from mpijeans.report import findings
from mpijeans.report.notation import Number, interval, number
from mpijeans.report.tables import Row, Table
from mpijeans.results import Fit, Results

J_FACTOR = "log10_j_0.5deg"
_FITTED = "sigma_los"
_DISPERSION_NOTE = (
    "The members' dispersion is one number fitted to their velocities, with their errors taken out, as in most papers. "
    "The model's is averaged over all the light, and so over radii that have no velocities too. "
    "The gap is the members' less the published one, in units of their joint error. It mostly comes from which "
    "stars count as members, and from how binaries are treated."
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


def published_of(results: Results, name: str) -> Mapping[str, Any] | None:
    """The keys of a system's `Published`, if they hold a dispersion or a limit on it."""
    published = results.job["data"].get(name, {}).get("published")
    return published if published and published_dispersion(published) else None


def published_dispersion(published: Mapping[str, Any]) -> Number | None:
    """A database's dispersion with its errors, or its upper limit, as it was printed."""
    if (value := published["dispersion"]) is not None:
        down, up = published["dispersion_down"], published["dispersion_up"]
        levels = {"p16": value - down, "p50": value, "p84": value + up}
        return Number(f"{value:g}", levels, above=f"{up:g}" if up or down else "", below=f"{down:g}")
    if (limit := published["dispersion_limit"]) is not None:
        return Number(f"{limit:g}", {"p50": f"< {limit}", "upper_limit": limit}, is_limit=True)
    return None


def members_dispersion(fit: Fit) -> dict[str, float] | None:
    """The percentiles of the one dispersion that suits the members' velocities, or None if there are none."""
    look = fit.data["inspection"]
    if look.get("systemic") is None:
        return None
    return {"p16": look["sigma_low"], "p50": look["sigma"], "p84": look["sigma_high"]}


def dispersion_table(results: Results) -> Table:
    """Our dispersions beside those that the catalogue gave. It has no rows if that gave none."""
    rows: list[Row] = []
    sources = set()
    for name, fit in results.fits.items():
        published, members = published_of(results, name), members_dispersion(fit)
        if not published or not (members or _FITTED in fit["posterior"]):
            continue
        sources.add(published["source"])
        gap = _gap(members, published) if members else None
        rows.append(
            {
                "System": name,
                "Status": fit.status,
                "Caution": findings.DOUBTFUL if findings.headline_warnings(fit) else None,
                "Members": number(fit.data["inspection"]["members"], ".0f") if members else None,
                "Members' dispersion [km/s]": _members_cell(members) if members else None,
                "Model's dispersion [km/s]": findings.measured(_FITTED, fit),
                "Published [km/s]": published_dispersion(published),
                "Gap": None if gap is None else number(gap, "+.1f"),
                "Remark": "differs" if gap is not None and abs(gap) > _DIFFERENT else None,
            }
        )
    notes = [f"{findings.INTERVAL_NOTE} A value after < is an upper limit.", _DISPERSION_NOTE]
    return Table(f"Dispersions, beside those of the {' and the '.join(sorted(sources))}", rows, notes)


def _members_cell(levels: dict[str, float]) -> Number:
    if levels["p16"] > 0:
        return interval(levels)
    # The likelihood of an unresolved dispersion peaks at zero, which would round to many digits.
    return Number(
        f"{levels['p50']:.1f}", levels, above=f"{levels['p84'] - levels['p50']:.1f}", below=f"{levels['p50']:.1f}"
    )


def _gap(ours: dict[str, float], published: Mapping[str, Any]) -> float | None:
    """Ours less the published one, over their joint error on the sides that face. Under a limit there is no gap."""
    value, error = published["dispersion"], 0.0
    if value is None:
        value = published["dispersion_limit"]
        if ours["p50"] <= value:
            return None
    is_higher = ours["p50"] > value
    if published["dispersion"] is not None:
        error = published["dispersion_up" if is_higher else "dispersion_down"]
    joint = math.hypot(error, ours["p50"] - ours["p16" if is_higher else "p84"])
    return (ours["p50"] - value) / joint if joint else None
