"""All that is worked out from a fit's chains, so that a report need never evaluate a model.

What a reader must know before quoting a fit, whichever its closure.
"""

import itertools
from collections import defaultdict

import numpy as np

from mpijeans.closures import closure_of, posterior_of
from mpijeans.components.declarations import Declaration
from mpijeans.engine import Record
from mpijeans.inference.diagnostics import leans_on, misfit, percentiles
from mpijeans.inference.interfaces import Setup
from mpijeans.mocks.truth import MockData, MockSource
from mpijeans.quantities import PROFILES, QUANTITIES, Prediction, derived_quantities

_UPPER_LIMIT = 95  # percent


def summarise_fit(setup: Setup, states: np.ndarray, seed: int, mock: tuple[MockSource, int] | None = None) -> Record:
    """A task. `mock` is the source and the seed of the data, if they are a mock."""
    posterior, draws = posterior_of(setup), states.reshape(-1, states.shape[-1])
    best, model, values = posterior.maximise(draws), posterior.predict(draws), setup.values(draws)
    derived = derived_quantities(model)
    parameters = [each.name for each in setup.declarations if each.name in setup.free and each.role != "coefficient"]
    columns = {name: values[name] for name in parameters} | derived | values
    log_posterior, log_likelihood = posterior.log_posteriors(draws).T.reshape(2, *states.shape[:2])
    found: Record = {"upper_limits": []} | closure_of(setup).results(posterior, draws, best, columns, seed)
    levels = {name: percentiles(column) for name, column in columns.items()}
    for name in found["upper_limits"]:
        levels[name]["upper_limit"] = float(np.percentile(columns[name], _UPPER_LIMIT))
    declared: list[Declaration] = [*setup.declarations, *(QUANTITIES[name].declaration for name in derived)]
    declared += [PROFILES[name] for name in (*found["bands"], *found.get("angle_bands", ()))]
    counts = setup.observations.tracer.quantity == "counts"
    return found | {
        "parameters": parameters,
        "dimensions": setup.dimensions,
        "declarations": {each.name: each.record(counts) for each in declared},
        "chains": {name: column.reshape(states.shape[:2]) for name, column in columns.items()},
        "log_posterior": log_posterior,
        "log_likelihood": log_likelihood,
        "posterior": levels,
        "best": {name: float(value) for name, value in setup.values(best).items() if name in setup.free},
        "truth": true_values(mock[0].observe(mock[1]), setup, model) if mock else None,
    }


def summarise_distance(setup: Setup, states: np.ndarray) -> Record:
    """A task."""
    return percentiles(setup.values(states)["distance"])


def true_values(mock: MockData, setup: Setup, fitted: Prediction) -> dict[str, float]:
    """Those of what a fit reports."""
    description = setup.description()
    # In another family of models, a parameter of the same name means something else.
    same_family = mock.family == (description["system"], description["tracer"], description["halo"])
    values = {name: value for name, value in mock.values.items() if same_family or name == "mass_to_light"}
    return values | {name: float(each[0]) for name, each in derived_quantities(mock.truth.like(fitted)).items()}


_MASSES = ("stellar_mass", "mass_within_half_light", "mass_at_radius")
_FEWEST_BINS = 3
_PARTS = {"tracer": "tracer profile", "kinematics": "kinematics"}
_TWINS_SHARE = ("data", "tracer", "halo", "coefficients", "knots", "mass_at")


def fit_warnings(setup: Setup, fit: Record) -> list[str]:
    found = _misfits(fit) + closure_of(setup).warnings(setup, fit) + _leanings(setup, fit)
    stars = setup.observations.stars
    measured = (stars or setup.observations.kinematics).radius
    if fit["mass_at"] and not measured.min() <= fit["mass_at"] <= measured.max():
        found.append(
            f"No kinematics surround {fit['mass_at']:.4g} pc, so mass_at_radius is an extrapolation. "
            f"Choose a radius from {measured.min():.3g} to {measured.max():.3g} pc."
        )
    if not stars and len(measured) < _FEWEST_BINS:
        found.append(
            f"The stars fill fewer than {_FEWEST_BINS} bins, which say little of the mass profile. "
            "`mpijeans fit --system dwarf` uses them one by one."
        )
    if fit["training_converged"] is False:
        found.append("The training that gave its hyperprior is UNCONVERGED. Give it more samples.")
    return found


def disagreements(fits: dict[str, Record]) -> list[str]:
    """Where a penalised fit and its unpenalised twin give different masses.

    Their priors differ by design, and so shift the medians. Only intervals that do not even overlap show that
    one of the priors is at odds with the data.
    """
    twins, found = defaultdict(list), []
    for name, fit in fits.items():
        twins[tuple(fit[key] for key in _TWINS_SHARE)].append(name)
    for name, plain_name in (pair for names in twins.values() for pair in itertools.permutations(names, 2)):
        fit, plain = fits[name], fits[plain_name]
        if fit["penalty"] == "none" or plain["penalty"] != "none":
            continue
        for mass in (mass for mass in _MASSES if mass in fit["posterior"] and mass in plain["posterior"]):
            pair = fit["posterior"][mass], plain["posterior"][mass]
            if any(one["p97.5"] < other["p16"] or other["p84"] < one["p2.5"] for one, other in (pair, pair[::-1])):
                found.append(
                    f"The fits {name} and {plain_name} disagree on {mass}: {pair[0]['p50']:.3g} against "
                    f"{pair[1]['p50']:.3g} Msun. This mass depends on the prior of the spline; quote both, or fit "
                    "with --system."
                )
                break
    return found


def _misfits(fit: Record) -> list[str]:
    found = [
        f"Poor fit to the {_PARTS[part]}: {sign}. The intervals leave out this error of the model. "
        "Look at the residuals, and check the table's errors."
        for part, test in fit["goodness"].items()
        if (sign := misfit(test))
    ]
    scale = fit["posterior"].get("dispersion_error_scale")
    if scale and scale["p2.5"] > 1:
        found.append(f"Poor fit to the kinematics: their errors had to grow by a factor of {scale['p50']:.2g}.")
    return found


def _leanings(setup: Setup, fit: Record) -> list[str]:
    bounds = []
    for name, ends in setup.watched_bounds().items():
        scale = np.log if fit["declarations"][name]["logarithmic"] else np.asarray
        bounds += [f"{name} = {end:g}" for end in ends if leans_on(scale(fit["chains"][name]), float(scale(end)))]
    advice = "there the prior sets the interval. Widen it with `priors` in the job file, unless the bound is physical."
    return [f"The posterior leans on its prior at {', '.join(bounds)}; {advice}"] * bool(bounds)
