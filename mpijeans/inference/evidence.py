"""The evidence of a model, by nested sampling."""

import math

import numpy as np

from .interfaces import Posterior, Record
from .nested import Sampler, nested_sampling

_EXACT = {"log_factor": 0.0, "error": 0.0, "converged": True, "physical_share_of_prior": 1.0}


def evidence(posterior: Posterior, sampler: Sampler, live_points: int, seed: int) -> Record:
    integrand = posterior.evidence_integrand(np.random.default_rng(seed))
    if posterior.free:
        ln_z, error, cube, weights = nested_sampling(integrand.log_density, posterior.free, sampler, live_points, seed)
    else:
        ln_z, error, cube, weights = integrand.log_density(np.empty(0)), 0.0, np.empty((1, 0)), np.ones(1)
    found = dict(integrand.correction(cube, weights) if integrand.correction else _EXACT)
    ln_z += found.pop("log_factor")
    return found | {"ln_z": ln_z, "error": math.hypot(error, found["error"])}
