"""The J- and D-factors of dark matter that annihilates or decays, and then masses, radii and densities.

Results list the quantities in the order in which they are declared here.
"""

import functools

import numpy as np

from mpijeans.components.parameters import Declaration
from mpijeans.dynamics.numerics import gauss_legendre, radius_holding
from mpijeans.quantities.registry import PROFILES, Prediction, quantity

_CLUSTER = ("cluster",)
_dwarf_quantity = functools.partial(quantity, systems=("dwarf",), headline=True)
_dark_quantity = functools.partial(_dwarf_quantity, measures_mass=True, dark=True)
USUAL_ANGLES = (0.1, 0.2, 0.5, 1.0)  # degrees
CORE_TEST_RADIUS = 150.0  # pc
# The integrals start at this radius in pc, since J has no limit at the centre for an inner slope of 1.5 or more.
INNERMOST_RADIUS = 1e-3
# Each factor has a power of the density, a unit, and the number that converts from Msun and pc to that unit.
FACTORS = {"j": (2, "GeV^2/cm^5", 4.44755e21), "d": (1, "GeV/cm^2", 1.17148e20)}


def log10_factor(model: Prediction, kind: str, angle: float) -> np.ndarray:
    """Each draw's log10 of J or D, for `kind` "j" or "d", within a cone whose half-angle is `angle` degrees.

    Squeezing an ellipsoid back into a sphere keeps its volume, but makes the cone wider in some directions than in
    others. So its factor is the mean of the sphere's over those widths, for an observer who is far away.
    """
    power, _, unit = FACTORS[kind]
    sines = np.sin(np.radians(angle)) / model.halo_outline
    return np.log10(unit * np.mean([_within_cone(model, power, sine) for sine in sines.T], axis=0))


def _within_cone(model: Prediction, power: int, sine: np.ndarray) -> np.ndarray:
    """The integral of a power of a round halo's density over a cone, given the `sine` of its half-angle.

    Each shell's integral over the cone has a closed form, so one radial integral is left. It is exact at any
    angle, for an observer outside the halo.
    """
    assert model.distance is not None and model.halo_edge
    distance, edge = model.distance[:, None], model.halo_edge
    # Shells inside this radius lie wholly within the cone.
    grazing = np.minimum(model.distance * sine, edge)
    log_radius, inner_weight = gauss_legendre(np.log(INNERMOST_RADIUS), np.log(grazing), 40)
    stretch, outer_weight = gauss_legendre(0.0, np.arccosh(edge / grazing), 20)
    radius = np.hstack([np.exp(log_radius), grazing[:, None] * np.cosh(stretch)])
    weight = radius * np.hstack([inner_weight, outer_weight * np.tanh(stretch)])
    across2 = np.minimum(radius, grazing[:, None]) ** 2
    depth, reach = np.sqrt(radius**2 - across2), np.sqrt(distance**2 - across2)
    # This is ln((d + r) / (reach + depth)), written so that nothing cancels.
    cone = np.log1p((across2 / (distance + reach) + across2 / (radius + depth)) / (reach + depth))
    shells = 4 * np.pi * radius / distance * cone * model.shell_density(np.minimum(radius, edge)) ** power
    return np.sum(weight * shells, axis=1)


def _factor_within(kind: str, angle: float, model: Prediction) -> np.ndarray | None:
    return log10_factor(model, kind, angle) if model.distance is not None and model.halo_edge else None


def _declare(kind: str) -> None:
    """Declare the factor's profile against the angle, and a quantity for each of the usual angles."""
    power, unit, _ = FACTORS[kind]
    name, symbol, label = f"log10_{kind}", rf"\log_{{10}} {kind.upper()}", f"{kind.upper()}-factor"
    PROFILES[name] = Declaration(name, symbol, f"dex({unit})", label, "Against angle.", "profile")
    integrand = "The dark density squared" if power == 2 else "The dark density"
    for angle in USUAL_ANGLES:
        formula = functools.partial(_factor_within, kind, angle)
        formula.__doc__ = f"{integrand}, integrated over a cone of {angle:g} degrees."
        words = rf"{symbol}({angle:g}^\circ)", f"dex({unit})", f"{label} within {angle:g}\N{DEGREE SIGN}"
        _dark_quantity(*words, headline=angle == 0.5, name=f"{name}_{angle:g}deg")(formula)


for _kind in FACTORS:
    _declare(_kind)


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
    return radius_holding(half, model.mass, model.at(model.half_light_radius), reach=4.0, steps=20)[:, 0]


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


@_dwarf_quantity(r"\sigma_\mathrm{los}", "km/s", "Velocity dispersion", measures_mass=True, per_population=True)
def sigma_los(model: Prediction) -> np.ndarray:
    """Along the line of sight, averaged over all the light. The virial theorem gives it whatever the orbits."""
    return np.sqrt(model.line_of_sight_variance())


@_dark_quantity(r"\rho_{150}", "Msun/pc^3", "Dark density at 150 pc")
def density_at_150pc(model: Prediction) -> np.ndarray | None:
    """The halo's density at 150 pc, where cusps and cores differ most (Read, Walker & Steger 2019)."""
    return model.dark_density(model.at(CORE_TEST_RADIUS))[:, 0] if model.halo_edge else None


@_dwarf_quantity(r"d\ln\rho/d\ln r\,(150\,\mathrm{pc})", "", "Density slope at 150 pc")
def density_slope_at_150pc(model: Prediction) -> np.ndarray | None:
    """The halo's d ln rho / d ln r at 150 pc. It is near 0 in a core, and -1 or steeper in NFW's cusp."""
    if not model.halo_edge or model.halo_edge < CORE_TEST_RADIUS:
        return None
    return dark_slope(model, model.at(CORE_TEST_RADIUS))[:, 0]


@_dwarf_quantity(r"d\ln\rho/d\ln r\,(r_{1/2})", "", "Density slope at the half-light radius", per_population=True)
def density_slope_at_half_light(model: Prediction) -> np.ndarray | None:
    """The halo's d ln rho / d ln r at the three-dimensional half-light radius. It is negative."""
    return dark_slope(model, model.at(model.half_light_radius))[:, 0] if model.halo_edge else None


@quantity("c/a", "", "Short axis over long", systems=("dwarf",))
def axis_ratio(model: Prediction) -> np.ndarray | None:
    """The true shape of the stars, in three dimensions. Without proper motions it rests largely on its prior."""
    return None if model.axes is None else model.axes[:, 2] / model.axes[:, 0]


@quantity("b/a", "", "Middle axis over long", systems=("dwarf",))
def middle_axis_ratio(model: Prediction) -> np.ndarray | None:
    """It is 1 for an oblate galaxy, and equals `axis_ratio` for a prolate one."""
    return None if model.axes is None else model.axes[:, 1] / model.axes[:, 0]


def dark_slope(model: Prediction, radius: np.ndarray) -> np.ndarray:
    """The halo's d ln rho / d ln r at radii in pc, with shape (draws, radii). It is NaN beyond the halo's edge."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.log(model.dark_density(radius) / model.dark_density(radius * np.exp(-1e-5))) / 1e-5
