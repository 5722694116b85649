"""The command line. Each command imports what it needs, so that `--help` is instant."""

import sys
from pathlib import Path
from typing import Any

import click

from mpijeans import __version__
from mpijeans.cli.data_flags import data_flags
from mpijeans.cli.options import DURATION, PATH
from mpijeans.errors import InputError
from mpijeans.job.flags import fold_data_flags
from mpijeans.stages import STAGES


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except Exception as error:
            from mpijeans.engine import EngineError, StoreError

            if not isinstance(error, InputError | EngineError):
                raise
            click.echo(f"Error: {error}", err=True)
            sys.exit(1 if isinstance(error, StoreError) else 2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mpijeans")
def main() -> None:
    """Weigh star clusters and dwarf galaxies by Jeans modelling with free-form anisotropy.

    Put `mpiexec -n N` or `srun` before `mpijeans run` or `mpijeans fit` to use N - 1 workers.

    Exit status: 0 done; 1 a task or a system failed; 2 bad input; 75 stopped early, and the same command resumes.
    """


_time_limit = click.option(
    "--time-limit", type=DURATION, help="Stop, resumably, after this long: 90s, 20m, 2h or 1:30:00."
)
_dry_run = click.option(
    "--dry-run", is_flag=True, help="Check the input, list the stages and their cost, and write nothing."
)


@main.command()
@click.argument("folder", type=PATH, default=".")
def init(folder: Path) -> None:
    """Write FOLDER/job.toml, a starter job that runs as it is."""
    from mpijeans.cli.commands import write_starter

    write_starter(folder)


@main.command()
@click.argument("job", type=PATH)
@click.option("--out", type=PATH, metavar="DIR", help="The folder for the results. Required, but for a dry run.")
@click.option(
    "--stage", "stages", type=click.Choice(STAGES), multiple=True, help="Run only this stage. May be repeated."
)
@_time_limit
@_dry_run
def run(job: Path, out: Path | None, stages: tuple[str, ...], time_limit: float | None, dry_run: bool) -> None:
    """Run a job file. The same command again does only what is missing."""
    from mpijeans.cli.run_and_fit import run_job

    sys.exit(run_job(job, out, set(stages) or None, time_limit, dry_run))


@main.command()
@click.option("--catalogue", type=PATH, metavar="SYSTEMS.csv", help="Weigh every system that this table names.")
@data_flags
@click.option("--system", type=click.Choice(["cluster", "dwarf"]), help="Fit the flexible model of such a system.")
@click.option("--tracer", help="king (the default) or plummer; with --system, spline, zhao or plummer.")
@click.option("--halo", help="none, nfw, gnfw or burkert.  [default: gnfw for a dwarf, else none]")
@click.option("--halo-edge", metavar="RADIUS", help="Where a dwarf's halo ends.  [default: 10kpc]")
@click.option("--luminosity", type=float, metavar="LSUN", help="A dwarf's, in the V band. It adds the stars' own mass.")
@click.option("--point-mass", is_flag=True, help="Add a central point mass. It needs --system.")
@click.option("--binaries", is_flag=True, help="Allow for unresolved binaries among a dwarf's stars.")
@click.option("--train", is_flag=True, help="With --system, train the smoothing for these radii and errors.")
@click.option("--evidence", is_flag=True, help="Also measure the evidence, by which models are ranked.")
@click.option("--mass-at", metavar="RADIUS", help="Also report the mass inside this radius, such as 100pc.")
@click.option("--calibrate", type=int, metavar="N", help="Also test the error bars on N mocks like these data.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of all random numbers.")
@click.option("--out", type=PATH, metavar="DIR", help="The folder for the results. Required, but for a dry run.")
@_time_limit
@_dry_run
def fit(out: Path | None, time_limit: float | None, dry_run: bool, **options: Any) -> None:
    """Weigh one system, or a catalogue of them.

    With --system, one flexible model is fitted. Without it, the paper's model is trained for your data, and
    fitted with and without smoothing.

    A catalogue has a `name` column, and may have one for any other flag, such as `distance [kpc]`. A table given
    by a flag is split by its own `name` column. An empty cell falls back on the flag.
    """
    from mpijeans.cli.run_and_fit import run_job

    sys.exit(run_job(options, out, None, time_limit, dry_run))


@main.command()
@click.argument("job", type=PATH, required=False)
@data_flags
@click.option("--json", "as_json", is_flag=True, help="Print only the headline numbers, as JSON.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw the sky and the velocities, in a PNG or PDF file.")
def inspect(job: Path | None, as_json: bool, plot: Path | None, **options: Any) -> None:
    """Show how your tables are read and reduced, and fit nothing. Give a job file, or the data as flags."""
    from mpijeans.cli.inspecting import inspect_data

    inspect_data(job, fold_data_flags(options), as_json, plot)


@main.command()
@click.argument("folder", type=PATH, metavar="DIR")
def status(folder: Path) -> None:
    """Show how far a run has come, and its results so far. Safe during a run."""
    from mpijeans.cli.commands import show_status

    show_status(folder)


@main.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--out", type=PATH, metavar="FOLDER", help="Where to write it.  [default: DIR/report]")
@click.option("--coefficient-bands", is_flag=True, help="Draw the paper's bands, which fix the mass model at its best.")
def report(folder: Path, out: Path | None, coefficient_bands: bool) -> None:
    """Write an HTML report, figures, tables and chains. Safe during a run."""
    from mpijeans.cli.reporting import report_results

    report_results(folder, out or folder / "report", coefficient_bands)


@main.command()
@click.argument("folder", type=PATH, metavar="[DIR]", default=".")
@click.option("--out", type=PATH, metavar="DIR", help="The same as the argument.")
def doctor(folder: Path, out: Path | None) -> None:
    """Check MPI, its launcher, MultiNest and the output folder, and say how to mend each."""
    from mpijeans.cli.commands import examine

    sys.exit(examine(out or folder))
