"""Dwarf galaxies of several populations in one potential, each of which has a true distribution function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpijeans.components.light import Profile, Structure
from mpijeans.mocks.dwarfs import Galaxy, OrbitFamily, drawn_galaxy
from mpijeans.mocks.system import System

_TRIES = 20  # So many sets of orbits are tried for a population, before its potential is given up.


@dataclass(frozen=True)
class MixedGalaxy:
    """Populations in one potential. Their systems' lights are in their true proportions."""

    populations: tuple[Galaxy, ...]

    @property
    def families(self) -> tuple[OrbitFamily, ...]:
        return tuple(family for each in self.populations for family in each.families)

    @cached_property
    def system(self) -> System:
        """All the stars together. Its structure's radii are in units of the first population's scale."""
        parts = [each.system for each in self.populations]
        scale = parts[0].rc

        def densities(x: np.ndarray) -> list[np.ndarray]:
            return [each.light * each.structure.density(x * scale / each.rc) for each in parts]

        def log_slope(x: np.ndarray) -> np.ndarray:
            slopes = [each.structure.log_slope(x * scale / each.rc) for each in parts]
            return np.average(slopes, axis=0, weights=densities(x))

        def enclosed(x: np.ndarray) -> np.ndarray:
            lights = [each.light * each.rc**3 * each.structure.mass(x * scale / each.rc) for each in parts]
            return np.sum(lights, axis=0) / scale**3

        edge = min(each.edge for each in parts) / scale
        structure = Structure(edge, False, lambda x: np.sum(densities(x), axis=0), log_slope, enclosed)
        return replace(parts[0], structure=structure, light=1.0)

    @cached_property
    def anisotropy(self) -> Profile:
        """That of all the stars, to which each population adds by its radial pressure."""
        variances = [each.system.radial_variance(each.anisotropy) for each in self.populations]

        def beta(radius: np.ndarray) -> np.ndarray:
            inside = np.clip(radius, 1e-3 * self.system.rc, 0.9 * self.system.edge)
            pressures = [
                each.system.light * each.system.structure.density(inside / each.system.rc) * variance(inside)
                for each, variance in zip(self.populations, variances, strict=True)
            ]
            return np.average([each.anisotropy(radius) for each in self.populations], axis=0, weights=pressures)

        return beta

    def within(self, system: System) -> "MixedGalaxy":
        """The same populations in the potential of `system`."""
        return MixedGalaxy(tuple(_moved(each, system) for each in self.populations))


def drawn_populations(
    radii: Sequence[float], shares: Sequence[float], variance: float, random: np.random.Generator, harder: bool = False
) -> MixedGalaxy:
    """Random populations with these projected half-light `radii` in pc, and these `shares` of the light.

    `drawn_galaxy` gives each its form and its orbits, and explains the other arguments.
    """
    while True:
        potential = drawn_galaxy(float(np.exp(np.log(radii) @ np.array(shares))), variance, random).system
        found = []
        for radius, share in zip(radii, shares, strict=True):
            tried = (_moved(drawn_galaxy(radius, variance, random, harder), potential) for _ in range(_TRIES))
            if galaxy := next((each for each in tried if all(family.exists for family in each.families)), None):
                system = galaxy.system
                found.append(galaxy.within(replace(system, light=share * system.light / system.total_light)))
        if len(found) == len(radii):
            return MixedGalaxy(tuple(found))


def _moved(galaxy: Galaxy, potential: System) -> Galaxy:
    """The same tracer and kinds of orbits, in another potential."""
    return galaxy.within(replace(galaxy.system, mass=potential.mass, density=potential.density))
