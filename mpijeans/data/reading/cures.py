"""The job-file line, and the flag, that would cure a refusal."""

import json
import re
import shlex
from typing import Any

_FLAGS = {"columns": "--column", "units": "--unit", "select": "--select", "placeholders": "--placeholder"}


def _toml(value: Any) -> str:
    return "..." if value is ... else json.dumps(value, ensure_ascii=False)


def _flag_value(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_flag_value, value))
    return value if isinstance(value, str) else _toml(value)


def entry_cure(kind: str, key: str, name: str, value: Any) -> str:
    """For `columns`, `units` and `select`. An Ellipsis stands for a value that only the user knows."""
    bare = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)
    flag = shlex.quote(f"{kind}:{name}={_flag_value(value)}")
    return f"{key} = {{{bare} = {_toml(value)}}} (or {_FLAGS[key]} {flag})"


def list_cure(kind: str, key: str, value: str | float) -> str:
    """For `log` and `placeholders`."""
    return f"{key} = [{_toml(value)}] (or {_FLAGS.get(key, f'--{key}')} {shlex.quote(f'{kind}:{value}')})"


def key_cure(key: str, value: str | bool = True) -> str:
    """For a key with one value, such as `distance` or `keep_gradient`."""
    argument = f" {shlex.quote(value)}" if isinstance(value, str) else ""
    return f"{key} = {_toml(value)} (or --{key.replace('_', '-')}{argument})"
