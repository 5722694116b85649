"""The profiles, the tests and the BIC of a fit under the paper's closure."""

from typing import TYPE_CHECKING

import numpy as np

from ...inference.diagnostics import bands, thinned
from ...inference.goodness import tests_of_fit
from ...inference.interfaces import Record
from ...observations.light_profile import LightProfile
from ...observations.observation import Curves
from . import workspace as at
from .maximum import information_criteria
from .paper_setup import PaperSetup

if TYPE_CHECKING:
    from .paper_posterior import PaperPosterior

_BAND_DRAWS = 2000


def paper_results(
    posterior: "PaperPosterior", states: np.ndarray, best: np.ndarray, columns: Curves, seed: int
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


def _goodness(posterior: "PaperPosterior", best: np.ndarray) -> Record:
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
