"""From the `[data.NAME]` table of a job file to checked observations.

`load_data` reads every table of one system. It ends with a quick look at the result, which needs no fit, and which
`mpijeans inspect` and every report show.
"""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.disturbance import distortion_warnings, streaming_warnings
from mpijeans.data.missing import describe_missing
from mpijeans.data.outline import (
    circularised,
    measure_light,
    measured_outline,
    member_size_warnings,
    outline_of,
    outline_warnings,
    size_warnings,
    stated_length,
    stated_outline,
)
from mpijeans.data.plausibility import plausibility_warnings
from mpijeans.data.profiles import COMPONENTS, LOS, Kinematics, Observations, Outline, TracerProfile, no_tracer
from mpijeans.data.reduction.sample import ReducedStars, reduce_stars
from mpijeans.data.several_tables import open_tables, refuse_repeats
from mpijeans.data.sources import DataSource, key_cure
from mpijeans.data.tables.binned import read_brightness, read_dispersions
from mpijeans.data.tables.counts import read_counts
from mpijeans.data.tables.positions import (
    MIN_MEMBERS,
    MIN_STARS,
    Centre,
    PlacedStars,
    parse_centre,
    read_placed_stars,
)
from mpijeans.data.units import MissingInputError, parse_error, parse_length, parse_speed
from mpijeans.data.vocabulary import STAR_KINDS
from mpijeans.dynamics import GRAVITY
from mpijeans.errors import InputError

_MIN_POINTS = 3
_FEWEST_STARS = 3  # This many will do for an inspection, or for one table among several.
_LIGHT_KINDS = ("brightness", "positions")
_DISPERSION_KINDS = ("dispersion", "proper_motion")
_STAR_KEYS = (
    *("stars", "members", "membership_source", "variables", "systemic", "sigma", "sigma_low", "sigma_high"),
    *("gradient", "drawn_stars", "rotation", "instruments"),
)
_LIGHT_SHARES = np.linspace(0.025, 0.975, 20)  # These are the middles of twenty rings of equal light.


@dataclass(frozen=True)
class LoadedData:
    """The observations of one system, with the record of how they were read. Distances are in pc.

    `inputs` has a dict for each table, with its "role", "path" and "sha256", its numbers of "rows" and of rows
    "used", and the number "dropped" for each reason. `inspection` holds what `mpijeans inspect` shows.
    """

    observations: Observations
    distance: float | None
    warnings: list[str]
    inputs: list[dict[str, Any]]
    distance_error: float | None
    inspection: dict[str, Any]
    outline: Outline


def _join(parts: list[Kinematics]) -> Kinematics:
    """Join sets of points, in an order that does not depend on the order of the files' rows."""
    joined = {each.name: np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Kinematics)}
    order = np.lexsort([joined[name] for name in ("instrument", "error", "variance", "radius", "component")])
    return Kinematics(**{name: values[order] for name, values in joined.items()})


def _tracer_from_stars(reduced: ReducedStars | None, for_fit: bool, warnings: list[str]) -> TracerProfile:
    """Count the stars with velocities, as a last resort. If that fails, an inspection goes on with no tracer."""
    others = f"`positions`, `brightness`, or a size as in {key_cure('half_light_radius', '9.1arcmin')}"
    try:
        if reduced is None:
            raise InputError("There is no tracer profile.")
        profile = read_counts(reduced.tracers)
    except InputError as error:
        if for_fit:
            raise InputError(f"{error} Give {others}.") from error
        warnings.append(f"A fit needs a tracer profile, and these data give none. Give {others}.")
        return no_tracer()
    reduced.tracers.table.warn(
        "the tracer profile comes from the stars with velocities. If their selection depends on "
        f"radius, as it does in most surveys, the mass is biased. Give {others}."
    )
    return profile


def _read_placed(tables: list[RoleTable], source: DataSource, centre: Centre | None, least: int) -> list[PlacedStars]:
    keys = source.tables(tables[0].kind).values()
    return [read_placed_stars(table, its_keys, centre, least) for table, its_keys in zip(tables, keys, strict=True)]


def _join_light(tables: list[RoleTable], profiles: list[TracerProfile]) -> TracerProfile:
    """The one tracer profile that the tables of brightness, or of positions, give."""
    if len(profiles) == 1:
        return profiles[0]
    from mpijeans.data.joining import join_profiles  # It loads parts of scipy that are slow to import.

    refuse_repeats(tables)
    return join_profiles(tables, profiles)


