"""The commands that work on a run: `run` and `fit` carry it out, `status` shows it, and `report` writes it up."""

import contextlib
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mpijeans.engine import EngineError, Outcome, Ranks, join_ranks, open_pool, read_status
from mpijeans.errors import InputError
from mpijeans.results import RESULTS_FILE, load
from mpijeans.stages import STAGES

if TYPE_CHECKING:
    from mpijeans.stages.plan import Plan

_MOST_FAILURES = 10
_STATES = {
    "running": "The run is going on.",
    "done": "The run has ended.",
    "stopped": "The run stopped early. The same command resumes it.",
    "failed": "The run has failed. The same command retries what is missing.",
    "died": "The run was killed. The same command resumes it.",
}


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
            _advise(job, out, plan)
            return 1 if plan.failed else 0
        outcome = run_plan(plan, pool, out, stages, time_limit)
        results = load(out)
        click.echo(describe_catalogue(results) if plan.job.catalogue else describe_results(results))
        if plan.failed:
            click.echo(describe_failures(plan.failed), err=True)
        click.echo(_describe_outcome(outcome, out, plan.job.catalogue), err=outcome.status != 0)
        _advise(job, out, plan)
        return outcome.status


def _advise(job: Path | dict[str, Any], out: Path | None, plan: "Plan") -> None:
    """After a `fit` of the paper's model, print the command for a flexible one."""
    from mpijeans.cli.advice import flexible_advice

    if isinstance(job, dict) and (advice := flexible_advice(click.get_current_context().command, job, out, plan)):
        click.echo(f"\n{advice}", err=True)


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
        plain = {"fit flexible": "the fit"}  # `mpijeans fit` makes up this name.
        lines += [f"Not done: {plain.get(name, name)}, since {reason}." for name, reason in left[:_MOST_FAILURES]]
    if failures:
        advice = f"The same command retries just those; `mpijeans status {folder}` lists them."
        lines.append(f"Failed: {len(outcome.failures)}. {advice}")
    elif not left:
        lines.append(f"For figures and tables of these results, run: mpijeans report {folder}")
    return "\n".join(lines)


def show_status(folder: Path) -> None:
    """Print the progress of the run in `folder`, and its results so far."""
    has_results = (folder / RESULTS_FILE).exists()
    # Users may delete the stored tasks once a run is done, and then only the results are left to show.
    if not has_results or (folder / "tasks").is_dir():
        status = read_status(folder)
        click.echo(_STATES[status.state])
        for stage, counts in status.stages.items():
            line = f"  {stage:10}{counts.done:7} of {counts.total} tasks done"
            click.echo(f"{line}, {counts.failed} failed" if counts.failed else line)
        for failure in status.failures:
            click.echo(f"{failure.label} failed: {failure.cause}")
    if has_results:
        from mpijeans.report.terminal import describe_results  # The workers of a run load this file, but not that.

        click.echo(describe_results(load(folder)))


def report_results(folder: Path, out: Path, coefficient_bands: bool) -> None:
    """Write the report of the run in `folder` into `out`.

    Under an MPI launcher all ranks share the drawing of a catalogue's systems, and rank 0 does the rest.
    """
    ranks = join_ranks()
    drawn = _draw_systems(ranks, folder, out, coefficient_bands)
    if ranks.rank != 0:
        return
    from mpijeans.report import write_report

    results = load(folder)
    page = write_report(results, out, coefficient_bands=coefficient_bands, title=folder.resolve().name)
    if results.job["catalogue"]:
        line = f"Drew {sum(drawn)} of {len(results.fits)} systems"
        busy_ranks = sum(count > 0 for count in drawn)
        click.echo(f"{line}, on {busy_ranks} ranks." if busy_ranks > 1 else f"{line}.")
    click.echo(f"Wrote {page}")


def _draw_systems(ranks: Ranks, folder: Path, out: Path, coefficient_bands: bool) -> list[int]:
    """Draw this rank's share of a catalogue's stale systems, and return how many each rank drew.

    A rank that meets a fault just stops. Rank 0 later draws all that is left, and so reports a lasting fault once.
    """
    rank_count = len(ranks.gather(None))
    my_share = slice(ranks.rank, None, rank_count)
    report = None
    stale = []
    with contextlib.suppress(InputError, EngineError):
        results = load(folder)
        if results.job["catalogue"]:
            from mpijeans.report.writing import CatalogueReport

            report = CatalogueReport(results, out, coefficient_bands)
            stale = [name for name in list(results.fits)[my_share] if report.is_stale(name)]
    # Sharing out the stale systems afresh keeps all ranks busy, even if one rank found most of them.
    all_stale = [name for share in ranks.gather(stale) for name in share]
    drawn = 0
    with contextlib.suppress(InputError, EngineError):
        for name in all_stale[my_share]:
            # If the run is still going, another rank may have read later results, with systems that we lack.
            if report and name in results.fits:
                report.draw(name)
                drawn += 1
    return ranks.gather(drawn)
