"""Reads where the stars of a catalogue lie, and counts them to make a tracer profile.

`read_catalogue` reads the places and memberships of a `positions` or `stars` table. `read_counts` then counts the
members in annuli, out to where the survey no longer covers the whole circle. `complete_radius` finds that limit.
"""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy import units
from astropy.coordinates import Angle, SkyCoord, angular_separation, position_angle
from astropy.utils.exceptions import AstropyWarning

from mpijeans.data.columns.cells import for_each, parse_cell
from mpijeans.data.columns.role_table import RoleTable, UnitColumn, WholeTable, read_length, read_with_unit
from mpijeans.data.ellipse import fit_ellipse, made_round
from mpijeans.data.profiles import TracerProfile
from mpijeans.data.sources import PositionSource, TableSource, key_cure
from mpijeans.data.tables.binned import MIN_RADII
from mpijeans.data.tables.membership import read_membership
from mpijeans.data.units import NUMBER
from mpijeans.data.vocabulary import split_log
from mpijeans.errors import InputError

# A position may be given in these forms, of which the most informative comes first.
_FORMS = (("ra", "dec"), ("x", "y"), ("radius",))
_UNIT_CHECK = np.radians(0.25)  # If RA and Dec have no unit, the usual one must put a star this near the centre.

Centre = tuple[float, float]  # The system's RA and Dec, in radians.
LIKELY = 0.5  # A star is a likely member if its membership is at least this.
_PLAUSIBLE = 0.02
MIN_STARS = 10  # A tracer profile is counted from at least this many members.
MIN_MEMBERS = 5  # A fit needs the velocities of at least this many members.

_LN_WIDTH = 0.15  # Each annulus is about this wide in ln(radius).
_MAX_ANNULI = 80
_CENTRAL_STARS = 5  # The central disc holds this many members.

_DIRECTIONS = np.linspace(0, 2 * np.pi, 72, endpoint=False)
_MISSING_STARS = 8.0  # An edge is believed if this many stars are missing beyond it, which chance does once in e^8.
_FALSE_ALARM = 1e-3  # A wedge is believed if chance would leave it empty less often than this.
_LEAST_SHARE = 0.3  # In its emptiest direction, a ring has at least this share of its mean density.
_ENOUGH_STARS = 5000  # No more stars than this are needed to judge one direction.
_SHOWS_CORNERS = 1000  # This many stars show the edges of a strip even after it is squeezed to a square.
_FLATTENED = 0.3  # Below this ln(a/b), no system is mistaken for a footprint.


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


def _has_unit(table: RoleTable, role: str) -> bool:
    column = table.columns[role]
    unit_in_file, _ = split_log(column.heading.unit)
    return bool(column.job_unit or unit_in_file)


def _read_angle(table: RoleTable, role: str) -> np.ndarray:
    """Read RA or Dec in radians. An RA that is written as 12:34:56 has to be in hours."""
    table.require(role)
    cells = table.cells(role)
    sexagesimal = np.zeros(len(cells), bool)
    if role == "ra" and cells.dtype.kind != "f":
        sexagesimal = np.any([np.strings.find(cells, mark) > 0 for mark in ": h"], axis=0) & table.kept
        sexagesimal[sexagesimal] = for_each(cells[sexagesimal], lambda cell: parse_cell(cell) is None)
    if _has_unit(table, role):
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


def _from_sky(table: RoleTable, centre: Centre | None) -> Places:
    if centre is None:
        table.fail(f"RA and Dec need the system's centre. Give it, as in {key_cure('centre', '15.039 -33.709')}.")
    if table.distance is None:
        table.fail(f"RA and Dec need a distance. Give one, as in {key_cure('distance', '5.3kpc')}.")
    ra, dec = _read_sky(table)
    separation = angular_separation(*centre, ra, dec)
    complaint = "puts the star over 30 degrees from `centre`. Check both, and `select` one system if there are several."
    table.refuse(separation > np.pi / 6, "ra", complaint)
    known = separation[table.kept & ~np.isnan(separation)]
    for role in ("ra", "dec"):
        if len(known) and not _has_unit(table, role) and known.min() > _UNIT_CHECK:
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


