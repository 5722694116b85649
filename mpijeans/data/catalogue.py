"""The places and membership weights that every star catalogue has."""

import re
from dataclasses import dataclass

import numpy as np
from astropy import units

from mpijeans.data.measures import radius_limit, stated_unit
from mpijeans.data.sheet import name_key
from mpijeans.data.sky import Places, read_places
from mpijeans.data.sources import PositionSource
from mpijeans.data.table import Table

MIN_STARS = 10


@dataclass(frozen=True)
class Catalogue:
    table: Table
    places: Places
    weight: np.ndarray
    surveyed: np.ndarray  # rows with a place, members or not: these trace the footprint
    limit: float  # max_radius in pc


def _read_membership(table: Table, source: PositionSource) -> np.ndarray:
    if source.min_membership is None and not table.has("membership"):
        names = [one.name for one in table.sheet.headings if re.search("mem|prob|weight", name_key(one.name))]
        if names and "membership" not in table.declined:
            table.warn(
                f'every star counts as a member. If column "{names[0]}" is the probability of membership, '
                f'say so: columns = {{membership = "{names[0]}"}}.'
            )
        return np.ones(len(table.kept))
    unit, log = stated_unit(table, "membership")
    if log or not (unit is None or unit.is_equivalent(units.one)):
        table.fail('membership is a plain probability. Give it no unit, or "%".', "membership")
    weight = table.numbers("membership") / (1 if unit is None else units.one.to(unit))
    complaint = 'is not a probability from 0 to 1. If the column holds percentages, give it the unit "%".'
    table.refuse((weight < 0) | (weight > 1), "membership", complaint)
    table.drop_blanks(weight, "membership")
    table.drop(weight == 0, "zero membership")
    table.drop(weight < (source.min_membership or 0), "below min_membership")
    return weight


def _warn_if_off_centre(table: Table, places: Places, weight: np.ndarray) -> None:
    if places.azimuth is None:
        return
    weight = weight[table.kept]
    lopsidedness = abs(np.average(np.exp(1j * places.azimuth[table.kept]), weights=weight))
    if lopsidedness > max(0.25, 3.5 * np.linalg.norm(weight) / weight.sum()):
        table.warn("most stars lie to one side of the centre. Check `centre`, or that x and y are measured from it.")


def read_catalogue(
    table: Table, source: PositionSource, centre: tuple[float, float] | None, distance: float | None
) -> Catalogue:
    places = read_places(table, centre, distance)
    limit = radius_limit(table, distance)
    table.drop(places.radius > limit, "beyond max_radius")
    surveyed = table.kept.copy()
    weight = _read_membership(table, source)
    if (members := weight[table.kept].sum()) < MIN_STARS:
        table.fail(f"too few stars: {members:.3g} members{table.describe_losses()}. At least {MIN_STARS} are needed.")
    if np.ptp(places.radius[table.kept]) == 0:
        table.fail("every star has the same radius. Check the columns of position.")
    _warn_if_off_centre(table, places, weight)
    return Catalogue(table, places, weight, surveyed, limit)
