"""The likelihood of a surface brightness, or of star counts, against radius."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from mpijeans.compiling.steps import Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_log
from mpijeans.components.component import Frame
from mpijeans.components.parameters import LogUniform, Parameter, Uniform, rounded
from mpijeans.data.profiles import Observations, TracerProfile
from mpijeans.dynamics import grid as row
from mpijeans.observations.observation import Curves, Observation, Subject, noise_scale

NOISES = ("linear", "log", "poisson")
LINEAR_NOISE, LOG_NOISE, POISSON_NOISE = range(3)
_CELL_WIDTH = 0.12  # in ln R
_FLOOR = 0.02  # Bright stars and the joins between surveys keep real profiles about this rough.
_ENVELOPE_RADIUS = 3.0  # in half-light radii
# The envelope has at most this share of the brightness at the half-light radius, or about a fifth of all the light.
_ENVELOPE_SHARE = 0.03
# Magnitudes come with the sky taken off, so not even the order of what is left of it is known.
_SKY_RESIDUE = LogUniform(0.01, 2, "faintest")

BACKGROUND = Parameter(
    "background",
    r"\Sigma_\mathrm{bg}",
    "light/pc^2",
    "Background",
    "A uniform surface density of stars that do not belong to the system.",
    "nuisance",
    prior=Uniform(0, 2, "faintest"),
    harmless_ends=("low",),
    limits=(0, 1e20),
    counted_distance_power=-2,
)
ERROR_SCALE = Parameter(
    "brightness_error_scale",
    r"f_\Sigma",
    "",
    "Factor on the light's errors",
    "It is fitted if the table gives weights, and is 1 if it gives errors.",
    "nuisance",
    prior=LogUniform(0.01, 100.0),
)
ENVELOPE = Parameter(
    "envelope",
    r"\Sigma_\mathrm{env}",
    "light/pc^2",
    "Envelope of escaped stars",
    "Light that falls as 1 / R^2 beyond three half-light radii, and that carries no mass.",
    "nuisance",
    prior=0.0,
    harmless_ends=("low",),
    limits=(0, 1e20),
    counted_distance_power=-2,
)


@dataclass(frozen=True)
class LightProfile(Observation):
    """A table of the light against radius.

    If `averaged`, neighbouring points are merged into cells, whose errors have a floor. With `has_envelope`, some of
    the outer light may come from stars that have escaped.
    """

    table: TracerProfile
    averaged: bool = False
    has_envelope: bool = False
    part: ClassVar[str] = "tracer"
    declared: ClassVar[tuple[Parameter, ...]] = (BACKGROUND, ERROR_SCALE, ENVELOPE)

    @property
    def radius(self) -> np.ndarray:
        return self.points.radius

    @cached_property
    def points(self) -> TracerProfile:
        """The points that are fitted: the table's own, or their averages in cells."""
        table = self.table
        if not self.averaged or table.noise == "poisson":
            return table
        log_radius, cell = self._cells
        # Errors of counted stars follow the counts, so as weights they would favour the low ones.
        # Among joined tables it matters more that a rough one should not spoil a fine one.
        weight = table.error**-2.0 if table.noise == "log" or table.joined else np.ones(len(cell))
        weight = weight / np.bincount(cell, weight)[cell]
        value = np.bincount(cell, weight * (np.log(table.value) if table.noise == "log" else table.value))
        return replace(
            table,
            radius=np.exp(np.bincount(cell, weight * log_radius)),
            value=np.exp(value) if table.noise == "log" else value,
            error=np.sqrt(np.bincount(cell, (weight * table.error) ** 2)),
        )

    @property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The log radius and the cell of each row."""
        radius = self.table.radius
        log_radius = np.log(np.maximum(radius, radius[radius > 0].min() / 2))
        return log_radius, np.unique((log_radius - log_radius[0]) // _CELL_WIDTH, return_inverse=True)[1]

    @property
    def _floor(self) -> np.ndarray:
        """The error that is added to each point in quadrature."""
        share = _FLOOR if self.averaged else 0.0
        return np.full(len(self.radius), share) if self.table.noise == "log" else share * np.abs(self.points.value)

    def parameters(self, frame: Frame) -> list[Parameter]:
        points = self.points
        # The envelope alone cannot be much brighter than any measurement.
        highest = points.value * np.exp(points.error) if points.noise == "log" else np.abs(points.value) + points.error
        at_half_light = np.interp(frame.scales.radius, points.radius, highest)
        ceiling = rounded(min(1.5 * np.min(highest / _envelope(points.radius, frame)), _ENVELOPE_SHARE * at_half_light))
        has_field_stars = points.quantity == "counts" or points.counted_outskirts
        return [
            BACKGROUND if has_field_stars else BACKGROUND.with_prior(_SKY_RESIDUE),
            ERROR_SCALE if points.errors_from_weights else ERROR_SCALE.with_prior(1.0),
            ENVELOPE.with_prior(LogUniform(ceiling / 100, ceiling)) if self.has_envelope else ENVELOPE,
        ]

    def steps(self, frame: Frame) -> list[Step]:
        points = self.points
        observed, height = observed_and_height(points)
        settings = _Settings(
            noise=NOISES.index(points.noise),
            observed=observed,
            error=points.error,
            floor=self._floor,
            envelope_profile=_envelope(points.radius, frame),
            sight_lines=frame.grid.sight_lines(points.radius)[0],
            constant=height,
            model=np.zeros(len(observed)),
        )
        return [Step(_log_likelihood, settings)]

    def as_seen(self, profiles: Curves, radius: np.ndarray, values: Curves, frame: Frame) -> Curves:
        unbound = values["background"][:, None] + values["envelope"][:, None] * _envelope(radius, frame)
        return {"brightness": profiles["brightness"] + unbound}

    def compare(self, predict: Callable[[np.ndarray], Curves], values: Curves) -> dict[str, Any]:
        points = self.points
        model = predict(points.radius)["brightness"]
        if points.noise == "poisson":
            error, seen, expected = points.error, points.value / points.error, model / points.error
            deviance = 2 * (xlogy(seen, seen) - xlogy(seen, expected) - seen + expected)
            residuals = np.sign(seen - expected) * np.sqrt(np.abs(deviance))
        else:
            error = np.hypot(points.error * values["brightness_error_scale"][0], self._floor)
            residuals = (np.log(points.value / model) if points.noise == "log" else points.value - model) / error
        described = {"radius": points.radius, "observed": points.value, "component": np.zeros(len(error), int)}
        return described | {"error": error, "model": model, "residuals": residuals}

    def with_data(self, observations: Observations) -> "LightProfile":
        return replace(self, table=observations.tracer)

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        """The scatter includes the target's error scale, but the errors stay as stated, as for real data."""
        table = self.table
        expected = target.brightness(table.radius)
        if self.averaged and table.noise != "poisson":
            expected = expected * np.exp(random.normal(0, _FLOOR, len(self.radius)))[self._cells[1]]
        scatter = table.error * noise_scale(target, ERROR_SCALE.name)
        if table.noise == "poisson":
            value = random.poisson(expected / table.error) * table.error
        elif table.noise == "log":
            value = expected * np.exp(random.normal(0, scatter))
        else:
            value = random.normal(expected, scatter)
        return replace(template, tracer=replace(table, value=value))


