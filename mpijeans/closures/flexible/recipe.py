"""The models of `--system cluster` and `--system dwarf`, as lists of components."""

import functools
import tomllib
from dataclasses import dataclass, field, replace
from importlib.resources import files
from typing import Literal

import numpy as np

from mpijeans.closures.flexible.setup import FlexibleSetup, ObservedPopulation
from mpijeans.closures.flexible.sweep import sweep_strengths
from mpijeans.components.component import Component
from mpijeans.components.declarations import Parameter
from mpijeans.components.distance import Distance
from mpijeans.components.halos import Halo
from mpijeans.components.light import SplineLight, ZhaoLight
from mpijeans.components.orbits import FourthOrderAnisotropy, SplineAnisotropy
from mpijeans.components.priors import Hyperprior, Normal, Range
from mpijeans.components.stellar_mass import ConstantMassToLight, PointMass, SplineMassToLight
from mpijeans.components.tracers import CORE_RADIUS, TRACER_DENSITY, Plummer
from mpijeans.data.profiles import HalfLightRadius, Kinematics, Observations
from mpijeans.inference.interfaces import Record, Score, Smoothing
from mpijeans.mocks.truth import MockData
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.light_profile import LightProfile
from mpijeans.observations.observation import Observation
from mpijeans.observations.scales import fitted_scales
from mpijeans.observations.single_stars import SingleStars

SystemName = Literal["cluster", "dwarf"]
LIGHTS = ("spline", "zhao", "plummer")
DEFAULT_LIGHT = {"cluster": "spline", "dwarf": "zhao"}
DEFAULT_HALO = {"cluster": "none", "dwarf": "gnfw"}


@functools.cache
def shipped_smoothing(system: str) -> dict[str, Hyperprior]:
    """The hyperprior of each smoothing strength in trained.toml, which is the output of jobs/train-flexible.toml."""
    trained = tomllib.loads(files("mpijeans").joinpath("trained.toml").read_text())
    # Dwarfs have a spline of the light only on request, and then borrow the clusters' smoothing.
    tables = trained["cluster"] | trained[system]
    return {
        name: Hyperprior(each["alpha"], each["beta"], tuple(each.get("trend", ()))) for name, each in tables.items()
    }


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
    # The shipped smoothing is a field so that it enters the keys of tasks, and a new training runs them afresh.
    shipped: dict[str, Hyperprior] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shipped", shipped_smoothing(self.system))

    @property
    def strengths(self) -> tuple[str, ...]:
        splines = {"light": self.light == "spline", "mass_to_light": self.system == "cluster", "orbits": True}
        return tuple(name for name, present in splines.items() if present)

    def parameters(self, observations: Observations) -> dict[str, Parameter]:
        """Every parameter that the model would have on these data, with its default prior."""
        return {each.name: each for each in replace(self, priors={}).setup(observations, {}).parameters}

    def setup(self, observations: Observations, smoothing: Smoothing) -> FlexibleSetup:
        """A strength that `smoothing` lacks has its shipped hyperprior."""
        if self.system == "cluster":
            observations = replace(observations, stars=None)
        model = self._model(observations, self.shipped | dict(smoothing))
        components = (*model, *self.extras, *tables_of(self.system, observations, self.binaries))
        stars = ObservedPopulation(observations, fitted_scales(observations), components)
        shared = (Distance(self.distance, self.distance_error),) if self.distance and self.distance_error else ()
        return FlexibleSetup(self.system, (stars,), shared, self.priors, self.distance, self.mass_at)

    def sweep(self, mock: MockData, lambdas: np.ndarray, steps: int, seed: int, score: Score) -> dict[str, Record]:
        return sweep_strengths(self.setup(mock.observations, {}), mock, lambdas, seed)

    def sweep_seconds(self, observations: Observations, lambdas: int, steps: int) -> float:
        return 0.1 + 500 * self.setup(observations, {}).step_seconds

    def _model(self, observations: Observations, smoothing: Smoothing) -> list[Component]:
        if observations.size:
            found: list[Component] = [PublishedPlummer(observations.size)]
        else:
            found = [{"spline": SplineLight(smoothing["light"]), "zhao": ZhaoLight(), "plummer": Plummer()}[self.light]]
        if self.system == "cluster":
            found += [
                SplineMassToLight(smoothing["mass_to_light"]),
                SplineAnisotropy(smoothing["orbits"], central_spread=0.15, count=4),
            ]
        else:
            found.append(SplineAnisotropy(smoothing["orbits"], central_spread=0.3, count=5, capped=True))
            if observations.stars:
                found.append(FourthOrderAnisotropy())
            if self.luminosity or observations.tracer.quantity == "luminosity":
                found.append(ConstantMassToLight(self.luminosity))
        if self.halo:
            found.append(self.halo)
        if self.point_mass:
            found.append(PointMass())
        return found


def tables_of(system: SystemName, observations: Observations, binaries: bool = False) -> list[Observation]:
    """The likelihoods by which that kind of system reads these data. `binaries` allows for unresolved pairs."""
    cluster = system == "cluster"
    binned = observations.kinematics
    found: list[Observation] = []
    if not observations.size:
        found.append(LightProfile(observations.tracer, averaged=True, has_envelope=cluster))
    if observations.stars and not cluster:
        found.append(SingleStars(observations.stars, binaries))
        # The bins that were not published were made from those same stars, which must not count twice.
        binned = Kinematics(*(column[binned.tabulated] for column in vars(binned).values()))
    if len(binned.radius):
        found.append(BinnedDispersions(binned, heated=cluster))
    return found
