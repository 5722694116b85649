"""Lays out a checked job as flows, and estimates what they cost. Nothing here runs a task or writes a file."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

from mpijeans.closures.paper.recipe import PaperRecipe
from mpijeans.engine import Flow, Outcome
from mpijeans.inference.multinest import find_multinest
from mpijeans.job.catalogue import SystemList
from mpijeans.job.checks import Candidate, CheckedJob, check_job
from mpijeans.job.datasets import Dataset
from mpijeans.job.file import JobFile
from mpijeans.job.recipes import AnyRecipe
from mpijeans.job.schema import Job
from mpijeans.job.systems import check_catalogue
from mpijeans.stages import costs, gather
from mpijeans.stages.calibrate import calibration_flow
from mpijeans.stages.fit import evidence_flow, fit_flow
from mpijeans.stages.sweep import mocks_flow, strength_flow, sweep_flow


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

    Attributes
    ----------
    sweeps, trainings, fits, evidences, calibrations
        The flows of each stage, by the names of their results. A calibration is keyed by its table and its fit.
    models
        Every sweep, recipe and source of mocks. They hold what the text of the job does not show, such as the state of
        a user's component and the shipped smoothing.
    estimates
        The cost of each stage.
    failed
        The cause for each system of a catalogue that could not be fitted.
    warnings
        Those about the job as a whole. Each of the `datasets` has its own too.
    """

    def __init__(self, file: JobFile, job: Job | None = None, listed: SystemList | None = None) -> None:
        self.file = file
        self.job = job or file.parse()
        self.datasets: dict[str, Dataset] = {}
        self.sweeps: dict[str, Flow] = {}
        self.trainings: dict[str, Flow] = {}
        self.fits: dict[str, Flow] = {}
        self.evidences: dict[str, Flow] = {}
        self.calibrations: dict[tuple[str, str], Flow] = {}
        self.models: list[object] = []
        self.estimates: dict[str, Estimate] = defaultdict(Estimate)
        self.failed: dict[str, str] = {}
        self.warnings: list[str] = []
        self._listed = listed
        self._flows_of_system: dict[str, list[Flow]] = {}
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
        find_multinest_once = cache(find_multinest)
        if not self.job.catalogue:
            self._add(check_job(self.job, self.file, find_multinest_once))
            return
        catalogue = check_catalogue(self.job, self.file, find_multinest_once, self._listed)
        self.failed = catalogue.failed
        self.warnings = catalogue.warnings
        for name, system in catalogue.systems.items():
            self._flows_of_system[name] = self._add(system)

    def _add(self, job: CheckedJob) -> list[Flow]:
        """Add the flows of a whole job, or of one system of a catalogue, and return them."""
        self.datasets |= job.datasets
        self.models += [dataset.mocks for dataset in job.datasets.values()]
        sweeps = self._sweep_flows(job)
        trainings = self._gather_flows(job, sweeps)
        candidates = [candidate for table in job.candidates.values() for candidate in table]
        fits = {each.name: self._fit_flow(each, job.seed) for each in candidates}
        evidences = {each.name: self._evidence_flow(each, job.seed) for each in candidates if each.keys.evidence}
        calibrations = self._calibration_flows(job)
        self.sweeps |= sweeps
        self.trainings |= trainings
        self.fits |= fits
        self.evidences |= evidences
        self.calibrations |= calibrations
        return [flow for group in (sweeps, trainings, fits, evidences, calibrations) for flow in group.values()]

    def _sweep_flows(self, job: CheckedJob) -> dict[str, Flow]:
        flows = {}
        for name, training in job.sweeps.items():
            sweep, samples = training.sweep, training.keys.samples
            mocks = self._mocks_flow(job, training.keys.data, sweep.recipe)
            whole = Flow(f"sweep {name}", sweep_flow(name, sweep, samples, mocks, job.seed))
            for result, strength in training.strengths.items():
                flows[result] = Flow(f"sweep {result}", strength_flow(whole, strength))
            self.models.append(sweep)
            self._expect("sweep", samples, samples * sweep.sample_seconds)
        return flows

    def _gather_flows(self, job: CheckedJob, sweeps: dict[str, Flow]) -> dict[str, Flow]:
        flows = {}
        for name, members in job.pools.items():
            flows[name] = Flow(f"training {name}", gather.gather_flow(name, [sweeps[m] for m in members], job.seed))
            self._expect("gather", gather.ENSEMBLES + 1, gather.ENSEMBLES * gather.STEPS * costs.GATHER_STEP)
        return flows

    def _fit_flow(self, candidate: Candidate, seed: int) -> Flow:
        keys = candidate.keys
        self.models.append(candidate.recipe)
        seconds = costs.whole_fit(candidate.untrained_setup(), keys.chains, keys.ess) + costs.SUMMARY
        self._expect("fit", 4 * keys.chains + 3, seconds)
        return Flow(f"fit {candidate.name}", fit_flow(candidate, self.trainings, seed))

    def _evidence_flow(self, candidate: Candidate, seed: int) -> Flow:
        seconds = costs.evidence(candidate.untrained_setup(), candidate.sampler, candidate.keys.live_points)
        self._expect("evidence", 1, seconds)
        return Flow(f"evidence {candidate.name}", evidence_flow(candidate, self.trainings, seed))

    def _calibration_flows(self, job: CheckedJob) -> dict[tuple[str, str], Flow]:
        flows = {}
        sources: dict[tuple[str, str, str | None], Flow] = {}
        for trial in job.trials:
            candidate, keys = trial.candidate, trial.keys
            # Models of one kind are tried on the same mocks. For the paper's, those come from a fit of the first.
            kind = (trial.table, candidate.keys.data, candidate.keys.system)
            if kind not in sources and not keys.from_prior:
                sources[kind] = self._mocks_flow(job, candidate.keys.data, candidate.recipe)
            flow = calibration_flow(trial, self.trainings, sources.get(kind), job.seed)
            flows[trial.table, candidate.name] = Flow(f"calibration {trial.table} of {candidate.name}", flow)
            seconds = costs.whole_fit(candidate.untrained_setup(), keys.chains, keys.ess)
            self._expect("calibrate", trial.mock_count, trial.mock_count * seconds)
        return flows

    def _mocks_flow(self, job: CheckedJob, data: str, recipe: AnyRecipe) -> Flow:
        dataset = job.datasets[data]
        if not dataset.mocks and isinstance(recipe, PaperRecipe):
            self._expect("sweep", 1, costs.PILOT)
        return Flow(f"mass model of {data}", mocks_flow(data, dataset, recipe, job.seed))

    def _expect(self, stage: str, tasks: int, seconds: float) -> None:
        self.estimates[stage].tasks += tasks
        self.estimates[stage].seconds += seconds
