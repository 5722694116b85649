"""The error budget of a flexible fit: where each main quantity's interval comes from, and what would narrow it."""

import math

from mpijeans.data.profiles import LOS
from mpijeans.data.units import SPEED_OF_ONE_MAS_A_YEAR
from mpijeans.report import shape
from mpijeans.report.findings import headlines
from mpijeans.report.names import fit_phrase
from mpijeans.report.notation import Term, number
from mpijeans.report.tables import Row, Table
from mpijeans.results import Fit

ADVICE = "What would narrow it"
_CONE = 0.5  # This is the half-angle, in degrees, of the J- and D-factors that are main quantities.
_NOTE = (
    "The half-width is that of the 68% interval, and the relative one is over the median. Each share is the part of "
    "the squared error that would go if that part of the model were known; the data's is what would remain. The shares "
    "and the gains are rough. A part that is held fixed or not allowed for adds nothing to these intervals, though it "
    "may to the true error."
)


def budgets(fit: Fit) -> dict[str, dict[str, float]]:
    """The shares of each main quantity that has them, in the usual order. Older fits and the paper's have none."""
    stored = fit.get("error_budget") or {}
    return {name: stored[name] for name in headlines([fit]) if name in stored and not fit.is_upper_limit(name)}


def part_labels(fit: Fit) -> dict[str, str]:
    """What each part of this fit's budget is called, by its key."""
    profile = "M/L profile" if fit["system"] == "cluster" else "halo form"
    return {"data": "data", "orbits": "orbits", "mass_profile": profile, "shape": "shape", "distance": "distance"}


def absent_parts(fit: Fit) -> dict[str, str]:
    """The parts that this fit does not vary, each with the words that stand in place of its share of zero."""
    absent = {}
    # A measured share can come out at zero too, so this asks which parameters are free wherever their names tell.
    has_free_orbits = any(name.startswith("orbits") for name in fit["best"])
    if not has_free_orbits and not any(shares["orbits"] for shares in budgets(fit).values()):
        absent["orbits"] = "held fixed"
    if not any(shares["mass_profile"] for shares in budgets(fit).values()):
        absent["mass_profile"] = "held fixed"
    if not fit.allows_for_shape:
        absent["shape"] = "not allowed for"
    if "distance" not in fit["parameters"]:
        absent["distance"] = "held fixed"
    return absent


def budget_table(fit: Fit) -> Table:
    """A row for each main quantity, with its half-width, its shares and a sentence on what would narrow it."""
    terms, absent = headlines([fit]), absent_parts(fit)
    rows: list[Row] = []
    for name, shares in budgets(fit).items():
        levels = fit["posterior"][name]
        half_width = (levels["p84"] - levels["p16"]) / 2
        row: Row = {"Quantity": terms[name], "Half-width": number(half_width, ".2g")}
        is_scale = levels["p2.5"] > 0 and not fit.unit(name).startswith("dex") and name != "systemic_velocity"
        row["Relative"] = number(half_width / levels["p50"], ".1%") if is_scale else None
        for part, label in part_labels(fit).items():
            row[Term(part, label[0].upper() + label[1:])] = absent.get(part) or number(shares[part], ".0%")
        rows.append(row | {ADVICE: advice(name, fit), "Status": fit.status})
    notes = [_NOTE]
    if any(map(fit.is_upper_limit, terms)):
        notes.append("An upper limit has no budget.")
    return Table(f"Error budget of {fit_phrase(fit)}", rows, notes)


def shares_in_words(name: str, fit: Fit) -> str:
    """The budget of one quantity with the largest part first, such as "shape 80%, data 20%; distance held fixed"."""
    shares, labels, absent = budgets(fit)[name], part_labels(fit), absent_parts(fit)
    varied = sorted((part for part in labels if part not in absent), key=lambda part: -shares[part])
    text = ", ".join(f"{labels[part]} {shares[part]:.0%}" for part in varied)
    return "; ".join([text, *(f"{labels[part]} {words}" for part, words in absent.items())])


def advice(name: str, fit: Fit) -> str:
    """One sentence on what further data would narrow the quantity `name` most, and roughly by how much."""
    shares = budgets(fit)[name]
    part = max(shares, key=lambda part: shares[part])
    gain = 1 - math.sqrt(max(1 - shares[part], 0))
    amount = "over 90%" if gain > 0.9 else f"about {5 * round(20 * gain)}%"
    return f"{_remedy(name, part, fit)} would narrow it most, by {amount} at best."


def _remedy(name: str, part: str, fit: Fit) -> str:
    """The data that would cut this `part` of the interval of the quantity `name`."""
    if part == "distance":
        return "A better distance"
    if name == "stellar_mass":  # The velocities hardly tell a dwarf's stars from its halo.
        return "A tighter prior on the stars' mass-to-light ratio"
    if part in ("shape", "orbits"):
        return _other_velocities(part, fit)
    if part == "mass_profile" or name == "point_mass":
        return f"More velocities {_where_it_is_decided(name, fit)}"
    if name.startswith("binary_fraction"):
        return "More epochs of each star's velocity"
    if name == "mass_slope":
        return "More or better velocities and metallicities"
    if not name.startswith("half_light_radius"):
        return "More or better velocities"
    if "tracer" not in fit["goodness"]:
        return "A better half-light radius, or the positions of the stars,"
    return "Counts of more stars" if fit.data["tracer"]["quantity"] == "counts" else "A better brightness profile"


def _other_velocities(part: str, fit: Fit) -> str:
    """The orbits and the shape both show in how the variance divides between the three components of velocity."""
    components = set(fit["goodness"]["kinematics"]["component"])
    if LOS not in components:
        return "Line-of-sight velocities"
    if components == {LOS}:
        return f"Proper motions with errors below {_dispersion_on_the_sky(fit)}"
    if fit.allows_for_shape and not shape.motions_narrow_shape(fit):
        return f"More proper motions, with errors below {_dispersion_on_the_sky(fit)},"
    if part == "shape" and None in (fit["shape"]["ellipticity"], fit["shape"]["position_angle"]):
        return "The ellipticity and the position angle, with more proper motions,"
    return "More proper motions"


def _dispersion_on_the_sky(fit: Fit) -> str:
    distance = fit.data["distance"]
    if not distance or "sigma_los" not in fit["posterior"] or fit.is_upper_limit("sigma_los"):
        return "the dispersion"
    return f"the dispersion ({fit['posterior']['sigma_los']['p50'] / SPEED_OF_ONE_MAS_A_YEAR / distance:.2g} mas/yr)"


def _where_it_is_decided(name: str, fit: Fit) -> str:
    """Where velocities would fix the part of the mass profile on which the quantity `name` rests."""
    radii = {
        "point_mass": 0.0,
        "density_at_150pc": 150.0,
        "density_slope_at_150pc": 150.0,
        "mass_at_radius": fit["mass_at"],
        f"log10_d_{_CONE:g}deg": math.radians(_CONE) * (fit.data["distance"] or 0),
    } | dict.fromkeys(("total_mass", "half_mass_radius", "mass_to_light"), math.inf)
    size = fit["posterior"].get("half_light_radius")
    if name not in radii or not size:
        return "both near the centre and far out"
    return "near the centre" if radii[name] < size["p50"] else "far out"
