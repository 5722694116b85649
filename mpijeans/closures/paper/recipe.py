"""A model under the paper's closure, before it meets its data."""

from dataclasses import dataclass, replace

import numpy as np

from mpijeans.closures.paper.parameters import default_parameters
from mpijeans.closures.paper.setup import PaperSetup, Penalty
from mpijeans.closures.paper.sweep import sweep_curve
from mpijeans.closures.paper.tables.spline import Spline
from mpijeans.components.declarations import Parameter, rounded
from mpijeans.components.halos import Halo
from mpijeans.components.priors import Range, Uniform
from mpijeans.components.tracers import Tracer
from mpijeans.data.profiles import Observations
from mpijeans.inference.interfaces import Record, Score, Smoothing
from mpijeans.mocks.truth import MockData
from mpijeans.observations.scales import scales_of


@dataclass(frozen=True)
class PaperRecipe:
    tracer: Tracer
    halo: Halo | None
    massless: bool
    spline: Spline
    priors: dict[str, Range | float]
    penalty: Penalty = "none"
    curvature_weight: float = 0.25
    constraints: bool = True
    coefficient_limit: float | None = None
    mass_at: float | None = None

    @property
    def strengths(self) -> tuple[str, ...]:
        return ("",)

    @property
    def has_proper_prior(self) -> bool:
        return self.constraints and self.penalty != "absolute"

    def parameters(self, observations: Observations) -> dict[str, Parameter]:
        return default_parameters(observations, scales_of(observations), self.tracer, self.halo, self.massless)

    def setup(self, observations: Observations, smoothing: Smoothing) -> PaperSetup:
        scales, defaults = scales_of(observations), dict[str, Range | float]()
        for name, parameter in default_parameters(observations, scales, self.tracer, self.halo, self.massless).items():
            prior = parameter.prior
            assert isinstance(prior, Uniform | float)
            defaults[name] = (prior.low, prior.high) if isinstance(prior, Uniform) else prior
        return PaperSetup(
            # Single stars would only weigh down every task.
            replace(observations, stars=None),
            self.tracer,
            self.halo,
            self.spline,
            defaults | self.priors,
            self.coefficient_limit or rounded(20 * scales.variance),
            self.penalty,
            self.curvature_weight,
            smoothing.get(""),
            self.constraints,
            self.mass_at,
        )

    def sweep(self, mock: MockData, lambdas: np.ndarray, steps: int, seed: int, score: Score) -> dict[str, Record]:
        setup = self.setup(mock.observations, {})
        unused = {name: 0.0 if name == "background" else 1.0 for name in setup.priors}
        setup = replace(setup, priors=dict(unused | mock.values))
        curve, error = sweep_curve(setup, mock.target.system, mock.target.anisotropy, lambdas, steps, seed, score)
        return {"": {"curve": curve, "error": error, "trend": np.empty(0)}}

    def sweep_seconds(self, observations: Observations, lambdas: int, steps: int) -> float:
        return lambdas * (3e-4 + 1.6e-8 * steps * self.spline.coefficients**2)
