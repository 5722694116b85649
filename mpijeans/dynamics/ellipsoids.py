"""Ellipsoids: how they look on the sky, how they fill spheres, and how their stars' motion divides among the axes.

An argument named `axes` holds three semi-axes for each of several ellipsoids, with shape (ellipsoids, 3). Their
product is 1, so each has the volume of a unit sphere. Scaled by m, it is the shell of *mean radius* m.
"""

import numpy as np

from mpijeans.dynamics.numerics import gauss_legendre

_ORDER = 4  # Means over directions use the square of this many, which is good to 0.5% for axes in a ratio of 1 to 4.
_ORDER_OF_FORCE = 12
_AZIMUTHS = 3  # Means around an ellipse use this many in each quadrant.


def unit_axes(middle: np.ndarray, short: np.ndarray) -> np.ndarray:
    """The `axes` of the ellipsoids whose axis ratios b/a and c/a are given."""
    return np.column_stack([np.ones(len(short)), middle, short]) / np.cbrt(middle * short)[:, None]


def random_views(count: int, random: np.random.Generator) -> np.ndarray:
    """Isotropic views, with shape (count, 3, 3). The rows of each are its line of sight and two axes on the sky."""
    sight, other = random.standard_normal((2, count, 3))
    across = np.cross(sight, other)
    views = np.stack([sight, across, np.cross(sight, across)], axis=1)
    return views / np.linalg.norm(views, axis=2, keepdims=True)


def as_seen(principal: np.ndarray, views: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A variance of position or of velocity as an observer sees it, given its `principal` values along the axes.

    Returns
    -------
    The variance along the line of sight, its mean over the directions on the sky, and its *elongation* on the sky.
    That is a complex number. Its size is the most by which the variance in one direction exceeds the mean, and its
    phase is twice the angle of that direction.
    """
    sight, sky = views[:, 0], views[:, 1] + 1j * views[:, 2]
    return (
        np.sum(principal * sight**2, axis=1),
        np.sum(principal * np.abs(sky) ** 2, axis=1) / 2,
        np.sum(principal * sky**2, axis=1) / 2,
    )


def outline(axes: np.ndarray, views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The major and the minor semi-axis of each ellipsoid on the sky."""
    _, mean, elongation = as_seen(axes**2, views)
    return np.sqrt(mean + np.abs(elongation)), np.sqrt(mean - np.abs(elongation))


def radii_of_outline(axes: np.ndarray, views: np.ndarray) -> np.ndarray:
    """The radius of each outline in several directions, with shape (ellipsoids, directions).

    The directions are spread evenly before the sphere is stretched, so each stands for an equal share of the mass.
    """
    major, minor = outline(axes, views)
    azimuth = np.pi / 2 * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
    return np.hypot(major[:, None] * np.cos(azimuth), minor[:, None] * np.sin(azimuth))


def shell_points(axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rule for means over the mass of a thin shell of mean radius 1.

    It gives the squared coordinates of some points, with shape (ellipsoids, points, 3), and their weights.
    """
    height, weight = gauss_legendre(0.0, 1.0, _ORDER)
    azimuth = np.pi / 2 * (np.arange(_ORDER) + 0.5) / _ORDER
    level = 1 - height**2
    even = [np.outer(level, np.cos(azimuth) ** 2), np.outer(level, np.sin(azimuth) ** 2), np.repeat(height**2, _ORDER)]
    # The points are even on a surface halfway between the sphere and the ellipsoid, which suits cores and cusps alike.
    squares = np.column_stack([each.ravel() for each in even]) / axes[:, None]
    norm = squares.sum(axis=2)
    weights = np.repeat(weight, _ORDER) * norm**-1.5
    return squares / norm[..., None] * axes[:, None] ** 2, weights / weights.sum(axis=1, keepdims=True)


def virial_factors(stars: np.ndarray, halo: np.ndarray, slope: float) -> np.ndarray:
    """The stars' mean square velocity along each axis, over its value if they and the halo were round.

    By the tensor virial theorem this is the mean of x dPhi/dx, whatever the orbits. `stars` and `halo` are aligned
    `axes`. The halo's density falls as its mean radius to the power of minus `slope`, which is under 3.
    """
    squares, weights = shell_points(stars)
    factors = np.zeros(stars.shape)
    # The force of an ellipsoid is an integral over the confocal ones outside it. This variable makes a sphere's flat.
    for place, weight in zip(*gauss_legendre(0.0, 1.0, _ORDER_OF_FORCE), strict=True):
        confocal = 1 + (halo**2 - 1) * place ** (2 / (3 - slope))
        terms = squares / confocal[:, None]
        density = terms.sum(axis=2) ** (-slope / 2)
        factors += 3 * weight * np.einsum("ep,epa->ea", weights * density, terms) / np.sqrt(confocal.prod(1))[:, None]
    return factors
