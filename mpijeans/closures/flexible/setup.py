"""What defines a fit of a flexible model: its components and its data."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mpijeans.closures.flexible.evaluation import prior_table, values_of
from mpijeans.compiling.steps import Step
from mpijeans.components.component import CLOSURE, Component, Frame
from mpijeans.components.declarations import Declaration, Parameter, Scales
from mpijeans.components.distance import Distance
from mpijeans.components.halos import Halo
from mpijeans.components.priors import Hyperprior, Range, Uniform
from mpijeans.data.profiles import Observations
from mpijeans.dynamics.grid import RadialGrid
from mpijeans.dynamics.jeans import solve_fourth_order, solve_second_order
from mpijeans.errors import InputError
from mpijeans.inference.interfaces import Record
from mpijeans.observations.observation import Curves, Observation

MOVES_PER_STEP = 16
_UNUSED_KEYS = ("ends_at_zero", "order", "knots", "curvature_weight", "hyperprior", "coefficient_limit")


@dataclass(frozen=True)
class JeansEquations(Component):
    """The closure itself, to the order that the data need."""

    order: int
    stage = CLOSURE

    def steps(self, frame: Frame) -> list[Step]:
        return [Step(solve_second_order), Step(solve_fourth_order)][: self.order // 2]


@dataclass(frozen=True)
class FlexibleSetup:
    """`components` include the observations. `priors` holds the ranges and values that replace their defaults."""

    system: str
    observations: Observations
    scales: Scales
    components: tuple[Component, ...]
    priors: dict[str, Range | float] = field(default_factory=dict)
    distance: float | None = None
    mass_at: float | None = None
    covering: tuple[float, ...] = ()  # further radii that the grid must reach

    @property
    def tables(self) -> list[Observation]:
        return [each for each in self.components if isinstance(each, Observation)]

    @property
    def halo(self) -> Halo | None:
        return next((each for each in self.components if isinstance(each, Halo)), None)

    @property
    def order(self) -> int:
        return max((table.order for table in self.tables), default=2)

    def radii_of(self, part: str) -> np.ndarray:
        return np.concatenate([[], *(table.radius for table in self.tables if table.part == part)])

    @cached_property
    def frame(self) -> Frame:
        size, light = self.scales.radius, self.radii_of("tracer")
        wanted = np.r_[self.mass_at or size, self.covering]
        radii = np.r_[light, self.radii_of("kinematics"), wanted]
        inner = min(max(radii[radii > 0].min(), size / 1e3), size / 30, wanted.min()) / 1.5
        grid = RadialGrid(float(inner), float(max(4 * radii.max(), (80 if self.halo else 25) * size)))
        return Frame(grid, self.scales, (light.min(initial=size), light.max(initial=size)))

    @cached_property
    def parts(self) -> list[tuple[Component, range]]:
        """In the order in which they run, each with its place among the `parameters`."""
        found, start = [], 0
        for part in sorted([*self.components, JeansEquations(self.order)], key=lambda each: each.stage):
            found.append((part, range(start, start := start + len(part.parameters(self.frame)))))
        return found

    @cached_property
    def parameters(self) -> list[Parameter]:
        defaults = (each.scaled_to(self.scales) for part, _ in self.parts for each in part.parameters(self.frame))
        found = [each.with_prior(self.priors.get(each.name, each.prior)) for each in defaults]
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
        measurements = sum(len(table.radius) * (0.008 if table.order == 4 else 0.04) for table in self.tables)
        return 1e-6 * MOVES_PER_STEP * (2 * self.order + measurements)

    def stated_values(self, states: np.ndarray) -> Curves:
        """Every parameter, as it would be at the stated distance."""
        columns = values_of(self.prior_table, states.reshape(math.prod(states.shape[:-1]), len(self.free))).T
        return {each.name: x.reshape(states.shape[:-1]) for each, x in zip(self.parameters, columns, strict=True)}

    def true_values(self, states: np.ndarray) -> Curves:
        """Every parameter, at the distance of each state."""
        stated = self.stated_values(states)
        ratio = stated["distance"] / self.distance if "distance" in stated else 1.0
        return {each.name: stated[each.name] * ratio**each.distance_power for each in self.parameters}

    def values(self, states: np.ndarray) -> Curves:
        return {name: values for name, values in self.true_values(states).items() if name in self.free}

    def with_data(self, observations: Observations) -> "FlexibleSetup":
        """The same model and the same priors, for new values at the same radii."""
        ranges = {each.name: each.prior for each in self.parameters if isinstance(each.prior, Uniform)}
        components = [
            each.with_data(observations) if isinstance(each, Observation) else each for each in self.components
        ]
        priors: dict[str, Range | float] = {name: (prior.low, prior.high) for name, prior in ranges.items()}
        return replace(self, observations=observations, components=tuple(components), priors=priors | self.priors)

    def description(self) -> Record:
        priors = {each.name: each.prior for each in self.parameters}
        light = min(self.components, key=lambda each: each.stage or 99)
        return dict.fromkeys(_UNUSED_KEYS) | {
            "system": self.system,
            "tracer": getattr(light, "name", type(light).__name__),
            "halo": self.halo.name if self.halo else "none",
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
        # Slopes and scales have physical ranges, which weak data are expected to fill. A mass may be zero.
        return {
            each.name: (each.prior.low if each.name in self.priors else np.nan, each.prior.high)
            for each in self.parameters
            if isinstance(each.prior, Uniform) and (each.unit == "Msun" or each.name in self.priors)
        }

    def with_free_distance(self) -> "FlexibleSetup | None":
        measured = self.observations.kinematics.component
        if not (self.system == "cluster" and self.distance and measured.min() == 0 < measured.max()):
            return None
        others = (each for each in self.components if not isinstance(each, Distance))
        priors = {name: prior for name, prior in self.priors.items() if name != "distance"}
        return replace(self, components=(Distance(self.distance, None), *others), priors=priors)
