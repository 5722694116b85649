"""Stands for the code that computes results, so that tasks stored by other code are never mixed in."""

import ast
import functools
import hashlib
from pathlib import Path

# All else in the package counts, at any depth, so a new module cannot be forgotten.
_COMPUTES_NOTHING = {"__init__.py", "__main__.py", "api.py", "cli", "engine", "report", "results"}


@functools.cache
def code_digest(package: Path = Path(__file__).parents[1]) -> str:
    digest = hashlib.sha256()
    for path in sorted(package.rglob("[!.]*.py")):
        place = path.relative_to(package)
        if place.parts[0] not in _COMPUTES_NOTHING:
            digest.update(f"{place}\0{_bare(path.read_bytes())}\0".encode())
    return digest.hexdigest()[:16]


def _bare(source: bytes) -> str:
    """The code without its comments, docstrings and layout."""
    tree = ast.parse(source)
    _drop_docstrings(tree)
    return ast.unparse(tree)


def _drop_docstrings(block: ast.Module | ast.ClassDef | ast.FunctionDef) -> None:
    block.body = [
        each for each in block.body if not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant))
    ]
    for each in block.body:
        if isinstance(each, ast.ClassDef | ast.FunctionDef):
            _drop_docstrings(each)
