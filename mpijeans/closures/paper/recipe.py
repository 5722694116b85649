"""A model under the paper's closure before it meets its data, and how a sweep scores it on one mock.

The score S(lambda) says how far the coefficients' posterior lies from the truth, at the true mass model.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.setup import PaperSetup, Penalty, default_parameters
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.halos import Halo
from mpijeans.components.light import Profile, Tracer
from mpijeans.components.parameters import Parameter, Range, Uniform, rounded
from mpijeans.data.profiles import Observations
from mpijeans.inference.interfaces import Record, Score, Smoothing
from mpijeans.inference.smoothing import score_of
from mpijeans.mocks.system import MockData, System, judged_radii
from mpijeans.observations.scales import scales_of

# Each chain is cut into this many batches, whose scatter gives the Monte Carlo error.
_BATCHES = 20
# This share of the least other lambda stands in for zero, at which the penalty has no logarithm.
_VANISHING = 1e-12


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


def sweep_target(setup: PaperSetup, system: System, anisotropy: Profile, score: Score) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from the coefficients to the quantities that are scored, and their true values in (km/s)^2.

    The matrix has shape (coefficients, quantities). The score "distance" judges the coefficients themselves, and
    "coverage" judges the radial variance at a few radii.
    """
    spline, edge = setup.spline, system.structure.edge
    variance = system.radial_variance(anisotropy)
    if score == "distance":
        return np.eye(spline.coefficients), spline.reference_coefficients(lambda x: variance(system.rc * x), edge)
    radii = judged_radii(system)
    return spline.basis(edge)(radii / system.rc).T, variance(radii)


def sweep_curve(
    setup: PaperSetup, system: System, anisotropy: Profile, lambdas: np.ndarray, steps: int, seed: int, score: Score
) -> tuple[np.ndarray, np.ndarray]:
    """The score and its Monte Carlo error at each of `lambdas`.

    Every lambda has a chain of its own, but all use the same random numbers, so that noise hardly moves the minimum.

    Parameters
    ----------
    setup
        The mock's data, with every parameter but lambda fixed.
    system, anisotropy
        The mock's true mass model, and its true beta as a function of the radius in pc.
    steps
        The length of each chain.
    """
    lambdas = np.maximum(lambdas, _VANISHING * lambdas[lambdas > 0].min())
    posterior = PaperPosterior(replace(setup, priors=setup.priors | {"lambda": (lambdas.min() / 2, lambdas.max() * 2)}))
    readout, truth = sweep_target(setup, system, anisotropy, score)
    batch = math.ceil(steps / _BATCHES)
    averaging = np.full(batch, 1 / batch)
    # These hold the mean miss and the mean squared miss of each batch.
    moments = np.empty((2, _BATCHES, len(lambdas), len(truth)))
    for index, smoothing in enumerate(lambdas):
        draws = posterior.draw_coefficients(np.log([smoothing]), batch * _BATCHES, seed)
        misses = (draws @ readout - truth).reshape(_BATCHES, batch, -1)
        moments[:, :, index] = averaging @ misses, averaging @ misses**2
    totals = moments.sum(axis=1)
    # The jackknife scores the chain again with each batch left out in turn.
    jackknife = score_of(score, *((totals[:, None] - moments) / (_BATCHES - 1)))
    return score_of(score, *(totals / _BATCHES)), jackknife.std(axis=0) * np.sqrt(_BATCHES - 1)
