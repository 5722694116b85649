"""The evidence of a flexible model."""

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.inference import chains
from mpijeans.inference.interfaces import Integrand

_REFERENCE_WIDTH = 0.8


def flexible_integrand(posterior: FlexiblePosterior, random: np.random.Generator) -> Integrand:
    """The cube is mapped onto a wide copy of the posterior, and not onto the prior.

    The integral is the same, but the nested sampler is spared its long way in from the prior.
    """
    history = chains.warm_up(posterior, 0, 1, int(random.integers(2**32)))[0]
    if not len(history):
        raise chains.NoModelError
    for _ in range(2):
        history = chains.run(posterior, history, history[-1], 1000, 2, int(random.integers(2**32)))[0]
    mean, root = history.mean(axis=0), _REFERENCE_WIDTH * np.linalg.cholesky(np.atleast_2d(np.cov(history.T)))
    log_volume = np.log(np.diag(root)).sum()

    def log_density(cube: np.ndarray) -> float:
        spread = cube * (1 - cube) + 1e-300
        point = mean + root @ np.log(cube * cube / spread + 1e-300)
        return float(posterior.log_posteriors(point[None])[0, 0] + log_volume - np.log(spread).sum())

    return Integrand(log_density)
