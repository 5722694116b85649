"""A model as a list of compiled steps, which one loop calls by their addresses.

Each step's kernel is compiled and cached on its own. A job therefore compiles only the components that it uses,
and a new combination of them compiles nothing.

One loop can only call functions of one signature, yet each kernel wants arguments of its own. So every kernel
gets an *adapter* of that one signature, which looks up the kernel's arguments and calls it.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np

from mpijeans.compiling.kernels import compile_together, kernel
from mpijeans.compiling.numba_internals import address_of, array_at, call_at
from mpijeans.compiling.vector_math import inlined

Vector = Annotated[np.ndarray, "floats along one axis"]
Matrix = Annotated[np.ndarray, "floats along two axes"]
Indices = Annotated[np.ndarray, "integers along one axis"]

# An adapter takes the values of its component's parameters, the places of its settings, the grids of all the
# populations, and the index of its own population.
_ADAPTER_ARGUMENTS = (numba.float64[::1], numba.int64[:, ::1], numba.float64[:, :, ::1], numba.int64)
# Each setting is kept in an array, and its place is that array's address and two lengths. For each type that a
# setting may have, this gives the array's dtype and its number of axes.
_SETTING_TYPES: dict[Any, tuple[str, int]] = {
    float: ("float64", 0),
    int: ("int64", 0),
    bool: ("int64", 0),
    Vector: ("float64", 1),
    Indices: ("int64", 1),
    Matrix: ("float64", 2),
}
# These are the columns of `Program.code`.
_ADAPTER, _FIRST_VALUE, _END_OF_VALUES, _POPULATION, _PLACES, _SETTINGS = range(6)


class StepKernel(NamedTuple):
    """A kernel's compiled adapter, and the type of each of its settings."""

    adapter: Any
    setting_types: list[Any]


@dataclass(frozen=True)
class Step:
    """One call of a kernel, which returns a term of the log likelihood.

    The call is ``function(values, settings, table, grid)``. `values` holds the parameters of the step's component,
    in the order of their declaration. `grid` holds the profiles that steps pass to each other, and has the shape
    (rows, nodes). A step that only fills a profile returns 0.0, or minus infinity to rule the model out.

    Parameters
    ----------
    function
        A function under ``@kernel``.
    settings
        Numbers that stay the same throughout a fit. The kernel gets them as a vector of floats.
    table
        A matrix of floats that belongs to this step alone. The kernel may also use it as scratch space.
    """

    function: Callable[..., float] | StepKernel
    settings: Sequence[Any] | np.ndarray = ()
    table: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))


def step_kernel(function: Callable[..., float]) -> StepKernel:
    """Compile the kernel of a step so that it gets its arguments by name. Our own components all use this.

    The function first names its component's parameters, in the order of their declaration. Each is a `float`, but
    one may be a `Vector`, which takes as many as the others leave. Then it names those of these that it needs:

    - `settings`, annotated with a NamedTuple class. The `Step` is given an instance of that class, whose fields may
      be `float`, `int`, `bool`, `Vector`, `Indices` or `Matrix`.
    - `grid`, the profiles of its own population, with shape (rows, nodes).
    - `grids`, those of every population, with shape (populations, rows, nodes).
    """
    annotations = {name: kind for name, kind in function.__annotations__.items() if name != "return"}
    settings = annotations.get("settings")
    setting_types = list(settings.__annotations__.values()) if settings else []
    others = {"settings": f"Settings({_read_settings(setting_types)})", "grid": "grids[population]", "grids": "grids"}
    arguments = _read_values([kind for name, kind in annotations.items() if name not in others])
    arguments += [others[name] for name in annotations if name in others]
    adapter = _adapter(function.__name__, ", ".join(arguments), function=inlined(function), Settings=settings)
    return StepKernel(adapter, setting_types)


@functools.cache
def _users_kernel(function: Any) -> StepKernel:
    arguments = f"values, {_read_settings([Vector, Matrix])}, grids[population]"
    return StepKernel(_adapter(function.__name__, arguments, function=function), [Vector, Matrix])


