"""Velocity variances in radial bins.

A published error is in proportion to the measured value, so as a Gaussian's width it would give the bins that
scatter low too much weight. A tabulated variance therefore has its own sampling distribution: with the stars' errors
put back in, it is a gamma.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import gammaln

from mpijeans.compiling.steps import Indices, Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_log
from mpijeans.components.component import Frame
from mpijeans.components.parameters import LogNormal, Parameter
from mpijeans.data.profiles import Kinematics, Observations
from mpijeans.data.reduction.moments import fit_trend
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import first_nodes, variance_weights
from mpijeans.observations.heating import PROJECTED_VARIANCES, heated_share
from mpijeans.observations.noise_floor import noise_floors
from mpijeans.observations.observation import Curves, Observation, Subject, noise_scale

ERROR_SCALE = Parameter(
    "dispersion_error_scale",
    r"f_\sigma",
    "",
    "Factor on the dispersions' errors",
    "Each of several tables has its own, which is fitted. With one table, give it a range to fit it.",
    "nuisance",
    prior=1.0,
)
_SEVERAL_INSTRUMENTS = LogNormal(1.0, 0.15)  # Published errors are usually good to 10 or 20%.


@dataclass(frozen=True)
class BinnedDispersions(Observation):
    """The likelihood of binned variances."""

    table: Kinematics
    declared: ClassVar[tuple[Parameter, ...]] = (ERROR_SCALE,)

    @property
    def radius(self) -> np.ndarray:
        return self.table.radius

    @cached_property
    def floor(self) -> np.ndarray:
        """The variance of the stars' errors in each published bin, in (km/s)^2. It is 0 for a Gaussian error."""
        return noise_floors(self.table)

    @property
    def gamma_shape(self) -> np.ndarray:
        """The shape of each bin's gamma distribution, which is about half its stars. It is 0 for a Gaussian error."""
        return np.where(self.table.tabulated, ((self.table.variance + self.floor) / self.table.error) ** 2, 0.0)

    @property
    def error_scales(self) -> list[Parameter]:
        """The factor on the errors of each instrument. Those of several are fitted, to settle their weights."""
        count = self.table.instrument.max(initial=0) + 1
        if count == 1:
            return [ERROR_SCALE]
        return [replace(ERROR_SCALE, prior=_SEVERAL_INSTRUMENTS, default=1.0).of_table(index) for index in range(count)]

    def parameters(self, frame: Frame) -> list[Parameter]:
        return self.error_scales

    def steps(self, frame: Frame) -> list[Step]:
        table = self.table
        sight_lines = frame.grid.sight_lines(table.radius)
        of_radial, of_tangential = variance_weights(sight_lines, table.component)
        observed, gamma = table.variance + self.floor, self.gamma_shape[table.tabulated]
        constant = np.sum(gamma * np.log(gamma) - gammaln(gamma) - np.log(observed[table.tabulated]))
        constant -= np.log(table.error[~table.tabulated] * math.sqrt(2 * math.pi)).sum()
        settings = _Settings(
            observed=observed,
            floor=self.floor,
            error=table.error,
            gamma_shape=self.gamma_shape,
            component=table.component,
            instrument=table.instrument,
            heated_share=heated_share(table.radius, frame),
            first_node=first_nodes(sight_lines[0]),
            of_light=sight_lines[0],
            of_radial=of_radial,
            of_tangential=of_tangential,
            constant=constant,
            model=np.zeros(len(table.radius)),
        )
        return [Step(_log_likelihood, settings)]

    def compare(self, predict: Callable[[np.ndarray], Curves], values: Curves) -> dict[str, Any]:
        table, floor = self.table, self.floor
        # The paper's closure has one factor for all the instruments.
        scales = [values.get(each.name, values[ERROR_SCALE.name])[0] for each in self.error_scales]
        scale = np.take(scales, table.instrument)
        model = by_component(predict(table.radius), table.component)
        shape = np.where(table.tabulated, self.gamma_shape, 1) / scale**2
        normalised = gamma_residuals(table.variance + floor, model + floor, shape)
        residuals = np.where(table.tabulated, normalised, (table.variance - model) / (scale * table.error))
        described = {"radius": table.radius, "observed": table.variance, "component": table.component}
        return described | {"error": scale * table.error, "model": model, "residuals": residuals}

    def with_data(self, observations: Observations) -> "BinnedDispersions":
        return replace(self, table=observations.kinematics)

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        """A tabulated point's error follows from its measured value, as an observer's would."""
        table = self.table
        scale = np.take([noise_scale(target, each.name) for each in self.error_scales], table.instrument)
        expected = by_component(target.variances(table.radius), table.component)
        variance, error = random.normal(expected, scale * table.error), table.error.copy()
        rows = table.tabulated
        shape, floor = self.gamma_shape[rows], self.floor[rows]
        # A bin cannot hold under two stars, nor measure a variance of exactly zero.
        drawn = np.maximum(shape / scale[rows] ** 2, 0.5)
        observed = (expected[rows] + floor) * random.gamma(drawn) / drawn
        variance[rows], error[rows] = observed - floor, observed / np.sqrt(shape)
        return replace(template, kinematics=replace(table, variance=variance, error=error))

    def as_gaussian(self) -> "BinnedDispersions":
        """The same with errors that follow a smooth profile, and not each bin's own scatter."""
        table, error = self.table, self.table.error.copy()
        for component in np.unique(table.component[table.tabulated]):
            rows = table.tabulated & (table.component == component)
            shape, floor = self.gamma_shape[rows], self.floor[rows]
            expected = _smooth_observed(table.radius[rows], table.variance[rows] + floor, floor, shape)
            error[rows] = expected / np.sqrt(shape)
        return replace(self, table=replace(table, error=error, tabulated=np.zeros(len(error), bool)))


