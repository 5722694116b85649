"""Known systems, from which mocks are drawn: those of a job file, and pilot models of real data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.mocks import add_noise, expected_observations, survey, with_fractional_errors
from ..data.profiles import Observations
from ..dynamics import anisotropy as shapes
from ..dynamics.system import System
from ..dynamics.tracers import TRACERS, Profile
from ..engine import Record
from ..inference.chains import NoModelError, search
from ..inference.conditional import GUIDE
from ..inference.likelihood import RULED_OUT
from ..inference.posterior import Posterior
from ..inference.setup import Setup, system_of
from .job import Anisotropy, Mock

# A pilot fit is held near isotropy, since it need only be a typical model of the right size.
_PILOT_SMOOTHING = 3.0
_PILOT_SEARCHES = 4
_PLUMMER_SURVEY = 5.0  # in rc


@dataclass(frozen=True)
class Truth:
    """Each mock draws its own anisotropy if that is None, and has the template's errors if `error` is."""

    tracer: str
    halo: str
    values: dict[str, float]
    template: Observations
    anisotropy: Anisotropy | None
    error: float | None

    @cached_property
    def system(self) -> System:
        return system_of(self.tracer, self.halo, self.values)

    def observe(self, seed: int) -> tuple[Observations, Profile]:
        """One mock, and its anisotropy."""
        random = np.random.default_rng(seed)
        if self.anisotropy is None:
            beta = shapes.drawn_from_ensemble(self.system.half_light_radius, random)
        else:
            beta = _profile(self.anisotropy, self.system)
        mass_to_light = self.values.get("mass_to_light", self.values.get("mass_per_count", 1.0))
        expected = expected_observations(
            self.system, beta, self.template, mass_to_light, self.values.get("background", 0.0)
        )
        if self.error is not None:
            return add_noise(with_fractional_errors(expected, self.error), random), beta
        # The scatter is what the pilot found, but the errors stay as stated, as they are for the real data.
        scattered = add_noise(_with_scaled_errors(expected, self.values), random)
        tracer = replace(scattered.tracer, error=expected.tracer.error)
        return Observations(tracer, replace(scattered.kinematics, error=expected.kinematics.error)), beta

    def quantities(self, tracer: str, halo: str, mass_at: float | None) -> dict[str, float]:
        """The true values of what a fit with this tracer and halo reports."""
        system = self.system
        radii = {"mass_within_half_light": system.half_light_radius} | ({"mass_at_radius": mass_at} if mass_at else {})
        # In another family of models, a parameter of the same name means something else.
        same_family = (tracer, halo) == (self.tracer, self.halo)
        values = {name: value for name, value in self.values.items() if same_family or name == "mass_to_light"}
        values |= {name: float(system.mass(np.array(radius))) for name, radius in radii.items()}
        values["half_light_radius"] = system.half_light_radius
        if not system.massless:
            values["stellar_mass"] = float(system.stellar_mass(np.array(system.edge)))
        if TRACERS[self.tracer].has_edge:
            values["tidal_radius"] = system.edge
        return values

    def profiles(self, beta: Profile) -> dict[str, np.ndarray]:
        system = self.system
        end = min(0.999 * system.edge, 2 * self.template.tracer.radius.max())
        radius = np.union1d(np.geomspace(end / 1e3, end, 80), np.linspace(0, end, 80)[1:-1])
        brightness = system.surface_density(radius) / self.values.get("mass_to_light", 1.0)
        others = {"brightness": brightness, "beta": beta(radius), "mass": system.mass(radius)}
        return {"radius": radius, **system.variances(beta, radius), **others, "density": system.density(radius)}


def mock_truth(mock: Mock) -> Truth:
    system = system_of(mock.tracer, mock.halo, mock.parameters)
    outer = mock.outer_radius or (system.edge if TRACERS[mock.tracer].has_edge else _PLUMMER_SURVEY * system.rc)
    radii = np.array([float(f"{outer * point / (mock.points + 1):.10g}") for point in range(1, mock.points + 1)])
    template = survey(radii, tuple(dict.fromkeys(mock.components)))
    return Truth(mock.tracer, mock.halo, dict(mock.parameters), template, mock.anisotropy, mock.error)


def pilot_fit(setup: Setup, seed: int) -> Record:
    """A task: the parameters of a likely mass model."""
    setup = replace(setup, penalty="relative", constraints=True).fixed_at({"lambda": _PILOT_SMOOTHING})
    posterior, random = Posterior(setup), np.random.default_rng(seed)
    points = np.array([search(posterior, part, _PILOT_SEARCHES, random)[-1] for part in range(_PILOT_SEARCHES)])
    marginals = posterior.log_marginals(points, GUIDE)
    if marginals.max() <= RULED_OUT:
        raise NoModelError
    values = setup.priors | setup.values(points[np.argmax(marginals)])
    return {name: float(np.asarray(value)) for name, value in values.items() if name != "lambda"}


def _with_scaled_errors(observations: Observations, values: dict[str, float]) -> Observations:
    tracer, kinematics = observations.tracer, observations.kinematics
    return Observations(
        replace(tracer, error=tracer.error * values.get("brightness_error_scale", 1.0)),
        replace(kinematics, error=kinematics.error * values.get("dispersion_error_scale", 1.0)),
    )


def _profile(anisotropy: Anisotropy, system: System) -> Profile:
    amplitude, scale = anisotropy.amplitude or 0.0, anisotropy.scale or system.edge
    match anisotropy.kind:
        case "osipkov-merritt":
            return shapes.osipkov_merritt(amplitude, scale)
        case "sinusoidal":
            return shapes.sinusoidal(amplitude, scale)
        case "table":
            return shapes.tabulated(np.array(anisotropy.radii), np.array(anisotropy.values))
    return shapes.constant(amplitude)
