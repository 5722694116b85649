"""Plans a job and runs it in a folder. The command line and the Python functions both start here."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpijeans.engine import Outcome, Pool, claim_folder, run_flows
from mpijeans.errors import InputError
from mpijeans.job.catalogue import catalogue_job
from mpijeans.job.file import JobFile
from mpijeans.job.hand_built import hand_built_job
from mpijeans.job.options import save_job, standard_job, with_modules
from mpijeans.job.system_list import SystemList
from mpijeans.model import Model
from mpijeans.stages.code_digest import code_digest
from mpijeans.stages.plan import Plan
from mpijeans.stages.publish import Publisher


def plan_job(request: Path | dict[str, Any], model: Model | None = None) -> Plan:
    """Read, check and plan a job. `request` is the path of a job file, or the options of `mpijeans fit` by name.

    With a `model`, the options are the other arguments of `mpijeans.fit`.
    """
    if isinstance(request, Path):
        return Plan(JobFile.read(request))
    # A flag that may be repeated is an empty tuple if it is not given.
    options = {key: value for key, value in request.items() if value != ()}
    modules = options.pop("modules", None)
    if model is not None:
        return Plan(with_modules(modules, lambda: hand_built_job(model, options)), model=model)
    if (catalogue := options.pop("catalogue", None)) is None:
        if options.get("only"):
            raise InputError("only: it picks systems from a catalogue, so it needs --catalogue.")
        return Plan(with_modules(modules, lambda: standard_job(options)))
    systems = SystemList(Path(catalogue), options.pop("cells_beside", None))
    return Plan(with_modules(modules, lambda: catalogue_job(systems, options)), listed=systems)


def run_plan(
    plan: Plan,
    pool: Pool,
    folder: Path,
    stages: set[str] | None = None,
    time_limit: float | None = None,
    quiet: bool = False,
) -> Outcome:
    """Run the tasks that `folder` lacks, and write the results there. A plan can be run only once.

    Parameters
    ----------
    pool
        The workers that run the tasks.
    stages
        The only stages whose tasks may run. By default all may. Stored tasks of any stage are used.
    time_limit
        The run stops this many seconds after the pool was opened.
    quiet
        Show no progress.

    Returns
    -------
    Outcome
        How the run ended. A failed system of a catalogue gives the exit status 1, even if no task failed.
    """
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
