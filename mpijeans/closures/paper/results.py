"""The bands, the tests of fit, the BIC and the warnings of a finished fit under the paper's closure."""

import math

import numpy as np

from mpijeans.closures.paper import layout
from mpijeans.closures.paper.posterior import PaperPosterior
from mpijeans.closures.paper.setup import PaperSetup
from mpijeans.inference.diagnostics import bands, goodness_fault, leans_on, tests_of_fit, thinned
from mpijeans.inference.interfaces import LOG_LIKELIHOOD, Record
from mpijeans.observations.light_profile import LightProfile
from mpijeans.observations.observation import Curves

_BAND_DRAWS = 2000
# Doubling coefficient_limit moves a coefficient that fills its range by sqrt(3) standard deviations. A mass that has
# this correlation with the coefficient then moves by half of its own.
_TELLING_CORRELATION = 0.5 / np.sqrt(3)


def paper_results(
    posterior: PaperPosterior, states: np.ndarray, best: np.ndarray, columns: Curves, seed: int, outline: object
) -> Record:
    """The part of a fit's stored record that depends on the closure.

    Parameters
    ----------
    states
        The draws from the posterior, with shape (draws, dimensions).
    best
        The state of highest posterior density.
    columns
        The draws of every parameter and derived quantity, by name.
    outline
        It is not used, since the paper's models are round.

    Returns
    -------
    The `information_criteria`, the tests of fit in `goodness`, and two sets of percentiles of the profiles at each
    `radius`, in pc. `bands` are those of the whole posterior. `coefficient_bands` hold the mass model at its best.
    """
    radii = _radii(posterior.setup, columns)
    point = best[: posterior.free]
    coefficients = posterior.draw_coefficients(point, _BAND_DRAWS, seed)
    at_best_point = np.column_stack([np.tile(point, (_BAND_DRAWS, 1)), coefficients])
    found: Record = {"radius": radii, "goodness": _goodness(posterior, best)}
    for key, draws in (("bands", thinned(states, _BAND_DRAWS)), ("coefficient_bands", at_best_point)):
        found[key] = bands(physical_profiles(posterior, draws, radii, columns))
    return information_criteria(posterior, states, best) | found


def physical_profiles(posterior: PaperPosterior, states: np.ndarray, radii: np.ndarray, columns: Curves) -> Curves:
    """The profiles of some `states`, with NaN where they need not be physical. `columns` are the whole fit's draws."""
    setup, found = posterior.setup, posterior.profiles(states, radii)
    # A tracer with no tidal radius has only one shape, and is cut off at a fixed multiple of rc.
    edge = np.median(columns.get("tidal_radius", _core_radius(setup, columns) * setup.family.structures[0].edge))
    for name in ("beta", "sigma2_tt"):
        found[name][:, radii > setup.tracer.reach * edge] = np.nan
    return found


def _core_radius(setup: PaperSetup, columns: Curves) -> float:
    return float(np.median(columns.get("rc", setup.priors["rc"])))


def information_criteria(posterior: PaperPosterior, states: np.ndarray, best: np.ndarray) -> dict[str, float]:
    """The BIC from the greatest likelihood, and the variant that counts the penalty at the posterior's `best` state."""
    setup, observations = posterior.setup, posterior.setup.observations
    complexity = setup.dimensions * math.log(len(observations.tracer.radius) + len(observations.kinematics.radius))
    log_posterior, log_likelihood = posterior.log_posteriors(best[None])[0]
    with_penalty = log_posterior - posterior.work.terms[layout.PRIOR_TERM]
    if setup.penalty != "none":
        # The penalty holds the best state away from the greatest likelihood, so search again without it.
        plain = PaperPosterior(setup.without_penalty())
        if "lambda" in setup.free:
            states = np.delete(states, setup.free.index("lambda"), axis=1)
        log_likelihood = max(log_likelihood, plain.log_posteriors(plain.maximise(states)[None])[0, LOG_LIKELIHOOD])
    return {
        "max_log_likelihood": float(log_likelihood),
        "bic": float(complexity - 2 * log_likelihood),
        "bic_with_penalty": float(complexity - 2 * with_penalty),
    }


