"""The commands `run` and `fit`, which plan a job, run it, and print how it went."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mpijeans.engine import Outcome, open_pool
from mpijeans.stages import STAGES

if TYPE_CHECKING:
    from mpijeans.stages.plan import Plan

_MOST_FAILURES = 10


def run_job(
    job: Path | dict[str, Any], out: Path | None, *, stages: set[str] | None, time_limit: float | None, dry_run: bool
) -> int:
    """Run a job, and return the exit status.

    Parameters
    ----------
    job
        A job file, or the values of the flags of `fit`.
    out
        The folder for the results. Only a dry run can do without one.
    stages
        The stages to run, or None for all of them.
    time_limit
        The seconds after which the run stops, in a state from which it can resume.
    dry_run
        Whether only to check the input and print the plan.
    """
    with open_pool(worker_imports=("mpijeans.stages.plan",)) as pool:
        # Only rank 0 gets here. So the workers never import these, and a fault in the input is reported once.
        from mpijeans.cli.catalogue_summary import describe_catalogue, describe_failures, describe_start
        from mpijeans.report.terminal import describe_results
        from mpijeans.results import load
        from mpijeans.stages.run import plan_job, run_plan

        if out is None and not dry_run:
            raise click.UsageError("Missing option '--out'.")
        plan = plan_job(job)
        if plan.job.catalogue:
            click.echo(describe_start(plan), err=True)
        else:
            for dataset in plan.datasets.values():
                for warning in dataset.warnings:
                    click.echo(f"Warning: {warning}", err=True)
        if out is None or dry_run:
            click.echo(_describe_plan(plan, stages))
            return 1 if plan.failed else 0
        outcome = run_plan(plan, pool, out, stages, time_limit)
        results = load(out)
        click.echo(describe_catalogue(results) if plan.job.catalogue else describe_results(results))
        if plan.failed:
            click.echo(describe_failures(plan.failed), err=True)
        click.echo(_describe_outcome(outcome, out, plan.job.catalogue), err=outcome.status != 0)
        return outcome.status


def _describe_plan(plan: "Plan", stages: set[str] | None) -> str:
    """A table of the tasks and the CPU time that each of the chosen stages should take."""
    chosen = [stage for stage in STAGES if stages is None or stage in stages]
    estimates = {stage: plan.estimates[stage] for stage in chosen if stage in plan.estimates}
    lines = [f"{'stage':10}{'tasks':>10}{'CPU time':>12}"]
    lines += [f"{stage:10}{each.tasks:10,}{_duration(each.seconds):>12}" for stage, each in estimates.items()]
    tasks = sum(each.tasks for each in estimates.values())
    seconds = sum(each.seconds for each in estimates.values())
    lines.append(f"{'total':10}{tasks:10,}{_duration(seconds):>12}")
    lines.append("These are estimates for the whole job on one core. Chains that mix slowly add tasks and time.")
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _describe_outcome(outcome: Outcome, out: Path, is_catalogue: bool) -> str:
    """Say what was run, what was not, and what to do next."""
    failures = outcome.failures[:_MOST_FAILURES]
    left = list(outcome.left.items())
    if is_catalogue:  # Its failures have already been listed, by system.
        failures = []
        left = [(name, reason) for name, reason in left if not reason.endswith(" failed")]
    lines = [f"Ran {sum(outcome.ran.values())} tasks and reused {sum(outcome.reused.values())}."]
    lines += [f"{failure.label} failed: {failure.cause}" for failure in failures]
    folder = shlex.quote(str(out))
    if outcome.stopped_by:
        lines.append(f"Stopped by {outcome.stopped_by}. Finished work is stored; run the same command to resume.")
    else:
        lines += [f"Not done: {name}, since {reason}." for name, reason in left[:_MOST_FAILURES]]
    if failures:
        lines.append(
            f"Failed: {len(outcome.failures)}. The same command retries just those; "
            f"`mpijeans status {folder}` lists them."
        )
    elif not left:
        lines.append(f"For figures and tables of these results, run: mpijeans report {folder}")
    return "\n".join(lines)
