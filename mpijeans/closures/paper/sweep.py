"""The score S(lambda) of one mock: how far the coefficients' posterior lies from the truth, at the true mass model."""

import math
from dataclasses import replace

import numpy as np

from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.components.tracers import Profile
from mpijeans.inference.interfaces import Score
from mpijeans.inference.smoothing import score_of
from mpijeans.mocks.system import System, judged_radii

# Each chain is cut into this many batches, whose scatter gives the Monte Carlo error.
_BATCHES = 20
# This share of the least other lambda stands in for zero, at which the penalty has no logarithm.
_VANISHING = 1e-12


def sweep_target(setup: PaperSetup, system: System, anisotropy: Profile, score: Score) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from the coefficients to the quantities that are scored, and their true values in (km/s)^2.

    The matrix has shape (coefficients, quantities). The score "distance" judges the coefficients themselves, and
    "coverage" judges the radial variance at a few radii.
    """
    spline, edge = setup.spline, system.structure.edge
    variance = system.radial_variance(anisotropy)
    if score == "distance":
        return np.eye(spline.coefficients), spline.reference_coefficients(lambda x: variance(system.rc * x), edge)
    radii = judged_radii(system)
    return spline.basis(edge)(radii / system.rc).T, variance(radii)


def sweep_curve(
    setup: PaperSetup, system: System, anisotropy: Profile, lambdas: np.ndarray, steps: int, seed: int, score: Score
) -> tuple[np.ndarray, np.ndarray]:
    """The score and its Monte Carlo error at each of `lambdas`.

    Every lambda has a chain of its own, but all use the same random numbers, so that noise hardly moves the minimum.

    Parameters
    ----------
    setup
        The mock's data, with every parameter but lambda fixed.
    system, anisotropy
        The mock's true mass model, and its true beta as a function of the radius in pc.
    steps
        The length of each chain.
    """
    lambdas = np.maximum(lambdas, _VANISHING * lambdas[lambdas > 0].min())
    posterior = PaperPosterior(replace(setup, priors=setup.priors | {"lambda": (lambdas.min() / 2, lambdas.max() * 2)}))
    readout, truth = sweep_target(setup, system, anisotropy, score)
    batch = math.ceil(steps / _BATCHES)
    averaging = np.full(batch, 1 / batch)
    # These hold the mean miss and the mean squared miss of each batch.
    moments = np.empty((2, _BATCHES, len(lambdas), len(truth)))
    for index, smoothing in enumerate(lambdas):
        draws = posterior.draw_coefficients(np.log([smoothing]), batch * _BATCHES, seed)
        misses = (draws @ readout - truth).reshape(_BATCHES, batch, -1)
        moments[:, :, index] = averaging @ misses, averaging @ misses**2
    totals = moments.sum(axis=1)
    # The jackknife scores the chain again with each batch left out in turn.
    jackknife = score_of(score, *((totals[:, None] - moments) / (_BATCHES - 1)))
    return score_of(score, *(totals / _BATCHES)), jackknife.std(axis=0) * np.sqrt(_BATCHES - 1)
