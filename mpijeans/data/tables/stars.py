"""Reads the velocities of a catalogue, and turns its rows into stars that have one velocity each.

Start at `list_stars`. It reads each row's motion, and finds by name and position the rows that observe one star. It
then averages them, and tests whether the velocity varies.
"""

from dataclasses import dataclass, fields

import numpy as np
from astropy import units
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import chdtrc, pdtrc

from mpijeans.data.columns.cells import find_blanks
from mpijeans.data.columns.role_table import KM_S, RoleTable, read_with_unit
from mpijeans.data.layouts.sheet import TEXT
from mpijeans.data.profiles import COMPONENTS, LOS, RADIAL, TANGENTIAL
from mpijeans.data.sources import StarSource, key_cure
from mpijeans.data.tables.membership import read_variable_flags
from mpijeans.data.tables.positions import StarCatalogue, on_plane
from mpijeans.data.vocabulary import SIDES, VALUE_ROLES

_SKY_PAIRS = (("vx", "vy"), ("pmra", "pmdec"))
_ARCSEC = np.radians(1 / 3600)

_VARIABLE_BELOW = 0.01  # A star is variable if a steady one would scatter as much less often than this.
_NAMESAKE_ARCSEC = 5.0  # Rows with one name are one star only if they lie this close.
_MATCH_ARCSEC = (1.0, 0.3, 0.1)  # `_links_by_place` explains this and the next four.
_TIMES_CHANCE = 10
_FALSE_ALARM = 3e-3
_NEIGHBOURS = 30
_PROBED_STARS = 5000


