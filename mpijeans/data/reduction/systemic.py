"""Stars' velocities in the system's own frame: along the line of sight, radial and tangential."""

import numpy as np

from mpijeans.data.reading.velocities import Motion

_PASSES = 4


def _mean(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> float:
    known = ~np.isnan(velocity)
    if not known.any():
        return 0.0
    velocity, noise, weight = velocity[known], noise[known], weight[known]
    precision = weight / (np.cov(velocity, aweights=weight, ddof=0) + noise)
    return float(np.average(velocity, weights=precision))


def remove_systemic(
    motions: list[Motion], weight: np.ndarray, azimuth: np.ndarray, separation: np.ndarray
) -> tuple[list[Motion], float]:
    """Subtract the system's space velocity as it projects at each star, perspective included.

    `motions` follows COMPONENTS. A part of the space velocity that no star measures is taken as zero.
    The systemic velocity along the line of sight is returned too.
    """
    sin, cos, sin_off, cos_off = np.sin(azimuth), np.cos(azimuth), np.sin(separation), np.cos(separation)
    los, radial, tangential = (motion.velocity for motion in motions)
    sky_noise = (motions[1].noise + motions[2].noise) / 2
    systemic = 0.0
    # The three means are coupled only through the small separation, so a few passes settle them.
    for _ in range(_PASSES):
        away = _mean(los, motions[0].noise, weight)
        east = _mean(radial * sin + tangential * cos, sky_noise, weight)
        north = _mean(radial * cos - tangential * sin, sky_noise, weight)
        systemic += away
        outward = east * sin + north * cos
        los = los - (away * cos_off + outward * sin_off)
        radial = radial - (outward * cos_off - away * sin_off)
        tangential = tangential - (east * cos - north * sin)
    return [Motion(new, old.noise) for new, old in zip((los, radial, tangential), motions, strict=True)], systemic
