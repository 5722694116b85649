"""Checks a whole job, and lays it out as flows. Nothing here runs a task or writes a file."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

from mpijeans.closures.flexible.mocks import FlexibleMocks
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.paper.mocks import PaperMocks, pilot_fit
from mpijeans.closures.paper.recipe import PaperRecipe
from mpijeans.components.priors import Hyperprior
from mpijeans.engine import Flow, Outcome, Task, derive_seed
from mpijeans.errors import suggestion
from mpijeans.inference.multinest import HOW_TO_GET_IT, find_multinest
from mpijeans.job.datasets import Dataset, load_datasets
from mpijeans.job.file import JobFile, Place
from mpijeans.job.recipes import flexible_recipe, length_of, paper_recipe
from mpijeans.job.schema import Calibration, FitKeys, GivenHyperprior, Job, PooledTraining, Training
from mpijeans.mocks.truth import MockSource
from mpijeans.stages import costs, gather
from mpijeans.stages.calibrate import calibration_flow
from mpijeans.stages.fit import Candidate, evidence_flow, fit_flow
from mpijeans.stages.sweep import make_sweep, strength_flow, sweep_flow

AnyRecipe = PaperRecipe | FlexibleRecipe
Item = TypeVar("Item")

MOST_SWEEP_POINTS = 5_000_000
MOST_MODELS = 1000
MOST_CALIBRATION_FITS = 100_000


@dataclass
class Estimate:
    tasks: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Trained:
    """What a training is for: a lambda means something only for one penalty and one curvature weight."""

    penalty: str  # or the kind of system
    curvature_weight: float
    strengths: tuple[str, ...]


def _training_name(table: str, strength: str) -> str:
    return f"{table}-{strength}" if strength else table


class Plan:
    """Of `job`, which is all of `file` unless it is given. Only a catalogue has systems that have `failed`."""

    def __init__(
        self, file: JobFile, job: Job | None = None, multinest: Callable[[], str | None] | None = None
    ) -> None:
        self.file, self.job = file, job or file.parse()
        self._multinest = multinest or cache(find_multinest)
        self.datasets: dict[str, Dataset] = {}
        self.failed: dict[str, str] = {}
        self.warnings: list[str] = []  # about the job as a whole
        self.estimates: dict[str, Estimate] = defaultdict(Estimate)
        self.sweeps: dict[str, Flow] = {}
        self.trainings: dict[str, Flow] = {}
        self.fits: dict[str, Flow] = {}
        self.evidences: dict[str, Flow] = {}
        self.calibrations: dict[tuple[str, str], Flow] = {}
        self._trained: dict[str, Trained] = {}
        self.candidates: dict[str, list[Candidate]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)
        self._lay_out()

    def _lay_out(self) -> None:
        if not (self.job.training or self.job.fit):
            self.file.fail((), "there is nothing to do. Add a [fit.NAME] or a [training.NAME] table.")
        for key in ("seeds", "refused"):
            if getattr(self.job, key):
                self.file.fail((key,), "only a job with catalogue = true takes it.")
        self.datasets = load_datasets(self.job, self.file)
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

    @property
    def unfinished(self) -> list[str]:
        return [flow.name for flow in self.flows if not flow.done]

    def blame(self, outcome: Outcome) -> bool:
        """Add to `failed` the systems whose tasks have failed, and say whether there are any."""
        return False

    def _add_sweep(self, name: str, keys: Training) -> None:
        place = ("training", name)
        dataset = self._find(keys.data, self.datasets, (*place, "data"), "data or mock")
        recipe: AnyRecipe
        if keys.system:
            recipe = flexible_recipe(keys, dataset, self.file, place)
        else:
            recipe = paper_recipe(keys, keys.coefficients, keys.penalty, dataset, self.file, place)
        if dataset.mocks and not _is_own_model(dataset.mocks, recipe):
            self.file.fail(place, "a training on a mock must have the mock's own system, tracer and halo.")
        if keys.ensemble == 0 and not isinstance(dataset.mocks, PaperMocks):
            self.file.fail((*place, "ensemble"), "these data have no one known anisotropy, so this must be 1 or more.")
        sweep = make_sweep(keys, recipe, dataset.observations, dataset.mocks is not None)
        self._count(
            "sweep points (samples x lambdas x ensemble)", keys.samples * sweep.points, MOST_SWEEP_POINTS, place
        )
        flow = Flow(
            f"sweep {name}", sweep_flow(name, sweep, keys.samples, self._mocks(keys.data, recipe), self.job.seed)
        )
        strengths = tuple(each for each in recipe.strengths if f"lambda_{each}" not in keys.priors)
        for strength in strengths:
            part = _training_name(name, strength)
            self.sweeps[part] = Flow(f"sweep {part}", strength_flow(flow, strength))
        self._trained[name] = Trained(keys.system or keys.penalty, keys.curvature_weight, strengths)
        self._expect("sweep", keys.samples, keys.samples * sweep.cost)

    def _add_gather(self, name: str, pool: tuple[str, ...]) -> None:
        place = ("training", name, "pool")
        swept = {each: self._trained[each] for each, keys in self.job.training.items() if isinstance(keys, Training)}
        kinds = {self._find(member, swept, place, "training with its own sweep") for member in pool}
        if len(set(pool)) < len(pool) or len(kinds) > 1:
            self.file.fail(place, "the trainings must be distinct, and share one penalty and curvature_weight.")
        self._trained[name] = kinds.pop()
        for strength in self._trained[name].strengths:
            part, sweeps = (
                _training_name(name, strength),
                [self.sweeps[_training_name(each, strength)] for each in pool],
            )
            if part in self.trainings:
                self.file.fail(place[:2], f"two trainings have the name {part}.")
            self.trainings[part] = Flow(f"training {part}", gather.gather_flow(part, sweeps, self.job.seed))
            self._expect("gather", gather.ENSEMBLES + 1, gather.ENSEMBLES * gather.STEPS * costs.GATHER_STEP)

    def _add_fits(self, table: str, keys: FitKeys) -> None:
        place = ("fit", table)
        dataset = self._find(keys.data, self.datasets, (*place, "data"), "data or mock")
        grid = list(itertools.product(keys.penalty, keys.coefficients))
        self._count("models", len(grid), MOST_MODELS, place)
        mass_at = length_of(keys.mass_at, dataset, self.file, (*place, "mass_at"))
        if keys.system:
            flexible = replace(flexible_recipe(keys, dataset, self.file, place), mass_at=mass_at)
            self._add_fit(table, Candidate(table, keys, flexible, dataset, self._trained_smoothing(keys, place)))
            return
        hyperpriors = self._paper_hyperpriors(keys, place)
        for penalty, coefficients in grid:
            name = table if len(grid) == 1 else f"{table}-{coefficients}-{penalty}"
            recipe = replace(paper_recipe(keys, coefficients, penalty, dataset, self.file, place), mass_at=mass_at)
            self._add_fit(table, Candidate(name, keys, recipe, dataset, {} if penalty == "none" else hyperpriors))

    def _add_fit(self, table: str, candidate: Candidate) -> None:
        name, keys, place = candidate.name, candidate.keys, ("fit", table)
        if name in self.fits:
            self.file.fail(place, f"two models have the name {name}.")
        self.candidates[table].append(candidate)
        self.fits[name] = Flow(f"fit {name}", fit_flow(candidate, self.job.seed))
        setup = candidate.recipe.setup(candidate.dataset.observations, {})
        self._expect("fit", 4 * keys.chains + 3, costs.whole_fit(setup, keys.chains, keys.ess) + costs.SUMMARY)
        if keys.evidence:
            library = None if keys.evidence == "dynesty" else self._multinest()
            if keys.evidence == "multinest" and not library:
                self.file.fail((*place, "evidence"), f"the MultiNest library is not installed. {HOW_TO_GET_IT}")
            self.evidences[name] = Flow(f"evidence {name}", evidence_flow(candidate, library, self.job.seed))
            self._expect("evidence", 1, costs.evidence(setup, "multinest" if library else "dynesty", keys.live_points))

    def _add_calibration(self, name: str, keys: Calibration) -> None:
        place = ("calibration", name)
        if keys.control and not keys.from_prior:
            self.file.fail((*place, "control"), "a control needs from_prior = true.")
        # All the paper's models of one data set are tried on the pilot model of the first.
        sources: dict[tuple[str, str | None], Flow] = {}
        for table in dict.fromkeys(keys.fits):
            for candidate in self._find(table, self.candidates, (*place, "fits"), "fit"):
                dataset, kind = candidate.dataset, (candidate.keys.data, candidate.keys.system)
                harder = keys.harder and not (keys.from_prior or isinstance(dataset.mocks, PaperMocks))
                count = keys.samples * (1 + harder)
                self._count("calibration fits", count, MOST_CALIBRATION_FITS, place)
                recipe = candidate.recipe
                assert isinstance(recipe, AnyRecipe)
                if keys.from_prior and isinstance(recipe, PaperRecipe) and not recipe.has_proper_prior:
                    self.file.fail((*place, "from_prior"), "this needs constraints, and no absolute penalty.")
                if kind not in sources and not keys.from_prior:
                    sources[kind] = self._mocks(candidate.keys.data, recipe)
                flow = calibration_flow(candidate, keys, sources.get(kind), harder, self.job.seed)
                self.calibrations[name, candidate.name] = Flow(f"calibration {name} of {candidate.name}", flow)
                cost = costs.whole_fit(candidate.recipe.setup(dataset.observations, {}), keys.chains, keys.ess)
                self._expect("calibrate", count, count * cost)

    def _paper_hyperpriors(self, keys: FitKeys, place: Place) -> dict[str, Flow | Hyperprior]:
        penalties, given = set(keys.penalty) - {"none"}, keys.hyperprior
        if len(penalties) > 1:
            self.file.fail((*place, "penalty"), "each penalty has its own lambda, so give each a [fit] table.")
        if (given is not None) + ("lambda" in keys.priors) != len(penalties):
            cause = "a penalty needs either a hyperprior or priors.lambda." if penalties else "no penalty is chosen."
            self.file.fail((*place, "hyperprior"), cause)
        if not isinstance(given, str):
            return {"": Hyperprior(given.alpha, given.beta)} if given else {}
        trained = self._find(given, self._trained, (*place, "hyperprior"), "training")
        if {trained.penalty} != penalties:
            self.file.fail((*place, "hyperprior"), f"{given} is trained for the {trained.penalty} penalty.")
        if trained.curvature_weight != keys.curvature_weight:
            cause = f"{given} is trained for curvature_weight = {trained.curvature_weight:g}."
            self.file.fail((*place, "hyperprior"), cause)
        return {"": self.trainings[given]}

    def _trained_smoothing(self, keys: FitKeys, place: Place) -> dict[str, Flow | Hyperprior]:
        given, place = keys.hyperprior, (*place, "hyperprior")
        if given is None:
            return {}
        if isinstance(given, GivenHyperprior):
            self.file.fail(place, "with `system` it names a training. To fix one smoothing strength, use `priors`.")
        trained = self._find(given, self._trained, place, "training")
        if trained.penalty != keys.system:
            self.file.fail(place, f"{given} is not trained for a {keys.system}.")
        return {strength: self.trainings[_training_name(given, strength)] for strength in trained.strengths}

    def _mocks(self, data: str, recipe: AnyRecipe) -> Flow:
        """The source of mocks that resemble a data set."""
        dataset = self.datasets[data]

        def source() -> Generator[Any, Any, MockSource]:
            if dataset.mocks:
                return dataset.mocks
            if isinstance(recipe, FlexibleRecipe):
                return FlexibleMocks(
                    recipe.system, recipe.setup(dataset.observations, {}).observations, recipe.binaries
                )
            setup = replace(recipe, penalty="none", mass_at=None).setup(dataset.observations, {}).without_penalty()
            arguments = {"setup": setup, "seed": derive_seed(self.job.seed, "pilot", data)}
            (values,) = yield [Task(pilot_fit, arguments, "sweep", f"{data}, pilot fit", costs.PILOT)]
            return PaperMocks(recipe.tracer, recipe.halo, values, setup.observations)

        if not dataset.mocks and isinstance(recipe, PaperRecipe):
            self._expect("sweep", 1, costs.PILOT)
        return Flow(f"mass model of {data}", source())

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


def _is_own_model(mocks: MockSource, recipe: AnyRecipe) -> bool:
    if isinstance(recipe, FlexibleRecipe):
        return isinstance(mocks, FlexibleMocks) and mocks.system == recipe.system
    own = isinstance(mocks, PaperMocks) and (mocks.tracer, mocks.halo, "rho0" not in mocks.values)
    return own == (recipe.tracer, recipe.halo, recipe.massless)
