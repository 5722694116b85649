"""All that is worked out from a fit's chains, so that a report need never evaluate a model."""

import numpy as np

from ..components.declarations import Declaration
from ..engine import Record
from ..inference.diagnostics import percentiles
from ..inference.interfaces import MockData, MockSource, Setup
from ..quantities import PROFILES, QUANTITIES, Prediction, derived_quantities

_UPPER_LIMIT = 95  # percent


def summarise_fit(setup: Setup, states: np.ndarray, seed: int, mock: tuple[MockSource, int] | None = None) -> Record:
    """A task. `mock` is the source and the seed of the data, if they are a mock."""
    posterior, draws = setup.posterior(), states.reshape(-1, states.shape[-1])
    best, model, values = posterior.maximise(draws), posterior.predict(draws), setup.values(draws)
    derived = derived_quantities(model)
    parameters = [each.name for each in setup.declarations if each.name in setup.free and each.role != "coefficient"]
    columns = {name: values[name] for name in parameters} | derived | values
    log_posterior, log_likelihood = posterior.log_posteriors(draws).T.reshape(2, *states.shape[:2])
    found: Record = {"upper_limits": []} | posterior.further_results(draws, best, columns, seed)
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
