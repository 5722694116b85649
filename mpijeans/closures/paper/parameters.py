"""The parameters of a model under the paper's closure, with their default priors.

Which ones a model has depends on its tracer, its halo and the kind of its data.
"""

import itertools
from dataclasses import replace

from mpijeans.closures.paper import layout
from mpijeans.components.halos import HALOS, SCALE_RADIUS, Halo
from mpijeans.components.parameters import LogUniform, Parameter, Scales
from mpijeans.components.tracers import CORE_RADIUS, TRACER_DENSITY, TRACERS, Tracer
from mpijeans.data.profiles import Observations
from mpijeans.observations import binned_dispersions, light_profile

CENTRAL_DENSITY = Parameter(
    "rho0",
    r"\rho_0",
    "Msun/pc^3",
    "Central density",
    "The stars' mass density at the centre.",
    prior=LogUniform(1e-5, 1e5, "density"),
)
MASS_TO_LIGHT = Parameter(
    "mass_to_light",
    r"\Upsilon",
    "Msun/Lsun",
    "Mass-to-light ratio",
    "The stellar mass for each unit of light. With a halo its prior is 0.1 to 30.",
    "headline",
    prior=LogUniform(0.01, 1e4),
)
MASS_PER_COUNT = Parameter(
    "mass_per_count",
    r"m_\star",
    "Msun",
    "Mass for each counted star",
    "It takes the place of mass_to_light if the tracer is star counts.",
    prior=LogUniform(1e-4, 1e4, "mass_per_light"),
)
HALO_DENSITY = Parameter(
    "rho_s",
    r"\rho_s",
    "Msun/pc^3",
    "Scale density of the halo",
    "The factor in front of the halo's density law.",
    prior=LogUniform(1e-6, 1e3, "density"),
)
HALO_RADIUS = SCALE_RADIUS.with_prior(LogUniform(0.5, 100, "radius"))
SMOOTHING = Parameter(
    "lambda",
    r"\lambda",
    "",
    "Smoothing",
    "The strength of the penalty. That of the absolute penalty presumes pc and km/s.",
    prior=1.0,
)
_BACKGROUND = replace(
    light_profile.BACKGROUND,
    meaning="It is fitted for star counts, and is otherwise zero.",
    prior=LogUniform(1e-9, 1, "brightness"),
)
PARAMETER_INDICES = {
    TRACER_DENSITY.name: layout.RHO0,
    CENTRAL_DENSITY.name: layout.RHO0,
    CORE_RADIUS.name: layout.RC,
    MASS_TO_LIGHT.name: layout.MASS_TO_LIGHT,
    MASS_PER_COUNT.name: layout.MASS_TO_LIGHT,
    HALO_DENSITY.name: layout.RHO_S,
    HALO_RADIUS.name: layout.RS,
    SMOOTHING.name: layout.SMOOTHING,
    _BACKGROUND.name: layout.BACKGROUND,
    light_profile.ERROR_SCALE.name: layout.BRIGHTNESS_SCALE,
    binned_dispersions.ERROR_SCALE.name: layout.DISPERSION_SCALE,
}


def mass_parameters(tracer: Tracer, halo: Halo | None, massless: bool, counts: bool) -> list[Parameter]:
    """The parameters of the mass model, with priors that are not yet scaled to any data.

    A `massless` tracer exerts no force. `counts` says that its profile is star counts, and not a brightness.
    """
    found = [tracer.shape] if tracer.shape else []
    if massless:
        found += [TRACER_DENSITY, CORE_RADIUS]
    elif counts:
        found += [CENTRAL_DENSITY, CORE_RADIUS, MASS_PER_COUNT]
    else:
        # Stars alone are never much darker than 30. Without a halo, they must stand for all the mass.
        found += [CENTRAL_DENSITY, CORE_RADIUS, MASS_TO_LIGHT.with_prior((0.1, 30.0)) if halo else MASS_TO_LIGHT]
    if halo:
        found += [HALO_DENSITY, HALO_RADIUS]
        if halo.shape:
            found.append(halo.shape.with_prior(halo.shape.limits))
    return found


def every_parameter() -> list[Parameter]:
    """The parameters, but for lambda, that any tracer, halo and data can bring, with repeats. The manual lists them."""
    models = itertools.product(TRACERS.values(), [None, *HALOS.values()], (False, True), (False, True))
    found = [each for model in models for each in mass_parameters(*model)]
    return [*found, _BACKGROUND, light_profile.ERROR_SCALE, binned_dispersions.ERROR_SCALE]


def default_parameters(
    observations: Observations, scales: Scales, tracer: Tracer, halo: Halo | None, massless: bool
) -> dict[str, Parameter]:
    """Every parameter of the model but lambda, by name, with its default prior scaled to the data."""
    profile, size = observations.tracer, observations.size
    counts = profile.quantity == "counts"
    found = mass_parameters(tracer, halo, massless, counts)
    found.append(_BACKGROUND if counts else _BACKGROUND.with_prior(0.0))
    if profile.noise != "poisson":
        scale = light_profile.ERROR_SCALE
        found.append(scale if profile.errors_from_weights else scale.with_prior(1.0))
    found.append(binned_dispersions.ERROR_SCALE)
    # A published size says nothing of how bright the system is, so the parameters that set its brightness are fixed.
    fixed = {"tracer_density": 1.0, "mass_per_count": 1.0, "background": 0.0} if size else {}
    if size and not size.error:
        fixed["rc"] = size.radius
    return {each.name: each.with_prior(fixed.get(each.name, each.prior)).scaled_to(scales) for each in found}
