"""`mpijeans.run` and `mpijeans.fit`, which run jobs from Python."""

import os
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from mpijeans.engine import EngineError, Pool, Ranks, UserModule, adopt_modules, join_ranks, loaded_modules, read_seal
from mpijeans.errors import InputError
from mpijeans.job.hand_built import fingerprint
from mpijeans.job.options import PythonArguments
from mpijeans.model import Model
from mpijeans.results import RESULTS_FILE, Results, load
from mpijeans.stages.plan import Plan
from mpijeans.stages.run import plan_job, run_plan

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.table import Table
    from astropy.units import Quantity

PathLike = str | os.PathLike[str]
AnyTable: TypeAlias = "PathLike | Table | dict[str, Any] | Sequence[PathLike | Table | dict[str, Any]] | None"
Length: TypeAlias = "str | Quantity | None"


def run(job: PathLike, out: PathLike, *, serial: bool = False) -> Results:
    """Run a job file, doing only what is missing in its folder.

    Under ``mpiexec`` or ``srun``, every rank must make the same call, and every rank gets the results.

    Parameters
    ----------
    job : str or path
        The job file.
    out : str or path
        The folder for the results. It is made if it does not exist.
    serial : bool
        Work in the calling process alone, so that each rank may run a job of its own in a folder of its own.

    Returns
    -------
    Results
        All that the job has finished.

    Raises
    ------
    InputError
        If the job or its data are bad.
    EngineError
        If a task fails, or the run is stopped. A system that fails in a catalogue raises nothing. It draws a
        warning, and ``results.failed`` gives its cause.
    """
    return _run(str(Path(job).absolute()), lambda: plan_job(Path(job)), Path(out), serial)


