"""Stars' velocities in the system's own frame: along the line of sight, radial and tangential."""

from dataclasses import dataclass

import numpy as np

_PASSES = 4


@dataclass(frozen=True)
class Motion:
    """One component, NaN for the stars that lack it."""

    velocity: np.ndarray
    noise: np.ndarray  # the variance of the measurement


def rotate(east: Motion, north: Motion, angle: np.ndarray) -> tuple[Motion, Motion]:
    """The components along the position angle `angle`, and at right angles to it."""
    sin, cos = np.sin(angle), np.cos(angle)
    return (
        Motion(east.velocity * sin + north.velocity * cos, east.noise * sin**2 + north.noise * cos**2),
        Motion(east.velocity * cos - north.velocity * sin, east.noise * cos**2 + north.noise * sin**2),
    )


def _mean(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    known = ~np.isnan(velocity)
    if not known.any():
        return 0.0
    velocity, noise, weight = velocity[known], noise[known], weight[known]
    precision = weight / (np.cov(velocity, aweights=weight, ddof=0) + noise)
    return float(np.average(velocity, weights=precision))


def remove_systemic(
    motions: list[Motion], weight: np.ndarray, azimuth: np.ndarray, separation: np.ndarray
) -> list[Motion]:
    """Subtract the system's space velocity as it projects at each star, perspective included.

    `motions` follows COMPONENTS. A part of the space velocity that no star measures is taken as zero.
    """
    sin, cos, sin_off, cos_off = np.sin(azimuth), np.cos(azimuth), np.sin(separation), np.cos(separation)
    los, radial, tangential = (motion.velocity for motion in motions)
    sky_noise = (motions[1].noise + motions[2].noise) / 2
    # The three means are coupled only through the small separation, so a few passes settle them.
    for _ in range(_PASSES):
        away = _mean(los, motions[0].noise, weight)
        east = _mean(radial * sin + tangential * cos, sky_noise, weight)
        north = _mean(radial * cos - tangential * sin, sky_noise, weight)
        outward = east * sin + north * cos
        los = los - (away * cos_off + outward * sin_off)
        radial = radial - (outward * cos_off - away * sin_off)
        tangential = tangential - (east * cos - north * sin)
    return [Motion(new, old.noise) for new, old in zip((los, radial, tangential), motions, strict=True)]
