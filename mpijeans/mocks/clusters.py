"""Clusters with mass segregation and dark remnants, on which the cluster model is trained.

Each is a lowered isothermal sphere of many stellar masses (Gieles & Zocchi 2015), in which heavier stars are
slower. The ranges below span published fits of such models to the Milky Way's clusters.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import gammainc

from mpijeans.components.light import Structure
from mpijeans.mocks.system import System

_TURN_OFF = 0.8  # Msun
_GIANTS_LIGHT = 0.7  # the share of the V-band light that comes from giants
_RADII = np.geomspace(1e-5, 1, 300)  # in units of the edge
_NEAREST_EDGE, _FARTHEST_EDGE = 5.0, 40.0  # Tides leave the edge in this range of half-mass radii.


def drawn_cluster(random: np.random.Generator, harder: bool = False) -> System:
    """A random cluster whose mass and edge radius are both 1.

    A `harder` one keeps 2 to 5% of its mass in black holes, which is more than any cluster in a training.
    """
    while True:
        black_hole_share = random.uniform(0.02, 0.05) if harder else 0.015 * random.random() ** 2
        masses, shares, light = _population(random, black_hole_share)
        depths = random.uniform(3, 12) * (masses / _TURN_OFF) ** (2 * random.uniform(0.3, 0.5))
        order = 1.5 + random.uniform(0.6, 2.2)
        densities = _equilibrium(depths, shares, order)
        if densities is None:
            continue
        size, black_holes = (np.interp(0.5, _enclosed(each), _RADII) for each in (shares @ densities, densities[-1]))
        # Their own binaries keep the black holes from collapsing far below the size found by Breen & Heggie (2013).
        balanced = size * shares[-1] ** 0.6 * (masses[-1] * np.sum(shares / masses)) ** 0.4
        if 1 / _FARTHEST_EDGE < size < 1 / _NEAREST_EDGE and black_holes > balanced / 3:
            return _system(light @ densities, shares @ densities, order)


def _population(random: np.random.Generator, black_holes: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mass of one star, the share of all the mass and the share of the light, for each kind of star.

    The kinds are dwarfs, white dwarfs, neutron stars and giants, and last the black holes, whose share is given.
    """
    # Tides take the light stars first, which flattens Kroupa's slopes of -1.3 and -2.3 and can even reverse them.
    lost = random.random()
    low, middle, high = -1.3 + 2.3 * lost, -2.3 + 2 * lost, random.uniform(-2.7, -1.9)
    stars, progenitors = np.geomspace(0.1, _TURN_OFF, 6), np.geomspace(_TURN_OFF, 8, 5)

    def numbers(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mass = np.sqrt(edges[1:] * edges[:-1])
        per_mass = np.where(mass < 0.5, (mass / 0.5) ** low, (np.minimum(mass, 1) / 0.5) ** middle)
        return mass, per_mass * np.maximum(mass, 1) ** high * np.diff(edges)

    (star_mass, star_count), (born, dead_count) = numbers(stars), numbers(progenitors)
    white_dwarfs = 0.394 + 0.109 * born  # Kalirai et al. (2008)
    _, supernovae = numbers(np.array([8.0, 20.0]))
    neutron_stars = 0.1 * supernovae  # Kicks eject the rest.
    masses = np.r_[star_mass, white_dwarfs, 1.4]
    totals = masses * np.r_[star_count, dead_count, neutron_stars]
    shares = np.r_[(1 - black_holes) * totals / totals.sum(), 0, black_holes]
    dwarfs = star_count * star_mass**4
    light = np.r_[(1 - _GIANTS_LIGHT) * dwarfs / dwarfs.sum(), np.zeros(len(born) + 1), _GIANTS_LIGHT, 0]
    return np.r_[masses, _TURN_OFF, random.uniform(6, 12)], shares, light


def _equilibrium(depths: np.ndarray, shares: np.ndarray, order: float) -> np.ndarray | None:
    """The density of a unit mass of each kind of star, or None if iterating with the potential does not settle."""
    levels = np.geomspace(1e-9, depths.max(), 400)
    log_share = np.log(gammainc(order, levels))
    potential = (1 - _RADII) / np.hypot(1, _RADII / 0.05)
    for _ in range(400):
        scaled = np.maximum(np.outer(depths, potential), levels[0])
        densities = np.exp(scaled - depths[:, None] + np.interp(np.log(scaled), np.log(levels), log_share))
        densities /= 4 * np.pi * np.trapezoid(densities * _RADII**3, np.log(_RADII))[:, None]
        rise = cumulative_trapezoid(_enclosed(shares @ densities) / _RADII, np.log(_RADII), initial=0)
        previous, potential = potential, 1 - rise / rise[-1]
        if np.abs(potential - previous).max() < 1e-5:
            return densities
    return None


def _enclosed(density: np.ndarray) -> np.ndarray:
    shells = 4 * np.pi * _RADII**3 * density
    return shells[0] / 3 + cumulative_trapezoid(shells, np.log(_RADII), initial=0)


def _system(light: np.ndarray, density: np.ndarray, order: float) -> System:
    scale = 0.1 * float(np.interp(0.5, _enclosed(light), _RADII))
    tracer, matter = _structure(light, order, scale), _structure(density, order, scale)
    in_own_units = System(tracer, 1.0, 1.0, matter.mass, matter.density)
    return in_own_units.rescaled(scale, scale**3)


def _structure(density: np.ndarray, order: float, scale: float) -> Structure:
    # This root crosses zero linearly at the edge, so it interpolates well.
    radius = _RADII / scale
    root = CubicSpline(radius, np.r_[density[:-1] ** (1 / order), 0])
    shells = CubicSpline(np.log(radius), 4 * np.pi * radius**3 * density).antiderivative()
    centre = 4 * np.pi / 3 * density[0]

    def mass(x: np.ndarray) -> np.ndarray:
        return centre * np.minimum(x, radius[0]) ** 3 + shells(np.log(np.clip(x, radius[0], radius[-1])))

    return Structure(
        edge=float(radius[-1]),
        has_edge=True,
        density=lambda x: np.abs(root(np.minimum(x, radius[-1]))) ** order,
        log_slope=lambda x: order * x * root(x, 1) / root(x),
        mass=mass,
    )
