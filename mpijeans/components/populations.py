"""Populations that are mixed in one sample of stars: how they share the light, and how their metallicities differ.

The first grid of such a model holds all the stars together, and each later grid holds one population. They are
numbered from the metal-rich one. docs/populations.md has the method.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from mpijeans.compiling.kernels import kernel
from mpijeans.compiling.steps import Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_exp, vector_log
from mpijeans.components.component import CLOSURE, LIGHT, Component, Frame
from mpijeans.components.parameters import POSITIVE, UNBOUNDED, LogNormal, Normal, Parameter
from mpijeans.dynamics import grid as row
from mpijeans.dynamics.jeans import finish_light


def _division(name: str, letter: str, label: str, meaning: str, deviation: float) -> Parameter:
    return Parameter(name, letter, "", label, meaning, "nuisance", prior=Normal(0, deviation), limits=UNBOUNDED)


# Every prior is even about zero, so that only the data can make the metal-rich stars the compact ones.
DIVISION = (
    _division(
        "log_odds",
        "a",
        "Log odds against the next population",
        "The log of its density over the next one's, at the rough half-light radius.",
        1.0,
    ),
    _division(
        "concentration",
        "b",
        "Concentration against the next population",
        "How far those log odds fall from the centre outwards. For Plummer spheres it is 5 ln(ratio of sizes).",
        4.0,
    ),
    _division(
        "turnover",
        "c",
        "Shift of the fall in odds",
        "It is positive if the odds fall mostly outside the rough half-light radius, and negative if inside.",
        2.0,
    ),
    _division(
        "outskirts",
        "d",
        "Fall of the odds far out",
        "Half of the amount by which its outer slope is steeper than the next one's.",
        0.5,
    ),
)


@dataclass(frozen=True)
class DividedLight(Component):
    """Divides the light of all the stars among `count` populations, by odds that change smoothly with radius.

    The counts then measure the whole, and the metallicities measure its division. So the two hardly depend on each
    other in the posterior, as separate lights with a fixed sum would.
    """

    count: int
    stage: ClassVar[int] = LIGHT
    declared: ClassVar[tuple[Parameter, ...]] = DIVISION

    def parameters(self, frame: Frame) -> list[Parameter]:
        return [each.of_population(number) for number in range(1, self.count) for each in self.declared]

    def steps(self, frame: Frame) -> list[Step]:
        square = (np.r_[frame.grid.radius, frame.scales.radius] / frame.scales.radius) ** 2
        # Each curve is level at the centre, so that the populations share the inner slope of the whole.
        curves = np.array([1 / (1 + square), square / (1 + square) ** 2, -np.log1p(square / 4)])
        modes = np.vstack([np.ones(frame.grid.size), curves[:, :-1] - curves[:, -1:]])
        return [Step(_divide_light, _DivisionSettings(modes))]


class _DivisionSettings(NamedTuple):
    modes: Matrix  # the change in the log odds that each parameter of DIVISION makes, at each node


@step_kernel
def _divide_light(amplitudes: Vector, settings: _DivisionSettings, grids: np.ndarray) -> float:
    modes, last = settings.modes, len(grids) - 1
    whole, total = grids[0, row.LOG_LIGHT], grids[0, row.SCRATCH]
    # Until their total is known, the populations' rows hold their log odds against the last one.
    for i in range(whole.size):
        grids[last, row.LOG_LIGHT, i], total[i] = 0.0, 1.0
    for population in range(last - 1, 0, -1):
        odds, of_next = grids[population, row.LOG_LIGHT], grids[population + 1, row.LOG_LIGHT]
        for i in range(whole.size):
            odds[i] = of_next[i]
        for mode in range(len(modes)):
            amplitude = amplitudes[(population - 1) * len(modes) + mode]
            for i in range(whole.size):
                odds[i] += amplitude * modes[mode, i]
        for i in range(whole.size):
            total[i] += vector_exp(odds[i])
    for i in range(whole.size):
        total[i] = whole[i] - vector_log(total[i])
    for population in range(1, last + 1):
        own = grids[population, row.LOG_LIGHT]
        for i in range(whole.size):
            own[i] += total[i]
        finish_light(grids[population])
    return 0.0


@dataclass(frozen=True)
class SummedLight(Component):
    """The light of all the stars, where each population has a light of its own."""

    name: ClassVar[str] = "sum"
    stage: ClassVar[int] = LIGHT

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_sum_lights)]


@step_kernel
def _sum_lights(grids: np.ndarray) -> float:
    for i in range(grids.shape[-1]):
        total = 1e-300
        for population in range(1, len(grids)):
            total += grids[population, row.LIGHT, i]
        grids[0, row.LOG_LIGHT, i] = math.log(total)
    return finish_light(grids[0])


def _of_metallicity(name: str, symbol: str, label: str, meaning: str, prior: Normal | LogNormal) -> Parameter:
    limits = UNBOUNDED if isinstance(prior, Normal) else POSITIVE
    return Parameter(name, symbol, "", label, meaning, "nuisance", prior=prior, limits=limits)


OVERALL_MEAN = _of_metallicity(
    "overall_metallicity",
    r"\bar{Z}",
    "Mean metallicity of the sample",
    "On the scale of the first table that has metallicities.",
    Normal(0, 0.5),
)
OVERALL_SPREAD = _of_metallicity(
    "overall_metallicity_spread",
    r"\bar{\sigma}_Z",
    "Spread of metallicity in the sample",
    "Of all the populations together, without the errors.",
    LogNormal(1, 0.3),
)
# Populations that are under one spread apart could hardly be told from a single one.
GAP = _of_metallicity(
    "metallicity_gap",
    "D",
    "Gap to the next metallicity",
    "Its mean less the next one's, over the geometric mean of their spreads. It is positive, so numbers cannot swap.",
    LogNormal(2, 0.45),
)
SPREAD_RATIO = _of_metallicity(
    "metallicity_spread_ratio",
    "q_Z",
    "Spread of metallicity over the next one's",
    "The ratio of their true standard deviations.",
    LogNormal(1, 0.3),
)


@dataclass(frozen=True)
class Metallicities(Component):
    """Gives each of `count` populations a mean metallicity and a spread, and leaves them in its grid.

    The data fix the mean and the spread of all the stars together far better than those of any one population. So
    those two are parameters, and the others only say how the populations differ. In the grids, metallicities are
    *standard*: they are counted from the sample's rough `mean`, in units of its rough `spread`. Tables on different
    scales can then share them. `radii` are in pc, and each stands for an equal share of the stars with metallicities.
    """

    count: int
    mean: float
    spread: float
    radii: tuple[float, ...]
    stage: ClassVar[int] = CLOSURE
    declared: ClassVar[tuple[Parameter, ...]] = (OVERALL_MEAN, OVERALL_SPREAD, GAP, SPREAD_RATIO)

    def parameters(self, frame: Frame) -> list[Parameter]:
        mean, spread = OVERALL_MEAN.prior, OVERALL_SPREAD.prior
        assert isinstance(mean, Normal) and isinstance(spread, LogNormal)
        return [
            OVERALL_MEAN.with_prior(Normal(self.mean, mean.deviation * self.spread)),
            OVERALL_SPREAD.with_prior(replace(spread, median=self.spread)),
            *(each.of_population(number) for number in range(1, self.count) for each in (GAP, SPREAD_RATIO)),
        ]

    def steps(self, frame: Frame) -> list[Step]:
        sight_lines = frame.grid.sight_lines(np.array(self.radii))[0]
        return [Step(_place_metallicities, _MetallicitySettings(self.mean, self.spread, sight_lines))]


class _MetallicitySettings(NamedTuple):
    mean: float
    spread: float
    sight_lines: Matrix  # (radii, nodes)


@kernel
def _share_of_sample(sight_lines: np.ndarray, own_light: np.ndarray, all_light: np.ndarray) -> float:
    total = 0.0
    for line in range(len(sight_lines)):
        own = whole = 0.0
        for i in range(own_light.size):
            own += sight_lines[line, i] * own_light[i]
            whole += sight_lines[line, i] * all_light[i]
        total += own / whole
    return total / len(sight_lines)


@step_kernel
def _place_metallicities(
    overall_mean: float,
    overall_spread: float,
    gaps_and_ratios: Vector,
    settings: _MetallicitySettings,
    grids: np.ndarray,
) -> float:
    # The populations are first laid out from a mean of 0 and a spread of 1, and are then moved and stretched together.
    mean, spread = 0.0, 1.0
    first_moment = second_moment = 0.0
    for number in range(1, len(grids)):
        if number > 1:
            gap, ratio = gaps_and_ratios[2 * number - 4], gaps_and_ratios[2 * number - 3]
            mean, spread = mean - gap * spread / math.sqrt(ratio), spread / ratio
        grids[number, row.SCALARS, row.METALLICITY], grids[number, row.SCALARS, row.METALLICITY_SPREAD] = mean, spread
        share = _share_of_sample(settings.sight_lines, grids[number, row.LIGHT], grids[0, row.LIGHT])
        first_moment += share * mean
        second_moment += share * (mean**2 + spread**2)
    centre = (overall_mean - settings.mean) / settings.spread
    stretch = overall_spread / settings.spread / math.sqrt(second_moment - first_moment**2)
    for number in range(1, len(grids)):
        scalars = grids[number, row.SCALARS]
        scalars[row.METALLICITY] = centre + stretch * (scalars[row.METALLICITY] - first_moment)
        scalars[row.METALLICITY_SPREAD] *= stretch
    return 0.0
