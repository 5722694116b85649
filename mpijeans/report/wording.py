"""The words that tables, figures and the page share."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from ..results import Fit

MASSES = ("stellar_mass", "mass_within_half_light", "mass_at_radius")
HEADLINES = ("stellar_mass", "mass_to_light", *MASSES[1:], "half_light_radius")


def heading(name: str, fit: Fit) -> str:
    return f"{name} [{fit.unit(name)}]".removesuffix(" []")


def coefficient_count(fit: Fit) -> str:
    """As the paper writes it: "7+1" is seven free coefficients, and a last one that is fixed at zero."""
    return f"{fit['coefficients']}{'+1' * fit['ends_at_zero']}"


def spline_name(fit: Fit) -> str:
    return f"n = {coefficient_count(fit)}, {fit['penalty'].replace('none', 'no')} penalty"


def training_status(training: Mapping[str, Any]) -> str:
    if training["alpha"] is None:
        return "not yet gathered"
    return "converged" if training["converged"] else "UNCONVERGED"


def warning_sources(items: Iterable[tuple[str, Mapping[str, Any]]]) -> dict[str, list[str]]:
    """Each warning once, with the names of all that gave it."""
    sources = defaultdict(list)
    for name, item in items:
        for warning in item["warnings"]:
            sources[warning].append(name)
    return sources


def measured_and_assumed(fit: Fit) -> str:
    """What in this fit comes from the data, and what from the model and the prior."""
    kinematics = fit.data["kinematics"]
    components, radii = set(kinematics["component"].tolist()), kinematics["radius"]
    sentences = ["The system is assumed to be spherical, in equilibrium and without rotation."]
    if fit["halo"] == "none":
        sentences.append(
            "Mass is assumed to follow light. The kinematics measure the scale of the mass; the shape of "
            "M(<r) and of the density is that of the tracer model, and is not measured."
        )
    elif len(components) == 1:
        sentences.append(
            "With one component of velocity, only the mass near the half-light radius is measured, and even "
            "that can be biased if the orbits are far from isotropic. The halo's shape rests on the prior, "
            "the constraints and the stiffness of the spline."
        )
    else:
        sentences.append(
            "The mass is measured where there are kinematics, and best near the half-light radius. "
            f"Elsewhere it follows from the assumed {fit['halo']} form of the halo."
        )
    if fit["halo"] != "none":
        sentences.append(
            "The split of the mass between stars and halo rests largely on the prior."
            if "stellar_mass" in fit["posterior"]
            else "The tracer is assumed to have no mass."
        )
    only = "line-of-sight velocities" if components == {0} else "proper motions in one direction"
    sentences.append(
        "Several components of velocity constrain the anisotropy directly."
        if len(components) > 1
        else f"There are only {only}, so the anisotropy is not measured directly: it follows from the "
        "assumed mass model."
    )
    if fit["penalty"] != "none":
        goal = "isotropy" if fit["penalty"] == "relative" else "a low and flat dispersion profile"
        sentences.append(f"Where the data are weak, the penalty pulls towards {goal}.")
    sentences.append(
        f"The kinematics span {radii.min():.4g} to {radii.max():.4g} pc; outside, the dynamics are extrapolated."
    )
    if fit.data["distance"]:
        sentences.append(f"The distance is fixed at {fit.data['distance']:g} pc, and adds no error.")
    return " ".join(sentences)
