"""How a sweep scores the smoothing strengths of a flexible model on one mock."""

from dataclasses import replace

import numpy as np

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.parameters import Hyperprior, Prior, Smoothed, Uniform
from mpijeans.components.stellar_mass import SplineMassToLight
from mpijeans.inference.interfaces import Record
from mpijeans.inference.smoothing import score_of
from mpijeans.mocks.system import MockData, judged_radii

_STEP = 0.1  # The slopes of the profiles are measured over this many standard deviations.


def sweep_mock(setup: FlexibleSetup, mock: MockData, lambdas: np.ndarray, seed: int) -> dict[str, Record]:
    """Score each strength at the `lambdas`, with the others held at typical values. See `Recipe.sweep`.

    The mock is fitted once. Near that peak the likelihood is taken as Gaussian, so the posterior at any other lambda
    has a closed form, and needs no chain of its own.
    """
    priors = {each.name: each.prior for each in setup.parameters}
    usual = {each.strength: _typical(priors[each.strength]) for each in priors.values() if isinstance(each, Smoothed)}
    setup = replace(setup, priors=setup.priors | usual)
    posterior = FlexiblePosterior(setup)
    system = mock.target.system
    radii = judged_radii(system)
    peak = posterior.peak(np.random.default_rng(seed))
    nearby = posterior.predict(peak.point + _STEP * np.vstack([0 * peak.point, peak.axes, -peak.axes])).intrinsic(radii)
    # Each strength is judged by how far one profile misses the truth. The first row is at the peak, and the others
    # are a step ahead of it and a step behind it along each axis.
    judged = {
        "lambda_light": np.log(nearby["light"] / mock.truth.light(radii)),
        "lambda_mass_to_light": np.log(nearby["mass"] / system.mass(radii)),
        "lambda_orbits": np.log((1 - nearby["beta"]) / (1 - mock.target.anisotropy(radii))),
    }
    if setup.halo:
        within = radii < setup.halo.edge
        judged["lambda_halo"] = np.log(nearby["density"][:, within] / system.density(radii[within]))
    smoothed = [prior if isinstance(prior := priors[name], Smoothed) else Smoothed("") for name in setup.free]
    # Taking the prior's precision from the posterior's leaves that of the data.
    held = np.array([usual[prior.strength] if prior.measured else 1.0 for prior in smoothed])
    values, vectors = np.linalg.eigh(peak.precision - np.diag(held))
    # Noise can bend a likelihood the wrong way, and a weaker prior would then not hold it.
    of_data = vectors * np.maximum(values, 0) @ vectors.T
    found = {}
    for name, strength in usual.items():
        if name not in judged:
            continue  # It belongs to a user's own component.
        misses = judged[name]
        own = np.array([prior.strength == name for prior in smoothed])
        ahead, behind = np.split(misses[1:], 2)
        slopes = np.linalg.solve(peak.axes, (ahead - behind) / (2 * _STEP))
        # This is the prior's precision at each lambda. The first lambda is zero, which no Gaussian can have.
        changed = held * np.where(own, np.maximum(lambdas, lambdas[1] / 10)[:, None] / strength, 1)
        responses = np.linalg.solve(of_data + changed[:, None] * np.eye(len(held)), slopes)
        bias = misses[0] - np.einsum("lp,lpr->lr", (changed - held) * peak.point, responses)
        curve = score_of("coverage", bias, np.sum(slopes * responses, axis=1) + bias**2)
        trend = _true_trend(setup, mock) if name == "lambda_mass_to_light" else np.empty(0)
        found[name.removeprefix("lambda_")] = {"curve": curve, "error": np.zeros_like(curve), "trend": trend}
    return found


def _typical(strength: Prior) -> float:
    """A typical value of a smoothing strength, which a user may have fixed or given a range."""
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
    inner, outer = spline.span
    radius = np.geomspace(size * np.exp(inner - 0.5), min(size * np.exp(outer + 0.5), 0.9 * system.edge))
    weight = (radius**3 * system.density(radius)) ** 0.25
    design = np.vstack([spline.modes(radius, size), np.ones(len(radius))]) * weight / weight.max()
    target = np.log(system.density(radius) / mock.truth.light(radius)) * weight / weight.max()
    # A slight ridge settles any coefficient that lies wholly beyond the mock's edge.
    ridge = np.diag([0.01] * spline.count + [0])
    return np.linalg.solve(design @ design.T + ridge, design @ target)[:-1]
