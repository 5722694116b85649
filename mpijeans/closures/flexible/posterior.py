"""The posterior of one flexible model. It wraps the compiled kernels for Python callers."""

import math

import numpy as np

from mpijeans.closures.flexible.evaluation import FIRST, FlexibleTarget, FlexibleWork, fill_models, prior_points
from mpijeans.closures.flexible.prediction import FlexiblePrediction
from mpijeans.closures.flexible.setup import MOVES_PER_STEP, FlexibleSetup
from mpijeans.compiling.steps import BoundStep, Program
from mpijeans.components.component import DATA, Component
from mpijeans.dynamics import grid as row
from mpijeans.inference import chains
from mpijeans.inference.chains import Peak, find_peak
from mpijeans.inference.interfaces import LOG_LIKELIHOOD, LOG_POSTERIOR
from mpijeans.inference.moves import ACROSS, NEARBY, WHOLE_DIFFERENCE, Slot
from mpijeans.inference.proposals import MANY_PARAMETERS
from mpijeans.observations.observation import Curves, ModelSubject

_CHUNK = 250  # Only this many draws have their whole grids in memory at once.
_STARTS = 30
_MOST_TRIES = 1000


class FlexiblePosterior:
    """A FlexibleSetup, compiled. `inference.interfaces.Posterior` explains the methods that every closure has."""

    def __init__(self, setup: FlexibleSetup) -> None:
        self.setup = setup
        self.free = len(setup.free)
        self._owners: list[Component] = []
        steps = []
        for part in setup.parts:
            for step in part.component.steps(part.frame):
                self._owners.append(part.component)
                steps.append(BoundStep(step, part.span, part.population or 0))
        self._program = Program(steps)
        self.target = FlexibleTarget(setup.prior_table, self._program.code)
        usual = ACROSS if self.free > MANY_PARAMETERS else NEARBY
        self.moves = np.resize([NEARBY] + [usual] * 6 + [WHOLE_DIFFERENCE], MOVES_PER_STEP if self.free else 0)
        self._grids = np.array([frame.grid.new_rows() for frame in setup.frames])

    def new_slot(self, walker: np.ndarray) -> Slot:
        return Slot(walker.copy(), walker.copy(), FlexibleWork(np.empty(len(self.target.priors)), self._grids))

    def log_posteriors(self, states: np.ndarray) -> np.ndarray:
        return self._fill(self.target, states, self._grids[None])

    def last_step_of(self, component: Component) -> BoundStep:
        """The last step of that component. Its settings hold what the latest evaluation wrote to them."""
        return self._program.steps[max(index for index, owner in enumerate(self._owners) if owner is component)]

    def prior_points(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Random points from the prior, with shape (count, free parameters)."""
        return prior_points(self.target.priors, count, random)

    def log_likelihood_of(self, values: np.ndarray) -> float:
        """The log likelihood for a value of every parameter at the stated distance, whatever their priors."""
        # A table of zeros makes every parameter FIXED.
        fixed = self.target._replace(priors=np.zeros_like(self.target.priors))
        fixed.priors[:, FIRST] = values
        return float(self._fill(fixed, np.empty((1, 0)), self._grids[None])[0, LOG_LIKELIHOOD])

    def draw_from_prior(self, random: np.random.Generator) -> np.ndarray:
        for _ in range(_MOST_TRIES):
            state = self.prior_points(1, random)
            if self.log_posteriors(state)[0, LOG_POSTERIOR] > -math.inf:
                return state[0]
        raise chains.NoModelError

    def observed_again(
        self, state: np.ndarray, random: np.random.Generator, noise_factor: float = 1.0
    ) -> FlexibleSetup:
        mocks = []
        for population, model in zip(self.setup.populations, self.predict_each(state[None]), strict=True):
            # Data are converted at the stated distance, so a mock of them needs the parameters there too.
            values = {name: float(column[0]) for name, column in model.stated_values.items()}
            values["noise_factor"] = noise_factor
            values["rough_radius"] = population.scales.radius
            mixed = tuple(ModelSubject(each.projected, _metallicities_of(each)) for each in model.populations)
            observations = population.observations
            for table in population.tables:
                observations = table.mock(ModelSubject(model.projected, values, mixed), observations, random)
            mocks.append(observations)
        return self.setup.with_data(mocks)

    def peak(self, random: np.random.Generator) -> Peak:
        """The peak of the posterior, climbed from the best of a few draws near the middle of the prior."""
        starts = 0.5 * self.prior_points(_STARTS, random)
        return self._climb(starts[np.argmax(self.log_posteriors(starts)[:, LOG_POSTERIOR])])

    def find_peak(self, chain: int, chains: int, random: np.random.Generator) -> np.ndarray:
        peak = self.peak(random)
        if peak.height == -math.inf:
            return np.empty((0, self.free))
        return np.vstack([peak.draws(self.free**2 + 20, random), peak.point])

    def log_weight(self, states: np.ndarray) -> float:
        return float(np.median(self.log_posteriors(states)[:, LOG_POSTERIOR]))

    def maximise(self, states: np.ndarray) -> np.ndarray:
        return self._climb(states[np.argmax(self.log_posteriors(states)[:, LOG_POSTERIOR])]).point

    def predict(self, states: np.ndarray) -> FlexiblePrediction:
        if self.setup.shown is not None:
            return self.predict_each(states)[self.setup.shown]
        (model,) = self.predict_each(states)
        return model

    def predict_each(self, states: np.ndarray) -> list[FlexiblePrediction]:
        """What the `states`, of shape (draws, dimensions), imply for each population that has data of its own."""
        grids = self.filled_grids(states)
        return [FlexiblePrediction(self.setup, states, grids, index) for index in range(len(self.setup.populations))]

    def filled_grids(self, states: np.ndarray) -> np.ndarray:
        """The profiles of the `states` at the stated distance, with shape (grids, rows, draws, nodes)."""
        model_only = self.target._replace(code=self.target.code[[owner.stage < DATA for owner in self._owners]])
        count, _, nodes = self._grids.shape
        profiles = np.empty((count, row.SCRATCH, len(states), nodes))
        for start in range(0, len(states), _CHUNK):
            chunk = states[start : start + _CHUNK]
            grids = np.tile(self._grids, (len(chunk), 1, 1, 1))
            self._fill(model_only, chunk, grids)
            profiles[:, :, start : start + _CHUNK] = np.moveaxis(grids[:, :, : row.SCRATCH], 0, 2)
        return profiles

    def profiles(self, states: np.ndarray, radii: np.ndarray) -> Curves:
        return self.predict(states).profiles(radii)

    def _climb(self, start: np.ndarray) -> Peak:
        return find_peak(lambda points: self.log_posteriors(points)[:, LOG_POSTERIOR], start)

    def _fill(self, target: FlexibleTarget, states: np.ndarray, grids: np.ndarray) -> np.ndarray:
        values = np.empty((len(states), len(target.priors)))
        logs = np.empty((len(states), 2))
        fill_models(target, np.ascontiguousarray(states, float), values, grids, logs)
        return logs


def _metallicities_of(population: FlexiblePrediction) -> dict[str, float]:
    assert population.metallicity is not None and population.metallicity_spread is not None
    return {"metallicity": population.metallicity[0], "metallicity_spread": population.metallicity_spread[0]}
