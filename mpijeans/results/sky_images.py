"""Turns a round source into a FITS image, given how much of it lies within each angle of its centre.

The projection is Lambert's equal-area one. All its pixels have the same solid angle, and a cone of half-angle theta
is a circle of radius 2 sin(theta / 2). So the share of each pixel is a matter of plane geometry.
"""

import math
import unicodedata
from collections.abc import Callable

import numpy as np
from astropy.io import fits

_RINGS_PER_PIXEL = 8


def sky_image(
    within: Callable[[np.ndarray], np.ndarray], count: int, pixel: float, centre: tuple[float, float] | None
) -> fits.PrimaryHDU:
    """An image of the mean brightness of each pixel, per steradian. It is blank outside the widest circle that fits.

    Parameters
    ----------
    within
        Gives the amount inside cones with these half-angles, in degrees.
    count, pixel
        The number of pixels along a side, and the side of one in degrees.
    centre
        RA and Dec in degrees. Without them the axes are plain offsets, which no program takes for a place on the sky.
    """
    edges = np.arange(1, count * _RINGS_PER_PIXEL // 2 + 1) / _RINGS_PER_PIXEL
    # Rounding must not give a ring a negative amount where the source has ended.
    enclosed = np.maximum.accumulate(within(half_angle(edges * pixel)))
    amounts = _pixel_amounts(np.diff(enclosed, prepend=0), count)
    image = fits.PrimaryHDU((amounts / math.radians(pixel) ** 2).astype(np.float32))
    types = ("RA---ZEA", "DEC--ZEA") if centre else ("XOFFSET", "YOFFSET")
    for axis, kind, middle, step in zip((1, 2), types, centre or (0.0, 0.0), (-pixel, pixel), strict=True):
        image.header[f"CTYPE{axis}"] = kind
        image.header[f"CUNIT{axis}"] = "deg"
        image.header[f"CRPIX{axis}"] = (count + 1) / 2
        image.header[f"CRVAL{axis}"] = middle
        image.header[f"CDELT{axis}"] = step
    if centre:
        image.header["RADESYS"] = "ICRS"
    return image


def half_angle(radius: np.ndarray | float) -> np.ndarray:
    """The half-angle of the cone that has this radius in the image. Both are in degrees."""
    return np.degrees(2 * np.arcsin(np.radians(radius) / 2))


def header_text(text: str) -> str:
    """A user's text in the printable ASCII that FITS allows. Letters lose their accents, and the rest is escaped."""
    letters = (each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return " ".join("".join(letters).split()).encode("unicode_escape").decode()


def _pixel_amounts(rings: np.ndarray, count: int) -> np.ndarray:
    """Share out the amount in each thin ring among the pixels, by the area that they have in common.

    Sampling the brightness would miss a cusp. This way all of it is counted, and no pixel can be negative.
    """
    # One quadrant is enough. Lengths are in pixels.
    offsets, mirror = np.unique(np.abs(np.arange(count) - (count - 1) / 2), return_inverse=True)
    x, y = offsets[:, None], offsets[None, :]

    def area_inside(ring: np.ndarray) -> np.ndarray:
        radius = ring / _RINGS_PER_PIXEL
        upper = _corner_area(x + 0.5, y + 0.5, radius) - _corner_area(x - 0.5, y + 0.5, radius)
        return upper - _corner_area(x + 0.5, y - 0.5, radius) + _corner_area(x - 0.5, y - 0.5, radius)

    nearest = np.hypot(np.maximum(x - 0.5, 0), np.maximum(y - 0.5, 0))
    ring = (nearest * _RINGS_PER_PIXEL).astype(int)
    ring_areas = np.pi * (2 * np.arange(len(rings)) + 1) / _RINGS_PER_PIXEL**2
    brightness = np.append(rings / ring_areas, 0.0)  # The zero serves for all the rings beyond the last.
    amounts, covered = np.zeros(ring.shape), np.zeros(ring.shape)
    for _ in range(math.ceil(math.sqrt(2) * _RINGS_PER_PIXEL) + 1):  # No more rings than this cross one pixel.
        area = area_inside(ring + 1)
        amounts += brightness[np.minimum(ring, len(rings))] * np.maximum(area - covered, 0)
        ring, covered = ring + 1, area
    return amounts[np.ix_(mirror, mirror)]


def _corner_area(x: np.ndarray, y: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The area that a circle shares with the rectangle from its centre to (x, y). It has the sign of x times y."""
    wide, high = np.minimum(np.abs(x), radius), np.minimum(np.abs(y), radius)
    # The circle crosses the rectangle's side at this height, and its top at this width.
    up, along = np.sqrt(radius**2 - wide**2), np.sqrt(radius**2 - high**2)
    sector = radius**2 * (np.arctan2(wide, up) - np.arctan2(along, high))
    return np.sign(x * y) * np.where(up >= high, wide * high, (wide * up + high * along + sector) / 2)
