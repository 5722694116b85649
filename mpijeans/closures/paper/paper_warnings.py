"""What a reader must know of a fit under the paper's closure."""

import numpy as np

from ...data.profiles import Observations
from ...inference.diagnostics import leans_on
from ...inference.goodness import misfit
from ...inference.interfaces import Record

# Doubling the limit moves a coefficient that fills its range by sqrt(3) deviations, and so such a mass by half of one.
_TELLING_CORRELATION = 0.5 / np.sqrt(3)


def paper_warnings(observations: Observations, fit: Record) -> list[str]:
    found, tracer, dark = [], observations.tracer, fit["halo"] != "none"
    if any(map(misfit, fit["goodness"].values())):
        system = "dwarf" if dark or observations.stars else "cluster"
        found.append(
            f"A {fit['tracer'].capitalize()} model is too rigid for these data. "
            f"Run the same data with `mpijeans fit --system {system}`, and without --tracer."
        )
    if fit["penalty"] != "relative" and _limit_matters(fit):
        found.append(
            f"The spline leans on its prior at coefficient_limit = {fit['coefficient_limit']:g}, which there sets the "
            "interval. Use the relative penalty or fewer coefficients, or raise that limit."
        )
    if "rc" in fit["posterior"] and fit["posterior"]["rc"]["p16"] < min(tracer.radius, default=0) / 2:
        found.append(
            "The data do not resolve the core, so rc, the central density and the inner profiles rest on the prior."
        )
    if fit["penalty"] == "absolute":
        found.append("The paper's penalty biases the mass low. To measure a mass, use the relative penalty.")
    if not fit["constraints"]:
        found.append("The constraints are off, so the solutions need not be physical.")
    if dark and not observations.kinematics.component.any():
        found.append(
            "With line-of-sight velocities alone, the halo's shape and the anisotropy rest on the prior. The mass is "
            "best known near the half-light radius, yet strongly radial orbits can double it, far beyond its interval. "
            "`mpijeans fit --system dwarf` tells them apart from single stars."
        )
    return found


def _limit_matters(fit: Record) -> bool:
    """A coefficient that no data see, such as the central one, always fills its range. That alone does no harm."""
    chains, limit = {name: draws.ravel() for name, draws in fit["chains"].items()}, fit["coefficient_limit"]
    masses = [draws for name, draws in chains.items() if fit["declarations"][name]["unit"] == "Msun" and np.ptp(draws)]
    leaning = [draws for name, draws in chains.items() if name.startswith("a_") and leans_on(draws, limit)]
    piled_up = any(np.median(draws) > 2 / 3 * limit for draws in leaning)
    return piled_up or any(abs(np.corrcoef(a, mass)[0, 1]) > _TELLING_CORRELATION for a in leaning for mass in masses)