def rotate(velocity: np.ndarray, noise: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn velocities and their variances from the line of sight, east and north into COMPONENTS, or back again.

    Each array has a row for each of the three. `angle` is the position angle of the radial direction, in radians.
    """
    sin, cos = np.sin(angle), np.cos(angle)
    los, east, north = velocity
    turned = np.array([los, east * sin + north * cos, east * cos - north * sin])
    los, east, north = noise
    return turned, np.array([los, east * sin**2 + north * cos**2, east * cos**2 + north * sin**2])


def _read_speed(table: RoleTable, role: str, across: bool) -> np.ndarray:
    """Read a column in km/s. A speed `across` the line of sight may be written as a proper motion."""
    column = read_with_unit(table, role)
    if across:
        return column.convert(KM_S, units.rad / units.yr, "km/s or mas/yr")
    return column.convert(KM_S, None, "km/s")


def _read_motion(table: RoleTable, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Read one component in km/s, and the variance of each measurement. Upper and lower errors are averaged."""
    across = role != "v"
    velocity = _read_speed(table, role, across)
    sides = {side: _read_speed(table, side, across) for side in dict.fromkeys(table.error_roles(role))}
    for side, error in sides.items():
        if not table.source.keep_placeholders:
            table.blank_out(velocity, (error <= 0) & ((velocity == 0) | (velocity == error)), role)
        table.check_errors(side, error, velocity)
        table.warn_of_rows(np.isnan(error) & ~np.isnan(velocity), side, f"blank or NaN, so {role} is not used")
    table.warn_of_rows(np.isnan(velocity), role, "blank or NaN, so the star lacks this component")
    error = np.mean(list(sides.values()), axis=0)
    return np.where(error > 1e-30, velocity, np.nan), error**2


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


def _read_motions(catalogue: StarCatalogue) -> tuple[np.ndarray, np.ndarray]:
    """Read the velocities in km/s and their variances, each with shape (COMPONENTS, rows). A blank becomes NaN.

    The two sky-plane rows hold east and north until they are turned, at the end.
    """
    table = catalogue.table
    pair = _sky_pair(catalogue)
    velocity, noise = np.full((2, len(COMPONENTS), len(table.kept)), np.nan)
    if table.has("v") or pair is None:
        velocity[LOS], noise[LOS] = _read_motion(table, "v")
    if "v" in table.matches.guessed:
        cure = table.cure("columns", "v", ...)
        table.warn(f"this is taken as the line-of-sight velocity, by its unit. If it is not: {cure}.", "v")
    if pair is None or catalogue.places.outward is None:
        return velocity, noise
    if table.has("error") and not table.has("v") and "v" not in table.declined:
        table.require("v")
    for component, role in zip((RADIAL, TANGENTIAL), pair, strict=True):
        velocity[component], noise[component] = _read_motion(table, role)
    return rotate(velocity, noise, catalogue.places.outward)


@dataclass(frozen=True)
class StarList:
    """Stars with their repeats combined, in pc, radians and km/s. The last axis of each array runs over the stars."""

    row: np.ndarray  # The index of the star's first row in the table.
    radius: np.ndarray
    azimuth: np.ndarray  # This and the separation are as in `Places`, but are zero if they are unknown.
    separation: np.ndarray
    velocity: np.ndarray  # This and the noise have a row for each of COMPONENTS.
    noise: np.ndarray
    weight: np.ndarray  # This is zero for a star that the table lists as a non-member.
    epochs: np.ndarray  # The number of measurements that were combined.
    variable: np.ndarray  # This marks the binaries and variables.

    def take(self, which: np.ndarray) -> "StarList":
        """The stars that these indices or this mask pick out."""
        return StarList(*(getattr(self, each.name)[..., which] for each in fields(self)))

    def on_plane(self) -> np.ndarray:
        """The positions in pc, with a row for east and one for north."""
        return on_plane(self.radius, self.azimuth)


def _label_rows(catalogue: StarCatalogue, rows: np.ndarray) -> np.ndarray:
    """Link these rows by continuation, name and position, and give each linked group of rows one number."""
    table = catalogue.table
    radius, azimuth = catalogue.places.radius, catalogue.places.azimuth
    place = radius[rows, None] if azimuth is None else on_plane(radius[rows], azimuth[rows]).T
    arcsec = table.distance * _ARCSEC if table.distance else None
    # Rows that continue one row are linked to the first of them that is still here.
    _, first, family = np.unique(table.parents[rows], return_index=True, return_inverse=True)
    links = [np.column_stack([first[family], np.arange(len(rows))])]
    if table.has("id"):
        links.append(_links_by_name(table.cells("id")[rows], place, arcsec))
    if azimuth is not None:
        links.append(_links_by_place(place, arcsec, catalogue.places.resolution))
    pairs = np.concatenate(links)
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(rows), len(rows)))
    stars, star = connected_components(graph, directed=False)
    if table.has("id") and stars < len(rows):
        table.roles_read["id"] = ""
    return star


def _warn_of_unproven_repeats(catalogue: StarCatalogue, stars: StarList) -> None:
    """Warn of stars that may be repeats, though nothing proves it. `stars` must be sorted by radius."""
    table = catalogue.table
    keys = [stars.radius, stars.weight, stars.azimuth, *stars.velocity, *stars.noise]
    repeated = np.zeros(len(table.kept), dtype=bool)
    repeated[stars.row[1:]] = np.all([np.diff(np.nan_to_num(key)) == 0 for key in keys], axis=0)
    table.warn_of_rows(repeated, None, "the row repeats another, and both count as stars")
    gaps = np.diff(stars.radius)
    if catalogue.places.azimuth is None and gaps.any():
        # Rounding alone makes ties where the typical gap is only a few of the smallest.
        by_chance = gaps[gaps > 0].min() / np.median(gaps[gaps > 0])
        ties = np.count_nonzero(gaps == 0)
        if ties / len(gaps) > 0.1 + 2 * by_chance and ties > 5:
            table.warn(
                f"{ties} rows share their radius with another. If they observe the same stars again, give the column "
                f"of the stars' names, so that they are combined: {table.cure('columns', 'id', ...)}."
            )


