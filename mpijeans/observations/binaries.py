"""What unresolved binaries add to the velocity of a red giant that is observed once."""

import functools

import numpy as np

from ..dynamics.constants import GRAVITY

WIDTHS = np.array([0.0, 1.5, 4.5, 12.0])  # km/s, of the Gaussians that stand for the orbital motion
_PRIMARY_MASS = 0.8  # Msun
_CLOSEST_APPROACH = 0.2  # AU: any nearer, and the giant would overflow its Roche lobe
_AU_PER_PC = 206_265.0
_SMALLEST_ERROR = 0.7  # km/s; no survey resolves the distribution more finely


def orbital_velocities(count: int, random: np.random.Generator) -> np.ndarray:
    """Along the line of sight, for periods and mass ratios like those of Duquennoy & Mayor (1991)."""
    years, ratio = 10 ** random.normal(4.8, 2.3, count) / 365.25, random.normal(0.23, 0.42, count)
    eccentricity = np.where(years > 1000 / 365.25, np.sqrt(random.random(count)), random.uniform(0, 0.6, count))
    total = _PRIMARY_MASS * (1 + np.clip(ratio, 0, 1))
    axis = np.cbrt(total * years**2)
    mean_anomaly, periastron = random.uniform(0, 2 * np.pi, (2, count))
    anomaly = np.full(count, np.pi)
    for _ in range(20):
        anomaly -= (anomaly - eccentricity * np.sin(anomaly) - mean_anomaly) / (1 - eccentricity * np.cos(anomaly))
    along = np.sqrt(1 - eccentricity**2) * np.cos(anomaly) * np.cos(periastron) - np.sin(anomaly) * np.sin(periastron)
    speed = np.sqrt(GRAVITY * _AU_PER_PC * total / axis) * ratio / (1 + ratio) / (1 - eccentricity * np.cos(anomaly))
    velocity = speed * along * np.sqrt(1 - random.random(count) ** 2)
    return velocity[(ratio > 0.1) & (ratio < 1) & (axis * (1 - eccentricity) > _CLOSEST_APPROACH)]


@functools.cache
def binary_shares() -> np.ndarray:
    """The weight of each of WIDTHS, by expectation-maximisation on a fixed sample of orbits."""
    random = np.random.default_rng(0)
    velocity = orbital_velocities(40_000, random)
    velocity += random.normal(0, _SMALLEST_ERROR, len(velocity))
    spreads = np.hypot(WIDTHS, _SMALLEST_ERROR)
    densities, shares = np.exp(-((velocity[:, None] / spreads) ** 2) / 2) / spreads, np.full(len(WIDTHS), 0.25)
    for _ in range(60):
        shares = shares * (1 / (densities @ shares) @ densities) / len(velocity)
    return shares
