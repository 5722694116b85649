"""Rows that observe the same star: finding them, combining them, and testing whether the velocity varies."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import chdtrc, pdtrc

from mpijeans.data.reading.velocities import Motion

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
