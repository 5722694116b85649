"""The compiled posterior of a flexible model. It turns a point into parameter values, and then runs the steps.

Each coordinate of a point has a prior that is a unit normal, or close to one. The posterior then has no hard
bounds, and is exactly Gaussian wherever the data are silent, which is what the sampler's moves thrive on.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mpijeans.compiling.kernels import entry_kernel, kernel
from mpijeans.compiling.steps import Matrix, run_steps
from mpijeans.components.parameters import (
    LEAST_ROOT,
    CubeRootUniform,
    Hyperprior,
    LogNormal,
    LogUniform,
    Normal,
    Parameter,
    Smoothed,
    Uniform,
)
from mpijeans.dynamics import grid as row
from mpijeans.inference.interfaces import LOG_LIKELIHOOD, LOG_POSTERIOR
from mpijeans.inference.moves import Slot, evaluate, implement, refresh

FIXED, UNIFORM, CUBE_ROOT, LOG_UNIFORM, NORMAL, LOG_NORMAL, INVERSE_GAMMA, SMOOTHED, SMOOTHED_AND_MEASURED = range(9)
# These are the columns of the table of priors. `prior_table` shows what FIRST and SECOND hold for each KIND.
# COORDINATE is the parameter's place in a point, and HEIGHT is the log of its prior's normalisation.
KIND, FIRST, SECOND, COORDINATE, HEIGHT = range(5)
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class FlexibleTarget(NamedTuple):
    """What the compiled chain evaluates."""

    priors: np.ndarray  # from `prior_table`
    code: np.ndarray  # the `code` of a Program


class FlexibleWork(NamedTuple):
    """The arrays that one evaluation fills."""

    values: np.ndarray  # an entry for each parameter
    grids: np.ndarray  # (populations, rows, nodes)


def prior_table(parameters: list[Parameter]) -> np.ndarray:
    """The priors in the form that compiled code reads, with a row for each parameter."""
    names = [each.name for each in parameters]
    rows = []
    coordinate = 0
    for parameter in parameters:
        height = -_LOG_ROOT_TWO_PI
        match parameter.prior:
            case LogUniform(low, high):
                entry = LOG_UNIFORM, math.log(low), math.log(high / low)
            case CubeRootUniform(low, high):
                entry = CUBE_ROOT, low, high - low
            case Uniform(low, high):
                entry = UNIFORM, low, high - low
            case Normal(mean, deviation):
                entry = NORMAL, mean, deviation
            case LogNormal(median, spread):
                entry = LOG_NORMAL, math.log(median), spread
            case Hyperprior(shape, scale):
                entry = INVERSE_GAMMA, shape, scale
                height = (shape - 0.5) * math.log(shape) - math.lgamma(shape)
            case Smoothed(strength, mean, measured):
                entry = SMOOTHED_AND_MEASURED if measured else SMOOTHED, mean, names.index(strength)
            case value:
                entry = FIXED, value, 0.0
                height = 0.0
        rows.append([*entry, coordinate, height])
        if entry[KIND] != FIXED:
            coordinate += 1
    return np.array(rows, float)


@kernel
def _fill_values(priors: np.ndarray, point: np.ndarray, values: np.ndarray) -> float:
    """Fill `values` with every parameter at this point, and return the log of the point's prior density."""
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
            # The normal distribution's own cumulative function turns x into a uniform number from 0 to 1.
            place = math.erfc(-x / math.sqrt(2)) / 2 if UNIFORM <= kind <= LOG_UNIFORM else x
            if kind == CUBE_ROOT:
                cube = (LEAST_ROOT + (1 - LEAST_ROOT) * place) ** 3
                place = min(max((cube - LEAST_ROOT**3) / (1 - LEAST_ROOT**3), 0.0), 1.0)
            value = first + second * place
            values[i] = math.exp(value) if kind in (LOG_UNIFORM, LOG_NORMAL) else value
            total -= x * x / 2
    # The splines' coefficients come last, since their priors need the smoothing strengths.
    strength, root, log_root = -1, 1.0, 0.0
    for i in range(values.size):
        if priors[i, KIND] >= SMOOTHED:
            if int(priors[i, SECOND]) != strength:
                strength = int(priors[i, SECOND])
                root = math.sqrt(values[strength])
                log_root = math.log(root)
            x = point[int(priors[i, COORDINATE])]
            # A coefficient that the data fix should stay where it is when its strength moves. Any other should follow.
            if priors[i, KIND] == SMOOTHED_AND_MEASURED:
                values[i] = priors[i, FIRST] + x
                total += log_root - (x * root) ** 2 / 2
            else:
                values[i] = priors[i, FIRST] + x / root
                total -= x * x / 2
    return total


