"""The posterior of one flexible model: the door from Python to the compiled code."""

import math

import numpy as np

from mpijeans.closures.flexible.evaluation import FIRST, FlexibleTarget, FlexibleWork, fill_models, prior_points
from mpijeans.closures.flexible.prediction import FlexiblePrediction
from mpijeans.closures.flexible.setup import MOVES_PER_STEP, FlexibleSetup
from mpijeans.compiling.steps import Program
from mpijeans.components.component import DATA, Component
from mpijeans.dynamics import grid as row
from mpijeans.inference import chains
from mpijeans.inference.laplace import Peak, find_peak
from mpijeans.inference.moves import NEARBY, WHOLE_DIFFERENCE, Slot
from mpijeans.observations.observation import Curves, ModelSubject

_CHUNK = 250  # grids that are held at once
_STARTS = 30
_MOST_TRIES = 1000


class FlexiblePosterior:
    def __init__(self, setup: FlexibleSetup) -> None:
        self.setup, self.free = setup, len(setup.free)
        steps = [(part, step, span) for part, span in setup.parts for step in part.steps(setup.frame)]
        self._owners = [part for part, _, _ in steps]
        self._program = Program([(step, span) for _, step, span in steps])
        self.target = FlexibleTarget(setup.prior_table, self._program.code)
        self.moves = np.resize([NEARBY] * 7 + [WHOLE_DIFFERENCE], MOVES_PER_STEP * bool(self.free))
        self._grid = setup.frame.grid.new_rows()

    def new_slot(self, walker: np.ndarray) -> Slot:
        return Slot(walker.copy(), walker.copy(), FlexibleWork(np.empty(len(self.target.priors)), self._grid))

    def log_posteriors(self, states: np.ndarray) -> np.ndarray:
        return self._fill(self.target, states, self._grid[None])

    def table_of(self, part: Component) -> np.ndarray:
        """That of the part's last step, as the last evaluation left it."""
        return self._program.tables[max(index for index, owner in enumerate(self._owners) if owner is part)]

    def prior_points(self, count: int, random: np.random.Generator) -> np.ndarray:
        return prior_points(self.target.priors, count, random)

    def log_likelihood_of(self, values: np.ndarray) -> float:
        """For a value of every parameter at the stated distance, whatever their priors."""
        priors = np.zeros_like(self.target.priors)
        priors[:, FIRST] = values
        return float(self._fill(self.target._replace(priors=priors), np.empty((1, 0)), self._grid[None])[0, 1])

    def draw_from_prior(self, random: np.random.Generator) -> np.ndarray:
        for _ in range(_MOST_TRIES):
            state = self.prior_points(1, random)
            if self.log_posteriors(state)[0, 0] > -math.inf:
                return state[0]
        raise chains.NoModelError

    def observed_again(
        self, state: np.ndarray, random: np.random.Generator, noise_factor: float = 1.0
    ) -> FlexibleSetup:
        model, observations = self.predict(state[None]), self.setup.observations
        values = {name: float(column[0]) for name, column in model.values.items()} | {"noise_factor": noise_factor}
        if "foreground_odds" in values:
            members = model.projected(np.array([self.setup.scales.radius]))["brightness"][0, 0]
            values["foreground_density"] = values["foreground_odds"] * (members - values.get("background", 0.0))
        for table in self.setup.tables:
            observations = table.mock(ModelSubject(model.projected, values), observations, random)
        return self.setup.with_data(observations)

    def peak(self, random: np.random.Generator) -> Peak:
        """Climbed from the best of a few draws near the middle of the prior."""
        starts = 0.5 * self.prior_points(_STARTS, random)
        return self._climb(starts[np.argmax(self.log_posteriors(starts)[:, 0])])

    def find_peak(self, chain: int, chains: int, random: np.random.Generator) -> np.ndarray:
        peak = self.peak(random)
        if peak.height == -math.inf:
            return np.empty((0, self.free))
        return np.vstack([peak.draws(self.free**2 + 20, random), peak.point])

    def log_weight(self, states: np.ndarray) -> float:
        return float(np.median(self.log_posteriors(states)[:, 0]))

    def maximise(self, states: np.ndarray) -> np.ndarray:
        return self._climb(states[np.argmax(self.log_posteriors(states)[:, 0])]).point

    def predict(self, states: np.ndarray) -> FlexiblePrediction:
        model_only = self.target._replace(code=self.target.code[[owner.stage < DATA for owner in self._owners]])
        rows = np.empty((row.SCALARS, len(states), self._grid.shape[1]))
        for start in range(0, len(states), _CHUNK):
            chunk = states[start : start + _CHUNK]
            grids = np.tile(self._grid, (len(chunk), 1, 1))
            self._fill(model_only, chunk, grids)
            rows[:, start : start + _CHUNK] = grids[:, : row.SCALARS].swapaxes(0, 1)
        return FlexiblePrediction(self.setup, states, rows)

    def profiles(self, states: np.ndarray, radii: np.ndarray) -> Curves:
        model = self.predict(states)
        return model.projected(radii) | model.intrinsic(radii)

    def _climb(self, start: np.ndarray) -> Peak:
        return find_peak(lambda points: self.log_posteriors(points)[:, 0], start)

    def _fill(self, target: FlexibleTarget, states: np.ndarray, grids: np.ndarray) -> np.ndarray:
        values, logs = np.empty((len(states), len(target.priors))), np.empty((len(states), 2))
        fill_models(target, np.ascontiguousarray(states, float), values, grids, logs)
        return logs