def by_component(variances: Curves, component: np.ndarray) -> np.ndarray:
    """Pick for each point the projected variance that was measured there. `component` indexes COMPONENTS."""
    return np.choose(component, [variances[name] for name in PROJECTED_VARIANCES])


def gamma_residuals(observed: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """How many standard deviations `observed` lies from a gamma distribution of that mean and shape."""
    # Wilson and Hilferty's cube root makes a gamma variate very nearly normal.
    spread = 1 / (3 * np.sqrt(shape))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (np.cbrt(observed / mean) - 1) / spread + spread


def _smooth_observed(radius: np.ndarray, observed: np.ndarray, floor: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The mean about which each bin's `observed` variance scatters. Both include the stars' errors, `floor`."""
    positive = np.maximum(radius, 1e-6 * radius.max(initial=1e-30))
    trend = fit_trend(positive, observed, floor, 2 * shape) + floor
    # Where bins are precise enough to show that the trend is too stiff, they know their own level better.
    excess = np.sum(shape * (observed / trend - 1) ** 2) - len(radius) - 2 * math.sqrt(2 * len(radius))
    misfit = shape * max(excess, 0) / shape.sum()
    return trend * (observed / trend) ** (misfit / (1 + misfit))


class _Settings(NamedTuple):
    """The vectors have an entry for each bin. The matrices project a profile, and have the shape (bins, nodes)."""

    observed: Vector  # with the floor in it
    floor: Vector
    error: Vector
    gamma_shape: Vector
    component: Indices
    instrument: Indices
    heated_share: Vector
    first_node: Indices
    of_light: Matrix
    of_radial: Matrix
    of_tangential: Matrix
    constant: float  # the terms of the log likelihood that no parameter changes
    model: Vector  # scratch space for the predicted variances


@step_kernel
def _log_likelihood(error_scales: Vector, settings: _Settings, grid: np.ndarray) -> float:
    observed, shape, model = settings.observed, settings.gamma_shape, settings.model
    # Proper motions were turned into km/s at the stated distance, and so must the model's be.
    sky_factor = grid[row.SCALARS, row.SKY_FACTOR] / grid[row.SCALARS, row.DISTANCE_RATIO] ** 2
    for point in range(model.size):
        first = settings.first_node[point]
        light, of_light = grid[row.LIGHT, first:], settings.of_light[point, first:]
        radial, of_radial = grid[row.RADIAL_PRESSURE, first:], settings.of_radial[point, first:]
        tangential, of_tangential = grid[row.TANGENTIAL_PRESSURE, first:], settings.of_tangential[point, first:]
        surface = pressure = 0.0
        for i in range(light.size):
            surface += of_light[i] * light[i]
            pressure += of_radial[i] * radial[i] + of_tangential[i] * tangential[i]
        if not (surface > 0 and pressure > 0):
            return -math.inf
        variance = pressure / surface + grid[row.SCALARS, row.HEATING] * settings.heated_share[point]
        model[point] = variance * sky_factor if settings.component[point] > 0 else variance
    total = settings.constant
    for point in range(model.size):
        ratio = max(observed[point] / (model[point] + settings.floor[point]), 1e-300)
        gaussian = ((observed[point] - model[point]) / settings.error[point]) ** 2 / 2
        misfit = shape[point] * (ratio - vector_log(ratio)) if shape[point] > 0 else gaussian
        total -= misfit / error_scales[settings.instrument[point]] ** 2
    # Wider errors also lower the peak of each bin's distribution.
    for point in range(model.size):
        scale = error_scales[settings.instrument[point]]
        if scale == 1:
            continue
        stated, scaled = shape[point], shape[point] / scale**2
        if stated > 0:
            total += scaled * math.log(scaled) - math.lgamma(scaled)
            total -= stated * math.log(stated) - math.lgamma(stated)
        else:
            total -= math.log(scale)
    return total
