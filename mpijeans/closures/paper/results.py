"""The profiles, the tests and the BIC of a fit under the paper's closure.

What a reader must know of a fit under the paper's closure.
"""

import numpy as np

from mpijeans.closures.paper import workspace as at
from mpijeans.closures.paper.maximum import information_criteria
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.inference.diagnostics import bands, leans_on, misfit, tests_of_fit, thinned
from mpijeans.inference.interfaces import Record
from mpijeans.observations.light_profile import LightProfile
from mpijeans.observations.observation import Curves

_BAND_DRAWS = 2000


def paper_results(
    posterior: PaperPosterior, states: np.ndarray, best: np.ndarray, columns: Curves, seed: int
) -> Record:
    radii, reach = _radii(posterior.setup, columns)
    point = best[: posterior.free]
    coefficients = posterior.draw_coefficients(point, _BAND_DRAWS, seed)
    at_best_point = np.column_stack([np.tile(point, (_BAND_DRAWS, 1)), coefficients])
    found: Record = {"radius": radii, "goodness": _goodness(posterior, best)}
    for key, draws in (("bands", thinned(states, _BAND_DRAWS)), ("coefficient_bands", at_best_point)):
        found[key] = bands(posterior.profiles(draws, radii))
        for name in ("beta", "sigma2_tt"):
            found[key][name][:, radii > reach] = np.nan
    return information_criteria(posterior, states, best) | found


def _radii(setup: PaperSetup, columns: Curves) -> tuple[np.ndarray, float]:
    """Where to give profiles, and the radius beyond which they need not be physical."""
    data = np.r_[setup.observations.tracer.radius, setup.observations.kinematics.radius]
    rc = float(np.median(columns.get("rc", setup.priors["rc"])))
    edge = float(np.median(columns.get("tidal_radius", rc * setup.family.structures[0].edge)))
    start, end = max(min(data[data > 0].min(), rc) / 10, data.max() / 1e4), 1.1 * data.max()
    if setup.observations.size:
        end = max(end, 3 * rc)
    return np.union1d(np.geomspace(start, end, 70), np.linspace(start, end, 50)[1:-1]), setup.tracer.reach * edge


def _goodness(posterior: PaperPosterior, best: np.ndarray) -> Record:
    model, tracer = posterior.predict(best[None]), posterior.setup.observations.tracer
    values = {"brightness_error_scale": np.ones(1), "dispersion_error_scale": np.ones(1)} | model.values
    posterior.condition(best[: posterior.free])
    work, n = posterior.work, posterior.setup.spline.coefficients
    # A penalty leaves the spline fewer effective parameters than it has coefficients. The mass adds one.
    spline_freedom = float(np.sum(work.axes @ work.data_form[:n, :n] * work.axes))
    found = {"kinematics": tests_of_fit([posterior.dispersions.compare(model.profiles, values)], spline_freedom + 1)}
    if not len(tracer.radius):
        return found
    tracer_freedom = 2 + sum(slot in (at.SHAPE, at.BACKGROUND) for slot in posterior.target.prior.slots)
    return {"tracer": tests_of_fit([LightProfile(tracer).compare(model.profiles, values)], tracer_freedom)} | found


# Doubling the limit moves a coefficient that fills its range by sqrt(3) deviations, and so such a mass by half of one.
_TELLING_CORRELATION = 0.5 / np.sqrt(3)


def paper_warnings(setup: PaperSetup, fit: Record) -> list[str]:
    observations = setup.observations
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
