"""A model as a list of compiled steps, which one loop calls by their addresses.

Each kernel is compiled and cached on its own. A job therefore compiles only the components that it uses, and a
new combination of them compiles nothing.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numba
import numpy as np

from mpijeans.compiling.kernels import compile_together, kernel
from mpijeans.compiling.numba_internals import address_of, array_at, call_at

_VECTOR, _MATRIX = numba.float64[::1], numba.float64[:, ::1]
_ARGUMENTS = (_VECTOR, _VECTOR, _MATRIX, _MATRIX)


@dataclass(frozen=True)
class Step:
    """One call of `function(values, settings, table, grid)`, a kernel that returns a term of the log likelihood.

    `values` are the parameters of the step's owner, in the order of their declaration. `settings` and `table`
    are the step's own, and `grid` holds the profiles that steps pass to each other. A step that only fills a
    profile returns 0, or minus infinity to rule the model out.
    """

    function: Callable[..., float]
    settings: Sequence[float] | np.ndarray = ()
    table: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))


class Program:
    """Steps, each with the range of the parameter vector that it reads. `code` is what `run_steps` takes."""

    def __init__(self, steps: Sequence[tuple[Step, range]]) -> None:
        compile_together((step.function, _ARGUMENTS) for step, _ in steps)
        # `code` holds bare addresses, so these must live as long as it does.
        self.settings = [np.array(step.settings, float) for step, _ in steps]
        self.tables = [np.array(step.table, float, order="C") for step, _ in steps]
        rows = [
            [address_of(step.function, _ARGUMENTS), span.start, span.stop, *_place(settings), *_place(table)]
            for (step, span), settings, table in zip(steps, self.settings, self.tables, strict=True)
        ]
        self.code = np.array(rows, np.int64)


def _place(array: np.ndarray) -> tuple[int, ...]:
    return array.ctypes.data, *array.shape


@kernel
def run_steps(code: np.ndarray, values: np.ndarray, grid: np.ndarray) -> float:
    """The sum of the steps' terms. A step that gives NaN rules the model out."""
    total = 0.0
    for step in range(len(code)):
        settings = array_at(code[step, 3], (code[step, 4],))
        table = array_at(code[step, 5], (code[step, 6], code[step, 7]))
        total += call_at(code[step, 0], (values[code[step, 1] : code[step, 2]], settings, table, grid))
        if not -math.inf < total < math.inf:
            return -math.inf
    return total
