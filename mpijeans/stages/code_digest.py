"""A checksum of the code that can change the result of a task. It is part of the key of every stored task.

1. Every file of the package counts, but for those in `_OUTSIDE_TASKS`.
2. Comments, docstrings, layout and the text inside a `raise` do not count.
3. Nor does a top-level function or class whose name ends in `_warnings`, `_fault` or `Error`, or a function of this
   folder whose name ends in `_flow`.

Code that forgets these rules only costs a rerun. Code that does not count may reach a task through its arguments,
which are hashed by their content. But a task must never call it, nor store the text of an exception.
tests/stages/test_code_digest.py checks that, by running tasks of every kind.
"""

import ast
import functools
import hashlib
import inspect
from pathlib import Path
from typing import Any

from mpijeans.data.profiles import Observations
from mpijeans.data.reduction.moments import fit_trend
from mpijeans.engine import derive_seed

PACKAGE = Path(__file__).parents[1]

# These files and folders read jobs, hand out tasks and present results. trained.toml is a part of each recipe.
_OUTSIDE_TASKS = (
    *("__init__.py", "__main__.py", "api.py", "errors.py", "model", "public_data.py", "starter.toml"),
    *("trained.toml", "cli", "data", "engine", "job", "report", "results"),
    *("stages/code_digest.py", "stages/plan.py", "stages/publish.py", "stages/run.py"),
)
# Tasks do use these, so their files count though they lie in such folders.
_USED_BY_TASKS = [Path(inspect.getfile(each)).relative_to(PACKAGE) for each in (Observations, fit_trend, derive_seed)]


@functools.cache
def code_digest(package: Path = PACKAGE) -> str:
    """The checksum of the package in this folder, as 16 hexadecimal digits."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("[!.]*.*[!~]")):  # This passes over hidden files and editors' backups.
        place = path.relative_to(package)
        if path.is_file() and file_counts(place):
            content = path.read_bytes()
            if path.suffix == ".py":
                content = _describe([each for each in ast.parse(content).body if code_counts(each, place)]).encode()
            digest.update(f"{place.as_posix()}\0".encode() + content)
    return digest.hexdigest()[:16]


@functools.cache
def planning_digest() -> str:
    """A checksum of every byte of the code that decides which tasks a job has, and combines their results.

    An edit there leaves the stored tasks valid, but the results that were made from them may be out of date.
    """
    paths = [path for folder in ("job", "stages") for path in sorted((PACKAGE / folder).rglob("[!.]*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def file_counts(place: Path) -> bool:
    """Whether the file at this path within the package counts."""
    is_outside = "__pycache__" in place.parts or any(place.is_relative_to(each) for each in _OUTSIDE_TASKS)
    return place in _USED_BY_TASKS or not is_outside


def code_counts(statement: ast.stmt, place: Path) -> bool:
    """Whether a top-level statement of the file at `place` counts, if that file does."""
    name = getattr(statement, "name", "")
    is_flow = place.is_relative_to("stages") and name.endswith("_flow")
    return not (is_flow or name.endswith(("_warnings", "_fault", "Error")))


def _describe(node: Any, in_raise: bool = False) -> str:
    """Parsed code as text, without its docstrings and without the messages that it raises."""
    if isinstance(node, list):
        kept = [each for each in node if not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant))]
        return f"[{','.join(_describe(each, in_raise) for each in kept)}]"
    if in_raise and _is_text(node):
        return "text"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if not isinstance(node, ast.AST):
        return ascii(node)
    in_raise = in_raise or isinstance(node, ast.Raise)
    # Newer versions of Python add empty fields, which must not change the checksum.
    fields = [f"{name}={_describe(value, in_raise)}" for name, value in ast.iter_fields(node) if value]
    return f"{type(node).__name__}({','.join(fields)})"


def _is_text(node: Any) -> bool:
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))
