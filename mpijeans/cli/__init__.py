"""The command line. This file declares every command and its flags, and holds all of `doctor`.

`runs` does the work of `run`, `fit`, `status` and `report`. `catalogue_summary` words what a run prints of a catalogue,
and `advice` what a `fit` with no --system prints. `inspecting` shows how data are read, and `examples` writes the files
of `init` and `example`. Each command imports what is heavy only when it is called, so that `--help` is instant.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from mpijeans import __version__
from mpijeans.cli.examples import KINDS, write_example, write_starter
from mpijeans.errors import HOW_TO_GET_MULTINEST, InputError
from mpijeans.halo_names import built_in_halos
from mpijeans.job.flags import flag_of
from mpijeans.stages import STAGES

# Click checks nothing about a path, since the code that opens it can say better what is wrong.
_PATH = click.Path(path_type=Path, readable=False)
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_TABLE_FLAGS = {
    "brightness": "Surface brightness, or star counts, against radius.",
    "dispersion": "Line-of-sight dispersion against radius.",
    "proper_motion": "Radial and tangential dispersions against radius.",
    "stars": "A table of stars with velocities.",
    "positions": "A complete table of stars, for the tracer profile.",
}
_STAR_SWITCHES = {
    "keep_repeats": "Count each row as a star, even if it observes one again.",
    "keep_variables": "Use the stars whose velocity varies.",
    "keep_foreground": "Count every star whose membership is not zero as a full member.",
    "keep_gradient": "Leave a velocity gradient in.",
}


class _Command(click.Command):
    """A command that warns if a flag with one value is repeated, where click would just take the last."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        values, _, given = self.make_parser(context).parse_args(list(arguments))
        for option in dict.fromkeys(given):
            if isinstance(option, click.Option) and not (option.multiple or option.is_flag) and given.count(option) > 1:
                last = values[option.name or ""]
                click.echo(f"Warning: {option.opts[0]} takes one value, so only the last, {last}, is used.", err=True)
        return super().parse_args(context, arguments)


class _Commands(click.Group):
    """The group of all commands. It turns the errors that we expect into one line and an exit status."""

    command_class = _Command

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except Exception as error:
            # The engine loads numpy, which `--help` should not wait for.
            from mpijeans.engine import EngineError, StoreError

            if not isinstance(error, InputError | EngineError):
                raise
            click.echo(f"Error: {error}", err=True)
            sys.exit(1 if isinstance(error, StoreError) else 2)


class _Duration(click.ParamType):
    """A length of time such as 20m or 1:30:00, which a command receives in seconds."""

    name = "time"

    def convert(self, value: Any, parameter: click.Parameter | None, context: click.Context | None) -> float:
        total = 0.0
        if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", str(value)):
            hours, minutes, seconds = map(int, clock.groups())
            total = 3600 * hours + 60 * minutes + seconds
        elif plain := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(|s|m|min|h|d)", str(value)):
            amount, unit = plain.groups()
            total = float(amount) * _SECONDS_IN[unit]
        if total <= 0:
            self.fail(f"{value!r} is not a time such as 90s, 20m, 2h or 1:30:00.", parameter, context)
        return total


def _repeated(flag: str, key: str, metavar: str, text: str) -> Callable:
    return click.option(flag, key, metavar=f"[TABLE:]{metavar}", multiple=True, help=f"{text} May be repeated.")


_DATA_FLAGS = [
    click.option("--catalogue", type=_PATH, metavar="SYSTEMS.csv", help="A table with a row for each of many systems."),
    click.option("--only", metavar="NAME", multiple=True, help="Take just this system of those. May be repeated."),
    *(
        click.option(flag_of(key), type=_PATH, metavar="FILE", multiple=True, help=f"{text} May be repeated.")
        for key, text in _TABLE_FLAGS.items()
    ),
    click.option("--distance", help="With a unit, such as 5.3kpc."),
    click.option("--distance-error", help="With a unit, such as 0.1kpc."),
    click.option("--half-light-radius", help="Circularised, such as 9.1arcmin. It stands in for a tracer table."),
    click.option("--half-light-major-axis", help="The same along the major axis, as papers quote it: 11.2arcmin."),
    click.option("--half-light-radius-error", help="Of either of those, with a unit, such as 0.4arcmin."),
    click.option("--ellipticity", type=float, help="1 - b/a on the sky.  [default: from the positions]"),
    click.option("--ellipticity-error", type=float, help="Its standard deviation.  [default: 0.05]"),
    click.option("--position-angle", help="Of the major axis, east of north: 92deg.  [default: from the positions]"),
    click.option("--position-angle-error", help="Its standard deviation.  [default: 10deg]"),
    click.option("--extinction", type=float, help="In magnitudes, in the V band."),
    click.option("--centre", help='RA and Dec, for tables that give them: "15.039 -33.709".'),
    click.option("--systemic-velocity", help="Such as 490km/s, for the perspective of stars with only proper motions."),
    _repeated("--column", "columns", "ROLE=COLUMN", "Read a column, by name or number: v=HRV. Or none: pmra=false."),
    _repeated("--unit", "units", "ROLE=UNIT", "Give a column's unit: radius=arcmin."),
    _repeated("--log", "log", "ROLE", "The column holds base-10 logarithms."),
    _repeated("--select", "select", "TEST", "Keep the rows that pass: Mm=2, Mm=2,3, 'ruwe<=1.4' or 'ID=Reti*'."),
    _repeated("--placeholder", "placeholders", "CELL", 'A cell that stands for "not measured".'),
    click.option("--keep-placeholders", is_flag=True, help="Read -999 and its like as numbers."),
    *(click.option(flag_of(key), is_flag=True, help=text) for key, text in _STAR_SWITCHES.items()),
]


