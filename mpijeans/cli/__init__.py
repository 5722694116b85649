"""The command line. Each command imports what it needs, so that `--help` is instant."""

import sys
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ..errors import InputError
from ..stages import STAGES
from .options import DURATION, PATH


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except Exception as error:
            from ..engine import EngineError, StoreError

            if not isinstance(error, InputError | EngineError):
                raise
            click.echo(f"Error: {error}", err=True)
            sys.exit(1 if isinstance(error, StoreError) else 2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mpijeans")
def main() -> None:
    """Weigh star clusters and dwarf galaxies by Jeans modelling with free-form anisotropy.

    Put `mpiexec -n N` or `srun` before `mpijeans run` or `mpijeans fit` to use N - 1 workers.

    Exit status: 0 done; 1 a task failed; 2 bad input; 75 stopped early, and the same command resumes.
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
    from .commands import write_starter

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
    from .running import run_job

    sys.exit(run_job(job, out, set(stages) or None, time_limit, dry_run))


@main.command()
@click.option("--brightness", type=PATH, metavar="FILE", help="Surface brightness, or star counts, against radius.")
@click.option("--dispersion", type=PATH, metavar="FILE", help="Line-of-sight dispersion against radius.")
@click.option("--proper-motion", type=PATH, metavar="FILE", help="Radial and tangential dispersions against radius.")
@click.option("--stars", type=PATH, metavar="FILE", help="A catalogue of stars with velocities.")
@click.option("--positions", type=PATH, metavar="FILE", help="A complete catalogue of stars, for the tracer profile.")
@click.option("--distance", help="With a unit, such as 5.3kpc.")
@click.option("--extinction", type=float, help="In magnitudes, in the V band.")
@click.option("--centre", help='RA and Dec, for catalogues that give them: "15.039 -33.709".')
@click.option("--tracer", default="king", show_default=True, help="king or plummer.")
@click.option("--halo", default="none", show_default=True, help="none, nfw or gnfw.")
@click.option("--mass-at", metavar="RADIUS", help="Also report the mass inside this radius, such as 100pc.")
@click.option("--calibrate", type=int, metavar="N", help="Also test the error bars on N mocks like these data.")
@click.option("--seed", type=int, default=0, show_default=True, help="Of all random numbers.")
@click.option("--out", type=PATH, metavar="DIR", help="The folder for the results. Required, but for a dry run.")
@_time_limit
@_dry_run
def fit(out: Path | None, time_limit: float | None, dry_run: bool, **options: Any) -> None:
    """Train the smoothing for your data, and fit them with and without it."""
    from .running import run_job

    sys.exit(run_job(options, out, None, time_limit, dry_run))


@main.command()
@click.argument("folder", type=PATH, metavar="DIR")
def status(folder: Path) -> None:
    """Show how far a run has come, and its results so far. Safe during a run."""
    from .commands import show_status

    show_status(folder)


@main.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--out", type=PATH, metavar="FOLDER", help="Where to write it.  [default: DIR/report]")
@click.option("--coefficient-bands", is_flag=True, help="Draw the paper's bands, which fix the mass model at its best.")
def report(folder: Path, out: Path | None, coefficient_bands: bool) -> None:
    """Write an HTML report, figures, tables and chains. Safe during a run."""
    from ..report import write_report
    from ..results import load

    page = write_report(load(folder), out or folder / "report", coefficient_bands=coefficient_bands)
    click.echo(f"Wrote {page}")


@main.command()
@click.argument("folder", type=PATH, metavar="[DIR]", default=".")
@click.option("--out", type=PATH, metavar="DIR", help="The same as the argument.")
def doctor(folder: Path, out: Path | None) -> None:
    """Check MPI, its launcher, MultiNest and the output folder, and say how to mend each."""
    from .commands import examine

    sys.exit(examine(out or folder))
