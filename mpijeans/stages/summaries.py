"""Sums up the chains of a fit, so that a report never has to evaluate a model, and warns of what looks wrong.

The summary is a task, and is stored. The warnings are made from it afresh in every run.
"""

import itertools
from collections import defaultdict

import numpy as np

from mpijeans.closures import closure_of, posterior_of
from mpijeans.components.parameters import Declaration
from mpijeans.engine import Record
from mpijeans.inference.diagnostics import leans_on, misfit, percentiles
from mpijeans.inference.interfaces import Setup
from mpijeans.mocks.system import MockData, MockSource
from mpijeans.quantities import PROFILES, QUANTITIES, Prediction, derived_quantities

_UPPER_LIMIT = 95  # An upper limit is this percentile of the posterior.
_FEWEST_BINS = 3
# Two fits are twins if they have these in common. Twins should agree on these masses.
_TWINS_SHARE = ("data", "tracer", "halo", "coefficients", "knots", "mass_at")
_MASSES = ("stellar_mass", "mass_within_half_light", "mass_at_radius")


def summarise_fit(setup: Setup, states: np.ndarray, seed: int, mock: tuple[MockSource, int] | None = None) -> Record:
    """The task that works out a fit's chains by name, its percentiles, its profiles and its tests.

    `states` has shape (chains, draws, dimensions). If the data are a mock, `mock` is its source and its seed, and the
    true values are stored too. docs/results.md lists the keys of the result.
    """
    posterior = posterior_of(setup)
    chain_shape = states.shape[:-1]
    draws = states.reshape(-1, states.shape[-1])
    best = posterior.maximise(draws)
    model = posterior.predict(draws)
    values = setup.values(draws)
    derived = derived_quantities(model)
    parameters = [each.name for each in setup.declarations if each.name in setup.free and each.role != "coefficient"]
    # This order puts the free parameters first, then the derived quantities, and then all other values.
    columns = {name: values[name] for name in parameters} | derived | values
    log_posterior, log_likelihood = posterior.log_posteriors(draws).T.reshape(2, *chain_shape)
    found: Record = {"upper_limits": []} | closure_of(setup).results(posterior, draws, best, columns, seed)
    levels = {name: percentiles(column) for name, column in columns.items()}
    for name in found["upper_limits"]:
        levels[name]["upper_limit"] = float(np.percentile(columns[name], _UPPER_LIMIT))
    declared: list[Declaration] = [*setup.declarations, *(QUANTITIES[name].declaration for name in derived)]
    declared += [PROFILES[name] for name in (*found["bands"], *found.get("angle_bands", ()))]
    counts = setup.observations.tracer.quantity == "counts"
    truth = None
    if mock:
        source, mock_seed = mock
        truth = true_values(source.observe(mock_seed), setup, model)
    return found | {
        "parameters": parameters,
        "dimensions": setup.dimensions,
        "declarations": {each.name: each.record(counts) for each in declared},
        "chains": {name: column.reshape(chain_shape) for name, column in columns.items()},
        "log_posterior": log_posterior,
        "log_likelihood": log_likelihood,
        "posterior": levels,
        "best": {name: float(value) for name, value in setup.values(best).items() if name in setup.free},
        "truth": truth,
    }


def summarise_distance(setup: Setup, states: np.ndarray) -> Record:
    """The task that gives the percentiles of the distance, in pc, from chains in which it was free."""
    return percentiles(setup.values(states)["distance"])


def true_values(mock: MockData, setup: Setup, fitted: Prediction) -> dict[str, float]:
    """The mock's true value of each parameter and derived quantity that a fit of `setup` reports."""
    description = setup.description()
    # In another family of models, a parameter of the same name means something else.
    same_family = mock.family == (description["system"], description["tracer"], description["halo"])
    values = {name: value for name, value in mock.values.items() if same_family or name == "mass_to_light"}
    return values | {name: float(each[0]) for name, each in derived_quantities(mock.truth.like(fitted)).items()}


def fit_warnings(setup: Setup, fit: Record) -> list[str]:
    """What a reader must know before quoting a fit. `fit` is its record, with its description and its summary."""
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
    """A warning for each penalised fit, among the records in `fits`, whose mass is not that of its unpenalised twin.

    Their priors differ by design, and so shift the medians. Only intervals that do not even overlap show that
    one of the priors is at odds with the data.
    """
    twins = defaultdict(list)
    for name, fit in fits.items():
        twins[tuple(fit[key] for key in _TWINS_SHARE)].append(name)
    found = []
    for name, plain_name in (pair for names in twins.values() for pair in itertools.permutations(names, 2)):
        if fits[name]["penalty"] == "none" or fits[plain_name]["penalty"] != "none":
            continue
        penalised, plain = fits[name]["posterior"], fits[plain_name]["posterior"]
        for mass in _MASSES:
            if mass in penalised and mass in plain and _are_apart(penalised[mass], plain[mass]):
                found.append(
                    f"The fits {name} and {plain_name} disagree on {mass}: {penalised[mass]['p50']:.3g} against "
                    f"{plain[mass]['p50']:.3g} Msun. This mass depends on the prior of the spline; quote both, or fit "
                    "with --system."
                )
                break
    return found


def _are_apart(first: Record, second: Record) -> bool:
    """Whether the 95% interval of either set of percentiles misses the 68% interval of the other."""
    orders = ((first, second), (second, first))
    return any(one["p97.5"] < other["p16"] or other["p84"] < one["p2.5"] for one, other in orders)


def _misfits(fit: Record) -> list[str]:
    names = {"tracer": "tracer profile", "kinematics": "kinematics"}
    found = [
        f"Poor fit to the {names[part]}: {sign}. The intervals leave out this error of the model. "
        "Look at the residuals, and check the table's errors."
        for part, test in fit["goodness"].items()
        if (sign := misfit(test))
    ]
    scale = fit["posterior"].get("dispersion_error_scale")
    if scale and scale["p2.5"] > 1:
        found.append(f"Poor fit to the kinematics: their errors had to grow by a factor of {scale['p50']:.2g}.")
    return found


def _leanings(setup: Setup, fit: Record) -> list[str]:
    """One warning that names every bound of a prior against which the posterior piles up, if there is any."""
    bounds = []
    for name, ends in setup.watched_bounds().items():
        scale = np.log if fit["declarations"][name]["logarithmic"] else np.asarray
        bounds += [f"{name} = {end:g}" for end in ends if leans_on(scale(fit["chains"][name]), float(scale(end)))]
    if not bounds:
        return []
    return [
        f"The posterior leans on its prior at {', '.join(bounds)}; there the prior sets the interval. "
        "Widen it with `priors` in the job file, unless the bound is physical."
    ]