def _forms_to_read(table: RoleTable, centre: Centre | None) -> list[tuple[str, ...]]:
    """The forms of position that the table has and that can be used, with the best first."""
    forms: list[tuple[str, ...]] = [form for form in _FORMS if table.chosen.intersection(form)]
    if not forms:
        forms = [form for form in _FORMS if all(map(table.has, form))]
        # Beside a better form, a bare "r" is as likely to be a magnitude, and a bare "x" a pixel.
        sound = {role for role in table.columns if _has_unit(table, role) and role not in table.matches.rivals}
        forms = [form for form in forms if "ra" in form or sound.issuperset(form)] or forms
    if not forms:
        for role in next((form for form in _FORMS if any(map(table.has, form))), ("radius",)):
            table.require(role)
    if centre is None and "ra" in forms[0]:
        # A published catalogue's own x and y will not do, since its proper motions turn with north across the field.
        return [form for form in forms[1:] if not table.matches.known_units.keys() & form] or forms
    return forms


def _read_places(table: RoleTable, centre: Centre | None) -> Places:
    """Read the stars' positions in the best form that the table has, and check any other form against it.

    `centre` holds RA and Dec in radians. Rows with no position are dropped.
    """
    best, *others = _forms_to_read(table, centre)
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
class StarCatalogue:
    """What every catalogue of stars gives. Each array has an entry for every row of `table`, dropped or not."""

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
            self.table.fail(f"too few stars: {members:.3g} members{losses}. At least {self.least} are needed.")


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


def read_catalogue(table: RoleTable, source: PositionSource, centre: Centre | None, least: int) -> StarCatalogue:
    """Read the stars' places and memberships, and stop unless there are `least` members."""
    places = _read_places(table, centre)
    table.cut_at_max_radius(places.radius)
    surveyed = table.kept.copy()
    given = read_membership(table, source)
    weight = np.ones(len(table.kept)) if given is None else given
    catalogue = StarCatalogue(table, places, weight, given is not None, surveyed, least)
    catalogue.require_members(as_candidates(weight[table.kept]))
    if np.ptp(places.radius[table.kept]) == 0:
        table.fail("every star has the same radius. Check the columns of position.")
    if places.azimuth is not None and _is_lopsided(places.azimuth[table.kept], weight[table.kept]):
        table.warn("most stars lie to one side of the centre. Check `centre`, or that x and y are measured from it.")
    return catalogue


def count_in_annuli(radius: np.ndarray, weight: np.ndarray) -> TracerProfile:
    """Count stars by their membership `weight` in a central disc and in annuli. `radius` is in pc, and is sorted."""
    last_inside = radius[np.searchsorted(np.cumsum(weight), _CENTRAL_STARS)]
    first_outside = radius[min(np.searchsorted(radius, last_inside, side="right"), len(radius) - 1)]
    disc = (last_inside + first_outside) / 2
    annuli = min(round(np.log(radius[-1] / disc) / _LN_WIDTH), _MAX_ANNULI - 1)
    edges = np.geomspace(radius[-1], disc, annuli + 1)[::-1]
    counts = np.bincount(np.searchsorted(edges, radius), weight, len(edges))
    area = np.pi * np.diff(edges**2, prepend=0)
    middle = np.concatenate([edges[:1] / np.sqrt(2), np.sqrt(edges[:-1] * edges[1:])])
    return TracerProfile(middle, counts / area, 1 / area, "counts", "poisson")


def _reach_if_flattened(radius: np.ndarray, azimuth: np.ndarray, reach: float) -> float:
    """Look for the survey's edge again, with the stars' flattening taken out. It was first found at `reach`.

    The sky beside a very flattened system is as empty as that beyond an edge. Only the edge survives the squeeze.
    """
    # A very flat system leaves too few stars inside `reach` to show its shape, so all are used where that is safe.
    used = (radius <= reach) | (len(radius) >= _SHOWS_CORNERS)
    if np.count_nonzero(radius[used]) < MIN_STARS:
        return reach
    ellipse = fit_ellipse(radius[used], azimuth[used], np.ones(used.sum()))
    stretch, error = ellipse.stretch()
    if stretch < max(_FLATTENED, 2 * error):
        return reach
    radius, azimuth = made_round(radius, azimuth, stretch, ellipse.direction)
    order = np.argsort(radius, kind="stable")
    # Processors differ in the fit's last digits, and must not differ in which stars they count.
    return float(f"{complete_radius(radius[order], azimuth[order]) * np.exp(-stretch / 2):.3g}")


