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
    """Projected velocity variances and their Gaussian errors in (km/s)^2.

    `component` indexes COMPONENTS. Points are sorted by component, then radius.
    """

    radius: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    component: np.ndarray


@dataclass(frozen=True)
class Observations:
    """All that the likelihood knows of one system."""

    tracer: TracerProfile
    kinematics: Kinematics
