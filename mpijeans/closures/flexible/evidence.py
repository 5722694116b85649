"""The evidence of a flexible model, as an integral over the unit cube."""

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.inference import chains
from mpijeans.inference.interfaces import LOG_POSTERIOR, Integrand

_REFERENCE_WIDTH = 0.8


def flexible_integrand(posterior: FlexiblePosterior, random: np.random.Generator) -> Integrand:
    """The function on the unit cube whose integral is the evidence.

    The cube is mapped on to a wide copy of the posterior, which a short chain finds, and not on to the prior.
    The integral is the same, but the nested sampler is spared its long way in from the prior.
    """
    history = chains.warm_up(posterior, 0, 1, int(random.integers(2**32)))[0]
    if not len(history):
        raise chains.NoModelError
    for _ in range(2):
        history = chains.run(posterior, history, history[-1], 1000, 2, int(random.integers(2**32)))[0]
    mean = history.mean(axis=0)
    root = _REFERENCE_WIDTH * np.linalg.cholesky(np.atleast_2d(np.cov(history.T)))
    log_volume = np.log(np.diag(root)).sum()

    def log_density(cube: np.ndarray) -> float:
        # Each coordinate of the cube becomes a logistic variate, whose tails are heavier than the posterior's.
        spread = cube * (1 - cube) + 1e-300
        point = mean + root @ np.log(cube * cube / spread + 1e-300)
        return float(posterior.log_posteriors(point[None])[0, LOG_POSTERIOR] + log_volume - np.log(spread).sum())

    return Integrand(log_density)