def fit(
    *,
    out: PathLike,
    model: Model | None = None,
    catalogue: "PathLike | Table | None" = None,
    only: str | Sequence[str] | None = None,
    brightness: AnyTable = None,
    dispersion: AnyTable = None,
    proper_motion: AnyTable = None,
    stars: AnyTable = None,
    positions: AnyTable = None,
    distance: Length = None,
    extinction: "float | Quantity | None" = None,
    centre: "str | SkyCoord | None" = None,
    distance_error: Length = None,
    half_light_radius: Length = None,
    half_light_major_axis: Length = None,
    half_light_radius_error: Length = None,
    ellipticity: float | None = None,
    ellipticity_error: float | None = None,
    position_angle: "str | Quantity | None" = None,
    position_angle_error: "str | Quantity | None" = None,
    systemic_velocity: "str | Quantity | None" = None,
    columns: str | Sequence[str] = (),
    units: str | Sequence[str] = (),
    log: str | Sequence[str] = (),
    select: str | Sequence[str] = (),
    placeholders: str | float | Sequence[str | float] = (),
    keep_placeholders: bool = False,
    keep_repeats: bool = False,
    keep_variables: bool = False,
    keep_foreground: bool = False,
    keep_gradient: bool = False,
    system: str | None = None,
    tracer: str | None = None,
    halo: str | None = None,
    halo_edge: Length = None,
    luminosity: "float | Quantity | None" = None,
    luminosity_error: "float | Quantity | None" = None,
    spherical: bool = False,
    populations: int | None = None,
    point_mass: bool = False,
    binaries: bool = False,
    modules: PathLike | Sequence[PathLike] | None = None,
    components: Sequence[str] | None = None,
    priors: Mapping[str, Any] | None = None,
    train: bool = False,
    evidence: bool = False,
    mass_at: Length = None,
    calibrate: int | None = None,
    seed: int = 0,
    serial: bool = False,
) -> Results:
    """Weigh one system, or a catalogue of them, as the command ``mpijeans fit`` does.

    A *table* is a path or an astropy table, whose columns carry their units and whose masked cells are blanks.
    It may also be a dict of the keys that a job file takes for it, such as
    ``{"file": table, "select": {"Mm": 2}, "max_radius": "1deg"}``. An astropy table is saved as an ECSV file in
    ``out/tables``, so that the job can be resumed. A list of tables gives several of one kind, such as one for each
    instrument. A *length* is a quantity, or text with a unit such as ``"5.3kpc"``.

    Under ``mpiexec`` or ``srun``, every rank must make the same call, and every rank gets the results.

    Parameters
    ----------
    out : str or path
        The folder for the results. The same call again does only what is missing there.
    model : Model, optional
        A model that you have built, which holds its own data and priors. It is fitted as a sphere. Beside it, only
        `modules`, `evidence`, `mass_at`, `seed` and `serial` may be given.
    catalogue : str, path or astropy.table.Table, optional
        The systems to weigh, with a ``name`` column and one for any argument that differs among them. A list of
        the Local Volume Database will do as it is. A table given as an argument is then split by its own ``name``
        column, or else by position on the sky. Paths in cells start from the catalogue's folder, or from the working
        folder if it is an astropy table.
    only : str or list of str, optional
        The names of the only systems of the catalogue to weigh.
    brightness : table, optional
        Surface brightness (magnitudes or Lsun per area), or star counts per area, against radius.
    dispersion : table, optional
        Line-of-sight dispersion (a speed) against radius (an angle or a length).
    proper_motion : table, optional
        Radial and tangential dispersions (mas/yr or a speed) against radius.
    stars : table, optional
        Single stars, with positions (angles or lengths) and velocities (speeds). A SkyCoord column gives RA and Dec.
    positions : table, optional
        The positions of a complete sample of stars, which are counted for the light profile.
    distance : length, optional
        The distance to the system. It is needed if any radius is an angle.
    extinction : float or Quantity, optional
        The extinction by dust, in magnitudes in the V band.
    centre : str or SkyCoord, optional
        The centre of the system, for tables that give RA and Dec. Text is in degrees, as ``"15.039 -33.709"``, or
        sexagesimal, as ``"01:00:09.4 -33:42:32"``.
    distance_error : length, optional
        The standard deviation of the distance.
    half_light_radius : length or angle, optional
        The projected radius, circularised: sqrt(1 - ellipticity) times the major axis. It stands in for `brightness`
        or `positions`. Beside `positions` it is only checked against them.
    half_light_major_axis : length or angle, optional
        The half-light radius along the major axis, as papers quote it, in place of `half_light_radius`. It needs an
        ellipticity.
    half_light_radius_error : length or angle, optional
        The standard deviation of whichever of those two is given.
    ellipticity : float, optional
        1 - b/a on the sky. The default is measured from `positions`.
    ellipticity_error : float, optional
        Its standard deviation. The default is 0.05.
    position_angle : str or Quantity, optional
        The direction of the major axis from north through east, such as ``"92deg"``. The default is measured too.
    position_angle_error : str or Quantity, optional
        Its standard deviation. The default is 10 degrees.
    systemic_velocity : str or Quantity, optional
        The system's velocity along the line of sight, such as ``"490km/s"``. It takes the perspective out of the
        proper motions of `stars` that have no such velocities.
    columns : str or list of str
        The column to read for a role, as in ``"v=HRV"``. This and the next four apply to every table that they
        can, unless a table's name leads, as in ``"stars:v=HRV"``, or ``"stars2:v=HRV"`` for the second of several.
    units : str or list of str
        The unit of a role, as in ``"radius=arcmin"``.
    log : str or list of str
        The roles whose columns hold base-10 logarithms.
    select : str or list of str
        Tests that a row must pass, as in ``["Mm=2,3", "ruwe<=1.4"]``, in the units of their columns.
    placeholders : str, float or list
        Cells that stand for "not measured".
    keep_placeholders : bool
        Read -999 and its like as numbers.
    keep_repeats : bool
        Count each row of `stars` as a star, even if it observes one again.
    keep_variables : bool
        Use the stars whose velocity varies.
    keep_foreground : bool
        Count every star whose membership is not zero as a full member.
    keep_gradient : bool
        Leave a velocity gradient in.
    system : {"cluster", "dwarf"}, optional
        Fit the flexible model of such a system. Without it, the paper's model is trained and fitted.
    tracer : str, optional
        The form of the light: "king" or "plummer", or with `system`, "spline", "zhao" or "plummer".
    halo : str, optional
        "none", one of those that ``mpijeans fit --help`` lists, or one that you have registered. Only a dwarf has one
        by default.
    halo_edge : length, optional
        Where a dwarf's halo ends. The default is 10 kpc.
    luminosity : float or Quantity, optional
        The luminosity of a dwarf, in Lsun in the V band. It adds the stars' own mass.
    luminosity_error : float or Quantity, optional
        Its standard deviation, in Lsun.
    spherical : bool
        Take a dwarf as round. Clusters and the paper's model always are.
    populations : {1, 2, 3}, optional
        The number of a dwarf's stellar populations, each with its own light, orbits and metallicities. The default is
        one. More need metallicities in `stars`.
    point_mass : bool
        Add a central point mass. It needs `system`.
    binaries : bool
        Allow for unresolved binaries among single stars.
    modules : str, path or list, optional
        Files or names of modules that register components or declare quantities. Every rank loads them.
    components : list of str, optional
        With `system`, the names of further components that you have registered.
    priors : dict, optional
        For any parameter, a range ``(low, high)`` or a value that fixes it. Plain numbers are in its own unit.
    train : bool
        With `system`, train the smoothing for these radii and errors.
    evidence : bool
        Also measure the evidence, by which models are ranked.
    mass_at : length or angle, optional
        Also report the mass inside this radius.
    calibrate : int, optional
        Also test the error bars on this many mocks like these data.
    seed : int
        The seed from which all random numbers derive.
    serial : bool
        Work in the calling process alone, so that each rank may fit a system of its own in a folder of its own.

    Returns
    -------
    Results
        Its ``fits`` has "flexible" if `system` is given, and otherwise "smoothed" and "unsmoothed". In a
        catalogue it has one fit for each system, by that system's name. A `model` gives "flexible" too, or if it
        has a list of data, "population_1" and so on, which share their chains.

    Raises
    ------
    InputError
        If an argument or a table is bad, or if no system of a catalogue can be fitted.
    EngineError
        If a task fails, or the run is stopped. A system that fails in a catalogue raises nothing, so that the
        others' results are returned. It draws a warning, and ``results.failed`` gives its cause.
    """
    given = {key: value for key, value in locals().items() if key not in ("out", "model", "serial")}
    arguments = PythonArguments(given, Path(out))
    request = (arguments.request, fingerprint(model))
    return _run(request, lambda: plan_job(arguments.as_options(), model), Path(out), serial)


