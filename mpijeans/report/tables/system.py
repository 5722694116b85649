"""The tables about one system: how its data were read and reduced, and then the parameters and factors of a fit.

`mpijeans inspect` and the report show the same tables of the data.
"""

import re
from collections.abc import Mapping
from typing import Any

from mpijeans.data.profiles import LOS
from mpijeans.report import shape
from mpijeans.report.findings import INTERVAL_NOTE, LIMIT_NOTE, meaning, measured, term
from mpijeans.report.names import data_phrase, fit_phrase, halo_name
from mpijeans.report.notation import Number, Term, interval, number, with_error
from mpijeans.report.tables import Row, Table, populations
from mpijeans.results import Fit

_MEMBERSHIP = {
    "given": "from a mixture model, helped by the table's membership",
    "fitted": "from a mixture model",
    "none": "all count as members",
}
_ROTATIONS = {"line_of_sight": "Rotation along the line of sight", "sky": "Rotation on the sky"}
_MASS_NOTE = (
    "The quick mass is 4 sigma^2 R / G inside the 3D half-light radius, for the projected half-light radius R "
    "(Wolf et al. 2010). It is a rough check on the data, from which a fit may differ by tens of percent."
)
_FACTOR_NOTE = (
    "J is the dark density squared, and D the dark density, summed along the line of sight and over a cone. They set "
    "the signal that annihilating and decaying dark matter would give."
)


def inspection_tables(name: str, data: Mapping[str, Any]) -> list[Table]:
    """The columns that were read, the rows that were used, and a few numbers that need no fit.

    `data` is the stored record of the data set `name`. There are no tables if it holds no "inspection", as is the
    case for mocks and for older results.
    """
    inspection = data.get("inspection")
    if not inspection:
        return []
    rows: list[Row] = [
        {"Table": column["table"], "Column": column["column"], "Read as": column["role"], "Unit": column["unit"]}
        for column in inspection["columns"]
    ]
    columns = Table(f"Columns of {data_phrase(name)}", rows, inspection["notes"])
    return [columns, row_table(name, data), _quick_look_table(name, inspection)]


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
    return Table(f"Rows of {data_phrase(name)}", rows)


def _quick_look_table(name: str, inspection: Mapping[str, Any]) -> Table:
    rows: list[Row] = []

    def add(label: str, unit: str, value: Number | None, remark: str | None = None) -> None:
        if value is not None:
            rows.append({"Quantity": Term(label, label, unit), "Value": value, "Remark": remark})

    def rounded(key: str, form: str) -> Number | None:
        return None if inspection[key] is None else number(inspection[key], form)

    variables = inspection["variables"]
    add("Stars", "", rounded("stars", "d"), f"{variables} binary or variable" if variables else None)
    # Older results have no "instruments", and took a table's memberships as they stood.
    instruments, source = inspection.get("instruments") or [], inspection["membership_source"]
    origin = "as the table gives" if source == "given" and not instruments else _MEMBERSHIP.get(source)
    add("Members", "", rounded("members", ".1f"), origin)
    add("Binned points", "", rounded("points", "d"))
    add("Systemic velocity", "km/s", rounded("systemic", ".2f"))
    for each in [each for each in instruments if each["zero_point"] is not None][1:]:
        add("Velocity zero point", "km/s", number(each["zero_point"], ".2f"), f"of {each['file']}, against the first")
    add("Dispersion", "km/s", *_dispersion(inspection))
    if gradient := inspection["gradient"]:
        per_kpc = with_error(1000 * gradient["size"], 1000 * gradient["error"])
        add("Gradient", "km/s/kpc", per_kpc, f"towards position angle {gradient['position_angle']:.0f} deg")
    for kind, found in (inspection.get("rotation") or {}).items():
        add(_ROTATIONS[kind], "km/s", with_error(found["speed"], found["error"]), _rotation_remark(found))
    add("Half-light radius", "pc", rounded("half_light_radius", ".4g"), "projected")
    doubt = "DOUBTFUL: see the warning" if inspection["headline_warnings"] else None
    add("Quick half-light mass", "Msun", rounded("half_light_mass", ".2e"), doubt)
    notes = [f"Warning: {warning}" for warning in inspection["headline_warnings"]]
    if inspection["half_light_mass"] is not None:
        notes.append(_MASS_NOTE)
    return Table(f"A quick look at {data_phrase(name)}, before any fit", rows, notes)


def _rotation_remark(rotation: Mapping[str, Any]) -> str:
    if abs(rotation["speed"]) < 3 * rotation["error"]:
        return "not significant"
    if "position_angle" in rotation:
        sense = f"receding towards position angle {rotation['position_angle']:.0f} deg"
    else:
        sense = f"from north through {'east' if rotation['speed'] > 0 else 'west'}"
    return f"{sense}; {rotation['share']:.0%} of that second moment"


def _dispersion(inspection: Mapping[str, Any]) -> tuple[Number, str]:
    """The overall velocity dispersion, and a remark on how it was found."""
    low, sigma, high = inspection["sigma_low"], inspection["sigma"], inspection["sigma_high"]
    if high is None:
        return number(sigma, ".3g"), "the mean of the points"
    if low == 0:
        return number(sigma, ".3g"), f"not resolved: anything below {high:.3g} fits"
    return interval({"p16": low, "p50": sigma, "p84": high}), "of the members, with their errors taken out"


