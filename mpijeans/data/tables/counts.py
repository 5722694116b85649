"""Counts the stars of a table to make a tracer profile.

`read_counts` counts the members in annuli, out to where the survey no longer covers the whole circle.
`complete_radius` finds that limit.
"""

import numpy as np

from mpijeans.data.ellipse import fit_ellipse, made_round
from mpijeans.data.profiles import TracerProfile
from mpijeans.data.tables.binned import MIN_RADII
from mpijeans.data.tables.positions import MIN_STARS, PlacedStars, on_plane

_LN_WIDTH = 0.15  # Each annulus is about this wide in ln(radius).
_MAX_ANNULI = 80
_CENTRAL_STARS = 5  # The central disc holds this many members.

_DIRECTIONS = np.linspace(0, 2 * np.pi, 72, endpoint=False)
_MISSING_STARS = 8.0  # An edge is believed if this many stars are missing beyond it, which chance does once in e^8.
_FALSE_ALARM = 1e-3  # A wedge is believed if chance would leave it empty less often than this.
_LEAST_SHARE = 0.3  # In its emptiest direction, a ring has at least this share of its mean density.
_ENOUGH_STARS = 5000  # No more stars than this are needed to judge one direction.
_SHOWS_CORNERS = 1000  # This many stars show the edges of a strip even after it is squeezed to a square.
_FLATTENED = 0.3  # Below this ln(a/b), no system is mistaken for a footprint.


def count_in_annuli(radius: np.ndarray, weight: np.ndarray) -> TracerProfile:
    """Count stars by their membership `weight` in a central disc and in annuli. `radius` is in pc, and is sorted."""
    last_inside = radius[np.searchsorted(np.cumsum(weight), _CENTRAL_STARS)]
    first_outside = radius[min(np.searchsorted(radius, last_inside, side="right"), len(radius) - 1)]
    disc = (last_inside + first_outside) / 2
    annuli = min(round(np.log(radius[-1] / disc) / _LN_WIDTH), _MAX_ANNULI - 1)
    edges = np.geomspace(radius[-1], disc, annuli + 1)[::-1]
    counts = np.bincount(np.searchsorted(edges, radius), weight, len(edges))
    area = np.pi * np.diff(edges**2, prepend=0)
    middle = np.concatenate([edges[:1] / np.sqrt(2), np.sqrt(edges[:-1] * edges[1:])])
    return TracerProfile(middle, counts / area, 1 / area, "counts", "poisson")


def _reach_if_flattened(radius: np.ndarray, azimuth: np.ndarray, reach: float) -> float:
    """Look for the survey's edge again, with the stars' flattening taken out. It was first found at `reach`.

    The sky beside a very flattened system is as empty as that beyond an edge. Only the edge survives the squeeze.
    """
    # A very flat system leaves too few stars inside `reach` to show its shape, so all are used where that is safe.
    used = (radius <= reach) | (len(radius) >= _SHOWS_CORNERS)
    if np.count_nonzero(radius[used]) < MIN_STARS:
        return reach
    ellipse = fit_ellipse(radius[used], azimuth[used], np.ones(used.sum()))
    stretch, error = ellipse.stretch()
    if stretch < max(_FLATTENED, 2 * error):
        return reach
    radius, azimuth = made_round(radius, azimuth, stretch, ellipse.direction)
    order = np.argsort(radius, kind="stable")
    # Processors differ in the fit's last digits, and must not differ in which stars they count.
    return float(f"{complete_radius(radius[order], azimuth[order]) * np.exp(-stretch / 2):.3g}")


