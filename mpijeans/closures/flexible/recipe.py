"""The models of `--system cluster` and `--system dwarf` as lists of components."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from mpijeans.closures.flexible.setup import FlexibleSetup, ObservedPopulation
from mpijeans.closures.flexible.sweep import sweep_mock
from mpijeans.components.component import Component, Population
from mpijeans.components.distance import Distance
from mpijeans.components.halos import Halo, SplineHalo
from mpijeans.components.light import CORE_RADIUS, TRACER_DENSITY, Plummer, SplineLight, ZhaoLight
from mpijeans.components.orbits import FourthOrderAnisotropy, SplineAnisotropy
from mpijeans.components.parameters import Hyperprior, Normal, Parameter, Range, rounded
from mpijeans.components.populations import DividedLight, Metallicities
from mpijeans.components.sky_variance import SkyVariance
from mpijeans.components.splines import shipped_smoothing
from mpijeans.components.stellar_mass import ConstantMassToLight, PointMass, SplineMassToLight
from mpijeans.data.profiles import HalfLightRadius, Kinematics, Observations
from mpijeans.inference.interfaces import Recipe, Record, Score, Smoothing
from mpijeans.mocks.clusters import chance_evolved
from mpijeans.mocks.system import MockData
from mpijeans.observations.binned_dispersions import ERROR_SCALE, BinnedDispersions
from mpijeans.observations.heating import OuterHeating
from mpijeans.observations.light_profile import LightProfile
from mpijeans.observations.mixed_stars import mixed_tables
from mpijeans.observations.observation import Observation
from mpijeans.observations.scales import fitted_scales
from mpijeans.observations.single_stars import star_tables

SystemName = Literal["cluster", "dwarf"]
LIGHTS = ("spline", "zhao", "plummer")
DEFAULT_LIGHT = {"cluster": "spline", "dwarf": "zhao"}
DEFAULT_HALO = {"cluster": "none", "dwarf": "gnfw"}
_MASS_STEPS = 7  # M/L may go on rising out to 13 half-light radii.


def _between(mild: Hyperprior, evolved: Hyperprior, chance: float) -> Hyperprior:
    """The mean of two hyperpriors, where `chance` is the weight of the second."""
    weights = np.array([1 - chance, chance])
    trend, shape = weights @ np.array([mild.trend, evolved.trend]), weights @ [mild.shape, evolved.shape]
    # A coefficient's variance is 1 / lambda, whose mean is shape / scale.
    variance = weights @ [mild.shape / mild.scale, evolved.shape / evolved.scale]
    return Hyperprior(rounded(shape, 3), rounded(shape / variance, 3), tuple(rounded(step, 3) for step in trend))


@dataclass(frozen=True)
class PublishedPlummer(Plummer):
    """A Plummer sphere of known size and of no particular brightness."""

    size: HalfLightRadius

    def parameters(self, frame: object) -> list[Parameter]:
        radius = Normal(self.size.radius, self.size.error) if self.size.error else self.size.radius
        return [TRACER_DENSITY.with_prior(1.0), CORE_RADIUS.with_prior(radius)]


@dataclass(frozen=True)
class FlexibleRecipe:
    """A flexible model before it meets its data. `inference.interfaces.Recipe` explains its methods.

    `light` is one of LIGHTS, and `extras` are a user's own components. The other fields are the job-file keys of
    the same names. Lengths are in pc, and the luminosity is in Lsun.
    """

    system: SystemName
    light: str
    halo: Halo | None = None
    point_mass: bool = False
    binaries: bool = False
    luminosity: float | None = None
    distance: float | None = None
    distance_error: float | None = None
    mass_at: float | None = None
    priors: dict[str, Range | float] = field(default_factory=dict)
    extras: tuple[Component, ...] = ()
    spherical: bool = True
    populations: int = 1
    luminosity_error: float | None = None
    # The shipped smoothing is a field so that it enters the keys of tasks, and a new training runs them afresh.
    shipped: dict[str, Hyperprior] = field(init=False)
    shipped_if_evolved: dict[str, Hyperprior] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shipped", shipped_smoothing(self.system))
        object.__setattr__(self, "shipped_if_evolved", shipped_smoothing("evolved"))

    @property
    def strengths(self) -> tuple[str, ...]:
        splines = {"light": self.light == "spline", "mass_to_light": self.system == "cluster", "orbits": True}
        splines["halo"] = isinstance(self.halo, SplineHalo)
        return tuple(name for name, present in splines.items() if present)

    def parameters(self, observations: Observations) -> dict[str, Parameter]:
        """Every parameter that the model would have on these data, with its default prior."""
        return {each.name: each for each in replace(self, priors={}).setup(observations, {}).parameters}

    def setup(self, observations: Observations, smoothing: Smoothing) -> FlexibleSetup:
        """A strength that `smoothing` lacks has its shipped hyperprior, which for a cluster follows its evolution."""
        scales = fitted_scales(observations)
        chance = chance_evolved(scales.radius, scales.dispersion)
        shipped = self.shipped
        if self.system == "cluster":
            shipped = {name: _between(mild, self.shipped_if_evolved[name], chance) for name, mild in shipped.items()}
        smoothing = shipped | dict(smoothing)
        model = self._model(observations, smoothing, chance)
        components = (*model, *self.extras, *tables_of(self.system, observations, self.binaries, self.populations))
        stars = ObservedPopulation(observations, scales, components)
        shared = (Distance(self.distance, self.distance_error),) if self.distance and self.distance_error else ()
        count = self.populations if self.populations > 1 else 0
        mixed = tuple(Population(_dwarf_orbits(observations, smoothing)) for _ in range(count))
        return FlexibleSetup(self.system, (stars,), shared, self.priors, self.distance, self.mass_at, mixed=mixed)

    def sweep(self, mock: MockData, lambdas: np.ndarray, steps: int, seed: int, score: Score) -> dict[str, Record]:
        return sweep_mock(self.setup(mock.observations, {}), mock, lambdas, seed)

    def sweep_seconds(self, observations: Observations, lambdas: int, steps: int) -> float:
        return 0.1 + 500 * self.setup(observations, {}).step_seconds

    def _model(self, observations: Observations, smoothing: Smoothing, chance: float) -> list[Component]:
        if observations.size:
            found: list[Component] = [PublishedPlummer(observations.size)]
        else:
            found = [{"spline": SplineLight(smoothing["light"]), "zhao": ZhaoLight(), "plummer": Plummer()}[self.light]]
        if self.system == "cluster":
            evolution = np.subtract(self.shipped_if_evolved["mass_to_light"].trend, self.shipped["mass_to_light"].trend)
            doubt = rounded(np.sqrt(chance * (1 - chance)), 3)  # the standard deviation of a choice between 0 and 1
            found += [
                SplineMassToLight(smoothing["mass_to_light"], _MASS_STEPS, tuple(evolution.tolist()), doubt),
                SplineAnisotropy(smoothing["orbits"], central_spread=0.15, count=4),
            ]
        else:
            if self.populations > 1:
                found.append(DividedLight(self.populations))
            else:
                found += _dwarf_orbits(observations, smoothing)
            if self.luminosity or observations.tracer.quantity == "luminosity":
                found.append(ConstantMassToLight(self.luminosity, self.luminosity_error))
            if not self.spherical and observations.kinematics.has_both_kinds:
                found.append(SkyVariance())
        if isinstance(self.halo, SplineHalo):
            found.append(replace(self.halo, hyperprior=smoothing["halo"]))
        elif self.halo:
            found.append(self.halo)
        if self.point_mass:
            found.append(PointMass())
        return found


def _dwarf_orbits(observations: Observations, smoothing: Smoothing) -> tuple[Component, ...]:
    second = SplineAnisotropy(smoothing["orbits"], central_spread=0.3, count=5, capped=True)
    return (second, FourthOrderAnisotropy()) if observations.stars else (second,)


def tables_of(
    system: SystemName, observations: Observations, binaries: bool = False, populations: int = 1
) -> list[Component]:
    """The likelihoods by which that kind of system reads these data, with the metallicities that they share, if any.

    `binaries` allows for unresolved pairs, and `populations` is the number that are mixed among the stars.
    """
    cluster = system == "cluster"
    binned = observations.kinematics
    found: list[Component] = []
    if not observations.size:
        found.append(LightProfile(observations.tracer, averaged=True, has_envelope=cluster))
    stars: list[Component] = []
    if populations > 1:
        mixed = mixed_tables(observations.stars, populations, binaries)
        stars = [mixed[0].metallicities, *mixed]
    elif observations.stars:
        stars = [*star_tables(observations.stars, binaries, cluster)]
    if stars:
        # The bins that were not published were made from those same stars, which must not count twice.
        binned = Kinematics(*(column[binned.tabulated] for column in vars(binned).values()))
    if cluster:
        found += [OuterHeating(), *stars]
    else:
        found += [*stars, OuterHeating(fitted=False)] if len(binned.radius) else stars
    if len(binned.radius):
        found.append(BinnedDispersions(binned))
    return found


def is_likelihood(component: Component) -> bool:
    """Whether this is one of the components that `tables_of` gives. A user's own kind of data is not."""
    return isinstance(component, Observation | Metallicities) and not component.code


def untrained_warnings(recipe: Recipe, smoothing: Smoothing, priors: Collection[str]) -> list[str]:
    """A warning for each smoothing strength that a fit's training, which gave `smoothing`, had no spline for."""
    lacking = [name for name in recipe.strengths if name not in smoothing and f"lambda_{name}" not in priors]
    cure = "To train it too, give the training the fit's own `tracer` and `halo`."
    return [
        f"Its training gives no lambda_{name}, so that has the shipped hyperprior. {cure}"
        for name in lacking
        if smoothing
    ]


def idle_parameters(system: str, observations: Observations) -> dict[str, Parameter]:
    """The parameters that a user may give a prior, though the model lacks them. A fit warns that it has no effect."""
    # Jobs that were written for a cluster's stars in bins still run.
    return {ERROR_SCALE.name: ERROR_SCALE} if system == "cluster" and observations.stars else {}
