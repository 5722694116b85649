"""All that is worked out from a fit's chains, so that a report need never evaluate a model."""

import warnings

import numpy as np

from ..dynamics.tracers import TRACERS
from ..engine import Record
from ..inference.diagnostics import LEVELS, percentiles
from ..inference.goodness import goodness_of_fit
from ..inference.maximum import information_criteria, maximise
from ..inference.posterior import Posterior
from ..inference.predictions import derived_quantities, profiles
from ..inference.setup import Setup

_BAND_DRAWS = 2000


def summarise_fit(setup: Setup, states: np.ndarray, mass_at: float | None, seed: int) -> Record:
    """A task."""
    posterior, draws = Posterior(setup), states.reshape(-1, states.shape[-1])
    best = maximise(posterior, draws)
    point = best[: posterior.free]
    columns = setup.values(draws) | derived_quantities(posterior, draws, mass_at)
    columns |= {f"a_{index}": column for index, column in enumerate(draws[:, posterior.free :].T, 1)}
    radii, reach = _radii(setup, columns)
    coefficients = posterior.draw_coefficients(point, _BAND_DRAWS, seed)
    at_best_point = np.column_stack([np.tile(point, (_BAND_DRAWS, 1)), coefficients])
    log_posterior, log_likelihood = posterior.log_posteriors(draws).T.reshape(2, *states.shape[:2])
    return information_criteria(posterior, draws, best) | {
        "chains": {name: column.reshape(states.shape[:2]) for name, column in columns.items()},
        "log_posterior": log_posterior,
        "log_likelihood": log_likelihood,
        "posterior": {name: percentiles(column) for name, column in columns.items()},
        "best": {name: float(value) for name, value in setup.values(best).items()},
        "radius": radii,
        "bands": _bands(profiles(posterior, draws[:: -(-len(draws) // _BAND_DRAWS)], radii), radii > reach),
        "coefficient_bands": _bands(profiles(posterior, at_best_point, radii), radii > reach),
        "goodness": goodness_of_fit(posterior, best),
    }


def _radii(setup: Setup, columns: dict[str, np.ndarray]) -> tuple[np.ndarray, float]:
    """Where to give profiles, and the radius beyond which they need not be physical."""
    data = np.r_[setup.observations.tracer.radius, setup.observations.kinematics.radius]
    rc = float(np.median(columns.get("rc", setup.priors["rc"])))
    edge = (
        float(np.median(columns["tidal_radius"])) if "tidal_radius" in columns else rc * setup.family.structures[0].edge
    )
    start, end = max(min(data[data > 0].min(), rc) / 10, data.max() / 1e4), 1.1 * data.max()
    radii = np.union1d(np.geomspace(start, end, 70), np.linspace(start, end, 50)[1:-1])
    return radii, TRACERS[setup.tracer].reach * edge


def _bands(curves: dict[str, np.ndarray], beyond_reach: np.ndarray) -> Record:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")  # beta has no value beyond the edge
        bands = {name: np.nanpercentile(curve, LEVELS, axis=0) for name, curve in curves.items()}
    for name in ("beta", "sigma2_tt"):
        bands[name][:, beyond_reach] = np.nan
    return bands
