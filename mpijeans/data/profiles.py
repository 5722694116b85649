"""The checked profiles that a fit reads. Lengths are in pc, velocities in km/s and luminosities in Lsun."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

# These are the components of velocity: along the line of sight, then radial and tangential in the plane of the sky.
COMPONENTS = ("los", "pm_radial", "pm_tangential")
LOS, RADIAL, TANGENTIAL = range(len(COMPONENTS))


@dataclass(frozen=True)
class TracerProfile:
    """Surface brightness (Lsun/pc^2) or star counts (1/pc^2), sorted by projected radius.

    The meaning of `error` follows `noise`:

    - "linear": the standard deviation of `value`;
    - "log": the standard deviation of ln(value), for magnitudes and log columns;
    - "poisson": the density that one star adds to the annulus, so `value / error` is its count.
    """

    radius: np.ndarray
    value: np.ndarray
    error: np.ndarray
    quantity: Literal["luminosity", "counts"] = "luminosity"
    noise: Literal["linear", "log", "poisson"] = "linear"
    errors_from_weights: bool = False  # If so, the errors are known only up to a common factor.


@dataclass(frozen=True)
class Kinematics:
    """Projected velocity variances and their errors in (km/s)^2. Each array has one entry for each point.

    `component` indexes COMPONENTS. Points are sorted by component, then by projected radius. A `tabulated` point comes
    from a published table, whose error is in proportion to the measured value. Any other error is Gaussian.
    """

    radius: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    component: np.ndarray
    tabulated: np.ndarray


@dataclass(frozen=True)
class StarSample:
    """Single stars, sorted by projected radius. Stars that may belong to the foreground are still in.

    Attributes
    ----------
    radius
        Each star's projected radius in pc.
    velocity
        The velocities in km/s, with the systemic motion and any gradient taken out. The shape is (3, stars), with a row
        for each of COMPONENTS, and NaN where a star lacks one.
    noise
        The variance of each measurement in (km/s)^2, with the same shape.
    membership
        Each star's probability of being a member.
    membership_source
        Whether the table gave the probabilities, we fitted them, or every star counts as a member.
    foreground
        The Gaussians that describe the foreground's line-of-sight `velocity`. The shape is (Gaussians, 3), and each row
        holds a share, a mean and a dispersion.
    systemic
        The system's velocity along the line of sight, in km/s.
    row
        Each star's first row in the file, counted from 1 among the rows of data.
    epochs
        The number of measurements that were combined for each star.
    """

    radius: np.ndarray
    velocity: np.ndarray
    noise: np.ndarray
    membership: np.ndarray
    membership_source: Literal["given", "fitted", "none"]
    foreground: np.ndarray
    systemic: float
    row: np.ndarray
    epochs: np.ndarray


@dataclass(frozen=True)
class HalfLightRadius:
    """A published projected half-light radius, which stands in for a tracer profile. The error may be zero."""

    radius: float
    error: float


def no_tracer() -> TracerProfile:
    """A tracer profile with no points, for a system that has only a half-light radius, or no light at all."""
    return TracerProfile(np.empty(0), np.empty(0), np.empty(0), "counts", "poisson")


@dataclass(frozen=True)
class Observations:
    """All that a likelihood can know of one system.

    `kinematics` holds both the binned tables and the bins made from `stars`. If there is a `size`, then `tracer` has no
    points.
    """

    tracer: TracerProfile
    kinematics: Kinematics
    stars: StarSample | None = None
    size: HalfLightRadius | None = None
