"""What the sampler, the sweep, the calibration and the summaries ask of a closure.

A *point* is a vector of the free parameters in the sampler's coordinates. A *state* is a point followed by any
coefficients that the closure treats apart. A *walker* is a state in the form in which the chain moves it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from mpijeans.components.declarations import Declaration
from mpijeans.components.priors import Hyperprior, Range
from mpijeans.data.profiles import Observations
from mpijeans.inference.moves import Slot
from mpijeans.mocks.truth import MockData
from mpijeans.observations.observation import Curves
from mpijeans.quantities.registry import Prediction

Record = dict[str, Any]
Score = Literal["distance", "coverage"]
Smoothing = Mapping[str, Hyperprior]
"""A hyperprior for each smoothing strength, by the name of its training."""


class Posterior(Protocol):
    """A setup, ready to be evaluated."""

    free: int
    moves: np.ndarray  # that make one step of the chain

    @property
    def target(self) -> Any:
        """What the compiled chain evaluates."""

    def new_slot(self, walker: np.ndarray) -> Slot: ...

    def find_peak(self, chain: int, chains: int, random: np.random.Generator) -> np.ndarray:
        """Walkers around a peak, with the chain's start last; or none, if the priors allow no model."""

    def log_weight(self, states: np.ndarray) -> float:
        """A rough measure of how much the peak that these states explore matters."""

    def log_posteriors(self, states: np.ndarray) -> np.ndarray:
        """Shape (states, 2): the log posterior and the log likelihood."""

    def draw_from_prior(self, random: np.random.Generator) -> np.ndarray:
        """One state."""

    def observed_again(self, state: np.ndarray, random: np.random.Generator, noise_factor: float = 1.0) -> "Setup":
        """The same model and priors, with data drawn from this state's likelihood, or with more noise than that."""

    def predict(self, states: np.ndarray) -> Prediction: ...

    def profiles(self, states: np.ndarray, radii: np.ndarray) -> Curves:
        """Each with shape (states, radii)."""

    def maximise(self, states: np.ndarray) -> np.ndarray: ...


class Setup(Protocol):
    """What defines a fit, in plain values that can be hashed and sent to any rank."""

    @property
    def observations(self) -> Observations: ...

    @property
    def free(self) -> list[str]:
        """The names of a point's entries."""

    @property
    def dimensions(self) -> int: ...

    @property
    def step_seconds(self) -> float:
        """The rough CPU time of one step of a chain."""

    @property
    def declarations(self) -> list[Declaration]:
        """Of every parameter and coefficient."""

    def values(self, states: np.ndarray) -> Curves:
        """Every entry of the states by name, in its own unit. States lie along the last axis."""

    def description(self) -> Record: ...

    def watched_bounds(self) -> dict[str, Range]:
        """The ranges of the priors that were meant to be too wide to matter."""

    def with_free_distance(self) -> "Setup | None":
        """The same with the distance left to the data, if they can measure it."""


class Recipe(Protocol):
    """A model that can be set up on any data. Priors that are not given then scale with those data."""

    @property
    def strengths(self) -> tuple[str, ...]:
        """The names of the smoothing strengths that a training gives. The paper's one lambda has an empty name."""

    def setup(self, observations: Observations, smoothing: Smoothing) -> Setup: ...

    def sweep(self, mock: MockData, lambdas: np.ndarray, steps: int, seed: int, score: Score) -> dict[str, Record]:
        """For each strength: the score's `curve` over `lambdas`, its Monte Carlo `error`, and the mock's `trend`."""

    def sweep_seconds(self, observations: Observations, lambdas: int, steps: int) -> float: ...


@dataclass(frozen=True)
class Integrand:
    """A log density on the unit cube, whose integral times a correction is the evidence.

    `correction` takes the nested sampler's points and weights. It gives `log_factor`, its `error`, whether it
    `converged`, and the `physical_share_of_prior`.
    """

    log_density: Callable[[np.ndarray], float]
    correction: Callable[[np.ndarray, np.ndarray], Record] | None = None
