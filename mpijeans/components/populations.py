"""Populations that are mixed in one sample of stars: how they share the light, and how their metallicities differ.

The first grid of such a model holds all the stars together, and each later grid holds one population. They are
numbered from the metal-rich one. docs/populations.md has the method.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mpijeans.compiling.steps import Matrix, Step, Vector, step_kernel
from mpijeans.compiling.vector_math import vector_exp, vector_log
from mpijeans.components.component import DATA, LIGHT, Component, Frame
from mpijeans.components.parameters import UNBOUNDED, LogNormal, Normal, Parameter, numbered, rounded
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
        1.2,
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


HIGHEST_METALLICITY = Parameter(
    "highest_metallicity",
    r"Z_\mathrm{rich}",
    "",
    "Metallicity of the first population",
    "Its mean, on the scale of the first table that has metallicities. The priors scale with that table's spread.",
    "nuisance",
    prior=Normal(0.7, 1.0),
    limits=UNBOUNDED,
)
# Two equal populations can be at most twice the whole spread apart. Any much nearer than one are a single population.
METALLICITY_GAP = Parameter(
    "metallicity_gap",
    r"\Delta Z",
    "",
    "Gap to the next metallicity",
    "By how much its mean metallicity exceeds the next one's. It is positive, so the numbers cannot swap.",
    "nuisance",
    prior=LogNormal(1.2, 0.4),
)
METALLICITY_SPREAD = Parameter(
    "metallicity_spread",
    r"\sigma_Z",
    "",
    "Spread of metallicity",
    "The true standard deviation, without the errors.",
    "nuisance",
    prior=LogNormal(0.65, 0.4),
)


@dataclass(frozen=True)
class Metallicities(Component):
    """The mean and the spread of each of `count` populations. All their stars together have this `mean` and `spread`.

    Its step leaves them in the populations' grids as *standard* metallicities, which are counted from that mean in
    units of that spread. Tables on different scales can then share them.
    """

    count: int
    mean: float
    spread: float
    stage: ClassVar[int] = DATA
    declared: ClassVar[tuple[Parameter, ...]] = (HIGHEST_METALLICITY, METALLICITY_GAP, METALLICITY_SPREAD)

    def parameters(self, frame: Frame) -> list[Parameter]:
        standard: list[Any] = [each.prior for each in self.declared]
        highest = Normal(self.mean + standard[0].mean * self.spread, standard[0].deviation * self.spread)
        gap, spread = (replace(each, median=rounded(each.median * self.spread)) for each in standard[1:])
        return [
            HIGHEST_METALLICITY.with_prior(highest),
            *(METALLICITY_GAP.with_prior(gap).of_population(number) for number in range(1, self.count)),
            *(METALLICITY_SPREAD.with_prior(spread).of_population(number) for number in range(1, self.count + 1)),
        ]

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(_place_metallicities, _MetallicitySettings(self.mean, self.spread))]

    def standard(self, values: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """The standard means and spreads that these parameters give. Their first axis runs over the populations."""
        means = np.array([mean_metallicity(values, number) for number in range(1, self.count + 1)])
        spreads = np.array([values[numbered(METALLICITY_SPREAD.name, number)] for number in range(1, self.count + 1)])
        return (means - self.mean) / self.spread, spreads / self.spread


def mean_metallicity(values: Mapping[str, Any], number: int) -> Any:
    """That of the population with this number, from the values of the parameters."""
    gaps = (values[numbered(METALLICITY_GAP.name, richer)] for richer in range(1, number))
    return values[HIGHEST_METALLICITY.name] - sum(gaps)


class _MetallicitySettings(NamedTuple):
    mean: float
    spread: float


@step_kernel
def _place_metallicities(highest: float, others: Vector, settings: _MetallicitySettings, grids: np.ndarray) -> float:
    count, mean = len(grids) - 1, highest
    gaps, spreads = others[: count - 1], others[count - 1 :]
    for index in range(count):
        scalars = grids[index + 1, row.SCALARS]
        scalars[row.METALLICITY] = (mean - settings.mean) / settings.spread
        scalars[row.METALLICITY_SPREAD] = spreads[index] / settings.spread
        if index < gaps.size:
            mean -= gaps[index]
    return 0.0
