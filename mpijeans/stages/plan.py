"""Lays out a checked job as flows, and estimates what they cost. Nothing here runs a task or writes a file."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import chain

from mpijeans.engine import Flow, Outcome
from mpijeans.errors import InputError
from mpijeans.inference.multinest import find_multinest
from mpijeans.job.checks import CheckedCatalogue, CheckedJob
from mpijeans.job.datasets import Dataset
from mpijeans.job.file import JobFile
from mpijeans.job.hand_built import HandBuiltJob
from mpijeans.job.recipes import AnyRecipe
from mpijeans.job.schema import Job
from mpijeans.job.system_list import SystemList
from mpijeans.model import Model
from mpijeans.quantities import own_quantities
from mpijeans.stages import train
from mpijeans.stages.calibrate import calibration_flow
from mpijeans.stages.fit import SUMMARY_COST, evidence_cost, evidence_flow, fit_flow
from mpijeans.stages.own_code import further_data_flow, symbol_fault
from mpijeans.stages.sampling import sampling_cost


@dataclass
class Estimate:
    """The rough number of tasks in one stage, and their CPU time."""

    tasks: int = 0
    seconds: float = 0.0


class Plan:
    """The flows of a job. Making a plan loads the job's data, and raises an `InputError` if anything is wrong.

    Parameters
    ----------
    file
        The text of the job.
    job
        That text, if it has been parsed already.
    listed
        The catalogue that the job was made from, if it is at hand. A system's fault then names its row.
    model
        The `Model` to fit, if the text is only the record of one.

    Attributes
    ----------
    sweeps, trainings, fits, evidences, calibrations
        The flows of each stage, by the names of their results. A calibration is keyed by its table and its fit.
    models
        Every sweep, recipe and source of mocks. They hold what the text of the job does not show, such as the state of
        a user's component and the shipped smoothing.
    estimates
        The cost of each stage.
    failed, skipped
        The cause for each system of a catalogue that could not be fitted, and for each that has no data.
    warnings
        Those about the job as a whole. Each of the `datasets` has its own too.
    """

    def __init__(
        self, file: JobFile, job: Job | None = None, listed: SystemList | None = None, model: Model | None = None
    ) -> None:
        self.file = file
        self.job = job or file.parse()
        self.datasets: dict[str, Dataset] = {}
        self.sweeps: dict[str, Flow] = {}
        self.trainings: dict[str, Flow] = {}
        self.fits: dict[str, Flow] = {}
        self.evidences: dict[str, Flow] = {}
        self.calibrations: dict[tuple[str, str], Flow] = {}
        self._quantities = own_quantities()
        self.models: list[object] = [self._quantities]
        self.estimates: dict[str, Estimate] = defaultdict(Estimate)
        self.failed: dict[str, str] = {}
        self.skipped: dict[str, str] = {}
        self.warnings: list[str] = []
        self._listed = listed
        self._flows_of_system: dict[str, list[Flow]] = {}
        self._model = model
        self._lay_out()

    @property
    def flows(self) -> list[Flow]:
        """All the flows, in the order of the stages."""
        groups = (self.sweeps, self.trainings, self.fits, self.evidences, self.calibrations)
        return [flow for group in groups for flow in group.values()]

    @property
    def unfinished(self) -> list[str]:
        """The names of the flows that are not done.

        A system that could not even be planned counts too, so that its earlier results are kept.
        """
        unplanned = [f"fit {name}" for name in self.failed if name not in self._flows_of_system]
        return [flow.name for flow in self.flows if not flow.done] + unplanned

    def blame(self, outcome: Outcome) -> bool:
        """Add to `failed` the systems of a catalogue whose tasks have failed, and say whether there are any."""
        causes = {f"{failure.label} failed": failure.cause for failure in outcome.failures}
        for name, flows in self._flows_of_system.items():
            for flow in flows:
                if (reason := outcome.left.get(flow.name)) in causes:
                    self.failed[name] = f"{reason}: {causes[reason]}"
                    break
        return bool(causes and self._flows_of_system)

    def _lay_out(self) -> None:
        for name in self._quantities:
            if fault := symbol_fault(name):
                raise InputError(fault)
        find_multinest_once = cache(find_multinest)
        if self._model is not None:
            self._add_model(HandBuiltJob(self.job, self.file, find_multinest_once, self._model))
            return
        if not self.job.catalogue:
            self._add(CheckedJob(self.job, self.file, find_multinest_once))
            return
        catalogue = CheckedCatalogue(self.job, self.file, find_multinest_once, self._listed)
        self.failed, self.skipped, self.warnings = catalogue.failed, catalogue.skipped, catalogue.warnings
        for name, system in catalogue.systems.items():
            self._flows_of_system[name] = self._add(system)

    def _add(self, job: CheckedJob) -> list[Flow]:
        """Add the flows of a whole job, or of one system of a catalogue, and return them."""
        self.datasets |= job.datasets
        self.models += [dataset.mocks for dataset in job.datasets.values()]
        return self._add_trainings(job) + self._add_fits(job) + self._add_calibrations(job)

    def _add_model(self, job: HandBuiltJob) -> None:
        sampled, *_ = self._add(job)
        for candidate in job.further:
            steps = further_data_flow(candidate, sampled, job.seed, self._quantities)
            self.fits[candidate.name] = Flow(f"fit {candidate.name}", steps)
            self._expect("fit", 1, SUMMARY_COST)

    def _add_trainings(self, job: CheckedJob) -> list[Flow]:
        sweeps, trainings = {}, {}
        for name, training in job.sweeps.items():
            sweep, samples = training.sweep, training.keys.samples
            mocks = self._mocks_flow(job, training.keys.data, sweep.recipe)
            whole = Flow(f"sweep {name}", train.sweep_flow(name, sweep, samples, mocks, job.seed))
            for result, strength in training.strengths.items():
                sweeps[result] = Flow(f"sweep {result}", train.strength_flow(whole, strength))
            self.models.append(sweep)
            self._expect("sweep", samples, samples * sweep.sample_seconds)
        for name, members in job.pools.items():
            pooled = [sweeps[member] for member in members]
            trainings[name] = Flow(f"training {name}", train.gather_flow(name, pooled, job.seed))
            self._expect("gather", train.ENSEMBLES + 1, train.ENSEMBLES * train.ENSEMBLE_COST)
        self.sweeps |= sweeps
        self.trainings |= trainings
        return [*sweeps.values(), *trainings.values()]

    def _add_fits(self, job: CheckedJob) -> list[Flow]:
        fits, evidences = {}, {}
        for candidate in chain.from_iterable(job.candidates.values()):
            name, keys, setup = candidate.name, candidate.keys, candidate.untrained_setup()
            self.models.append(candidate.recipe)
            fits[name] = Flow(f"fit {name}", fit_flow(candidate, self.trainings, job.seed, self._quantities))
            self._expect("fit", 4 * keys.chains + 3, sampling_cost(setup, keys.chains, keys.ess) + SUMMARY_COST)
            if keys.evidence:
                evidences[name] = Flow(f"evidence {name}", evidence_flow(candidate, self.trainings, job.seed))
                self._expect("evidence", 1, evidence_cost(setup, candidate.sampler, keys.live_points))
        self.fits |= fits
        self.evidences |= evidences
        return [*fits.values(), *evidences.values()]

    def _add_calibrations(self, job: CheckedJob) -> list[Flow]:
        flows = {}
        sources: dict[tuple[str, str, str | None, int], Flow] = {}
        for trial in job.trials:
            candidate, keys = trial.candidate, trial.keys
            # Models of one kind are tried on the same mocks. For the paper's, those come from a fit of the first.
            kind = (trial.table, candidate.keys.data, candidate.keys.system, candidate.keys.populations)
            if kind not in sources and not keys.from_prior:
                sources[kind] = self._mocks_flow(job, candidate.keys.data, candidate.recipe)
            flow = calibration_flow(trial, self.trainings, sources.get(kind), job.seed)
            flows[trial.table, candidate.name] = Flow(f"calibration {trial.table} of {candidate.name}", flow)
            seconds = sampling_cost(candidate.untrained_setup(), keys.chains, keys.ess)
            self._expect("calibrate", trial.mock_count, trial.mock_count * seconds)
        self.calibrations |= flows
        return list(flows.values())

    def _mocks_flow(self, job: CheckedJob, data: str, recipe: AnyRecipe) -> Flow:
        dataset = job.datasets[data]
        if not dataset.mocks:
            self._expect("sweep", 1, train.PILOT_COST)
        return Flow(f"mass model of {data}", train.mocks_flow(data, dataset, recipe, job.seed))

    def _expect(self, stage: str, tasks: int, seconds: float) -> None:
        self.estimates[stage].tasks += tasks
        self.estimates[stage].seconds += seconds
