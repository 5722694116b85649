"""Radial profiles as plain functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

Profile = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Structure:
    """The shape of a tracer, for radii from 0 to `edge` in units of its scale.

    `log_slope` is d ln density / d ln r, and `mass` is the volume integral of `density`. With `has_edge` the
    density falls to zero at `edge`. Without it, the density is merely cut off there.
    """

    edge: float
    has_edge: bool
    density: Profile
    log_slope: Profile
    mass: Profile

    def enclosing_radius(self, share: float) -> float:
        """The radius that holds this share of the tracer, in units of its scale."""
        wanted = share * self.mass(np.array(self.edge))
        return float(brentq(lambda x: self.mass(x) - wanted, 0, self.edge))
