"""One system in physical units, and the classical solution of its Jeans equation for a given anisotropy.

Mocks come from here. It shares no spline, grid or table with the fits, so it can test them.
Units are pc, Msun and km/s.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from mpijeans.dynamics.constants import GRAVITY, VARIANCES
from mpijeans.dynamics.quadrature import radial_rule, sight_line_rule, stretch, unstretch
from mpijeans.dynamics.structure import Profile, Structure

_PANELS = 600
_SIGHT_LINE_NODES = 96
_STAR_SHARES = (0.05, 0.2, 0.5, 0.8, 0.95)


@dataclass(frozen=True)
class System:
    """A tracer in a potential.

    The tracer's density at radius r is `light` times its structure's at r / `rc`. The functions `mass` and `density`
    give the enclosed mass and the density of everything that makes the potential.
    """

    structure: Structure
    rc: float
    light: float
    mass: Profile
    density: Profile

    @property
    def edge(self) -> float:
        return self.rc * self.structure.edge

    @cached_property
    def half_light_radius(self) -> float:
        """The three-dimensional radius that holds half of the light."""
        return self.rc * self.structure.enclosing_radius(0.5)

    @cached_property
    def projected_half_light_radius(self) -> float:
        radius = np.geomspace(1e-3 * self.half_light_radius, 0.999 * self.edge, 200)
        inside = CubicSpline(np.log(radius), radius**2 * self.surface_density(radius)).antiderivative()
        return float(np.exp(inside.solve(inside(np.log(radius[-1])) / 2, extrapolate=False)[0]))

    def rescaled(self, size: float, mass: float) -> "System":
        """The same system with every radius multiplied by `size`, and every mass by `mass`."""
        return System(
            self.structure,
            size * self.rc,
            self.light,
            lambda radius: mass * self.mass(radius / size),
            lambda radius: mass / size**3 * self.density(radius / size),
        )

    def surface_density(self, projected: np.ndarray) -> np.ndarray:
        """The tracer's surface density at a vector of projected radii. It is zero beyond the edge."""
        return self.light * self.rc * self._sight_lines(projected)[1].sum(axis=1)

    def radial_variance(self, anisotropy: Profile) -> Profile:
        """The radial variance as a function of the radius, from integrating the Jeans equation inwards."""
        structure = self.structure
        nodes = unstretch(np.linspace(0, 1, _PANELS + 1)[1:] * stretch(structure.edge))
        nodes = np.r_[nodes[0] * np.geomspace(1e-3, 0.8, 24), nodes]
        log_factor = CubicSpline(np.log(nodes), 2 * anisotropy(self.rc * nodes)).antiderivative()

        def weighted_density(x: np.ndarray) -> np.ndarray:
            return structure.density(x) * np.exp(log_factor(np.log(x)))

        x, weight = radial_rule(nodes[:-1], nodes[1:], 10)
        panels = np.sum(weight * weighted_density(x) * self._circular_speed2(x) / x, axis=1)
        last = nodes[-1:]
        at_edge = np.zeros(1)
        if not structure.has_edge:
            at_edge = self._circular_speed2(last) / (-structure.log_slope(last) - 2 * anisotropy(self.rc * last))
        pressure = np.cumsum(panels[::-1])[::-1] + at_edge * weighted_density(last)
        curve = CubicSpline(stretch(nodes), np.r_[pressure / weighted_density(nodes[:-1]), at_edge])
        return lambda radius: curve(stretch(radius / self.rc))

    def variances(self, anisotropy: Profile, radius: np.ndarray) -> dict[str, np.ndarray]:
        """Each of VARIANCES at a vector of radii inside the edge. `sigma2_tt` is the sum of two components."""
        radial_variance = self.radial_variance(anisotropy)
        along, weight = self._sight_lines(radius)
        weight = weight * radial_variance(along) / weight.sum(axis=1, keepdims=True)
        beta, sine2 = anisotropy(along), (radius[:, None] / along) ** 2
        factors = (1 - beta * sine2, 1 - beta + beta * sine2, 1 - beta)
        projected = [np.sum(weight * factor, axis=1) for factor in factors]
        radial = radial_variance(radius)
        return dict(zip(VARIANCES, [*projected, radial, 2 * (1 - anisotropy(radius)) * radial], strict=True))

    def _circular_speed2(self, x: np.ndarray) -> np.ndarray:
        return GRAVITY * self.mass(self.rc * x) / (self.rc * x)

    def _sight_lines(self, projected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The radii of points along each line of sight, and the tracer's weight at each. Both are (radii, points)."""
        edge = self.structure.edge
        across = np.minimum(projected / self.rc, edge)
        depth, weight = sight_line_rule(across, edge, _SIGHT_LINE_NODES)
        x = np.hypot(across[:, None], depth)
        return self.rc * x, weight * self.structure.density(x)


def judged_radii(system: System) -> np.ndarray:
    """The radii in pc at which a fit is compared with the truth. They hold 5, 20, 50, 80 and 95% of the stars."""
    return system.rc * np.array([system.structure.enclosing_radius(share) for share in _STAR_SHARES])
