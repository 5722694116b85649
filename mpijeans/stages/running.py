"""Runs a planned job in a folder."""

import sys
from pathlib import Path

from ..engine import Outcome, Pool, claim_folder, run_flows
from .plan import Plan
from .publishing import code_digest, publish, set_aside_foreign_results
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
        if kept := set_aside_foreign_results(folder):
            print(f"Another version of mpijeans wrote the results in {folder}. They are now {kept}.", file=sys.stderr)
        return run_flows(
            plan.flows,
            pool,
            folder,
            salt=code_digest(),
            expected_seconds={stage: estimate.seconds for stage, estimate in plan.estimates.items()},
            stages=stages,
            time_limit=time_limit,
            publish=lambda: publish(plan, folder),
            quiet=quiet,
        )