def _report_variables(table: RoleTable, stars: StarList, marked: np.ndarray, kept: bool | None) -> None:
    variables = np.count_nonzero(stars.variable & (stars.weight > 0))
    flagged = np.count_nonzero(marked & (stars.weight > 0))
    causes = [f"{flagged} marked so in the table"] if flagged else []
    if variables > flagged:
        causes.append(f"{variables - flagged} found to vary between epochs (p < {_VARIABLE_BELOW})")
    if causes:
        fate = "kept, and inflate the dispersion" if kept else "left out"
        cure = "" if kept else f" To use them: {key_cure('keep_variables')}."
        table.warn(f"binaries and variables are {fate}: {' and '.join(causes)}.{cure}")


def _merge_rows(
    catalogue: StarCatalogue, velocity: np.ndarray, noise: np.ndarray, rows: np.ndarray, star: np.ndarray
) -> StarList:
    """Make one star of each group of rows. `star` gives the number of the star for each of `rows`."""
    places = catalogue.places
    _, first_of_star = np.unique(star, return_index=True)
    first = rows[first_of_star]
    combined = (_combine(velocity[each, rows], noise[each, rows], star, len(first)) for each in range(len(COMPONENTS)))
    means, variances, epochs, varies = zip(*combined, strict=True)
    weight = np.where(catalogue.table.kept, catalogue.weight, 0)[rows]
    return StarList(
        row=first,
        radius=places.radius[first],
        azimuth=np.zeros(len(first)) if places.azimuth is None else places.azimuth[first],
        separation=np.zeros(len(first)) if places.separation is None else places.separation[first],
        velocity=np.array(means),
        noise=np.array(variances),
        weight=np.bincount(star, weight) / np.bincount(star),
        epochs=np.max(epochs, axis=0),
        variable=varies[LOS],
    )


def _order_by_radius(stars: StarList) -> np.ndarray:
    """Ties are broken by the stars' values, so that the order of the file's rows changes nothing."""
    order = np.argsort(stars.radius)
    if np.diff(stars.radius[order]).all():
        return order
    motions = [values for pair in zip(stars.velocity, stars.noise, strict=True) for values in pair]
    return np.lexsort([stars.radius, stars.weight, *motions, stars.azimuth][::-1])


def list_stars(catalogue: StarCatalogue, source: StarSource) -> tuple[StarList, np.ndarray]:
    """Read a catalogue's velocities, combine its rows into stars, members or not, and sort them by radius.

    The second result gives, for each row of the table, the index of its star in the list, or -1 if it has none.
    """
    table = catalogue.table
    velocity, noise = _read_motions(catalogue)
    rows = np.flatnonzero(table.kept | table.aside)
    star = np.arange(len(rows)) if source.keep_repeats else _label_rows(catalogue, rows)
    # A star with any row still in use is judged by those rows alone.
    used = table.kept[rows] | (np.bincount(star, table.kept[rows])[star] == 0)
    rows, star = rows[used], star[used]
    counts = np.bincount(star[table.kept[rows]])
    if len(repeats := counts[counts > 1]):
        table.warn(
            f"{repeats.sum()} rows are repeat observations of {len(repeats)} stars, and each star's are combined. "
            f"To count every row as a star: {key_cure('keep_repeats')}."
        )

    marked = np.bincount(star, read_variable_flags(table)[rows]) > 0
    stars = _merge_rows(catalogue, velocity, noise, rows, star)
    stars.variable[marked] = True
    _report_variables(table, stars, marked, source.keep_variables)
    order = _order_by_radius(stars)
    stars = stars.take(order)
    _warn_of_unproven_repeats(catalogue, stars)
    star_of_row = np.full(len(table.kept), -1)
    star_of_row[rows] = np.argsort(order)[star]
    return stars, star_of_row


