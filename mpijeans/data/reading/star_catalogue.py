"""The places and membership weights that every star catalogue has."""

from dataclasses import dataclass

import numpy as np

from mpijeans.data.reading.membership import read_membership
from mpijeans.data.reading.places import Places, read_places
from mpijeans.data.reading.role_table import RoleTable
from mpijeans.data.reading.unit_columns import radius_limit
from mpijeans.data.sources import PositionSource

MIN_STARS = 10


@dataclass(frozen=True)
class StarCatalogue:
    table: RoleTable
    places: Places
    weight: np.ndarray
    has_membership: bool
    surveyed: np.ndarray  # rows with a place, members or not: these trace the footprint
    limit: float  # max_radius in pc


def require_members(table: RoleTable, members: float, least: int) -> None:
    if round(members) < least:
        table.fail(f"too few stars: {members:.3g} members{table.describe_losses()}. At least {least} are needed.")


def _warn_if_off_centre(table: RoleTable, places: Places, weight: np.ndarray) -> None:
    if places.azimuth is None:
        return
    weight = weight[table.kept]
    lopsidedness = abs(np.average(np.exp(1j * places.azimuth[table.kept]), weights=weight))
    if lopsidedness > max(0.25, 3.5 * np.linalg.norm(weight) / weight.sum()):
        table.warn("most stars lie to one side of the centre. Check `centre`, or that x and y are measured from it.")


def read_catalogue(
    table: RoleTable, source: PositionSource, centre: tuple[float, float] | None, distance: float | None, least: int
) -> StarCatalogue:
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