def _radii(setup: PaperSetup, columns: Curves) -> np.ndarray:
    """The radii at which to give the profiles, in pc."""
    data = np.r_[setup.observations.tracer.radius, setup.observations.kinematics.radius]
    rc = _core_radius(setup, columns)
    start = max(min(data[data > 0].min(), rc) / 10, data.max() / 1e4)
    end = 1.1 * data.max()
    if setup.observations.size:
        end = max(end, 3 * rc)
    return np.union1d(np.geomspace(start, end, 70), np.linspace(start, end, 50)[1:-1])


def _goodness(posterior: PaperPosterior, best: np.ndarray) -> Record:
    """The `tests_of_fit` of the best state, for the kinematics and for the tracer profile if there is one."""
    model, tracer = posterior.predict(best[None]), posterior.setup.observations.tracer
    values = {"brightness_error_scale": np.ones(1), "dispersion_error_scale": np.ones(1)} | model.values
    posterior.condition(best[: posterior.free])
    work, n = posterior.work, posterior.setup.spline.coefficients
    # A penalty leaves the spline fewer effective parameters than it has coefficients. The mass adds one.
    spline_freedom = float(np.sum(work.axes @ work.data_form[:n, :n] * work.axes))
    found = {"kinematics": tests_of_fit([posterior.dispersions.compare(model.profiles, values)], spline_freedom + 1)}
    if not len(tracer.radius):
        return found
    # The profile always sets a brightness and a radius. It sets the shape and the background too, if they are free.
    tracer_freedom = 2 + len({layout.SHAPE, layout.BACKGROUND} & set(posterior.target.prior.free_indices))
    return {"tracer": tests_of_fit([LightProfile(tracer).compare(model.profiles, values)], tracer_freedom)} | found


def paper_warnings(setup: PaperSetup, fit: Record) -> list[str]:
    """The warnings that only the paper's models can earn, as sentences for the user. `fit` is the stored record."""
    observations = setup.observations
    has_halo = fit["halo"] != "none"
    found = []
    if any(map(goodness_fault, fit["goodness"].values())):
        system = "dwarf" if has_halo or observations.stars else "cluster"
        found.append(
            f"A {fit['tracer'].capitalize()} model is too rigid for these data. "
            f"Run the same data with `mpijeans fit --system {system}`, and without --tracer."
        )
    if fit["penalty"] != "relative" and _limit_matters(fit):
        found.append(
            f"The spline leans on its prior at coefficient_limit = {fit['coefficient_limit']:g}, which there sets the "
            "interval. Use the relative penalty or fewer coefficients, or raise that limit."
        )
    if "rc" in fit["posterior"] and fit["posterior"]["rc"]["p16"] < min(observations.tracer.radius, default=0) / 2:
        found.append(
            "The data do not resolve the core, so rc, the central density and the inner profiles rest on the prior."
        )
    if fit["penalty"] == "absolute":
        found.append("The paper's penalty biases the mass low. To measure a mass, use the relative penalty.")
    if not fit["constraints"]:
        found.append("The constraints are off, so the solutions need not be physical.")
    if has_halo and not observations.kinematics.component.any():
        found.append(
            "With line-of-sight velocities alone, the halo's shape and the anisotropy rest on the prior. The mass is "
            "best known near the half-light radius, yet strongly radial orbits can double it, far beyond its interval. "
            "`mpijeans fit --system dwarf` tells them apart from single stars."
        )
    return found


def _limit_matters(fit: Record) -> bool:
    """Whether a coefficient piles up against `coefficient_limit`, or leans on it and carries a mass along.

    A coefficient that no data see, such as the central one, always fills its range. That alone does no harm.
    """
    limit = fit["coefficient_limit"]
    chains = {name: draws.ravel() for name, draws in fit["chains"].items()}
    masses = [draws for name, draws in chains.items() if fit["declarations"][name]["unit"] == "Msun" and np.ptp(draws)]
    leaning = [draws for name, draws in chains.items() if name.startswith("a_") and leans_on(draws, limit)]
    if any(np.median(draws) > 2 / 3 * limit for draws in leaning):
        return True
    return any(abs(np.corrcoef(draws, mass)[0, 1]) > _TELLING_CORRELATION for draws in leaning for mass in masses)
