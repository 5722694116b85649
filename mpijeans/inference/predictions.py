"""What each draw of a posterior implies: profiles, radii and masses."""

import math
from typing import Any

import numpy as np

from ..dynamics import tables as row
from ..dynamics.compiling import entry_kernel
from ..dynamics.constants import GRID_SOFTENING, VARIANCES
from ..dynamics.halos import HALOS
from ..dynamics.lookup import fill_design_point, grid_position, halo_log_mass, interpolate, profile_root
from ..dynamics.tracers import TRACERS
from . import layout as at
from .layout import Model, Workspace
from .likelihood import brightness, fill_parameters, place_model
from .posterior import Posterior

_PROFILES = (*VARIANCES, "brightness", "stellar_mass", "halo_mass", "stellar_density")
_SIZES = ("edge_radius", "stellar_mass", "half_light_radius", "projected_half_light_radius")
_VARIANCE_COUNT = len(VARIANCES)


@entry_kernel
def _fill_predictions(
    model: Model, states: np.ndarray, radii: np.ndarray, work: Workspace, profiles: np.ndarray, sizes: np.ndarray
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
                log_mass = halo_log_mass(tables.halo_log_mass, parameters[at.INNER_SLOPE], math.log(radius / rs))
                others[2] = parameters[at.RHO_S] * rs**3 * math.exp(log_mass)
            others[3] = (
                inside * density * abs(profile_root(tables, placement, row.DENSITY_TO_TWO_FIFTHS, position)) ** 2.5
            )


def _predict(posterior: Posterior, states: np.ndarray, radii: np.ndarray) -> list[dict[str, np.ndarray]]:
    radii = np.maximum(np.broadcast_to(radii, (len(states), radii.shape[-1])), 1e-9, order="C")
    values, sizes = np.empty((*radii.shape, len(_PROFILES))), np.empty((len(states), len(_SIZES)))
    _fill_predictions(posterior.model, np.ascontiguousarray(states), radii, posterior.work, values, sizes)
    return [dict(zip(_PROFILES, np.moveaxis(values, 2, 0), strict=True)), dict(zip(_SIZES, sizes.T, strict=True))]


def profiles(posterior: Posterior, states: np.ndarray, radii: np.ndarray) -> dict[str, np.ndarray]:
    """Each with shape (states, radii). `radii`, in pc, may have a row for each state."""
    setup, found = posterior.setup, _predict(posterior, states, radii)[0]
    mass, density = found.pop("stellar_mass") + found.pop("halo_mass"), found.pop("stellar_density")
    if setup.halo != "none":
        values: dict[str, Any] = {"inner_slope": 1.0} | setup.priors | setup.values(states[:, None])
        density = density + values["rho_s"] * HALOS[setup.halo].density(
            np.maximum(radii, 1e-9) / values["rs"], values["inner_slope"]
        )
    radial = np.where(found["sigma2_rr"] > 0, found["sigma2_rr"], np.nan)
    return found | {"beta": 1 - found["sigma2_tt"] / (2 * radial), "mass": mass, "density": density}


def derived_quantities(posterior: Posterior, states: np.ndarray, mass_at: float | None) -> dict[str, np.ndarray]:
    """Those that apply to the model, one value for each state."""
    setup, sizes = posterior.setup, _predict(posterior, states, np.empty(0))[1]
    radii = np.column_stack([sizes["half_light_radius"], np.full(len(states), mass_at or 1.0)])
    masses = profiles(posterior, states, radii)["mass"]
    quantities = {} if setup.massless else {"stellar_mass": sizes["stellar_mass"]}
    quantities["mass_within_half_light"] = masses[:, 0]
    if mass_at:
        quantities["mass_at_radius"] = masses[:, 1]
    quantities |= {name: sizes[name] for name in ("half_light_radius", "projected_half_light_radius")}
    if TRACERS[setup.tracer].has_edge:
        quantities["tidal_radius"] = sizes["edge_radius"]
    return quantities
