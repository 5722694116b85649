"""From what a user asks for to the plan of its job.

Runs a planned job in a folder.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpijeans.engine import Outcome, Pool, claim_folder, run_flows
from mpijeans.job.catalogue import SystemList
from mpijeans.job.file import JobFile
from mpijeans.job.from_options import catalogue_job, save_job, standard_job
from mpijeans.stages.catalogue import CataloguePlan
from mpijeans.stages.code_digest import code_digest
from mpijeans.stages.plan import Plan
from mpijeans.stages.publish import Publisher


def plan_job(request: Path | dict[str, Any]) -> Plan:
    """`request` is a job file, or the options of `mpijeans fit`."""
    if isinstance(request, Path):
        file = JobFile.read(request)
        job = file.parse()
        return CataloguePlan(file, job) if job.catalogue else Plan(file, job)
    options = dict(request)
    if (catalogue := options.pop("catalogue", None)) is None:
        return Plan(standard_job(options))
    systems = SystemList(Path(catalogue), options.pop("cells_beside", None))
    return CataloguePlan(catalogue_job(systems, options), systems=systems)


def run_plan(
    plan: Plan,
    pool: Pool,
    folder: Path,
    stages: set[str] | None = None,
    time_limit: float | None = None,
    quiet: bool = False,
) -> Outcome:
    with claim_folder(folder):
        if plan.file.path is None:
            save_job(plan.file.text, folder)
        publisher = Publisher(plan, folder)
        outcome = run_flows(
            plan.flows,
            pool,
            folder,
            salt=code_digest(),
            expected_seconds={stage: estimate.seconds for stage, estimate in plan.estimates.items()},
            stages=stages,
            time_limit=time_limit,
            publish=publisher.publish,
            quiet=quiet,
        )
        if plan.blame(outcome):
            publisher.publish()
    return replace(outcome, status=1) if plan.failed and outcome.status == 0 else outcome
