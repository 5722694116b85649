"""The statistics of training a smoothing strength lambda. See "Training the smoothing" in docs/inference.md.

The sweep scores each lambda on mocks with `score_of`, and takes the `best_lambda` of each group of mocks. The
gather then fits a hyperprior to those best values, with `HyperpriorFit`.
"""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammainccinv, gammaln

from mpijeans.dynamics.numerics import gauss_legendre
from mpijeans.inference.interfaces import Score

_LARGEST_LOG_SCORE = 200.0  # This keeps the score of a hopeless posterior from overflowing.

# The entries of a position of `HyperpriorFit`.
_LOG_SHAPE, _LOG_RATIO, _BLUR = _POSITION = range(3)
_WALKERS = 64
_LEAST_SHAPE, _GREATEST_SHAPE = 0.1, 1000.0
_MOST_VALUES = 200
# The convolution's panels end at these standard deviations of the Gaussian and these quantiles of the inverse
# gamma, so neither distribution is missed however narrow it is.
_GAUSSIAN_BREAKS = np.array([-7.0, -3.0, -1.0, 1.0, 3.0, 7.0])
_QUANTILE_BREAKS = np.array([1e-12, 1e-4, 0.1, 0.8, 0.995, 1 - 1e-6])


def score_of(score: Score, bias: np.ndarray, mean_square: np.ndarray) -> np.ndarray:
    """How badly posteriors miss the truth. The score is positive, and lower is better.

    Parameters
    ----------
    score
        "distance" is the paper's mean square distance of the coefficients from a_ref. It counts the posterior's own
        width as a cost, so with weak data it prefers a narrow posterior that misses. "coverage" is the exponential
        of the Dawid-Sebastiani score of a profile at a few radii, which is least when the width matches the miss.
    bias, mean_square
        The posterior means of the miss and of its square. Their last axis runs over the quantities that are
        scored, and is averaged away.
    """
    if score == "distance":
        return mean_square.mean(axis=-1)
    variance = mean_square - bias**2
    return np.exp(np.minimum(np.mean(np.log(variance) + bias**2 / variance, axis=-1), _LARGEST_LOG_SCORE))


def best_lambda(lambdas: np.ndarray, curve: np.ndarray) -> tuple[float, bool]:
    """The lambda at which the score `curve` is least, and whether it lies on an edge of the grid.

    `lambdas` must start with zero, and then rise in even steps of the log. A minimum that is not on an edge is
    refined by a parabola through three points.
    """
    best = int(np.argmin(curve))
    if best in (0, 1, len(lambdas) - 1):
        return float(lambdas[best]), True
    below, middle, above = np.log(curve[best - 1 : best + 2])
    vertex = (below - above) / (2 * (below - 2 * middle + above))
    return float(lambdas[best] * (lambdas[best + 1] / lambdas[best]) ** vertex), False


