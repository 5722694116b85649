"""Reads a job file, and says where and why it is wrong."""

import difflib
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from pydantic import ValidationError

from ..data import sources
from ..errors import InputError
from . import job as schema
from .job import Job

Place = tuple[str, ...]

_TABLES: dict[str, Any] = {
    "data": sources.DataSource,
    "mock": schema.Mock,
    "training": schema.Training,
    "fit": schema.Fit,
    "calibration": schema.Calibration,
}
_INNER_TABLES: dict[str, Any] = {
    "anisotropy": schema.Anisotropy,
    "hyperprior": schema.GivenHyperprior,
    "stars": sources.StarSource,
    "positions": sources.PositionSource,
}


@dataclass(frozen=True)
class JobFile:
    """`path` is None for a job made from the options of `mpijeans fit`."""

    text: str
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "JobFile":
        try:
            content = path.read_bytes()
            return cls(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"), path)
        except OSError as error:
            raise InputError(f"Cannot read the job file {path}: {error.strerror}.") from error
        except UnicodeError as error:
            raise InputError(f"{path} is not a job file: it is not UTF-8 text.") from error

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def parse(self) -> Job:
        try:
            given = tomllib.loads(self.text)
            return Job.model_validate(given)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.path} is not valid TOML: {error}.") from error
        except ValidationError as error:
            faults = error.errors()
        # A misspelt key also shows as a missing one, and a union complains once for each of its kinds.
        fault = max(
            faults, key=lambda each: (each["type"] == "extra_forbidden", len(each["loc"]), each["type"] != "bool_type")
        )
        place = _keys_in(given, fault["loc"])
        if fault["type"] == "missing":
            self.fail(place, f"the key {fault['loc'][-1]} is missing.")
        if fault["type"] == "extra_forbidden":
            if "<pooled>" in fault["loc"]:
                self.fail(place, "a training with `pool` takes no other key.")
            self.fail(place, "unknown key." + suggestion(place[-1], _known_keys(place)))
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if fault["type"] in ("model_type", "dict_type"):
            cause = "must be a table" + f", such as [{place[0]}.NAME]" * (len(place) < 3)
        limit = " That is the limit." * (fault["type"] == "less_than_equal")
        self.fail(place, cause + ("." if isinstance(fault["input"], dict) else f", not {fault['input']!r}.") + limit)

    def fail(self, place: Place, cause: str) -> NoReturn:
        if self.path is None:
            raise InputError(": ".join([*place[-1:], cause]))
        line = self._line(place)
        where = [str(self.path), *([f"line {line}"] if line else []), *([".".join(place)] if place else [])]
        raise InputError(f"{', '.join(where)}: {cause}")

    def _line(self, place: Place) -> int:
        """The line of the longest leading part of `place` that starts one, or 0."""
        table: list[str] = []
        best, depth = 0, 0
        for number, line in enumerate(self.text.splitlines(), 1):
            header, assignment = re.match(r"\s*\[([^\]]*)\]", line), re.match(r"\s*([^#=]+)=", line)
            if not (match := header or assignment):
                continue
            keys = [key.strip("\"'") for key in re.findall(r"\"[^\"]*\"|'[^']*'|[\w-]+", match[1])]
            table, keys = (keys, keys) if header else (table, table + keys)
            if tuple(keys) == place[: len(keys)] and len(keys) > depth:
                best, depth = number, len(keys)
        return best


def suggestion(given: str, known: Iterable[str]) -> str:
    known = list(known)
    if close := difflib.get_close_matches(given, known, 1):
        return f" Did you mean {close[0]}?"
    return f" The choices are: {', '.join(known)}." if known else ""


def _keys_in(given: Any, location: tuple[str | int, ...]) -> Place:
    """Pydantic's location, less its labels for the kinds of a union."""
    keys = []
    for key in location:
        if isinstance(given, dict) and key in given:
            keys.append(str(key))
            given = given[key]
    return tuple(keys)


def _known_keys(place: Place) -> list[str]:
    if len(place) == 1:
        return list(Job.model_fields)
    table = _TABLES[place[0]] if len(place) == 3 else _INNER_TABLES.get(place[2], sources.TableSource)
    return [*table.model_fields, *["pool"] * (table is schema.Training)]
