"""Turns the rows of a table into stars that have one velocity each.

Start at `list_stars`. It finds by name and position the rows that observe one star. It then averages their motions,
and tests whether the velocity varies.
"""

import re
from dataclasses import dataclass, fields

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import chdtrc, pdtrc

from mpijeans.data.columns.cells import find_blanks
from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.layouts.sheet import TEXT
from mpijeans.data.profiles import rotate
from mpijeans.data.sources import StarSource, key_cure
from mpijeans.data.tables.membership import read_variable_flags
from mpijeans.data.tables.metallicities import read_metallicities
from mpijeans.data.tables.motions import Motions, read_fraction, read_motions, read_parallax
from mpijeans.data.tables.positions import PlacedStars, on_plane
from mpijeans.data.vocabulary import name_key

_GAIA_ID = re.compile(r"source(id)?|gaia\w*|designation|e?dr\d(name|sourceid)")  # These match a column's name key.
_GAIA_DIGITS = 13  # Gaia's numbers are at least this long, over all but a few millionths of the sky.
_ARCSEC = np.radians(1 / 3600)

_VARIABLE_BELOW = 0.01  # A star is variable if a steady one would scatter as much less often than this.
_NAMESAKE_ARCSEC = 5.0  # Rows with one name are one star only if they lie this close.
_MATCH_ARCSEC = (1.0, 0.3, 0.1)  # `_links_by_place` explains this and the next four.
_TIMES_CHANCE = 10
_FALSE_ALARM = 3e-3
_NEIGHBOURS = 30
_PROBED_STARS = 5000


@dataclass(frozen=True)
class StarList:
    """Stars with their repeats combined, in pc, radians and km/s. The last axis of each array runs over the stars."""

    row: np.ndarray  # The index of the star's first row in the table.
    radius: np.ndarray
    azimuth: np.ndarray  # This and the separation are as in `Places`, but are zero if they are unknown.
    separation: np.ndarray
    velocity: np.ndarray  # This and the noise have a row for each of COMPONENTS.
    noise: np.ndarray
    covariance: np.ndarray  # This is between the errors of the radial and tangential motions, or zero without them.
    parallax: np.ndarray  # This and its error are in mas, and are NaN where they are unknown.
    parallax_error: np.ndarray
    metallicity: np.ndarray  # This and the variance of its error are NaN where they are unknown.
    metallicity_noise: np.ndarray
    weight: np.ndarray  # This is zero for a star that the table lists as a non-member.
    epochs: np.ndarray  # The number of measurements that were combined.
    variable: np.ndarray  # This marks the binaries and variables.

    def take(self, which: np.ndarray) -> "StarList":
        """The stars that these indices or this mask pick out."""
        return StarList(*(getattr(self, each.name)[..., which] for each in fields(self)))

    def on_plane(self) -> np.ndarray:
        """The positions in pc, with a row for east and one for north."""
        return on_plane(self.radius, self.azimuth)


def _has_gaia_id(table: RoleTable) -> np.ndarray:
    """Mark the rows that are named by the number of a Gaia source."""
    if not table.has("id") or not _GAIA_ID.fullmatch(name_key(table.columns["id"].heading.name)):
        return np.zeros(len(table.kept), bool)
    names = table.cells("id").astype(TEXT)
    return np.strings.str_len(names) - np.strings.str_len(np.strings.rstrip(names, "0123456789")) >= _GAIA_DIGITS


def _label_rows(placed: PlacedStars, rows: np.ndarray) -> np.ndarray:
    """Link these rows by continuation, name and position, and give each linked group of rows one number."""
    table = placed.table
    radius, azimuth = placed.places.radius, placed.places.azimuth
    place = radius[rows, None] if azimuth is None else on_plane(radius[rows], azimuth[rows]).T
    arcsec = table.distance * _ARCSEC if table.distance else None
    # Rows that continue one row are linked to the first of them that is still here.
    _, first, family = np.unique(table.parents[rows], return_index=True, return_inverse=True)
    links = [np.column_stack([first[family], np.arange(len(rows))])]
    if table.has("id"):
        links.append(_links_by_name(table.cells("id")[rows], place, arcsec))
    # Two sources that Gaia has told apart are two stars, however close they lie.
    resolved = _has_gaia_id(table)[rows]
    if azimuth is not None and not resolved.all():
        close = _links_by_place(place, arcsec, placed.places.resolution)
        links.append(close[~resolved[close].all(axis=1)])
    pairs = np.concatenate(links)
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(rows), len(rows)))
    stars, star = connected_components(graph, directed=False)
    if table.has("id") and stars < len(rows):
        table.roles_read["id"] = ""
    return star