def _read_binned(dispersions: list[RoleTable], motions: list[RoleTable]) -> list[Kinematics]:
    """The points of all the binned tables. The first of each kind is instrument 0, and the rest count on from 1."""
    parts = [part for table in dispersions[:1] + motions[:1] for part in read_dispersions(table)]
    for index, table in enumerate(dispersions[1:] + motions[1:], 1):
        parts += [replace(part, instrument=np.full(len(part.radius), index)) for part in read_dispersions(table)]
    refuse_repeats(dispersions)
    refuse_repeats(motions)
    return parts


def _check_stars(tables: list[RoleTable], reduced: ReducedStars, tabulated: list[Kinematics], for_fit: bool) -> None:
    """Warn if the stars may also be in a binned table. If they are too few, stop a fit or warn an inspection."""
    table = tables[0]
    components = {int(component) for part in tabulated for component in part.component}
    if shared := [COMPONENTS[part.component[0]] for part in reduced.binned if part.component[0] in components]:
        table.warn(f"a binned table also gives {', '.join(shared)}. Any stars in both count twice.")
    if round(members := reduced.count) < MIN_MEMBERS:
        where = f" in all {len(tables)} tables of stars" if len(tables) > 1 else ""
        message = f"there are only {members:.3g} members{where}, and a fit needs {MIN_MEMBERS}."
        if for_fit:
            table.fail_for_few_stars(message)
        table.warn(message)


def _check_tables(source: DataSource) -> None:
    tracers = {kind: ", ".join(table.file for table in source.tables(kind).values()) for kind in _LIGHT_KINDS}
    given = [f"`{key}` ({value})" for key, value in tracers.items() if value]
    if source.size_key and source.brightness:
        given.append(f"`{source.size_key}` ({getattr(source, source.size_key)})")
    if len(given) > 1:
        raise InputError(f"Both {given[0]} and {given[1]} would give the tracer profile. Keep one.")
    for table in (each for kind in STAR_KINDS for each in source.tables(kind).values()):
        if table.by_position and table.rows is None:
            raise InputError("by_position shares a table among several systems, so it needs catalogue = true.")
    if not (source.dispersion or source.proper_motion or source.stars):
        raise InputError("There are no kinematics. Give a `dispersion`, `proper_motion` or `stars` table.")


def load_data(source: DataSource, base: Path, *, for_fit: bool = True, luminosity: float | None = None) -> LoadedData:
    """Read, check and reduce every table of one system. Any fault in them raises an InputError.

    Parameters
    ----------
    source
        The system's files, and how to read them.
    base
        The folder from which relative paths start.
    for_fit
        If this is false, the data are only to be inspected, so they may lack a tracer and have very few members.
    luminosity
        Any that a fit is given, in Lsun. It serves only to judge whether the M/L is plausible.
    """
    _check_tables(source)
    try:
        return _load(source, base, for_fit, luminosity)
    except MissingInputError as first:
        raise InputError(f"{first}{describe_missing(source, base)}") from first


