"""Which quantities of a flexible fit the data only bound from above.

A mass is only bounded if the data are nearly as likely without it as at its best value. That is a ratio of two
likelihoods, so it does not depend on how far down the prior reaches.
"""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp

from mpijeans.closures.flexible.posterior import FlexiblePosterior
from mpijeans.closures.flexible.setup import FlexibleSetup
from mpijeans.components.component import MASS
from mpijeans.components.parameters import LogUniform
from mpijeans.inference.diagnostics import thinned
from mpijeans.inference.interfaces import Record
from mpijeans.observations.observation import Curves
from mpijeans.quantities import quantity_named

_DETECTION = 3.0  # A mass is detected if it lies this many standard deviations above zero.
_DRAWS = 1000
# A model with no mass has no velocities, so a mass is taken out by lowering it to this share of its highest draws.
_NEXT_TO_NOTHING = 1e-3
_PEAK_SHARE = 0.25  # The height of a posterior is measured on this share of its draws.


def upper_limits(setup: FlexibleSetup, columns: Curves) -> list[str]:
    """The quantities of which the data give only an upper limit. `columns` holds the draws of each by name."""
    names = []
    if "point_mass" in columns:
        low, median = np.percentile(columns["point_mass"], [16, 50])
        if median < _DETECTION * (median - low):
            names.append("point_mass")
    of_mass = [each for part in setup.parts if part.component.stage == MASS for each in part.parameters]
    # The densities and the mass-to-light ratios are among these, so that together they scale the whole mass.
    factors = [each.name for each in of_mass if each.unit.startswith("Msun")]
    masses = [each.name for each in of_mass if each.unit == "Msun" and isinstance(each.prior, LogUniform)]
    absence = _Absence(setup, columns)
    bounded = [name for name in masses if absence.is_allowed([name], name)]
    unresolved = any(absence.is_allowed(factors, name) for name in bounded)
    names += masses if unresolved else bounded
    for name in columns:
        each = quantity_named(name)
        if each and each.measures_mass and (unresolved or (each.dark and "halo_mass" in bounded)):
            names.append(name)
    return names


class _Absence:
    """Tests whether the data allow a model from which some masses are taken out."""

    def __init__(self, setup: FlexibleSetup, columns: Curves) -> None:
        self._posterior = FlexiblePosterior(setup)
        self._parameters = {each.name: each for each in setup.parameters}
        ratio = columns["distance"] / setup.distance if "distance" in setup.free else 1.0
        stated: list[Any] = [
            columns[each.name] / ratio**each.distance_power if each.name in setup.free else each.prior
            for each in setup.parameters
        ]
        self._draws = thinned(np.column_stack(np.broadcast_arrays(*stated)), _DRAWS)
        self._as_fitted = self._log_likelihoods([])

    def is_allowed(self, without: list[str], mass: str) -> bool:
        """Whether the likelihood `without` these parameters is near that at the best value of the parameter `mass`.

        Both likelihoods are averaged over all the other parameters, and are measured here against the evidence.
        """
        absent = logsumexp(self._log_likelihoods(without) - self._as_fitted) - math.log(len(self._draws))
        prior = self._parameters[mass].prior
        assert isinstance(prior, LogUniform)
        # Over the evidence, the likelihood at the best mass is the posterior's density there over the prior's.
        logs = np.sort(np.log(self._draws[:, list(self._parameters).index(mass)]))
        count = math.ceil(_PEAK_SHARE * len(logs))
        narrowest = max(np.min(logs[count:] - logs[:-count]), 1e-12)
        best = math.log(_PEAK_SHARE / narrowest * math.log(prior.high / prior.low))
        return bool(best - absent < _DETECTION**2 / 2)

    def _log_likelihoods(self, without: list[str]) -> np.ndarray:
        least = _NEXT_TO_NOTHING * np.percentile(self._draws, 97.5, axis=0)
        draws = np.minimum(self._draws, np.where(np.isin(list(self._parameters), without), least, np.inf))
        return np.array([self._posterior.log_likelihood_of(values) for values in draws])


def limit_warnings(fit: Record) -> list[str]:
    """What a reader must know of the upper limits in the stored record `fit`."""
    limits = fit["upper_limits"]
    advice = "Quote them as such: their medians only reflect the lower end of the prior."
    if "mass_within_half_light" in limits:
        what = "masses, densities and J-factors" if "halo_mass" in limits else "masses and densities"
        return [f"The dispersion is not resolved, so the {what} are upper limits. {advice}"]
    if "halo_mass" in limits:
        return [
            "The stars alone can explain the dispersion, so the halo's mass, density and J-factors are upper limits. "
            f"{advice} The halo's profile is the prior's too. The masses of stars and halo together are measured."
        ]
    return []
