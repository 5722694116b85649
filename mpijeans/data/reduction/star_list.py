"""From a catalogue's rows to its stars, each with one velocity.

Rows that observe the same star: finding them, combining them, and testing whether the velocity varies.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import chdtrc, pdtrc

from mpijeans.data.columns.cells import find_blanks
from mpijeans.data.layouts.sheet import TEXT
from mpijeans.data.sources import StarSource, key_cure
from mpijeans.data.tables.membership import read_variable_flags
from mpijeans.data.tables.stars import Motion, StarCatalogue

_ARCSEC = np.radians(1 / 3600)


@dataclass(frozen=True)
class StarList:
    """The last axis of each array runs over the stars."""

    row: np.ndarray  # the index of the star's first row
    radius: np.ndarray
    azimuth: np.ndarray  # zero if unknown, as is the separation
    separation: np.ndarray
    velocity: np.ndarray  # a row for each of COMPONENTS
    noise: np.ndarray
    weight: np.ndarray  # zero for a star that is listed as a non-member
    epochs: np.ndarray
    variable: np.ndarray

    def take(self, which: np.ndarray) -> "StarList":
        return StarList(*(getattr(self, each.name)[..., which] for each in fields(self)))

    def motions(self) -> list[Motion]:
        return [Motion(*pair) for pair in zip(self.velocity, self.noise, strict=True)]

    def on_plane(self) -> np.ndarray:
        return self.radius * np.array([np.sin(self.azimuth), np.cos(self.azimuth)])


def _label_rows(catalogue: StarCatalogue, rows: np.ndarray, distance: float | None) -> np.ndarray:
    table, names = catalogue.table, None
    if table.has("id"):
        cells = table.cells("id")[rows]
        names = np.where(find_blanks(cells), "", cells.astype(TEXT))
    # Rows that continue one row are linked to the first of them that is still here.
    _, first, family = np.unique(table.parents[rows], return_index=True, return_inverse=True)
    place, arcsec = catalogue.places.on_plane().T[rows], distance and distance * _ARCSEC
    star = label_stars(place, names, first[family], arcsec, catalogue.places.resolution)
    if names is not None and star.max() + 1 < len(rows):
        table.roles_read["id"] = ""
    return star


def _warn_of_unproven_repeats(catalogue: StarCatalogue, stars: StarList) -> None:
    """`stars` is sorted."""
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
        f"found to vary between epochs (p < {VARIABLE_BELOW})": variables - flagged,
    }
    if variables:
        counts = " and ".join(f"{count} {cause}" for cause, count in causes.items() if count)
        fate = "kept, and inflate the dispersion" if kept else "left out"
        cure = "" if kept else f" To use them: {key_cure('keep_variables')}."
        catalogue.table.warn(f"binaries and variables are {fate}: {counts}.{cure}")


def _merge_rows(
    catalogue: StarCatalogue, motions: list[Motion], rows: np.ndarray, star: np.ndarray, marked: np.ndarray
) -> StarList:
    """`star` labels the `rows`, and `marked` holds the stars that the table calls variable."""
    places, first = catalogue.places, rows[np.unique(star, return_index=True)[1]]
    combined, epochs, varies = zip(
        *(combine(Motion(one.velocity[rows], one.noise[rows]), star, len(first)) for one in motions), strict=True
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
        variable=varies[0] | marked,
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
    """The stars, members or not, sorted by radius; and the place of each row's star in that list, or -1."""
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


VARIABLE_BELOW = 0.01  # the chance that a steady star's velocities scatter as much
_MATCH_ARCSEC = (1.0, 0.3, 0.1)
_NAMESAKE_ARCSEC = 5.0
_TIMES_CHANCE = 10
_FALSE_ALARM = 3e-3
_NEIGHBOURS = 30
_PROBED_STARS = 5000


def _links_by_place(place: np.ndarray, arcsec: float | None, resolution: float) -> np.ndarray:
    """Pairs of rows within the widest distance at which chance neighbours are rare.

    In a crowded field that distance shrinks to nothing, and with coarse coordinates no pair is believed.
    """
    tree = KDTree(place, balanced_tree=False)
    probes = place[:: max(1, len(place) // _PROBED_STARS)]
    neighbours = min(_NEIGHBOURS, len(place) - 1)
    gaps = tree.query(probes, neighbours + 1)[0][:, 1:]
    nearest, farthest = gaps[:, 0], gaps[:, -1]
    density = neighbours / (np.pi * np.maximum(farthest, resolution + 1e-12) ** 2)
    for reach in [*(arcsec * each for each in _MATCH_ARCSEC if arcsec), 0.0]:
        pairs = np.count_nonzero(nearest <= reach) / 2
        by_chance = np.sum(-np.expm1(-density * max(np.pi * reach**2, resolution**2))) / 2
        stand_apart = 2 * np.count_nonzero(gaps <= reach) > np.count_nonzero(
            gaps <= 3 * reach
        )  # unlike stars on a slit
        if stand_apart and pairs > _TIMES_CHANCE * by_chance and pdtrc(np.ceil(pairs) - 1, by_chance) < _FALSE_ALARM:
            return tree.query_pairs(reach, output_type="ndarray")
    return np.empty((0, 2), int)


def _links_by_name(names: np.ndarray, place: np.ndarray, arcsec: float | None) -> np.ndarray:
    """Pairs of rows with one name and nearly one place. There are none if the names are not those of stars."""
    _, first, label = np.unique(names, return_index=True, return_inverse=True)
    later = np.flatnonzero((first[label] != np.arange(len(names))) & (names != ""))
    pairs = np.column_stack([first[label[later]], later])
    reach = _NAMESAKE_ARCSEC * arcsec if arcsec else 0.01 * np.median(np.linalg.norm(place, axis=1))
    near = np.linalg.norm(place[pairs[:, 0]] - place[pairs[:, 1]], axis=1) <= reach
    return pairs[near] if 2 * near.sum() > len(near) else pairs[:0]


def label_stars(
    place: np.ndarray, names: np.ndarray | None, parents: np.ndarray, arcsec: float | None, resolution: float
) -> np.ndarray:
    """A number for each row, shared by the rows of one star.

    `place` is in pc, with columns for east and north, or one for the radius. `parents` holds the row that each
    row continues, or its own index. `arcsec` is the pc in one arcsecond, and `resolution` the rounding of `place`.
    """
    links = [np.column_stack([parents, np.arange(len(parents))])]
    if names is not None:
        links.append(_links_by_name(names, place, arcsec))
    if place.shape[1] == 2:
        links.append(_links_by_place(place, arcsec, resolution))
    pairs = np.concatenate(links)
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(place),) * 2)
    return connected_components(graph, directed=False)[1]


def combine(motion: Motion, star: np.ndarray, stars: int) -> tuple[Motion, np.ndarray, np.ndarray]:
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
    varies[varies] = chdtrc(epochs[varies] - 1, chi_square[varies]) < VARIABLE_BELOW
    return Motion(mean, variance), epochs, varies
