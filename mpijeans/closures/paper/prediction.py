"""The profiles, radii and masses that draws of the paper's closure imply."""

import math

import numpy as np

from mpijeans.closures.paper import layout, lookup, tabulation
from mpijeans.closures.paper.layout import PaperTarget, Workspace
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.compiling.kernels import entry_kernel
from mpijeans.dynamics import VARIANCES
from mpijeans.dynamics.numerics import GRID_SOFTENING, interpolate
from mpijeans.observations.observation import Curves
from mpijeans.quantities import Prediction

# The first axis of the profiles that the kernel fills holds VARIANCES, and then these four.
_VARIANCE_COUNT = len(VARIANCES)
_PROFILE_COUNT = _VARIANCE_COUNT + 4
_BRIGHTNESS, _STELLAR_MASS, _STELLAR_DENSITY, _HALO_MASS = range(_VARIANCE_COUNT, _PROFILE_COUNT)
# The first axis of the sizes that it fills holds these.
_EDGE, _TOTAL_STELLAR_MASS, _HALF_LIGHT, _PROJECTED_HALF_LIGHT = _SIZES = range(4)

_LEAST_RADIUS = 1e-9  # A radius of zero is moved out to this many pc, since a halo's cusp is infinite there.


@entry_kernel
def _fill_predictions(
    target: PaperTarget, states: np.ndarray, radii: np.ndarray, work: Workspace, profiles: np.ndarray, sizes: np.ndarray
) -> None:
    """Fill `profiles`, of shape (profiles, draws, radii), and `sizes`, of shape (sizes, draws).

    `radii` has the shape (draws, radii). The variances follow the *design equation* of docs/method.md. `profiles`
    must start as zeros, which stay wherever the model has no stars or no halo.
    """
    tables, parameters = target.tables, work.parameters
    column = work.kinematics[:, 0]  # This serves as scratch space for one column of a design.
    for draw in range(len(states)):
        coefficients = states[draw, target.prior.free_indices.size :]
        lookup.fill_parameters(target.prior, states[draw], parameters)
        placement = lookup.place_model(tables, target.massless, parameters, work.halo_speeds)
        shape, rc, rho0 = placement.shape, placement.rc, placement.rho0
        total_mass = math.exp(interpolate(tables.scalars, shape, tabulation.LOG_TOTAL_MASS))
        half_light = math.exp(interpolate(tables.scalars, shape, tabulation.LOG_HALF_LIGHT))
        projected_half_light = math.exp(interpolate(tables.scalars, shape, tabulation.LOG_PROJECTED_HALF_LIGHT))
        sizes[_EDGE, draw] = rc * GRID_SOFTENING * math.sinh(placement.stretched_edge)
        sizes[_TOTAL_STELLAR_MASS, draw] = rho0 * rc**3 * total_mass
        sizes[_HALF_LIGHT, draw] = rc * half_light
        sizes[_PROJECTED_HALF_LIGHT, draw] = rc * projected_half_light
        for i in range(radii.shape[1]):
            position = lookup.grid_position(placement, radii[draw, i])
            profiles[_BRIGHTNESS, draw, i] = lookup.brightness(tables, placement, parameters, position)
            mass_root = lookup.profile_root(tables, placement, tabulation.MASS_CUBE_ROOT, position)
            profiles[_STELLAR_MASS, draw, i] = rho0 * (rc * mass_root) ** 3
            if work.halo_speeds.size:
                rs = parameters[layout.RS]
                log_mass = lookup.log_halo_mass(tables, parameters[layout.HALO_SHAPE], math.log(radii[draw, i] / rs))
                profiles[_HALO_MASS, draw, i] = parameters[layout.RHO_S] * rs**3 * math.exp(log_mass)
            if position >= 1:
                continue
            density_root = lookup.profile_root(tables, placement, tabulation.DENSITY_TO_TWO_FIFTHS, position)
            profiles[_STELLAR_DENSITY, draw, i] = rho0 * abs(density_root) ** 2.5
            for variance in range(_VARIANCE_COUNT):
                lookup.fill_design_column(tables, placement, work.halo_speeds, variance, position, column)
                total = column[lookup.FORCE]
                for row in range(coefficients.size):
                    total += column[row] * coefficients[row]
                profiles[variance, draw, i] = total


class PaperPrediction(Prediction):
    """What several states imply. `states` has the shape (draws, dimensions), and `target` is the packed `setup`.

    Every method takes radii in pc, with shape (radii,) or (draws, radii), and gives values with the latter shape.
    """

    system = "paper"

    def __init__(self, setup: PaperSetup, target: PaperTarget, states: np.ndarray) -> None:
        self._halo = setup.halo
        self._target = target
        self._states = np.ascontiguousarray(states)
        self.values = {name: np.full(len(states), value) for name, value in setup.fixed.items()} | setup.values(states)
        self.mass_at = setup.mass_at
        self.has_edge = setup.tracer.has_edge
        _, sizes = self._look_up(np.empty(0))
        self.outermost_radius = sizes[_EDGE]
        self.half_light_radius = sizes[_HALF_LIGHT]
        self.projected_half_light_radius = sizes[_PROJECTED_HALF_LIGHT]
        self.stellar_mass = None if setup.massless else sizes[_TOTAL_STELLAR_MASS]

    def profiles(self, radii: np.ndarray) -> Curves:
        """VARIANCES in (km/s)^2, `brightness`, `beta`, and the `mass` and `density` of the stars and halo together."""
        profiles, _ = self._look_up(radii)
        found = dict(zip(VARIANCES, profiles[:_VARIANCE_COUNT], strict=True))
        radial = np.where(found["sigma2_rr"] > 0, found["sigma2_rr"], np.nan)
        return found | {
            "brightness": profiles[_BRIGHTNESS],
            "beta": 1 - found["sigma2_tt"] / (2 * radial),
            "mass": profiles[_STELLAR_MASS] + profiles[_HALO_MASS],
            "density": profiles[_STELLAR_DENSITY] + self.dark_density(radii),
        }

    def mass(self, radius: np.ndarray) -> np.ndarray:
        """The mass of the stars and the halo inside each radius, in Msun."""
        return self.profiles(radius)["mass"]

    def density(self, radius: np.ndarray) -> np.ndarray:
        """The density of the stars and the halo, in Msun/pc^3."""
        return self.profiles(radius)["density"]

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        """The density of the halo, in Msun/pc^3, which is zero if there is none."""
        if self._halo is None:
            return np.zeros((len(self._states), radius.shape[-1]))
        shape = self.values[self._halo.shape.name][:, None] if self._halo.shape else 0.0
        scaled_radius = np.maximum(radius, _LEAST_RADIUS) / self.values["rs"][:, None]
        return self.values["rho_s"][:, None] * self._halo.density(scaled_radius, shape)

    def _look_up(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `profiles` and `sizes` of `_fill_predictions`."""
        draws = len(self._states)
        radii = np.maximum(np.broadcast_to(radii, (draws, radii.shape[-1])), _LEAST_RADIUS, order="C")
        profiles = np.zeros((_PROFILE_COUNT, *radii.shape))
        sizes = np.empty((len(_SIZES), draws))
        _fill_predictions(self._target, self._states, radii, layout.new_workspace(self._target), profiles, sizes)
        return profiles, sizes
