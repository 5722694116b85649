"""Compiled algebra on quadratic forms, which are too small to gain from BLAS."""

import math

import numpy as np

from mpijeans.compiling.kernels import entry_kernel, kernel


@kernel
def fill_form(rows: np.ndarray, points: int, form: np.ndarray) -> None:
    """The form of the sum of the squares of (a, 1) times each of the first `points` columns of `rows`."""
    for i in range(len(form)):
        for j in range(i + 1):
            total = 0.0
            for point in range(points):
                total += rows[i, point] * rows[j, point]
            form[i, j] = form[j, i] = total


@kernel
def chi_square(form: np.ndarray, coefficients: np.ndarray) -> float:
    n = coefficients.size
    total = form[n, n]
    for i in range(n):
        inner = 2 * form[i, n]
        for j in range(n):
            inner += form[i, j] * coefficients[j]
        total += inner * coefficients[i]
    return total


@kernel
def factorise(form: np.ndarray, factor: np.ndarray) -> float:
    """Cholesky's method, which may work in place. The last diagonal entry becomes the least chi-square.

    Returns the log of the volume that a unit of whitened coordinates spans, or NaN for a singular form.
    """
    n = len(form) - 1
    log_volume = 0.0
    for j in range(n + 1):
        pivot = form[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        if j == n:
            factor[n, n] = pivot
        elif pivot > 0:
            factor[j, j] = math.sqrt(pivot)
            log_volume -= math.log(factor[j, j])
        else:
            return math.nan
        for i in range(j + 1, n + 1):
            total = form[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / factor[j, j]
    return log_volume


@kernel
def unwhiten(factor: np.ndarray, whitened: np.ndarray, coefficients: np.ndarray) -> None:
    """This may work in place."""
    n = coefficients.size
    for i in range(n - 1, -1, -1):
        total = whitened[i] - factor[n, i]
        for j in range(i + 1, n):
            total -= factor[j, i] * coefficients[j]
        coefficients[i] = total / factor[i, i]


@entry_kernel
def whiten(factor: np.ndarray, coefficients: np.ndarray, whitened: np.ndarray) -> None:
    n = coefficients.size
    for i in range(n):
        total = factor[n, i]
        for j in range(i, n):
            total += factor[j, i] * coefficients[j]
        whitened[i] = total