def _warn_of_unproven_repeats(placed: PlacedStars, stars: StarList) -> None:
    """Warn of stars that may be repeats, though nothing proves it. `stars` must be sorted by radius."""
    table = placed.table
    keys = [stars.radius, stars.weight, stars.azimuth, *stars.velocity, *stars.noise]
    repeated = np.zeros(len(table.kept), dtype=bool)
    repeated[stars.row[1:]] = np.all([np.diff(np.nan_to_num(key)) == 0 for key in keys], axis=0)
    table.warn_of_rows(repeated, None, "the row repeats another, and both count as stars")
    gaps = np.diff(stars.radius)
    if placed.places.azimuth is None and gaps.any():
        # Rounding alone makes ties where the typical gap is only a few of the smallest.
        by_chance = gaps[gaps > 0].min() / np.median(gaps[gaps > 0])
        ties = np.count_nonzero(gaps == 0)
        if ties / len(gaps) > 0.1 + 2 * by_chance and ties > 5:
            table.warn(
                f"{ties} rows share their radius with another. If they observe the same stars again, give the column "
                f"of the stars' names, so that they are combined: {table.cure('columns', 'id', ...)}."
            )


def _marked_variable(table: RoleTable) -> np.ndarray:
    """Mark the rows that the table flags as variable, or whose velocities it finds unlikely to be steady."""
    marked = read_variable_flags(table)
    if not table.has("p_single"):
        return marked
    table.note(f"a star counts as variable where this is below {_VARIABLE_BELOW}. It is no membership.", "p_single")
    return marked | (read_fraction(table, "p_single") < _VARIABLE_BELOW)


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


def _merge_rows(placed: PlacedStars, motions: Motions, rows: np.ndarray, star: np.ndarray) -> StarList:
    """Make one star of each group of rows. `star` gives the number of the star for each of `rows`."""
    places = placed.places
    _, first_of_star = np.unique(star, return_index=True)
    first = rows[first_of_star]
    velocity, noise = motions.velocity[:, rows], motions.noise[:, rows]
    los, los_noise, los_epochs, varies = _combine(velocity[0], noise[0], star, len(first))
    sky, sky_noise, covariance, sky_epochs = _combine_on_sky(velocity[1:], noise[1:], motions.covariance[rows], star)
    velocity, noise = np.array([los, *sky]), np.array([los_noise, *sky_noise])
    if places.outward is not None:
        velocity, noise, covariance = rotate(velocity, noise, covariance, places.outward[first])
    parallax, error = read_parallax(placed.table)
    parallax, parallax_noise, _, _ = _combine(parallax[rows], error[rows] ** 2, star, len(first))
    metallicity, metallicity_noise = _merge_metallicities(placed.table, rows, star)
    weight = np.where(placed.table.kept, placed.weight, 0)[rows]
    return StarList(
        row=first,
        radius=places.radius[first],
        azimuth=np.zeros(len(first)) if places.azimuth is None else places.azimuth[first],
        separation=np.zeros(len(first)) if places.separation is None else places.separation[first],
        velocity=velocity,
        noise=noise,
        covariance=covariance,
        parallax=parallax,
        parallax_error=np.sqrt(parallax_noise),
        metallicity=metallicity,
        metallicity_noise=metallicity_noise,
        weight=np.bincount(star, weight) / np.bincount(star),
        epochs=np.maximum(los_epochs, sky_epochs),
        variable=varies,
    )


