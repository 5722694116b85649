"""A model under the paper's closure, before it meets its data."""

from dataclasses import dataclass, replace

import numpy as np

from mpijeans.closures.paper.parameters import default_parameters
from mpijeans.closures.paper.setup import PaperSetup, Penalty
from mpijeans.closures.paper.sweep import sweep_curve
from mpijeans.closures.paper.tables.spline import Spline
from mpijeans.components.halos import Halo
from mpijeans.components.parameters import Parameter, Range, Uniform, rounded
from mpijeans.components.tracers import Tracer
from mpijeans.data.profiles import Observations
from mpijeans.inference.interfaces import Record, Score, Smoothing
from mpijeans.mocks.system import MockData
from mpijeans.observations.scales import scales_of


@dataclass(frozen=True)
class PaperRecipe:
    """A model that can be set up on any data. It is an `interfaces.Recipe`.

    Its fields mean what those of `PaperSetup` do, but `priors` holds only those that the user gave. The other
    priors, and a `coefficient_limit` of None, are scaled to the data.
    """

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
        """The paper's model has one smoothing strength, whose name is empty."""
        return ("",)

    @property
    def has_proper_prior(self) -> bool:
        """Whether the prior is normalised, so that true values can be drawn from it."""
        return self.constraints and self.penalty != "absolute"

    def parameters(self, observations: Observations) -> dict[str, Parameter]:
        """Every parameter but lambda, by name, with the default prior that it would have on these data."""
        return default_parameters(observations, scales_of(observations), self.tracer, self.halo, self.massless)

    def setup(self, observations: Observations, smoothing: Smoothing) -> PaperSetup:
        """The model on these data. Lambda gets the hyperprior in `smoothing`, if there is one.

        The single stars are left out, since this closure fits only bins and they would be sent with every task.
        """
        scales = scales_of(observations)
        defaults: dict[str, Range | float] = {}
        for name, parameter in default_parameters(observations, scales, self.tracer, self.halo, self.massless).items():
            prior = parameter.prior
            assert isinstance(prior, Uniform | float)
            defaults[name] = (prior.low, prior.high) if isinstance(prior, Uniform) else prior
        return PaperSetup(
            observations=replace(observations, stars=None),
            tracer=self.tracer,
            halo=self.halo,
            spline=self.spline,
            priors=defaults | self.priors,
            coefficient_limit=self.coefficient_limit or rounded(20 * scales.variance),
            penalty=self.penalty,
            curvature_weight=self.curvature_weight,
            hyperprior=smoothing.get(""),
            constraints=self.constraints,
            mass_at=self.mass_at,
        )

    def sweep(self, mock: MockData, lambdas: np.ndarray, steps: int, seed: int, score: Score) -> dict[str, Record]:
        """The score of each of `lambdas` on one mock, by a chain of `steps` steps at the true mass model."""
        setup = self.setup(mock.observations, {})
        # A parameter for which the mock has no true value is fixed where it has no effect.
        neutral = {name: 0.0 if name == "background" else 1.0 for name in setup.priors}
        setup = replace(setup, priors=dict(neutral | mock.values))
        curve, error = sweep_curve(setup, mock.target.system, mock.target.anisotropy, lambdas, steps, seed, score)
        return {"": {"curve": curve, "error": error, "trend": np.empty(0)}}

    def sweep_seconds(self, observations: Observations, lambdas: int, steps: int) -> float:
        """The rough CPU time of `sweep`, where `lambdas` is their number."""
        return lambdas * (3e-4 + 1.6e-8 * steps * self.spline.coefficients**2)