@kernel
def _log_likelihood(target: FlexibleTarget, values: np.ndarray, grids: np.ndarray) -> float:
    for population in range(len(grids)):
        for i in range(grids.shape[-1]):
            grids[population, row.MASS, i] = grids[population, row.DENSITY, i] = 0.0
    return run_steps(target.code, values, grids)


@entry_kernel
def fill_models(target: FlexibleTarget, points: Matrix, values: Matrix, grids: np.ndarray, logs: Matrix) -> None:
    """Evaluate the model at each of the `points`, which have the shape (points, free parameters).

    It fills `values`, of shape (points, parameters), and `logs`, whose two columns are the log posterior and the log
    likelihood. `grids` has the shape (points, populations, rows, nodes), or a first axis of 1 if they are not wanted.
    """
    for index in range(len(points)):
        log_prior = _fill_values(target.priors, points[index], values[index])
        log_likelihood = _log_likelihood(target, values[index], grids[index % len(grids)])
        logs[index, LOG_POSTERIOR] = log_likelihood + log_prior if log_prior > -math.inf else -math.inf
        logs[index, LOG_LIKELIHOOD] = log_likelihood


@kernel
def _evaluate(target: FlexibleTarget, slot: Slot) -> float:
    for i in range(slot.walker.size):
        slot.state[i] = slot.walker[i]
    log_prior = _fill_values(target.priors, slot.walker, slot.work.values)
    return log_prior + _log_likelihood(target, slot.work.values, slot.work.grids)


@kernel
def _refresh(target: FlexibleTarget, slot: Slot) -> float:
    """This closure has no moves of its own."""
    return 0.0


implement(evaluate, FlexibleTarget, _evaluate)
implement(refresh, FlexibleTarget, _refresh)


def values_of(priors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The value of every parameter at each point, with shape (points, parameters)."""
    values = np.empty((len(points), len(priors)))
    no_steps = FlexibleTarget(priors, np.empty((0, 0), np.int64))
    fill_models(no_steps, np.ascontiguousarray(points), values, np.empty((1, 0, 0, 0)), np.empty((len(points), 2)))
    return values


def points_of(priors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The reverse of `values_of`. A value that its prior rules out is moved to the nearest that it allows."""
    columns = []
    for (kind, first, second, *_), value in zip(priors, values.T, strict=True):
        if kind == INVERSE_GAMMA:
            columns.append(math.sqrt(first) * np.log(value * first / second))
        elif kind == SMOOTHED:
            columns.append((value - first) * np.sqrt(values[:, int(second)]))
        elif kind == SMOOTHED_AND_MEASURED:
            columns.append(value - first)
        elif kind != FIXED:
            place = ((np.log(value) if kind in (LOG_UNIFORM, LOG_NORMAL) else value) - first) / second
            if kind == CUBE_ROOT:
                place = (np.cbrt(place * (1 - LEAST_ROOT**3) + LEAST_ROOT**3) - LEAST_ROOT) / (1 - LEAST_ROOT)
            columns.append(ndtri(np.clip(place, 0, 1)) if UNIFORM <= kind <= LOG_UNIFORM else place)
    return np.column_stack(columns)


def prior_points(priors: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Random points from the prior, with shape (count, free parameters)."""
    free = priors[priors[:, KIND] != FIXED]
    points = random.standard_normal((count, len(free)))
    strengths = free[:, KIND] == INVERSE_GAMMA
    shapes = free[strengths, FIRST]
    points[:, strengths] = np.sqrt(shapes) * np.log(shapes / random.gamma(shapes, size=(count, len(shapes))))
    measured = free[:, KIND] == SMOOTHED_AND_MEASURED
    points[:, measured] /= np.sqrt(values_of(priors, points)[:, free[measured, SECOND].astype(int)])
    return points
