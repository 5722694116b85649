"""Warns of what the data show and no model here describes: streaming that rivals the dispersion, and tidal distortion.

These warnings are shown beside the mass. docs/stars.md gives their limits.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpijeans.data.ellipse import Ellipse, fit_ellipse
from mpijeans.data.outline import Light
from mpijeans.data.profiles import LOS, Outline, StarSample
from mpijeans.data.reduction.moments import fit_dispersion
from mpijeans.data.reduction.motion import RIVAL

_ROTATION_SIGMAS = 4.0
_ROTATIONS = {"line_of_sight": "along the line of sight", "sky": "on the sky"}

_FLATTEST = 0.75  # The most elongated of the dwarfs that are thought to be bound have ellipticities near 0.7.
_OUTSKIRTS = (2.0, 4.0)  # They begin at these many half-light radii. Faint tails show only beyond the second.
_LEAST_SHARE = 0.1  # A smaller excess over the field may be no more than a survey's uneven depth.
_FEWEST_STARS = 30  # Each of the body and the outskirts needs this many to show a shape.
# The outskirts are distorted if it takes this ln(a/b) to stretch the body into their shape. That would take an
# ellipticity from 0.3 to 0.58, and move the circularised radius, and so the mass, by over a quarter.
_DISTORTION = 0.5
_TWIST = 20.0  # in degrees
_CHI_SQUARED = 18.4  # Chance exceeds this once in 10,000 times, with two degrees of freedom.


def streaming_warnings(stars: StarSample, inspection: Mapping[str, Any]) -> list[str]:
    """One warning for all the ordered motion that rivals the dispersion, even when its error is taken off."""
    findings = {kind: _rival_rotation(kind, found) for kind, found in (inspection["rotation"] or {}).items()}
    # Along the line of sight a gradient and rotation are two views of one motion.
    if inspection["gradient"] and (gradient := _rival_gradient(stars, inspection)):
        findings["line_of_sight"] = gradient
    if not (found := [each for each in findings.values() if each]):
        return []
    return [
        f"ordered motion rivals the dispersion: {'; and '.join(found)}. The models describe neither tides nor a "
        "system that its rotation flattens, so the mass may be wrong by more than its error bar."
    ]


def _rival_rotation(kind: str, rotation: Mapping[str, float]) -> str | None:
    speed, error, share = abs(rotation["speed"]), rotation["error"], rotation["share"]
    if speed <= _ROTATION_SIGMAS * error:
        return None
    streaming = speed**2 / 2 if kind == "line_of_sight" else speed**2  # The first is the amplitude of a sine wave.
    sigma = np.sqrt(streaming * (1 - share) / share)
    if speed - error < RIVAL * sigma:
        return None
    return f"rotation {_ROTATIONS[kind]} is {speed:.3g} +- {error:.2g} km/s, against a dispersion of {sigma:.3g} km/s"


def _rival_gradient(stars: StarSample, inspection: Mapping[str, Any]) -> str | None:
    gradient = inspection["gradient"]
    stars = stars.take(np.isfinite(stars.velocity[LOS]) & (stars.membership > 0))
    along = stars.radius * np.cos(stars.azimuth - np.radians(gradient["position_angle"]))
    # The dispersion is that about the gradient, whether or not the sample has kept it.
    residual = stars.velocity[LOS] + stars.gradient - gradient["size"] * along
    dispersion = fit_dispersion(residual, stars.noise[LOS], stars.membership)
    # The light's rms distance along an axis is near its half-light radius, but a gradient may end where the stars do.
    spread = np.sqrt(np.cov(along, aweights=stars.membership, ddof=0))
    reach = max(spread, min(inspection["half_light_radius"] or 0.0, 2 * spread))
    if (gradient["size"] - gradient["error"]) * reach < RIVAL * dispersion.high:
        return None
    return (
        f"a gradient, from tides, rotation or perspective, changes the line-of-sight velocity by "
        f"{gradient['size'] * reach:.3g} +- {gradient['error'] * reach:.2g} km/s over {reach:.4g} pc, against a "
        f"dispersion of {dispersion.sigma:.3g} km/s about it"
    )


def distortion_warnings(outline: Outline, positions: Light | None) -> list[str]:
    """One warning if the system looks stretched by tides. `positions` must be a complete sample, if there is one."""
    finding = _distorted_outskirts(positions) if positions else None
    doubt = outline.ellipticity_error if outline.source == "positions" else 0.0
    if not finding and (outline.ellipticity or 0.0) - doubt > _FLATTEST:
        finding = f"its ellipticity is {outline.ellipticity:.2f}, and bound dwarf galaxies stay under {_FLATTEST}"
    if not finding:
        return []
    return [
        f"the system looks tidally distorted: {finding}. If it is, it is not in equilibrium, unbound stars may raise "
        "its dispersion, and the mass may be far too high."
    ]


def _distorted_outskirts(light: Light) -> str | None:
    """Describe the outskirts if they are much more elongated than the body, or twisted from it, as tails make them."""
    if light.azimuth is None:
        return None
    edge = _OUTSKIRTS[0] * light.ellipse.radius
    inside = light.radius < edge
    if light.weight[inside].sum() < _FEWEST_STARS or not light.radius[inside].any():
        return None
    body = fit_ellipse(light.radius[inside], light.azimuth[inside], light.weight[inside])
    for start in light.ellipse.radius * np.array(_OUTSKIRTS):
        beyond = light.radius > start
        if light.weight[beyond].sum() < _FEWEST_STARS:
            break
        outskirts = fit_ellipse(light.radius[beyond], light.azimuth[beyond], light.weight[beyond], inner=start)
        if _is_distorted(body, outskirts):
            inner, outer = _describe(body), _describe(outskirts)
            return f"the positions show {inner} inside {edge:.4g} pc, but {outer} beyond {start:.4g} pc"
    return None


def _is_distorted(body: Ellipse, outskirts: Ellipse) -> bool:
    if outskirts.share < _LEAST_SHARE or body.chi_squared(outskirts) < _CHI_SQUARED:
        return False
    twist = abs((np.degrees(outskirts.direction - body.direction) + 90) % 180 - 90)
    # Outskirts that are merely rounder are what a bound system in a round halo has.
    (inner, _), (outer, _) = body.stretch(), outskirts.stretch()
    is_rounder = outer < inner and (twist < _TWIST or outer < _DISTORTION / 2)
    return not is_rounder and _stretch_between(body, outskirts) > _DISTORTION


def _stretch_between(one: Ellipse, other: Ellipse) -> float:
    """The ln(a/b) that one ellipse has once the other is squeezed to a circle."""
    cosh = np.sqrt((1 + one.shear @ one.shear) * (1 + other.shear @ other.shear)) - one.shear @ other.shear
    return float(np.arccosh(max(cosh, 1)))


def _describe(ellipse: Ellipse) -> str:
    ellipticity, error = ellipse.ellipticity()
    return f"an ellipticity of {ellipticity:.2f} +- {error:.2f} towards {ellipse.position_angle()[0]:.0f} degrees"
