"""Reads a catalogue with a row for each star: first its places and membership weights, and then its velocities.

Every `distance` is in pc, and is None if the job gives none.
"""

from dataclasses import dataclass

import numpy as np
from astropy import units

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.columns.with_units import KM_S, check_errors, error_roles, radius_limit, read_with_unit
from mpijeans.data.sources import PositionSource
from mpijeans.data.tables.membership import read_membership
from mpijeans.data.tables.places import Places, read_places
from mpijeans.data.vocabulary import SIDES, VALUE_ROLES

MIN_STARS = 10  # A fit needs at least this many members.

_SKY_PAIRS = (("vx", "vy"), ("pmra", "pmdec"))


@dataclass(frozen=True)
class StarCatalogue:
    """What every catalogue of stars gives. Each array has an entry for every row of `table`, dropped or not."""

    table: RoleTable
    places: Places
    weight: np.ndarray  # The probability of membership, which is 1 if the table gives none.
    has_membership: bool
    surveyed: np.ndarray  # This marks the rows with a place, members or not, which trace the survey's footprint.
    limit: float  # This is `max_radius` in pc, or infinity.


def require_members(table: RoleTable, members: float, least: int) -> None:
    """Stop if the sum of the memberships, `members`, is under `least`."""
    if round(members) < least:
        table.fail(f"too few stars: {members:.3g} members{table.describe_losses()}. At least {least} are needed.")


def _warn_if_off_centre(table: RoleTable, places: Places, weight: np.ndarray) -> None:
    if places.azimuth is None:
        return
    weight = weight[table.kept]
    # This is the length of the mean unit vector from the centre. Chance alone makes it about 1 / sqrt(stars).
    lopsidedness = abs(np.average(np.exp(1j * places.azimuth[table.kept]), weights=weight))
    if lopsidedness > max(0.25, 3.5 * np.linalg.norm(weight) / weight.sum()):
        table.warn("most stars lie to one side of the centre. Check `centre`, or that x and y are measured from it.")


def read_catalogue(
    table: RoleTable, source: PositionSource, centre: tuple[float, float] | None, distance: float | None, least: int
) -> StarCatalogue:
    """Read the stars' places and memberships, and stop unless there are `least` members.

    `centre` holds the system's RA and Dec in radians, if the job gives them.
    """
    places = read_places(table, centre, distance)
    limit = radius_limit(table, distance)
    table.drop(places.radius > limit, "beyond max_radius")
    surveyed = table.kept.copy()
    given = read_membership(table, source)
    weight = np.ones(len(table.kept)) if given is None else given
    require_members(table, weight[table.kept].sum(), least)
    if np.ptp(places.radius[table.kept]) == 0:
        table.fail("every star has the same radius. Check the columns of position.")
    _warn_if_off_centre(table, places, weight)
    return StarCatalogue(table, places, weight, given is not None, surveyed, limit)


@dataclass(frozen=True)
class Motion:
    """One component of the stars' velocities in km/s, with NaN for the stars that lack it."""

    velocity: np.ndarray
    noise: np.ndarray  # The variance of each measurement.


def rotate(east: Motion, north: Motion, angle: np.ndarray) -> tuple[Motion, Motion]:
    """The components along the position angle `angle` (radians), and at right angles. Doing it twice undoes it."""
    sin, cos = np.sin(angle), np.cos(angle)
    return (
        Motion(east.velocity * sin + north.velocity * cos, east.noise * sin**2 + north.noise * cos**2),
        Motion(east.velocity * cos - north.velocity * sin, east.noise * cos**2 + north.noise * sin**2),
    )


def _read_speed(table: RoleTable, role: str, across: bool, distance: float | None) -> np.ndarray:
    """Read a column in km/s. A speed `across` the line of sight may be written as a proper motion."""
    column = read_with_unit(table, role)
    if across:
        return column.convert(KM_S, units.rad / units.yr, distance, "km/s or mas/yr")
    return column.convert(KM_S, None, distance, "km/s")


