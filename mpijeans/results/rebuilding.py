"""Makes the setup of a stored fit again, from its record, its data and its job.

A flexible fit stores its model. The paper's fits, and those of releases that did not, are rebuilt from their
description. Whether the result is right is for the caller to check.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpijeans.closures.flexible.recipe import FlexibleRecipe
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.closures.flexible.stored import observations_from, priors_from, setup_from
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.closures.paper.tabulation import Spline
from mpijeans.components.component import EXTRAS
from mpijeans.components.halos import HALOS
from mpijeans.components.light import TRACERS
from mpijeans.components.parameters import Hyperprior
from mpijeans.data.profiles import Observations
from mpijeans.errors import InputError

Stored = Mapping[str, Any]


def rebuilt_setup(fit: Stored, data: Stored, keys: Stored) -> FlexibleSetup | PaperSetup:
    """The setup of a fit. `keys` are those of its table in the job. An InputError gives the cause if there is none."""
    try:
        observations = observations_from(data if fit["system"] != "paper" else {**data, "stars": None})
    except (KeyError, TypeError):
        raise InputError("the release that made it stored less of the stars than the model now needs.") from None
    if fit["system"] == "paper":
        return _paper_setup(fit, observations)
    if "model" in fit:
        return setup_from(fit["model"], observations)
    return _standard_setup(fit, data, keys, observations)


def _paper_setup(fit: Stored, observations: Observations) -> PaperSetup:
    hyperprior = fit["hyperprior"]
    return PaperSetup(
        observations=observations,
        tracer=TRACERS[fit["tracer"]],
        halo=None if fit["halo"] == "none" else _registered(fit["halo"], HALOS),
        spline=Spline(fit["coefficients"], fit["order"], fit["knots"], fit["ends_at_zero"]),
        priors=priors_from(fit["priors"]),
        coefficient_limit=fit["coefficient_limit"],
        penalty=fit["penalty"],
        curvature_weight=fit["curvature_weight"],
        hyperprior=hyperprior and Hyperprior(hyperprior["alpha"], hyperprior["beta"]),
        constraints=fit["constraints"],
        mass_at=fit["mass_at"],
    )


def _standard_setup(fit: Stored, data: Stored, keys: Stored, observations: Observations) -> FlexibleSetup:
    """The model of `--system` as it is today, with the options and the priors of an earlier release's fit."""
    recipe = FlexibleRecipe(
        fit["system"],
        fit["tracer"],
        None if fit["halo"] == "none" else replace(_registered(fit["halo"], HALOS), edge=fit["halo_edge"]),
        point_mass="point_mass" in fit["declarations"],
        binaries=keys.get("binaries", "binary_fraction" in fit["best"]),
        luminosity=keys.get("luminosity"),
        distance=data["distance"],
        distance_error=data["distance_error"],
        mass_at=fit["mass_at"],
        extras=tuple(_registered(name, EXTRAS) for name in dict.fromkeys(keys.get("components", ()))),
        spherical=fit.get("shape") is None,
        populations=fit["populations"]["count"] if fit["populations"] else 1,
    )
    smoothing = {}
    for strength in recipe.strengths:
        # Mixed populations share the hyperprior of their orbits.
        if stored := fit["hyperpriors"].get(f"lambda_{strength}") or fit["hyperpriors"].get(f"lambda_{strength}_1"):
            # A spline may have gained coefficients since.
            added = [0.0] * (len(recipe.shipped[strength].trend) - len(stored["trend"]))
            smoothing[strength] = Hyperprior(stored["alpha"], stored["beta"], (*stored["trend"], *added))
    setup = recipe.setup(observations, smoothing)
    # A default prior may not be the plain range that is stored of it, so only those that differ are set.
    defaults = priors_from(setup.description()["priors"])
    priors = {name: prior for name, prior in priors_from(fit["priors"]).items() if prior != defaults.get(name)}
    for each in setup.parameters:
        if each.name not in fit["declarations"] and each.default is not None:
            priors[each.name] = each.default
    return replace(setup, priors=priors)


def _registered(name: str, registry: Stored) -> Any:
    if name not in registry:
        raise InputError(
            f"it needs a component that is registered as {name!r}. Import the module that defines it first."
        )
    return registry[name]
