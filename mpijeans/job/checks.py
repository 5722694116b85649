"""Checks that the tables of a job agree with each other and with its data, and lists the work that they ask for.

Start at `CheckedJob`. `CheckedCatalogue` makes one of those for each system, so that a fault in one spares the others.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mpijeans.closures.flexible.mocks import FlexibleMocks
from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.closures.paper.mocks import PaperMocks
from mpijeans.closures.paper.recipe import PaperRecipe
from mpijeans.components.parameters import Hyperprior
from mpijeans.data.sources import entry_cure
from mpijeans.errors import HOW_TO_GET_MULTINEST, suggestion
from mpijeans.inference.evidence import Sampler
from mpijeans.inference.interfaces import Setup
from mpijeans.job.catalogue import Catalogue
from mpijeans.job.datasets import Dataset, length_of, load_datasets
from mpijeans.job.file import JobFile, Place
from mpijeans.job.recipes import AnyRecipe, Sweep, flexible_recipe, make_sweep, paper_recipe
from mpijeans.job.schema import Calibration, FitKeys, GivenHyperprior, Job, PooledTraining, Training
from mpijeans.job.system_list import SystemList
from mpijeans.mocks.system import MockSource

Item = TypeVar("Item")
_Finder = Callable[[], str | None]  # It looks for the MultiNest library.

MOST_SWEEP_POINTS = 5_000_000
MOST_MODELS = 1000
MOST_CALIBRATION_FITS = 100_000
MOST_SYSTEMS = 10_000
_FEWEST_METALLICITIES = 20  # Fewer members than this cannot show several populations.
_KINDS_OF_WORK = ("training", "fit", "calibration")


@dataclass(frozen=True)
class SweptTraining:
    """A [training] table with a sweep of its own. `strengths` names the smoothing strength of each result."""

    keys: Training
    sweep: Sweep
    strengths: dict[str, str]


@dataclass(frozen=True)
class Candidate:
    """One model of a [fit] table, with its data.

    `hyperpriors` has an entry for each smoothing strength that the job sets: either the hyperprior itself, or the name
    of the training that will give it. `multinest` is the library for the evidence, or None for dynesty.
    """

    name: str
    keys: FitKeys
    recipe: AnyRecipe
    dataset: Dataset
    hyperpriors: Mapping[str, str | Hyperprior]
    multinest: str | None = None

    @property
    def trainings(self) -> list[str]:
        """The names of the trainings that the fit must wait for."""
        return [each for each in self.hyperpriors.values() if isinstance(each, str)]

    @property
    def sampler(self) -> Sampler:
        return "multinest" if self.multinest else "dynesty"

    @property
    def is_importable(self) -> bool:
        """Whether a fresh process could import its components. It cannot if a script or a function defines them."""
        setup = self.untrained_setup()
        parts = setup.components if isinstance(setup, FlexibleSetup) else [self.recipe.halo]
        return not any(kind.__module__ == "__main__" or "<locals>" in kind.__qualname__ for kind in map(type, parts))

    def untrained_setup(self) -> Setup:
        """The model on its data before any training, which is enough to tell its size and its cost."""
        return self.recipe.setup(self.dataset.observations, {})


@dataclass(frozen=True)
class Trial:
    """The calibration of one model. `harder` adds as many mocks again, from a family that no training sees."""

    table: str
    keys: Calibration
    candidate: Candidate
    harder: bool

    @property
    def mock_count(self) -> int:
        return 2 * self.keys.samples if self.harder else self.keys.samples


@dataclass(frozen=True)
class _Purpose:
    """What a training is for: a lambda means something only for one penalty and one curvature weight."""

    penalty: str  # For a flexible model, this is the kind of system.
    curvature_weight: float
    strengths: tuple[str, ...]


class CheckedJob:
    """All the work that a job which is not a catalogue asks for, with its data loaded and every default filled in.

    Making one raises an `InputError` for the first fault in the job, whose place is named by `file`. `find_multinest`
    is slow, so it is called only if an evidence may need it.

    `sweeps` and `candidates` are keyed by the names of the job's tables. A training gives one result for each
    smoothing strength, and `pools` lists, for each such result, the results of the sweeps that it gathers.
    """

    def __init__(self, job: Job, file: JobFile, find_multinest: _Finder) -> None:
        if not (job.training or job.fit):
            file.fail((), "there is nothing to do. Add a [fit.NAME] or a [training.NAME] table.")
        for key in ("seeds", "refused", "only"):
            if getattr(job, key):
                file.fail((key,), "only a job with catalogue = true takes it.")
        if job.hand_built:
            file.fail((), "this only records a Model that was built in Python. Give that to `mpijeans.fit` again.")
        self._start(job, file, find_multinest)
        self.datasets = load_datasets(job, file)
        # A table may refer only to those that were added before it.
        for name, training in job.training.items():
            if isinstance(training, Training):
                self._add_sweep(name, training)
        for name, training in job.training.items():
            self._add_pool(name, training.pool if isinstance(training, PooledTraining) else (name,))
        for name, fit in job.fit.items():
            self._add_fits(name, fit)
        for name, calibration in job.calibration.items():
            self._add_calibration(name, calibration)

    def _start(self, job: Job, file: JobFile, find_multinest: _Finder) -> None:
        self.seed = job.seed
        self.sweeps: dict[str, SweptTraining] = {}
        self.pools: dict[str, list[str]] = {}
        self.candidates: dict[str, list[Candidate]] = {}
        self.trials: list[Trial] = []
        self._file = file
        self._find_multinest = find_multinest
        self._purposes: dict[str, _Purpose] = {}
        self._model_names: set[str] = set()
        self._sizes: Counter[str] = Counter()

    def _add_sweep(self, name: str, keys: Training) -> None:
        file, place = self._file, ("training", name)
        dataset = self._find(keys.data, self.datasets, (*place, "data"), "data or mock")
        recipe: AnyRecipe
        if keys.system:
            recipe = flexible_recipe(keys, dataset, file, place)
        else:
            recipe = paper_recipe(keys, keys.coefficients, keys.penalty, dataset, file, place)
        if dataset.mocks and not _is_own_model(dataset.mocks, recipe):
            file.fail(place, "a training on a mock must have the mock's own system, tracer and halo.")
        if keys.ensemble == 0 and not isinstance(dataset.mocks, PaperMocks):
            file.fail((*place, "ensemble"), "these data have no one known anisotropy, so this must be 1 or more.")
        sweep = make_sweep(keys, recipe, dataset)
        points = keys.samples * sweep.lambdas * max(sweep.ensemble, 1)
        self._count("sweep points (samples x lambdas x ensemble)", points, MOST_SWEEP_POINTS, place)
        strengths = tuple(each for each in recipe.strengths if f"lambda_{each}" not in keys.priors)
        self.sweeps[name] = SweptTraining(keys, sweep, {_result_name(name, each): each for each in strengths})
        self._purposes[name] = _Purpose(keys.system or keys.penalty, keys.curvature_weight, strengths)

    def _add_pool(self, name: str, members: tuple[str, ...]) -> None:
        """Add a training that gathers the sweeps of `members`. An ordinary training is the only member of its pool."""
        place = ("training", name)
        for member in members:
            self._find(member, self.sweeps, (*place, "pool"), "training with its own sweep")
        purposes = {self._purposes[member] for member in members}
        if len(set(members)) < len(members) or len(purposes) > 1:
            cause = "the trainings must be distinct, and share one penalty and curvature_weight."
            self._file.fail((*place, "pool"), cause)
        self._purposes[name] = purposes.pop()
        for strength in self._purposes[name].strengths:
            result = _result_name(name, strength)
            if result in self.pools:
                self._file.fail(place, f"two trainings have the name {result}.")
            self.pools[result] = [_result_name(member, strength) for member in members]

    def _add_fits(self, table: str, keys: FitKeys) -> None:
        file, place = self._file, ("fit", table)
        dataset = self._find(keys.data, self.datasets, (*place, "data"), "data or mock")
        grid = list(itertools.product(keys.penalty, keys.coefficients))
        self._count("models", len(grid), MOST_MODELS, place)
        mass_at = length_of(keys.mass_at, dataset, file, (*place, "mass_at"))
        if fault := _populations_fault(keys, dataset):
            file.fail((*place, "populations"), fault)
        if keys.system:
            flexible = replace(flexible_recipe(keys, dataset, file, place), mass_at=mass_at)
            hyperpriors = self._flexible_hyperpriors(keys, (*place, "hyperprior"))
            self._add_candidate(table, Candidate(table, keys, flexible, dataset, hyperpriors))
            return
        hyperpriors = self._paper_hyperpriors(keys, place)
        for penalty, coefficients in grid:
            name = table if len(grid) == 1 else f"{table}-{coefficients}-{penalty}"
            recipe = replace(paper_recipe(keys, coefficients, penalty, dataset, file, place), mass_at=mass_at)
            self._add_candidate(table, Candidate(name, keys, recipe, dataset, {} if penalty == "none" else hyperpriors))

    def _add_calibration(self, name: str, keys: Calibration) -> None:
        place = ("calibration", name)
        if keys.control and not keys.from_prior:
            self._file.fail((*place, "control"), "a control needs from_prior = true.")
        for table in dict.fromkeys(keys.fits):
            for candidate in self._find(table, self.candidates, (*place, "fits"), "fit"):
                random_mocks = not (keys.from_prior or isinstance(candidate.dataset.mocks, PaperMocks))
                trial = Trial(name, keys, candidate, harder=keys.harder and random_mocks)
                self._count("calibration fits", trial.mock_count, MOST_CALIBRATION_FITS, place)
                recipe = candidate.recipe
                if keys.from_prior and isinstance(recipe, PaperRecipe) and not recipe.has_proper_prior:
                    self._file.fail((*place, "from_prior"), "this needs constraints, and no absolute penalty.")
                self.trials.append(trial)

    def _add_candidate(self, table: str, candidate: Candidate) -> None:
        place = ("fit", table)
        if candidate.name in self._model_names:
            self._file.fail(place, f"two models have the name {candidate.name}.")
        self._model_names.add(candidate.name)
        # Counting the parameters of the model refuses components that do not go together.
        _ = candidate.untrained_setup().dimensions
        if candidate.keys.evidence == "multinest" and not candidate.is_importable:
            cause = "MultiNest runs in a fresh process, so your own components must be in a module."
            self._file.fail((*place, "evidence"), cause)
        if candidate.keys.evidence in (True, "multinest") and candidate.is_importable:
            candidate = replace(candidate, multinest=self._find_multinest())
        if candidate.keys.evidence == "multinest" and not candidate.multinest:
            self._file.fail((*place, "evidence"), f"the MultiNest library is not installed. {HOW_TO_GET_MULTINEST}")
        self.candidates.setdefault(table, []).append(candidate)

    def _paper_hyperpriors(self, keys: FitKeys, place: Place) -> Mapping[str, str | Hyperprior]:
        """The paper's models have one smoothing strength, whose name is empty."""
        penalties = set(keys.penalty) - {"none"}
        if len(penalties) > 1:
            self._file.fail((*place, "penalty"), "each penalty has its own lambda, so give each a [fit] table.")
        given, place = keys.hyperprior, (*place, "hyperprior")
        has_hyperprior, has_prior = given is not None, "lambda" in keys.priors
        if penalties and has_hyperprior == has_prior:
            self._file.fail(place, "a penalty needs either a hyperprior or priors.lambda.")
        if not penalties and (has_hyperprior or has_prior):
            self._file.fail(place, "no penalty is chosen.")
        if given is None:
            return {}
        if isinstance(given, GivenHyperprior):
            return {"": Hyperprior(given.alpha, given.beta)}
        purpose = self._find(given, self._purposes, place, "training")
        if {purpose.penalty} != penalties:
            self._file.fail(place, f"{given} is trained for the {purpose.penalty} penalty.")
        if purpose.curvature_weight != keys.curvature_weight:
            self._file.fail(place, f"{given} is trained for curvature_weight = {purpose.curvature_weight:g}.")
        return {"": given}

    def _flexible_hyperpriors(self, keys: FitKeys, place: Place) -> Mapping[str, str | Hyperprior]:
        given = keys.hyperprior
        if given is None:
            return {}
        if isinstance(given, GivenHyperprior):
            self._file.fail(place, "with `system` it names a training. To fix one smoothing strength, use `priors`.")
        purpose = self._find(given, self._purposes, place, "training")
        if purpose.penalty != keys.system:
            self._file.fail(place, f"{given} is not trained for a {keys.system}.")
        return {strength: _result_name(given, strength) for strength in purpose.strengths}

    def _find(self, name: str, among: Mapping[str, Item], place: Place, what: str) -> Item:
        if name not in among:
            self._file.fail(place, f"there is no {what} named {name!r}." + suggestion(name, among))
        return among[name]

    def _count(self, what: str, more: int, limit: int, place: Place) -> None:
        self._sizes[what] += more
        if self._sizes[what] > limit:
            self._file.fail(place, f"the job has {self._sizes[what]:,} {what}, and the limit is {limit:,}.")


