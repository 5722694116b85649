"""What in a fit comes from the data, and what from the model and the prior."""

from mpijeans.report.wording import model_name
from mpijeans.results import Fit


def describe_model(fit: Fit) -> str:
    parts = [f'Data set "{fit["data"]}"', f"{fit['tracer']} tracer"]
    if fit["system"] != "paper":
        return "; ".join([*parts, model_name(fit)]) + "."
    parts += [f"{fit['halo'].replace('none', 'no')} halo", model_name(fit)]
    parts.append(f"spline of order {fit['order']} with {fit['knots']} knots")
    return "; ".join([*parts, f"constraints {'on' if fit['constraints'] else 'off'}."])


def measured_and_assumed(fit: Fit) -> str:
    components = set(fit["goodness"]["kinematics"]["component"].tolist())
    sentences = ["The system is assumed to be spherical, in equilibrium and without rotation."]
    if "tracer" not in fit["goodness"]:
        sentences.append("The shape of the light is assumed, since only its half-light radius was given.")
    sentences += _of_mass(fit, len(components) > 1) + _of_orbits(fit, components)
    inner, outer = fit.kinematic_range
    sentences.append(f"The kinematics span {inner:.4g} to {outer:.4g} pc; outside, the dynamics are extrapolated.")
    if "distance" in fit["posterior"]:
        sentences.append("The error of the distance is in every interval.")
    elif fit.data["distance"]:
        sentences.append(f"The distance is fixed at {fit.data['distance']:g} pc, and adds no error.")
    return " ".join(sentences)


def _of_mass(fit: Fit, several_components: bool) -> list[str]:
    if fit["system"] == "cluster":
        share = fit["posterior"]["share_beyond_kinematics"]["p50"]
        return [
            "The mass-to-light ratio may vary smoothly with radius; where the data are weak it follows the "
            f"trained trend. {share:.0%} of the total mass lies beyond the kinematics."
        ]
    if fit["halo"] == "none":
        return [
            "Mass is assumed to follow light. The kinematics measure the scale of the mass; the shape of "
            "M(<r) and of the density is that of the tracer model, and is not measured."
        ]
    if several_components or "stars" in fit:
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
        return [halo, "The split of the mass between stars and halo rests largely on the prior."]
    return [halo, "The tracer is assumed to have no mass."]


def _of_orbits(fit: Fit, components: set[int]) -> list[str]:
    only = "line-of-sight velocities" if components == {0} else "proper motions in one direction"
    if len(components) > 1:
        source = "Several components of velocity constrain the anisotropy directly."
    elif "stars" in fit:
        source = f"There are only {only}, so the anisotropy rests on the shape of their distribution and on the prior."
    else:
        basis = "assumed mass model" if fit["system"] == "paper" else "prior"
        source = f"There are only {only}, so the anisotropy is not measured directly: it follows from the {basis}."
    goal = {"relative": "isotropy", "absolute": "a low and flat dispersion profile"}.get(fit["penalty"])
    return [source] + [f"Where the data are weak, the penalty pulls towards {goal}."] * bool(goal)
