"""What defines a fit, in plain values that can be hashed and sent to any rank."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import gammaincc

from ..data.profiles import Observations
from ..dynamics.spline import Spline
from ..dynamics.system import System
from ..dynamics.tables import Family
from ..dynamics.tracers import TRACERS
from . import layout as at

Penalty = Literal["none", "absolute", "relative"]
Range = tuple[float, float]

SLOT_OF = {
    **{tracer.shape_name: at.SHAPE for tracer in TRACERS.values() if tracer.shape_name},
    "rho0": at.RHO0,
    "tracer_density": at.RHO0,
    "rc": at.RC,
    "mass_to_light": at.MASS_TO_LIGHT,
    "mass_per_count": at.MASS_TO_LIGHT,
    "rho_s": at.RHO_S,
    "rs": at.RS,
    "inner_slope": at.INNER_SLOPE,
    "lambda": at.SMOOTHING,
    "background": at.BACKGROUND,
    "brightness_error_scale": at.BRIGHTNESS_SCALE,
    "dispersion_error_scale": at.DISPERSION_SCALE,
}


@dataclass(frozen=True)
class Hyperprior:
    """The inverse-gamma distribution of lambda: the paper's alpha is the shape, and its beta the scale."""

    shape: float
    scale: float

    @property
    def ceiling(self) -> float:
        """Where the tail is cut. Far beyond, the penalty would drown the data in rounding error."""
        return 1e6 * self.scale / self.shape

    @property
    def share_kept(self) -> float:
        return float(gammaincc(self.shape, self.scale / self.ceiling))


@dataclass(frozen=True)
class Setup:
    """`priors` gives each parameter a range or a fixed value. With a hyperprior, lambda needs no entry."""

    observations: Observations
    tracer: str
    halo: str
    spline: Spline
    priors: dict[str, Range | float]
    coefficient_limit: float
    penalty: Penalty = "none"
    curvature_weight: float = 0.25
    hyperprior: Hyperprior | None = None
    constraints: bool = True

    @property
    def massless(self) -> bool:
        return "tracer_density" in self.priors

    @property
    def free(self) -> list[str]:
        """The names of a point's entries."""
        ranged = [name for name, prior in self.priors.items() if isinstance(prior, tuple)]
        return ranged + ["lambda"] * (self.hyperprior is not None)

    @property
    def dimensions(self) -> int:
        return len(self.free) + self.spline.coefficients

    @property
    def family(self) -> Family:
        shape = self.priors.get(TRACERS[self.tracer].shape_name or "")
        return Family(self.tracer, self.halo, self.spline, None if isinstance(shape, tuple) else shape)

    @property
    def log_box_density(self) -> float:
        """The coefficients are uniform in a box, unless the relative penalty is their prior."""
        return 0.0 if self.penalty == "relative" else -self.spline.coefficients * math.log(self.coefficient_limit)

    def fixed_parameters(self) -> np.ndarray:
        parameters = np.ones(at.SLOTS)
        parameters[[at.SHAPE, at.RHO_S, at.BACKGROUND]] = 0.0
        for name, prior in self.priors.items():
            if not isinstance(prior, tuple):
                parameters[SLOT_OF[name]] = prior
        return parameters

    def point_bounds(self) -> np.ndarray:
        """Shape (2, free)."""
        ranges = [(name, prior) for name, prior in self.priors.items() if isinstance(prior, tuple)]
        bounds = [prior if SLOT_OF[name] in at.LINEAR_SLOTS else np.log(prior) for name, prior in ranges]
        if self.hyperprior:
            bounds.append((-math.inf, math.log(self.hyperprior.ceiling)))
        return np.array(bounds, float).reshape(-1, 2).T.copy()

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The free parameters in their own units, from points or states along the last axis."""
        columns = {name: points[..., index] for index, name in enumerate(self.free)}
        return {name: x if SLOT_OF[name] in at.LINEAR_SLOTS else np.exp(x) for name, x in columns.items()}

    def fixed_at(self, values: dict[str, float]) -> "Setup":
        """The same with some parameters fixed."""
        hyperprior = None if "lambda" in values else self.hyperprior
        return replace(self, priors=self.priors | values, hyperprior=hyperprior)

    def without_penalty(self) -> "Setup":
        priors = {name: prior for name, prior in self.priors.items() if name != "lambda"}
        return replace(self, priors=priors, penalty="none", hyperprior=None)


def system_of(tracer: str, halo: str, values: dict[str, float]) -> System:
    """The mass model that named parameters describe."""
    return System(
        tracer,
        shape=values.get(TRACERS[tracer].shape_name or "", 0.0),
        rho0=values["rho0"] if "rho0" in values else values["tracer_density"],
        rc=values["rc"],
        massless="rho0" not in values,
        halo=halo,
        **{name: values[name] for name in ("rho_s", "rs", "inner_slope") if name in values},
    )
