"""Reads a job file, and says where and why it is wrong.

Reads a job file or a catalogue as text, in the encodings that editors save.

Checks the parameters that a job file names.
"""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from pydantic import ValidationError

from mpijeans.components.declarations import Parameter, prior_fault
from mpijeans.components.priors import Range
from mpijeans.data import sources
from mpijeans.errors import InputError, suggestion
from mpijeans.job import schema
from mpijeans.job.schema import Job

Place = tuple[str, ...]

_KEY = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|[\w-]+""")
_DOTTED = rf"\s*((?:{_KEY.pattern})(?:\s*\.\s*(?:{_KEY.pattern}))*)\s*"
_HEADER = re.compile(rf"\s*\[{_DOTTED}\]")
_ASSIGNMENT = re.compile(f"{_DOTTED}=")

_TABLES: dict[str, Any] = {
    "data": sources.DataSource,
    "mock": schema.Mock,
    "training": schema.Training,
    "fit": schema.FitKeys,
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
        return cls(read_text(path, "job file"), path)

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
        return next((self._lines[place[:end]] for end in range(len(place), 0, -1) if place[:end] in self._lines), 0)

    @cached_property
    def _lines(self) -> dict[Place, int]:
        """Made once, since a catalogue may have a fault in each of its systems."""
        lines: dict[Place, int] = {}
        table: Place = ()
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                table = _keys_of(header[1])
                lines.setdefault(table, number)
            elif assignment := _ASSIGNMENT.match(line):
                lines.setdefault(table + _keys_of(assignment[1]), number)
        return lines


def _keys_of(dotted: str) -> Place:
    try:
        return tuple(tomllib.loads(f"key = {key}")["key"] if key[0] in "\"'" else key for key in _KEY.findall(dotted))
    except tomllib.TOMLDecodeError:  # a line within a long string
        return ()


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


def read_text(path: Path, what: str) -> str:
    try:
        content = path.read_bytes()
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not a {what}: it is not UTF-8 text.") from error


def check_parameters(
    given: Mapping[str, Range | float], known: Mapping[str, Parameter], file: JobFile, place: Place
) -> None:
    for name, value in given.items():
        if fault := prior_fault(name, value, known):
            file.fail((*place, name), fault)