def _data_flags(command: Callable) -> Callable:
    """Give a command the flags that name data and say how to read them. `fit` and `inspect` share these."""
    for option in reversed(_DATA_FLAGS):
        command = option(command)
    return command


_out = click.option("--out", type=_PATH, metavar="DIR", help="The folder for the results. Required, but for a dry run.")
_time_limit = click.option(
    "--time-limit", type=_Duration(), help="Stop, resumably, after this long: 90s, 20m, 2h or 1:30:00."
)
_dry_run = click.option(
    "--dry-run", is_flag=True, help="Check the input, list the stages and their cost, and write nothing."
)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mpijeans")
def main() -> None:
    """Weigh star clusters and dwarf galaxies by Jeans modelling with free-form anisotropy.

    To begin, try `mpijeans example cluster DIR`.

    Put `mpiexec -n N` or `srun` before `mpijeans run` or `mpijeans fit` to use N - 1 workers.

    Exit status: 0 done; 1 a task or a system failed; 2 bad input; 75 stopped early, and the same command resumes.
    """


@main.command()
@click.argument("folder", type=_PATH, default=".")
def init(folder: Path) -> None:
    """Write FOLDER/job.toml, a starter job that runs as it is."""
    click.echo(write_starter(folder))


@main.command()
@click.argument("kind", type=click.Choice(KINDS))
@click.argument("folder", type=_PATH, metavar="DIR")
def example(kind: str, folder: Path) -> None:
    """Write mock tables to practise on, with their truth and a job. No file is overwritten."""
    click.echo(write_example(kind, folder))


@main.command()
@click.argument("job", type=_PATH)
@_out
@click.option(
    "--stage", "stages", type=click.Choice(STAGES), multiple=True, help="Run only this stage. May be repeated."
)
@_time_limit
@_dry_run
def run(job: Path, out: Path | None, stages: tuple[str, ...], time_limit: float | None, dry_run: bool) -> None:
    """Run a job file. The same command again does only what is missing."""
    from mpijeans.cli.runs import run_job

    sys.exit(run_job(job, out, stages=set(stages) or None, time_limit=time_limit, dry_run=dry_run))


