"""What each draw of the paper's closure implies: profiles, radii and masses."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mpijeans.closures.paper import workspace as at
from mpijeans.closures.paper.likelihood import brightness, fill_parameters, place_model
from mpijeans.closures.paper.tables import tabulation as row
from mpijeans.closures.paper.tables.lookup import fill_design_point, grid_position, profile_root, tabulated_halo_mass
from mpijeans.closures.paper.workspace import PaperTarget, Workspace
from mpijeans.compiling.kernels import entry_kernel
from mpijeans.dynamics.constants import GRID_SOFTENING, VARIANCES
from mpijeans.dynamics.interpolation import interpolate
from mpijeans.observations.observation import Curves
from mpijeans.quantities import Prediction

if TYPE_CHECKING:
    from mpijeans.closures.paper.posterior import PaperPosterior

_PROFILES = (*VARIANCES, "brightness", "stellar_mass", "halo_mass", "stellar_density")
_SIZES = ("edge_radius", "stellar_mass", "half_light_radius", "projected_half_light_radius")
_VARIANCE_COUNT = len(VARIANCES)


@entry_kernel
def _fill_predictions(
    model: PaperTarget, states: np.ndarray, radii: np.ndarray, work: Workspace, profiles: np.ndarray, sizes: np.ndarray
) -> None:
    tables, parameters, design, free = model.tables, work.parameters, work.kinematics, model.prior.slots.size
    for draw in range(len(states)):
        fill_parameters(model.prior, states[draw], parameters)
        placement = place_model(tables, model.stellar_gravity, parameters, work.halo_speeds)
        rc, rs, density = placement.rc, parameters[at.RS], model.stellar_gravity * parameters[at.RHO0]
        sizes[draw, row.STRETCHED_EDGE] = rc * GRID_SOFTENING * math.sinh(placement.stretched_edge)
        for size in (row.LOG_TOTAL_MASS, row.LOG_HALF_LIGHT, row.LOG_PROJECTED_HALF_LIGHT):
            unit = density * rc**3 if size == row.LOG_TOTAL_MASS else rc
            sizes[draw, size] = unit * math.exp(interpolate(tables.scalars, placement.shape, size))
        for point in range(radii.shape[1]):
            radius, out = radii[draw, point], profiles[draw, point]
            position = grid_position(placement, radius)
            inside = 1.0 if position < 1 else 0.0
            for variance in range(_VARIANCE_COUNT):
                fill_design_point(tables, placement, work.halo_speeds, variance, position, design, 0)
                total = design[len(design) - 2, 0]
                for index in range(len(design) - 2):
                    total += design[index, 0] * states[draw, free + index]
                out[variance] = inside * total
            others = out[_VARIANCE_COUNT:]
            others[0] = brightness(tables, placement, parameters, position)
            others[1] = density * (rc * profile_root(tables, placement, row.MASS_CUBE_ROOT, position)) ** 3
            others[2] = 0.0
            if work.halo_speeds.size:
                log_mass = tabulated_halo_mass(tables, parameters[at.HALO_SHAPE], math.log(radius / rs))
                others[2] = parameters[at.RHO_S] * rs**3 * math.exp(log_mass)
            others[3] = (
                inside * density * abs(profile_root(tables, placement, row.DENSITY_TO_TWO_FIFTHS, position)) ** 2.5
            )


class PaperPrediction(Prediction):
    system = "paper"

    def __init__(self, posterior: "PaperPosterior", states: np.ndarray) -> None:
        self._posterior, self._states, setup = posterior, np.ascontiguousarray(states), posterior.setup
        fixed = {name: np.full(len(states), prior) for name, prior in setup.priors.items() if name not in setup.free}
        self.values, self.mass_at, self.has_edge = fixed | setup.values(states), setup.mass_at, setup.tracer.has_edge
        sizes = self._look_up(np.empty(0))[1]
        self.outermost_radius, self.half_light_radius = sizes["edge_radius"], sizes["half_light_radius"]
        self.projected_half_light_radius = sizes["projected_half_light_radius"]
        self.stellar_mass = None if setup.massless else sizes["stellar_mass"]

    def profiles(self, radii: np.ndarray) -> Curves:
        found = self._look_up(radii)[0]
        mass = found.pop("stellar_mass") + found.pop("halo_mass")
        density = found.pop("stellar_density") + self.dark_density(radii)
        radial = np.where(found["sigma2_rr"] > 0, found["sigma2_rr"], np.nan)
        return found | {"beta": 1 - found["sigma2_tt"] / (2 * radial), "mass": mass, "density": density}

    def mass(self, radius: np.ndarray) -> np.ndarray:
        return self.profiles(radius)["mass"]

    def density(self, radius: np.ndarray) -> np.ndarray:
        return self.profiles(radius)["density"]

    def dark_density(self, radius: np.ndarray) -> np.ndarray:
        halo, values = self._posterior.setup.halo, self.values
        if halo is None:
            return np.zeros((len(self._states), radius.shape[-1]))
        shape = values[halo.shape.name][:, None] if halo.shape else 0.0
        return values["rho_s"][:, None] * halo.density(np.maximum(radius, 1e-9) / values["rs"][:, None], shape)

    def _look_up(self, radii: np.ndarray) -> list[Curves]:
        posterior, count = self._posterior, len(self._states)
        radii = np.maximum(np.broadcast_to(radii, (count, radii.shape[-1])), 1e-9, order="C")
        values, sizes = np.empty((*radii.shape, len(_PROFILES))), np.empty((count, len(_SIZES)))
        _fill_predictions(posterior.target, self._states, radii, posterior.work, values, sizes)
        return [dict(zip(_PROFILES, np.moveaxis(values, 2, 0), strict=True)), dict(zip(_SIZES, sizes.T, strict=True))]
