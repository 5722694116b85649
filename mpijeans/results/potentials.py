"""A table of enclosed mass as a potential of galpy or of gala. Both are optional, and are imported only when asked for.

Each library has an interpolated sphere that its compiled integrators can use. Beyond the table both are Kepler's.
"""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from astropy import units
from scipy.interpolate import CubicSpline

from mpijeans.dynamics import GRAVITY

_SPEED = units.km / units.s


@dataclass(frozen=True)
class MassTable:
    """A sphere whose mass ends at the last radius.

    Parameters
    ----------
    radius
        Rising radii in pc, a few percent apart.
    extended
        The mass inside each, in Msun, without the point mass.
    point_mass
        The mass at the very centre, in Msun.
    """

    radius: np.ndarray
    extended: np.ndarray
    point_mass: float = 0.0

    def potential(self) -> np.ndarray:
        """The potential of the extended mass at each radius, in (km/s)^2. It is zero at infinity."""
        log_radius, circular = np.log(self.radius), GRAVITY * self.extended / self.radius
        rise = CubicSpline(log_radius, circular).antiderivative()(log_radius)
        return rise - rise[-1] - circular[-1]


def galpy_potential(table: MassTable, ro: Any = None, vo: Any = None) -> Any:
    """The table as galpy's potential, with physical output. `ro` and `vo` are galpy's, and default to its own."""
    potentials = optional_module("galpy.potential")
    # Any potential knows galpy's defaults, and how it reads a scale that has a unit.
    scales = optional_module("galpy.util.conversion").get_physical(potentials.KeplerPotential(ro=ro, vo=vo))
    length, speed = 1000 * scales["ro"], scales["vo"]
    radius, mass_unit = table.radius / length, length * speed**2 / GRAVITY
    force = -table.extended / mass_unit / radius**2
    extended = potentials.interpSphericalPotential(
        lambda knot: np.interp(knot, radius, force), radius, Phi0=table.potential()[0] / speed**2, **scales
    )
    if not table.point_mass:
        return extended
    return extended + potentials.KeplerPotential(table.point_mass / mass_unit, **scales)


def gala_potential(table: MassTable, unit_system: Any = None) -> Any:
    """The table as gala's potential, in a `unit_system` of gala's. The default has pc, Myr and Msun."""
    potentials = optional_module("gala.potential")
    if not hasattr(potentials, "SphericalSplinePotential"):
        raise ImportError("This needs gala 1.11 or later. Run `pip install --upgrade gala`.")
    if unit_system is None:
        # gala finds an enclosed mass by steps of 0.001 in its unit of length, so a kpc is too coarse for a cluster.
        unit_system = optional_module("gala.units").UnitSystem(units.pc, units.Myr, units.Msun, units.radian, _SPEED)
    # gala's spline is straight at its ends, which is wrong. Further knots move that end to where it does no harm.
    inside = table.potential()
    further = np.geomspace(1.02, 1000, 350) * table.radius[-1]
    # gala can take the masses themselves, but then sums their potential in even steps that pass over the centre.
    extended = potentials.SphericalSplinePotential(
        r_knots=np.r_[table.radius, further] * units.pc,
        spline_values=np.r_[inside, inside[-1] * table.radius[-1] / further] * _SPEED**2,
        spline_value_type="potential",
        units=unit_system,
    )
    if not table.point_mass:
        return extended
    point = potentials.KeplerPotential(table.point_mass * units.Msun, units=unit_system)
    return potentials.CCompositePotential(extended=extended, point_mass=point)


def optional_module(name: str) -> ModuleType:
    """Import a module of a library that mpijeans does not install, or say how to get it."""
    library = name.partition(".")[0]
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != library:
            raise
        raise ModuleNotFoundError(f"This needs {library}. Run `pip install {library}`.", name=library) from None
