"""Plans each system of a catalogue as a job of its own, so that a fault in one cannot stop the others."""

from dataclasses import replace

from mpijeans.engine import Flow, Outcome
from mpijeans.errors import InputError
from mpijeans.job.catalogue import SystemList
from mpijeans.job.file import JobFile
from mpijeans.job.schema import Job
from mpijeans.job.shared_tables import SharedTables
from mpijeans.stages.plan import Plan

MOST_SYSTEMS = 10_000
_CAUSES_SHOWN = 5
_GROUPS = ("training", "fit", "calibration")
_PARTS = ("datasets", "sweeps", "trainings", "fits", "evidences", "calibrations", "candidates")


class CataloguePlan(Plan):
    """`systems` is the table that the job was made from, if it is at hand. Faults then name its rows."""

    def __init__(self, file: JobFile, job: Job | None = None, systems: SystemList | None = None) -> None:
        self._systems = systems
        self._flows_of: dict[str, list[Flow]] = {}
        super().__init__(file, job)

    @property
    def unfinished(self) -> list[str]:
        """A system that could not be planned counts too, so that its earlier results are kept."""
        return super().unfinished + [f"fit {name}" for name in self.failed if name not in self._flows_of]

    def blame(self, outcome: Outcome) -> bool:
        causes = {f"{failure.label} failed": failure.cause for failure in outcome.failures}
        for name, flows in self._flows_of.items():
            if reason := next((reason for flow in flows if (reason := outcome.left.get(flow.name)) in causes), None):
                self.failed[name] = f"{reason}: {causes[reason]}"
        return bool(causes)

    def _lay_out(self) -> None:
        self._check_shape()
        if self._systems and self._systems.ignored:
            ignored = ", ".join(self._systems.ignored)
            self.warnings.append(
                f"{self._systems.path}: these columns are no flags of `fit`, and are unused: {ignored}."
            )
        shared = SharedTables(self.job.data, self.file.folder)
        self.failed |= self.job.refused
        for name in self.job.data:
            try:
                self._add_system(name, shared)
            except InputError as error:
                self.failed[name] = self._systems.locate(name, str(error)) if self._systems else str(error)
        if not self._flows_of:
            causes = [f"{name}: {cause}" for name, cause in self.failed.items()]
            more = [f"There are {len(causes) - _CAUSES_SHOWN} more."] * (len(causes) > _CAUSES_SHOWN)
            raise InputError("\n".join(["No system of the catalogue can be fitted.", *causes[:_CAUSES_SHOWN], *more]))

    def _check_shape(self) -> None:
        job, fail = self.job, self.file.fail
        if len(job.data) > MOST_SYSTEMS:
            fail((), f"the catalogue has {len(job.data):,} systems, and the limit is {MOST_SYSTEMS:,}.")
        if job.mock:
            fail(("mock", next(iter(job.mock))), "a catalogue holds no mocks.")
        for group in (*_GROUPS, "seeds"):
            for name in getattr(job, group):
                if name not in job.data:
                    fail((group, name), "in a catalogue each table has the name of its system's [data] table.")
        for name in job.data:
            if name in job.refused:
                fail(("refused", name), "this system also has a [data] table. Remove one of the two.")
            if name not in job.fit or len(job.fit[name].penalty) * len(job.fit[name].coefficients) > 1:
                fail(("fit", name), "in a catalogue each system has one fit, of one model.")

    def _add_system(self, name: str, shared: SharedTables) -> None:
        job = self.job
        source, warnings = shared.narrow(name, job.data[name])
        tables = {group: {name: getattr(job, group)[name]} for group in _GROUPS if name in getattr(job, group)}
        own = Job().model_copy(update={"seed": job.seeds.get(name, job.seed), "data": {name: source}, **tables})
        part = Plan(self.file, own, self._multinest)
        if taken := [training for training in part.trainings if training in self.trainings]:
            self.file.fail(("training", name), f"another system also has a training named {taken[0]}.")
        dataset = part.datasets[name]
        part.datasets[name] = replace(dataset, warnings=warnings + dataset.warnings)
        for each in _PARTS:
            getattr(self, each).update(getattr(part, each))
        for stage, estimate in part.estimates.items():
            self._expect(stage, estimate.tasks, estimate.seconds)
        self._flows_of[name] = part.flows
