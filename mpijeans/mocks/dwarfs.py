"""Dwarf galaxies with true distribution functions, on which the dwarf model is trained.

Their stars follow Cuddeford's (1991) f = L^(-2 beta0) f(Q), which is tangential or isotropic at the centre and
turns radial beyond an anisotropy radius. No velocity comes from the densities that the fits assume.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from mpijeans.components.light import Profile, Structure
from mpijeans.dynamics import GRAVITY
from mpijeans.mocks.system import System

_LOG_RADII = np.linspace(-8, 11, 640)  # in units of the tracer's scale
_TRACER_EDGE = 300.0
_LEAST_DARK_SHARE = 0.05  # A halo gives at least this share of the variance, so that its J-factor is not zero.
_EDGE_SHARPNESS = 8  # A halo's density falls faster by this power of the radius beyond its edge.


@dataclass(frozen=True)
class OrbitFamily:
    """One distribution function that gives the tracer of `system`.

    `central` is beta0, which is 0, -1/2 or -3/2. `turning` is the anisotropy radius in pc, which may be infinite.
    """

    system: System
    central: float
    turning: float

    def anisotropy(self, radius: np.ndarray) -> np.ndarray:
        return 1 - (1 - self.central) / (1 + (radius / self.turning) ** 2)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The potential above the centre's at each radius, and f where Q equals it."""
        system, step = self.system, _LOG_RADII[1] - _LOG_RADII[0]
        radius = system.rc * np.exp(_LOG_RADII)
        speed2 = GRAVITY * system.mass(radius) / radius
        height = speed2[0] * step / np.log(speed2[1] / speed2[0]) + cumulative_trapezoid(speed2, dx=step, initial=0)
        stretch = (1 + (radius / self.turning) ** 2) ** (1 - self.central)
        derived = system.structure.density(radius / system.rc) * radius ** (2 * self.central) * stretch
        for _ in range(int(2 - self.central)):
            derived = -CubicSpline(_LOG_RADII, derived)(_LOG_RADII, 1) / speed2
        if self.central:
            return height, derived
        roots = np.sqrt(np.maximum(height - height[:, None], 0))
        return height, np.diff(roots, axis=1) @ (derived[1:] + derived[:-1])

    @property
    def exists(self) -> bool:
        """Whether f is positive wherever there are stars."""
        return bool(np.all(self._table[1][np.abs(_LOG_RADII) < 5] > 0))

    def velocities(self, radius: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The radial velocity and the tangential speed of a star at each radius."""
        height, f = self._table
        here = np.exp(np.interp(np.log(radius / self.system.rc), _LOG_RADII, np.log(height)))[:, None]
        log_speeds = np.log(2 * np.maximum(height[-1] - here, 1e-30)) / 2 + np.linspace(-7, 0, 141)
        log_f = np.interp(np.log(here + np.exp(2 * log_speeds) / 2), np.log(height), np.log(np.maximum(f, 1e-300)))
        speed = np.exp(_drawn(log_speeds, log_f + (3 - 2 * self.central) * log_speeds, random))
        sine2 = random.beta(1 - self.central, 0.5, len(radius))
        outward = random.choice([-1, 1], len(radius)) * speed * np.sqrt(1 - sine2)
        return outward, speed * np.sqrt(sine2 / (1 + (radius / self.turning) ** 2))


@dataclass(frozen=True)
class Galaxy:
    """Two families of orbits with the same density. The first holds `share` of the stars."""

    families: tuple[OrbitFamily, OrbitFamily]
    share: float

    @property
    def system(self) -> System:
        return self.families[0].system

    def within(self, system: System) -> "Galaxy":
        """The same kinds of orbits, for the same tracer in the potential of `system`."""
        first, second = (replace(family, system=system) for family in self.families)
        return Galaxy((first, second), self.share)

    @cached_property
    def anisotropy(self) -> Profile:
        variances = [self.system.radial_variance(family.anisotropy) for family in self.families]

        def beta(radius: np.ndarray) -> np.ndarray:
            inside = np.clip(radius, 1e-3 * self.system.rc, 0.9 * self.system.edge)
            first, second = self.share * variances[0](inside), (1 - self.share) * variances[1](inside)
            mixed = first * self.families[0].anisotropy(radius) + second * self.families[1].anisotropy(radius)
            return mixed / (first + second)

        return beta

    def velocities(self, projected: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The velocity in km/s of one star at each projected radius in pc, with shape (3, stars).

        The directions are along the line of sight, radial on the sky and tangential on the sky.
        """
        system, across = self.system, np.maximum(projected, 1e-3 * self.system.rc)[:, None]
        angles = np.arccosh(np.maximum(system.edge / across, 2)) * np.linspace(0, 1, 100)
        along = across * np.cosh(angles)
        angle = _drawn(angles, np.log(along * system.structure.density(along / system.rc)), random)
        radius, first = across[:, 0] * np.cosh(angle), random.random(len(angle)) < self.share
        outward, tangential = np.empty((2, len(angle)))
        for family, rows in zip(self.families, (first, ~first), strict=True):
            outward[rows], tangential[rows] = family.velocities(radius[rows], random)
        turn, sine = random.uniform(0, 2 * np.pi, len(angle)), 1 / np.cosh(angle)
        cosine, polar = random.choice([-1, 1], len(angle)) * np.tanh(angle), tangential * np.cos(turn)
        return np.array([outward * cosine - polar * sine, outward * sine + polar * cosine, tangential * np.sin(turn)])


def drawn_galaxy(radius: float, variance: float, random: np.random.Generator, harder: bool = False) -> Galaxy:
    """A random galaxy of this projected half-light `radius` in pc, and about this line-of-sight `variance`.

    A `harder` one has a single extreme family of orbits, which no training sees: radial from well inside the
    half-light radius, or nearly circular inside it and radial outside.
    """
    while True:
        cusp = random.uniform(0, 0.8) ** 2 + (0.3 if harder else 0.0)
        tracer = double_power_law(cusp, random.uniform(4.5, 7), random.uniform(1.3, 3))
        halo = double_power_law(random.uniform(0, 1.3), 3, random.uniform(0.8, 1.6))
        system = _in_halo(tracer, halo, 0.7 * 12 ** random.random(), radius, variance)
        size = system.half_light_radius
        if harder:
            central = random.choice([0, -1.5])
            extreme = OrbitFamily(system, central, size * random.uniform(0.5, 0.7) * (1 - 2 * central))
            families = extreme, extreme
        else:
            radial = OrbitFamily(system, 0.0, 0.7 * size / random.uniform(0.05, 1))
            families = radial, OrbitFamily(system, random.choice([-0.5, -1.5], p=[0.7, 0.3]), np.inf)
        if all(family.exists for family in families):
            return Galaxy(families, float(np.clip(random.uniform(-0.2, 1.4), 0, 1)))


class Dwarf(Protocol):
    """A Galaxy, or several of them in one potential."""

    @property
    def system(self) -> System: ...

    @property
    def anisotropy(self) -> Profile: ...

    @property
    def families(self) -> tuple[OrbitFamily, ...]: ...

    def within(self, system: System) -> Self: ...


Drawn = TypeVar("Drawn", bound=Dwarf)


def matched_galaxy(
    draw: Callable[[], Drawn],
    radii: np.ndarray,
    variance: float,
    stellar_masses: tuple[float, float],
    halo_edge: float | None,
    random: np.random.Generator,
) -> tuple[Drawn, float]:
    """A galaxy from `draw`, with a mass that makes its mean line-of-sight variance at the `radii` exactly `variance`.

    It also returns the mass of its stars in Msun. That is drawn from the part of the range `stellar_masses` that leaves
    room for a halo, and the halo gives the rest of the variance. If `halo_edge` is None, the stars give all of it.
    """
    while True:
        galaxy = draw()
        halo, stars = _cut_off(galaxy.system, halo_edge or np.inf), _of_unit_stellar_mass(galaxy.system)
        # The variance is linear in the mass, so each part's can be found alone.
        of_halo, of_stars = (each.mean_variance(galaxy.within(each).anisotropy, radii) for each in (halo, stars))
        stellar_mass, halo_factor = variance / of_stars, 0.0
        if halo_edge:
            least, most = np.minimum(stellar_masses, (1 - _LEAST_DARK_SHARE) * stellar_mass)
            stellar_mass = float(least * (most / least) ** random.random()) if least else 0.0
            halo_factor = (variance - stellar_mass * of_stars) / of_halo
        galaxy = galaxy.within(_together(halo.rescaled(1.0, halo_factor), stars.rescaled(1.0, stellar_mass)))
        if all(family.exists for family in galaxy.families):
            return galaxy, stellar_mass


def _cut_off(system: System, edge: float) -> System:
    """The same with only the mass that lies inside `edge`. A sharp cut would allow no distribution function."""

    def shrinkage(radius: np.ndarray) -> np.ndarray:
        return (1 + (radius / edge) ** _EDGE_SHARPNESS) ** (-1 / _EDGE_SHARPNESS)

    return replace(
        system,
        mass=lambda r: system.mass(r * shrinkage(r)),
        density=lambda r: system.density(r * shrinkage(r)) * shrinkage(r) ** (3 + _EDGE_SHARPNESS),
    )


def _of_unit_stellar_mass(system: System) -> System:
    """The same tracer with no halo. It weighs 1 Msun itself."""
    tracer, rc = system.structure, system.rc
    total = float(tracer.mass(np.array(tracer.edge)))
    return System(tracer, 1.0, system.light, tracer.mass, tracer.density).rescaled(rc, 1 / total)


def _together(first: System, second: System) -> System:
    """One tracer in the sum of two potentials."""
    return replace(
        first, mass=lambda r: first.mass(r) + second.mass(r), density=lambda r: first.density(r) + second.density(r)
    )


def double_power_law(inner: float, outer: float, sharpness: float) -> Structure:
    """Zhao's law, whose density falls as r^-inner at the centre and as r^-outer far out."""

    def density(x: np.ndarray) -> np.ndarray:
        return x**-inner * (1 + x**sharpness) ** ((inner - outer) / sharpness)

    logs = np.linspace(-16, 14, 1201)
    shells = 4 * np.pi * np.exp(3 * logs) * density(np.exp(logs))
    log_mass = CubicSpline(logs, np.log(shells[0] / (3 - inner) + CubicSpline(logs, shells).antiderivative()(logs)))
    return Structure(
        edge=_TRACER_EDGE,
        has_edge=False,
        density=density,
        log_slope=lambda x: -(inner + outer * x**sharpness) / (1 + x**sharpness),
        mass=lambda x: np.exp(log_mass(np.log(np.maximum(x, 1e-7)))),
    )


def _in_halo(tracer: Structure, halo: Structure, extent: float, radius: float, variance: float) -> System:
    """The tracer in a halo whose scale radius is `extent` times the projected half-light `radius`."""
    rc = radius / System(tracer, 1.0, 1.0, halo.mass, halo.density).projected_half_light_radius
    rs = extent * radius
    # The estimator of Wolf et al. (2010) gives the mass that produces this variance.
    mass = 4 * variance * radius / GRAVITY / float(halo.mass(np.array(4 / 3 / extent)))
    return System(tracer, rc, 1.0, lambda r: mass * halo.mass(r / rs), lambda r: mass / rs**3 * halo.density(r / rs))


def _drawn(grid: np.ndarray, log_density: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One draw for each row, from a density that is tabulated on an even grid."""
    rows = np.arange(len(grid))
    below = cumulative_trapezoid(np.exp(log_density - log_density.max(axis=1, keepdims=True)), initial=0)
    wanted = (1 - random.random(len(grid))) * below[:, -1]
    cell = np.argmax(below >= wanted[:, None], axis=1)
    back = (below[rows, cell] - wanted) / (below[rows, cell] - below[rows, cell - 1])
    return grid[rows, cell] - back * (grid[:, 1] - grid[:, 0])