@main.command()
@_data_flags
@click.option("--system", type=click.Choice(["cluster", "dwarf"]), help="Fit the flexible model of such a system.")
@click.option("--tracer", help="king (the default) or plummer; with --system, spline, zhao or plummer.")
@click.option("--halo", help=f"none, {', '.join(built_in_halos())}.  [default: gnfw for a dwarf, else none]")
@click.option("--halo-edge", metavar="RADIUS", help="Where a dwarf's halo ends.  [default: 10kpc]")
@click.option("--luminosity", type=float, metavar="LSUN", help="A dwarf's, in the V band. It adds the stars' own mass.")
@click.option("--luminosity-error", type=float, metavar="LSUN", help="Its standard deviation.")
@click.option("--spherical", is_flag=True, help="Take a dwarf as round. Clusters always are.")
@click.option("--populations", type=int, metavar="N", help="Part a dwarf by metallicity, into 2 or 3.  [default: 1]")
@click.option("--point-mass", is_flag=True, help="Add a central point mass. It needs --system.")
@click.option("--binaries", is_flag=True, help="Allow for unresolved binaries among single stars.")
@click.option("--module", "modules", metavar="FILE", multiple=True, help="Load your own components. May be repeated.")
@click.option("--component", "components", metavar="NAME", multiple=True, help="Add one of those. May be repeated.")
@click.option(
    "--prior", "priors", metavar="NAME=LOW,HIGH", multiple=True, help="A range, or one fixed value. May be repeated."
)
@click.option("--train", is_flag=True, help="With --system, train the smoothing for these radii and errors.")
@click.option("--evidence", is_flag=True, help="Also measure the evidence, by which models are ranked.")
@click.option("--mass-at", metavar="RADIUS", help="Also report the mass inside this radius, such as 100pc.")
@click.option("--calibrate", type=int, metavar="N", help="Also test the error bars on N mocks like these data.")
@click.option("--seed", type=int, default=0, show_default=True, help="The seed of all random numbers.")
@_out
@_time_limit
@_dry_run
def fit(out: Path | None, time_limit: float | None, dry_run: bool, **options: Any) -> None:
    """Weigh one system, or a catalogue of them.

    With --system, one flexible model is fitted. Without it, the paper's model is trained for your data, and
    fitted with and without smoothing.

    A catalogue has a `name` column, and may have one for any other flag, such as `distance [kpc]`. An empty
    cell falls back on the flag. A list of the Local Volume Database will do as it is. A table given by a flag is split
    by its own `name` column, or else by position on the sky.

    In [TABLE:], stars: stands for all the tables of stars, and stars2: for the second alone.
    """
    from mpijeans.cli.runs import run_job

    sys.exit(run_job(options, out, stages=None, time_limit=time_limit, dry_run=dry_run))


@main.command()
@click.argument("job", type=_PATH, required=False)
@_data_flags
@click.option("--json", "as_json", is_flag=True, help="Print only the headline numbers, as JSON.")
@click.option("--plot", type=_PATH, metavar="FILE", help="Draw the sky and the velocities, in a PNG or PDF file.")
def inspect(job: Path | None, as_json: bool, plot: Path | None, **options: Any) -> None:
    """Show how your tables are read and reduced, and fit nothing. Give a job file, or the data as flags."""
    from mpijeans.cli.inspecting import inspect_data

    if status := inspect_data(job, options, as_json, plot):
        sys.exit(status)


@main.command()
@click.argument("folder", type=_PATH, metavar="DIR")
def status(folder: Path) -> None:
    """Show how far a run has come, and its results so far. Safe during a run."""
    from mpijeans.cli.runs import show_status

    show_status(folder)


@main.command()
@click.argument("folder", type=_PATH, metavar="DIR")
@click.option("--out", type=_PATH, metavar="FOLDER", help="Where to write it.  [default: DIR/report]")
@click.option("--coefficient-bands", is_flag=True, help="Draw the paper's bands, which fix the mass model at its best.")
def report(folder: Path, out: Path | None, coefficient_bands: bool) -> None:
    """Write an HTML report, figures, tables and chains. Safe during a run."""
    from mpijeans.cli.runs import report_results

    report_results(folder, out or folder / "report", coefficient_bands)


@main.command()
@click.argument("folder", type=_PATH, metavar="[DIR]", default=".")
@click.option("--out", type=_PATH, metavar="DIR", help="The same as the argument.")
def doctor(folder: Path, out: Path | None) -> None:
    """Check MPI, its launcher, numba, MultiNest and the output folder, and say how to mend each."""
    # None of these may import numba, since a broken numba is one of the faults to report.
    from mpijeans.compiling.cache import cache_folder
    from mpijeans.compiling.self_test import numba_fault
    from mpijeans.engine import Check, check_folder, check_launcher, check_mpi
    from mpijeans.inference.multinest import find_multinest

    fault = numba_fault()  # Its message holds the remedy too.
    numba = Check("numba", fault is None, fault or "compiles, caches and calls a test kernel")
    found = find_multinest()
    multinest = Check("MultiNest", bool(found), found or "absent, so dynesty measures evidences", HOW_TO_GET_MULTINEST)
    room = check_folder(cache_folder())
    remedy = "Each host will compile afresh. Set NUMBA_CACHE_DIR to a folder with room."
    cache = Check("cache", room.ok, room.detail, remedy)
    exit_status = 0
    for check in [check_mpi(), check_launcher(), numba, multinest, cache, check_folder(out or folder)]:
        if check.ok:
            verdict = "ok"
        elif check in (multinest, cache):  # A run can do without these.
            verdict = "note"
        else:
            verdict = "FAULT"
            exit_status = 1
        click.echo(f"{verdict:6}{check.name}: {check.detail}")
        if check.remedy and not check.ok:
            click.echo(f"      {check.remedy}")
    sys.exit(exit_status)
