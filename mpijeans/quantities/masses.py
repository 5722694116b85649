"""Masses, radii and densities."""

import numpy as np

from mpijeans.dynamics import GRAVITY
from mpijeans.dynamics.numerics import gauss_legendre
from mpijeans.quantities.registry import Prediction, quantity

_CLUSTER, _DWARF = ("cluster",), ("dwarf",)


@quantity(r"M_\mathrm{tot}", "Msun", "Total mass", systems=_CLUSTER, headline=True, measures_mass=True)
def total_mass(model: Prediction) -> np.ndarray:
    """All the bound mass: stars, remnants and any point mass."""
    return model.mass(model.at(model.outermost_radius))[:, 0]


@quantity(r"M_\star", "Msun", "Stellar mass", systems=("paper", "dwarf"), headline=True, per_population=True)
def stellar_mass(model: Prediction) -> np.ndarray | None:
    """The mass of all the stars. Without a halo, it is the whole mass."""
    return model.stellar_mass


@quantity(
    "M(<r_{1/2})", "Msun", "Mass inside the half-light radius", headline=True, measures_mass=True, per_population=True
)
def mass_within_half_light(model: Prediction) -> np.ndarray:
    """All the mass inside the three-dimensional half-light radius."""
    return model.mass(model.at(model.half_light_radius))[:, 0]


@quantity(r"M(<r_\mathrm{at})", "Msun", "Mass inside the chosen radius", headline=True, measures_mass=True)
def mass_at_radius(model: Prediction) -> np.ndarray | None:
    """All the mass inside the radius `mass_at`."""
    return model.mass(model.at(model.mass_at))[:, 0] if model.mass_at else None


@quantity(r"r_\mathrm{hm}", "pc", "Half-mass radius", systems=_CLUSTER, headline=True)
def half_mass_radius(model: Prediction) -> np.ndarray:
    """The three-dimensional radius that holds half of the total mass."""
    half = model.mass(model.at(model.outermost_radius)) / 2
    radius, step = model.at(model.half_light_radius), 4.0
    # This is a bisection in ln r, of all the draws at once.
    for _ in range(20):
        step /= 2
        radius = radius * np.exp(np.where(model.mass(radius) < half, step, -step))
    return radius[:, 0]


@quantity(r"\Upsilon", "Msun/Lsun", "Mass-to-light ratio", systems=_CLUSTER, headline=True, measures_mass=True)
def mass_to_light(model: Prediction) -> np.ndarray | None:
    """The total mass over the total luminosity. Star counts give none."""
    return None if model.luminosity is None else total_mass(model) / model.luminosity


@quantity("r_{1/2}", "pc", "Half-light radius", headline=True, per_population=True)
def half_light_radius(model: Prediction) -> np.ndarray:
    """The three-dimensional radius that holds half of the light."""
    return model.half_light_radius


@quantity("R_{1/2}", "pc", "Projected half-light radius", per_population=True)
def projected_half_light_radius(model: Prediction) -> np.ndarray:
    """The radius on the sky that holds half of the light."""
    return model.projected_half_light_radius


@quantity("r_t", "pc", "Tidal radius", systems=("paper",))
def tidal_radius(model: Prediction) -> np.ndarray | None:
    """Where a King model ends."""
    return model.outermost_radius if model.has_edge else None


@quantity(r"f_\mathrm{beyond}", "", "Share of the mass beyond the kinematics", systems=_CLUSTER, per_population=True)
def share_beyond_kinematics(model: Prediction) -> np.ndarray | None:
    """The share of the total mass that lies outside the last kinematic point, and so is extrapolated."""
    if model.outermost_kinematics is None:
        return None
    return 1 - model.mass(model.at(model.outermost_kinematics))[:, 0] / total_mass(model)


@quantity(
    r"\sigma_\mathrm{los}",
    "km/s",
    "Velocity dispersion",
    systems=_DWARF,
    headline=True,
    measures_mass=True,
    per_population=True,
)
def sigma_los(model: Prediction) -> np.ndarray:
    """Along the line of sight, averaged over all the light. The virial theorem gives it whatever the orbits."""
    log_radius, weight = gauss_legendre(np.log(model.half_light_radius / 100), np.log(model.outermost_radius), 48)
    radius = np.exp(log_radius)
    weight = weight * radius**3 * model.light(radius)
    return np.sqrt(np.average(GRAVITY * model.mass(radius) / radius, axis=1, weights=weight) / 3)


@quantity(r"\rho_{150}", "Msun/pc^3", "Dark density at 150 pc", systems=_DWARF, headline=True, measures_mass=True)
def density_at_150pc(model: Prediction) -> np.ndarray | None:
    """The halo's density at 150 pc, where cusps and cores differ most (Read, Walker & Steger 2019)."""
    return model.dark_density(model.at(150.0))[:, 0] if model.halo_edge else None


@quantity(
    r"d\ln\rho/d\ln r\,(r_{1/2})",
    "",
    "Density slope at the half-light radius",
    systems=_DWARF,
    headline=True,
    per_population=True,
)
def density_slope_at_half_light(model: Prediction) -> np.ndarray | None:
    """The halo's d ln rho / d ln r at the three-dimensional half-light radius. It is negative."""
    return dark_slope(model, model.at(model.half_light_radius))[:, 0] if model.halo_edge else None


def dark_slope(model: Prediction, radius: np.ndarray) -> np.ndarray:
    """The halo's d ln rho / d ln r at radii in pc, with shape (draws, radii). It is NaN beyond the halo's edge."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.log(model.dark_density(radius) / model.dark_density(radius * np.exp(-1e-5))) / 1e-5
