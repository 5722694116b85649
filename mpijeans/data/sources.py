"""The `[data.NAME]` table of a job file: which files to read, and how."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

SOLAR_V_MAGNITUDE = 4.83


class Strict(BaseModel):
    """Settings that cannot change, and that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class TableSource(Strict):
    """One file. A bare path stands for `{file = path}`."""

    file: str = Field(min_length=1)
    columns: dict[str, str | int | Literal[False]] | None = None  # false leaves a column unread
    units: dict[str, str] | None = None
    log: tuple[str, ...] | None = None
    select: dict[str, tuple[str | int | float, ...]] | None = None
    max_radius: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, given: Any) -> Any:
        return {"file": str(given)} if isinstance(given, str | Path) else given

    @field_validator("columns", mode="before")
    @classmethod
    def _check_columns(cls, given: Any) -> Any:
        for role, column in given.items() if isinstance(given, dict) else ():
            if not (column is False or isinstance(column, str) or (type(column) is int and column > 0)):
                raise ValueError(f"{role} must be a column's name, its number counted from 1, or false")
        return given

    @field_validator("select", mode="before")
    @classmethod
    def _accept_single_values(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {str(key): kept if isinstance(kept, list | tuple) else [kept] for key, kept in given.items()}


class PositionSource(TableSource):
    """A catalogue with one row for each star."""

    min_membership: float | None = Field(default=None, ge=0, le=1)


class StarSource(PositionSource):
    """A catalogue with velocities."""

    bins: int | None = Field(default=None, ge=1)


class DataSource(Strict):
    """All the tables of one system."""

    distance: str | None = None
    extinction: float | None = Field(default=None, ge=0, le=50)
    solar_magnitude: float | None = Field(default=None, ge=0, le=30)  # absolute, in the table's band
    centre: str | None = None
    brightness: TableSource | None = None
    dispersion: TableSource | None = None
    proper_motion: TableSource | None = None
    stars: StarSource | None = None
    positions: PositionSource | None = None
