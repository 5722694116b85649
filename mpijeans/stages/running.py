"""Runs a planned job in a folder."""

from dataclasses import replace
from pathlib import Path

from ..engine import Outcome, Pool, claim_folder, run_flows
from .code_digest import code_digest
from .plan import Plan
from .publishing import Publisher
from .starter import save_job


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
