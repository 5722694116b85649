"""The record of what `mpijeans inspect` and every report show of one system's data."""

from typing import Any

import numpy as np

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.profiles import Kinematics, Observations, TracerProfile
from mpijeans.data.reduction.members import ReducedStars
from mpijeans.dynamics.constants import GRAVITY

_DRAWN_STARS = 5000
_LIGHT_SHARES = np.linspace(0.025, 0.975, 20)


def _radii_enclosing(tracer: TracerProfile, shares: np.ndarray) -> np.ndarray:
    """The projected radii that hold these shares of the light out to the profile's last point."""
    if tracer.noise == "poisson":
        outer = np.sqrt(np.cumsum(1 / tracer.error) / np.pi)
        radius, enclosed = np.append(0, outer), np.append(0, np.cumsum(tracer.value / tracer.error))
    else:
        radius = np.append(0, tracer.radius)
        ring = radius * np.append(0, np.maximum(tracer.value, 0))
        enclosed = np.append(0, np.cumsum(np.diff(radius) * (ring[1:] + ring[:-1])))
    return np.interp(shares * enclosed[-1], enclosed, radius)


def _binned_sigmas(points: Kinematics, tracer: TracerProfile) -> tuple[float, float]:
    """The plain mean dispersion of a table, and the mean weighted by light. The line of sight is preferred."""
    shown = points.tabulated & ((points.component == 0) | (0 not in points.component))
    order = np.argsort(points.radius[shown])
    radius, variance = points.radius[shown][order], points.variance[shown][order]
    mean = float(np.sqrt(variance).mean())
    if not len(tracer.radius):
        return mean, mean
    return mean, float(np.sqrt(np.interp(_radii_enclosing(tracer, _LIGHT_SHARES), radius, variance).mean()))


def _drawn_stars(reduced: ReducedStars) -> dict[str, Any]:
    stars = reduced.listed
    stars = stars.take(np.linspace(0, len(stars.row) - 1, min(len(stars.row), _DRAWN_STARS)).astype(int))
    component = int(np.isnan(stars.velocity[0]).all())
    east, north = stars.on_plane() if stars.azimuth.any() else (None, None)
    return {
        "east": east,
        "north": north,
        "radius": stars.radius,
        "component": component,
        "velocity": stars.velocity[component],
        "error": np.sqrt(stars.noise[component]),
        "membership": stars.weight,
        "variable": stars.variable,
    }


def _of_stars(reduced: ReducedStars) -> dict[str, Any]:
    sample, dispersion, gradient = reduced.sample, reduced.dispersion, reduced.gradient
    return {
        "stars": len(reduced.listed.row),
        "members": float(sample.membership.sum()),
        "membership_source": sample.membership_source,
        "variables": int(reduced.listed.variable.sum()),
        "systemic": None if np.isnan(sample.velocity[0]).all() else sample.systemic,
        "sigma": dispersion.sigma,
        "sigma_low": dispersion.low,
        "sigma_high": dispersion.high,
        "gradient": gradient
        and {"size": gradient.size, "error": gradient.error, "position_angle": gradient.position_angle},
        "headline_warnings": reduced.headline_warnings,
        "drawn_stars": _drawn_stars(reduced),
    }


def quick_look(observations: Observations, reduced: ReducedStars | None, tables: list[RoleTable]) -> dict[str, Any]:
    """Lengths are in pc, velocities in km/s and the mass in Msun. What does not apply is None."""
    absent = "stars members membership_source variables systemic sigma sigma_low sigma_high gradient drawn_stars"
    record: dict[str, Any] = dict.fromkeys([*absent.split(), "half_light_radius", "half_light_mass"])
    record |= {
        "points": sum(int(one.kept.sum()) for one in tables if one.kind in ("dispersion", "proper_motion")) or None,
        "columns": [column for table in tables for column in table.describe_roles()],
        "notes": [note for table in tables for note in table.notes],
        "headline_warnings": [],
    }
    if reduced:
        record |= _of_stars(reduced)
        sigma = reduced.dispersion.sigma
    else:
        record["sigma"], sigma = _binned_sigmas(observations.kinematics, observations.tracer)
    if observations.size or len(observations.tracer.radius):
        size = observations.size
        radius = size.radius if size else float(_radii_enclosing(observations.tracer, np.array([0.5]))[0])
        # Wolf et al. (2010): the mass inside the 3D half-light radius hardly depends on the anisotropy.
        record |= {"half_light_radius": radius, "half_light_mass": 4 * sigma**2 * radius / GRAVITY}
    return record
