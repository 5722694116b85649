"""What defines a fit of a flexible model: its populations of stars, their data, and the potential that they share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mpijeans.closures.flexible.evaluation import points_of, prior_table, values_of
from mpijeans.compiling.steps import Step, StepKernel
from mpijeans.components.component import CLOSURE, LIGHT, Component, Frame, Population
from mpijeans.components.distance import Distance
from mpijeans.components.halos import Halo
from mpijeans.components.parameters import (
    Declaration,
    Hyperprior,
    LogUniform,
    Parameter,
    Range,
    Scales,
    Uniform,
    numbered,
)
from mpijeans.data.profiles import Observations
from mpijeans.dynamics.grid import RadialGrid
from mpijeans.dynamics.jeans import share_potential, solve_fourth_order, solve_second_order, sum_moments
from mpijeans.errors import InputError
from mpijeans.inference.interfaces import Record
from mpijeans.observations.observation import Curves, Observation

MOVES_PER_STEP = 16
# Every stored fit has these keys, though only the paper's closure gives them values.
_UNUSED_KEYS = ("ends_at_zero", "order", "knots", "curvature_weight", "hyperprior", "coefficient_limit")


@dataclass(frozen=True)
class _Equation(Component):
    """One step of the closure itself. It has no parameters."""

    kernel: StepKernel
    stage = CLOSURE

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(self.kernel)]


@dataclass(frozen=True)
class ObservedPopulation:
    """One group of stars. Its `components` are its light, its orbits, any masses, and a likelihood for each table."""

    observations: Observations
    scales: Scales
    components: tuple[Component, ...]

    @property
    def tables(self) -> list[Observation]:
        return [each for each in self.components if isinstance(each, Observation)]

    @property
    def order(self) -> int:
        """The highest velocity moment that its data need."""
        return max((table.order for table in self.tables), default=2)

    @property
    def equations(self) -> list[Component]:
        """The Jeans equations up to that `order`."""
        second, fourth = _Equation(solve_second_order), _Equation(solve_fourth_order)
        return [second, fourth] if self.order == 4 else [second]

    def radii_of(self, part: str) -> np.ndarray:
        """The projected radii in pc at which the "tracer" or the "kinematics" are measured."""
        return np.concatenate([[], *(table.radius for table in self.tables if table.part == part)])

    def with_data(self, new: Observations) -> "ObservedPopulation":
        components = [each.with_data(new) if isinstance(each, Observation) else each for each in self.components]
        return replace(self, observations=new, components=tuple(components))


@dataclass(frozen=True)
class Part:
    """A component in its place in a model."""

    component: Component
    population: int | None  # the index of its population's grid, or None if all of them share it
    frame: Frame
    parameters: list[Parameter]  # with their final names and priors
    span: range  # where those lie among the parameters of the whole model


@dataclass(frozen=True)
class FlexibleSetup:
    """One flexible model with its data.

    With several populations, the names of each one's parameters end in its number. With one they do not, and that
    population may as well hold every component.

    Attributes
    ----------
    system
        "cluster" or "dwarf".
    shared
        The components that belong to no one population, such as a halo. They work on the first population's grid.
    priors
        The ranges and fixed values that replace the parameters' default priors.
    distance
        The stated distance in pc, at which the data were converted.
    mass_at
        A radius in pc inside which the user wants the mass.
    covering
        Further radii in pc that the grid must reach.
    mixed
        The populations that are mixed among the stars of the only `ObservedPopulation`, if there are several. That
        one then stands for them all, and keeps the first grid. Each of these has the grid of its own number.
    shown
        If several populations have data of their own, the index of the one that a fit's results describe.
    """

    system: str
    populations: tuple[ObservedPopulation, ...]
    shared: tuple[Component, ...] = ()
    priors: dict[str, Range | float] = field(default_factory=dict)
    distance: float | None = None
    mass_at: float | None = None
    covering: tuple[float, ...] = ()
    mixed: tuple[Population, ...] = ()
    shown: int | None = None

    @property
    def population(self) -> ObservedPopulation:
        """The population that is `shown`, or else the only one. Code that asks for it fails if there are more."""
        if self.shown is not None:
            return self.populations[self.shown]
        (population,) = self.populations
        return population

    @property
    def observations(self) -> Observations:
        return self.population.observations

    @property
    def components(self) -> list[Component]:
        groups: list[ObservedPopulation | Population] = [*self.populations, *self.mixed]
        return [*self.shared, *(each for group in groups for each in group.components)]

    @property
    def halo(self) -> Halo | None:
        return next((each for each in self.components if isinstance(each, Halo)), None)

    @cached_property
    def frames(self) -> list[Frame]:
        """A frame for each population. All have the same grid, which reaches well beyond all the data."""
        sizes = [each.scales.radius for each in self.populations]
        wanted = np.r_[self.mass_at or min(sizes), self.covering]
        measured = [each.radii_of(part) for each in self.populations for part in ("tracer", "kinematics")]
        radii = np.concatenate([*measured, wanted])
        inner = min(max(radii[radii > 0].min(), min(sizes) / 1e3), min(sizes) / 30, wanted.min()) / 1.5
        outer = max(4 * radii.max(), (80 if self.halo else 25) * max(sizes))
        grid = RadialGrid(float(inner), float(outer))
        frames = []
        for each, size in zip(self.populations, sizes, strict=True):
            light = each.radii_of("tracer")
            counted = each.observations.tracer.quantity == "counts"
            frames.append(Frame(grid, each.scales, (light.min(initial=size), light.max(initial=size)), counted))
        return frames + [frames[0] for _ in self.mixed]

    @cached_property
    def frame(self) -> Frame:
        """The frame of the shared components. Its radius lies among those of the populations."""
        radius = math.prod(each.scales.radius for each in self.frames) ** (1 / len(self.frames))
        variance = max(each.scales.variance for each in self.frames)
        return replace(self.frames[0], scales=replace(self.frames[0].scales, radius=radius, variance=variance))

    @property
    def scales(self) -> Scales:
        return self.frame.scales

    @cached_property
    def parts(self) -> list[Part]:
        """Every component, in the order in which they run. The Jeans equations are among them."""
        placed: list[tuple[Component, int | None]] = [(each, None) for each in self.shared]
        if len(self.frames) > 1:
            placed.append((_Equation(share_potential), None))
        for index, mixed in enumerate(self.mixed, 1):
            placed += [(each, index) for each in (*mixed.components, *self.population.equations)]
        for index, population in enumerate(self.populations):
            equations = [_Equation(sum_moments)] if self.mixed else population.equations
            placed += [(each, index) for each in (*population.components, *equations)]
        parts, start = [], 0
        for component, owner in sorted(placed, key=lambda pair: pair[0].stage):
            frame = self.frame if owner is None else self.frames[owner]
            parameters = [self._final(each, frame, owner) for each in component.parameters(frame)]
            parts.append(Part(component, owner, frame, parameters, range(start, start + len(parameters))))
            start += len(parameters)
        return parts

    def number_of(self, grid: int | None) -> int | None:
        """The number in which the names of the population on that grid end, or None if they have none."""
        if grid is None or len(self.populations) == 1:
            return grid or None
        return grid + 1

    def _final(self, declared: Parameter, frame: Frame, population: int | None) -> Parameter:
        parameter = declared.scaled_to(frame.scales)
        if frame.counted and parameter.counted_distance_power is not None:
            parameter = replace(parameter, distance_power=parameter.counted_distance_power)
        if number := self.number_of(population):
            parameter = parameter.of_population(number)
        if parameter.default is not None and any(name in self.priors for name in parameter.yields_to):
            parameter = parameter.with_prior(parameter.default)
        return parameter.with_prior(self.priors.get(parameter.name, parameter.prior))

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Every parameter, free or fixed, in the order in which the compiled code holds them."""
        found = [each for part in self.parts for each in part.parameters]
        names = [each.name for each in found]
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(f"Two components declare the parameter {min(twice)}. Give one of them another name.")
        return found

    @cached_property
    def prior_table(self) -> np.ndarray:
        return prior_table(self.parameters)

    @property
    def declarations(self) -> list[Declaration]:
        return list(self.parameters)

    @cached_property
    def free(self) -> list[str]:
        return [each.name for each in self.parameters if not isinstance(each.prior, float | int)]

    @property
    def dimensions(self) -> int:
        return len(self.free)

    @property
    def step_seconds(self) -> float:
        microseconds = 0.0
        for population in self.populations:
            microseconds += 2 * population.order
            microseconds += sum(len(each.radius) * each.microseconds_per_point for each in population.tables)
        return 1e-6 * MOVES_PER_STEP * microseconds * max(len(self.mixed), 1)

    def stated_values(self, states: np.ndarray) -> Curves:
        """Every parameter as it would be at the stated distance. States lie along the last axis."""
        columns = values_of(self.prior_table, states.reshape(math.prod(states.shape[:-1]), len(self.free))).T
        return {each.name: x.reshape(states.shape[:-1]) for each, x in zip(self.parameters, columns, strict=True)}

    def true_values(self, states: np.ndarray) -> Curves:
        """Every parameter at the distance of each state."""
        stated = self.stated_values(states)
        ratio = stated["distance"] / self.distance if "distance" in stated else 1.0
        return {each.name: stated[each.name] * ratio**each.distance_power for each in self.parameters}

    def values(self, states: np.ndarray) -> Curves:
        return {name: values for name, values in self.true_values(states).items() if name in self.free}

    def states(self, values: Curves) -> np.ndarray:
        """The reverse of `values`, with shape (draws, dimensions)."""
        # Any state gives the values of the fixed parameters.
        stated = self.stated_values(np.zeros((len(values[self.free[0]]), len(self.free))))
        ratio = values.get("distance", stated["distance"]) / self.distance if "distance" in stated else 1.0
        free = (each for each in self.parameters if each.name in self.free)
        stated |= {each.name: values[each.name] / ratio**each.distance_power for each in free}
        return points_of(self.prior_table, np.column_stack(list(stated.values())))

    def seen_by(self, population: int, values: Curves) -> Curves:
        """`values`, with the parameters of the population on that grid also under their unnumbered names."""
        if not (number := self.number_of(population)):
            return values
        own = [each.name for part in self.parts if part.population == population for each in part.parameters]
        return values | {name.removesuffix(numbered("", number)): values[name] for name in own}

    def with_data(self, observations: Sequence[Observations]) -> "FlexibleSetup":
        """The same model and the same priors, for new measurements of each population at the same radii."""
        priors = {each.name: each.prior for each in self.parameters}
        # A range stands for only these two priors. No other kind of `Uniform` depends on the data.
        ranges = {
            name: (prior.low, prior.high)
            for name, prior in priors.items()
            if isinstance(prior, Uniform) and type(prior) in (Uniform, LogUniform)
        }
        populations = tuple(each.with_data(new) for each, new in zip(self.populations, observations, strict=True))
        return replace(self, populations=populations, priors=ranges | self.priors)

    def description(self) -> Record:
        priors = {each.name: each.prior for each in self.parameters}
        light = next(each for each in self.population.components if each.stage == LIGHT)
        return dict.fromkeys(_UNUSED_KEYS) | {
            "system": self.system,
            "tracer": getattr(light, "name", type(light).__name__),
            "halo": getattr(self.halo, "name", type(self.halo).__name__) if self.halo else "none",
            "halo_edge": self.halo.edge if self.halo else None,
            "penalty": "trained",
            "constraints": True,
            "coefficients": sum(each.role == "coefficient" for each in self.parameters),
            "hyperpriors": {
                name: {"alpha": prior.shape, "beta": prior.scale, "trend": list(prior.trend)}
                for name, prior in priors.items()
                if isinstance(prior, Hyperprior)
            },
            "priors": {
                name: [prior.low, prior.high] if isinstance(prior, Uniform) else prior
                for name, prior in priors.items()
                if isinstance(prior, Uniform | float | int)
            },
            "mass_at": self.mass_at,
        }

    def watched_bounds(self) -> dict[str, Range]:
        found = {}
        for each in self.parameters:
            if isinstance(each.prior, Uniform):
                # What is harmless of a default range need not be so of a user's.
                harmless = () if each.name in self.priors else each.harmless_ends
                ends = {"low": each.prior.low, "high": each.prior.high}
                low, high = (math.nan if side in harmless or end in each.limits else end for side, end in ends.items())
                found[each.name] = (low, high)
        return found

    def with_free_distance(self) -> "FlexibleSetup | None":
        if not (self.system == "cluster" and self.distance and self.observations.kinematics.has_both_kinds):
            return None

        def others(components: tuple[Component, ...]) -> tuple[Component, ...]:
            return tuple(each for each in components if not isinstance(each, Distance))

        populations = tuple(replace(each, components=others(each.components)) for each in self.populations)
        priors = {name: prior for name, prior in self.priors.items() if name != "distance"}
        shared = (Distance(self.distance), *others(self.shared))
        return replace(self, populations=populations, shared=shared, priors=priors)
