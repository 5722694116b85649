"""Summaries of chains: percentiles, and tests of convergence."""

import numpy as np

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
