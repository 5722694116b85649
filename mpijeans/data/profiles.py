"""The checked profiles that a fit reads. Units are pc, km/s and Lsun."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

COMPONENTS = ("los", "pm_radial", "pm_tangential")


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
    errors_from_weights: bool = False  # if so, the errors hold only up to a common factor


@dataclass(frozen=True)
class Kinematics:
    """Projected velocity variances and their errors in (km/s)^2.

    `component` indexes COMPONENTS. Points are sorted by component, then radius. A `tabulated` point comes from
    a published table, whose error is in proportion to the measured value; any other error is Gaussian.
    """

    radius: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    component: np.ndarray
    tabulated: np.ndarray


@dataclass(frozen=True)
class StarSample:
    """Single stars, sorted by projected radius. Stars that may belong to the foreground are still in.

    `velocity` and `noise` have a row for each of COMPONENTS, with NaN where a star lacks one.
    """

    radius: np.ndarray
    velocity: np.ndarray  # with the systemic motion, and any gradient, taken out
    noise: np.ndarray  # the variance of the measurement
    membership: np.ndarray
    membership_source: Literal["given", "fitted", "none"]
    foreground: np.ndarray  # (Gaussians, 3): the share, mean and dispersion of its line-of-sight `velocity`
    systemic: float  # along the line of sight
    row: np.ndarray  # of the file, counted from 1 among its data rows; the first, for a star with several
    epochs: np.ndarray


@dataclass(frozen=True)
class HalfLightRadius:
    """A published projected half-light radius, which stands in for a tracer profile. The error may be zero."""

    radius: float
    error: float


def no_tracer() -> TracerProfile:
    return TracerProfile(np.empty(0), np.empty(0), np.empty(0), "counts", "poisson")


@dataclass(frozen=True)
class Observations:
    """All that a likelihood can know of one system. With a `size`, the tracer profile has no points.

    `kinematics` holds the binned tables and the binned `stars`.
    """

    tracer: TracerProfile
    kinematics: Kinematics
    stars: StarSample | None = None
    size: HalfLightRadius | None = None
