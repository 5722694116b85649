"""S(lambda): how far the posterior of the coefficients lies from the truth, with the mass model fixed."""

from dataclasses import replace

import numpy as np

from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.dynamics.structure import Profile
from mpijeans.inference.interfaces import Score
from mpijeans.inference.smoothing import score_of
from mpijeans.mocks.system import System, judged_radii

_BATCHES = 20
# Stands in for lambda = 0, at which the penalty has no logarithm.
_VANISHING = 1e-12


def sweep_target(setup: PaperSetup, system: System, anisotropy: Profile, score: Score) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from coefficients to the quantities that are judged, and their true values."""
    structure, spline, variance = system.structure, setup.spline, system.radial_variance(anisotropy)
    if score == "distance":
        reference = spline.reference_coefficients(lambda x: variance(system.rc * x), structure.edge)
        return np.eye(spline.coefficients), reference
    radii = judged_radii(system)
    return spline.basis(structure.edge)(radii / system.rc).T, variance(radii)


def sweep_curve(
    setup: PaperSetup, system: System, anisotropy: Profile, lambdas: np.ndarray, steps: int, seed: int, score: Score
) -> tuple[np.ndarray, np.ndarray]:
    """S and its Monte Carlo error at each lambda. `setup` fixes all else.

    Every lambda has a chain of its own, but all use the same random numbers, so that noise hardly moves the
    minimum.
    """
    lambdas = np.maximum(lambdas, _VANISHING * lambdas[lambdas > 0].min())
    posterior = PaperPosterior(replace(setup, priors=setup.priors | {"lambda": (lambdas.min() / 2, lambdas.max() * 2)}))
    readout, reference = sweep_target(setup, system, anisotropy, score)
    batch = -(-steps // _BATCHES)
    moments = np.empty((2, _BATCHES, len(lambdas), len(reference)))
    averaging = np.full(batch, 1 / batch)
    for index, smoothing in enumerate(lambdas):
        draws = posterior.draw_coefficients(np.log([smoothing]), batch * _BATCHES, seed)
        misses = (draws @ readout - reference).reshape(_BATCHES, batch, -1)
        moments[:, :, index] = averaging @ misses, averaging @ misses**2
    totals = moments.sum(axis=1, keepdims=True)
    jackknife = score_of(score, *((totals - moments) / (_BATCHES - 1)))
    return score_of(score, *(totals / _BATCHES))[0], jackknife.std(axis=0) * np.sqrt(_BATCHES - 1)
