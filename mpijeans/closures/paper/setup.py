"""What defines a fit under the paper's closure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mpijeans.closures.paper import workspace as at
from mpijeans.closures.paper.parameters import SMOOTHING, default_parameters, slots_of
from mpijeans.closures.paper.tables.spline import Spline
from mpijeans.closures.paper.tables.tabulation import Family
from mpijeans.components.declarations import VARIANCE_UNIT, Declaration, Scales
from mpijeans.components.halos import Halo
from mpijeans.components.priors import Hyperprior, Range
from mpijeans.components.tracers import Tracer
from mpijeans.data.profiles import Observations
from mpijeans.inference.interfaces import Record
from mpijeans.observations.observation import Curves
from mpijeans.observations.scales import scales_of

Penalty = Literal["none", "absolute", "relative"]


@dataclass(frozen=True)
class PaperSetup:
    """`priors` gives each parameter a range or a fixed value. With a hyperprior, lambda needs no entry."""

    observations: Observations
    tracer: Tracer
    halo: Halo | None
    spline: Spline
    priors: dict[str, Range | float]
    coefficient_limit: float
    penalty: Penalty = "none"
    curvature_weight: float = 0.25
    hyperprior: Hyperprior | None = None
    constraints: bool = True
    mass_at: float | None = None
    variance_sum: float | None = None  # the yardstick of the relative penalty, if it must not follow the data

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.observations)

    @cached_property
    def slots(self) -> dict[str, int]:
        return slots_of(self.tracer, self.halo)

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
        shape = self.priors.get(self.tracer.shape.name) if self.tracer.shape else None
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
                parameters[self.slots[name]] = prior
        return parameters

    def point_bounds(self) -> np.ndarray:
        """Shape (2, free)."""
        ranges = [(name, prior) for name, prior in self.priors.items() if isinstance(prior, tuple)]
        bounds = [prior if self.slots[name] in at.LINEAR_SLOTS else np.log(prior) for name, prior in ranges]
        if self.hyperprior:
            bounds.append((-math.inf, math.log(self.hyperprior.ceiling)))
        return np.array(bounds, float).reshape(-1, 2).T.copy()

    def values(self, states: np.ndarray) -> Curves:
        """The free parameters in their own units, and the coefficients of states that have them."""
        columns = {name: states[..., index] for index, name in enumerate(self.free)}
        found = {name: x if self.slots[name] in at.LINEAR_SLOTS else np.exp(x) for name, x in columns.items()}
        coefficients = np.moveaxis(states[..., len(columns) :], -1, 0)
        return found | {f"a_{index}": column for index, column in enumerate(coefficients, 1)}

    def fixed_at(self, values: dict[str, float]) -> "PaperSetup":
        """The same with some parameters fixed."""
        hyperprior = None if "lambda" in values else self.hyperprior
        return replace(self, priors=self.priors | values, hyperprior=hyperprior)

    def without_penalty(self) -> "PaperSetup":
        priors = {name: prior for name, prior in self.priors.items() if name != "lambda"}
        return replace(self, priors=priors, penalty="none", hyperprior=None)

    @property
    def step_seconds(self) -> float:
        observations, n, halo = self.observations, self.spline.coefficients, self.halo is not None
        per_point = 0.2 * len(observations.tracer.radius) + (0.6 + 0.8 * halo) * len(observations.kinematics.radius)
        return 1e-6 * (per_point + (0.3 + 0.2 * (self.penalty != "none")) * n**2 + 25 * halo)

    @property
    def declarations(self) -> list[Declaration]:
        known = default_parameters(self.observations, self.scales, self.tracer, self.halo, self.massless)
        known["lambda"] = SMOOTHING
        priors = self.priors | ({"lambda": self.hyperprior} if self.hyperprior else {})
        meaning = "A coefficient of the spline of the radial variance."
        return [
            *(known[name].with_prior(prior) for name, prior in priors.items() if name in known),
            *(
                Declaration(f"a_{index}", f"a_{{{index}}}", VARIANCE_UNIT, "Spline coefficient", meaning, "coefficient")
                for index in range(1, self.spline.coefficients + 1)
            ),
        ]

    def description(self) -> Record:
        spline, hyperprior = self.spline, self.hyperprior
        return {
            "system": "paper",
            "tracer": self.tracer.name,
            "halo": self.halo.name if self.halo else "none",
            "coefficients": spline.coefficients,
            "ends_at_zero": spline.ends_at_zero,
            "order": spline.order,
            "knots": spline.knots,
            "penalty": self.penalty,
            "curvature_weight": self.curvature_weight,
            "constraints": self.constraints,
            "hyperprior": {"alpha": hyperprior.shape, "beta": hyperprior.scale} if hyperprior else None,
            "priors": {name: list(prior) if isinstance(prior, tuple) else prior for name, prior in self.priors.items()},
            "coefficient_limit": self.coefficient_limit,
            "mass_at": self.mass_at,
        }

    def watched_bounds(self) -> dict[str, Range]:
        ranges = {name: prior for name, prior in self.priors.items() if isinstance(prior, tuple)}
        # A background at its lower bound is simply absent.
        return {name: (math.nan, prior[1]) if name == "background" else prior for name, prior in ranges.items()}

    def with_free_distance(self) -> None:
        return None
