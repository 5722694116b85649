"""Steps get their values and settings by name, and users' kernels get them as released."""

from typing import NamedTuple

import numpy as np
import pytest

from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.steps import BoundStep, Indices, Matrix, Program, Step, Vector, run_steps, step_kernel


class Settings(NamedTuple):
    factor: float
    node: int
    doubled: bool
    order: Indices
    weights: Matrix
    seen: Vector


@step_kernel
def named(first: float, middle: Vector, last: float, settings: Settings, grid: np.ndarray) -> float:
    for i in range(middle.size):
        settings.seen[i] = middle[settings.order[i]]
    grid[0, settings.node] = first * settings.factor * (2 if settings.doubled else 1)
    return last * settings.weights[1, 2]


@kernel
def released(values, settings, table, grid):
    grid[0, 0] = values[0] + settings[1]
    return table[1, 0] * values.size


@entry_kernel
def run(code, values, grids):
    return run_steps(code, values, grids)


def test_each_step_gets_its_own_values_settings_and_grid():
    settings = Settings(0.5, 2, True, np.array([2, 0, 1]), np.arange(6).reshape(3, 2).T, np.zeros(3))
    ours = BoundStep(Step(named, settings), range(1, 6), 1)
    theirs = BoundStep(Step(released, [7, 8], np.array([[1], [100]])), range(6, 8), 0)
    program, grids = Program([ours, theirs]), np.zeros((2, 1, 3))
    assert run(program.code, np.arange(10.0, 18.0), grids) == 15 * 5 + 100 * 2
    assert grids.tolist() == [[[16 + 8, 0, 0]], [[0, 0, 11]]]
    assert ours.setting("seen").tolist() == [14, 12, 13]
    assert not settings.seen.any()


def test_a_kernel_must_return_a_float():
    @kernel
    def forgetful(values, settings, table, grid):
        grid[0, 0] = 1.0

    with pytest.raises(TypeError, match="forgetful must return a float"):
        Program([BoundStep(Step(forgetful), range(0), 0)])


def test_a_table_of_the_wrong_shape_is_refused():
    with pytest.raises(TypeError, match=r"released.*2 axes"):
        BoundStep(Step(released, [1.0], np.zeros(3)), range(0), 0)
