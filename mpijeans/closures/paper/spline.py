"""The B-spline that stands for the radial velocity variance."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.interpolate import BSpline

from mpijeans.components.light import Profile
from mpijeans.dynamics.numerics import gauss_legendre

Knots = Literal["uniform", "asinh"]
"""How radii are spaced: evenly in r, or evenly in asinh(r / rc), which puts more of them in the core."""


@dataclass(frozen=True)
class Spline:
    """A clamped B-spline from the centre to the tracer's edge. Its methods take radii in units of rc.

    Attributes
    ----------
    coefficients
        The number of free coefficients. The paper's "7+1" has 7.
    order
        One more than the degree of the polynomial pieces.
    knots
        How the knots are spaced.
    ends_at_zero
        Whether there is one more coefficient, fixed at zero, which makes the variance vanish at the edge.
    """

    coefficients: int
    order: int = 5
    knots: Knots = "uniform"
    ends_at_zero: bool = True

    @property
    def spans(self) -> int:
        """The number of polynomial pieces."""
        functions = self.coefficients + 1 if self.ends_at_zero else self.coefficients
        return functions - self.order + 1

    def breaks(self, edge: float) -> np.ndarray:
        """The radii at which the pieces end, from 0 to `edge`."""
        return spaced_radii(self.knots, edge, self.spans)

    def basis(self, edge: float) -> BSpline:
        """The functions B_i. Call the result with radii, and optionally the order of a derivative.

        Its values have the shape of the radii, with one more axis for the coefficients.
        """
        knots = np.pad(self.breaks(edge), self.order - 1, mode="edge")
        return BSpline(knots, np.eye(len(knots) - self.order, self.coefficients), self.order - 1)

    def reference_coefficients(self, profile: Profile, edge: float) -> np.ndarray:
        """The paper's a_ref: the coefficients that come closest to `profile` in the mean square."""
        breaks = self.breaks(edge)
        radius, weight = (values.ravel() for values in gauss_legendre(breaks[:-1], breaks[1:], 48))
        basis = self.basis(edge)(radius)
        return np.linalg.solve(basis.T * weight @ basis, basis.T * weight @ profile(radius))


def spaced_radii(spacing: Knots, end: float, intervals: int) -> np.ndarray:
    """The `intervals` + 1 radii from 0 to `end` that have this spacing, in units of rc."""
    steps = np.linspace(0, 1, intervals + 1)
    return end * steps if spacing == "uniform" else np.sinh(np.arcsinh(end) * steps)
