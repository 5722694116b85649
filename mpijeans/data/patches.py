"""Shares out the stars of one table among many systems, by where they lie on the sky."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from astropy.coordinates import angular_separation

from mpijeans.data.sources import DataSource
from mpijeans.data.tables.positions import Centre, parse_centre
from mpijeans.data.units import parse_length

_UNKNOWN_SIZE = np.radians(5 / 60)  # A system of no stated size is taken to be as large as a typical dwarf.
# A patch reaches this many half-light radii. Surveys of small systems go further, and none goes beyond the widest.
_REACH = 10.0
_NARROWEST, _WIDEST = np.radians(1.0), np.radians(20.0)
_CORE = 3.0  # A survey of a system has stars within this many half-light radii of its centre.
_FEWEST_IN_CORE = 3


@dataclass(frozen=True)
class Patch:
    """The part of the sky in which a system's stars may lie. `size` is its half-light radius, in radians."""

    centre: Centre
    size: float

    @classmethod
    def of(cls, source: DataSource) -> "Patch":
        """The patch of a system that has a centre. It raises an `InputError` if that or its size cannot be read."""
        assert source.centre is not None
        size = _UNKNOWN_SIZE
        if source.size_key and source.distance:
            distance = parse_length(source.distance, what="distance")
            size = parse_length(getattr(source, source.size_key), distance, what=source.size_key) / distance
        return cls(parse_centre(source.centre), size)

    @property
    def reach(self) -> float:
        return float(np.clip(_REACH * self.size, _NARROWEST, _WIDEST))


def share_out(patches: Mapping[str, Patch], ra: np.ndarray, dec: np.ndarray) -> dict[str, np.ndarray]:
    """The indices of each system's rows. `ra` and `dec` are in degrees, and a system with no stars is left out.

    Where patches overlap, a star goes to the system whose Plummer profile is the denser there. All count as equally
    rich, since a survey takes about as many spectra of a faint galaxy as of a bright one behind it.
    """
    ra, dec = np.radians(ra), np.radians(dec)
    claims = {}
    for name, patch in patches.items():
        band = np.flatnonzero(np.abs(dec - patch.centre[1]) < patch.reach)
        angle = angular_separation(*patch.centre, ra[band], dec[band])
        inside = angle < patch.reach
        claims[name] = band[inside], angle[inside] / patch.size
    while True:
        owner, densest = np.full(len(ra), -1), np.zeros(len(ra))
        for index, (name, (rows, radius)) in enumerate(claims.items()):
            density = (patches[name].size * (1 + radius**2)) ** -2
            denser = density > densest[rows]
            owner[rows[denser]], densest[rows[denser]] = index, density[denser]
        won = {name: owner[rows] == index for index, (name, (rows, _)) in enumerate(claims.items())}
        # A system that was not surveyed must not take the outskirts of its neighbour.
        surveyed = {
            name: (rows, radius)
            for name, (rows, radius) in claims.items()
            if np.count_nonzero(radius[won[name]] < _CORE) >= _FEWEST_IN_CORE
        }
        if len(surveyed) == len(claims):
            return {name: rows[won[name]] for name, (rows, _) in claims.items()}
        claims = surveyed
