"""How well one model fits the data."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from ..data.profiles import COMPONENTS
from ..dynamics.constants import VARIANCES
from . import layout as at
from .posterior import Posterior
from .predictions import profiles


def goodness_of_fit(posterior: Posterior, state: np.ndarray) -> dict[str, dict[str, Any]]:
    """For the tracer and the kinematics: the model, residuals in standard deviations, and two tests of them."""
    setup = posterior.setup
    tracer, kinematics = setup.observations.tracer, setup.observations.kinematics
    brightness = profiles(posterior, state[None], tracer.radius)["brightness"][0]
    variances = profiles(posterior, state[None], kinematics.radius)
    variance = np.choose(kinematics.component, [variances[name][0] for name in VARIANCES[: len(COMPONENTS)]])
    posterior.condition(state[: posterior.free])
    work, n = posterior.work, setup.spline.coefficients
    if tracer.noise == "poisson":
        seen, expected = tracer.value / tracer.error, brightness / tracer.error
        deviance = 2 * (xlogy(seen, seen) - xlogy(seen, expected) - seen + expected)
        tracer_residuals = np.sign(seen - expected) * np.sqrt(np.abs(deviance))
    else:
        difference = np.log(tracer.value / brightness) if tracer.noise == "log" else tracer.value - brightness
        tracer_residuals = difference / (tracer.error * work.parameters[at.BRIGHTNESS_SCALE])
    kinematic_residuals = (kinematics.variance - variance) / (kinematics.error * work.parameters[at.DISPERSION_SCALE])
    # A penalty leaves the spline fewer effective parameters than it has coefficients. The mass adds one.
    spline_freedom = float(np.sum(work.axes @ work.data_form[:n, :n] * work.axes))
    tracer_freedom = 2 + sum(slot in (at.SHAPE, at.BACKGROUND) for slot in posterior.model.prior.slots)
    return {
        "tracer": _tests(brightness, tracer_residuals, np.zeros(len(brightness)), tracer_freedom),
        "kinematics": _tests(variance, kinematic_residuals, kinematics.component, spline_freedom + 1),
    }


def _tests(model: np.ndarray, residuals: np.ndarray, series: np.ndarray, parameters: float) -> dict[str, Any]:
    chi_square, freedom = float(residuals @ residuals), max(len(residuals) - parameters, 1.0)
    # Runs of one sign reveal a misfit even when a fitted error scale has hidden it from the chi-square.
    products = (residuals[1:] * residuals[:-1])[series[1:] == series[:-1]]
    correlation = products.sum() / np.sqrt(products @ products + 1e-300)
    return {
        "model": model,
        "residuals": residuals,
        "chi_square": chi_square,
        "degrees_of_freedom": freedom,
        "p_value": float(chdtrc(freedom, chi_square)),
        "trend_p_value": float(ndtr(-correlation)),
    }
