"""The posterior of the mass model with the coefficients integrated out, up to the effect of the limits."""

import math

import numpy as np

from ...dynamics.compiling import entry_kernel
from . import workspace as at
from .conditional import fill_factor, log_share_bound
from .likelihood import RULED_OUT, condition
from .workspace import PaperTarget, Workspace


@entry_kernel
def fill_log_marginals(
    model: PaperTarget, points: np.ndarray, guide: float, work: Workspace, centre: np.ndarray, out: np.ndarray
) -> None:
    """The Gaussian integral over the coefficients, times the share that the tightest limit keeps.

    It is smooth and, with no guide, close to an upper bound on the true integral. `work` and `centre` are left
    as for the last point.
    """
    n = centre.size
    for index in range(len(points)):
        value = math.nan
        if condition(model, points[index], work):
            value = work.terms[at.LIKELIHOOD_TERM] + work.terms[at.PENALTY_TERM] + work.terms[at.PRIOR_TERM]
            value += fill_factor(model.prior, work, guide) + n / 2 * math.log(2 * math.pi)
            value += log_share_bound(model.prior, work, centre) - abs(work.factor[n, n]) / 2
        # Rounding can make the form singular, but only for masses that miss the data by many powers of ten.
        out[index] = value if value > 1e6 * RULED_OUT else 1e6 * RULED_OUT
