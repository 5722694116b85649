"""The tracer profile from star counts in annuli."""

import numpy as np

from mpijeans.data.profiles import TracerProfile
from mpijeans.data.reading.brightness import MIN_RADII
from mpijeans.data.reading.star_catalogue import MIN_STARS, StarCatalogue
from mpijeans.data.reduction.footprint import complete_radius

_LN_WIDTH = 0.15
_MAX_ANNULI = 80
_CENTRAL_STARS = 5


def _outer_edges(radius: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The outer edge of the central disc and of each annulus."""
    last_inside = radius[np.searchsorted(np.cumsum(weight), _CENTRAL_STARS)]
    first_outside = radius[min(np.searchsorted(radius, last_inside, side="right"), len(radius) - 1)]
    disc = (last_inside + first_outside) / 2
    annuli = min(round(np.log(radius[-1] / disc) / _LN_WIDTH), _MAX_ANNULI - 1)
    return np.geomspace(radius[-1], disc, annuli + 1)[::-1]


def count_in_annuli(radius: np.ndarray, weight: np.ndarray) -> TracerProfile:
    """`radius` is sorted."""
    edges = _outer_edges(radius, weight)
    counts = np.bincount(np.searchsorted(edges, radius), weight, len(edges))
    area = np.pi * np.diff(edges**2, prepend=0)
    middle = np.concatenate([edges[:1] / np.sqrt(2), np.sqrt(edges[:-1] * edges[1:])])
    return TracerProfile(middle, counts / area, 1 / area, "counts", "poisson")


def _cut_at_footprint(catalogue: StarCatalogue) -> None:
    table, radius, azimuth = catalogue.table, catalogue.places.radius, catalogue.places.azimuth
    if azimuth is None:
        return
    rows = np.flatnonzero(catalogue.surveyed)
    rows = rows[np.lexsort((azimuth[rows], radius[rows]))]
    reach = complete_radius(radius[rows], azimuth[rows])
    if reach == np.inf:
        return
    finding = f"the stars cover the whole circle only out to {reach:.4g} pc"
    if catalogue.limit < np.inf:
        table.warn(f"{finding}, so the counts from there to max_radius may be too low.")
        return
    table.drop(radius > reach, "beyond complete coverage")
    if catalogue.weight[table.kept].sum() < MIN_STARS or not radius[table.kept].any():
        table.fail(f"{finding}, which leaves too few to count. Check the centre, or give a brightness table.")
    table.warn(f"{finding}, so the tracer profile ends there. Set max_radius to choose the end yourself.")


def read_counts(catalogue: StarCatalogue) -> TracerProfile:
    _cut_at_footprint(catalogue)
    table, radius = catalogue.table, catalogue.places.radius
    rows = table.order(radius, catalogue.weight)
    profile = count_in_annuli(radius[rows], catalogue.weight[rows])
    if len(profile.radius) < MIN_RADII:
        table.fail(
            f"too few points: the stars span {len(profile.radius)} annuli, and a profile needs {MIN_RADII}. "
            "Check the centre, or give a catalogue that covers more of the system."
        )
    return profile
