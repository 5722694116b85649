"""Which quantities of a flexible fit the data only bound from above."""

import math

import numpy as np

from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.inference.interfaces import Record
from mpijeans.observations.observation import Curves
from mpijeans.quantities import QUANTITIES

_DETECTION = 3.0  # A point mass is detected if its median lies this many standard deviations above zero.
# A dispersion is unresolved if this share of the draws have under a tenth of the median's dark mass.
_UNRESOLVED_SHARE = 0.025


def upper_limits(setup: FlexibleSetup, columns: Curves) -> list[str]:
    """The quantities of which the data give only an upper limit."""
    names = []
    if "point_mass" in columns:
        low, median = np.percentile(columns["point_mass"], [16, 50])
        if median < _DETECTION * (median - low):
            names.append("point_mass")
    mass = columns.get("halo_mass", columns.get("pivot_mass", np.array([math.inf])))
    if np.mean(mass < np.median(mass) / 10) > _UNRESOLVED_SHARE:
        measures = [name for name, each in QUANTITIES.items() if each.measures_mass]
        names += [name for name in ("halo_mass", "pivot_mass", *measures) if name in columns]
    return names


def limit_warnings(fit: Record) -> list[str]:
    """What a reader must know of the upper limits in the stored record `fit`."""
    found = []
    if "mass_within_half_light" in fit["upper_limits"]:
        found.append(
            "The dispersion is not resolved, so the masses, densities and J-factors are upper limits. Quote them as "
            "such: their medians only reflect the lower end of the prior."
        )
    return found
