"""Every use that mpijeans makes of numba's undocumented parts. Any release of numba may change these.

Beside each piece is what went wrong, or what it cost, when we tried numba's public interface instead. The costs are
CPU times with numba 0.68. A "first fit" starts from an empty cache. Before you allow a newer numba in setup.cfg, run
tests/compiling with it.
"""

import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import llvmlite.ir
import numba
import numba.extending
import numpy as np

from mpijeans.compiling import HOW_TO_MEND_NUMBA, cache

try:
    from numba.core.caching import NullCache
    from numba.core.cgutils import unpack_tuple
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler, CompileResult
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.extending import _Intrinsic
    from numba.core.registry import CPUDispatcher
    from numba.core.serialize import dumps
    from numba.core.sigutils import normalize_signature
    from numba.core.typing import Signature
    from numba.core.typing.templates import builtin_registry

    # We override these methods. If numba renamed one, ours would never be called and nothing would say so.
    _OVERRIDDEN = (
        CPUDispatcher.compile,
        NullCache.load_overload,
        NullCache.save_overload,
        Compiler.define_pipelines,
        JITCodeLibrary.finalize,
        JITCodeLibrary._finalize_final_module,
    )
except (ImportError, AttributeError) as error:
    raise ImportError(
        f"numba {numba.__version__} lacks a part that mpijeans needs ({error}). {HOW_TO_MEND_NUMBA}"
    ) from error

# Only the thread that holds this lock may compile or load a kernel.
compiler_lock = global_compiler_lock
_config: Any = numba.config
_intrinsic: Any = numba.extending.intrinsic

# Counting the references to arrays makes the paper's log posterior 40% slower, and the flexible ones 5% slower.
# Without the counts, a kernel cannot allocate an array.
_NO_REFERENCE_COUNTS = {"_nrt": False}
# By default numba compiles a wrapper through which Python can call a function. Giving one to every kernel makes the
# first fit of the paper's model 25% longer.
NO_PYTHON_WRAPPER = {"no_cpython_wrapper": True}

# These are the settings of numba, made through environment variables, that change the machine code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")

# These are the cache keys of the kernels that are being compiled, callers before callees. `compiler_lock` guards them.
_keys_under_way: list[str | None] = []


class CachingDispatcher(CPUDispatcher):
    """What `numba.njit` makes of a function, but with our cache in place of numba's.

    Without any cache, a later fit would take 2.5 to 5 times as long. Numba's own `cache=True` looks only at the file
    that defines a function, so it runs the old code after a callee in another file has changed. It also raises an
    error on a damaged file, and refuses a function that has no source file, as the adapters of steps have none.

    A subclass decides when to compile, and under which key, by defining `compile_in_turn`.
    """

    # This is the fingerprint that the kernel had when this process first compiled or loaded it.
    first_fingerprint: str | None = None

    def __init__(self, py_func: Callable[..., Any], locals: dict[str, Any], targetoptions: dict[str, Any]) -> None:
        # Numba passes these three arguments when it unpickles a kernel.
        super().__init__(py_func, locals=locals, targetoptions=targetoptions, pipeline_class=_RepeatableCompiler)
        self._cache = _Cache()

    @classmethod
    def wrap(cls, function: Callable[..., Any], options: dict[str, Any]) -> Any:
        """Do what `numba.njit(function, **options)` does, with this class."""
        if _config.DISABLE_JIT:
            return function
        return cls(function, {}, {"nopython": True} | _NO_REFERENCE_COUNTS | options)

    def compile(self, sig: Any) -> Any:
        """Numba calls this whenever it needs the kernel for new types of arguments."""
        self.compile_in_turn(sig, wait=True)
        return self.overloads[_argument_types(sig)].entry_point  # type: ignore[attr-defined]

    def compile_in_turn(self, signature: Any, wait: bool) -> bool:
        """Get the machine code, and return True. If another process is compiling it, wait or else return False."""
        raise NotImplementedError

    def is_ready_for(self, signature: Any) -> bool:
        """Say whether this process already has the machine code for these types of arguments."""
        return _argument_types(signature) in self.overloads

    def load_or_compile(self, signature: Any, key: str | None) -> None:
        """Load the code cached under `key`, or else compile and cache it. The caller must hold `compiler_lock`."""
        _keys_under_way.append(key)
        try:
            super().compile(signature)
        finally:
            _keys_under_way.pop()

    def definition(self) -> list[Any]:
        """Return the Python function and the options with which it is compiled."""
        return [self.py_func, self.targetoptions]

    def circumstances(self, signature: Any) -> list[Any]:
        """Return all else that decides the machine code: the types, the processor and the compiler."""
        return_type = normalize_signature(signature)[1]
        processor = self.targetctx.codegen().magic_tuple()  # type: ignore[attr-defined]
        return [_argument_types(signature), return_type, processor, _toolchain()]


def _argument_types(signature: Any) -> tuple[Any, ...]:
    return tuple(normalize_signature(signature)[0])


@functools.cache
def _toolchain() -> list[Any]:
    """Describe the compiler. This file is part of it, because it changes how numba compiles."""
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    settings = [repr(getattr(_config, name)) for name in _SETTINGS]
    return [versions, settings, hashlib.sha256(Path(__file__).read_bytes()).digest()]