def _load(source: DataSource, base: Path, for_fit: bool, luminosity: float | None) -> LoadedData:
    distance = None if source.distance is None else parse_length(source.distance, what="distance")
    centre = None if source.centre is None else parse_centre(source.centre)
    length, stated = stated_length(source, distance), stated_outline(source)
    distance_error = parse_error(source.distance_error, "distance", distance, None)
    speed = source.systemic_velocity
    systemic_velocity = None if speed is None else parse_speed(speed, what="systemic_velocity")
    warnings: list[str] = []
    if speed is not None and not (source.stars or source.published):
        warnings.append("systemic_velocity is not used: it corrects only the proper motions in a table of `stars`.")
    tables: list[RoleTable] = []

    def opened(kind: str) -> list[RoleTable]:
        of_kind = open_tables(kind, source, base, distance, warnings)
        tables.extend(of_kind)
        return of_kind

    tracer, light = no_tracer() if length else None, None
    if brightness := opened("brightness"):
        tracer = _join_light(brightness, [read_brightness(table, source) for table in brightness])
    elif positions := opened("positions"):
        counted = _read_placed(positions, source, centre, MIN_STARS)
        tracer = _join_light(positions, [read_counts(placed) for placed in counted])
        light = measure_light(counted, needs_size=length is not None)
    outline = outline_of(stated, measured_outline(light))
    size = circularised(length, source, outline)
    if size and light:
        warnings += size_warnings(size, source, outline, light)
        size = None
    # This comes before the stars with velocities can give an outline, since theirs may be that of the slit masks.
    doubts = distortion_warnings(outline, light)

    parts = _read_binned(opened("dispersion"), opened("proper_motion"))
    reduced = None
    if stars := opened("stars"):
        least = MIN_MEMBERS if for_fit and len(stars) == 1 else _FEWEST_STARS
        placed_tables = _read_placed(stars, source, centre, least)
        refuse_repeats(stars)
        reduced = reduce_stars(placed_tables, size.radius if size else None, systemic_velocity, source.published)
        _check_stars(stars, reduced, parts, for_fit)
        parts += reduced.binned
        if size:
            has_azimuths = all(each.places.azimuth is not None for each in placed_tables)
            warnings += member_size_warnings(size, source, reduced.sample, has_azimuths)
    elif (points := sum(len(part.radius) for part in parts)) < _MIN_POINTS:
        last = tables[-1]
        last.fail(f"too few points: {points}{last.describe_losses()}. A fit needs {_MIN_POINTS} dispersions.")

    inputs = [table.account() for table in tables]
    if tracer is None:
        tracer = _tracer_from_stars(reduced, for_fit, warnings)
        if reduced and len(tracer.radius):
            inputs.insert(0, reduced.tracers.table.account() | {"role": "positions"})
            light = measure_light([reduced.tracers], needs_size=False)
            outline = outline_of(stated, measured_outline(light))
    warnings += outline_warnings(stated, measured_outline(light))
    observations = Observations(tracer, _join(parts), reduced.sample if reduced else None, size)
    inspection = _quick_look(observations, reduced, tables)
    inspection["outline"] = asdict(outline)
    doubts += [warning for table in tables for warning in table.headlines]
    if reduced:
        doubts += map(stars[0].warn, streaming_warnings(reduced.sample, inspection))
    doubts += plausibility_warnings(source, distance, observations, inspection, luminosity)
    inspection["headline_warnings"] = inspection["headline_warnings"] + doubts
    warnings = list(dict.fromkeys(warnings + doubts))
    return LoadedData(observations, distance, warnings, inputs, distance_error, inspection, outline)


def _radii_enclosing(tracer: TracerProfile, shares: np.ndarray) -> np.ndarray:
    """The projected radii that hold these shares of the light out to the profile's last point."""
    if tracer.noise == "poisson" and not tracer.joined:
        # For counts, 1 / error is the area of an annulus, and value / error is its number of stars.
        radius = np.append(0, np.sqrt(np.cumsum(1 / tracer.error) / np.pi))
        enclosed = np.append(0, np.cumsum(tracer.value / tracer.error))
    else:
        radius = np.append(0, tracer.radius)
        ring = radius * np.append(0, np.maximum(tracer.value, 0))
        enclosed = np.append(0, np.cumsum(np.diff(radius) * (ring[1:] + ring[:-1])))
    return np.interp(shares * enclosed[-1], enclosed, radius)


def _binned_sigmas(points: Kinematics, tracer: TracerProfile) -> tuple[float, float]:
    """The plain mean dispersion of a table, and the mean weighted by light. The line of sight is preferred."""
    shown = points.tabulated
    if LOS in points.component:
        shown = shown & (points.component == LOS)
    order = np.argsort(points.radius[shown])
    radius = points.radius[shown][order]
    variance = points.variance[shown][order]
    mean = float(np.sqrt(variance).mean())
    if not len(tracer.radius):
        return mean, mean
    return mean, float(np.sqrt(np.interp(_radii_enclosing(tracer, _LIGHT_SHARES), radius, variance).mean()))


def _quick_look(observations: Observations, reduced: ReducedStars | None, tables: list[RoleTable]) -> dict[str, Any]:
    """Summarise the data without a fit: the columns read, the members, the dispersion and a quick mass.

    Lengths are in pc, velocities in km/s and the mass in Msun. An entry that does not apply is None.
    """
    points = sum(int(table.kept.sum()) for table in tables if table.kind in _DISPERSION_KINDS)
    record: dict[str, Any] = {
        **dict.fromkeys([*_STAR_KEYS, "half_light_radius", "half_light_mass"]),
        "points": points or None,
        "columns": [column for table in tables for column in table.describe_roles()],
        "notes": [note for table in tables for note in table.notes],
        "headline_warnings": [],
    }
    if reduced:
        record |= reduced.summary()
        sigma = reduced.dispersion.sigma
    else:
        record["sigma"], sigma = _binned_sigmas(observations.kinematics, observations.tracer)
    if observations.size:
        radius = observations.size.radius
    elif len(observations.tracer.radius):
        radius = _radii_enclosing(observations.tracer, np.array([0.5])).item()
    else:
        return record
    # Wolf et al. (2010) showed that the mass inside the 3D half-light radius hardly depends on the anisotropy.
    return record | {"half_light_radius": radius, "half_light_mass": 4 * sigma**2 * radius / GRAVITY}
