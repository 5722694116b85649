"""The cache of compiled kernels, tried on a user's own small ones."""

import importlib
import os
import pkgutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
import pytest
from engine.harness import PATIENCE_SECONDS, wait_until

import mpijeans
from mpijeans.compiling import cache as kernel_cache
from mpijeans.compiling.fingerprints import Indescribable, fingerprint
from mpijeans.compiling.kernels import compile_together, entry_kernel, kernel
from mpijeans.compiling.numba_internals import CachingDispatcher, address_of, array_at, call_at, named_tuple_class

INNER = """
from mpijeans.compiling.kernels import kernel

@kernel
def inner(x):
    return {factor} * x
"""
OUTER = """
import callee
from mpijeans.compiling.kernels import entry_kernel

@entry_kernel
def outer(x):
    return callee.inner(x) + 1

value = outer(1.0)
print(value, len(outer.stats.cache_misses) + len(callee.inner.stats.cache_misses))
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / "cache"


def call_in_processes(folder, factor, count=1, **environment):
    """The value that all the processes get, and how many kernels they compiled between them."""
    (folder / "callee.py").write_text(INNER.format(factor=factor))
    (folder / "caller.py").write_text(OUTER)
    command = [sys.executable, "-B", folder / "caller.py"]
    started = [subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE) for _ in range(count)]
    values, compiled = zip(*(each.communicate(timeout=PATIENCE_SECONDS)[0].split() for each in started), strict=True)
    (value,) = set(values)
    return float(value), sum(map(int, compiled))


def scaler(factor):
    @entry_kernel
    def scale(x):
        return factor * x

    return scale


def was_compiled(function):
    assert function(1.0) == function.py_func(1.0)
    return bool(function.stats.cache_misses)


def test_with_an_unwritable_cache_a_changed_callee_is_seen_and_a_host_compiles_once(tmp_path, cache):
    cache.touch()
    assert call_in_processes(tmp_path, 2, count=3) == (3, 2)
    assert call_in_processes(tmp_path, 5) == (6, 2)
    assert not list(tmp_path.rglob("*.nb?"))


def test_another_processor_has_files_of_its_own(tmp_path, cache):
    call_in_processes(tmp_path, 2)
    before = {path: path.read_bytes() for path in cache.rglob("*-*")}
    assert call_in_processes(tmp_path, 2, NUMBA_CPU_NAME="generic") == (3, 2)
    assert len(before) == 2
    assert {path: path.read_bytes() for path in before} == before


def test_closures_are_told_apart():
    assert [was_compiled(scaler(factor)) for factor in (2, 3, 2, 3, 2.0)] == [True, True, False, False, True]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:999] + data[1000:]])
def test_a_damaged_file_is_compiled_afresh_and_mended(cache, damage):
    was_compiled(scaler(2))
    (path,) = cache.rglob("scale-*")
    path.write_bytes(damage(path.read_bytes()))
    assert [was_compiled(scaler(2)) for _ in range(2)] == [True, False]


def test_a_full_disk_costs_only_the_compiling(cache, monkeypatch):
    write = type(cache).write_bytes
    monkeypatch.setattr(type(cache), "write_bytes", lambda _, data: write(type(cache)("/dev/full"), data))
    assert [was_compiled(scaler(2)) for _ in range(2)] == [True, True]
    assert not list(kernel_cache.cache_folder().iterdir())


def module_of(text, **names):
    module = type(sys)("mine")
    vars(module).update(names, kernel=kernel, entry_kernel=entry_kernel)
    exec("import typing, numba.extending, numpy as np\n" + text, vars(module))
    return module


@pytest.mark.parametrize(
    "source",
    [
        "C = {}\n@kernel\ndef f(): return C",
        "C = np.full(2000, 1.0); C[999] = {}\n@kernel\ndef f(): return C[999]",
        "m = type(np)('m'); m.n = type(np)('n'); m.n.C = {}\n@kernel\ndef f(): return m.n.C",
        "@kernel\ndef g(x={}): return x\n@kernel\ndef f(): return g()",
        "C = typing.NamedTuple('C', [('a{}', int)])\n@kernel\ndef f(): return C(1)",
        "@numba.njit(inline='always')\ndef g(): return {}\n@kernel\ndef f(): return g()",
        "@numba.extending.register_jitable\ndef g(): return {}\n@kernel\ndef f(): return g()",
        "def g(): pass\n@numba.extending.overload(g)\ndef _(): return lambda: {}\n@kernel\ndef f(): return g()",
        "@numba.extending.intrinsic\ndef g(_): return numba.int64(), lambda c, *_: c.get_constant(numba.int64, {})\n"
        "@kernel\ndef f(): return g()",
    ],
)
def test_all_that_a_kernel_uses_counts_and_comments_do_not(source):
    texts = (source.format(1), "# A remark\n\n" + source.format(1), source.format(2))
    first, same, other = (fingerprint(module_of(text).f) for text in texts)
    assert first == same != other


def test_a_profiler_leaves_a_fingerprint_as_it_was():
    module = module_of("@entry_kernel\ndef f(x): return 2 * x")
    module.f(1.0)
    before = fingerprint(module.f)
    sys.setprofile(lambda *_: None)
    try:
        module.f(1.0)
    finally:
        sys.setprofile(None)
    assert fingerprint(module.f) == before


def test_a_kernel_that_calls_a_stranger_is_never_cached():
    for _ in range(2):
        module = module_of("@entry_kernel\ndef f(x): return g(x)", g=numba.njit(lambda x: 2 * x))
        assert was_compiled(module.f)


def test_a_constant_changed_in_a_live_session_does_not_poison_the_cache():
    text = "@kernel\ndef g(x): return C * x\n@entry_kernel\ndef f(x): return g(x)"
    session = module_of(text, C=2)
    session.g.compile((numba.float64,))
    session.C = 3
    session.f(1.0)
    with pytest.raises(Indescribable):
        fingerprint(session.f)
    assert module_of(text, C=3).f(1.0) == 3


def test_a_kernel_runs_its_own_copy_of_a_callee_whatever_was_loaded_before(tmp_path):
    """A weak symbol yields to the callee's own code, which is loaded only when the cache is cold."""
    body = "".join(f"\n    x = np.sin(x) + {index}" for index in range(150))
    module = module_of(f"@kernel\ndef g(x):{body}\n    return x\n@entry_kernel\ndef f(x): return g(g(x))")
    module.f(1.0)
    (caller,), (callee,) = module.f.overloads.values(), module.g.overloads.values()
    (tmp_path / "caller.o").write_bytes(caller.library._get_compiled_object())
    symbols = subprocess.check_output(["nm", tmp_path / "caller.o"], text=True)
    assert f" t {callee.fndesc.mangled_name}\n" in symbols


