"""The doctor's check of numba, tried on a numba whose private parts are changed as a later release might."""

import os
import subprocess
import sys

import pytest
from needs import slow

from mpijeans.compiling.self_test import numba_fault

REMEDY = "pip install 'numba>="
REMOVED_CLASS = "import numba.core.caching; del numba.core.caching.NullCache"
RENAMED_METHOD = "from numba.core.codegen import CPUCodeLibrary; del CPUCodeLibrary._finalize_final_module"
RESULT = "import os; from numba.core.compiler import CompileResult; "
# This numba keeps its cache under another name, and so never asks ours.
IGNORED_CACHE = """
from numba.core.caching import NullCache
from numba.core.dispatcher import Dispatcher
Dispatcher._cache = property(lambda self: NullCache(), lambda self, value: None)
"""


@pytest.fixture
def change_numba(tmp_path, monkeypatch):
    """Give a function that makes every child process run some code as it starts."""

    def change(code):
        (tmp_path / "sitecustomize.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))

    return change


def test_the_installed_numba_passes_and_the_users_cache_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert numba_fault() is None
    assert not list(tmp_path.iterdir())


@slow
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("import sys; sys.modules['numba'] = None", "import of numba halted"),
        (REMOVED_CLASS, "NullCache"),
        (RENAMED_METHOD, "_finalize_final_module"),
        (IGNORED_CACHE, "not stored in the cache"),
        (RESULT + "del CompileResult._rebuild", "loaded from the cache and called: AttributeError"),
        (RESULT + "CompileResult._rebuild = lambda *_: None", "compiled again"),
        (RESULT + "CompileResult._rebuild = lambda *_: os.kill(os.getpid(), 9)", "Python crashed"),
    ],
)
def test_a_changed_numba_is_reported_with_cause_and_remedy(change_numba, change, cause):
    change_numba(change)
    fault = numba_fault()
    assert cause in fault
    assert fault.count(REMEDY) == 1
    assert "\n" not in fault


def test_switching_the_compiler_off_is_not_blamed_on_numba(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert numba_fault().endswith("Unset it.")


def test_with_a_changed_numba_the_check_imports_and_kernels_name_the_supported_versions(change_numba):
    change_numba(REMOVED_CLASS)
    program = "import mpijeans.compiling.self_test; print('imported'); import mpijeans.compiling.kernels"
    child = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert child.stdout == "imported\n"
    assert REMEDY in child.stderr.splitlines()[-1]
