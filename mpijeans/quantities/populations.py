"""The quantities that only a dwarf of several mixed populations has."""

import numpy as np

from mpijeans.quantities.registry import Prediction, quantity

_DWARF = ("dwarf",)


@quantity("f", "", "Share of the light", systems=_DWARF, headline=True, per_population=True)
def share(model: Prediction) -> np.ndarray | None:
    """A population's share of all the galaxy's light or stars, and not of those that have spectra."""
    return model.share


@quantity(r"\langle Z \rangle", "", "Mean metallicity", systems=_DWARF, per_population=True)
def metallicity(model: Prediction) -> np.ndarray | None:
    """A population's mean, on the scale of the first table that has metallicities."""
    return model.metallicity


@quantity(r"\sigma_Z", "", "Spread of metallicity", systems=_DWARF, per_population=True)
def metallicity_spread(model: Prediction) -> np.ndarray | None:
    """A population's standard deviation on the same scale, without the errors."""
    return model.metallicity_spread


@quantity(r"\Gamma", "", "Slope of the mass between the populations", systems=_DWARF, headline=True)
def mass_slope(model: Prediction) -> np.ndarray | None:
    """The slope of ln M against ln r through the populations' half-light radii. A core has 3, and NFW under 2."""
    if not model.populations:
        return None
    radii = np.log([each.half_light_radius for each in model.populations])
    masses = np.log([each.mass(each.at(each.half_light_radius))[:, 0] for each in model.populations])
    radii -= radii.mean(axis=0)
    with np.errstate(invalid="ignore"):  # Populations of one size give no slope.
        return np.sum(radii * (masses - masses.mean(axis=0)), axis=0) / np.sum(radii**2, axis=0)
