"""Checks a whole job, and lays it out as flows. Nothing here runs a task or writes a file."""

import itertools
from collections import defaultdict
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from ..data.units import parse_length
from ..engine import Flow, Task, derive_seed
from ..errors import InputError
from ..inference.multinest_library import HOW_TO_GET_IT, find_multinest
from ..inference.setup import Hyperprior, Penalty
from . import costs, gather
from .calibrate import calibration_flow
from .datasets import Dataset, load_datasets
from .fit import Candidate, evidence_flow, fit_flow
from .job import Calibration, Fit, GivenHyperprior, PooledTraining, Training
from .job_file import JobFile, Place, suggestion
from .models import Recipe, make_recipe
from .sweep import make_sweep, sweep_flow
from .truths import Truth, pilot_fit

Item = TypeVar("Item")

MOST_SWEEP_POINTS = 5_000_000
MOST_MODELS = 1000
MOST_CALIBRATION_FITS = 100_000


@dataclass
class Estimate:
    tasks: int = 0
    seconds: float = 0.0


class Plan:
    def __init__(self, file: JobFile) -> None:
        self.file, self.job = file, file.parse()
        if not (self.job.training or self.job.fit):
            file.fail((), "there is nothing to do. Add a [fit.NAME] or a [training.NAME] table.")
        self.datasets = load_datasets(self.job, file)
        self.estimates: dict[str, Estimate] = defaultdict(Estimate)
        self.sweeps: dict[str, Flow] = {}
        self.trainings: dict[str, Flow] = {}
        self.fits: dict[str, Flow] = {}
        self.evidences: dict[str, Flow] = {}
        self.calibrations: dict[tuple[str, str], Flow] = {}
        # A lambda means something only for one penalty and one curvature weight.
        self._penalties: dict[str, tuple[Penalty, float]] = {}
        self.candidates: dict[str, list[Candidate]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)
        for name, training in self.job.training.items():
            if isinstance(training, Training):
                self._add_sweep(name, training)
        for name, training in self.job.training.items():
            self._add_gather(name, training.pool if isinstance(training, PooledTraining) else (name,))
        for name, fit in self.job.fit.items():
            self._add_fits(name, fit)
        for name, calibration in self.job.calibration.items():
            self._add_calibration(name, calibration)

    @property
    def flows(self) -> list[Flow]:
        groups = (self.sweeps, self.trainings, self.fits, self.evidences, self.calibrations)
        return [flow for group in groups for flow in group.values()]

    def _add_sweep(self, name: str, keys: Training) -> None:
        place = ("training", name)
        dataset = self._find(keys.data, self.datasets, (*place, "data"), "data or mock")
        recipe = make_recipe(keys, keys.coefficients, keys.penalty, dataset, self.file, place)
        if truth := dataset.truth:
            if (recipe.tracer, recipe.halo, recipe.massless) != (truth.tracer, truth.halo, truth.system.massless):
                self.file.fail(place, "a training on a mock must have the mock's own tracer and halo.")
        elif keys.ensemble == 0:
            self.file.fail((*place, "ensemble"), "real data have no known anisotropy, so this must be 1 or more.")
        sweep = make_sweep(keys, recipe, dataset.observations, truth is not None)
        self._count(
            "sweep points (samples x lambdas x ensemble)", keys.samples * sweep.points, MOST_SWEEP_POINTS, place
        )
        flow = sweep_flow(name, sweep, keys.samples, self._truth(keys.data, recipe), self.job.seed)
        self.sweeps[name], self._penalties[name] = Flow(f"sweep {name}", flow), (keys.penalty, keys.curvature_weight)
        self._expect("sweep", keys.samples, keys.samples * sweep.cost)

    def _add_gather(self, name: str, pool: tuple[str, ...]) -> None:
        place = ("training", name, "pool")
        sweeps = [self._find(member, self.sweeps, place, "training with its own sweep") for member in pool]
        if len(set(pool)) < len(pool) or len({self._penalties[member] for member in pool}) > 1:
            self.file.fail(place, "the trainings must be distinct, and share one penalty and curvature_weight.")
        self._penalties[name] = self._penalties[pool[0]]
        self.trainings[name] = Flow(f"training {name}", gather.gather_flow(name, sweeps, self.job.seed))
        self._expect("gather", gather.ENSEMBLES + 1, gather.ENSEMBLES * gather.STEPS * costs.GATHER_STEP)

    def _add_fits(self, table: str, keys: Fit) -> None:
        place = ("fit", table)
        dataset = self._find(keys.data, self.datasets, (*place, "data"), "data or mock")
        grid = list(itertools.product(keys.penalty, keys.coefficients))
        self._count("models", len(grid), MOST_MODELS, place)
        hyperprior, mass_at = self._hyperprior(keys, place), self._mass_at(keys, dataset, place)
        for penalty, coefficients in grid:
            name = table if len(grid) == 1 else f"{table}-{coefficients}-{penalty}"
            if name in self.fits:
                self.file.fail(place, f"two models have the name {name}.")
            recipe = make_recipe(keys, coefficients, penalty, dataset, self.file, place)
            candidate = Candidate(name, keys, recipe, dataset, None if penalty == "none" else hyperprior, mass_at)
            self.candidates[table].append(candidate)
            self.fits[name] = Flow(f"fit {name}", fit_flow(candidate, self.job.seed))
            setup = recipe.setup(dataset.observations)
            self._expect("fit", 4 * keys.chains + 3, costs.whole_fit(setup, keys.chains, keys.ess) + costs.SUMMARY)
            if keys.evidence:
                library = None if keys.evidence == "dynesty" else self._multinest
                if keys.evidence == "multinest" and not library:
                    self.file.fail((*place, "evidence"), f"the MultiNest library is not installed. {HOW_TO_GET_IT}")
                self.evidences[name] = Flow(f"evidence {name}", evidence_flow(candidate, library, self.job.seed))
                self._expect(
                    "evidence", 1, costs.evidence(setup, "multinest" if library else "dynesty", keys.live_points)
                )

    def _add_calibration(self, name: str, keys: Calibration) -> None:
        place = ("calibration", name)
        # All models of one data set are tried on the pilot model of the first.
        truths: dict[tuple[str, str, str], Flow] = {}
        for table in dict.fromkeys(keys.fits):
            for candidate in self._find(table, self.candidates, (*place, "fits"), "fit"):
                self._count("calibration fits", keys.samples, MOST_CALIBRATION_FITS, place)
                data, recipe = candidate.keys.data, candidate.recipe
                if (kind := (data, recipe.tracer, recipe.halo)) not in truths:
                    truths[kind] = self._truth(data, recipe)
                flow = calibration_flow(candidate, keys, truths[kind], self.job.seed)
                self.calibrations[name, candidate.name] = Flow(f"calibration {name} of {candidate.name}", flow)
                cost = costs.whole_fit(recipe.setup(candidate.dataset.observations), keys.chains, keys.ess)
                self._expect("calibrate", keys.samples, keys.samples * cost)

    def _hyperprior(self, keys: Fit, place: Place) -> Flow | Hyperprior | None:
        penalties, given = set(keys.penalty) - {"none"}, keys.hyperprior
        if len(penalties) > 1:
            self.file.fail((*place, "penalty"), "each penalty has its own lambda, so give each a [fit] table.")
        if (given is not None) + ("lambda" in keys.priors) != len(penalties):
            cause = "a penalty needs either a hyperprior or priors.lambda." if penalties else "no penalty is chosen."
            self.file.fail((*place, "hyperprior"), cause)
        if not isinstance(given, str):
            return Hyperprior(given.alpha, given.beta) if isinstance(given, GivenHyperprior) else None
        training = self._find(given, self.trainings, (*place, "hyperprior"), "training")
        penalty, weight = self._penalties[given]
        if {penalty} != penalties:
            self.file.fail((*place, "hyperprior"), f"{given} is trained for the {penalty} penalty.")
        if weight != keys.curvature_weight:
            self.file.fail((*place, "hyperprior"), f"{given} is trained for curvature_weight = {weight:g}.")
        return training

    def _mass_at(self, keys: Fit, dataset: Dataset, place: Place) -> float | None:
        try:
            return None if keys.mass_at is None else parse_length(keys.mass_at, dataset.distance, what="the radius")
        except InputError as error:
            self.file.fail((*place, "mass_at"), str(error))

    def _truth(self, data: str, recipe: Recipe) -> Flow:
        dataset = self.datasets[data]

        def truth() -> Generator[Any, Any, Truth]:
            if dataset.truth:
                return dataset.truth
            setup = replace(recipe, penalty="none").setup(dataset.observations).without_penalty()
            arguments = {"setup": setup, "seed": derive_seed(self.job.seed, "pilot", data)}
            (values,) = yield [Task(pilot_fit, arguments, "sweep", f"{data}, pilot fit", costs.PILOT)]
            return Truth(recipe.tracer, recipe.halo, values, dataset.observations, None, None)

        if not dataset.truth:
            self._expect("sweep", 1, costs.PILOT)
        return Flow(f"mass model of {data}", truth())

    @cached_property
    def _multinest(self) -> str | None:
        return find_multinest()

    def _find(self, name: str, among: Mapping[str, Item], place: Place, what: str) -> Item:
        if name not in among:
            self.file.fail(place, f"there is no {what} named {name!r}." + suggestion(name, among))
        return among[name]

    def _count(self, what: str, more: int, limit: int, place: Place) -> None:
        self._sizes[what] += more
        if self._sizes[what] > limit:
            self.file.fail(place, f"the job has {self._sizes[what]:,} {what}, and the limit is {limit:,}.")

    def _expect(self, stage: str, tasks: int, seconds: float) -> None:
        self.estimates[stage].tasks += tasks
        self.estimates[stage].seconds += seconds
