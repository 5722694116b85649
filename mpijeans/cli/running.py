"""The commands `run` and `fit`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..engine import Outcome, open_pool
from ..stages import STAGES

if TYPE_CHECKING:
    from ..stages.plan import Plan

_FAILURES_SHOWN = 10


def run_job(
    job: Path | dict[str, Any], out: Path | None, stages: set[str] | None, time_limit: float | None, dry_run: bool
) -> int:
    """`job` is a file, or the options of `fit`. Returns the exit status."""
    with open_pool(worker_imports=("mpijeans.stages.plan",)) as pool:
        # Only rank 0 gets here, so a fault is reported once.
        from ..report.terminal import describe_results
        from ..results import load
        from ..stages.running import run_plan

        if out is None and not dry_run:
            raise click.UsageError("Missing option '--out'.")
        plan = _plan(job)
        for dataset in plan.datasets.values():
            for warning in dataset.warnings:
                click.echo(f"Warning: {warning}", err=True)
        if out is None or dry_run:
            click.echo(_describe_plan(plan, stages))
            return 0
        outcome = run_plan(plan, pool, out, stages, time_limit)
        click.echo(describe_results(load(out)))
        click.echo(_describe_outcome(outcome, out), err=outcome.status != 0)
        return outcome.status


def _plan(job: Path | dict[str, Any]) -> "Plan":
    from ..stages.job_file import JobFile
    from ..stages.plan import Plan
    from ..stages.starter import standard_job

    if isinstance(job, Path):
        return Plan(JobFile.read(job))
    data = dict(job)
    settings = [data.pop(key) for key in ("tracer", "halo", "mass_at", "calibrate", "seed")]
    return Plan(standard_job(data, *settings))


def _describe_plan(plan: "Plan", stages: set[str] | None) -> str:
    rows = {stage: plan.estimates[stage] for stage in STAGES if stage in plan.estimates and stage in (stages or STAGES)}
    lines = [f"{'stage':10}{'tasks':>10}{'CPU time':>12}"]
    lines += [f"{stage:10}{row.tasks:10,}{_duration(row.seconds):>12}" for stage, row in rows.items()]
    tasks, seconds = sum(row.tasks for row in rows.values()), sum(row.seconds for row in rows.values())
    lines.append(f"{'total':10}{tasks:10,}{_duration(seconds):>12}")
    lines.append("These are estimates for the whole job on one core. Chains that mix slowly add tasks and time.")
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _describe_outcome(outcome: Outcome, out: Path) -> str:
    lines = [f"Ran {sum(outcome.ran.values())} tasks and reused {sum(outcome.reused.values())}."]
    lines += [f"{failure.label} failed: {failure.cause}" for failure in outcome.failures[:_FAILURES_SHOWN]]
    folder = shlex.quote(str(out))
    if outcome.stopped_by:
        lines.append(f"Stopped by {outcome.stopped_by}. Finished work is stored; run the same command to resume.")
    else:
        lines += [f"Not done: {name}, since {reason}." for name, reason in list(outcome.left.items())[:_FAILURES_SHOWN]]
    if outcome.failures:
        lines.append(
            f"Failed: {len(outcome.failures)}. The same command retries just those; "
            f"`mpijeans status {folder}` lists them."
        )
    elif not outcome.left:
        lines.append(f"For figures and tables of these results, run: mpijeans report {folder}")
    return "\n".join(lines)
