"""Clusters with mass segregation and dark remnants, on which the cluster model is trained.

Each is a lowered isothermal sphere of many stellar masses, in which heavier stars are slower. In a mild cluster black
holes still heat the core, which keeps it wide and holds back the segregation of the stars. An evolved one has ejected
them, so its stars have segregated and its core has shrunk or collapsed.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from mpijeans.components.light import Structure
from mpijeans.mocks.equilibria import RADII, enclosed, integrated, relaxed
from mpijeans.mocks.system import System

# Spitzer's half-mass relaxation time is this many Myr, times sigma R_h^2 in km/s and pc. That takes a mass of
# 10 sigma^2 R_h / G, a half-mass radius of 1.6 R_h, stars of 0.4 Msun and a Coulomb logarithm of 10.
_RELAXATION = 50.0
_AGE = 12_000.0  # Myr
_COLLAPSE = 15.0  # A core collapses after about this many relaxation times.
_TURN_OFFS = (0.8, 1.0)  # the mass of a giant at 12 Gyr in Msun, from the lowest metallicity to the Sun's
_GIANTS_LIGHT = 0.7  # the share of the V-band light that comes from giants
_STRAGGLERS_LIGHT = 0.05  # the greatest share that comes from blue stragglers
_STRAGGLER_MASS = 1.5  # A blue straggler is two stars merged, and has about this many times the turn-off's mass.
_NEAREST_EDGE, _FARTHEST_EDGE = 5.0, 40.0  # Tides leave the edge in this range of half-mass radii.
_SMALLEST_CORE = 0.005  # Binaries halt the collapse of a core at about this share of the half-mass radius.


def chance_evolved(radius: float, dispersion: float) -> float:
    """The chance that an old cluster is evolved, given its projected half-light radius in pc and dispersion in km/s.

    Clusters are born with different sizes and shares of black holes. So the chance rises gradually, from a fifth to
    four fifths as the relaxation time falls by a factor of four.
    """
    collapse = _COLLAPSE * _RELAXATION * dispersion * radius**2
    return 1 / (1 + (collapse / _AGE) ** 2)


def drawn_cluster(random: np.random.Generator, chance: float, harder: bool = False) -> System:
    """A random cluster whose mass and edge radius are both 1. It is evolved with this `chance`, and otherwise mild.

    A `harder` one keeps 2 to 5% of its mass in black holes, which is more than any cluster in a training.
    """
    if not harder and random.random() < chance:
        return evolved_cluster(random)
    return mild_cluster(random, harder)


def mild_cluster(random: np.random.Generator, harder: bool = False) -> System:
    """A cluster that still has black holes. The ranges span published fits of such models to the Milky Way's."""
    while True:
        black_hole_share = random.uniform(0.02, 0.05) if harder else 0.015 * random.random() ** 2
        turn_off = float(np.interp(random.random() ** 2, (0, 1), _TURN_OFFS))  # Most are metal-poor.
        masses, shares, light = _population(random, random.random(), turn_off, random.uniform(6, 12), black_hole_share)
        depths = random.uniform(3, 12) * (masses / turn_off) ** (2 * random.uniform(0.3, 0.5))
        order = _drawn_order(random)
        densities = relaxed(depths, shares, order)
        if densities is None:
            continue
        size, black_holes = _half_radius(shares @ densities), _half_radius(densities[-1])
        # Their own binaries keep the black holes from collapsing far below the size found by Breen & Heggie (2013).
        balanced = size * shares[-1] ** 0.6 * (masses[-1] * np.sum(shares / masses)) ** 0.4
        if _NEAREST_EDGE < 1 / size < _FARTHEST_EDGE and black_holes > balanced / 3:
            return _system(light @ densities, shares @ densities, order)


def evolved_cluster(random: np.random.Generator) -> System:
    """A cluster near or past the collapse of its core, in which white dwarfs and neutron stars rule the centre."""
    while True:
        turn_off = random.uniform(*_TURN_OFFS)  # Many lie in the bulge, and are metal-rich.
        # The clusters that relax fastest are compact, and many lie too deep inside their tidal radius to lose much.
        lost = random.random() ** 2
        # The heaviest bodies left are pairs of white dwarfs or neutron stars, which sink and make a dark core.
        masses, shares, light = _population(random, lost, turn_off, 2.0, 0.01 * random.random() ** 2)
        # Relaxation is complete, so depth is in proportion to mass. Over this range the light's core becomes a cusp.
        depths = random.uniform(9, 16) * masses / turn_off
        order = _drawn_order(random)
        densities = integrated(depths, shares, order)
        if densities is None:
            continue
        density = shares @ densities
        size, core = _half_radius(density), RADII[np.argmax(density < density[0] / 3)]
        if _NEAREST_EDGE < 1 / size < _FARTHEST_EDGE and core > _SMALLEST_CORE * size:
            return _system(light @ densities, density, order)


def _drawn_order(random: np.random.Generator) -> float:
    """How gently the density falls to the edge. King's models have 2.5, and Wilson's 3.5."""
    return 1.5 + random.uniform(0.6, 2.2)


def _population(
    random: np.random.Generator, lost: float, turn_off: float, heavy_mass: float, heavy_share: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mass of one star, the share of all the mass and the share of the light, for each kind of star.

    The kinds are dwarfs, white dwarfs, neutron stars, giants, blue stragglers, and last the heaviest remnants, whose
    mass and share are given. `lost` says how far the tides have stripped the cluster, from 0 to 1.
    """
    # Tides take the light stars first, which flattens Kroupa's slopes of -1.3 and -2.3 and can even reverse them.
    low, middle, high = -1.3 + 2.3 * lost, -2.3 + 2 * lost, random.uniform(-2.7, -1.9)
    stars, progenitors = np.geomspace(0.1, turn_off, 6), np.geomspace(turn_off, 8, 5)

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
    shares = np.r_[(1 - heavy_share) * totals / totals.sum(), 0, 0, heavy_share]
    stragglers = random.uniform(0, _STRAGGLERS_LIGHT)
    dwarfs = star_count * star_mass**4
    dwarfs *= (1 - _GIANTS_LIGHT - stragglers) / dwarfs.sum()
    light = np.r_[dwarfs, np.zeros(len(born) + 1), _GIANTS_LIGHT, stragglers, 0]
    return np.r_[masses, turn_off, _STRAGGLER_MASS * turn_off, heavy_mass], shares, light


def _half_radius(density: np.ndarray) -> float:
    return float(np.interp(0.5, enclosed(density), RADII))


def _system(light: np.ndarray, density: np.ndarray, order: float) -> System:
    scale = 0.1 * _half_radius(light)
    tracer, matter = _structure(light, order, scale), _structure(density, order, scale)
    in_own_units = System(tracer, 1.0, 1.0, matter.mass, matter.density)
    return in_own_units.rescaled(scale, scale**3)


def _structure(density: np.ndarray, order: float, scale: float) -> Structure:
    # This root crosses zero linearly at the edge, so it interpolates well.
    radius = RADII / scale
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
