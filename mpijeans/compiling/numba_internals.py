"""Calling a kernel by the address of its machine code.

Numba otherwise copies a kernel into each of its callers, and optimises it again there. A call by address lets a
large kernel be compiled once, and lets a caller be compiled without knowing which kernel it will get.
"""

from typing import Any

import numba.extending
import numpy as np
from numba.core.cgutils import unpack_tuple

intrinsic: Any = numba.extending.intrinsic


def address_of(function: Any, argument_types: tuple[Any, ...]) -> int:
    """Of a kernel that returns a float. Its callers must pass exactly these types."""
    function.compile(argument_types)
    compiled = function.overloads[argument_types]
    if compiled.signature.return_type != numba.float64:
        raise TypeError(f"the kernel {function.__name__} must return a float, such as 0.0")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(_: Any, address: Any, arguments: Any) -> Any:
    """`arguments` is a tuple."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        function = builder.inttoptr(given[0], convention.get_function_type(numba.float64, kinds).as_pointer())
        values = unpack_tuple(builder, given[1])
        status, result = convention.call_function(builder, function, numba.float64, kinds, values)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return numba.float64(address, arguments), generate


@numba.njit(inline="always")
def array_at(address: int, shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Inside a kernel, view the memory at an address as a C-ordered array of np.float64 or np.int64."""
    return _array_at(address, shape, dtype)


@intrinsic
def _array_at(_: Any, address: Any, shape: Any, dtype: Any) -> Any:
    kind = numba.types.Array(dtype.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        item = context.get_constant(numba.intp, kind.dtype.bitwidth // 8)
        sizes, strides = unpack_tuple(builder, given[1]), [item]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(size, strides[0]))
        data = builder.inttoptr(given[0], array.data.type)
        context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=item, meminfo=None)
        return array._getvalue()

    return kind(address, shape, dtype), generate
