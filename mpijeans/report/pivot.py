"""Names the radius inside which a flexible model's mass parameter is measured.

That radius, the pivot, is fixed from the data before the fit. It is not the half-light radius, so without its value
this mass would seem to contradict the mass inside the half-light radius.
"""

import numpy as np

from mpijeans.results import PERCENTILES, Fit

_MASSES = {"halo_mass": "Dark mass", "pivot_mass": "Stellar mass"}
_FACTOR = 1.5  # This is as in `Frame.pivot`, which is slow to import.
_RULE = f"{_FACTOR} times a first guess at the projected half-light radius"


def label(name: str, fit: Fit) -> str | None:
    """Such as "Dark mass inside 366 pc". It is None for any other quantity than a mass inside the pivot."""
    if name not in _MASSES or fit["system"] == "paper":
        return None
    if radius := _stored_radius(fit):
        return f"{_MASSES[name]} inside {_rounded(radius, 3)} pc"
    if radius := _radius_that_holds(name, fit):
        return f"{_MASSES[name]} inside about {_rounded(radius, 2)} pc"
    return f"{_MASSES[name]} inside {_RULE}"


def meaning(name: str, fit: Fit) -> str | None:
    """What to say beside the `label`, if there is one."""
    if label(name, fit) is None:
        return None
    text = f"It sets the scale of the model. Its radius is not the half-light radius, but {_RULE}."
    return f"{text} That radius grows with the fitted distance." if "distance" in fit["parameters"] else text


def _stored_radius(fit: Fit) -> float | None:
    populations = (fit.get("model") or {}).get("populations", [])
    return _FACTOR * populations[0]["scales"]["radius"] if len(populations) == 1 else None


def _radius_that_holds(name: str, fit: Fit) -> float | None:
    """Results that do not store their model still show the pivot, as where the median mass profile reaches this mass.

    That holds only if the model has no other mass, if this one is measured, and if the stored profile is that of the
    sphere that was sampled, which it is not when proper motions measure a dwarf's shape.
    """
    masses = [key for key, each in fit.declarations.items() if "prior" in each and each["unit"].startswith("Msun")]
    is_measured = name in fit["posterior"] and not fit["upper_limits"]
    if masses != [name] or not is_measured or "sky_variance_factor" in fit["parameters"]:
        return None
    sphere = fit["spherical_bands"] if fit.allows_for_shape else fit["bands"]
    profile = sphere["mass"][PERCENTILES.index("p50")]
    known = profile > 0
    log_radius = np.interp(np.log(fit["posterior"][name]["p50"]), np.log(profile[known]), np.log(fit["radius"][known]))
    return float(np.exp(log_radius))


def _rounded(radius: float, digits: int) -> str:
    return f"{float(f'{radius:.{digits}g}'):g}"
