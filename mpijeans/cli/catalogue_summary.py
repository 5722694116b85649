"""What `run` and `fit` print of a catalogue. It stays short, however many systems there are."""

from mpijeans.report.findings import DOUBTFUL, LIMIT_NOTE, headline_warnings, measured, term
from mpijeans.report.notation import one_line
from mpijeans.report.shape import table_notes
from mpijeans.report.tables.catalogue import describe_skipped
from mpijeans.report.terminal import aligned, cusp_cells
from mpijeans.results import Fit, Results
from mpijeans.stages.plan import Plan

_MOST_SYSTEMS = 40
_MOST_NOTES = 10
_QUANTITIES = ("total_mass", "mass_within_half_light", "log10_j_0.5deg")


def describe_start(plan: Plan) -> str:
    """The text to print before the run. It names the bad systems while it is still cheap to stop and mend them."""
    grave: list[str] = []
    others: list[str] = []
    for name, dataset in plan.datasets.items():
        for each in dataset.warnings:
            group = grave if each in dataset.inspection["headline_warnings"] else others
            group.append(f"Warning ({name}): {each}")
    failures = [f"Cannot fit {name}: {cause}" for name, cause in plan.failed.items()]
    lines = [f"Warning: {each}" for each in plan.warnings]
    lines += _cut_short(grave + others, _MOST_NOTES, "warnings on the data")
    lines += _cut_short(failures, _MOST_NOTES, "such systems")
    lines += describe_skipped(plan.skipped)
    lines.append(f"Systems to fit: {len(plan.fits)} of {len(plan.fits) + len(plan.failed) + len(plan.skipped)}.")
    return "\n".join(map(one_line, lines))


def describe_catalogue(results: Results) -> str:
    """The text to print after the run: a table of the finished systems, and the names of those not to be trusted."""
    fits = list(results.fits.values())
    if not fits:
        return "\nNo system is finished.\n"
    warned = sum(bool(fit.warnings) for fit in fits)
    notes = [
        f"Finished: {len(fits)}, with medians and 68% intervals. With warnings: {warned}; the report has them all."
    ]
    untrusted = {
        "UNCONVERGED": [fit.name for fit in fits if fit.status != "converged"],
        f"{DOUBTFUL}, with data that the model may not suit": [fit.name for fit in fits if headline_warnings(fit)],
    }
    for verdict, names in untrusted.items():
        if names:
            notes.append(one_line(f"{verdict}: {', '.join(_cut_short(names, _MOST_SYSTEMS, 'systems'))}"))
    if any(fit["upper_limits"] for fit in fits):
        notes.append(LIMIT_NOTE)
    notes += table_notes(fits)
    header, *rows = _table_lines(fits)
    return "\n".join(["", header, *_cut_short(rows, _MOST_SYSTEMS, "systems"), "", *notes, ""])


def describe_failures(failed: dict[str, str]) -> str:
    """The text to print of the systems that failed. `failed` gives each one's cause, by its name."""
    lines = [one_line(f"{name} failed: {cause}") for name, cause in failed.items()]
    advice = f"Failed systems: {len(failed)}. Once they are mended, the same command fits just those."
    return "\n".join([*_cut_short(lines, _MOST_SYSTEMS, "systems"), advice])


def _table_lines(fits: list[Fit]) -> list[str]:
    quantities = []
    for fit in fits:
        cells = {str(term(name, fit)): value.text for name in _QUANTITIES if (value := measured(name, fit))}
        quantities.append(cells | cusp_cells(fit))
    headings = dict.fromkeys(heading for cells in quantities for heading in cells)
    rows = [["system", *headings, "status", "warnings"]]
    for fit, cells in zip(fits, quantities, strict=True):
        status = f"{fit.status}, {DOUBTFUL}" if headline_warnings(fit) else fit.status
        rows.append([fit.name, *(cells.get(heading, "-") for heading in headings), status, str(len(fit.warnings))])
    return aligned(rows)


def _cut_short(lines: list[str], most: int, what: str) -> list[str]:
    """The first `most` of the lines, and then a line that counts the rest as so many more of `what`."""
    if len(lines) <= most:
        return lines
    return [*lines[:most], f"... and {len(lines) - most} more {what}, which summary.json lists."]
