"""How a sweep judges a posterior against the truth, and finds the best lambda.

"distance" is the paper's mean square distance of the coefficients from a_ref. It counts the posterior's own width
as a cost, so with weak data it prefers a narrow posterior that misses. "coverage" is the Dawid-Sebastiani score
of a profile at a few radii, which is least when the width matches the miss.

The fit of an inverse-gamma distribution, blurred by Gaussian error, to the best lambdas of a sweep.

A *position* is (ln alpha, ln(beta / alpha), sigma_est), in which the posterior is roughly round.
"""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammainccinv, gammaln

from mpijeans.dynamics.quadrature import gauss_legendre
from mpijeans.inference.interfaces import Score

_LARGEST_LOG = 200.0


def score_of(score: Score, bias: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    if score == "distance":
        return mean_square.mean(axis=-1)
    variance = mean_square - bias**2
    return np.exp(np.minimum(np.mean(np.log(variance) + bias**2 / variance, axis=-1), _LARGEST_LOG))


def best_lambda(lambdas: np.ndarray, curve: np.ndarray) -> tuple[float, bool]:
    """Where S is least, and whether that is on an edge of the grid: zero, and then even steps in the log."""
    best = int(np.argmin(curve))
    if best in (0, 1, len(lambdas) - 1):
        return float(lambdas[best]), True
    below, middle, above = np.log(curve[best - 1 : best + 2])
    vertex = (below - above) / (2 * (below - 2 * middle + above))
    return float(lambdas[best] * (lambdas[best + 1] / lambdas[best]) ** vertex), False


_WALKERS = 64
_SHAPE_RANGE = (0.1, 1000.0)
_MOST_VALUES = 200
# Panels end at fixed places in both distributions, so neither is missed however narrow it is.
_GAUSSIAN_BREAKS = np.array([-7.0, -3.0, -1.0, 1.0, 3.0, 7.0])
_QUANTILE_BREAKS = np.array([1e-12, 1e-4, 0.1, 0.8, 0.995, 1 - 1e-6])


def log_blurred_density(values: np.ndarray, shape: np.ndarray, scale: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """The log of the convolution at `values`, with shape (parameter sets, values)."""
    shape, scale, blur = (parameter[:, None, None] for parameter in (shape, scale, blur))
    gaussian = values[:, None] + blur * _GAUSSIAN_BREAKS
    quantiles = np.broadcast_to(scale / gammainccinv(shape, _QUANTILE_BREAKS), gaussian.shape)
    top = np.maximum(gaussian[..., -1:], blur)
    bottom = np.maximum(gaussian[..., :1], np.minimum(quantiles[..., :1], top * np.exp(-blur / top / 2)))
    breaks = np.log(np.sort(np.clip(np.concatenate([gaussian, quantiles], axis=2), bottom, top), axis=2))
    nodes = gauss_legendre(breaks[..., :-1], breaks[..., 1:], 4)
    log_lambda, weight = (array.reshape(*gaussian.shape[:2], -1) for array in nodes)
    smoothing = np.exp(log_lambda)
    exponent = -shape * log_lambda - scale / smoothing - ((values[:, None] - smoothing) / blur) ** 2 / 2
    peak = exponent.max(axis=2, keepdims=True)
    with np.errstate(divide="ignore"):
        total = np.log(np.sum(weight * np.exp(exponent - peak), axis=2, keepdims=True))
    return (total + peak + shape * np.log(scale) - gammaln(shape) - np.log(blur * math.sqrt(2 * math.pi)))[..., 0]


class HyperpriorFit:
    """Alpha and beta / alpha are log-uniform, and sigma_est is uniform."""

    def __init__(self, estimates: np.ndarray) -> None:
        positive = estimates[estimates > 0]
        if len(np.unique(positive)) < 3:
            raise ValueError("nearly all the best lambdas are zero or on one edge of the grid; move lambda_range")
        # A large sample is stood for by the medians of equal groups, which keeps the cost fixed.
        groups = np.array_split(np.sort(estimates), min(len(estimates), _MOST_VALUES))
        self._values = np.array([np.median(group) for group in groups])
        self._counts = np.array([len(group) for group in groups])
        typical = float(np.median(positive))
        # Of a long tail, only the side towards zero can be blur.
        widest_blur = 2 * math.sqrt(np.mean(np.minimum(estimates - typical, typical) ** 2))
        self._low = np.array([math.log(_SHAPE_RANGE[0]), math.log(typical / 1e3), 1e-6 * widest_blur])
        self._high = np.array([math.log(_SHAPE_RANGE[1]), math.log(typical * 1e3), widest_blur])
        shape = np.clip(1 / np.var(np.log(positive)), 0.5, 300)
        self._guess = np.array([math.log(shape), math.log(typical), widest_blur / 4])

    def log_posterior(self, positions: np.ndarray) -> np.ndarray:
        inside = np.all((positions >= self._low) & (positions <= self._high), axis=1)
        result = np.full(len(positions), -np.inf)
        if inside.any():
            result[inside] = log_blurred_density(self._values, *parameters(positions[inside]).T) @ self._counts
        return result

    def start(self, seed: int) -> np.ndarray:
        spread = np.array([0.5, 0.2, 0.9 * self._guess[2]])
        return self._guess + spread * np.random.default_rng(seed).uniform(-1, 1, (_WALKERS, 3))

    def run(self, start: np.ndarray, steps: int, seed: int) -> np.ndarray:
        """One ensemble's positions, with shape (steps, walkers, 3)."""
        import emcee

        moves = [(emcee.moves.KDEMove(), 0.7), (emcee.moves.DEMove(), 0.3)]
        sampler = emcee.EnsembleSampler(_WALKERS, 3, self.log_posterior, moves=moves, vectorize=True)
        state = emcee.State(start, random_state=np.random.RandomState(seed % 2**32).get_state())
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        return sampler.get_chain()

    def mode(self, positions: np.ndarray) -> np.ndarray:
        """(alpha, beta, sigma_est) at the peak of the density of alpha, ln(beta / alpha) and sigma_est.

        The density of beta itself has a false peak near zero, where the blur alone explains the scatter.
        """

        def cost(points: np.ndarray) -> np.ndarray:
            return points[:, 0] - self.log_posterior(points)

        start = positions[np.argmin(cost(positions))]
        bounds = list(zip(self._low, self._high, strict=True))
        return parameters(minimize(lambda point: cost(point[None])[0], start, method="Nelder-Mead", bounds=bounds).x)


def parameters(positions: np.ndarray) -> np.ndarray:
    """(alpha, beta, sigma_est) along the last axis."""
    log_shape, log_ratio, blur = np.moveaxis(positions, -1, 0)
    return np.stack([np.exp(log_shape), np.exp(log_shape + log_ratio), blur], axis=-1)