def _run(request: object, make_plan: Callable[[], Plan], out: Path, serial: bool) -> Results:
    """Run a job on all ranks, which must agree on `request`. Only rank 0 calls `make_plan`, which reads the data."""
    ranks = join_ranks(serial)
    calls = ranks.gather((request, out.absolute()))
    if odd := [rank for rank, call in enumerate(calls) if call != calls[0]]:
        raise InputError(
            f"Ranks 0 and {odd[0]} made this call with different arguments, but all ranks work on one job together. "
            "For each rank to run a job of its own, in a folder of its own, pass serial=True."
        )

    def work(pool: Pool) -> tuple[bytes | None, list[UserModule]]:
        """Rank 0 runs this. It gives the other ranks the checksum of the results, and the modules that they need."""
        plan = make_plan()
        # These may mean that the run is not worth its time, so they cannot wait for the results.
        for name, dataset in plan.datasets.items():
            for doubt in dataset.inspection.get("headline_warnings", ()):
                warnings.warn(f"{name}: {doubt}" if len(plan.datasets) > 1 else doubt, stacklevel=1)
        outcome = run_plan(plan, pool, out)
        if outcome.stopped_by:
            raise EngineError(f"The run was stopped by {outcome.stopped_by}. The same call resumes it.")
        if outcome.failures and not plan.job.catalogue:
            raise EngineError("\n".join(f"{failure.label} failed: {failure.cause}" for failure in outcome.failures))
        return read_seal(out / RESULTS_FILE), loaded_modules()

    seal, modules = ranks.lead(work)
    results = _load_everywhere(ranks, out / RESULTS_FILE, seal)
    adopt_modules(modules)
    if ranks.rank == 0 and results.job["catalogue"]:
        failures = [f"{name} failed, and is in results.failed: {cause}" for name, cause in results.failed.items()]
        for message in results.warnings + failures:
            warnings.warn(message, stacklevel=3)
    return results


def _load_everywhere(ranks: Ranks, path: Path, seal: bytes | None) -> Results:
    """Load the results on every rank. One whose host cannot see the file, or sees an older one, is sent a copy."""
    visible = ranks.gather(read_seal(path) == seal)
    if all(visible):
        return load(path)
    image, *_ = ranks.gather(path.read_bytes() if ranks.rank == 0 else b"")
    if visible[ranks.rank]:
        return load(path)
    with tempfile.NamedTemporaryFile() as copy:
        copy.write(image)
        copy.flush()
        return load(copy.name)
