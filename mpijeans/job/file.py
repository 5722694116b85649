"""The text of a job file, and errors that name the line and the key of a fault in it.

`mpijeans inspect` imports this file, so it must import nothing heavy.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from mpijeans.errors import InputError

if TYPE_CHECKING:
    from mpijeans.data.sources import DataSource
    from mpijeans.job.schema import Job

Place = tuple[str, ...]
"""The keys that lead to a value in a job file, such as ("fit", "m55", "halo")."""

# tomllib does not say on which line it found a key, so these patterns find that again.
_KEY = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|[\w-]+""")
_DOTTED = rf"\s*((?:{_KEY.pattern})(?:\s*\.\s*(?:{_KEY.pattern}))*)\s*"
_HEADER = re.compile(rf"\s*\[(\[?){_DOTTED}\]")
_ASSIGNMENT = re.compile(f"{_DOTTED}=")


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

    def parse(self) -> "Job":
        """Check the type and the range of every key. This loads the job's `modules`, but reads no data."""
        from mpijeans.job.schema import parse_job  # It loads the models, which is slow.

        try:
            given = tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.path} is not valid TOML: {error}.") from error
        # The other keys may name what the modules register.
        if "modules" in given:
            self.load(parse_job({"modules": given["modules"]}, self.fail).modules)
        return parse_job(given, self.fail)

    def load(self, modules: Sequence[str]) -> None:
        """Load a user's modules, which are files in the job's folder or names."""
        from mpijeans.engine import ModuleError, load_modules

        try:
            load_modules(modules, self.folder)
        except ModuleError as error:
            self.fail(("modules",), str(error))

    def data_sources(self) -> dict[str, "DataSource"]:
        """Check only the [data] tables, and return them by name. The rest of the job need not be finished."""
        from mpijeans.data.sources import DataSource

        try:
            tables = tomllib.loads(self.text).get("data", {})
            return {name: DataSource.model_validate(table) for name, table in tables.items()}
        except (ValueError, AttributeError) as error:
            # Parsing the whole job says best what is wrong, but it loads the models, which is slow.
            self.parse()
            raise InputError(f"{self.path or 'The flags'}: {error}") from error

    def fail(self, place: Place, cause: str) -> NoReturn:
        """Raise an `InputError` that names the file, the line and the key. For flags it names the key alone."""
        if self.path is None:
            raise InputError(": ".join([*place[-1:], cause]))
        where = [str(self.path)]
        # If no line sets the key itself, the nearest table around it is named.
        nearest = place
        while nearest and nearest not in self._lines:
            nearest = nearest[:-1]
        if nearest:
            where.append(f"line {self._lines[nearest]}")
        if place:
            where.append(".".join(place))
        raise InputError(f"{', '.join(where)}: {cause}")

    @cached_property
    def _lines(self) -> dict[Place, int]:
        """The first line of every table and key. It is made once, since each system of a catalogue may have a fault."""
        lines: dict[Place, int] = {}
        table: Place = ()
        repeats: Counter[Place] = Counter()
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                table = _keys_of(header[2])
                # A table such as [data.NAME.stars.units] belongs to the latest [[data.NAME.stars]].
                if header[1]:
                    lines.setdefault(table, number)
                    repeats[table] += 1
                if count := repeats[table[:3]]:
                    table = (*table[:3], str(count), *table[3:])
                lines.setdefault(table, number)
            elif assignment := _ASSIGNMENT.match(line):
                lines.setdefault(table + _keys_of(assignment[1]), number)
        return lines


def _keys_of(dotted: str) -> Place:
    try:
        return tuple(tomllib.loads(f"key = {key}")["key"] if key[0] in "\"'" else key for key in _KEY.findall(dotted))
    except tomllib.TOMLDecodeError:  # The line lies inside a string of several lines.
        return ()


def read_text(path: Path, what: str) -> str:
    """Read a file in UTF-8 or UTF-16, as editors save them. `what` is its name in an error, such as "job file"."""
    try:
        content = path.read_bytes()
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not a {what}: it is not UTF-8 text.") from error