def log_blurred_density(values: np.ndarray, shape: np.ndarray, scale: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """The log density at `values` of an inverse-gamma variable plus a Gaussian error.

    `shape`, `scale` and `blur` describe the inverse gamma and the error, with an entry for each set of
    parameters. The result has the shape (sets, values). The convolution is integrated in ln lambda.
    """
    shape, scale, blur = (parameter[:, None, None] for parameter in (shape, scale, blur))
    gaussian = values[:, None] + blur * _GAUSSIAN_BREAKS
    quantiles = np.broadcast_to(scale / gammainccinv(shape, _QUANTILE_BREAKS), gaussian.shape)
    # The integral covers the range of the Gaussian, but both of its ends must be positive.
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
    return (total + peak + shape * np.log(scale) - gammaln(shape) - np.log(blur * math.sqrt(2 * math.pi))).squeeze(2)


class HyperpriorFit:
    """The posterior of an inverse-gamma distribution, blurred by Gaussian error, given a sweep's best lambdas.

    The distribution has a shape and a scale, and the error has the standard deviation sigma_est. A
    *position* is (ln shape, ln(scale / shape), sigma_est). In those coordinates the prior is uniform, and the
    posterior is roughly round. `estimates` holds the best lambda of each group of mocks.
    """

    def __init__(self, estimates: np.ndarray) -> None:
        positive = estimates[estimates > 0]
        if len(np.unique(positive)) < 3:
            raise ValueError("nearly all the best lambdas are zero or on one edge of the grid; move lambda_range")
        # The medians of equal groups stand in for a large sample, which keeps the cost fixed.
        groups = np.array_split(np.sort(estimates), min(len(estimates), _MOST_VALUES))
        self._values = np.array([np.median(group) for group in groups])
        self._counts = np.array([len(group) for group in groups])
        typical = float(np.median(positive))
        # Blur is symmetric, so it cannot explain a long tail of high values. Their deviations are capped.
        widest_blur = 2 * math.sqrt(np.mean(np.minimum(estimates - typical, typical) ** 2))
        self._low = np.array([math.log(_LEAST_SHAPE), math.log(typical / 1e3), 1e-6 * widest_blur])
        self._high = np.array([math.log(_GREATEST_SHAPE), math.log(typical * 1e3), widest_blur])
        shape = np.clip(1 / np.var(np.log(positive)), 0.5, 300)
        self._guess = np.array([math.log(shape), math.log(typical), widest_blur / 4])

    def log_posterior(self, positions: np.ndarray) -> np.ndarray:
        """The log posterior of each row of `positions`, up to a constant."""
        inside = np.all((positions >= self._low) & (positions <= self._high), axis=1)
        result = np.full(len(positions), -np.inf)
        if inside.any():
            result[inside] = log_blurred_density(self._values, *parameters(positions[inside]).T) @ self._counts
        return result

    def start(self, seed: int) -> np.ndarray:
        """Positions around a rough guess, from which one ensemble can start, with shape (walkers, 3)."""
        spread = np.array([0.5, 0.2, 0.9 * self._guess[_BLUR]])
        return self._guess + spread * np.random.default_rng(seed).uniform(-1, 1, (_WALKERS, len(_POSITION)))

    def run(self, start: np.ndarray, steps: int, seed: int) -> np.ndarray:
        """Run one emcee ensemble from the positions `start`, and return its own, with shape (steps, walkers, 3)."""
        import emcee

        moves = [(emcee.moves.KDEMove(), 0.7), (emcee.moves.DEMove(), 0.3)]
        sampler = emcee.EnsembleSampler(_WALKERS, len(_POSITION), self.log_posterior, moves=moves, vectorize=True)
        state = emcee.State(start, random_state=np.random.RandomState(seed % 2**32).get_state())
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        return sampler.get_chain()

    def mode(self, positions: np.ndarray) -> np.ndarray:
        """The likeliest (shape, scale, sigma_est), found from the best of `positions`, an array of (draws, 3).

        It is the peak of the density in the shape, ln(scale / shape) and sigma_est. That in the scale itself has a
        false peak near zero, where the blur alone explains the scatter.
        """

        def cost(points: np.ndarray) -> np.ndarray:
            # The first term turns a density in ln alpha into one in alpha.
            return points[:, _LOG_SHAPE] - self.log_posterior(points)

        start = positions[np.argmin(cost(positions))]
        bounds = list(zip(self._low, self._high, strict=True))
        return parameters(minimize(lambda point: cost(point[None])[0], start, method="Nelder-Mead", bounds=bounds).x)


def parameters(positions: np.ndarray) -> np.ndarray:
    """Turn the positions of a `HyperpriorFit`, along the last axis, into (shape, scale, sigma_est)."""
    log_shape, log_ratio, blur = (positions[..., entry] for entry in (_LOG_SHAPE, _LOG_RATIO, _BLUR))
    return np.stack([np.exp(log_shape), np.exp(log_shape + log_ratio), blur], axis=-1)
