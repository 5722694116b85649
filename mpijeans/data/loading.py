"""From the `[data.NAME]` table of a job file to checked observations."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpijeans.data.brightness import read_brightness
from mpijeans.data.catalogue import read_catalogue
from mpijeans.data.counts import read_counts
from mpijeans.data.dispersions import read_dispersions
from mpijeans.data.profiles import COMPONENTS, Kinematics, Observations, TracerProfile
from mpijeans.data.sky import parse_centre
from mpijeans.data.sources import DataSource
from mpijeans.data.stars import read_stars
from mpijeans.data.table import Table
from mpijeans.data.units import parse_length
from mpijeans.errors import InputError

_MIN_POINTS = 3


@dataclass(frozen=True)
class LoadedData:
    observations: Observations
    distance: float | None  # pc
    warnings: list[str]
    inputs: list[dict[str, Any]]  # role, path, sha256, rows, used, and dropped = {reason: count}


def _join(parts: list[Kinematics]) -> Kinematics:
    radius, variance, error, component = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("radius", "variance", "error", "component")
    )
    order = np.lexsort((error, variance, radius, component))
    return Kinematics(radius[order], variance[order], error[order], component[order])


class _Loader:
    def __init__(self, source: DataSource, base: Path) -> None:
        self.source, self.base = source, base
        self.distance = None if source.distance is None else parse_length(source.distance, what="distance")
        self.centre = None if source.centre is None else parse_centre(source.centre)
        self.warnings: list[str] = []
        self.inputs: list[dict[str, Any]] = []

    def tracer(self) -> TracerProfile:
        source = self.source
        if source.brightness:
            table = Table("brightness", source.brightness, self.base, self.warnings)
            profile = read_brightness(table, source, self.distance)
        elif positions := source.positions or source.stars:
            table = Table("positions" if source.positions else "stars", positions, self.base, self.warnings)
            profile = read_counts(read_catalogue(table, positions, self.centre, self.distance))
        else:
            raise InputError("There is no tracer profile. Give a brightness table or a catalogue of positions.")
        account = table.account()
        if table.kind == "stars":
            account["role"] = "positions"
            table.warn(
                "the tracer profile comes from the stars with velocities. If their selection depends on "
                "radius, as it does in most surveys, the mass is biased. Give `positions` or `brightness`."
            )
        self.inputs.append(account)
        return profile

    def tabulated_kinematics(self) -> list[Kinematics]:
        parts = []
        for kind, source in (("dispersion", self.source.dispersion), ("proper_motion", self.source.proper_motion)):
            if source:
                table = Table(kind, source, self.base, self.warnings)
                parts += read_dispersions(table, self.distance)
                self.inputs.append(table.account())
        if parts and not self.source.stars and (count := sum(len(part.radius) for part in parts)) < _MIN_POINTS:
            table.fail(f"too few points: {count}{table.describe_losses()}. A fit needs {_MIN_POINTS} dispersions.")
        return parts

    def kinematics(self) -> Kinematics:
        parts, stars = self.tabulated_kinematics(), self.source.stars
        if stars:
            table = Table("stars", stars, self.base, self.warnings)
            binned = read_stars(read_catalogue(table, stars, self.centre, self.distance), self.distance, stars.bins)
            self.inputs.append(table.account())
            tabulated = {int(component) for part in parts for component in part.component}
            if shared := [COMPONENTS[part.component[0]] for part in binned if part.component[0] in tabulated]:
                table.warn(f"a binned table also gives {', '.join(shared)}. Any stars in both count twice.")
            parts += binned
            if sum(len(part.radius) for part in parts) < _MIN_POINTS:
                table.warn(f"the stars fill fewer than {_MIN_POINTS} bins, which say little of the mass profile.")
        return _join(parts)


def load_data(source: DataSource, base: Path) -> LoadedData:
    """Read and check every table of one system. Relative paths start from `base`. Raises InputError."""
    if source.brightness and source.positions:
        raise InputError(
            f"Both `brightness` ({source.brightness.file}) and `positions` ({source.positions.file}) "
            "would give the tracer profile. Keep one."
        )
    if not (source.dispersion or source.proper_motion or source.stars):
        raise InputError("There are no kinematics. Give a `dispersion`, `proper_motion` or `stars` table.")
    loader = _Loader(source, base)
    observations = Observations(loader.tracer(), loader.kinematics())
    return LoadedData(observations, loader.distance, list(dict.fromkeys(loader.warnings)), loader.inputs)
