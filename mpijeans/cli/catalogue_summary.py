"""What the command line prints of a catalogue. It stays short, however many systems there are."""

from mpijeans.report.escaping import one_line
from mpijeans.report.terminal_text import aligned
from mpijeans.report.wording import DOUBTFUL, LIMIT_NOTE, headline_warnings, measured
from mpijeans.results import Results
from mpijeans.stages.plan import Plan

_ROWS_SHOWN = 40
_NOTES_SHOWN = 10
_QUANTITIES = ("total_mass", "mass_within_half_light", "log10_j_0.5deg")


def describe_start(plan: Plan) -> str:
    """Bad systems are named before the run, while it is still cheap to stop and mend them."""
    warnings = [f"Warning ({name}): {each}" for name, dataset in plan.datasets.items() for each in dataset.warnings]
    lines = [*(f"Warning: {each}" for each in plan.warnings), *_first(warnings, _NOTES_SHOWN, "warnings on the data")]
    lines += _first(
        [f"Cannot fit {name}: {cause}" for name, cause in plan.failed.items()], _NOTES_SHOWN, "such systems"
    )
    return "\n".join(
        [*map(one_line, lines), f"Systems to fit: {len(plan.fits)} of {len(plan.fits) + len(plan.failed)}."]
    )


def describe_catalogue(results: Results) -> str:
    rows, unconverged, doubtful, limited = [], [], [], False
    for name, fit in results.fits.items():
        row = {"system": name}
        for key in _QUANTITIES:
            if value := measured(key, fit):
                row[f"{key} [{fit.unit(key)}]".removesuffix(" []")] = value.text
        status = fit.status + f", {DOUBTFUL}" * bool(headline_warnings(fit))
        rows.append(row | {"status": status, "warnings": str(len(fit.warnings))})
        unconverged += [name] * (fit.status != "converged")
        doubtful += [name] * bool(headline_warnings(fit))
        limited |= bool(fit["upper_limits"])
    if not rows:
        return "\nNo system is finished.\n"
    # The quantities lie between the name and the verdicts, even if only later systems have them.
    headings = sorted(dict.fromkeys(key for row in rows for key in row), key=lambda key: key in ("status", "warnings"))
    table = aligned([headings, *([row.get(key, "-") for key in headings] for row in rows)])
    warned = sum(row["warnings"] != "0" for row in rows)
    lines = [
        f"Finished: {len(rows)}, with medians and 68% intervals. With warnings: {warned}; the report has them all."
    ]
    for verdict, names in (("UNCONVERGED", unconverged), (f"{DOUBTFUL}, with velocities far from one bell", doubtful)):
        lines += [one_line(f"{verdict}: {', '.join(_first(names, _ROWS_SHOWN, 'systems'))}")] * bool(names)
    lines += [LIMIT_NOTE] * limited
    return "\n".join(["", *_first(table, _ROWS_SHOWN + 1, "systems"), "", *lines, ""])


def describe_failures(failed: dict[str, str]) -> str:
    lines = _first([one_line(f"{name} failed: {cause}") for name, cause in failed.items()], _ROWS_SHOWN, "systems")
    return "\n".join(
        [*lines, f"Failed systems: {len(failed)}. Once they are mended, the same command fits just those."]
    )


def _first(lines: list[str], most: int, what: str) -> list[str]:
    return lines[:most] + [f"... and {len(lines) - most} more {what}, which summary.json lists."] * (len(lines) > most)
