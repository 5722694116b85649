"""Anisotropy profiles for mocks: beta(r) = 1 - sigma2_tt / (2 sigma2_rr), with r in pc."""

from dataclasses import dataclass

import numpy as np

from mpijeans.components.light import Profile


@dataclass(frozen=True)
class Shape:
    """An anisotropy profile as a job file names it."""

    kind: str = "isotropic"
    amplitude: float | None = None
    scale: float | None = None
    radii: tuple[float, ...] | None = None
    values: tuple[float, ...] | None = None

    def profile(self, default_scale: float) -> Profile:
        """Beta as a function of the radius. `default_scale`, in pc, serves if the job file gives no `scale`."""
        amplitude, scale = self.amplitude or 0.0, self.scale or default_scale
        match self.kind:
            case "osipkov-merritt":
                return osipkov_merritt(amplitude, scale)
            case "sinusoidal":
                return sinusoidal(amplitude, scale)
            case "table":
                # It is linear between the given points, and constant beyond them.
                return lambda radius: np.interp(radius, np.array(self.radii), np.array(self.values))
        return constant(amplitude)


def constant(value: float) -> Profile:
    return lambda radius: np.full(np.shape(radius), float(value))


def osipkov_merritt(amplitude: float, scale: float) -> Profile:
    return lambda radius: amplitude * radius**2 / (radius**2 + scale**2)


def sinusoidal(amplitude: float, wavelength: float) -> Profile:
    return lambda radius: amplitude * np.sin(2 * np.pi * radius / wavelength)


def drawn_from_ensemble(half_light_radius: float, random: np.random.Generator, strength: float = 1.0) -> Profile:
    """A random profile that is isotropic at the centre, with one level inside the half-light radius and one outside.

    The levels are uniform in beta / (2 - beta), which treats radial and tangential orbits alike. `strength`
    scales them.
    """
    inner_level, outer_level = strength * random.uniform(-0.6, 0.6), strength * random.uniform(-0.7, 0.95)
    inner_step = osipkov_merritt(inner_level, half_light_radius * 3 ** random.uniform(-1.5, -0.5))
    outer_step = osipkov_merritt(outer_level - inner_level, half_light_radius * 3 ** random.uniform(-0.5, 0.5))
    return lambda radius: _from_symmetric(inner_step(radius) + outer_step(radius))


def drawn_from_harder_family(half_light_radius: float, random: np.random.Generator, strength: float = 1.0) -> Profile:
    """A random profile that no training sees. It is anisotropic at the centre, or swings from radial to tangential."""
    level = strength * random.uniform(0.4, 0.7)
    if random.random() < 0.5:
        return constant(float(_from_symmetric(np.array(random.choice([-level, level / 2])))))
    period, phase = random.uniform(1.5, 3), random.uniform(0, 2 * np.pi)

    def beta(radius: np.ndarray) -> np.ndarray:
        return _from_symmetric(level * np.sin(2 * np.pi * np.arcsinh(2 * radius / half_light_radius) / period + phase))

    return beta


def _from_symmetric(symmetric: np.ndarray) -> np.ndarray:
    """Beta, given beta / (2 - beta)."""
    return 2 * symmetric / (1 + symmetric)
