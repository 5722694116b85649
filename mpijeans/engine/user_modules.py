"""Loads a user's own modules, and keeps the list by which every other process of a run loads them too.

A file is read once, on rank 0, and its text travels with the tasks. So all ranks run the same code, even if the file
is edited meanwhile or their hosts cannot see it.
"""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from mpijeans.engine.errors import ModuleError


class UserModule(NamedTuple):
    """One module. It has no `path` or `source` if Python finds it by its name."""

    name: str
    path: str | None = None
    source: bytes | None = None


_loaded: dict[str, UserModule] = {}


def module_file(given: str, folder: Path) -> Path | None:
    """The file that `given` stands for, starting from `folder`. It is None for the name of an installed module."""
    path = folder / Path(given).expanduser() if given.startswith("~/") else folder / given
    if given.endswith(".py") or "/" in given:
        return path.absolute()
    beside = Path(f"{path}.py")
    return beside.absolute() if beside.is_file() else None


def load_modules(given: Iterable[str], folder: Path) -> None:
    """Load each file or named module. A file that was loaded before is run again only if it has changed."""
    modules: dict[str, UserModule] = {}
    for each in given:
        module = UserModule(each)
        if path := module_file(each, folder):
            try:
                module = UserModule(path.stem.replace(".", "_"), str(path.resolve()), path.read_bytes())
            except OSError as error:
                raise ModuleError(f"cannot read {path}: {error.strerror}.") from error
        if (other := modules.setdefault(module.name, module)) != module:
            raise ModuleError(f"{other.path or other.name} and {each} would have the same name. Rename one.")
    adopt_modules(modules.values())


def loaded_modules() -> list[UserModule]:
    """All that this process has loaded, in order."""
    return list(_loaded.values())


def adopt_modules(modules: Iterable[UserModule]) -> None:
    """Load those of these modules that this process lacks."""
    for module in modules:
        if _loaded.get(module.name) == module:
            continue
        # A script may have imported the file itself, and then its classes must stay the same objects.
        is_imported = module.name not in _loaded and _is_imported(module)
        try:
            if module.source is None:
                importlib.import_module(module.name)
            elif not is_imported:
                _run_file(module.name, str(module.path), module.source)
        except (Exception, SystemExit) as error:
            raise ModuleError(_describe(module, error)) from error
        _loaded[module.name] = module


def _is_imported(module: UserModule) -> bool:
    """Whether Python has imported this very file. It raises if the name belongs to some other module."""
    if module.path is None:
        return False
    if module.name.startswith("__"):
        raise ModuleError(f"{module.path} has a name that Python keeps for itself. Give its package's name instead.")
    known = sys.modules.get(module.name)
    spec = known.__spec__ if known else importlib.util.find_spec(module.name)
    # A spec with no origin is only a folder of that name.
    if spec and spec.origin and Path(spec.origin).resolve() != Path(module.path):
        raise ModuleError(f"{module.path} has the name of another module, {spec.origin}. Rename the file.")
    return known is not None


def _run_file(name: str, path: str, source: bytes) -> None:
    # The file may import its neighbours.
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)
    code = compile(source, path, "exec", dont_inherit=True)
    _loaded.pop(name, None)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = path
    try:
        exec(code, vars(module))
    except BaseException:
        del sys.modules[name]
        raise


def _describe(module: UserModule, error: BaseException) -> str:
    """The cause of an error in a module, led by the file and the line."""
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    path = module.path or next((each.filename for each in frames if each.name == "<module>"), None)
    if lines := [each.lineno for each in frames if each.filename == path]:
        return f"{path}, line {lines[-1]}: {cause}"
    return f"cannot load {module.path or module.name}. Give a .py file, or the name of an installed module. {cause}"
