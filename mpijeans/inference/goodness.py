"""Tests of how well one model fits the data."""

import numpy as np
from scipy.special import chdtrc, ndtr

from .interfaces import Record

_POOR_FIT = 0.005


def tests_of_fit(compared: list[Record], parameters: float | None = None) -> Record:
    """The points of `Observation.compare` with the best model, which is its first draw, and two tests of them.

    Unless given, the effective number of `parameters` is measured by how far the other draws move the residuals.
    """
    joined = {key: np.concatenate([each[key] for each in compared], axis=-1) for key in compared[0]}
    residuals, series = joined["residuals"][0], joined["component"]
    if parameters is None:
        parameters = float(joined["residuals"][1:].var(axis=0).sum())
    chi_square, freedom = float(residuals @ residuals), max(len(residuals) - parameters, 1.0)
    # Runs of one sign reveal a misfit even when a fitted error scale has hidden it from the chi-square.
    products = (residuals[1:] * residuals[:-1])[series[1:] == series[:-1]]
    correlation = products.sum() / np.sqrt(products @ products + 1e-300)
    return joined | {
        "model": joined["model"][0],
        "residuals": residuals,
        "chi_square": chi_square,
        "degrees_of_freedom": freedom,
        "p_value": float(chdtrc(freedom, chi_square)),
        "trend_p_value": float(ndtr(-correlation)),
    }


def misfit(test: Record) -> str | None:
    """What shows that the fit is poor, if it is."""
    if test["p_value"] < _POOR_FIT:
        return f"chi-square is {test['chi_square']:.0f} for {test['degrees_of_freedom']:.0f} degrees of freedom"
    if test["trend_p_value"] < _POOR_FIT:
        return f"the residuals run in streaks (p = {test['trend_p_value']:.1g})"
    return None
