"""Reads where the stars of a `positions` or `stars` table lie, and their memberships. Start at `read_placed_stars`."""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy import units
from astropy.coordinates import Angle, SkyCoord, angular_separation, position_angle
from astropy.utils.exceptions import AstropyWarning

from mpijeans.data.columns.cells import for_each, parse_cell
from mpijeans.data.columns.role_table import RoleTable, WholeTable
from mpijeans.data.columns.unit_columns import EXAMPLE_DISTANCE, UnitColumn, read_length, read_with_unit, unit_text
from mpijeans.data.sources import PositionSource, TableSource, key_cure
from mpijeans.data.tables.membership import read_membership
from mpijeans.data.units import NUMBER
from mpijeans.errors import InputError

# A position may be given in these forms, of which the most informative comes first.
_FORMS = (("ra", "dec"), ("x", "y"), ("radius",))
_UNIT_CHECK = np.radians(0.25)  # If RA and Dec have no unit, the usual one must put a star this near the centre.
_EXAMPLE_CENTRE = "15.039 -33.709"

Centre = tuple[float, float]  # The system's RA and Dec, in radians.
LIKELY = 0.5  # A star is a likely member if its membership is at least this.
_PLAUSIBLE = 0.02
MIN_STARS = 10  # A tracer profile is counted from at least this many members.
MIN_MEMBERS = 5  # A fit needs the velocities of at least this many members.


@dataclass(frozen=True)
class Places:
    """The position of every row. Lengths are in pc. Angles are in radians, from north (or y) through east (or x)."""

    radius: np.ndarray
    azimuth: np.ndarray | None = None  # The direction of the star, seen from the centre.
    outward: np.ndarray | None = None  # The direction away from the centre, seen at the star.
    separation: np.ndarray | None = None  # The angle between the star and the centre, known only from RA and Dec.
    resolution: float = 0.0  # How finely the two coordinates are written.


