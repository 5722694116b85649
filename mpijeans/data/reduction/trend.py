"""The smooth run of variance with radius, from which the errors of bins are taken."""

import numpy as np
from scipy.optimize import minimize

_BINS_FOR_DEGREE = (3, 8, 20)  # the trend gains a term at each of these
# How far each term is expected to move ln(variance). This stiffens the trend where the data are weak.
_TERM_SPREADS = np.array([3.0, 0.5, 0.15, 0.08])
_LARGEST_CORRECTION = 0.4


def fit_trend(radius: np.ndarray, square: np.ndarray, noise: np.ndarray, stars: np.ndarray) -> np.ndarray:
    """The intrinsic variance in each bin, from the bins' mean squared velocities and measurement variances.

    Its log is a polynomial in asinh(R / median R), which is flat in a core and a power law outside.
    """
    scale = np.average(square, weights=stars)
    square, noise = square / scale, noise / scale
    terms = 1 + int(np.searchsorted(_BINS_FOR_DEGREE, len(radius), side="right"))
    powers = np.vander(np.arcsinh(radius / np.median(radius)), terms, increasing=True)
    basis = np.linalg.qr(powers)[0] * np.sqrt(len(radius))
    stiffness = 2 / _TERM_SPREADS[:terms] ** 2

    def cost(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        trend = np.exp(basis @ coefficients)
        total = trend + noise
        value = stars @ (np.log(total) + square / total) + stiffness @ coefficients**2 / 2
        slope = (stars * (1 - square / total) * trend / total) @ basis + stiffness * coefficients
        return value / stars.sum(), slope / stars.sum()

    trend = np.exp(basis @ minimize(cost, np.zeros(terms), jac=True, bounds=[(-15, 15)] * terms).x)

    # A bin that scatters low drags the trend down near itself, and so would gain weight. Undo that pull
    # to first order, all but the part that moves every bin alike.
    signal = trend / (trend + noise)
    information = stars * signal**2
    covariance = np.linalg.inv(basis.T * information @ basis + np.diag(stiffness))
    leverage = information * np.sum(basis @ covariance * basis, axis=1)
    pull = (leverage - information / information.sum()) / (1 - np.minimum(leverage, 0.5))
    residual = (square - noise) / trend - 1
    return scale * trend * np.exp(-np.clip(pull * residual, -_LARGEST_CORRECTION, _LARGEST_CORRECTION))
