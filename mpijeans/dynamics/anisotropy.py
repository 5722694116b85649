"""Anisotropy profiles for mocks: beta(r) = 1 - sigma2_tt / (2 sigma2_rr), with r in pc."""

import numpy as np

from .tracers import Profile


def constant(value: float) -> Profile:
    return lambda radius: np.full(np.shape(radius), float(value))


def osipkov_merritt(amplitude: float, scale: float) -> Profile:
    return lambda radius: amplitude * radius**2 / (radius**2 + scale**2)


def sinusoidal(amplitude: float, wavelength: float) -> Profile:
    return lambda radius: amplitude * np.sin(2 * np.pi * radius / wavelength)


def tabulated(radii: np.ndarray, values: np.ndarray) -> Profile:
    """Linear between the given points, and constant beyond them."""
    return lambda radius: np.interp(radius, radii, values)


def drawn_from_ensemble(half_light_radius: float, random: np.random.Generator) -> Profile:
    """Isotropic at the centre, with independent levels inside and outside the half-light radius.

    The levels are uniform in beta / (2 - beta), which treats radial and tangential orbits alike.
    """
    inner_level, outer_level = random.uniform(-0.6, 0.6), random.uniform(-0.7, 0.95)
    inner_step = osipkov_merritt(inner_level, half_light_radius * 3 ** random.uniform(-1.5, -0.5))
    outer_step = osipkov_merritt(outer_level - inner_level, half_light_radius * 3 ** random.uniform(-0.5, 0.5))

    def beta(radius: np.ndarray) -> np.ndarray:
        symmetric = inner_step(radius) + outer_step(radius)
        return 2 * symmetric / (1 + symmetric)

    return beta
