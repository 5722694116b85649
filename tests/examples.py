"""The paper's example systems, and reference figures for them."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpijeans.closures.paper.mocks import system_of
from mpijeans.closures.paper.recipe import PaperRecipe
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.halos import HALOS
from mpijeans.components.light import King, Profile
from mpijeans.mocks import anisotropy
from mpijeans.mocks.surveys import even_survey, with_fractional_errors
from mpijeans.mocks.system import Target
from mpijeans.observations.binned_dispersions import BinnedDispersions
from mpijeans.observations.light_profile import LightProfile

REFERENCE = tomllib.loads(Path(__file__).with_name("reference.toml").read_text())
KING = {"w0": 5.0, "rho0": 200.0, "rc": 5.0, "mass_to_light": 10.0}
EDGE = system_of(King(), None, KING).edge
RADII = EDGE * np.arange(1, 15) / 15


@dataclass(frozen=True)
class Example:
    """A King model with a halo's name or "none", its true parameters, and its true anisotropy."""

    halo: str
    values: dict
    beta: Profile

    @property
    def system(self):
        return system_of(King(), HALOS.get(self.halo), self.values)

    def observations(self, seed=None, components=("los",)):
        """Data with 20% errors at RADII. Without a seed they have no noise."""
        found = with_fractional_errors(even_survey(RADII, components), self.system, self.beta, 0.2)
        if seed is None:
            return found
        random = np.random.default_rng(seed)
        for table in (LightProfile(found.tracer), BinnedDispersions(found.kinematics)):
            found = table.mock(Target(self.system, self.beta, {}), found, random)
        return found

    def fixed(self, seed=None, coefficients=7, priors=None, **settings):
        """A setup whose parameters are fixed at their true values, except those named in `priors`."""
        return PaperSetup(
            observations=self.observations(seed),
            tracer=King(),
            halo=HALOS.get(self.halo),
            spline=Spline(coefficients),
            priors=self.values | (priors or {}),
            coefficient_limit=1000.0,
            **settings,
        )

    def free(self, seed, **settings):
        """A setup with every parameter free, under the priors of jobs/paper.toml."""
        setup = self.fixed(seed, **settings)
        priors = PaperRecipe(King(), setup.halo, False, setup.spline, {}).setup(setup.observations, {}).priors
        return replace(setup, priors=priors | {"w0": (1.0, 8.0), "rc": (1.0, 50.0)})

    def reference_coefficients(self, spline):
        """The coefficients that come closest to the true radial variance."""
        variance, rc = self.system.radial_variance(self.beta), self.values["rc"]
        return spline.reference_coefficients(lambda x: variance(rc * x), EDGE / rc)


WITH_HALO = KING | {"mass_to_light": 1.0, "rho_s": 20.0, "rs": 50.0}
EXAMPLES = {
    "isotropic": Example("none", KING, anisotropy.constant(0)),
    "osipkov-merritt": Example("none", KING, anisotropy.osipkov_merritt(0.25, 5)),
    "sinusoidal": Example("none", KING, anisotropy.sinusoidal(-0.5, EDGE)),
    "king-nfw": Example("nfw", WITH_HALO, anisotropy.osipkov_merritt(0.5, 27.5)),
}
NO_POINT = np.empty(0)  # This is the point of a setup that has no free parameter.


def gaussian_of(form):
    """The mean, the covariance and the least chi-square of a form, computed without our kernels."""
    covariance = np.linalg.inv(form[:-1, :-1])
    mean = -covariance @ form[:-1, -1]
    return mean, covariance, form[-1, -1] + form[:-1, -1] @ mean
