"""How one system's data were read and reduced, as tables. `mpijeans inspect` and the report show the same ones."""

from collections.abc import Mapping
from typing import Any

from mpijeans.report.formats import Cell, Row, Table
from mpijeans.report.numbers import interval, number, with_error

HEADLINE_KEYS = ("stars", "members", "systemic", "sigma", "points")
_MEMBERSHIP = {"given": "as the table gives", "fitted": "from a mixture model", "none": "all count as members"}
_MASS_NOTE = (
    "The quick mass is 4 sigma^2 R / G inside the 3D half-light radius, for the projected half-light radius R "
    "(Wolf et al. 2010). It is a check on the data, and no substitute for a fit."
)


def _dispersion(look: Mapping[str, Any]) -> tuple[Cell, str]:
    if look["sigma_high"] is None:
        return number(look["sigma"], ".3g"), "the mean of the points"
    if look["sigma_low"] == 0:
        return number(look["sigma"], ".3g"), f"not resolved: anything below {look['sigma_high']:.3g} fits"
    levels = {"p16": look["sigma_low"], "p50": look["sigma"], "p84": look["sigma_high"]}
    return interval(levels), "of the members, with their errors taken out"


def _summary_table(name: str, look: Mapping[str, Any]) -> Table:
    def plain(key: str, form: str) -> Cell:
        return None if look[key] is None else number(look[key], form)

    entries: list[tuple[str, Cell, str]] = [
        ("Stars", plain("stars", "d"), f"{look['variables']} binary or variable" if look["variables"] else ""),
        ("Members", plain("members", ".1f"), _MEMBERSHIP.get(look["membership_source"], "")),
        ("Binned points", plain("points", "d"), ""),
        ("Systemic velocity [km/s]", plain("systemic", ".2f"), ""),
        ("Dispersion [km/s]", *_dispersion(look)),
    ]
    if gradient := look["gradient"]:
        size = with_error(1000 * gradient["size"], 1000 * gradient["error"])
        entries.append(("Gradient [km/s/kpc]", size, f"towards position angle {gradient['position_angle']:.0f} deg"))
    doubt = "DOUBTFUL: see the warning" if look["headline_warnings"] else ""
    entries += [
        ("Half-light radius [pc]", plain("half_light_radius", ".4g"), "projected"),
        ("Quick half-light mass [Msun]", plain("half_light_mass", ".2e"), doubt),
    ]
    rows: list[Row] = [
        {"Quantity": quantity, "Value": value, "Remark": remark or None}
        for quantity, value, remark in entries
        if value is not None
    ]
    notes = [f"Warning: {warning}" for warning in look["headline_warnings"]]
    return Table(f"A quick look at {name}", rows, notes + [_MASS_NOTE] * (look["half_light_mass"] is not None))


def _column_table(name: str, look: Mapping[str, Any]) -> Table:
    rows: list[Row] = [
        {"Table": each["table"], "Column": each["column"], "Read as": each["role"], "Unit": each["unit"]}
        for each in look["columns"]
    ]
    return Table(f"Columns of {name}", rows, look["notes"])


def row_table(name: str, data: Mapping[str, Any], *, checksums: bool = False) -> Table:
    """The rows of each file that were used, and why the others were dropped."""
    rows: list[Row] = [
        {
            "Table": each["role"],
            "File": each["path"],
            "Rows": number(each["rows"], "d"),
            "Used": number(each["used"], "d"),
            "Dropped": "; ".join(f"{count}: {why}" for why, count in each["dropped"].items()) or "none",
            "SHA-256": each["sha256"] if checksums else None,
        }
        for each in data["inputs"]
    ]
    return Table(f"Rows of {name}", rows)


def inspection_tables(name: str, data: Mapping[str, Any]) -> list[Table]:
    """The tables for a stored data record. There are none for mocks, or for results that hold no inspection."""
    look = data.get("inspection")
    return [_column_table(name, look), row_table(name, data), _summary_table(name, look)] if look else []
