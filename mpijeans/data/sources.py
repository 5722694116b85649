"""The `[data.NAME]` table of a job file, which says which files to read and how. docs/tables.md lists its keys.

The functions at the end spell a "cure": the job-file line, and the flag, that a message tells the user to add.
"""

import json
import re
import shlex
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationError,
    field_validator,
    model_validator,
)

SOLAR_V_MAGNITUDE = 4.83  # This is the Sun's absolute magnitude.
SIZE_KEYS = ("half_light_radius", "half_light_major_axis")
OUTLINE_KEYS = ("ellipticity", "position_angle")
OUTLINE_ERROR_KEYS = ("ellipticity_error", "position_angle_error")

_FLAGS = {"columns": "--column", "units": "--unit", "select": "--select", "placeholders": "--placeholder"}


class Strict(BaseModel):
    """Settings that cannot change, and that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class RowFilter(Strict):
    """An entry of `select` that keeps a range of numbers, ends included, or the names that begin alike."""

    min: float | None = None
    max: float | None = None
    prefix: str | None = Field(default=None, min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            keys = {key for key, value in given.items() if value is not None}
            if keys not in ({"min"}, {"max"}, {"min", "max"}, {"prefix"}):
                raise ValueError("must hold min, max or both, or else prefix")
        return given


class TableSource(Strict):
    """One file, and how to read it. A bare path stands for `{file = path}`.

    A role that `columns` gives as false is left unread.
    """

    file: str = Field(min_length=1)
    columns: dict[str, str | int | tuple[str | int, ...] | Literal[False]] | None = None
    units: dict[str, str] | None = None
    log: tuple[str, ...] | None = None
    select: dict[str, tuple[str | int | float, ...] | RowFilter] | None = None
    max_radius: str | None = None
    placeholders: tuple[str | float, ...] | None = None  # These further cells stand for "not measured".
    keep_placeholders: bool | None = None  # If this is true, -999 and its like are read as numbers.
    _rows: Any = PrivateAttr(default=None)

    @property
    def rows(self) -> Any:
        """The indices of the only rows to read, or None for all. They are a system's share of a table."""
        return self._rows

    def with_rows(self, rows: Any) -> "TableSource":
        """A copy that reads only these rows."""
        copy = self.model_copy()
        copy._rows = rows
        return copy

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, given: Any) -> Any:
        return {"file": str(given)} if isinstance(given, str | Path) else given

    @field_validator("columns", mode="before")
    @classmethod
    def _check_columns(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for role, column in given.items():
            is_list = isinstance(column, list | tuple)
            parts = column if is_list else [column]
            if is_list and len(parts) not in (3, 4):
                raise ValueError(f"a list for {role} must give the three columns of an angle, or its sign and those")
            if not (column is False or all(isinstance(one, str) or (type(one) is int and one > 0) for one in parts)):
                raise ValueError(f"{role} must be a column's name, its number counted from 1, or false")
        return given

    @field_validator("select", mode="before")
    @classmethod
    def _accept_single_values(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        select: dict[str, Any] = {}
        for column, kept in given.items():
            if isinstance(kept, dict):
                try:
                    kept = RowFilter.model_validate(kept)
                except ValidationError as error:
                    forms = '{min = 1, max = 2}, either of those, or {prefix = "text"}'
                    raise ValueError(f"the entry for {column} must be a value, a list, {forms}") from error
            select[str(column)] = kept if isinstance(kept, list | tuple | RowFilter) else [kept]
        return select

    @field_validator("placeholders", mode="before")
    @classmethod
    def _accept_one_placeholder(cls, given: Any) -> Any:
        return [given] if isinstance(given, str | int | float) else given


class PositionSource(TableSource):
    """A table with one row for each star. In a catalogue, `by_position` shares it out among the systems."""

    min_membership: float | None = Field(default=None, ge=0, le=1)
    by_position: bool | None = None


class StarSource(PositionSource):
    """A table of stars with velocities. Each `keep_` key turns off one automatic correction."""

    bins: int | None = Field(default=None, ge=1)
    keep_repeats: bool | None = None
    keep_variables: bool | None = None
    keep_foreground: bool | None = None
    keep_gradient: bool | None = None


class Published(Strict):
    """What a database, the `source`, says of a system's motions. Speeds are in km/s, and proper motions in mas/yr.

    `velocity_error` is that of `systemic_velocity`, and `motion` is east and north. No fit uses the `dispersion`,
    its errors or its upper limit: a report only sets them beside ours.
    """

    source: str
    velocity_error: float = Field(default=0.0, ge=0)
    motion: tuple[float, float] | None = None
    motion_errors: tuple[float, float] = (0.0, 0.0)
    dispersion: float | None = Field(default=None, ge=0)
    dispersion_down: float = Field(default=0.0, ge=0)
    dispersion_up: float = Field(default=0.0, ge=0)
    dispersion_limit: float | None = Field(default=None, ge=0)


Source = TypeVar("Source", bound=TableSource)
# The tags keep pydantic from complaining of both forms when one is at fault.
OneOrSeveral = Annotated[
    Annotated[Source, Tag("<one>")] | Annotated[tuple[Source, ...], Tag("<several>")],
    Discriminator(lambda given: "<several>" if isinstance(given, list | tuple) else "<one>"),
]


class DataSource(Strict):
    """All the tables of one system. Lengths are text with a unit, such as "5.3kpc".

    `solar_magnitude` is the Sun's absolute magnitude in the band of the brightness table. Each kind of table holds one
    table or a tuple of several, and `tables` reads either.
    """

    distance: str | None = None
    distance_error: str | None = None
    half_light_radius: str | None = None  # This is the projected radius, circularised.
    half_light_major_axis: str | None = None
    half_light_radius_error: str | None = None  # This is the error of whichever of those two is given.
    ellipticity: str | None = None  # This is a plain number, which is checked only when the data are read.
    ellipticity_error: str | None = None
    position_angle: str | None = None
    position_angle_error: str | None = None
    extinction: float | None = Field(default=None, ge=0, le=50)
    solar_magnitude: float | None = Field(default=None, ge=0, le=30)
    centre: str | None = None
    systemic_velocity: str | None = None
    published: Published | None = None
    brightness: OneOrSeveral[TableSource] | None = None
    dispersion: OneOrSeveral[TableSource] | None = None
    proper_motion: OneOrSeveral[TableSource] | None = None
    stars: OneOrSeveral[StarSource] | None = None
    positions: OneOrSeveral[PositionSource] | None = None
    _labels: dict[str, list[str]] = PrivateAttr(default_factory=dict)

    @field_validator("brightness", "dispersion", "proper_motion", "stars", "positions", mode="before")
    @classmethod
    def _unwrap_one_table(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple):
            return given
        if not given:
            raise ValueError("must give one table or more")
        return given[0] if len(given) == 1 else given

    @field_validator(*OUTLINE_KEYS, *OUTLINE_ERROR_KEYS, mode="before")
    @classmethod
    def _accept_number(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int | float) else given

    @property
    def size_key(self) -> str | None:
        """The key by which the half-light radius is given, if it is."""
        return next((key for key in SIZE_KEYS if getattr(self, key) is not None), None)

    def tables(self, kind: str) -> dict[str, Any]:
        """The tables of one kind in the order given, by the labels that flags use: "stars", or "stars1" and so on."""
        given = getattr(self, kind)
        if given is None:
            return {}
        if isinstance(given, tuple):
            listed, labels = given, [f"{kind}{number}" for number in range(1, len(given) + 1)]
        else:
            listed, labels = (given,), [kind]
        return dict(zip(self._labels.get(kind, labels), listed, strict=True))

    def with_tables(self, tables: dict[str, dict[str, TableSource]]) -> "DataSource":
        """A copy with these tables, by kind and then by label. Each keeps its label, even if others have gone."""
        listed = {kind: list(each.values()) or None for kind, each in tables.items()}
        source = DataSource.model_validate(dict(self) | listed)
        source._labels = {kind: list(each) for kind, each in tables.items()}
        return source


def _toml(value: Any) -> str:
    return "..." if value is ... else json.dumps(value, ensure_ascii=False)


def _flag_value(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_flag_value, value))
    return value if isinstance(value, str) else _toml(value)


def entry_cure(kind: str, key: str, name: str, value: Any) -> str:
    """Spell one entry of `columns`, `units` or `select`. An Ellipsis stands for a value that only the user knows."""
    bare = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)
    flag = shlex.quote(f"{kind}:{name}={_flag_value(value)}")
    return f"{key} = {{{bare} = {_toml(value)}}} (or {_FLAGS[key]} {flag})"


def list_cure(kind: str, key: str, value: str | float) -> str:
    """Spell one item of `log` or `placeholders`."""
    return f"{key} = [{_toml(value)}] (or {_FLAGS.get(key, f'--{key}')} {shlex.quote(f'{kind}:{value}')})"


def key_cure(key: str, value: str | bool = True) -> str:
    """Spell a key that has one value, such as `distance` or `keep_gradient`."""
    argument = f" {shlex.quote(value)}" if isinstance(value, str) else ""
    return f"{key} = {_toml(value)} (or --{key.replace('_', '-')}{argument})"
