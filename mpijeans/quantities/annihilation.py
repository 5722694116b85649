"""The J-factor and the D-factor, which set the flux from dark matter that annihilates or decays."""

import functools

import numpy as np

from mpijeans.components.parameters import Declaration
from mpijeans.dynamics.numerics import gauss_legendre
from mpijeans.quantities.registry import PROFILES, Prediction, quantity

USUAL_ANGLES = (0.1, 0.2, 0.5, 1.0)  # degrees
# The integrals start at this radius in pc, since J has no limit at the centre for an inner slope of 1.5 or more.
INNERMOST_RADIUS = 1e-3
# Each factor has a power of the density, a unit, and the number that converts from Msun and pc to that unit.
FACTORS = {"j": (2, "GeV^2/cm^5", 4.44755e21), "d": (1, "GeV/cm^2", 1.17148e20)}


def log10_factor(model: Prediction, kind: str, angle: float) -> np.ndarray:
    """Each draw's log10 of J or D, for `kind` "j" or "d", within a cone whose half-angle is `angle` degrees.

    Each shell's integral over the cone has a closed form, so one radial integral is left. It is exact at any
    angle, for an observer outside the halo.
    """
    assert model.distance is not None and model.halo_edge
    power, _, unit = FACTORS[kind]
    distance, edge = model.distance[:, None], model.halo_edge
    # Shells inside this radius lie wholly within the cone.
    grazing = np.minimum(model.distance * np.sin(np.radians(angle)), edge)
    log_radius, inner_weight = gauss_legendre(np.log(INNERMOST_RADIUS), np.log(grazing), 40)
    stretch, outer_weight = gauss_legendre(0.0, np.arccosh(edge / grazing), 20)
    radius = np.hstack([np.exp(log_radius), grazing[:, None] * np.cosh(stretch)])
    weight = radius * np.hstack([inner_weight, outer_weight * np.tanh(stretch)])
    across2 = np.minimum(radius, grazing[:, None]) ** 2
    depth, reach = np.sqrt(radius**2 - across2), np.sqrt(distance**2 - across2)
    # This is ln((d + r) / (reach + depth)), written so that nothing cancels.
    cone = np.log1p((across2 / (distance + reach) + across2 / (radius + depth)) / (reach + depth))
    shells = 4 * np.pi * radius / distance * cone * model.dark_density(np.minimum(radius, edge)) ** power
    return np.log10(unit * np.sum(weight * shells, axis=1))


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
        quantity(*words, systems=("dwarf",), headline=angle == 0.5, measures_mass=True, name=f"{name}_{angle:g}deg")(
            formula
        )


for _kind in FACTORS:
    _declare(_kind)
