"""S(lambda) for each spline of a flexible model.

The mock is fitted once. Near that peak the likelihood is taken as Gaussian, so the posterior at any other lambda
has a closed form, and needs no chain of its own.
"""

from dataclasses import replace

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.priors import Hyperprior, Prior, Smoothed, Uniform
from mpijeans.components.stellar_mass import SplineMassToLight
from mpijeans.inference.interfaces import Record
from mpijeans.inference.smoothing import score_of
from mpijeans.mocks.system import judged_radii
from mpijeans.mocks.truth import MockData

_STEP = 0.1  # in standard deviations, for the slopes of the profiles


def sweep_strengths(setup: FlexibleSetup, mock: MockData, lambdas: np.ndarray, seed: int) -> dict[str, Record]:
    priors = {each.name: each.prior for each in setup.parameters}
    usual = {
        prior.strength: _typical(priors[prior.strength]) for prior in priors.values() if isinstance(prior, Smoothed)
    }
    setup = replace(setup, priors=setup.priors | usual)
    posterior, radii, system = FlexiblePosterior(setup), judged_radii(mock.target.system), mock.target.system
    peak = posterior.peak(np.random.default_rng(seed))
    nearby = posterior.predict(peak.point + _STEP * np.vstack([0 * peak.point, peak.axes, -peak.axes])).intrinsic(radii)
    # What each strength is judged on: the model's profile, and the true one.
    judged = {
        "lambda_light": np.log(nearby["light"] / mock.truth.light(radii)),
        "lambda_mass_to_light": np.log(nearby["mass"] / system.mass(radii)),
        "lambda_orbits": np.log((1 - nearby["beta"]) / (1 - mock.target.anisotropy(radii))),
    }
    smoothed = [prior if isinstance(prior := priors[name], Smoothed) else Smoothed("") for name in setup.free]
    held = np.array([usual[prior.strength] if prior.measured else 1.0 for prior in smoothed])
    values, vectors = np.linalg.eigh(peak.precision - np.diag(held))
    # Noise can bend a likelihood the wrong way, and a weaker prior would then not hold it.
    of_data, found = vectors * np.maximum(values, 0) @ vectors.T, {}
    for name, strength in usual.items():
        if name not in judged:
            continue  # a user's own component
        misses, own = judged[name], np.array([prior.strength == name for prior in smoothed])
        ahead, behind = np.split(misses[1:], 2)
        slopes = np.linalg.solve(peak.axes, (ahead - behind) / (2 * _STEP))
        changed = held * np.where(own, np.maximum(lambdas, lambdas[1] / 10)[:, None] / strength, 1)
        responses = np.linalg.solve(of_data + changed[:, None] * np.eye(len(held)), slopes)
        bias = misses[0] - np.einsum("lp,lpr->lr", (changed - held) * peak.point, responses)
        curve = score_of("coverage", bias, np.sum(slopes * responses, axis=1) + bias**2)
        trend = _true_trend(setup, mock) if name == "lambda_mass_to_light" else np.empty(0)
        found[name.removeprefix("lambda_")] = {"curve": curve, "error": 0 * curve, "trend": trend}
    return found


def _typical(strength: Prior) -> float:
    """A user may have fixed a strength, or given it a range."""
    if isinstance(strength, Hyperprior):
        return strength.scale / strength.shape
    if isinstance(strength, Uniform):
        return (strength.low * strength.high) ** 0.5
    assert isinstance(strength, float | int)
    return strength


def _true_trend(setup: FlexibleSetup, mock: MockData) -> np.ndarray:
    """The coefficients that come closest to the mock's own ln(M/L), wherever it has mass."""
    spline = next(each for each in setup.components if isinstance(each, SplineMassToLight))
    system, size = mock.target.system, setup.scales.radius
    radius = np.geomspace(
        size * np.exp(spline.span[0] - 0.5), min(size * np.exp(spline.span[1] + 0.5), 0.9 * system.edge)
    )
    weight = (radius**3 * system.density(radius)) ** 0.25
    design = np.vstack([spline.modes(radius, size), np.ones(len(radius))]) * weight / weight.max()
    target = np.log(system.density(radius) / mock.truth.light(radius)) * weight / weight.max()
    # A slight ridge settles any coefficient that lies wholly beyond the mock's edge.
    ridge = np.diag([0.01] * spline.count + [0])
    return np.linalg.solve(design @ design.T + ridge, design @ target)[:-1]
