"""Velocity variances in radial bins.

A published error is in proportion to the measured value, so as a Gaussian's width it would give the bins that
scatter low too much weight. A tabulated variance therefore has its own sampling distribution, a gamma.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import gammaln

from mpijeans.compiling.steps import Indices, Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_log
from mpijeans.components.component import Frame
from mpijeans.components.parameters import Parameter
from mpijeans.data.profiles import Kinematics, Observations
from mpijeans.data.reduction.moments import fit_trend
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.grid import first_nodes, variance_weights
from mpijeans.observations.heating import PROJECTED_VARIANCES, heated_share
from mpijeans.observations.observation import Curves, Observation, Subject, noise_scale

ERROR_SCALE = Parameter(
    "dispersion_error_scale",
    r"f_\sigma",
    "",
    "Factor on the dispersions' errors",
    "Give it a range to fit it.",
    "nuisance",
    prior=1.0,
)


@dataclass(frozen=True)
class BinnedDispersions(Observation):
    """The likelihood of binned variances."""

    table: Kinematics
    declared: ClassVar[tuple[Parameter, ...]] = (ERROR_SCALE,)

    @property
    def radius(self) -> np.ndarray:
        return self.table.radius

    @property
    def gamma_shape(self) -> np.ndarray:
        """The shape of each bin's gamma distribution, which is about half its stars. It is 0 for a Gaussian error."""
        return np.where(self.table.tabulated, (self.table.variance / self.table.error) ** 2, 0.0)

    def parameters(self, frame: Frame) -> list[Parameter]:
        return [ERROR_SCALE]

    def steps(self, frame: Frame) -> list[Step]:
        table = self.table
        sight_lines = frame.grid.sight_lines(table.radius)
        of_radial, of_tangential = variance_weights(sight_lines, table.component)
        gamma = self.gamma_shape[table.tabulated]
        constant = np.sum(gamma * np.log(gamma) - gammaln(gamma) - np.log(table.variance[table.tabulated]))
        constant -= np.log(table.error[~table.tabulated] * math.sqrt(2 * math.pi)).sum()
        settings = _Settings(
            observed=table.variance,
            error=table.error,
            gamma_shape=self.gamma_shape,
            component=table.component,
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
        table, scale = self.table, values["dispersion_error_scale"][0]
        model = by_component(predict(table.radius), table.component)
        normalised = gamma_residuals(table.variance, model, np.where(table.tabulated, self.gamma_shape, 1) / scale**2)
        residuals = np.where(table.tabulated, normalised, (table.variance - model) / (scale * table.error))
        described = {"radius": table.radius, "observed": table.variance, "component": table.component}
        return described | {"error": scale * table.error, "model": model, "residuals": residuals}

    def with_data(self, observations: Observations) -> "BinnedDispersions":
        return replace(self, table=observations.kinematics)

    def mock(self, target: Subject, template: Observations, random: np.random.Generator) -> Observations:
        """A tabulated point's error follows from its measured value, as an observer's would."""
        table, scale = self.table, noise_scale(target, ERROR_SCALE.name)
        expected = by_component(target.variances(table.radius), table.component)
        variance, error = random.normal(expected, scale * table.error), table.error.copy()
        shape, rows = self.gamma_shape[table.tabulated], table.tabulated
        # A bin cannot hold under two stars, nor measure a variance of exactly zero.
        drawn = np.maximum(shape / scale**2, 0.5)
        variance[rows] = expected[rows] * random.gamma(drawn) / drawn
        error[rows] = variance[rows] / np.sqrt(shape)
        return replace(template, kinematics=replace(table, variance=variance, error=error))

    def as_gaussian(self) -> "BinnedDispersions":
        """The same with errors that follow a smooth profile, and not each bin's own scatter."""
        table, error = self.table, self.table.error.copy()
        for component in np.unique(table.component[table.tabulated]):
            rows = table.tabulated & (table.component == component)
            shape = self.gamma_shape[rows]
            error[rows] = _smooth_variance(table.radius[rows], table.variance[rows], shape) / np.sqrt(shape)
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


def _smooth_variance(radius: np.ndarray, variance: np.ndarray, shape: np.ndarray) -> np.ndarray:
    positive = np.maximum(radius, 1e-6 * radius.max(initial=1e-30))
    trend = fit_trend(positive, variance, np.zeros(len(radius)), 2 * shape)
    # Where bins are precise enough to show that the trend is too stiff, they know their own level better.
    excess = np.sum(shape * (variance / trend - 1) ** 2) - len(radius) - 2 * math.sqrt(2 * len(radius))
    misfit = shape * max(excess, 0) / shape.sum()
    return trend * (variance / trend) ** (misfit / (1 + misfit))


class _Settings(NamedTuple):
    """The vectors have an entry for each bin. The matrices project a profile, and have the shape (bins, nodes)."""

    observed: Vector
    error: Vector
    gamma_shape: Vector
    component: Indices
    heated_share: Vector
    first_node: Indices
    of_light: Matrix
    of_radial: Matrix
    of_tangential: Matrix
    constant: float  # the terms of the log likelihood that no parameter changes
    model: Vector  # scratch space for the predicted variances


@step_kernel
def _log_likelihood(error_scale: float, settings: _Settings, grid: np.ndarray) -> float:
    observed, shape, model = settings.observed, settings.gamma_shape, settings.model
    # Proper motions were turned into km/s at the stated distance, and so must the model's be.
    sky_factor = grid[row.SCALARS, row.DISTANCE_RATIO] ** -2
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
    misfit = 0.0
    for point in range(model.size):
        ratio = max(observed[point] / model[point], 1e-300)
        gaussian = ((observed[point] - model[point]) / settings.error[point]) ** 2 / 2
        misfit += shape[point] * (ratio - vector_log(ratio)) if shape[point] > 0 else gaussian
    total = settings.constant - misfit / error_scale**2
    # Wider errors also lower the peak of each bin's distribution.
    if error_scale != 1:
        for point in range(model.size):
            stated, scaled = shape[point], shape[point] / error_scale**2
            if stated > 0:
                total += scaled * math.log(scaled) - math.lgamma(scaled)
                total -= stated * math.log(stated) - math.lgamma(stated)
            else:
                total -= math.log(error_scale)
    return total
