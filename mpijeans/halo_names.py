"""The names of our own halos, for help texts and reports, which must not wait for numba to load.

They are read from the source of the classes that `components/halos.py` registers, so no second list is kept.
"""

import ast
import functools
from importlib.resources import files


@functools.cache
def built_in_halos() -> dict[str, str]:
    """The `description` of each halo that we register, by its name. A user's own are only in `Halo.registry`."""
    source = files("mpijeans").joinpath("components", "halos.py").read_text(encoding="utf-8")
    found = {}
    for kind in ast.parse(source).body:
        if isinstance(kind, ast.ClassDef) and "register" in map(ast.unparse, kind.decorator_list):
            values = {ast.unparse(each.targets[0]): each.value for each in kind.body if isinstance(each, ast.Assign)}
            found[ast.literal_eval(values["name"])] = (ast.get_docstring(kind) or "").partition("\n")[0]
    return found
