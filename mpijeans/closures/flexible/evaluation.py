"""The compiled posterior of a flexible model: from a point to parameter values, and through the steps.

Each coordinate of a point has a prior that is a unit normal, or close to one. The posterior then has no hard
bounds, and is exactly Gaussian wherever the data are silent, which is what the sampler's moves thrive on.
"""

import math
from typing import NamedTuple

import numpy as np

from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.steps import run_steps
from mpijeans.components.declarations import Parameter
from mpijeans.components.priors import Hyperprior, LogUniform, Normal, Smoothed, Uniform
from mpijeans.dynamics import grid as row
from mpijeans.inference.moves import Slot, evaluate, implement, refresh

FIXED, UNIFORM, LOG_UNIFORM, NORMAL, INVERSE_GAMMA, SMOOTHED, SMOOTHED_AND_MEASURED = range(7)
# The columns of the table of priors. The meaning of the two numbers follows the kind.
KIND, FIRST, SECOND, COORDINATE, HEIGHT = range(5)
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class FlexibleTarget(NamedTuple):
    priors: np.ndarray  # a row for each parameter
    code: np.ndarray  # the steps


class FlexibleWork(NamedTuple):
    values: np.ndarray
    grid: np.ndarray


def prior_table(parameters: list[Parameter]) -> np.ndarray:
    names, rows, coordinate = [each.name for each in parameters], [], 0
    for parameter in parameters:
        height = -_LOG_ROOT_TWO_PI
        match parameter.prior:
            case LogUniform(low, high):
                entry = LOG_UNIFORM, math.log(low), math.log(high / low)
            case Uniform(low, high):
                entry = UNIFORM, low, high - low
            case Normal(mean, deviation):
                entry = NORMAL, mean, deviation
            case Hyperprior(shape, scale):
                entry = INVERSE_GAMMA, shape, scale
                height = (shape - 0.5) * math.log(shape) - math.lgamma(shape)
            case Smoothed(strength, mean, measured):
                entry = SMOOTHED_AND_MEASURED if measured else SMOOTHED, mean, names.index(strength)
            case value:
                entry, height = (FIXED, value, 0.0), 0.0
        rows.append([*entry, coordinate, height])
        coordinate += entry[0] != FIXED
    return np.array(rows, float)


@kernel
def fill_values(priors: np.ndarray, point: np.ndarray, values: np.ndarray) -> float:
    """Returns the log of the prior density of the point."""
    total = 0.0
    for i in range(values.size):
        kind, first, second = priors[i, KIND], priors[i, FIRST], priors[i, SECOND]
        total += priors[i, HEIGHT]
        x = 0.0 if kind == FIXED else point[int(priors[i, COORDINATE])]
        if kind == INVERSE_GAMMA:
            shift = x / math.sqrt(first)
            values[i] = second / first * math.exp(shift)
            total -= first * shift + second / values[i]
        elif kind < INVERSE_GAMMA:
            value = first + second * (math.erfc(-x / math.sqrt(2)) / 2 if UNIFORM <= kind <= LOG_UNIFORM else x)
            values[i] = math.exp(value) if kind == LOG_UNIFORM else value
            total -= x * x / 2
    # These need their strengths, which are now known.
    strength, root, log_root = -1, 1.0, 0.0
    for i in range(values.size):
        if priors[i, KIND] >= SMOOTHED:
            if int(priors[i, SECOND]) != strength:
                strength = int(priors[i, SECOND])
                root = math.sqrt(values[strength])
                log_root = math.log(root)
            x, measured = point[int(priors[i, COORDINATE])], priors[i, KIND] == SMOOTHED_AND_MEASURED
            values[i] = priors[i, FIRST] + (x if measured else x / root)
            total += log_root - (x * root) ** 2 / 2 if measured else -x * x / 2
    return total


@kernel
def _log_likelihood(target: FlexibleTarget, values: np.ndarray, grid: np.ndarray) -> float:
    for i in range(grid.shape[1]):
        grid[row.MASS, i] = grid[row.DENSITY, i] = 0.0
    return run_steps(target.code, values, grid)


@entry_kernel
def fill_models(
    target: FlexibleTarget, points: np.ndarray, values: np.ndarray, grids: np.ndarray, logs: np.ndarray
) -> None:
    """For each point: its values, its grid, its log posterior and its log likelihood. One grid may serve all."""
    for index in range(len(points)):
        log_prior = fill_values(target.priors, points[index], values[index])
        logs[index, 1] = _log_likelihood(target, values[index], grids[index % len(grids)])
        logs[index, 0] = logs[index, 1] + log_prior if log_prior > -math.inf else -math.inf


@kernel
def _evaluate(target: FlexibleTarget, slot: Slot) -> float:
    for i in range(slot.walker.size):
        slot.state[i] = slot.walker[i]
    return fill_values(target.priors, slot.walker, slot.work.values) + _log_likelihood(
        target, slot.work.values, slot.work.grid
    )


@kernel
def _refresh(target: FlexibleTarget, slot: Slot) -> float:
    return 0.0


implement(evaluate, FlexibleTarget, _evaluate)
implement(refresh, FlexibleTarget, _refresh)


def values_of(priors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Shape (points, parameters)."""
    values, nothing = np.empty((len(points), len(priors))), FlexibleTarget(priors, np.empty((0, 8), np.int64))
    fill_models(nothing, np.ascontiguousarray(points), values, np.empty((1, row.ROWS, 0)), np.empty((len(points), 2)))
    return values


def prior_points(priors: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Draws from the prior."""
    free = priors[priors[:, KIND] != FIXED]
    points, strengths = random.standard_normal((count, len(free))), free[:, KIND] == INVERSE_GAMMA
    shapes = free[strengths, FIRST]
    points[:, strengths] = np.sqrt(shapes) * np.log(shapes / random.gamma(shapes, size=(count, len(shapes))))
    measured = free[:, KIND] == SMOOTHED_AND_MEASURED
    points[:, measured] /= np.sqrt(values_of(priors, points)[:, free[measured, SECOND].astype(int)])
    return points
