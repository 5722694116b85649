"""The tables of how one system's data were read and reduced. `mpijeans inspect` and the report show the same ones."""

from collections.abc import Mapping
from typing import Any

from mpijeans.report.notation import Number, Term, interval, number, with_error
from mpijeans.report.tables.rendering import Row, Table

_MEMBERSHIP = {"given": "as the table gives", "fitted": "from a mixture model", "none": "all count as members"}
_MASS_NOTE = (
    "The quick mass is 4 sigma^2 R / G inside the 3D half-light radius, for the projected half-light radius R "
    "(Wolf et al. 2010). It is a check on the data, and no substitute for a fit."
)


def inspection_tables(name: str, data: Mapping[str, Any]) -> list[Table]:
    """The columns that were read, the rows that were used, and a few numbers that need no fit.

    `data` is the stored record of the data set `name`. There are no tables if it holds no "inspection", as is the
    case for mocks and for older results.
    """
    inspection = data.get("inspection")
    if not inspection:
        return []
    return [_column_table(name, inspection), row_table(name, data), _quick_look_table(name, inspection)]


def row_table(name: str, data: Mapping[str, Any], *, checksums: bool = False) -> Table:
    """How many rows of each of a data set's files were used, and why the others were dropped."""
    rows: list[Row] = [
        {
            "Table": file["role"],
            "File": file["path"],
            "Rows": number(file["rows"], "d"),
            "Used": number(file["used"], "d"),
            "Dropped": "; ".join(f"{count}: {why}" for why, count in file["dropped"].items()) or "none",
            "SHA-256": file["sha256"] if checksums else None,
        }
        for file in data["inputs"]
    ]
    return Table(f"Rows of {name}", rows)


def _column_table(name: str, inspection: Mapping[str, Any]) -> Table:
    rows: list[Row] = [
        {"Table": column["table"], "Column": column["column"], "Read as": column["role"], "Unit": column["unit"]}
        for column in inspection["columns"]
    ]
    return Table(f"Columns of {name}", rows, inspection["notes"])


def _quick_look_table(name: str, inspection: Mapping[str, Any]) -> Table:
    rows: list[Row] = []

    def add(label: str, unit: str, value: Number | None, remark: str | None = None) -> None:
        if value is not None:
            rows.append({"Quantity": Term(label, label, unit), "Value": value, "Remark": remark})

    def rounded(key: str, form: str) -> Number | None:
        return None if inspection[key] is None else number(inspection[key], form)

    variables = inspection["variables"]
    add("Stars", "", rounded("stars", "d"), f"{variables} binary or variable" if variables else None)
    add("Members", "", rounded("members", ".1f"), _MEMBERSHIP.get(inspection["membership_source"]))
    add("Binned points", "", rounded("points", "d"))
    add("Systemic velocity", "km/s", rounded("systemic", ".2f"))
    add("Dispersion", "km/s", *_dispersion(inspection))
    if gradient := inspection["gradient"]:
        per_kpc = with_error(1000 * gradient["size"], 1000 * gradient["error"])
        add("Gradient", "km/s/kpc", per_kpc, f"towards position angle {gradient['position_angle']:.0f} deg")
    add("Half-light radius", "pc", rounded("half_light_radius", ".4g"), "projected")
    doubt = "DOUBTFUL: see the warning" if inspection["headline_warnings"] else None
    add("Quick half-light mass", "Msun", rounded("half_light_mass", ".2e"), doubt)
    notes = [f"Warning: {warning}" for warning in inspection["headline_warnings"]]
    if inspection["half_light_mass"] is not None:
        notes.append(_MASS_NOTE)
    return Table(f"A quick look at {name}", rows, notes)


def _dispersion(inspection: Mapping[str, Any]) -> tuple[Number, str]:
    """The overall velocity dispersion, and a remark on how it was found."""
    low, sigma, high = inspection["sigma_low"], inspection["sigma"], inspection["sigma_high"]
    if high is None:
        return number(sigma, ".3g"), "the mean of the points"
    if low == 0:
        return number(sigma, ".3g"), f"not resolved: anything below {high:.3g} fits"
    return interval({"p16": low, "p50": sigma, "p84": high}), "of the members, with their errors taken out"
