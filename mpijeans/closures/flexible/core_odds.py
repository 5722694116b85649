"""The odds that a dwarf's halo has a core, and not a cusp."""

import numpy as np

from mpijeans.inference.interfaces import Record
from mpijeans.quantities.formulas import CORE_TEST_RADIUS

# A slope shallower than this is a core. It lies halfway between -0.5, the usual bound of a core, and -1, the
# shallowest that NFW reaches.
DIVIDE = -0.75


def core_odds(slope_draws: np.ndarray, prior_slope_draws: np.ndarray) -> Record | None:
    """The chance and the odds of a core, from draws of `density_slope_at_150pc` from the posterior and the prior.

    It is None if the slope is undefined, or if no draw of either kind gives the other answer, as for NFW.
    """
    slopes, prior_slopes = np.ravel(slope_draws), np.ravel(prior_slope_draws)
    prior_slopes = prior_slopes[~np.isnan(prior_slopes)]
    if not len(prior_slopes) or np.isnan(slopes).any():
        return None
    is_core = np.r_[slopes, prior_slopes] > DIVIDE
    if is_core.all() or not is_core.any():
        return None
    chance, prior_chance = _chance_of_core(slopes), _chance_of_core(prior_slopes)
    return {
        "radius": CORE_TEST_RADIUS,
        "divide": DIVIDE,
        "chance": chance,
        "odds": chance / (1 - chance),
        "prior_chance": prior_chance,
        "prior_odds": prior_chance / (1 - prior_chance),
        "draws": len(slopes),
    }


def _chance_of_core(slopes: np.ndarray) -> float:
    """Half a draw is added to each side, since so many draws cannot show that either is impossible."""
    return (int(np.sum(slopes > DIVIDE)) + 0.5) / (len(slopes) + 1)
