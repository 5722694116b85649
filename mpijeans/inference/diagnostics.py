"""What can be said of finished chains: their percentiles, whether they converged, and how well the model fits."""

import math

import numpy as np
from scipy.special import chdtrc, ndtr

from mpijeans.inference.interfaces import Record

LEVELS = (2.5, 16, 50, 84, 97.5)
"""The percentiles that are stored: the median, and the ends of the 68% and 95% intervals."""

_UPPER_LIMIT = 95  # An upper limit is this percentile of the posterior.
_LEANING_SHARE = 0.02
_END_OF_RANGE, _PILE = 0.1, 4.0
_POOR_FIT = 0.005  # A test of fit fails if its p-value is below this.


def diagnose(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two measures of convergence for each parameter, from `chains` with shape (chains, draws, parameters).

    They are the rank-normalised R-hat, and the lesser of the effective sample sizes in the bulk and in the tails.
    """
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        r_hat = array_stats.rhat(chains, **axes)
        bulk = array_stats.ess(chains, method="bulk", **axes)
        tail = array_stats.ess(chains, method="tail", prob=(0.05, 0.95), **axes)
    # ArviZ gives NaN for a chain that never moved, or counts it as perfect. Such a chain must fail.
    stuck = np.any(np.ptp(chains, axis=1) == 0, axis=0) | ~np.isfinite(r_hat + bulk + tail)
    return np.where(stuck, np.inf, r_hat), np.where(stuck, 0.0, np.minimum(bulk, tail))


def diagnose_ensembles(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`diagnose` for emcee's ensembles, whose `positions` have the shape (ensembles, steps, walkers, parameters).

    Walkers of one ensemble depend on each other, so each whole ensemble counts as one chain. R-hat splits a chain
    in half, so for it the draws go in order of time, which shows a drift that all walkers share. The ESS needs
    each walker's own run of steps.
    """
    shape = len(positions), -1, positions.shape[-1]
    r_hat, _ = diagnose(positions.reshape(shape))
    _, ess = diagnose(positions.swapaxes(1, 2).reshape(shape))
    return r_hat, ess


def percentiles(draws: np.ndarray) -> dict[str, float]:
    """The LEVELS of one quantity's draws, under the keys "p2.5", "p16", "p50", "p84" and "p97.5"."""
    return {f"p{level:g}": float(value) for level, value in zip(LEVELS, np.percentile(draws, LEVELS), strict=True)}


def summary_of(columns: dict[str, np.ndarray], limits: list[str]) -> dict[str, dict[str, float]]:
    """The `percentiles` of each quantity's draws. Those that `limits` names also get an `upper_limit`."""
    levels = {name: percentiles(column) for name, column in columns.items()}
    for name in limits:
        levels[name]["upper_limit"] = float(np.percentile(columns[name], _UPPER_LIMIT))
    return levels


def bands(curves: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Turn each profile's draws, with shape (draws, radii), into its LEVELS, with shape (levels, radii).

    A draw does not count at a radius where it is NaN.
    """
    found = {}
    for name, draws in curves.items():
        ordered = np.sort(draws, axis=0)  # Sorting puts NaN last.
        known = np.sum(~np.isnan(draws), axis=0)
        rank = np.outer(LEVELS, np.maximum(known - 1, 0)) / 100
        low, high = (np.take_along_axis(ordered, side(rank).astype(int), axis=0) for side in (np.floor, np.ceil))
        found[name] = low + (rank % 1) * (high - low)
    return found


def thinned(states: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced rows of `states`, no more than `most` of them."""
    return states[:: math.ceil(len(states) / most)]


def leans_on(draws: np.ndarray, bound: float) -> bool:
    """Whether over 2% of a parameter's draws lie near a bound: within a twentieth of their 95% interval's width."""
    width = np.ptp(np.percentile(draws, [2.5, 97.5]))
    return bool(np.mean(np.abs(draws - bound) < width / 20) > _LEANING_SHARE)


def piles_up(draws: np.ndarray, bound: float, other_bound: float) -> bool:
    """Whether the data push a parameter against a bound of its uniform prior, and do not merely fill the range.

    The draws must lean on the bound, and the last tenth of the range must hold over four times its share of them.
    Data that only rule out the far two thirds of the range give three times.
    """
    near = (draws - bound) / (other_bound - bound) < _END_OF_RANGE
    return leans_on(draws, bound) and bool(near.mean() > _PILE * _END_OF_RANGE)


def placing(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Where the truth lies among `draws`, which has the shape (draws, quantities).

    The result has a column for each quantity. Its four rows are the truth, the draws' median, their standard
    deviation, and the share of them that lies below the truth.
    """
    return np.array([truth, np.median(draws, axis=0), draws.std(axis=0), np.mean(draws < truth, axis=0)])


def tests_of_fit(compared: list[Record], parameters: float | None = None) -> Record:
    """Test the best model's residuals for their size, and for runs of one sign.

    Parameters
    ----------
    compared
        What `Observation.compare` gave for each table. Its first draw must be the best model.
    parameters
        The effective number of fitted parameters. If None, it is measured by how far the other draws move the
        residuals.

    Returns
    -------
    The tables' points, joined, with the best `model` and its `residuals`. To these are added the `chi_square`, its
    `degrees_of_freedom` and `p_value`, and the `trend_p_value` of the correlation between neighbouring residuals.
    """
    joined = {key: np.concatenate([each[key] for each in compared], axis=-1) for key in compared[0]}
    residuals, component = joined["residuals"][0], joined["component"]
    if parameters is None:
        parameters = float(joined["residuals"][1:].var(axis=0).sum())
    chi_square = float(residuals @ residuals)
    freedom = max(len(residuals) - parameters, 1.0)
    # Runs of one sign reveal a misfit even when a fitted error scale has hidden it from the chi-square.
    products = (residuals[1:] * residuals[:-1])[component[1:] == component[:-1]]
    correlation = products.sum() / np.sqrt(products @ products + 1e-300)
    return joined | {
        "model": joined["model"][0],
        "residuals": residuals,
        "chi_square": chi_square,
        "degrees_of_freedom": freedom,
        "p_value": float(chdtrc(freedom, chi_square)),
        "trend_p_value": float(ndtr(-correlation)),
    }


def goodness_fault(test: Record) -> str | None:
    """A phrase that says why a result of `tests_of_fit` shows a poor fit, or None if the fit is good."""
    if test["p_value"] < _POOR_FIT:
        return f"chi-square is {test['chi_square']:.0f} for {test['degrees_of_freedom']:.0f} degrees of freedom"
    if test["trend_p_value"] < _POOR_FIT:
        return f"the residuals run in streaks (p = {test['trend_p_value']:.1g})"
    return None