def test_processes_share_out_the_kernels_that_all_need():
    signature, taken, free = (numba.float64,), scaler(2), scaler(3)
    with ThreadPoolExecutor() as background:
        with kernel_cache.turn_to_compile(taken.cache_key(signature)):
            both = background.submit(compile_together, [(taken, signature), (free, signature)])
            wait_until(lambda: free.overloads or both.done())
            assert not taken.overloads
        both.result()
    assert taken.overloads


def test_a_frozen_process_does_not_keep_its_turn(monkeypatch):
    monkeypatch.setattr(kernel_cache, "_PATIENCE_SECONDS", 0.05)
    function = scaler(2)
    with kernel_cache.turn_to_compile(function.cache_key((numba.float64,))):
        assert was_compiled(function)


def test_every_kernel_of_the_package_can_be_cached():
    names = [each.name for each in pkgutil.walk_packages(mpijeans.__path__, "mpijeans.")]
    modules = [
        importlib.import_module(name) for name in names if name.split(".")[1] not in ("__main__", "engine", "report")
    ]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, CachingDispatcher)}
    assert len({fingerprint(each) for each in kernels}) == len(kernels) > 10


def test_floats_and_integers_are_read_at_their_addresses():
    @entry_kernel
    def read(floats, integers):
        return array_at(floats, (2, 3), np.float64)[1, 0], array_at(integers, (4,), np.int64)[3]

    floats, integers = np.arange(6.0), np.arange(4) + 2**60
    assert read(floats.ctypes.data, integers.ctypes.data) == (3.0, 2**60 + 3)
    assert fingerprint(read)


def test_an_exception_passes_through_a_call_by_address():
    @kernel
    def refuse(x):
        if x > 0:
            raise ValueError("refused")
        return x

    @entry_kernel
    def call(address, x):
        return call_at(address, (x,))

    address = address_of(refuse, (numba.float64,))
    assert call(address, -2.0) == -2
    with pytest.raises(ValueError, match="refused"):
        call(address, 2.0)


def test_calling_an_inner_kernel_from_python_is_an_error_and_not_a_crash():
    program = INNER.format(factor=2) + "print(inner.py_func(1.0))\ninner(1.0)"
    child = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (child.returncode, child.stdout) == (1, "2.0\n")
    assert "call inner.py_func instead" in child.stderr


def test_a_kernel_that_arrives_by_pickle_is_cached():
    program = "import pickle, sys; f = pickle.load(sys.stdin.buffer); print(f(1.0), len(f.stats.cache_misses))"
    sender = "import pickle, sys; from mpijeans.compiling.kernels import entry_kernel; "
    sender += "pickle.dump(entry_kernel(lambda x: 2 * x), sys.stdout.buffer)"
    sent = subprocess.check_output([sys.executable, "-c", sender])
    outputs = [subprocess.check_output([sys.executable, "-c", program], input=sent) for _ in range(2)]
    assert outputs == [b"2.0 1\n", b"2.0 0\n"]


GENERATED = """
from typing import NamedTuple
from mpijeans.compiling.kernels import entry_kernel
from mpijeans.compiling.vector_math import inlined

Values = NamedTuple("Values", [(name, float) for name in {fields!r}])
namespace = dict(__name__=__name__, Values=Values, difference=inlined(lambda values: values.a - values.b))
exec("def adapter(x, y): return difference(Values(x, y))", namespace)
adapter = entry_kernel(namespace["adapter"])
print(adapter(3.0, 1.0), len(adapter.stats.cache_misses))
"""


def test_a_kernel_made_by_exec_is_cached_and_follows_its_named_tuples():
    programs = [GENERATED.format(fields=fields) for fields in ("ab", "ab", "ba")]
    outputs = [subprocess.check_output([sys.executable, "-c", program]) for program in programs]
    assert outputs == [b"2.0 1\n", b"2.0 0\n", b"-2.0 1\n"]


def test_a_numba_type_leads_back_to_its_named_tuple():
    class Pair(NamedTuple):
        count: int
        size: float

    assert named_tuple_class(numba.typeof(Pair(1, 2.0))) is Pair
    assert named_tuple_class(numba.float64) is None
