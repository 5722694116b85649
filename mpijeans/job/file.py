"""Parses the text of a job file into a `Job`, and says where and why it is wrong."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from pydantic import ValidationError

from mpijeans.components.parameters import Parameter, Range, prior_fault
from mpijeans.data import sources
from mpijeans.errors import InputError, suggestion
from mpijeans.job import schema
from mpijeans.job.schema import Job

Place = tuple[str, ...]
"""The keys that lead to a value in a job file, such as ("fit", "m55", "halo")."""

# tomllib does not say on which line it found a key, so these patterns find that again.
_KEY = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|[\w-]+""")
_DOTTED = rf"\s*((?:{_KEY.pattern})(?:\s*\.\s*(?:{_KEY.pattern}))*)\s*"
_HEADER = re.compile(rf"\s*\[{_DOTTED}\]")
_ASSIGNMENT = re.compile(f"{_DOTTED}=")

# The class that lists the keys of each kind of table, from which a misspelt key gets its suggestion.
_TABLES: dict[str, Any] = {
    "data": sources.DataSource,
    "mock": schema.Mock,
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
    """The text of a job, and the file that holds it. `path` is None for a job made from the options of `fit`."""

    text: str
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "JobFile":
        """Read the file, without parsing it yet."""
        return cls(read_text(path, "job file"), path)

    @property
    def folder(self) -> Path:
        """The folder from which the job's relative paths start."""
        return self.path.parent if self.path else Path()

    def parse(self) -> Job:
        """Check the type and the range of every key. The data are not read yet."""
        try:
            given = tomllib.loads(self.text)
            return Job.model_validate(given)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.path} is not valid TOML: {error}.") from error
        except ValidationError as error:
            faults = error.errors()
        fault = max(faults, key=_helpfulness)
        place = _keys_in(given, fault["loc"])
        self.fail(place, _describe(fault, place))

    def fail(self, place: Place, cause: str) -> NoReturn:
        """Raise an `InputError` that names the file, the line and the key. For flags it names the key alone."""
        if self.path is None:
            raise InputError(": ".join([*place[-1:], cause]))
        where = [str(self.path)]
        if line := self._line(place):
            where.append(f"line {line}")
        if place:
            where.append(".".join(place))
        raise InputError(f"{', '.join(where)}: {cause}")

    def _line(self, place: Place) -> int:
        """The line that sets this key or, failing that, the nearest table around it. It is 0 if there is neither."""
        while place and place not in self._lines:
            place = place[:-1]
        return self._lines[place] if place else 0

    @cached_property
    def _lines(self) -> dict[Place, int]:
        """The first line of every table and key. It is made once, since each system of a catalogue may have a fault."""
        lines: dict[Place, int] = {}
        table: Place = ()
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                table = _keys_of(header[1])
                lines.setdefault(table, number)
            elif assignment := _ASSIGNMENT.match(line):
                lines.setdefault(table + _keys_of(assignment[1]), number)
        return lines


def _helpfulness(fault: Mapping[str, Any]) -> tuple[bool, int, bool]:
    """Ranks pydantic's complaints, of which one mistake may cause several.

    A misspelt key also shows as a missing one, and a key that may have several types gets a complaint for each.
    """
    return fault["type"] == "extra_forbidden", len(fault["loc"]), fault["type"] != "bool_type"


def _describe(fault: Mapping[str, Any], place: Place) -> str:
    """One of pydantic's complaints, in a user's words."""
    kind = fault["type"]
    if kind == "missing":
        return f"the key {fault['loc'][-1]} is missing."
    if kind == "extra_forbidden":
        if "<pooled>" in fault["loc"]:
            return "a training with `pool` takes no other key."
        return "unknown key." + suggestion(place[-1], _known_keys(place))
    if kind in ("model_type", "dict_type"):
        cause = f"must be a table, such as [{place[0]}.NAME]" if len(place) < 3 else "must be a table"
    else:
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not isinstance(fault["input"], dict):
        cause += f", not {fault['input']!r}"
    return f"{cause}. That is the limit." if kind == "less_than_equal" else f"{cause}."


def _keys_of(dotted: str) -> Place:
    try:
        return tuple(tomllib.loads(f"key = {key}")["key"] if key[0] in "\"'" else key for key in _KEY.findall(dotted))
    except tomllib.TOMLDecodeError:  # The line lies inside a string of several lines.
        return ()


def _keys_in(given: Any, location: tuple[str | int, ...]) -> Place:
    """The keys in pydantic's location of a fault. That also holds labels of types, which are not in the file."""
    keys = []
    for key in location:
        if isinstance(given, dict) and key in given:
            keys.append(str(key))
            given = given[key]
    return tuple(keys)


def _known_keys(place: Place) -> list[str]:
    """The keys that may stand where the last key of `place` does."""
    match place:
        case (_,):
            return list(Job.model_fields)
        case ("training", _, _):
            return [*schema.Training.model_fields, "pool"]
        case (group, _, _):
            return list(_TABLES[group].model_fields)
    _, _, inner_table, *_ = place
    return list(_INNER_TABLES.get(inner_table, sources.TableSource).model_fields)


def read_text(path: Path, what: str) -> str:
    """Read a file in UTF-8 or UTF-16, as editors save them. `what` is its name in an error, such as "job file"."""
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
    """Fail at the first value or range in `given` that its parameter cannot take, or that names no parameter."""
    for name, value in given.items():
        if fault := prior_fault(name, value, known):
            file.fail((*place, name), fault)