def parameter_tables(fit: Fit) -> tuple[Table, Table]:
    """A table of the quantities that describe the system, and one of the coefficients, nuisances and fixed values."""
    physical, others = [], []
    for name, declared in fit.declarations.items():
        if name in fit["posterior"] and declared["role"] in ("parameter", "headline", "derived"):
            physical.append(_parameter_row(fit, name))
        elif declared["role"] != "profile" and not _is_idle(fit, name):
            others.append(_parameter_row(fit, name))
    notes = [LIMIT_NOTE] if fit["upper_limits"] else []
    if fit["populations"]:
        notes.append(f"{populations.short_statement(fit)}.")
    if fit.allows_for_shape:
        notes.append(f"Derived quantities allow for the shape. {shape.PARAMETER_NOTE}")
    return (
        Table(f"Quantities of {fit_phrase(fit)} ({fit.status})", physical, notes),
        Table(f"Other parameters of {fit_phrase(fit)} ({fit.status})", others, notes),
    )


def _is_idle(fit: Fit, name: str) -> bool:
    """Whether a parameter is fixed only because it describes something that this system or its data do not have."""
    if name in fit["parameters"]:
        return False
    if name == "envelope":
        return fit["system"] == "dwarf" and not fit["priors"].get(name)
    return name.startswith("motion_") and set(fit["goodness"]["kinematics"]["component"]) == {LOS}


def _parameter_row(fit: Fit, name: str) -> Row:
    levels = fit["posterior"].get(name)
    truth = (fit["truth"] or {}).get(name)
    has_interval = bool(levels) and not fit.is_upper_limit(name)
    is_derived = _describe_prior(fit, name) == "derived"
    return {
        "Quantity": term(name, fit),
        "Median, 68%": measured(name, fit),
        "2.5%": number(levels["p2.5"]) if has_interval else None,
        "97.5%": number(levels["p97.5"]) if has_interval else None,
        "If spherical": shape.if_spherical(name, fit) if fit.allows_for_shape and is_derived else None,
        "Truth": None if truth is None else number(truth),
        "Prior": _describe_prior(fit, name),
        "Key": name,
        "Meaning": meaning(name, fit) or None,
    }


def _describe_prior(fit: Fit, name: str) -> str:
    declared = fit.declarations[name]
    if "prior" in declared or declared["role"] != "coefficient":
        # Stored priors call the inverse gamma's shape and scale by their keys, and beta would read as the anisotropy.
        return declared.get("prior", "derived").replace("alpha =", "shape").replace("beta =", "scale")
    if fit["penalty"] == "relative":
        return "the relative penalty"
    box = f"uniform, coefficient_limit = {fit['coefficient_limit']:g}"
    return f"{box}, times the penalty" if fit["penalty"] == "absolute" else box


def factor_names(fit: Fit) -> dict[float, dict[str, str]]:
    """The names of a fit's J- and D-factors, by the cone's half-angle in degrees and then by "j" or "d"."""
    names: dict[float, dict[str, str]] = {}
    for name in fit["posterior"]:
        if match := re.fullmatch(r"log10_(?P<letter>[jd])_(?P<angle>.+)deg", name):
            names.setdefault(float(match["angle"]), {})[match["letter"]] = name
    return names


def factor_conditions(fit: Fit) -> str:
    """State the halo's edge and the priors, since published factors of one galaxy differ mostly through these."""
    priors = []
    for name in fit["parameters"]:
        declared = fit.declarations[name]
        # A free-form halo has coefficients in place of parameters, and its smoothing is the prior of them all.
        if declared["role"] == "parameter" or name == "lambda_halo":
            label = term(name, fit).label.lower()
            gloss = "" if name.replace("_", " ") in label else f" ({label})"
            priors.append(f"{name}{gloss} {_describe_prior(fit, name)} {declared['unit']}".strip())
    return f"The {halo_name(fit)} ends at {fit['halo_edge']:g} pc. Priors: {'; '.join(priors) or 'all fixed'}."


def factor_table(fit: Fit) -> Table:
    """The J- and D-factors at each angle, beside the prior's and a sphere's. Only a dwarf's table has any rows."""
    rows: list[Row] = []
    for angle, names in factor_names(fit).items():
        row: Row = {Term("angle", "Half-angle", "deg"): number(angle, "g")}
        for letter, name in names.items():
            key = f"log10_{letter}"
            row[Term(key, f"{letter.upper()}-factor", fit.unit(name))] = measured(name, fit)
            row[Term(f"{key} prior", f"{letter.upper()} from the prior alone")] = interval(fit["prior"][name])
        row["Status"] = fit.status
        if fit.allows_for_shape:
            for letter, name in names.items():
                heading = Term(f"log10_{letter}_if_spherical", f"{letter.upper()} {shape.IF_SPHERICAL}")
                row[heading] = shape.if_spherical(name, fit)
        rows.append(row)
    notes = []
    if rows:
        notes = [_FACTOR_NOTE, f"{INTERVAL_NOTE} {LIMIT_NOTE}" if fit["upper_limits"] else INTERVAL_NOTE]
        notes += [shape.statement(fit), factor_conditions(fit)]
        if fit.allows_for_shape:
            notes[-1] += " The factors from the prior alone are those of a sphere."
    return Table(f"J- and D-factors of {fit_phrase(fit)}", rows, notes)
