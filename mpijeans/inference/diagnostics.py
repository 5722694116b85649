"""Summaries of chains: percentiles, and tests of convergence.

Tests of how well one model fits the data.
"""

import numpy as np
from scipy.special import chdtrc, ndtr

from mpijeans.inference.interfaces import Record

LEVELS = (2.5, 16, 50, 84, 97.5)
_LEANING_SHARE = 0.02  # of the draws, within a twentieth of the posterior's width of a bound


def diagnose(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised R-hat, and the lesser of the bulk and the tail ESS, of (chains, draws, parameters)."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        r_hat = array_stats.rhat(chains, **axes)
        bulk = array_stats.ess(chains, method="bulk", **axes)
        tail = array_stats.ess(chains, method="tail", prob=(0.05, 0.95), **axes)
    # A chain that never moved gives NaN, or counts as perfect.
    stuck = np.any(np.ptp(chains, axis=1) == 0, axis=0) | ~np.isfinite(r_hat + bulk + tail)
    return np.where(stuck, np.inf, r_hat), np.where(stuck, 0.0, np.minimum(bulk, tail))


def diagnose_ensembles(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for (ensembles, steps, walkers, parameters).

    Walkers of one ensemble depend on each other, so each whole ensemble counts as one chain. R-hat splits a chain
    in half, so for it the draws go in order of time, which shows a drift that all walkers share. The ESS needs
    each walker's own run of steps.
    """
    shape = len(positions), -1, positions.shape[-1]
    return diagnose(positions.reshape(shape))[0], diagnose(positions.swapaxes(1, 2).reshape(shape))[1]


def percentiles(draws: np.ndarray) -> dict[str, float]:
    return {f"p{level:g}": float(value) for level, value in zip(LEVELS, np.percentile(draws, LEVELS), strict=True)}


def bands(curves: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """LEVELS of each set of curves, with shape (levels, radii). Draws in which a profile is undefined do not count."""
    found = {}
    for name, draws in curves.items():
        ordered, known = np.sort(draws, axis=0), np.sum(~np.isnan(draws), axis=0)
        rank = np.outer(LEVELS, np.maximum(known - 1, 0)) / 100
        low, high = (np.take_along_axis(ordered, side(rank).astype(int), axis=0) for side in (np.floor, np.ceil))
        found[name] = low + (rank % 1) * (high - low)
    return found


def thinned(states: np.ndarray, most: int) -> np.ndarray:
    return states[:: -(-len(states) // most)]


def leans_on(draws: np.ndarray, bound: float) -> bool:
    width = np.ptp(np.percentile(draws, [2.5, 97.5]))
    return bool(np.mean(np.abs(draws - bound) < width / 20) > _LEANING_SHARE)


def placing(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The truth, the median, the standard deviation and the share of the draws below the truth, for each column."""
    return np.array([truth, np.median(draws, axis=0), draws.std(axis=0), np.mean(draws < truth, axis=0)])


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
