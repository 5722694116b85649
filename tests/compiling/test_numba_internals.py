"""Only one file uses numba's undocumented parts, and the versions that it is known to work with are stated."""

import ast
import configparser
from pathlib import Path

import numba
import pytest

import mpijeans
from mpijeans.compiling import SUPPORTED_NUMBA

PUBLIC_NAMES = {"numba", "numba.extending", "numba.types"}
PUBLIC_NAMES |= {f"numba.{name}" for name in numba.__all__}
PUBLIC_NAMES |= {f"numba.types.{name}" for name in numba.types.__all__}
PUBLIC_NAMES |= {"numba.__version__", "numba.types.Array", "numba.types.Tuple", "numba.types.UniTuple"}
PUBLIC_NAMES |= {f"numba.extending.{name}" for name in ("is_jitted", "overload", "register_jitable")}

# An attribute can be told only by its name. These are those of a jitted function, and of the objects behind it.
PRIVATE_ATTRIBUTES = {name for name in dir(numba.njit(lambda: 0)) if not name.startswith("__")}
PRIVATE_ATTRIBUTES -= {"py_func", "signatures", "recompile", "inspect_types", "inspect_llvm", "inspect_asm"}
PRIVATE_ATTRIBUTES |= {
    "call_conv",
    "entry_point",
    "fndesc",
    "instance_class",
    "get_value_type",
    "_defn",
    "_overload_func",
}
PRIVATE_OPTIONS = {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "pipeline_class"}


def imported_names(tree):
    """Map each name that a file's imports bind to the dotted name that it stands for."""
    names = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                package = alias.name.partition(".")[0]
                names.setdefault(package, package)
                names[alias.asname or alias.name] = alias.name
        elif isinstance(node, ast.ImportFrom):
            names |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    return names


def private_uses(source):
    tree = ast.parse(source)
    imported = imported_names(tree)
    dotted_names = set(imported.values())
    if not any(name.startswith(("numba", "llvmlite", "mpijeans.compiling")) for name in dotted_names):
        return set()
    words = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            owner, _, rest = ast.unparse(node).partition(".")
            if owner in imported and rest.replace(".", "").isidentifier():
                dotted_names.add(f"{imported[owner]}.{rest}")
            elif owner != "self" or node.attr in ("overloads", "targetctx", "targetoptions"):
                words |= {node.attr} & PRIVATE_ATTRIBUTES
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
            words |= {getattr(node.args[1], "value", None)} & PRIVATE_ATTRIBUTES
        elif isinstance(node, ast.keyword):
            words |= {node.arg} & PRIVATE_OPTIONS
        elif isinstance(node, ast.Constant):
            words |= {node.value} & PRIVATE_OPTIONS
    from_numba = {name for name in dotted_names if name.partition(".")[0] in ("numba", "llvmlite")}
    return words | (from_numba - PUBLIC_NAMES)


def test_only_one_file_uses_the_private_parts_of_numba():
    package = Path(mpijeans.__file__).parent
    found = {path: private_uses(path.read_text()) for path in package.rglob("*.py")}
    assert found.pop(package / "compiling" / "numba_internals.py")
    assert {path: uses for path, uses in found.items() if uses} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import numba.core.caching",
        "from numba import core",
        "from numba.extending import _Intrinsic",
        "import llvmlite.binding",
        "import numba as nb; nb.core.config.OPT",
        "import numba; numba.njit(_nrt=False)",
        "from mpijeans.compiling.kernels import kernel; kernel(f).overloads",
        "from mpijeans.compiling.kernels import kernel; getattr(kernel(f), '_cache')",
    ],
)
def test_a_private_use_would_be_noticed(source):
    assert private_uses(source)


def test_messages_name_the_versions_that_pip_installs():
    setup = configparser.ConfigParser()
    setup.read(Path(__file__).parents[2] / "setup.cfg")
    assert SUPPORTED_NUMBA in setup["options"]["install_requires"].split()
    assert ",<" in SUPPORTED_NUMBA
