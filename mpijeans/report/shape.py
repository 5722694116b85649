"""What to say of a dwarf's shape: whether a fit allows for it, from what, and which values are those of a sphere."""

from collections.abc import Collection

from mpijeans.report.findings import headlines
from mpijeans.report.notation import Number, Term, estimate
from mpijeans.results import Fit

IF_SPHERICAL = "if spherical"
WITH_SHAPE = "with the shape"
PARAMETER_NOTE = "Fitted parameters, such as the halo's, describe the sphere that was fitted."
# Proper motions say little of the shape unless they give the ratio of the variances to better than this, in ln.
_USEFUL_SHARE_ERROR = 0.3


def if_spherical(name: str, fit: Fit) -> Number | None:
    """The interval or the upper limit of the quantity `name` for a sphere, or None if the fit does not have it."""
    levels = (fit.get("if_spherical") or {}).get(name)
    return estimate(levels, fit.unit(name)) if levels else None


def spherical_term(heading: Term, name: str) -> Term:
    """The heading of the quantity `name` for a sphere, given its usual `heading`."""
    return Term(f"{name}_if_spherical", f"{heading.label}, {IF_SPHERICAL}", heading.unit)


def changed_masses(fits: Collection[Fit]) -> dict[str, Term]:
    """The headings for a sphere, by name, of the main masses, densities and factors that the shape has changed."""
    found = {}
    for name, heading in headlines(fits).items():
        having = [fit for fit in fits if fit.allows_for_shape and name in fit["if_spherical"]]
        is_changed = any(fit["if_spherical"][name] != fit["posterior"][name] for fit in having)
        if is_changed and heading.unit.startswith(("Msun", "dex")):
            found[name] = spherical_term(heading, name)
    return found


def motions_narrow_shape(fit: Fit) -> bool:
    """Whether a fit that allows for the shape has proper motions that are good enough to narrow it."""
    error = fit["shape"]["share_error"]
    return error is not None and error < _USEFUL_SHARE_ERROR


def statement(fit: Fit) -> str:
    """A few sentences on whether a dwarf's values allow for its shape, and on what is known of that shape."""
    if not fit.allows_for_shape:
        return "The galaxy is taken as a sphere, so the intervals leave out its shape."
    shape = fit["shape"]
    ellipticity, error = shape["ellipticity"], shape["ellipticity_error"]
    text = "The values allow for the galaxy's shape and the angle of view"
    if ellipticity is None:
        text += ". No ellipticity was given or measured, so the shapes are those of the prior."
    elif shape["source"] == "given":
        text += f", for the given ellipticity of {ellipticity:g}, which is taken to be good to {error:.2g}."
    else:
        text += f", for an ellipticity of {ellipticity:.3f} +- {error:.3f}, measured from the positions."
    if motions_narrow_shape(fit):
        return f"{text} The proper motions narrow the shape."
    if shape["share_error"] is not None:
        return f"{text} The proper motions are too few or too noisy to narrow the shape much."
    return text


def table_notes(fits: Collection[Fit]) -> list[str]:
    """A sentence to stand below a table of many fits, if any of them allows for the shape."""
    count = sum(fit.allows_for_shape for fit in fits)
    if not count:
        return []
    which = "" if count == len(fits) else f" of {count} of these {len(fits)} fits"
    return [f"The values{which} allow for the galaxy's shape, unless they are marked '{IF_SPHERICAL}'."]