def _populations_fault(keys: FitKeys, dataset: Dataset) -> str | None:
    """Why these data cannot be fitted with so many populations, or None if they can."""
    stars = dataset.observations.stars
    if keys.populations == 1:
        return None
    if keys.system != "dwarf":
        return 'only system = "dwarf" (or --system dwarf) can have more than one.'
    if dataset.mocks:
        return "the stars of a [mock] table have no metallicities, by which populations are told apart."
    if stars is None:
        return "more than one needs a table of `stars` (or --stars FILE), with velocities and metallicities."
    count = np.count_nonzero(np.isfinite(stars.metallicity) & (stars.membership > 0.5))
    if count >= _FEWEST_METALLICITIES:
        return None
    return (
        f"more than one needs at least {_FEWEST_METALLICITIES} likely members with a metallicity, and there are "
        f"{count}. Any index that rises with metallicity will do for the role `metallicity`. To name its column: "
        f"{entry_cure('stars', 'columns', 'metallicity', ...)}. `mpijeans inspect` shows how it is read."
    )


def _result_name(table: str, strength: str) -> str:
    """The name under which a training's result for one smoothing strength is stored."""
    return f"{table}-{strength}" if strength else table


def _is_own_model(mocks: MockSource, recipe: AnyRecipe) -> bool:
    if isinstance(recipe, FlexibleRecipe):
        return isinstance(mocks, FlexibleMocks) and mocks.system == recipe.system
    if not isinstance(mocks, PaperMocks):
        return False
    massless = "rho0" not in mocks.values
    return (mocks.tracer, mocks.halo, massless) == (recipe.tracer, recipe.halo, recipe.massless)