def _links_by_place(place: np.ndarray, arcsec: float | None, resolution: float) -> np.ndarray:
    """Pairs of rows within the widest distance at which chance neighbours are rare.

    That is the widest of _MATCH_ARCSEC at which the pairs outnumber those expected by chance _TIMES_CHANCE times, and
    chance would give so many less often than _FALSE_ALARM. In a crowded field it shrinks to nothing, and with coarse
    coordinates no pair is believed. The local density comes from the nearest _NEIGHBOURS of about _PROBED_STARS rows.

    `place` and `arcsec` are as for `_links_by_name`, and `resolution` is the rounding of `place`.
    """
    tree = KDTree(place, balanced_tree=False)
    probes = place[:: max(1, len(place) // _PROBED_STARS)]
    neighbours = min(_NEIGHBOURS, len(place) - 1)
    gaps, _ = tree.query(probes, neighbours + 1)
    gaps = gaps[:, 1:]  # Each row's nearest neighbour is itself.
    nearest, farthest = gaps[:, 0], gaps[:, -1]
    density = neighbours / (np.pi * np.maximum(farthest, resolution + 1e-12) ** 2)
    reaches = [arcsec * each for each in _MATCH_ARCSEC] if arcsec else []
    for reach in [*reaches, 0.0]:
        pairs = np.count_nonzero(nearest <= reach) / 2
        by_chance = np.sum(-np.expm1(-density * max(np.pi * reach**2, resolution**2))) / 2
        # Repeats are much closer to each other than to the next star. Stars along a slit are not.
        stand_apart = 2 * np.count_nonzero(gaps <= reach) > np.count_nonzero(gaps <= 3 * reach)
        if stand_apart and pairs > _TIMES_CHANCE * by_chance and pdtrc(np.ceil(pairs) - 1, by_chance) < _FALSE_ALARM:
            return tree.query_pairs(reach, output_type="ndarray")
    return np.empty((0, 2), int)


def _links_by_name(cells: np.ndarray, place: np.ndarray, arcsec: float | None) -> np.ndarray:
    """Pairs of rows with one name and nearly one place. There are none if the names are not those of stars.

    `place` is in pc, with columns for east and north, or one for the radius. `arcsec` is the pc in one arcsecond.
    """
    names = np.where(find_blanks(cells), "", cells.astype(TEXT))
    _, first, label = np.unique(names, return_index=True, return_inverse=True)
    later = np.flatnonzero((first[label] != np.arange(len(names))) & (names != ""))
    earlier = first[label[later]]
    pairs = np.column_stack([earlier, later])
    reach = _NAMESAKE_ARCSEC * arcsec if arcsec else 0.01 * np.median(np.linalg.norm(place, axis=1))
    near = np.linalg.norm(place[earlier] - place[later], axis=1) <= reach
    return pairs[near] if 2 * near.sum() > len(near) else pairs[:0]


def _combine(velocity: np.ndarray, noise: np.ndarray, star: np.ndarray, stars: int) -> tuple[np.ndarray, ...]:
    """Each star's mean and its variance, its number of measurements, and whether they vary. `star` labels the rows."""
    rows = np.flatnonzero(~np.isnan(velocity))
    if stars < len(star):
        rows = rows[np.lexsort((noise[rows], velocity[rows], star[rows]))]
    star, velocity, noise = star[rows], velocity[rows], noise[rows]
    # A value that is printed again, as a proper motion is beside each spectrum, is still one measurement.
    fresh = np.any([np.diff(each, prepend=np.nan) != 0 for each in (star, velocity, noise)], axis=0)
    star, velocity, noise = star[fresh], velocity[fresh], noise[fresh]
    epochs = np.bincount(star, minlength=stars)
    variance = 1 / np.where(epochs > 0, np.bincount(star, 1 / noise, stars), np.nan)
    mean = np.bincount(star, velocity / noise, stars) * variance
    chi_square = np.bincount(star, (velocity - mean[star]) ** 2 / noise, stars)
    varies = epochs > 1
    varies[varies] = chdtrc(epochs[varies] - 1, chi_square[varies]) < _VARIABLE_BELOW
    return mean, variance, epochs, varies
