"""Mocks of the paper's own mass models: those of a job file, and pilot models of real data."""

import functools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpijeans.closures.paper.conditional import GUIDE
from mpijeans.closures.paper.likelihood import RULED_OUT
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.components.halos import Halo, log_mass_curve
from mpijeans.components.tracers import Tracer
from mpijeans.data.profiles import Observations
from mpijeans.dynamics.structure import Structure
from mpijeans.inference.chains import NoModelError
from mpijeans.inference.interfaces import Record
from mpijeans.mocks.anisotropy import Shape, drawn_from_ensemble, drawn_from_harder_family
from mpijeans.mocks.surveys import with_fractional_errors
from mpijeans.mocks.system import System
from mpijeans.mocks.truth import KnownPrediction, MockData, Target
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.light_profile import LightProfile

# A pilot fit is held near isotropy, since it need only be a typical model of the right size.
_PILOT_SMOOTHING = 3.0
_PILOT_SEARCHES = 4


@dataclass(frozen=True)
class PaperMocks:
    """Each mock draws its own anisotropy if that is None, and has the template's errors if `error` is."""

    tracer: Tracer
    halo: Halo | None
    values: dict[str, float]
    template: Observations
    anisotropy: Shape | None = None
    error: float | None = None

    @cached_property
    def system(self) -> System:
        return system_of(self.tracer, self.halo, self.values)

    def __getstate__(self) -> Record:
        # The system is made of functions, which cannot be sent to another rank.
        return {key: value for key, value in vars(self).items() if key != "system"}

    def observe(self, seed: int, harder: bool = False) -> MockData:
        random, system, observations = np.random.default_rng(seed), self.system, self.template
        if self.anisotropy is None:
            beta = (drawn_from_harder_family if harder else drawn_from_ensemble)(system.half_light_radius, random)
        else:
            beta = self.anisotropy.profile(system.edge)
        if self.error is not None:
            observations = with_fractional_errors(observations, system, beta, self.error)
        target = Target(system, beta, self.values)
        for table in (LightProfile(observations.tracer), BinnedDispersions(observations.kinematics)):
            observations = table.mock(target, observations, random)
        stars = (
            self.values.get("rho0", 0) * system.rc**3 * float(system.structure.mass(np.array(system.structure.edge)))
        )
        luminous = observations.tracer.quantity == "luminosity"
        truth = KnownPrediction(system, luminous=luminous, stellar_mass=stars or None)
        family = ("paper", self.tracer.name, self.halo.name if self.halo else "none")
        return MockData(observations, target, truth, self.values, family)

    def with_random_orbits(self) -> "PaperMocks":
        return replace(self, anisotropy=None)

    def description(self) -> Record:
        return self.values


def system_of(tracer: Tracer, halo: Halo | None, values: dict[str, float]) -> System:
    """The mass model that named parameters describe."""
    structure = _structure(tracer, values[tracer.shape.name] if tracer.shape else 0.0)
    rc, rho0, shape = values["rc"], values.get("rho0", 0.0), values[halo.shape.name] if halo and halo.shape else 0.0

    def mass(radius: np.ndarray) -> np.ndarray:
        stars = rho0 * rc**3 * structure.mass(np.minimum(radius / rc, structure.edge))
        if halo is None:
            return stars
        log_mass = _halo_curve(halo, shape)(np.log(radius / values["rs"]))
        return stars + values["rho_s"] * values["rs"] ** 3 * np.exp(log_mass)

    def density(radius: np.ndarray) -> np.ndarray:
        stars = rho0 * structure.density(radius / rc)
        return stars + values["rho_s"] * halo.density(radius / values["rs"], shape) if halo else stars

    light = values.get("tracer_density", rho0 / values.get("mass_to_light", values.get("mass_per_count", 1.0)))
    return System(structure, rc, light, mass, density)


def pilot_fit(setup: PaperSetup, seed: int) -> Record:
    """A task: the parameters of a likely mass model."""
    setup = replace(setup, penalty="relative", constraints=True).fixed_at({"lambda": _PILOT_SMOOTHING})
    posterior, random = PaperPosterior(setup), np.random.default_rng(seed)
    points = np.array([posterior.search(part, _PILOT_SEARCHES, random)[-1] for part in range(_PILOT_SEARCHES)])
    marginals = posterior.log_marginals(points, GUIDE)
    if marginals.max() <= RULED_OUT:
        raise NoModelError
    values = setup.priors | setup.values(points[np.argmax(marginals)])
    return {name: float(np.asarray(value)) for name, value in values.items() if name != "lambda"}


@functools.lru_cache(16)
def _structure(tracer: Tracer, shape: float) -> Structure:
    return tracer.structures(np.array([shape]))[0]


_halo_curve = functools.lru_cache(16)(log_mass_curve)
