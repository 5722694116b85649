"""From the `[data.NAME]` table of a job file to checked observations."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from mpijeans.data.columns.role_table import RoleTable
from mpijeans.data.profiles import COMPONENTS, HalfLightRadius, Kinematics, Observations, TracerProfile, no_tracer
from mpijeans.data.quick_look import quick_look
from mpijeans.data.reduction.counts import read_counts
from mpijeans.data.reduction.members import ReducedStars, StarReducer
from mpijeans.data.sources import DataSource, TableSource, key_cure
from mpijeans.data.tables.brightness import read_brightness
from mpijeans.data.tables.dispersions import read_dispersions
from mpijeans.data.tables.places import parse_centre
from mpijeans.data.tables.stars import MIN_STARS, read_catalogue
from mpijeans.data.units import parse_length
from mpijeans.errors import InputError

_MIN_POINTS = 3
_MIN_STARS_TO_INSPECT = 3


@dataclass(frozen=True)
class LoadedData:
    observations: Observations
    distance: float | None  # pc
    warnings: list[str]
    inputs: list[dict[str, Any]]  # role, path, sha256, rows, used, and dropped = {reason: count}
    distance_error: float | None = None  # pc
    inspection: dict[str, Any] = field(default_factory=dict)  # what `mpijeans inspect` shows


def _join(parts: list[Kinematics]) -> Kinematics:
    radius, variance, error, component, tabulated = (
        np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Kinematics)
    )
    order = np.lexsort((error, variance, radius, component))
    return Kinematics(radius[order], variance[order], error[order], component[order], tabulated[order])


def _parse_error(text: str | None, key: str, value: float | None, distance: float | None) -> float | None:
    """The error of the length that `key` names."""
    if text is None:
        return None
    if value is None:
        raise InputError(f"{key}_error is given without {key}. Give both, or neither.")
    error = parse_length(text, distance, what=f"{key}_error", zero_allowed=True)
    if error >= value:
        raise InputError(f'{key}_error: "{text}" is no smaller than the {key} itself. Check both units.')
    return error


def _parse_size(source: DataSource, distance: float | None) -> HalfLightRadius | None:
    text = source.half_light_radius
    radius = None if text is None else parse_length(text, distance, what="half_light_radius")
    error = _parse_error(source.half_light_radius_error, "half_light_radius", radius, distance)
    return None if radius is None else HalfLightRadius(radius, error or 0.0)


class _Loader:
    def __init__(self, source: DataSource, base: Path, for_fit: bool) -> None:
        self.source, self.base, self.for_fit = source, base, for_fit
        self.distance = None if source.distance is None else parse_length(source.distance, what="distance")
        self.centre = None if source.centre is None else parse_centre(source.centre)
        self.size = _parse_size(source, self.distance)
        self.warnings: list[str] = []
        self.tables: list[RoleTable] = []

    def _open(self, kind: str, source: TableSource) -> RoleTable:
        self.tables.append(RoleTable(kind, source, self.base, self.warnings))
        return self.tables[-1]

    def tabulated_tracer(self) -> TracerProfile | None:
        source = self.source
        if source.brightness:
            return read_brightness(self._open("brightness", source.brightness), source, self.distance)
        if source.positions:
            table = self._open("positions", source.positions)
            return read_counts(read_catalogue(table, source.positions, self.centre, self.distance, MIN_STARS))
        return no_tracer() if self.size else None

    def tracer_from_stars(self, reduced: ReducedStars | None) -> tuple[TracerProfile, list[dict[str, Any]]]:
        """The last resort, and the account of the rows that it counts."""
        others = f"`positions`, `brightness`, or a size as in {key_cure('half_light_radius', '9.1arcmin')}"
        try:
            if reduced is None:
                raise InputError("There is no tracer profile.")
            profile = read_counts(reduced.tracers)
        except InputError as error:
            if self.for_fit:
                raise InputError(f"{error} Give {others}.") from error
            self.warnings.append(f"A fit needs a tracer profile, and these data give none. Give {others}.")
            return no_tracer(), []
        reduced.tracers.table.warn(
            "the tracer profile comes from the stars with velocities. If their selection depends on "
            f"radius, as it does in most surveys, the mass is biased. Give {others}."
        )
        return profile, [reduced.tracers.table.account() | {"role": "positions"}]

    def tabulated_kinematics(self) -> list[Kinematics]:
        parts = []
        for kind, source in (("dispersion", self.source.dispersion), ("proper_motion", self.source.proper_motion)):
            if source:
                table = self._open(kind, source)
                parts += read_dispersions(table, self.distance)
        if parts and not self.source.stars and (points := sum(len(part.radius) for part in parts)) < _MIN_POINTS:
            table.fail(f"too few points: {points}{table.describe_losses()}. A fit needs {_MIN_POINTS} dispersions.")
        return parts

    def stars(self, tabulated: list[Kinematics]) -> ReducedStars | None:
        source = self.source.stars
        if source is None:
            return None
        table, least = self._open("stars", source), MIN_STARS if self.for_fit else _MIN_STARS_TO_INSPECT
        catalogue = read_catalogue(table, source, self.centre, self.distance, least)
        reduced = StarReducer(catalogue, source, self.distance, self.size.radius if self.size else None, least).reduce()
        components = {int(component) for part in tabulated for component in part.component}
        if shared := [COMPONENTS[part.component[0]] for part in reduced.binned if part.component[0] in components]:
            table.warn(f"a binned table also gives {', '.join(shared)}. Any stars in both count twice.")
        if round(members := reduced.sample.membership.sum()) < MIN_STARS:
            table.warn(f"there are only {members:.3g} members, and a fit needs {MIN_STARS}.")
        return reduced


def _check_tables(source: DataSource) -> None:
    tracers = {
        "brightness": source.brightness and source.brightness.file,
        "positions": source.positions and source.positions.file,
        "half_light_radius": source.half_light_radius,
    }
    given = [f"`{key}` ({value})" for key, value in tracers.items() if value]
    if len(given) > 1:
        raise InputError(f"Both {given[0]} and {given[1]} would give the tracer profile. Keep one.")
    if not (source.dispersion or source.proper_motion or source.stars):
        raise InputError("There are no kinematics. Give a `dispersion`, `proper_motion` or `stars` table.")


def load_data(source: DataSource, base: Path, *, for_fit: bool = True) -> LoadedData:
    """Read, check and reduce every table of one system. Raises InputError.

    Relative paths start from `base`. Unless the data are `for_fit`, they may lack a tracer and have very few members.
    """
    _check_tables(source)
    loader = _Loader(source, base, for_fit)
    distance_error = _parse_error(source.distance_error, "distance", loader.distance, None)
    tracer = loader.tabulated_tracer()
    parts = loader.tabulated_kinematics()
    reduced = loader.stars(parts)
    inputs = [table.account() for table in loader.tables]
    if tracer is None:
        tracer, counted = loader.tracer_from_stars(reduced)
        inputs = counted + inputs
    kinematics = _join(parts + (reduced.binned if reduced else []))
    observations = Observations(tracer, kinematics, reduced.sample if reduced else None, loader.size)
    inspection = quick_look(observations, reduced, loader.tables)
    warnings = list(dict.fromkeys(loader.warnings))
    return LoadedData(observations, loader.distance, warnings, inputs, distance_error, inspection)
