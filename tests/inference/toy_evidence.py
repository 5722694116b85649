"""Integrals of known value, as tasks for a fresh process."""

import math

import numpy as np

from examples import EXAMPLES, NO_POINT, gaussian_of
from mpijeans.closures.paper import layout
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.inference.evidence import nested_sampling
from mpijeans.inference.multinest import link_library

HALF_WIDTH = 6.0


def fixed_mass_model(sampler, cut, seed):
    """Integrate over five coefficients that are uniform in a whitened box. A `cut` forbids 7/8 of the box."""
    posterior = PaperPosterior(EXAMPLES["isotropic"].fixed(1, coefficients=5, constraints=False))
    posterior.condition(NO_POINT)
    mean, covariance, least = gaussian_of(posterior.work.form)
    root = np.linalg.cholesky(covariance)
    peak = posterior.work.terms[layout.LIKELIHOOD_TERM] - least / 2

    def log_likelihood(cube):
        if cut and np.any(cube[:3] < 0.5):
            return -math.inf
        return posterior.log_posteriors((mean + root @ (2 * cube - 1) * HALF_WIDTH)[None])[0, 1]

    exact = peak + 5 * math.log(math.sqrt(2 * math.pi) / (2 * HALF_WIDTH))
    if cut:
        exact -= math.log(8)
    return _integral(log_likelihood, 5, sampler, seed) | {"exact": exact}


def many_dimensions(sampler, seed):
    """Integrate a unit Gaussian in 30 dimensions, which is mapped on to the cube as a flexible model's posterior is."""

    def log_likelihood(cube):
        point = 0.8 * np.log(cube / (1 - cube))
        return np.sum(np.log(0.8 / math.sqrt(2 * math.pi) / (cube * (1 - cube))) - point**2 / 2)

    return _integral(log_likelihood, 30, sampler, seed)


def faulty(sampler, fault):
    """Integrate a likelihood that gives NaN, or raises, part of the way through."""
    calls = iter(range(10**9))

    def log_likelihood(cube):
        if next(calls) == 300:
            return math.nan if fault == "nan" else 1 / 0
        return -50 * np.sum((cube - 0.5) ** 2)

    return _integral(log_likelihood, 2, sampler, 1)


def _integral(log_likelihood, dimensions, sampler, seed):
    if sampler == "multinest":
        link_library()
    run = nested_sampling(log_likelihood, dimensions, sampler, 200, seed)
    return {"ln_z": run.ln_z, "error": run.error}
