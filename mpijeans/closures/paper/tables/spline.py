"""The B-spline that stands for the radial velocity variance."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.interpolate import BSpline

from mpijeans.dynamics.quadrature import gauss_legendre
from mpijeans.dynamics.structure import Profile

Knots = Literal["uniform", "asinh"]


@dataclass(frozen=True)
class Spline:
    """A clamped spline on [0, edge] with `coefficients` free coefficients. Radii are in units of rc.

    If `ends_at_zero`, one more coefficient is fixed at zero: the paper's "7+1" has coefficients=7.
    """

    coefficients: int
    order: int = 5
    knots: Knots = "uniform"
    ends_at_zero: bool = True

    @property
    def spans(self) -> int:
        return self.coefficients + self.ends_at_zero - self.order + 1

    def breaks(self, edge: float) -> np.ndarray:
        return spaced_radii(self.knots, edge, self.spans)

    def basis(self, edge: float) -> BSpline:
        """Call it with radii, and optionally the order of a derivative, for shape (..., coefficients)."""
        knots = np.pad(self.breaks(edge), self.order - 1, mode="edge")
        return BSpline(knots, np.eye(len(knots) - self.order, self.coefficients), self.order - 1)

    def reference_coefficients(self, profile: Profile, edge: float) -> np.ndarray:
        """The paper's a_ref: the coefficients that come closest to `profile` in the mean square."""
        breaks = self.breaks(edge)
        radius, weight = (values.ravel() for values in gauss_legendre(breaks[:-1], breaks[1:], 48))
        basis = self.basis(edge)(radius)
        return np.linalg.solve(basis.T * weight @ basis, basis.T * weight @ profile(radius))


def spaced_radii(spacing: Knots, end: float, intervals: int) -> np.ndarray:
    """Radii from 0 to `end`, even in the radius or in its inverse hyperbolic sine."""
    steps = np.linspace(0, 1, intervals + 1)
    return end * steps if spacing == "uniform" else np.sinh(np.arcsinh(end) * steps)