def _merge_metallicities(table: RoleTable, rows: np.ndarray, star: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each star's mean metallicity and its variance. In a table that gives no errors, all rows count alike."""
    values, errors = (each[rows] for each in read_metallicities(table))
    has_errors = (errors > 0).any()
    mean, noise, _, _ = _combine(values, errors**2 if has_errors else np.ones(len(rows)), star, star.max() + 1)
    return mean, noise if has_errors else np.where(np.isnan(mean), np.nan, 0.0)


def _order_by_radius(stars: StarList) -> np.ndarray:
    """Ties are broken by the stars' values, so that the order of the file's rows changes nothing."""
    order = np.argsort(stars.radius)
    if np.diff(stars.radius[order]).all():
        return order
    motions = [values for pair in zip(stars.velocity, stars.noise, strict=True) for values in pair]
    return np.lexsort([stars.radius, stars.weight, *motions, stars.azimuth, stars.metallicity][::-1])


def list_stars(placed: PlacedStars, source: StarSource) -> tuple[StarList, np.ndarray]:
    """Read a table's velocities, combine its rows into stars, members or not, and sort them by radius.

    The second result gives, for each row of the table, the index of its star in the list, or -1 if it has none.
    """
    table = placed.table
    motions = read_motions(placed)
    rows = np.flatnonzero(table.kept | table.aside)
    star = np.arange(len(rows)) if source.keep_repeats else _label_rows(placed, rows)
    # A star with any row still in use is judged by those rows alone.
    used = table.kept[rows] | (np.bincount(star, table.kept[rows])[star] == 0)
    rows, star = rows[used], star[used]
    counts = np.bincount(star[table.kept[rows]])
    if len(repeats := counts[counts > 1]):
        table.warn(
            f"{repeats.sum()} rows are repeat observations of {len(repeats)} stars, and each star's are combined. "
            f"To count every row as a star: {key_cure('keep_repeats')}."
        )

    marked = np.bincount(star, _marked_variable(table)[rows]) > 0
    stars = _merge_rows(placed, motions, rows, star)
    stars.variable[marked] = True
    _report_variables(table, stars, marked, source.keep_variables)
    order = _order_by_radius(stars)
    stars = stars.take(order)
    _warn_of_unproven_repeats(placed, stars)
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


def _measurements(star: np.ndarray, values: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """The indices of the rows that have one of `values`, without those that only repeat another row of their star.

    A value that is printed again, as a proper motion is beside each spectrum, is still one measurement.
    """
    rows = np.flatnonzero(~np.isnan(values))
    keys = (star, values, *others)
    if star.max() + 1 < len(star):
        rows = rows[np.lexsort([key[rows] for key in reversed(keys)])]
    return rows[np.any([np.diff(key[rows], prepend=np.nan) != 0 for key in keys], axis=0)]


def _combine_on_sky(
    velocity: np.ndarray, noise: np.ndarray, covariance: np.ndarray, star: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each star's mean motion, its variances and covariance, and its number of measurements.

    `velocity` and `noise` have a row for east and one for north. Each measurement is weighted by the inverse of its
    matrix of errors.
    """
    stars = star.max() + 1
    rows = _measurements(star, *velocity, *noise)
    star = star[rows]
    east, north = velocity[:, rows]
    epochs = np.bincount(star, minlength=stars)

    def total(values: np.ndarray) -> np.ndarray:
        return np.where(epochs > 0, np.bincount(star, values, stars), np.nan)

    east_weight, north_weight, cross_weight = _invert(noise[0, rows], noise[1, rows], covariance[rows])
    east_sum = total(east_weight * east + cross_weight * north)
    north_sum = total(north_weight * north + cross_weight * east)
    east_noise, north_noise, shared = _invert(total(east_weight), total(north_weight), total(cross_weight))
    mean = np.array([east_noise * east_sum + shared * north_sum, north_noise * north_sum + shared * east_sum])
    return mean, np.array([east_noise, north_noise]), np.nan_to_num(shared), epochs


def _invert(first: np.ndarray, second: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Invert symmetric 2 x 2 matrices, given as their two diagonal entries and the other one."""
    determinant = first * second - cross**2
    return second / determinant, first / determinant, -cross / determinant


def _combine(velocity: np.ndarray, noise: np.ndarray, star: np.ndarray, stars: int) -> tuple[np.ndarray, ...]:
    """Each star's mean and its variance, its number of measurements, and whether they vary. `star` labels the rows."""
    rows = _measurements(star, velocity, noise)
    star, velocity, noise = star[rows], velocity[rows], noise[rows]
    epochs = np.bincount(star, minlength=stars)
    variance = 1 / np.where(epochs > 0, np.bincount(star, 1 / noise, stars), np.nan)
    mean = np.bincount(star, velocity / noise, stars) * variance
    chi_square = np.bincount(star, (velocity - mean[star]) ** 2 / noise, stars)
    varies = epochs > 1
    varies[varies] = chdtrc(epochs[varies] - 1, chi_square[varies]) < _VARIABLE_BELOW
    return mean, variance, epochs, varies
