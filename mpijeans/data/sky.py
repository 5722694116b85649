"""Where the stars of a catalogue lie with respect to the system's centre."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
from astropy import units
from astropy.coordinates import Angle, SkyCoord, angular_separation, position_angle
from astropy.utils.exceptions import AstropyWarning

from mpijeans.data.measures import read_length, read_measure
from mpijeans.data.table import Table
from mpijeans.data.units import NUMBER
from mpijeans.errors import InputError

_FORMS = (("ra", "dec"), ("x", "y"), ("radius",))  # the most informative first


@dataclass(frozen=True)
class Places:
    """Angles are in radians, and run from north (or y) through east (or x)."""

    radius: np.ndarray
    azimuth: np.ndarray | None = None  # of the star, seen from the centre
    outward: np.ndarray | None = None  # of the way from the centre, seen at the star
    separation: np.ndarray | None = None  # known only from RA and Dec


def parse_centre(text: str) -> tuple[float, float]:
    """RA and Dec in radians, from decimal degrees or from sexagesimal hours and degrees."""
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


def _read_angle(table: Table, role: str) -> np.ndarray:
    measure = read_measure(table, role)
    cells = table.sheet.cells[table.columns[role].index]
    if role == "ra" and measure.unit != units.hourangle and cells.dtype.kind != "f":
        sexagesimal = (np.strings.find(cells, ":") >= 0) | (np.strings.find(cells, " ") >= 0)
        table.refuse(sexagesimal, role, 'is sexagesimal. If it is in hours, give the unit "h:m:s".')
    return measure.convert(units.rad, None, None, "deg or h:m:s")


def _from_sky(table: Table, centre: tuple[float, float], distance: float | None) -> Places:
    if distance is None:
        table.fail('RA and Dec need a distance. Give one, such as "5.3kpc".')
    ra, dec = _read_angle(table, "ra"), _read_angle(table, "dec")
    table.refuse(np.abs(ra) > 2 * np.pi, "ra", "lies beyond 360 degrees. Check the unit.")
    table.refuse(np.abs(dec) > np.pi / 2, "dec", "lies beyond a pole. Check the unit and the column.")
    separation = angular_separation(*centre, ra, dec)
    table.refuse(separation > np.pi / 6, "ra", "puts the star over 30 degrees from `centre`. Check both.")
    azimuth = position_angle(*centre, ra, dec).rad
    outward = np.where(separation > 1e-12, position_angle(ra, dec, *centre).rad + np.pi, azimuth)
    return Places(separation * distance, azimuth, outward, separation)


def _read_form(
    table: Table, form: tuple[str, ...], centre: tuple[float, float] | None, distance: float | None
) -> Places:
    if form == ("radius",):
        return Places(read_length(table, "radius", distance))
    if form == ("x", "y"):
        x, y = read_length(table, "x", distance), read_length(table, "y", distance)
        azimuth = np.arctan2(x, y)
        return Places(np.hypot(x, y), azimuth, azimuth)
    if centre is None:
        table.fail('RA and Dec need the system\'s centre. Give it, as in centre = "15.039 -33.709".')
    return _from_sky(table, centre, distance)


def read_places(table: Table, centre: tuple[float, float] | None, distance: float | None) -> Places:
    forms = [form for form in _FORMS if table.chosen.intersection(form)]
    forms = forms or [form for form in _FORMS if all(map(table.has, form))]
    if not forms:
        for role in next((form for form in _FORMS if any(map(table.has, form))), ("radius",)):
            table.require(role)
    if centre is None and len(forms) > 1 and "ra" in forms[0]:
        forms = forms[1:]
    places = _read_form(table, forms[0], centre, distance)
    for form in forms[1:]:
        other = _read_form(table, form, centre, distance).radius
        both = ~np.isnan(other + places.radius)
        gap = np.abs(other - places.radius)[both]
        if both.any() and np.quantile(gap, 0.9) > 0.02 * np.median(places.radius[both]):
            table.fail(
                f"the radii from {' and '.join(forms[0])} disagree with those from {' and '.join(form)}. "
                f"Leave one set unread, as in columns = {{{form[0]} = false}}."
            )
    table.warn_of_rows(np.isnan(places.radius), None, "the position is blank or NaN, so the row is dropped")
    table.drop(np.isnan(places.radius), "blank position")
    return places