def observed_and_height(table: TracerProfile) -> tuple[np.ndarray, float]:
    """The numbers on which the table's noise acts, and the constant term of the log likelihood.

    The numbers are counts of stars for Poisson noise, logs of the brightness for log noise, and otherwise its values.
    """
    if table.noise == "poisson":
        counts = table.value / table.error
        return counts, -float(gammaln(counts + 1).sum())
    return np.log(table.value) if table.noise == "log" else table.value, -len(table.value) * math.log(2 * math.pi) / 2


def _envelope(radius: np.ndarray, frame: Frame) -> np.ndarray:
    """The profile of the escaped stars, which is 1 at the centre."""
    return 1 / (1 + (radius / (_ENVELOPE_RADIUS * frame.scales.radius)) ** 2)


class _Settings(NamedTuple):
    """The vectors have an entry for each point."""

    noise: int  # an index of NOISES
    observed: Vector
    error: Vector
    floor: Vector
    envelope_profile: Vector
    sight_lines: Matrix  # (points, nodes)
    constant: float  # the terms of the log likelihood that no parameter changes
    model: Vector  # scratch space for the predicted brightness


@step_kernel
def _log_likelihood(
    background: float, error_scale: float, envelope: float, settings: _Settings, grid: np.ndarray
) -> float:
    light, observed, error, model = grid[row.LIGHT], settings.observed, settings.error, settings.model
    for point in range(model.size):
        projected = 0.0
        for i in range(light.size):
            projected += settings.sight_lines[point, i] * light[i]
        # Cubic weights can overshoot below zero where the light ends abruptly.
        model[point] = max(projected, 1e-30) + background + envelope * settings.envelope_profile[point]
    total = settings.constant
    if settings.noise == POISSON_NOISE:
        for point in range(model.size):
            count = model[point] / error[point]
            total += observed[point] * vector_log(count) - count
        return total
    for point in range(model.size):
        variance = (error_scale * error[point]) ** 2 + settings.floor[point] ** 2
        miss = (vector_log(model[point]) if settings.noise == LOG_NOISE else model[point]) - observed[point]
        total -= (miss * miss / variance + vector_log(variance)) / 2
    return total
