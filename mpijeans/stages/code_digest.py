"""A checksum of the code that can change the result of a task. It is part of the key of every stored task.

A stale result is far worse than a rerun, so code counts unless a rule says otherwise, and a new module or function
cannot be forgotten. The unit is one top-level statement of a module, such as a function, a class or a constant.

1. Comments, docstrings and layout never count. Nor does the text of a message that is raised, printed or logged, so a
   task must not store the text of an exception that it catches.
2. Some code is meant to run outside tasks: the modules in `_OUTSIDE_TASKS`, the flows, and any function or constant
   that only gives text. It reaches a task through the task's arguments, and those are hashed by their content. Such
   code counts only if code that counts uses it, at any remove. That is how `data.profiles` comes to count.
3. Everything else counts, and that includes files that are not Python.

tests/stages/test_code_digest.py runs tasks of every kind, and checks that each function which they call is counted.
"""

import ast
import functools
import hashlib
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]

# These files and folders read jobs, hand out tasks and present results. trained.toml is a part of each recipe.
_OUTSIDE_TASKS = {
    *("__init__.py", "__main__.py", "api.py", "model.py", "public_data.py", "starter.toml", "trained.toml"),
    *("cli", "data", "engine", "job", "report", "results"),
    *("stages/code_digest.py", "stages/plan.py", "stages/publish.py", "stages/run.py"),
}
# A task returns a Record, so a function with one of these return types is not one.
_RETURNS_OUTSIDE_TASKS = ("str", "str | None", "list[str]", "Generator")
_CALLS_THAT_SHOW_TEXT = {"print", "warn", "debug", "info", "warning"}