def _cut_at_footprint(catalogue: StarCatalogue, azimuth: np.ndarray) -> None:
    """Drop the stars beyond the last circle that the survey covers, unless `max_radius` sets the end."""
    table = catalogue.table
    radius = catalogue.places.radius
    rows = np.flatnonzero(catalogue.surveyed)
    rows = rows[np.lexsort((azimuth[rows], radius[rows]))]
    reach = complete_radius(radius[rows], azimuth[rows])
    if reach < np.inf:
        reach = max(reach, _reach_if_flattened(radius[rows], azimuth[rows], reach))
    if reach == np.inf:
        return
    finding = f"the stars cover the whole circle only out to {reach:.4g} pc"
    if table.source.max_radius is not None:
        table.warn(f"{finding}, so the counts from there to max_radius may be too low.")
        return
    table.drop(radius > reach, "beyond complete coverage")
    if catalogue.weight[table.kept].sum() < MIN_STARS or not radius[table.kept].any():
        table.fail(f"{finding}, which leaves too few to count. Check the centre, or give a brightness table.")
    table.warn(
        f"{finding}, so the tracer profile ends there. Set max_radius to choose the end yourself. If the survey did "
        "cover more, the stars beyond may be tidal tails."
    )


def read_counts(catalogue: StarCatalogue) -> TracerProfile:
    """The members' surface density in 1/pc^2, as far out as the survey covers whole circles."""
    places = catalogue.places
    if places.azimuth is not None:
        _cut_at_footprint(catalogue, places.azimuth)
    rows = catalogue.table.order(places.radius, catalogue.weight)
    if catalogue.weight[rows].sum() < _CENTRAL_STARS:
        catalogue.table.fail(f"too few points: a profile needs more than {_CENTRAL_STARS} members.")
    profile = count_in_annuli(places.radius[rows], catalogue.weight[rows])
    if len(profile.radius) < MIN_RADII:
        catalogue.table.fail(
            f"too few points: the stars span {len(profile.radius)} annuli, and a profile needs {MIN_RADII}. "
            "Check the centre, or give a catalogue that covers more of the system."
        )
    return profile


def _share(radius: np.ndarray, azimuth: np.ndarray, reach: float, direction: float) -> float:
    """The density in a direction relative to the mean, from the flattening just inside `reach`."""
    start, end = np.searchsorted(radius, [reach / 2, reach])
    inside = azimuth[max(start, end - _ENOUGH_STARS) : end]
    if len(inside) < 20:
        return _LEAST_SHARE
    # The share is squared because the contrast grows outwards.
    return float(np.clip(1 + 2 * np.cos(2 * (inside - direction)).mean(), _LEAST_SHARE, 1) ** 2)


def _nearest_straight_edge(radius: np.ndarray, azimuth: np.ndarray) -> float:
    """The distance to the nearest line that has no stars beyond it, though it should have many."""
    x, y = on_plane(radius, azimuth)
    nearest = np.inf
    for direction in _DIRECTIONS:
        reach = max(float(np.max(x * np.sin(direction) + y * np.cos(direction))), 0.0)
        beyond = radius[np.searchsorted(radius, reach, side="right") :][-_ENOUGH_STARS:]
        expected = np.arccos(reach / beyond).sum() / np.pi
        if expected * _share(radius, azimuth, reach, direction) > _MISSING_STARS:
            nearest = min(nearest, reach)
    return nearest


def _nearest_empty_wedge(radius: np.ndarray, azimuth: np.ndarray) -> float:
    """The radius at which an empty wedge begins. This finds a mosaic's notches, which no straight edge bounds."""
    for count in np.geomspace(len(radius), min(20, len(radius)), 2 * len(radius).bit_length()).astype(int):
        angles = np.sort(azimuth[-count:] % (2 * np.pi))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        start = angles[gaps.argmax()]
        gap = gaps.max()
        if count * (1 - _LEAST_SHARE * gap / (2 * np.pi)) ** (count - 1) < _FALSE_ALARM:
            in_middle = np.abs((azimuth - start) % (2 * np.pi) - gap / 2) < gap / 4
            return float(radius[in_middle].max(initial=0))
    return np.inf


def complete_radius(radius: np.ndarray, azimuth: np.ndarray) -> float:
    """The radius out to which the stars cover whole circles, or infinity if no edge shows. `radius` is sorted.

    A round system's stars are spread evenly in azimuth, so an empty region that should hold many stars lies outside the
    survey. We look for a straight edge and for an empty wedge. Both tests allow for the fewer stars on the minor axis
    of a flattened system.
    """
    return min(_nearest_straight_edge(radius, azimuth), _nearest_empty_wedge(radius, azimuth))
