"""What the sampler, the sweep, the calibration and the summaries ask of a closure.

A `Recipe` is a model with no data. Given data, it makes a `Setup`, and a compiled setup is a `Posterior`.

A *point* is a vector of the free parameters in the sampler's coordinates. A *state* is a point followed by any
coefficients that the closure treats apart. A *walker* is a state in the form in which the chain moves it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from mpijeans.components.parameters import Declaration, Hyperprior, Range
from mpijeans.data.profiles import Observations
from mpijeans.inference.moves import Slot
from mpijeans.mocks.system import MockData
from mpijeans.observations.observation import Curves
from mpijeans.quantities.registry import Prediction

Record = dict[str, Any]
"""A result by name, made of numbers, text, arrays and other records, so that it can be stored."""
Score = Literal["distance", "coverage"]
"""How a sweep judges a posterior. See `smoothing.score_of`."""
Smoothing = Mapping[str, Hyperprior]
"""A hyperprior for each smoothing strength, by the name of its training."""

# The columns that `Posterior.log_posteriors` returns.
LOG_POSTERIOR, LOG_LIKELIHOOD = range(2)


class Posterior(Protocol):
    """A setup, compiled and ready to be evaluated. An argument named `states` has the shape (states, dimensions).

    Attributes
    ----------
    free
        The length of a point.
    moves
        The kinds of move, such as `moves.NEARBY`, that are tried in turn to make one step of the chain.
    """

    free: int
    moves: np.ndarray

    @property
    def target(self) -> Any:
        """The NamedTuple that the compiled chain passes to `moves.evaluate`."""

    def new_slot(self, walker: np.ndarray) -> Slot:
        """A slot that holds a copy of this walker, ready for `moves.evaluate`."""

    def find_peak(self, chain: int, chains: int, random: np.random.Generator) -> np.ndarray:
        """Walkers around a peak, for chain number `chain` of `chains`, with that chain's start last.

        There are none if the priors allow no model.
        """

    def log_weight(self, states: np.ndarray) -> float:
        """A rough measure of how much the peak that these states explore matters."""

    def log_posteriors(self, states: np.ndarray) -> np.ndarray:
        """The log posterior and the log likelihood of each state, with shape (states, 2)."""

    def draw_from_prior(self, random: np.random.Generator) -> np.ndarray:
        """One state, drawn from the prior."""

    def observed_again(self, state: np.ndarray, random: np.random.Generator, noise_factor: float = 1.0) -> "Setup":
        """The same model and priors with new data, drawn from this state with `noise_factor` times the stated noise."""

    def predict(self, states: np.ndarray) -> Prediction:
        """The masses and radii that the states imply."""

    def profiles(self, states: np.ndarray, radii: np.ndarray) -> Curves:
        """Every profile by name, at radii in pc, with shape (states, radii)."""

    def maximise(self, states: np.ndarray) -> np.ndarray:
        """The state of highest posterior density, found by an optimiser that starts from the best of these draws."""


class Setup(Protocol):
    """What defines a fit, in plain values that can be hashed and sent to any rank."""

    @property
    def observations(self) -> Observations:
        """The data that are fitted."""

    @property
    def free(self) -> list[str]:
        """The names of a point's entries."""

    @property
    def dimensions(self) -> int:
        """The length of a state."""

    @property
    def step_seconds(self) -> float:
        """The rough CPU time of one step of a chain."""

    @property
    def declarations(self) -> list[Declaration]:
        """The name, unit and meaning of every parameter and coefficient."""

    @property
    def priors(self) -> dict[str, Range | float]:
        """The ranges and fixed values that were chosen for this fit, by name."""

    def values(self, states: np.ndarray) -> Curves:
        """Every entry of the states by name, in its own unit. States lie along the last axis."""

    def description(self) -> Record:
        """The model and its settings, as they are stored with a fit."""

    def watched_bounds(self) -> dict[str, Range]:
        """The range of each uniform prior. An end on which a posterior may harmlessly lean is NaN."""

    def with_free_distance(self) -> "Setup | None":
        """The same setup with the distance left to the data, or None if they cannot measure it."""


class Recipe(Protocol):
    """A model that can be set up on any data. Priors that are not given then scale with those data."""

    @property
    def strengths(self) -> tuple[str, ...]:
        """The names of the smoothing strengths that a training gives. The paper's one lambda has an empty name."""

    def setup(self, observations: Observations, smoothing: Smoothing) -> Setup:
        """The model on these data, with these hyperpriors for its smoothing strengths."""

    def sweep(self, mock: MockData, lambdas: np.ndarray, steps: int, seed: int, score: Score) -> dict[str, Record]:
        """Score each of `lambdas` on one mock, by chains of `steps` steps if the closure needs any.

        For each strength, it gives the score's `curve` over `lambdas`, its Monte Carlo `error`, and the mock's
        `trend`, which is the true values of any coefficients whose prior mean is trained too.
        """

    def sweep_seconds(self, observations: Observations, lambdas: int, steps: int) -> float:
        """The rough CPU time of `sweep` on a mock like these data, where `lambdas` is their number."""


@dataclass(frozen=True)
class Integrand:
    """A function on the unit cube, whose integral times a correction is the evidence.

    Attributes
    ----------
    log_density
        The log of that function, at one place in the cube.
    correction
        It takes the nested sampler's places, with shape (samples, dimensions), and their weights. It gives the
        `log_factor` to add to ln Z, its `error`, whether it `converged`, and the `physical_share_of_prior`.
    """

    log_density: Callable[[np.ndarray], float]
    correction: Callable[[np.ndarray, np.ndarray], Record] | None = None