def _adapter(name: str, arguments: str, **names: Any) -> Any:
    # Numba cannot build a list of arguments as it runs, so the call is written out as source code.
    namespace = {"__name__": __name__, "np": np, "array_at": array_at, **names}
    exec(f"def adapter(values, places, grids, population): return function({arguments})", namespace)
    adapter = namespace.pop("adapter")
    adapter.__name__ = adapter.__qualname__ = name
    return kernel(adapter)


def _read_values(types: list[Any]) -> list[str]:
    if Vector not in types:
        return [f"values[{index}]" for index in range(len(types))]
    start = types.index(Vector)
    before = [f"values[{index}]" for index in range(start)]
    after = [f"values[values.size - {left}]" for left in range(len(types) - start - 1, 0, -1)]
    return [*before, f"values[{start} : values.size - {len(after)}]", *after]


def _read_settings(types: list[Any]) -> str:
    readers = []
    for index, kind in enumerate(types):
        dtype, axes = _SETTING_TYPES[kind]
        address, *lengths = (f"places[{index}, {column}]" for column in range(1 + axes))
        array = f"array_at({address}, ({', '.join(lengths) or 1},), np.{dtype})"
        readers.append(array if axes else f"{array}[0]")
    return ", ".join(readers)


class BoundStep:
    """A step, tied to its parameters and its population, with its own copy of its settings.

    Parameters
    ----------
    span
        The positions of its component's parameters among those of the whole model.
    population
        The index of the grid that it works on.
    """

    def __init__(self, step: Step, span: range, population: int) -> None:
        self.step = step
        self.span = span
        self.population = population
        if isinstance(step.function, StepKernel):
            self.kernel, settings = step.function, step.settings
        else:
            self.kernel, settings = _users_kernel(step.function), [step.settings, step.table]
        self._arrays = []
        self.places = np.zeros((len(settings), 3), np.int64)
        for place, setting, kind in zip(self.places, settings, self.kernel.setting_types, strict=True):
            dtype, axes = _SETTING_TYPES[kind]
            array: np.ndarray = np.array(setting, dtype, order="C")
            if array.ndim != axes:
                name = self.kernel.adapter.__name__
                raise TypeError(f"the step {name} needs an array with {axes} axes, but has one of shape {array.shape}")
            self._arrays.append(array)
            place[: 1 + array.ndim] = array.ctypes.data, *array.shape

    def setting(self, name: str) -> np.ndarray:
        """The array of that name among the settings. It holds what the latest evaluation wrote there."""
        return self._arrays[self.step.settings._fields.index(name)]  # type: ignore[union-attr]


class Program:
    """Compiled steps in the order in which they run. `code` has a row for each, and is what `run_steps` takes.

    `code` holds bare addresses, so it must not outlive this object.
    """

    def __init__(self, steps: Sequence[BoundStep]) -> None:
        self.steps = steps
        compile_together((step.kernel.adapter, _ADAPTER_ARGUMENTS) for step in steps)
        lines = []
        for step in steps:
            adapter = address_of(step.kernel.adapter, _ADAPTER_ARGUMENTS)
            places = step.places.ctypes.data
            lines.append([adapter, step.span.start, step.span.stop, step.population, places, len(step.places)])
        self.code = np.array(lines, np.int64)


@kernel
def run_steps(code: np.ndarray, values: np.ndarray, grids: np.ndarray) -> float:
    """Run a `Program`, and return the sum of its steps' terms. A step that gives NaN rules the model out.

    `values` holds every parameter of the model, and `grids` has the shape (populations, rows, nodes).
    """
    total = 0.0
    for step in range(len(code)):
        own_values = values[code[step, _FIRST_VALUE] : code[step, _END_OF_VALUES]]
        places = array_at(code[step, _PLACES], (code[step, _SETTINGS], 3), np.int64)
        total += call_at(code[step, _ADAPTER], (own_values, places, grids, code[step, _POPULATION]))
        if not -math.inf < total < math.inf:
            return -math.inf
    return total