def on_plane(radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """The positions in the unit of `radius`, with a row for east and one for north."""
    return radius * np.array([np.sin(azimuth), np.cos(azimuth)])


def parse_centre(text: str) -> Centre:
    """Read RA and Dec from decimal degrees, or from sexagesimal hours and degrees. Return them in radians."""
    plain = text.replace("\N{MINUS SIGN}", "-").replace(",", " ").strip()
    degrees = rf"({NUMBER})\s*(?:deg|d|°)?"
    try:
        with warnings.catch_warnings(action="error", category=AstropyWarning):
            if match := re.fullmatch(rf"(?i){degrees}\s+{degrees}", plain):
                if not 0 <= float(match[1]) <= 360:
                    raise ValueError("RA must lie between 0 and 360 degrees")
                centre = SkyCoord(Angle(float(match[1]), "deg"), Angle(float(match[2]), "deg"))
            elif "," not in text.replace(", ", "") and len(re.findall(r"[\d.]+", plain)) == 6:
                centre = SkyCoord(plain, unit=("hourangle", "deg"))
            else:
                raise ValueError("expected two numbers, or six")
    except (ValueError, AstropyWarning) as error:
        raise InputError(
            f'centre: cannot read "{text}" ({error}). Give RA and Dec in degrees, as "15.039 -33.709", '
            'or as "01:00:09.4 -33:42:32".'
        ) from error
    return float(centre.ra.rad), float(centre.dec.rad)


def _resolution(*coordinates: np.ndarray) -> float:
    """The geometric mean of the smallest steps between the values of two coordinates."""
    steps = [np.diff(np.unique(values[~np.isnan(values)])) for values in coordinates]
    return float(np.sqrt(np.prod([step.min() if len(step) else 0 for step in steps])))


def _read_angle(table: RoleTable, role: str) -> np.ndarray:
    """Read RA or Dec in radians. An RA that is written as 12:34:56 has to be in hours."""
    table.require(role)
    cells = table.cells(role)
    sexagesimal = np.zeros(len(cells), bool)
    if role == "ra" and cells.dtype.kind != "f":
        sexagesimal = np.any([np.strings.find(cells, mark) > 0 for mark in ": h"], axis=0) & table.kept
        sexagesimal[sexagesimal] = for_each(cells[sexagesimal], lambda cell: parse_cell(cell) is None)
    if unit_text(table, role):
        column = read_with_unit(table, role)
    else:
        # The usual unit is safe to take here alone, because the centre checks it.
        in_hours = sexagesimal.any()
        column = UnitColumn(table, role, table.numbers(role), units.hourangle if in_hours else units.deg, False)
        table.roles_read[role] = "h:m:s" if in_hours else "deg"
        if in_hours:
            table.refuse(~sexagesimal & ~np.isnan(column.values), role, "is not sexagesimal like the rest.")
    if column.unit == units.hour:
        column = replace(column, unit=units.hourangle)
    if column.unit != units.hourangle:
        table.refuse(sexagesimal, role, f"is sexagesimal. If it is in hours: {table.cure('units', role, 'h:m:s')}.")
    return column.convert(units.rad, None, "deg or h:m:s")


def _read_sky(table: RoleTable) -> tuple[np.ndarray, np.ndarray]:
    """RA and Dec in radians."""
    table.warn_if_guessed("ra", "the star's RA")
    table.warn_if_guessed("dec", "the star's Dec")
    ra = _read_angle(table, "ra")
    dec = _read_angle(table, "dec")
    table.refuse(np.abs(ra) > 2 * np.pi, "ra", "lies beyond 360 degrees. Check the unit.")
    table.refuse(np.abs(dec) > np.pi / 2, "dec", "lies beyond a pole. Check the unit and the column.")
    return ra, dec


def sky_positions(kind: str, source: TableSource, base: Path) -> tuple[np.ndarray, np.ndarray] | None:
    """RA and Dec in degrees for every row of the file, whatever `select` says, or None if the table has none.

    Both are NaN in a row that lacks either. A row that observes the star above it again has that star's position.
    """
    table = WholeTable(kind, source, base, None, [])
    if not (table.has("ra") and table.has("dec")):
        return None
    ra, dec = np.degrees(_read_sky(table))
    blank = np.isnan(ra + dec)
    return np.where(blank, np.nan, ra), np.where(blank, np.nan, dec)


def middle_of_stars(table: RoleTable) -> str:
    """The stars' median position, for a message to offer as the centre. It is an example if they cannot be read."""
    try:
        ra, dec = _read_sky(table.fork())
    except InputError:
        return _EXAMPLE_CENTRE
    known = table.kept & ~np.isnan(ra + dec)
    if not known.any():
        return _EXAMPLE_CENTRE
    # The stars may lie on both sides of RA = 0.
    middle = np.angle(np.exp(1j * ra[known]).mean())
    middle += np.median(np.angle(np.exp(1j * (ra[known] - middle))))
    return f"{np.degrees(middle) % 360:.4f} {np.degrees(np.median(dec[known])):.4f}"


def _from_sky(table: RoleTable, centre: Centre | None) -> Places:
    if centre is None:
        cure = key_cure("centre", middle_of_stars(table))
        table.lack(f"RA and Dec need the system's centre. Give the published one, as in {cure}.")
    if table.distance is None:
        table.lack(f"RA and Dec need a distance. Give one, as in {key_cure('distance', EXAMPLE_DISTANCE)}.")
    ra, dec = _read_sky(table)
    separation = angular_separation(*centre, ra, dec)
    complaint = "puts the star over 30 degrees from `centre`. Check both, and `select` one system if there are several."
    table.refuse(separation > np.pi / 6, "ra", complaint)
    known = separation[table.kept & ~np.isnan(separation)]
    # The rows of a patch of sky were picked for lying near the centre.
    for role in ("ra", "dec") if table.source.rows is None else ():
        if len(known) and not unit_text(table, role) and known.min() > _UNIT_CHECK:
            cure = f"Check that, or give {table.cure('units', role, ...)}."
            table.fail(f"no unit is given, and the usual one puts no star near `centre`. {cure}", role)
    azimuth = position_angle(*centre, ra, dec).rad
    outward = np.where(separation > 1e-12, position_angle(ra, dec, *centre).rad + np.pi, azimuth)
    _, centre_dec = centre
    resolution = _resolution(ra * np.cos(centre_dec), dec) * table.distance
    return Places(separation * table.distance, azimuth, outward, separation, resolution)


def _read_form(table: RoleTable, form: tuple[str, ...], centre: Centre | None) -> Places:
    if form == ("ra", "dec"):
        return _from_sky(table, centre)
    if form == ("radius",):
        return Places(read_length(table, "radius"))
    x, y = read_length(table, "x"), read_length(table, "y")
    azimuth = np.arctan2(x, y)
    return Places(np.hypot(x, y), azimuth, azimuth, None, _resolution(x, y))


def forms_to_read(table: RoleTable, centre: Centre | None) -> list[tuple[str, ...]]:
    """The forms of position that the table has and that can be used, with the best first.

    If it has none, this gives the one that it comes nearest to having.
    """
    forms: list[tuple[str, ...]] = [form for form in _FORMS if table.chosen.intersection(form)]
    if not forms:
        forms = [form for form in _FORMS if all(map(table.has, form))]
        # Beside a better form, a bare "r" is as likely to be a magnitude, and a bare "x" a pixel.
        sound = {role for role in table.columns if unit_text(table, role) and role not in table.matches.rivals}
        forms = [form for form in forms if "ra" in form or sound.issuperset(form)] or forms
        forms = [form for form in forms if table.matches.guessed.isdisjoint(form)] or forms
    if not forms:
        return [next((form for form in _FORMS if any(map(table.has, form))), ("radius",))]
    if centre is None and "ra" in forms[0]:
        # A survey's own x and y will not do, since its proper motions turn with north across the field.
        return [form for form in forms[1:] if not table.matches.known_units.keys() & form] or forms
    return forms


def _read_places(table: RoleTable, centre: Centre | None) -> Places:
    """Read the stars' positions in the best form that the table has, and check any other form against it.

    `centre` holds RA and Dec in radians. Rows with no position are dropped.
    """
    best, *others = forms_to_read(table, centre)
    for role in best:
        if not table.has(role):
            table.require(role)
    places = _read_form(table, best, centre)
    for form in others:
        other = _read_form(table.fork(), form, centre).radius
        both = ~np.isnan(other + places.radius)
        gap = np.abs(other - places.radius)[both]
        if both.any() and np.quantile(gap, 0.9) > 0.02 * np.median(places.radius[both]):
            finding = f"the radii from {' and '.join(best)} disagree with those from {' and '.join(form)}"
            cure = table.cure("columns", form[0], False)
            if "ra" not in best:
                table.fail(f"{finding}. Leave one set unread, as in {cure}.")
            causes = "They may be elliptical, or from another centre."
            table.warn(f"{finding}, which are not used. {causes} Check `centre`, then give {cure}.")
    table.warn_of_rows(np.isnan(places.radius), None, "the position is blank or NaN, so the row is dropped")
    table.drop(np.isnan(places.radius), "blank position")
    return places


@dataclass(frozen=True)
class PlacedStars:
    """What every table of stars gives. Each array has an entry for every row of `table`, dropped or not."""

    table: RoleTable
    places: Places
    weight: np.ndarray  # The probability of membership, which is 1 if the table gives none.
    has_membership: bool
    surveyed: np.ndarray  # This marks the rows with a place, members or not, which trace the survey's footprint.
    least: int  # The fewest members that will do.

    def require_members(self, weight: np.ndarray) -> None:
        """Stop if the memberships in `weight` stand for too few members."""
        if round(members := count_members(weight)) < self.least:
            losses = self.table.describe_losses()
            self.table.fail_for_few_stars(f"{members:.3g} members{losses}. At least {self.least} are needed.")


def count_members(weight: np.ndarray) -> float:
    """How many members these probabilities stand for. Five likely members count as five."""
    return float(max(weight.sum(), np.count_nonzero(weight >= LIKELY)))


def as_candidates(membership: np.ndarray) -> np.ndarray:
    """A table's memberships, with each plausible one raised to 1. They may be p-values, of which half are under 0.5."""
    return np.where(membership >= _PLAUSIBLE, 1.0, membership)


def _is_lopsided(azimuth: np.ndarray, weight: np.ndarray) -> bool:
    """Whether the stars' mean unit vector from the centre is far longer than by chance, about 1 / sqrt(stars)."""
    length = abs(np.average(np.exp(1j * azimuth), weights=weight))
    return length > max(0.25, 3.5 * np.linalg.norm(weight) / weight.sum())


def read_placed_stars(table: RoleTable, source: PositionSource, centre: Centre | None, least: int) -> PlacedStars:
    """Read the stars' places and memberships, and stop unless there are `least` members."""
    places = _read_places(table, centre)
    table.cut_at_max_radius(places.radius)
    surveyed = table.kept.copy()
    given = read_membership(table, source)
    weight = np.ones(len(table.kept)) if given is None else given
    placed = PlacedStars(table, places, weight, given is not None, surveyed, least)
    placed.require_members(as_candidates(weight[table.kept]))
    if np.ptp(places.radius[table.kept]) == 0:
        table.fail("every star has the same radius. Check the columns of position.")
    if places.azimuth is not None and _is_lopsided(places.azimuth[table.kept], weight[table.kept]):
        table.warn("most stars lie to one side of the centre. Check `centre`, or that x and y are measured from it.")
    return placed