@functools.cache
def code_digest(package: Path = PACKAGE) -> str:
    """The checksum of the package in this folder, as 16 hexadecimal digits."""
    digest = hashlib.sha256()
    for name, module in sorted(CountedCode(package).modules.items()):
        for statement in module.statements:
            if statement in module.counted:
                digest.update(f"{name}\0{module.counted[statement]}\0".encode())
    for path in sorted(package.rglob("[!.]*.*[!~]")):
        place = path.relative_to(package)
        if path.is_file() and path.suffix != ".py" and "__pycache__" not in place.parts and _computes(place):
            digest.update(f"{place.as_posix()}\0".encode() + path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def planning_digest() -> str:
    """A checksum of every byte of the code that decides which tasks a job has, and combines their results.

    An edit there leaves the stored tasks valid, but the results that were made from them may be out of date.
    """
    paths = [path for folder in ("job", "stages") for path in sorted((PACKAGE / folder).rglob("[!.]*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


class _Module:
    """One parsed source file. `counted` gives the description of each of its statements that counts."""

    def __init__(self, name: str, path: Path) -> None:
        self.package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        self.statements = [each for each in ast.parse(path.read_bytes()).body if not _is_docstring(each)]
        self.counted: dict[ast.stmt, str] = {}
        self.definitions: dict[str, list[ast.stmt]] = defaultdict(list)
        for statement in self.statements:
            for defined in _names_defined(statement):
                self.definitions[defined].append(statement)


class CountedCode:
    """Finds the statements of a package that count. They are then in `modules`, by the modules' full names."""

    def __init__(self, package: Path) -> None:
        self.modules: dict[str, _Module] = {}
        self._paths: dict[str, Path] = {}
        self._computing: set[str] = set()
        for path in package.rglob("[!.]*.py"):
            place = path.relative_to(package)
            name = ".".join(["mpijeans", *place.with_suffix("").parts]).removesuffix(".__init__")
            self._paths[name] = path
            if _computes(place):
                self._computing.add(name)
        # Each entry is a module and a name in it that is used. The name "*" stands for the whole module.
        self._to_follow: list[tuple[str, str]] = []
        self._followed: set[tuple[str, str]] = set()
        self._listed_warnings: list[tuple[str, str]] = []
        self._calls_warnings = False
        for name in self._computing:
            self._open(name)
        self._follow_all()
        # The table of closures lists the function that gives each one's warnings, but only a flow calls it.
        if self._calls_warnings:
            self._to_follow += self._listed_warnings
            self._follow_all()

    def _open(self, name: str) -> _Module:
        """Parse a module, and count what counts in it whether or not anything uses it."""
        if name not in self.modules:
            module = self.modules[name] = _Module(name, self._paths[name])
            for statement in module.statements:
                if name in self._computing:
                    counts = not _is_meant_for_outside_tasks(statement)
                else:
                    counts = _may_act_on_import(statement)
                if counts:
                    self._count(name, statement)
        return self.modules[name]

    def _count(self, name: str, statement: ast.stmt) -> None:
        module = self.modules[name]
        if statement in module.counted:
            return
        description = _Description(statement)
        module.counted[statement] = " ".join(description.words)
        self._calls_warnings |= "warnings" in description.called
        for used in description.names:
            if used.endswith("_warnings") and used not in description.called:
                self._listed_warnings.append((name, used))
            else:
                self._to_follow.append((name, used))
        for each in description.imports:
            for alias in each.names:
                # A name that is imported at the top of a file is followed only once something uses it.
                if each is not statement or alias.name == "*":
                    self._follow_import(*_origin(each, alias, module.package))

    def _follow_all(self) -> None:
        while self._to_follow:
            use = self._to_follow.pop()
            if use not in self._followed and use[0] in self._paths:
                self._followed.add(use)
                self._follow(*use)

    def _follow(self, name: str, used: str) -> None:
        """Count what the name `used` stands for in the module `name`."""
        module = self._open(name)
        if used == "*":
            self._to_follow += [(name, defined) for defined in module.definitions]
            self._to_follow += [(inner, "*") for inner in self._paths if inner.startswith(f"{name}.")]
        for statement in module.definitions.get(used, ()):
            self._count(name, statement)
            if isinstance(statement, ast.Import | ast.ImportFrom):
                for alias in statement.names:
                    if _bound_name(alias) == used:
                        self._follow_import(*_origin(statement, alias, module.package))

    def _follow_import(self, name: str, imported: str) -> None:
        is_module = f"{name}.{imported}" in self._paths
        if is_module:
            self._to_follow.append((f"{name}.{imported}", "*"))
        if name in self._paths and imported in self._open(name).definitions:
            self._to_follow.append((name, imported))
        elif not is_module:
            # No plain statement defines the name, so any part of the module may be behind it.
            self._to_follow.append((name, "*"))


class _Description:
    """One statement as a list of `words`, without its docstrings and messages, and what it names, calls and imports."""

    def __init__(self, statement: ast.stmt) -> None:
        self.words: list[str] = []
        self.names: set[str] = set()
        self.called: set[str] = set()
        self.imports: list[ast.Import | ast.ImportFrom] = []
        self._add(statement, in_message=False)

    def _add(self, node: Any, in_message: bool) -> None:
        kind = type(node)
        if kind is ast.Name:
            self.names.add(node.id)
            self.words.append(node.id)
        elif in_message and _is_text(node):
            self.words.append("<text>")
        elif kind is ast.Constant:
            self.words.append(ascii(node.value))
            if isinstance(node.value, str):
                self.names.add(node.value)  # It may be a name in quotation marks, as in `__all__`.
        elif kind is list:
            self.words.append("[")
            for item in node:
                if not _is_docstring(item):
                    self._add(item, in_message)
            self.words.append("]")
        elif isinstance(node, ast.AST):
            self._add_fields(node, in_message or _is_message(node))
        else:
            self.words.append(ascii(node))

    def _add_fields(self, node: ast.AST, in_message: bool) -> None:
        if isinstance(node, ast.Call):
            self.called.add(_last_name(node.func))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            self.imports.append(node)
        self.words.append(f"<{type(node).__name__}")
        for field in node._fields:
            # Newer versions of Python add empty fields, which must not change the checksum.
            if field != "ctx" and (value := getattr(node, field, None)):
                self.words.append(f"{field}=")
                self._add(value, in_message or field == "msg")  # Only `assert` has a field of this name.
        self.words.append(">")


def _computes(place: Path) -> bool:
    """Whether the file at this path within the package counts even if nothing uses it."""
    return place.parts[0] not in _OUTSIDE_TASKS and place.as_posix() not in _OUTSIDE_TASKS


def _is_meant_for_outside_tasks(statement: ast.stmt) -> bool:
    """Whether this is a flow, or a function or a constant that only gives text. A decorator might register it."""
    if isinstance(statement, ast.FunctionDef) and statement.returns and not statement.decorator_list:
        returns = ast.unparse(statement.returns)
        return returns in _RETURNS_OUTSIDE_TASKS or returns.partition("[")[0] in _RETURNS_OUTSIDE_TASKS
    return isinstance(statement, ast.Assign) and _is_text(statement.value) and not _may_act_on_import(statement)


def _may_act_on_import(statement: ast.stmt) -> bool:
    """Whether a statement may do more than define a name, such as add to a registry."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return any(not ast.unparse(each).startswith("dataclass") for each in statement.decorator_list)
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return statement.names[0].name == "*"
    return not _names_defined(statement) or any(isinstance(node, ast.Call) for node in ast.walk(statement))


def _names_defined(statement: ast.stmt) -> list[str]:
    """The names that a definition, an import or a plain assignment makes. Other statements give none."""
    match statement:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return [name]
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return [name]
        case ast.Import(names=aliases) | ast.ImportFrom(names=aliases):
            return [_bound_name(alias) for alias in aliases]
    return []


def _bound_name(alias: ast.alias) -> str:
    return alias.asname or alias.name.partition(".")[0]


def _origin(statement: ast.Import | ast.ImportFrom, alias: ast.alias, package: str) -> tuple[str, str]:
    """The module that an import reads, and the name that it takes from there."""
    if isinstance(statement, ast.Import):
        return alias.name, "*"
    return resolve_name("." * statement.level + (statement.module or ""), package), alias.name


def _is_message(node: ast.AST) -> bool:
    """Whether any text inside this node is only ever shown to the user."""
    if isinstance(node, ast.Expr) and isinstance(call := node.value, ast.Call):
        files = {ast.unparse(keyword.value) for keyword in call.keywords if keyword.arg == "file"}
        return _last_name(call.func) in _CALLS_THAT_SHOW_TEXT and files <= {"sys.stderr"}
    return isinstance(node, ast.Raise) or (isinstance(node, ast.ClassDef) and node.name.endswith("Error"))


def _is_text(node: Any) -> bool:
    if isinstance(node, ast.BinOp):
        return isinstance(node.op, ast.Add) and (_is_text(node.left) or _is_text(node.right))
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _last_name(function: ast.expr) -> str:
    """The `b` of a call to `a.b` or to `b`."""
    return getattr(function, "attr", None) or getattr(function, "id", "")
