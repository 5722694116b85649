"""Surface brightness or star counts against radius, and a published size that can stand in for them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Step
from mpijeans.compiling.vector_math import vector_log
from mpijeans.components.component import Frame
from mpijeans.components.declarations import Parameter, rounded
from mpijeans.components.priors import LogUniform, Uniform
from mpijeans.data.profiles import Observations, TracerProfile
from mpijeans.dynamics import grid as row
from mpijeans.observations.observation import Curves, Observation, Subject, noise_scale

NOISES = ("linear", "log", "poisson")
LINEAR_NOISE, LOG_NOISE, POISSON_NOISE = range(3)
_CELL_WIDTH = 0.12  # in ln R
_FLOOR = 0.02  # bright stars and the joins between surveys keep real profiles about this rough
_ENVELOPE_RADIUS = 3.0  # in half-light radii
_ENVELOPE_SHARE = 0.03  # of the brightness at the half-light radius: about a fifth of all the light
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
    limits=(0, 1e20),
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
    limits=(0, 1e20),
)


@dataclass(frozen=True)
class LightProfile(Observation):
    """If `averaged`, neighbouring points are merged into cells, whose errors have a floor."""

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
        table = self.table
        if not self.averaged or table.noise == "poisson":
            return table
        log_radius, cell = self._cells
        # Errors of counted stars follow the counts, so as weights they would favour the low ones.
        weight = table.error**-2.0 if table.noise == "log" else np.ones(len(cell))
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
        return self.averaged * _FLOOR * np.abs(self.points.value) ** (self.table.noise != "log")

    def parameters(self, frame: Frame) -> list[Parameter]:
        points = self.points
        # The envelope alone cannot be much brighter than any measurement.
        highest = points.value * np.exp(points.error) if points.noise == "log" else np.abs(points.value) + points.error
        at_half_light = np.interp(frame.scales.radius, points.radius, highest)
        ceiling = rounded(min(1.5 * np.min(highest / _envelope(points.radius, frame)), _ENVELOPE_SHARE * at_half_light))
        return [
            BACKGROUND.with_prior(_SKY_RESIDUE) if points.quantity == "luminosity" else BACKGROUND,
            ERROR_SCALE if points.errors_from_weights else ERROR_SCALE.with_prior(1.0),
            ENVELOPE.with_prior(LogUniform(ceiling / 100, ceiling)) if self.has_envelope else ENVELOPE,
        ]

    def steps(self, frame: Frame) -> list[Step]:
        points, (observed, height) = self.points, observed_and_height(self.points)
        columns = [observed, points.error, self._floor, _envelope(points.radius, frame), np.zeros(len(observed))]
        settings = np.concatenate([[NOISES.index(points.noise), height], *columns])
        return [Step(_log_likelihood, settings, frame.grid.sight_lines(points.radius)[0])]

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
    """What the noise acts on (a value, its log or a count), and the constant term of the log likelihood."""
    if table.noise == "poisson":
        counts = table.value / table.error
        return counts, -float(gammaln(counts + 1).sum())
    return np.log(table.value) if table.noise == "log" else table.value, -len(table.value) * math.log(2 * math.pi) / 2


def _envelope(radius: np.ndarray, frame: Frame) -> np.ndarray:
    return 1 / (1 + (radius / (_ENVELOPE_RADIUS * frame.scales.radius)) ** 2)


@kernel
def _log_likelihood(values: np.ndarray, settings: np.ndarray, table: np.ndarray, grid: np.ndarray) -> float:
    n, noise, total, light = len(table), settings[0], settings[1], grid[row.LIGHT]
    observed, error, floor = settings[2:], settings[2 + n :], settings[2 + 2 * n :]
    envelope, model = settings[2 + 3 * n :], settings[2 + 4 * n :]
    for point in range(n):
        projected = 0.0
        for i in range(light.size):
            projected += table[point, i] * light[i]
        # Cubic weights can overshoot below zero where the light ends abruptly.
        model[point] = max(projected, 1e-30) + values[0] + values[2] * envelope[point]
    if noise == POISSON_NOISE:
        for point in range(n):
            count = model[point] / error[point]
            total += observed[point] * vector_log(count) - count
        return total
    for point in range(n):
        variance = (values[1] * error[point]) ** 2 + floor[point] ** 2
        miss = (vector_log(model[point]) if noise == LOG_NOISE else model[point]) - observed[point]
        total -= (miss * miss / variance + vector_log(variance)) / 2
    return total
