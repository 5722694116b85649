"""The types of the command line's values."""

import re
from pathlib import Path
from typing import Any

import click

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class _Duration(click.ParamType):
    name = "time"

    def convert(self, value: Any, parameter: click.Parameter | None, context: click.Context | None) -> float:
        seconds = 0.0
        if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", str(value)):
            seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
        elif plain := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(|s|m|min|h|d)", str(value)):
            seconds = float(plain[1]) * _SECONDS[plain[2]]
        if seconds <= 0:
            self.fail(f"{value!r} is not a time such as 90s, 20m, 2h or 1:30:00.", parameter, context)
        return seconds


DURATION = _Duration()
PATH = click.Path(path_type=Path, readable=False)
