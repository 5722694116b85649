"""What a reader must know of a flexible fit."""

import numpy as np

from ...data.profiles import Observations
from ...inference.interfaces import Record

_LARGE_SHARE = 0.3  # of the mass, beyond the kinematics
_BINARY_DISPERSION = 4.5  # km/s: binaries alone can give nearly this much (McConnachie & Cote 2010)
_SAMPLE_MISMATCH = 0.07  # the scatter in ln d that different samples of stars give in real clusters


def flexible_warnings(observations: Observations, distance: float | None, fit: Record) -> list[str]:
    found, posterior = [], fit["posterior"]
    if "mass_within_half_light" in fit["upper_limits"]:
        found.append(
            "The dispersion is not resolved, so the masses, densities and J-factors are upper limits. Quote them as "
            "such: their medians only reflect the lower end of the prior."
        )
    share = posterior.get("share_beyond_kinematics")
    if share and share["p50"] > _LARGE_SHARE:
        found.append(
            f"{share['p50']:.0%} of the total mass lies beyond the last kinematic point, where only the light and the "
            "prior set it. Prefer mass_within_half_light, or add dispersions further out."
        )
    stars, dispersion = observations.stars, posterior.get("sigma_los")
    exposed = stars and dispersion and np.average(stars.epochs == 1, weights=stars.membership) > 0.5
    if exposed and dispersion["p16"] < _BINARY_DISPERSION and "binary_fraction" not in posterior:
        found.append(
            f"The dispersion may be under {_BINARY_DISPERSION} km/s and most stars have one epoch, so unresolved "
            "binaries could give much of it. Add --binaries to allow for them, unless they were removed already."
        )
    implied = fit.get("implied_distance")
    if implied and distance:
        error = np.hypot(np.log(implied["p84"] / implied["p16"]) / 2, _SAMPLE_MISMATCH)
        if abs(np.log(implied["p50"] / distance)) > 2.5 * error:
            found.append(
                f"The two kinds of velocity imply a distance of {implied['p50']:.0f} pc, far from the "
                f"{distance:.0f} pc given. Check the distance, and the unit of the proper motions."
            )
    return found
