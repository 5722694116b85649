"""Summaries of chains: percentiles, and tests of convergence."""

import numpy as np

LEVELS = (2.5, 16, 50, 84, 97.5)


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


def percentiles(draws: np.ndarray) -> dict[str, float]:
    return {f"p{level:g}": float(value) for level, value in zip(LEVELS, np.percentile(draws, LEVELS), strict=True)}
