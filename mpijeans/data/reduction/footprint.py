"""Find the radius beyond which a catalogue no longer covers the whole circle.

A round system's stars are spread evenly in azimuth, so an empty region that should hold many stars lies
outside the survey. Both tests allow for the fewer stars on the minor axis of a flattened system.
"""

import numpy as np

_DIRECTIONS = np.linspace(0, 2 * np.pi, 72, endpoint=False)
_MISSING_STARS = 8.0  # expected beyond a straight edge; none are there by chance once in e^8
_FALSE_ALARM = 1e-3
_LEAST_SHARE = 0.3  # of the mean density around a ring, in its emptiest direction
_ENOUGH_STARS = 5000


def _share(radius: np.ndarray, azimuth: np.ndarray, reach: float, direction: float) -> float:
    """The density in a direction relative to the mean, from the flattening just inside `reach`."""
    start, end = np.searchsorted(radius, [reach / 2, reach])
    inside = azimuth[max(start, end - _ENOUGH_STARS) : end]
    if len(inside) < 20:
        return _LEAST_SHARE
    # Squared, because the contrast grows outwards.
    return float(np.clip(1 + 2 * np.cos(2 * (inside - direction)).mean(), _LEAST_SHARE, 1) ** 2)


def _nearest_straight_edge(radius: np.ndarray, azimuth: np.ndarray) -> float:
    x, y = radius * np.sin(azimuth), radius * np.cos(azimuth)
    nearest = np.inf
    for direction in _DIRECTIONS:
        reach = max(float(np.max(x * np.sin(direction) + y * np.cos(direction))), 0.0)
        beyond = radius[np.searchsorted(radius, reach, side="right") :][-_ENOUGH_STARS:]
        expected = np.arccos(reach / beyond).sum() / np.pi
        if expected * _share(radius, azimuth, reach, direction) > _MISSING_STARS:
            nearest = min(nearest, reach)
    return nearest


def _nearest_empty_wedge(radius: np.ndarray, azimuth: np.ndarray) -> float:
    """This finds the notches of a mosaic, which no straight edge bounds."""
    for count in np.geomspace(len(radius), min(20, len(radius)), 2 * len(radius).bit_length()).astype(int):
        angles = np.sort(azimuth[-count:] % (2 * np.pi))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        start, gap = angles[gaps.argmax()], gaps.max()
        if count * (1 - _LEAST_SHARE * gap / (2 * np.pi)) ** (count - 1) < _FALSE_ALARM:
            in_middle = np.abs((azimuth - start) % (2 * np.pi) - gap / 2) < gap / 4
            return float(radius[in_middle].max(initial=0))
    return np.inf


def complete_radius(radius: np.ndarray, azimuth: np.ndarray) -> float:
    """Infinite if no edge shows. The stars are sorted by radius."""
    return min(_nearest_straight_edge(radius, azimuth), _nearest_empty_wedge(radius, azimuth))