class _Cache(NullCache):
    """Numba asks this for machine code before it compiles a kernel, and offers it the code afterwards."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = _keys_under_way[-1]
        if key is None or (content := cache.fetch(key)) is None:
            return None
        try:
            argument_types, parts = pickle.loads(content)
        except Exception:
            return None  # The entry names a class or a module that this process does not have.
        # A class that a script defines is pickled by value, and comes back as a different class.
        if argument_types != _argument_types(sig):
            return None
        return CompileResult._rebuild(target_context, *parts)

    def save_overload(self, sig: Any, cres: Any) -> None:
        key = _keys_under_way[-1]
        # Dynamic globals are addresses in this process, which would mean nothing to another.
        if key is not None and not cres.library.has_dynamic_globals:
            cache.keep(key, dumps((cres.signature.args, cres._reduce())))


class _RepeatableCompiler(Compiler):
    """Makes machine code that is the same whatever else the process has compiled or loaded before.

    With numba's own compiler, code from the cache rounds differently from code that was just compiled. The same seed
    then gives one chain in a first fit and another in a later fit, for both the paper's model and a dwarf.
    """

    def define_pipelines(self) -> Any:
        state = self.state
        # Numba numbers its symbols afresh in each process, so those of two cached kernels of one name could clash.
        # The key ends in hexadecimal digits of a hash, which make a number that is this kernel's alone.
        if key := _keys_under_way[-1]:
            state.func_id.unique_id = int(key[-16:], 16)
        state.library = _SelfContainedLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class _SelfContainedLibrary(JITCodeLibrary):
    """The machine code of one kernel, which always calls its own copies of its callees."""

    def _finalize_final_module(self) -> None:
        # Each caller optimises its own copy of a callee, so each copy rounds in its own way. Numba marks the copies as
        # replaceable, and the linker would then use whichever was loaded first.
        copies = [each for each in self._final_module.functions if each.linkage == llvm.Linkage.linkonce_odr]
        for each in copies:
            each.linkage = "internal"
        super()._finalize_final_module()
        for each in copies:
            each.linkage = "linkonce_odr"

    def finalize(self) -> None:
        super().finalize()
        # The optimiser's choices depend on how a module is laid out in memory. Writing it out and reading it back
        # gives callers the same layout as they would get from the cache.
        self._shared_module = llvm.parse_bitcode(self._get_module_for_linking().as_bitcode())


# Numba has no public way to ask what its objects stand for, which is what the next three functions do.


def named_tuple_class(numba_type: Any) -> type | None:
    """Return the class of the named tuples that have this numba type, or None if it is the type of something else."""
    return getattr(numba_type, "instance_class", None)


def parts_of_numba_object(value: Any) -> list[Any] | None:
    """Return what decides the machine code that an object of numba's stands for, or None if we cannot tell."""
    # Each caller reads an inlined function anew. Any other jitted function brings machine code of unknown age.
    if numba.extending.is_jitted(value) and value.targetoptions.get("inline") == "always":
        return [value.py_func, value.targetoptions, value.locals]
    if isinstance(value, numba.types.Omitted):
        return [value.value]
    if isinstance(value, numba.types.Type):
        return [value.key]
    if isinstance(value, Signature):
        return [value.return_type, value.args]
    if isinstance(value, llvmlite.ir.Type):
        return [str(value)]
    if isinstance(value, _Intrinsic):
        return [vars(value)["_defn"]]
    return None


def registered_overloads() -> list[tuple[Any, Any]]:
    """List what numba's `overload` decorators were given: a function or an attribute's name, and its implementation."""
    return [
        (getattr(template, "_attr", None) or template.key, template._overload_func)
        for template in (*builtin_registry.functions, *builtin_registry.attributes)
        if hasattr(template, "_overload_func")
    ]


# Calls by address. Numba copies a kernel into each of its callers, and optimises it again there. A call by address
# lets a large kernel be compiled once, and lets a caller be compiled without knowing which kernel it will be given.
#
# Numba has two public ways to do this. A `cfunc` turns an exception into a result of 0.0, which would pass for a log
# likelihood. A tuple of first-class functions takes 250 microseconds to pass from Python, where a cluster's whole log
# posterior takes 8. Its length is also part of its type, so each new number of steps would compile the Markov chain
# again. With plain calls in place of addresses, the first fit of the paper's model takes 15 to 20% longer.


def address_of(function: Any, argument_types: tuple[Any, ...]) -> int:
    """Compile a kernel that returns a float, and return the address of its machine code for `call_at`.

    Nothing checks the arguments of a call by address, so they must have exactly these numba types.
    """
    function.compile(argument_types)
    compiled = function.overloads[argument_types]
    if compiled.signature.return_type != numba.float64:
        raise TypeError(f"the kernel {function.__name__} must return a float, such as 0.0")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@_intrinsic
def call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Inside a kernel, `call_at(address, (a, b))` calls the kernel at that address with a and b, and gives its float.

    If that kernel raises an exception, so does the caller.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        given_address, given_arguments = given
        convention = context.call_conv
        types = tuple(arguments)
        function = builder.inttoptr(given_address, convention.get_function_type(numba.float64, types).as_pointer())
        values = unpack_tuple(builder, given_arguments)
        status, result = convention.call_function(builder, function, numba.float64, types, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return numba.float64(address, arguments), generate


@_intrinsic
def array_at(typing_context: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """Inside a kernel, `array_at(address, shape, dtype)` views the memory at that address as a C-ordered array.

    The array that owns the memory must outlive the view. The public `numba.carray` does not compile without the
    reference counts that kernels leave out.
    """
    array_type = numba.types.Array(dtype.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        given_address, given_shape, _ = given
        sizes = unpack_tuple(builder, given_shape)
        item_bytes = context.get_constant(numba.intp, array_type.dtype.bitwidth // 8)
        strides = [item_bytes]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(size, strides[0]))
        array = context.make_array(array_type)(context, builder)
        data = builder.inttoptr(given_address, array.data.type)
        context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=item_bytes, meminfo=None)
        return array._getvalue()

    return array_type(address, shape, dtype), generate
