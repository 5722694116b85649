"""Sentences that tell a reader what in a fit comes from the data, and what from the model and the prior."""

from mpijeans.data.profiles import COMPONENTS
from mpijeans.report.findings import model_name
from mpijeans.results import Fit

_PENALTY_GOALS = {"relative": "isotropy", "absolute": "a low and flat dispersion profile"}


def describe_model(fit: Fit) -> str:
    """One sentence that names a fit's data and the choices that define its model."""
    parts = [f'Data set "{fit["data"]}"', f"{fit['tracer']} tracer"]
    if fit["system"] == "paper":
        parts += [f"{fit['halo'].replace('none', 'no')} halo", model_name(fit)]
        parts.append(f"spline of order {fit['order']} with {fit['knots']} knots")
        parts.append("constraints on" if fit["constraints"] else "constraints off")
    else:
        parts.append(model_name(fit))
    return "; ".join(parts) + "."


def measured_and_assumed(fit: Fit) -> str:
    """A paragraph on how far the data decide a fit's light, mass, orbits and distance."""
    components = {COMPONENTS[index] for index in fit["goodness"]["kinematics"]["component"]}
    sentences = ["The system is assumed to be spherical, in equilibrium and without rotation."]
    if "tracer" not in fit["goodness"]:
        sentences.append("The shape of the light is assumed, since only its half-light radius was given.")
    sentences += [_about_mass(fit, components), _about_orbits(fit, components)]
    if goal := _PENALTY_GOALS.get(fit["penalty"]):
        sentences.append(f"Where the data are weak, the penalty pulls towards {goal}.")
    inner, outer = fit.kinematic_range
    sentences.append(f"The kinematics span {inner:.4g} to {outer:.4g} pc; outside, the dynamics are extrapolated.")
    if "distance" in fit["posterior"]:
        sentences.append("The error of the distance is in every interval.")
    elif fit.data["distance"]:
        sentences.append(f"The distance is fixed at {fit.data['distance']:g} pc, and adds no error.")
    return " ".join(sentences)


def _about_mass(fit: Fit, components: set[str]) -> str:
    if fit["system"] == "cluster":
        share = fit["posterior"]["share_beyond_kinematics"]["p50"]
        return (
            "The mass-to-light ratio may vary smoothly with radius; where the data are weak it follows the "
            f"trained trend. {share:.0%} of the total mass lies beyond the kinematics."
        )
    if fit["halo"] == "none":
        return (
            "Mass is assumed to follow light. The kinematics measure the scale of the mass; the shape of "
            "M(<r) and of the density is that of the tracer model, and is not measured."
        )
    if len(components) > 1 or "stars" in fit:
        halo = (
            "The mass is measured where there are kinematics, and best near the half-light radius. "
            f"Elsewhere it follows from the assumed {fit['halo']} form of the halo."
        )
    else:
        halo = (
            "With one component of velocity, only the mass near the half-light radius is measured, and even "
            "that can be biased if the orbits are far from isotropic. The halo's shape rests on the prior."
        )
    if "stellar_mass" in fit["posterior"]:
        return f"{halo} The split of the mass between stars and halo rests largely on the prior."
    return f"{halo} The tracer is assumed to have no mass."


def _about_orbits(fit: Fit, components: set[str]) -> str:
    if len(components) > 1:
        return "Several components of velocity constrain the anisotropy directly."
    only = "line-of-sight velocities" if components == {"los"} else "proper motions in one direction"
    if "stars" in fit:
        return f"There are only {only}, so the anisotropy rests on the shape of their distribution and on the prior."
    basis = "assumed mass model" if fit["system"] == "paper" else "prior"
    return f"There are only {only}, so the anisotropy is not measured directly: it follows from the {basis}."