def _cut_at_footprint(placed: PlacedStars, azimuth: np.ndarray) -> None:
    """Drop the stars beyond the last circle that the survey covers, unless `max_radius` sets the end."""
    table = placed.table
    radius = placed.places.radius
    rows = np.flatnonzero(placed.surveyed)
    rows = rows[np.lexsort((azimuth[rows], radius[rows]))]
    reach = complete_radius(radius[rows], azimuth[rows])
    if reach < np.inf:
        reach = max(reach, _reach_if_flattened(radius[rows], azimuth[rows], reach))
    if reach == np.inf:
        return
    finding = f"the stars cover the whole circle only out to {reach:.4g} pc"
    if table.source.max_radius is not None:
        table.warn(f"{finding}, so the counts from there to max_radius may be too low.")
        return
    table.drop(radius > reach, "beyond complete coverage")
    if placed.weight[table.kept].sum() < MIN_STARS or not radius[table.kept].any():
        table.fail(f"{finding}, which leaves too few to count. Check the centre, or give a brightness table.")
    table.warn(
        f"{finding}, so the tracer profile ends there. Set max_radius to choose the end yourself. If the survey did "
        "cover more, the stars beyond may be tidal tails."
    )


def read_counts(placed: PlacedStars) -> TracerProfile:
    """The members' surface density in 1/pc^2, as far out as the survey covers whole circles."""
    places = placed.places
    if places.azimuth is not None:
        _cut_at_footprint(placed, places.azimuth)
    rows = placed.table.order(places.radius, placed.weight)
    if placed.weight[rows].sum() < _CENTRAL_STARS:
        placed.table.fail(f"too few points: a profile needs more than {_CENTRAL_STARS} members.")
    profile = count_in_annuli(places.radius[rows], placed.weight[rows])
    if len(profile.radius) < MIN_RADII:
        placed.table.fail(
            f"too few points: the stars span {len(profile.radius)} annuli, and a profile needs {MIN_RADII}. "
            "Check the centre, or give a table that covers more of the system."
        )
    return profile


def _share(radius: np.ndarray, azimuth: np.ndarray, reach: float, direction: float) -> float:
    """The density in a direction relative to the mean, from the flattening just inside `reach`."""
    start, end = np.searchsorted(radius, [reach / 2, reach])
    inside = azimuth[max(start, end - _ENOUGH_STARS) : end]
    if len(inside) < 20:
        return _LEAST_SHARE
    # The share is squared because the contrast grows outwards.
    return float(np.clip(1 + 2 * np.cos(2 * (inside - direction)).mean(), _LEAST_SHARE, 1) ** 2)


def _nearest_straight_edge(radius: np.ndarray, azimuth: np.ndarray) -> float:
    """The distance to the nearest line that has no stars beyond it, though it should have many."""
    x, y = on_plane(radius, azimuth)
    nearest = np.inf
    for direction in _DIRECTIONS:
        reach = max(float(np.max(x * np.sin(direction) + y * np.cos(direction))), 0.0)
        beyond = radius[np.searchsorted(radius, reach, side="right") :][-_ENOUGH_STARS:]
        expected = np.arccos(reach / beyond).sum() / np.pi
        if expected * _share(radius, azimuth, reach, direction) > _MISSING_STARS:
            nearest = min(nearest, reach)
    return nearest


def _nearest_empty_wedge(radius: np.ndarray, azimuth: np.ndarray) -> float:
    """The radius at which an empty wedge begins. This finds a mosaic's notches, which no straight edge bounds."""
    for count in np.geomspace(len(radius), min(20, len(radius)), 2 * len(radius).bit_length()).astype(int):
        angles = np.sort(azimuth[-count:] % (2 * np.pi))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        start = angles[gaps.argmax()]
        gap = gaps.max()
        if count * (1 - _LEAST_SHARE * gap / (2 * np.pi)) ** (count - 1) < _FALSE_ALARM:
            in_middle = np.abs((azimuth - start) % (2 * np.pi) - gap / 2) < gap / 4
            return float(radius[in_middle].max(initial=0))
    return np.inf


def complete_radius(radius: np.ndarray, azimuth: np.ndarray) -> float:
    """The radius out to which the stars cover whole circles, or infinity if no edge shows. `radius` is sorted.

    A round system's stars are spread evenly in azimuth, so an empty region that should hold many stars lies outside the
    survey. We look for a straight edge and for an empty wedge. Both tests allow for the fewer stars on the minor axis
    of a flattened system.
    """
    return min(_nearest_straight_edge(radius, azimuth), _nearest_empty_wedge(radius, azimuth))
