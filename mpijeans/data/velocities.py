"""The velocity columns of a star catalogue."""

import numpy as np
from astropy import units

from mpijeans.data.catalogue import Catalogue
from mpijeans.data.measures import KM_S, check_errors, read_measure
from mpijeans.data.motions import Motion, rotate
from mpijeans.data.names import error_role
from mpijeans.data.table import Table

_SKY_PAIRS = (("vx", "vy"), ("pmra", "pmdec"))


def _read_speed(table: Table, role: str, across: bool, distance: float | None) -> np.ndarray:
    angular, expected = (units.rad / units.yr, "km/s or mas/yr") if across else (None, "km/s")
    return read_measure(table, role).convert(KM_S, angular, distance, expected)


def _read_motion(table: Table, role: str, distance: float | None) -> Motion:
    error_column = error_role("stars", role)
    velocity, error = (_read_speed(table, one, role != "v", distance) for one in (role, error_column))
    check_errors(table, error_column, error, velocity)
    table.warn_of_rows(np.isnan(velocity), role, "blank or NaN, so the star lacks this component")
    table.warn_of_rows(np.isnan(error) & ~np.isnan(velocity), error_column, f"blank or NaN, so {role} is not used")
    return Motion(np.where(np.isnan(error), np.nan, velocity), error**2)


def _sky_pair(catalogue: Catalogue) -> tuple[str, str] | None:
    table = catalogue.table
    pairs = [pair for pair in _SKY_PAIRS if any(map(table.has, pair)) and not table.declined.intersection(pair)]
    pairs = [pair for pair in pairs if table.chosen.intersection(pair)] or pairs
    if not pairs:
        return None
    if len(pairs) > 1:
        table.fail("there are both vx, vy and pmra, pmdec. Leave one pair unread: columns = {vx = false}.")
    first, second = pairs[0]
    if catalogue.places.azimuth is None:
        table.fail(
            f"{first} and {second} need x and y, or RA, Dec and `centre`, to tell radial from tangential. "
            f"Give those, or leave the pair unread: columns = {{{first} = false}}."
        )
    if (first == "pmra") != (catalogue.places.separation is not None):
        table.warn("x is taken to point east and y north. If not, radial and tangential motions are mixed up.")
    return first, second


def read_motions(catalogue: Catalogue, distance: float | None) -> list[Motion]:
    """Each of COMPONENTS for every row, with the systemic motion still in."""
    table, pair = catalogue.table, _sky_pair(catalogue)
    blank = np.full(len(table.kept), np.nan)
    absent = Motion(blank, blank)
    los = _read_motion(table, "v", distance) if table.has("v") or pair is None else absent
    if pair is None or catalogue.places.outward is None:
        return [los, absent, absent]
    if table.has("error") and not table.has("v") and "v" not in table.declined:
        table.require("v")
    east, north = (_read_motion(table, role, distance) for role in pair)
    return [los, *rotate(east, north, catalogue.places.outward)]
