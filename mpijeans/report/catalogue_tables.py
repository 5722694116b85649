"""The table of a catalogue, with a row for each system: one form for readers, and one for programs."""

import numpy as np
from astropy.table import MaskedColumn
from astropy.table import Table as AstropyTable

from mpijeans.report.escaping import one_line
from mpijeans.report.formats import Row, Table
from mpijeans.report.summary_tables import mass_table
from mpijeans.report.terms import Link
from mpijeans.report.wording import headline_warnings, headlines
from mpijeans.results import PERCENTILES, Fit, Results

_FAILED, _UNFINISHED = "FAILED", "unfinished"
_FACTS = {"mass_at": "pc", "halo_edge": "pc", "r_hat": None, "ess": None, "ln_z": None, "ln_z_error": None}
_COLUMNS = (
    "Each quantity has five percentiles. Where its is_limit column is true they are blank, and upper_limit holds "
    "the 95% limit. A doubtful system has velocities that are far from one bell-shaped population."
)


def statuses(results: Results) -> dict[str, str]:
    """Of every system. One whose calibration or evidence has failed still has a fit."""
    found = dict.fromkeys(results.data, _UNFINISHED) | dict.fromkeys(results.failed, _FAILED)
    for name, fit in results.fits.items():
        found[name] = fit.status + f", but a later task {_FAILED}" * (name in results.failed)
    return found


def catalogue_table(results: Results, pages: dict[str, str]) -> Table:
    """`pages` holds the address of each fitted system's page."""
    masses = mass_table(list(results.fits.values()))
    fitted = {row["Fit"]: {key: cell for key, cell in row.items() if key != "Fit"} for row in masses.rows}
    rows: list[Row] = []
    for name, status in statuses(results).items():
        # The verdicts come first, since a wide table runs off the screen.
        row: Row = {"System": Link(name, pages[name]) if name in pages else name}
        row |= dict.fromkeys(("Status", "Warnings", "Caution"))
        rows.append(row | fitted.get(name, {}) | {"Status": status})
    failures = [f"{name} failed: {cause}" for name, cause in results.failed.items()]
    return Table("Catalogue", rows, [*masses.notes, *failures])


def catalogue_columns(results: Results) -> AstropyTable:
    status = statuses(results)
    rows = [_values(results.fits[name]) if name in results.fits else {} for name in status]
    table = AstropyTable({"name": list(map(one_line, status)), "status": list(status.values())})
    table.meta |= {"columns": _COLUMNS, "unfinished": list(results.unfinished)}

    def add(key: str, blank: float | str, **described: str | None) -> None:
        values, mask = [row.get(key, blank) for row in rows], [key not in row for row in rows]
        table[key] = MaskedColumn(values, mask=mask, dtype=type(blank), **described)

    table["converged"] = np.array([each == "converged" for each in status.values()], bool)
    for name, heading in headlines(results.fits.values()).items():
        for suffix in (*PERCENTILES, "upper_limit"):
            add(f"{name}_{suffix}", np.nan, unit=heading.unit or None, description=heading.label)
        add(f"{name}_is_limit", False)
    for key, unit in _FACTS.items():
        if any(key in row for row in rows):
            add(key, np.nan, unit=unit)
    add("doubtful", False)
    add("warning_count", 0)
    add("warnings", "")
    table["cause"] = np.array([one_line(results.failed.get(name, "")) for name in status], str)
    return table


def _values(fit: Fit) -> dict[str, float | str]:
    found = {key: fit.get(key) for key in _FACTS}
    for name, levels in fit["posterior"].items():
        found[f"{name}_is_limit"] = is_limit = "upper_limit" in levels
        found |= {f"{name}_{key}": levels[key] for key in (("upper_limit",) if is_limit else PERCENTILES)}
    found |= {"doubtful": bool(headline_warnings(fit)), "warning_count": len(fit.warnings)}
    found["warnings"] = one_line(" | ".join(fit.warnings))
    return {key: value for key, value in found.items() if value is not None}
