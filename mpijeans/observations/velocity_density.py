"""The probability density of one star's velocity, given the variance and the kurtosis where it lies.

Heavy tails take Student's t, and light ones a uniform blurred by a Gaussian. Both match the second and fourth
moments once the star's error is added, and both become the Gaussian at a kurtosis of 3. Unresolved binaries
widen the density further, and the end of this file says by how much.
"""

import functools
import math

import numpy as np

from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.steps import Matrix, Vector
from mpijeans.compiling.vector_math import vector_erfcx, vector_exp, vector_log
from mpijeans.dynamics import GRAVITY

LEAST_EXCESS = -1.15  # This is the lowest kurtosis less 3. A uniform distribution alone has -1.2.
WORK_ROWS = 3

# Gaussians of these dispersions, in km/s, stand for the orbital motion of binaries.
WIDTHS = np.array([0.0, 1.5, 4.5, 12.0])
_PRIMARY_MASS = 0.8  # Msun
_CLOSEST_APPROACH = 0.2  # This is in AU. Any nearer, and the red giant would overflow its Roche lobe.
_AU_PER_PC = 206_265.0
_SMALLEST_ERROR = 0.7  # This is in km/s. No survey resolves the distribution more finely.


@kernel
def _fill_heavy(velocity: Vector, noise: Vector, variance: Vector, excess: Vector, work: Matrix, out: Vector) -> None:
    """Fill `out` for stars whose tails are heavier than a Gaussian's, with Student's t."""
    # Several short loops beat one long one, since the processor can then overlap more stars.
    inverse_freedom, power, fall = work[0], work[1], work[2]
    for star in range(out.size):
        total = variance[star] + noise[star]
        # Any nearer to a Gaussian, and the power below would be too large for the logarithm's precision.
        fourth = max(excess[star] * variance[star] * variance[star], 1e-5 * total * total)
        u = inverse_freedom[star] = fourth / (4 * fourth + 6 * total * total)
        precision = 1 / ((1 - 2 * u) * total)
        power[star], fall[star] = 2.5 + 3 * total * total / fourth, 1 + velocity[star] * velocity[star] * u * precision
        out[star] = math.sqrt(precision / (2 * math.pi))
    for star in range(out.size):
        u = inverse_freedom[star]
        # Stirling's series gives the ratio of gamma functions to 1e-5 for four or more degrees of freedom.
        fall[star] = u * (u * u * (1 / 24 - u * u / 24) - 0.25) - power[star] * vector_log(fall[star])
    for star in range(out.size):
        out[star] *= vector_exp(max(fall[star], -200.0))


@kernel
def _fill_light(velocity: Vector, noise: Vector, variance: Vector, excess: Vector, work: Matrix, out: Vector) -> None:
    """Fill `out` for stars whose tails are lighter than a Gaussian's, with a blurred uniform distribution."""
    near, far, tail = work[0], work[1], work[2]
    for star in range(out.size):
        width2 = math.sqrt(7.5 * max(-excess[star], 1e-5)) * variance[star]
        width, speed = math.sqrt(width2), abs(velocity[star])
        inverse = 1 / math.sqrt(2 * (variance[star] - width2 / 3 + noise[star]))
        near[star], far[star], out[star] = (speed - width) * inverse, (speed + width) * inverse, 0.25 / width
    for edge in range(2):
        distance = work[edge]
        for star in range(out.size):
            tail[star] = vector_exp(max(-distance[star] * distance[star], -200.0))
        for star in range(out.size):
            beyond = tail[star] * vector_erfcx(abs(distance[star]))
            distance[star] = beyond if distance[star] >= 0 else 2 - beyond
    for star in range(out.size):
        out[star] *= max(near[star] - far[star], 1e-80)


@entry_kernel
def fill_velocity_density(
    velocity: Vector, noise: Vector, variance: Vector, excess: Vector, work: Matrix, out: Vector
) -> None:
    """Fill `out` with the probability density of each star's `velocity`, per km/s.

    `noise` is the variance of the star's error, and `variance` is the model's, both in (km/s)^2. `excess` is the
    model's kurtosis less 3. `work` is scratch space of shape (WORK_ROWS, stars).
    """
    # Stars are sorted by radius, so those with one kind of tail come in long runs, each a loop without a branch.
    start = 0
    while start < out.size:
        heavy, end = excess[start] >= 0, start + 1
        while end < out.size and (excess[end] >= 0) == heavy:
            end += 1
        if heavy:
            _fill_heavy(velocity[start:], noise[start:], variance[start:], excess[start:], work, out[start:end])
        else:
            _fill_light(velocity[start:], noise[start:], variance[start:], excess[start:], work, out[start:end])
        start = end


def draw_velocities(variance: np.ndarray, excess: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Random velocities in km/s from the densities of `fill_velocity_density`, before any error is added."""
    freedom, width2 = 4 + 6 / np.maximum(excess, 1e-5), np.sqrt(7.5 * np.maximum(-excess, 0))
    heavy = random.standard_t(freedom) * np.sqrt(1 - 2 / freedom)
    light = np.sqrt(width2) * random.uniform(-1, 1, excess.shape) + random.normal(0, np.sqrt(1 - width2 / 3))
    return np.sqrt(variance) * np.where(excess >= 0, heavy, light)


def orbital_velocities(count: int, random: np.random.Generator) -> np.ndarray:
    """The line-of-sight velocities in km/s of red giants in binaries like those of Duquennoy & Mayor (1991).

    `count` orbits are drawn, and fewer are returned, since a giant would not survive in all of them.
    """
    years, ratio = 10 ** random.normal(4.8, 2.3, count) / 365.25, random.normal(0.23, 0.42, count)
    eccentricity = np.where(years > 1000 / 365.25, np.sqrt(random.random(count)), random.uniform(0, 0.6, count))
    total = _PRIMARY_MASS * (1 + np.clip(ratio, 0, 1))
    axis = np.cbrt(total * years**2)
    mean_anomaly, periastron = random.uniform(0, 2 * np.pi, (2, count))
    anomaly = np.full(count, np.pi)
    # Newton's method solves Kepler's equation.
    for _ in range(20):
        anomaly -= (anomaly - eccentricity * np.sin(anomaly) - mean_anomaly) / (1 - eccentricity * np.cos(anomaly))
    along = np.sqrt(1 - eccentricity**2) * np.cos(anomaly) * np.cos(periastron) - np.sin(anomaly) * np.sin(periastron)
    speed = np.sqrt(GRAVITY * _AU_PER_PC * total / axis) * ratio / (1 + ratio) / (1 - eccentricity * np.cos(anomaly))
    velocity = speed * along * np.sqrt(1 - random.random(count) ** 2)
    return velocity[(ratio > 0.1) & (ratio < 1) & (axis * (1 - eccentricity) > _CLOSEST_APPROACH)]


@functools.cache
def binary_shares() -> np.ndarray:
    """The share of binaries that each of WIDTHS stands for, fitted to a fixed sample of orbits."""
    random = np.random.default_rng(0)
    velocity = orbital_velocities(40_000, random)
    velocity += random.normal(0, _SMALLEST_ERROR, len(velocity))
    spreads = np.hypot(WIDTHS, _SMALLEST_ERROR)
    densities, shares = np.exp(-((velocity[:, None] / spreads) ** 2) / 2) / spreads, np.full(len(WIDTHS), 0.25)
    for _ in range(60):
        shares = shares * (1 / (densities @ shares) @ densities) / len(velocity)
    return shares