def _read_motion(table: RoleTable, role: str, distance: float | None) -> Motion:
    """Read one component and its error. Upper and lower errors are averaged."""
    across = role != "v"
    velocity = _read_speed(table, role, across, distance)
    sides = {side: _read_speed(table, side, across, distance) for side in dict.fromkeys(error_roles(table, role))}
    for side, error in sides.items():
        if not table.source.keep_placeholders:
            table.blank_out(velocity, (error <= 0) & ((velocity == 0) | (velocity == error)), role)
        check_errors(table, side, error, velocity)
        table.warn_of_rows(np.isnan(error) & ~np.isnan(velocity), side, f"blank or NaN, so {role} is not used")
    table.warn_of_rows(np.isnan(velocity), role, "blank or NaN, so the star lacks this component")
    error = np.mean(list(sides.values()), axis=0)
    return Motion(np.where(error > 1e-30, velocity, np.nan), error**2)


def _lack(catalogue: StarCatalogue, pair: tuple[str, str]) -> str | None:
    """What a pair of sky-plane columns needs before it can be used, in words, or None if it needs nothing."""
    table = catalogue.table
    if catalogue.places.azimuth is None:
        return "x and y, or RA, Dec and `centre`, to tell radial from tangential"
    if not all(map(table.has, pair)):
        return "each other"
    present = list(pair)
    for role in pair:
        errors = [VALUE_ROLES["stars"][role] + side for side in SIDES]
        if not any(map(table.has, errors)):
            return "errors"
        present += filter(table.has, errors)
    if not all(table.columns[role].job_unit or table.columns[role].heading.unit for role in present):
        return "units"
    return None


def _sky_pair(catalogue: StarCatalogue) -> tuple[str, str] | None:
    """The roles of the two sky-plane velocities to read, east and then north, or None if none can be used."""
    table = catalogue.table
    pairs = [pair for pair in _SKY_PAIRS if any(map(table.has, pair)) and not table.declined.intersection(pair)]
    pairs = [pair for pair in pairs if table.chosen.intersection(pair)] or pairs
    for pair in list(pairs):
        # A faulty pair is left out with a warning, unless the job asks for it or there is no other velocity.
        needed = table.chosen.intersection(pair) or not (table.has("v") or len(pairs) > 1)
        if (lack := _lack(catalogue, pair)) and not needed:
            table.warn(f"{' and '.join(pair)} need {lack}, so they are not used.")
            pairs.remove(pair)
    if not pairs:
        return None
    first, second = pairs[0]
    cure = table.cure("columns", first, False)
    if len(pairs) > 1:
        table.fail(f"there are both vx, vy and pmra, pmdec. Leave one pair unread: {cure}.")
    if catalogue.places.azimuth is None:
        table.fail(f"{first} and {second} need {_lack(catalogue, pairs[0])}. Give those, or leave them unread: {cure}.")
    placed_by_ra = catalogue.places.separation is not None
    if (first == "pmra") != placed_by_ra:
        table.warn("x is taken to point east and y north. If not, radial and tangential motions are mixed up.")
    return first, second


def read_motions(catalogue: StarCatalogue, distance: float | None) -> list[Motion]:
    """Read a Motion for each of COMPONENTS, with an entry for every row. The systemic motion is still in."""
    table = catalogue.table
    pair = _sky_pair(catalogue)

    blank = np.full(len(table.kept), np.nan)
    absent = Motion(blank, blank)
    los = _read_motion(table, "v", distance) if table.has("v") or pair is None else absent
    if "v" in table.matches.guessed:
        table.warn(
            f"this is taken as the line-of-sight velocity, by its unit. "
            f"If it is not: {table.cure('columns', 'v', ...)}.",
            "v",
        )
    if pair is None or catalogue.places.outward is None:
        return [los, absent, absent]
    if table.has("error") and not table.has("v") and "v" not in table.declined:
        table.require("v")
    east, north = (_read_motion(table, role, distance) for role in pair)
    return [los, *rotate(east, north, catalogue.places.outward)]