class CheckedCatalogue(Catalogue):
    """Like `CheckedJob`, for a job with `catalogue = true`. `systems` holds the job of each that can be fitted."""

    def __init__(self, job: Job, file: JobFile, find_multinest: _Finder, listed: SystemList | None) -> None:
        _check_shape(job, file)
        super().__init__(job.data, job.refused, job.only, file, listed)
        self.systems: dict[str, CheckedJob] = {}
        trainings: set[str] = set()
        for name in self.chosen:
            tables = {kind: {name: getattr(job, kind)[name]} for kind in _KINDS_OF_WORK if name in getattr(job, kind)}
            with self.trying(name):
                source, warnings = self.narrow(name)
                own = {"catalogue": True, "seed": job.seeds.get(name, job.seed), "data": {name: source}, **tables}
                system = CheckedJob(Job().model_copy(update=own), file, find_multinest)
                if taken := [training for training in system.pools if training in trainings]:
                    file.fail(("training", name), f"another system also has a training named {taken[0]}.")
                trainings.update(system.pools)
                dataset = system.datasets[name]
                system.datasets[name] = replace(dataset, warnings=warnings + dataset.warnings)
                self.systems[name] = system
        if not self.systems:
            self.fail_for_all("fitted")


def _check_shape(job: Job, file: JobFile) -> None:
    """Each system must have one data set and one model, in tables that bear its name."""
    if len(job.data) > MOST_SYSTEMS:
        file.fail((), f"the catalogue has {len(job.data):,} systems, and the limit is {MOST_SYSTEMS:,}.")
    if job.mock:
        file.fail(("mock", next(iter(job.mock))), "a catalogue holds no mocks.")
    for group in (*_KINDS_OF_WORK, "seeds"):
        for name in getattr(job, group):
            if name not in job.data:
                file.fail((group, name), "in a catalogue each table has the name of its system's [data] table.")
    for name in job.data:
        if name in job.refused:
            file.fail(("refused", name), "this system also has a [data] table. Remove one of the two.")
        if name not in job.fit or len(job.fit[name].penalty) * len(job.fit[name].coefficients) > 1:
            file.fail(("fit", name), "in a catalogue each system has one fit, of one model.")
