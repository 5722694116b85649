"""One mass model in physical units, and the classical solution of its Jeans equation for a given anisotropy.

Mocks come from here. It shares no spline or table with the fits.
"""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from .constants import GRAVITY, VARIANCES
from .halos import HALOS, log_mass_curve
from .quadrature import radial_rule, sight_line_rule, stretch, unstretch
from .tracers import TRACERS, Profile, Structure

_PANELS = 600
_SIGHT_LINE_NODES = 96


@dataclass(frozen=True)
class System:
    """A tracer and perhaps a halo. `shape` is w0 for a King tracer."""

    tracer: str
    shape: float
    rho0: float
    rc: float
    massless: bool = False
    halo: str = "none"
    rho_s: float = 0.0
    rs: float = 1.0
    inner_slope: float = 1.0

    @property
    def structure(self) -> Structure:
        return _structure(self.tracer, self.shape)

    @property
    def edge(self) -> float:
        return self.rc * self.structure.edge

    @cached_property
    def half_light_radius(self) -> float:
        """In three dimensions."""
        return self.rc * enclosing_radius(self.structure, 0.5)

    def stellar_mass(self, radius: np.ndarray) -> np.ndarray:
        inside = self.structure.mass(np.minimum(radius, self.edge) / self.rc)
        return (0 if self.massless else self.rho0) * self.rc**3 * inside

    def mass(self, radius: np.ndarray) -> np.ndarray:
        if self.halo == "none":
            return self.stellar_mass(radius)
        log_mass = _halo_curve(self.halo, self.inner_slope)(np.log(radius / self.rs))
        return self.stellar_mass(radius) + self.rho_s * self.rs**3 * np.exp(log_mass)

    def density(self, radius: np.ndarray) -> np.ndarray:
        """Of all the mass, at radii inside the edge."""
        stars = (0 if self.massless else self.rho0) * self.structure.density(radius / self.rc)
        if self.halo == "none":
            return stars
        return stars + self.rho_s * HALOS[self.halo].density(radius / self.rs, self.inner_slope)

    def surface_density(self, projected: np.ndarray) -> np.ndarray:
        """Of the tracer, which is zero beyond the edge."""
        return self.rho0 * self.rc * self._sight_lines(projected)[1].sum(axis=1)

    def radial_variance(self, anisotropy: Profile) -> Profile:
        """Integrate the Jeans equation inward from the edge."""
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
        if not TRACERS[self.tracer].has_edge:
            at_edge = self._circular_speed2(last) / (-structure.log_slope(last) - 2 * anisotropy(self.rc * last))
        pressure = np.cumsum(panels[::-1])[::-1] + at_edge * weighted_density(last)
        curve = CubicSpline(stretch(nodes), np.r_[pressure / weighted_density(nodes[:-1]), at_edge])
        return lambda radius: curve(stretch(radius / self.rc))

    def variances(self, anisotropy: Profile, radius: np.ndarray) -> dict[str, np.ndarray]:
        """Each of VARIANCES at radii inside the edge. `sigma2_tt` is the sum of two components."""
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
        edge = self.structure.edge
        across = np.minimum(projected / self.rc, edge)
        depth, weight = sight_line_rule(across, edge, _SIGHT_LINE_NODES)
        x = np.hypot(across[:, None], depth)
        return self.rc * x, weight * self.structure.density(x)


def enclosing_radius(structure: Structure, share: float) -> float:
    """The radius, in rc, that holds this share of the tracer."""
    wanted = share * structure.mass(np.array(structure.edge))
    return float(brentq(lambda x: structure.mass(x) - wanted, 0, structure.edge))


@functools.lru_cache(16)
def _structure(tracer: str, shape: float) -> Structure:
    return TRACERS[tracer].structures(np.array([shape]))[0]


@functools.lru_cache(16)
def _halo_curve(halo: str, inner_slope: float) -> CubicSpline:
    return log_mass_curve(HALOS[halo], inner_slope)
