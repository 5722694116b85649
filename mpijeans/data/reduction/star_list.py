"""From a catalogue's rows to its stars, each with one velocity.

Several rows may observe one star. We find them by name and position, average them, and test whether the velocity
varies.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import chdtrc, pdtrc

from mpijeans.data.columns.cells import find_blanks
from mpijeans.data.layouts.sheet import TEXT
from mpijeans.data.profiles import LOS
from mpijeans.data.sources import StarSource, key_cure
from mpijeans.data.tables.membership import read_variable_flags
from mpijeans.data.tables.stars import Motion, StarCatalogue

_ARCSEC = np.radians(1 / 3600)

_VARIABLE_BELOW = 0.01  # A star is variable if a steady one would scatter as much less often than this.
_NAMESAKE_ARCSEC = 5.0  # Rows with one name are one star only if they lie this close.
# Rows are matched by position within the widest of these distances at which the pairs outnumber those expected by
# chance _TIMES_CHANCE times, and chance would give so many less often than _FALSE_ALARM.
_MATCH_ARCSEC = (1.0, 0.3, 0.1)
_TIMES_CHANCE = 10
_FALSE_ALARM = 3e-3
# The local density is measured from the nearest _NEIGHBOURS of about _PROBED_STARS rows.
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
    weight: np.ndarray  # This is zero for a star that the table lists as a non-member.
    epochs: np.ndarray  # The number of measurements that were combined.
    variable: np.ndarray  # This marks the binaries and variables.

    def take(self, which: np.ndarray) -> "StarList":
        """The stars that these indices or this mask pick out."""
        return StarList(*(getattr(self, each.name)[..., which] for each in fields(self)))

    def motions(self) -> list[Motion]:
        """A Motion for each of COMPONENTS."""
        return [Motion(*pair) for pair in zip(self.velocity, self.noise, strict=True)]

    def on_plane(self) -> np.ndarray:
        """The positions in pc, with a row for east and one for north."""
        return self.radius * np.array([np.sin(self.azimuth), np.cos(self.azimuth)])


def _label_rows(catalogue: StarCatalogue, rows: np.ndarray, distance: float | None) -> np.ndarray:
    """Give each of these rows a number, which the rows of one star share."""
    table = catalogue.table
    names = None
    if table.has("id"):
        cells = table.cells("id")[rows]
        names = np.where(find_blanks(cells), "", cells.astype(TEXT))
    # Rows that continue one row are linked to the first of them that is still here.
    _, first, family = np.unique(table.parents[rows], return_index=True, return_inverse=True)
    place = catalogue.places.on_plane().T[rows]
    arcsec = distance * _ARCSEC if distance else None
    star = _label_stars(place, names, first[family], arcsec, catalogue.places.resolution)
    if names is not None and star.max() + 1 < len(rows):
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
        if np.mean(gaps == 0) > 0.1 + 2 * by_chance and np.count_nonzero(gaps == 0) > 5:
            table.warn(
                f"{np.count_nonzero(gaps == 0)} rows share their radius with another. If they observe the same stars "
                f"again, give the column of the stars' names, so that they are combined: "
                f"{table.cure('columns', 'id', ...)}."
            )


def _report_repeats(catalogue: StarCatalogue, star: np.ndarray) -> None:
    counts = np.bincount(star)
    if (counts > 1).any():
        catalogue.table.warn(
            f"{counts[counts > 1].sum()} rows are repeat observations of {np.count_nonzero(counts > 1)} stars, and "
            f"each star's are combined. To count every row as a star: {key_cure('keep_repeats')}."
        )


def _report_variables(catalogue: StarCatalogue, stars: StarList, marked: np.ndarray, kept: bool | None) -> None:
    variables = np.count_nonzero(stars.variable & (stars.weight > 0))
    flagged = np.count_nonzero(marked & (stars.weight > 0))
    causes = {
        "marked so in the table": flagged,
        f"found to vary between epochs (p < {_VARIABLE_BELOW})": variables - flagged,
    }
    if variables:
        counts = " and ".join(f"{count} {cause}" for cause, count in causes.items() if count)
        fate = "kept, and inflate the dispersion" if kept else "left out"
        cure = "" if kept else f" To use them: {key_cure('keep_variables')}."
        catalogue.table.warn(f"binaries and variables are {fate}: {counts}.{cure}")


def _merge_rows(
    catalogue: StarCatalogue, motions: list[Motion], rows: np.ndarray, star: np.ndarray, marked: np.ndarray
) -> StarList:
    """Make one star of each group of rows.

    `star` gives the number of the star for each of `rows`. `marked` says which stars the table calls variable.
    """
    places = catalogue.places
    _, first_of_star = np.unique(star, return_index=True)
    first = rows[first_of_star]
    combined, epochs, varies = zip(
        *(_combine(Motion(one.velocity[rows], one.noise[rows]), star, len(first)) for one in motions), strict=True
    )
    weight = np.where(catalogue.table.kept, catalogue.weight, 0)[rows]
    return StarList(
        row=first,
        radius=places.radius[first],
        azimuth=np.zeros(len(first)) if places.azimuth is None else places.azimuth[first],
        separation=np.zeros(len(first)) if places.separation is None else places.separation[first],
        velocity=np.array([motion.velocity for motion in combined]),
        noise=np.array([motion.noise for motion in combined]),
        weight=np.bincount(star, weight) / np.bincount(star),
        epochs=np.max(epochs, axis=0),
        variable=varies[LOS] | marked,
    )


def _order_by_radius(stars: StarList) -> np.ndarray:
    """Ties are broken by the stars' values, so that the order of the file's rows changes nothing."""
    order = np.argsort(stars.radius)
    if np.diff(stars.radius[order]).all():
        return order
    motions = [values for motion in stars.motions() for values in (motion.velocity, motion.noise)]
    return np.lexsort([stars.radius, stars.weight, *motions, stars.azimuth][::-1])


def list_stars(
    catalogue: StarCatalogue, motions: list[Motion], source: StarSource, distance: float | None
) -> tuple[StarList, np.ndarray]:
    """Combine a catalogue's rows into stars, members or not, and sort them by radius.

    `motions` has an entry for each of COMPONENTS, and `distance` is in pc. The second result gives, for each row of the
    table, the index of its star in the list, or -1 if it has none.
    """
    table = catalogue.table
    rows = np.flatnonzero(table.kept | table.aside)
    star = np.arange(len(rows)) if source.keep_repeats else _label_rows(catalogue, rows, distance)
    # A star with any row still in use is judged by those rows alone.
    used = table.kept[rows] | (np.bincount(star, table.kept[rows])[star] == 0)
    rows, star = rows[used], star[used]
    _report_repeats(catalogue, star[table.kept[rows]])

    marked = np.bincount(star, read_variable_flags(table)[rows]) > 0
    stars = _merge_rows(catalogue, motions, rows, star, marked)
    _report_variables(catalogue, stars, marked, source.keep_variables)
    order = _order_by_radius(stars)
    stars = stars.take(order)
    _warn_of_unproven_repeats(catalogue, stars)
    star_of_row = np.full(len(table.kept), -1)
    star_of_row[rows] = np.argsort(order)[star]
    return stars, star_of_row


def _links_by_place(place: np.ndarray, arcsec: float | None, resolution: float) -> np.ndarray:
    """Pairs of rows within the widest distance at which chance neighbours are rare.

    In a crowded field that distance shrinks to nothing, and with coarse coordinates no pair is believed.
    """
    tree = KDTree(place, balanced_tree=False)
    probes = place[:: max(1, len(place) // _PROBED_STARS)]
    neighbours = min(_NEIGHBOURS, len(place) - 1)
    gaps, _ = tree.query(probes, neighbours + 1)
    gaps = gaps[:, 1:]  # Each row's nearest neighbour is itself.
    nearest = gaps[:, 0]
    farthest = gaps[:, -1]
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


def _links_by_name(names: np.ndarray, place: np.ndarray, arcsec: float | None) -> np.ndarray:
    """Pairs of rows with one name and nearly one place. There are none if the names are not those of stars."""
    _, first, label = np.unique(names, return_index=True, return_inverse=True)
    later = np.flatnonzero((first[label] != np.arange(len(names))) & (names != ""))
    earlier = first[label[later]]
    pairs = np.column_stack([earlier, later])
    reach = _NAMESAKE_ARCSEC * arcsec if arcsec else 0.01 * np.median(np.linalg.norm(place, axis=1))
    near = np.linalg.norm(place[earlier] - place[later], axis=1) <= reach
    return pairs[near] if 2 * near.sum() > len(near) else pairs[:0]


def _label_stars(
    place: np.ndarray, names: np.ndarray | None, parents: np.ndarray, arcsec: float | None, resolution: float
) -> np.ndarray:
    """Link rows by their `parents`, names and positions, and give each linked group of rows one number.

    `place` is in pc, with columns for east and north, or one for the radius. `parents` holds the row that each row
    continues, or its own index. `arcsec` is the pc in one arcsecond, and `resolution` is the rounding of `place`.
    """
    links = [np.column_stack([parents, np.arange(len(parents))])]
    if names is not None:
        links.append(_links_by_name(names, place, arcsec))
    if place.shape[1] == 2:
        links.append(_links_by_place(place, arcsec, resolution))
    pairs = np.concatenate(links)
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(place),) * 2)
    _, labels = connected_components(graph, directed=False)
    return labels


def _combine(motion: Motion, star: np.ndarray, stars: int) -> tuple[Motion, np.ndarray, np.ndarray]:
    """Each star's weighted mean, its number of measurements, and whether they vary. `star` labels the rows."""
    rows = np.flatnonzero(~np.isnan(motion.velocity))
    if stars < len(star):
        rows = rows[np.lexsort((motion.noise[rows], motion.velocity[rows], star[rows]))]
    star, velocity, noise = star[rows], motion.velocity[rows], motion.noise[rows]
    # A value that is printed again, as a proper motion is beside each spectrum, is still one measurement.
    fresh = np.any([np.diff(each, prepend=np.nan) != 0 for each in (star, velocity, noise)], axis=0)
    star, velocity, noise = star[fresh], velocity[fresh], noise[fresh]
    epochs = np.bincount(star, minlength=stars)
    variance = 1 / np.where(epochs > 0, np.bincount(star, 1 / noise, stars), np.nan)
    mean = np.bincount(star, velocity / noise, stars) * variance
    chi_square = np.bincount(star, (velocity - mean[star]) ** 2 / noise, stars)
    varies = epochs > 1
    varies[varies] = chdtrc(epochs[varies] - 1, chi_square[varies]) < _VARIABLE_BELOW
    return Motion(mean, variance), epochs, varies
