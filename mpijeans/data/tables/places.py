"""Where the stars of a catalogue lie with respect to the system's centre."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
from astropy import units
from astropy.coordinates import Angle, SkyCoord, angular_separation, position_angle
from astropy.utils.exceptions import AstropyWarning

from mpijeans.data.columns.cells import for_each, parse_cell
from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.with_units import UnitColumn, read_length, read_with_unit
from mpijeans.data.headings import split_log
from mpijeans.data.sources import key_cure
from mpijeans.data.units import NUMBER
from mpijeans.errors import InputError

# A position may be given in these forms, of which the most informative comes first.
_FORMS = (("ra", "dec"), ("x", "y"), ("radius",))
_UNIT_CHECK = np.radians(0.25)  # If RA and Dec have no unit, the usual one must put a star this near the centre.


@dataclass(frozen=True)
class Places:
    """The position of every row. Lengths are in pc. Angles are in radians, from north (or y) through east (or x)."""

    radius: np.ndarray
    azimuth: np.ndarray | None = None  # The direction of the star, seen from the centre.
    outward: np.ndarray | None = None  # The direction away from the centre, seen at the star.
    # The angle between the star and the centre, which is known only from RA and Dec.
    separation: np.ndarray | None = None
    resolution: float = 0.0  # How finely the two coordinates are written.

    def on_plane(self) -> np.ndarray:
        """The positions in pc, with a row for east and one for north, or with just one row for the radius."""
        if self.azimuth is None:
            return self.radius[None]
        return self.radius * np.array([np.sin(self.azimuth), np.cos(self.azimuth)])


def parse_centre(text: str) -> tuple[float, float]:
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
    return column.convert(units.rad, None, None, "deg or h:m:s")


def _from_sky(table: RoleTable, centre: tuple[float, float], distance: float | None) -> Places:
    if distance is None:
        table.fail(f"RA and Dec need a distance. Give one, as in {key_cure('distance', '5.3kpc')}.")
    ra = _read_angle(table, "ra")
    dec = _read_angle(table, "dec")
    table.refuse(np.abs(ra) > 2 * np.pi, "ra", "lies beyond 360 degrees. Check the unit.")
    table.refuse(np.abs(dec) > np.pi / 2, "dec", "lies beyond a pole. Check the unit and the column.")
    separation = angular_separation(*centre, ra, dec)
    complaint = "puts the star over 30 degrees from `centre`. Check both, and `select` one system if there are several."
    table.refuse(separation > np.pi / 6, "ra", complaint)
    known = separation[table.kept & ~np.isnan(separation)]
    for role in ("ra", "dec"):
        if len(known) and not _has_unit(table, role) and known.min() > _UNIT_CHECK:
            cure = table.cure("units", role, ...)
            table.fail(
                f"no unit is given, and the usual one puts no star near `centre`. Check that, or give {cure}.", role
            )
    azimuth = position_angle(*centre, ra, dec).rad
    outward = np.where(separation > 1e-12, position_angle(ra, dec, *centre).rad + np.pi, azimuth)
    _, centre_dec = centre
    resolution = _resolution(ra * np.cos(centre_dec), dec) * distance
    return Places(separation * distance, azimuth, outward, separation, resolution)


def _read_form(
    table: RoleTable, form: tuple[str, ...], centre: tuple[float, float] | None, distance: float | None
) -> Places:
    if form == ("radius",):
        return Places(read_length(table, "radius", distance))
    if form == ("x", "y"):
        x = read_length(table, "x", distance)
        y = read_length(table, "y", distance)
        azimuth = np.arctan2(x, y)
        return Places(np.hypot(x, y), azimuth, azimuth, None, _resolution(x, y))
    if centre is None:
        table.fail(f"RA and Dec need the system's centre. Give it, as in {key_cure('centre', '15.039 -33.709')}.")
    return _from_sky(table, centre, distance)


def _forms_to_read(table: RoleTable, centre: tuple[float, float] | None) -> list[tuple[str, ...]]:
    """The forms of position that the table has and that can be used, with the best first."""
    forms: list[tuple[str, ...]] = [form for form in _FORMS if table.chosen.intersection(form)]
    if not forms:
        forms = [form for form in _FORMS if all(map(table.has, form))]
        # Beside a better form, a bare "r" is as likely to be a magnitude, and a bare "x" a pixel.
        sound = [
            form
            for form in forms
            if "ra" in form or all(_has_unit(table, role) and role not in table.matches.rivals for role in form)
        ]
        forms = sound or forms
    if not forms:
        for role in next((form for form in _FORMS if any(map(table.has, form))), ("radius",)):
            table.require(role)
    return forms[1:] if centre is None and len(forms) > 1 and "ra" in forms[0] else forms


def read_places(table: RoleTable, centre: tuple[float, float] | None, distance: float | None) -> Places:
    """Read the stars' positions in the best form that the table has, and check any other form against it.

    `centre` holds RA and Dec in radians, and `distance` is in pc. Rows with no position are dropped.
    """
    best, *others = _forms_to_read(table, centre)
    places = _read_form(table, best, centre, distance)
    for form in others:
        other = _read_form(table.fork(), form, centre, distance).radius
        both = ~np.isnan(other + places.radius)
        gap = np.abs(other - places.radius)[both]
        if both.any() and np.quantile(gap, 0.9) > 0.02 * np.median(places.radius[both]):
            finding = f"the radii from {' and '.join(best)} disagree with those from {' and '.join(form)}"
            cure = table.cure("columns", form[0], False)
            if "ra" not in best:
                table.fail(f"{finding}. Leave one set unread, as in {cure}.")
            table.warn(
                f"{finding}, which are not used. They may be elliptical, or from another centre. "
                f"Check `centre`, then give {cure}."
            )
    table.warn_of_rows(np.isnan(places.radius), None, "the position is blank or NaN, so the row is dropped")
    table.drop(np.isnan(places.radius), "blank position")
    return places
