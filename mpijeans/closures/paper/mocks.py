"""Mock data from the paper's own mass models.

A mass model is either given in a job file, or found by a quick pilot fit to a user's data.
"""

import functools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpijeans.closures.paper.gaussian import GUIDE
from mpijeans.closures.paper.layout import RULED_OUT
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.components.halo import Halo, log_mass_curve
from mpijeans.components.light import Structure, Tracer
from mpijeans.data.profiles import Observations
from mpijeans.inference.chains import NoModelError
from mpijeans.inference.interfaces import Record
from mpijeans.mocks.anisotropy import Shape, drawn_from_ensemble, drawn_from_harder_family
from mpijeans.mocks.surveys import with_fractional_errors
from mpijeans.mocks.system import KnownPrediction, MockData, System, Target
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.light_profile import LightProfile

# A pilot fit is held near isotropy, since it need only be a typical model of the right size.
_PILOT_SMOOTHING = 3.0
_PILOT_SEARCHES = 4

_halo_curve = functools.lru_cache(16)(log_mass_curve)


@dataclass(frozen=True)
class PaperMocks:
    """A source of mock data sets that share one mass model.

    Attributes
    ----------
    values
        The true parameters of the mass model, by name.
    template
        Data whose radii and errors the mocks copy.
    anisotropy
        The true form of beta(r). If it is None, each mock draws its own.
    error
        If given, every error is this fraction of the true value, in place of the template's.
    """

    tracer: Tracer
    halo: Halo | None
    values: dict[str, float]
    template: Observations
    anisotropy: Shape | None = None
    error: float | None = None

    @cached_property
    def system(self) -> System:
        """The true mass model."""
        return system_of(self.tracer, self.halo, self.values)

    def __getstate__(self) -> Record:
        # The system is made of functions, which cannot be sent to another rank.
        return {key: value for key, value in vars(self).items() if key != "system"}

    def observe(self, seed: int, harder: bool = False) -> MockData:
        """One mock with its truth. If it is `harder`, a random anisotropy is of a kind that no training sees."""
        random = np.random.default_rng(seed)
        system, observations = self.system, self.template
        if self.anisotropy is not None:
            beta = self.anisotropy.profile(system.edge)
        elif harder:
            beta = drawn_from_harder_family(system.half_light_radius, random)
        else:
            beta = drawn_from_ensemble(system.half_light_radius, random)
        if self.error is not None:
            observations = with_fractional_errors(observations, system, beta, self.error)
        target = Target(system, beta, self.values)
        for table in (LightProfile(observations.tracer), BinnedDispersions(observations.kinematics)):
            observations = table.mock(target, observations, random)
        # A massless tracer has no rho0, and so no stellar mass.
        mass_unit = self.values.get("rho0", 0) * system.rc**3
        stellar_mass = mass_unit * float(system.structure.mass(np.array(system.structure.edge)))
        luminous = observations.tracer.quantity == "luminosity"
        truth = KnownPrediction(system, luminous=luminous, stellar_mass=stellar_mass or None)
        family = ("paper", self.tracer.name, self.halo.name if self.halo else "none")
        return MockData(observations, target, truth, self.values, family)

    def with_random_orbits(self) -> "PaperMocks":
        """The same source, but with a random anisotropy for each mock, as a training needs."""
        return replace(self, anisotropy=None)

    def description(self) -> Record:
        """The true parameters, as they are stored with the results."""
        return self.values


def system_of(tracer: Tracer, halo: Halo | None, values: dict[str, float]) -> System:
    """The mass model that has these parameter values, by name, as functions of the radius in pc.

    It uses neither the spline nor the tables, so mocks made from it are an independent check of both.
    """
    structure = _structure(tracer, values[tracer.shape.name] if tracer.shape else 0.0)
    rc = values["rc"]
    rho0 = values.get("rho0", 0.0)
    halo_shape = values[halo.shape.name] if halo and halo.shape else 0.0

    def mass(radius: np.ndarray) -> np.ndarray:
        stars = rho0 * rc**3 * structure.mass(np.minimum(radius / rc, structure.edge))
        if halo is None:
            return stars
        log_mass = _halo_curve(halo, halo_shape)(np.log(radius / values["rs"]))
        return stars + values["rho_s"] * values["rs"] ** 3 * np.exp(log_mass)

    def density(radius: np.ndarray) -> np.ndarray:
        stars = rho0 * structure.density(radius / rc)
        return stars + values["rho_s"] * halo.density(radius / values["rs"], halo_shape) if halo else stars

    mass_per_light = values.get("mass_to_light", values.get("mass_per_count", 1.0))
    light = values.get("tracer_density", rho0 / mass_per_light)
    return System(structure, rc, light, mass, density)


def pilot_fit(setup: PaperSetup, seed: int) -> Record:
    """The parameters, by name, of a mass model that fits the setup's data well enough to make mocks like them."""
    setup = replace(setup, penalty="relative", constraints=True).fixed_at({"lambda": _PILOT_SMOOTHING})
    posterior = PaperPosterior(setup)
    random = np.random.default_rng(seed)
    points = np.array([posterior.search(part, _PILOT_SEARCHES, random)[-1] for part in range(_PILOT_SEARCHES)])
    marginals = posterior.log_marginals(points, GUIDE)
    if marginals.max() <= RULED_OUT:
        raise NoModelError
    values = setup.priors | setup.values(points[np.argmax(marginals)])
    return {name: float(np.asarray(value)) for name, value in values.items() if name != "lambda"}


@functools.lru_cache(16)
def _structure(tracer: Tracer, shape: float) -> Structure:
    return tracer.structures(np.array([shape]))[0]
