"""Fits the metallicities of one table's members and of its foreground, and finds how far each star's favours either.

The members follow `data.profiles.metallicity_density`. The foreground is no narrower, and has wider wings. Three things
keep a wrong density from doing harm. Unless many stars show that the foreground is the richer in metals, its density is
drawn towards the members'. The factor in a star's favour is bounded. And being metal-poor never counts against a star,
since a dwarf's most metal-poor members are its hottest.
"""

from dataclasses import dataclass

import numpy as np

from mpijeans.data.profiles import WING_SHARE, WING_WIDTH, metallicity_density
from mpijeans.data.reduction.moments import middle_ranks, robust_spread, weighted_median

WILD_SPREADS = 10  # A value that is this far from the members and from the foreground is no measurement.
_UNDERFLOW_SPREADS = 60  # At twice this distance the members' density would be zero in floating point.
_STEPS = 40
_FITTED_STARS = 20_000
_LEAST_WEIGHT = 1e-9
_NARROWEST = 0.05  # No spread is less than this share of the scatter in the whole table.
_FEW_STARS = 4  # Densities that rest on this many stars are half trusted.
_SIGNIFICANT = 2.0  # The foreground is taken to be richer from this many standard deviations on, and fully at one more.
_MOST_TRUST = 0.98  # The rest of the foreground's density is the members', so no star gains more than fifty times.
_LEAST_FAVOUR = 1e-3
_FOREGROUND_WING_SHARE, _FOREGROUND_WING_WIDTH = 0.2, 2.5  # The Milky Way's halo lies far below its discs.


@dataclass(frozen=True)
class MetallicityFit:
    """The members' `mean` and `spread`, and two arrays with an entry for each star.

    `favour` is the members' density over the foreground's, and is 1 without a metallicity. `wild` marks the values that
    must be treated as missing.
    """

    mean: float
    spread: float
    favour: np.ndarray
    wild: np.ndarray


def fit_metallicities(
    value: np.ndarray, noise: np.ndarray, membership: np.ndarray, has_foreground: bool
) -> MetallicityFit:
    """Fit both densities. `membership` must come from all that is known of each star except its metallicity.

    `value` and its variance `noise` are NaN where a star has none. Without a foreground, no star is favoured.
    """
    favour, wild = np.ones(len(value)), np.zeros(len(value), bool)
    known = ~np.isnan(value)
    if not known.any():
        return MetallicityFit(0.0, 1.0, favour, wild)
    wild[known] = _find_wild(value[known], noise[known], membership[known])
    used = np.flatnonzero(known & ~wild)
    some = used[:: 1 + len(used) // _FITTED_STARS]
    trust = _trust(value[used], membership[used]) if has_foreground else 0.0
    members, foreground = _fit_both(value[some], noise[some], membership[some], trust)
    favour[used] = _favour(value[used], noise[used], members, foreground, trust)
    wild |= members.distance(value, noise) > _UNDERFLOW_SPREADS
    return MetallicityFit(members.mean, members.spread, np.where(wild, 1, favour), wild)


def support_for(value: np.ndarray, membership: np.ndarray) -> float:
    """What the metallicities add to the log likelihood of a mixture that found this `membership` without them.

    Only a foreground that is richer in metals gains. A dwarf's own hot and wide population is the poorer one.
    """
    known = ~np.isnan(value)
    contrast = max(_contrast(value[known], membership[known]), _SIGNIFICANT)
    return (contrast**2 - _SIGNIFICANT**2) / 2


def _contrast(value: np.ndarray, membership: np.ndarray) -> float:
    """By how many standard deviations the less likely members are the richer. Ranks make it free of any scale."""
    if len(value) < 3 or np.ptp(value) == 0 or np.ptp(membership) < _LEAST_WEIGHT:
        return 0.0
    return float(-np.corrcoef(middle_ranks(value), membership)[0, 1] * np.sqrt(len(value) - 1))


@dataclass(frozen=True)
class _Peak:
    """The centre of a density, and the true spread of its core."""

    mean: float
    spread: float

    @classmethod
    def roughly(cls, value: np.ndarray, weight: np.ndarray) -> "_Peak":
        weight = weight + _LEAST_WEIGHT
        return cls(weighted_median(value, weight), robust_spread(value, weight))

    def distance(self, value: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """How far each value lies from the centre, in standard deviations."""
        return np.abs(value - self.mean) / np.sqrt(self.spread**2 + noise)

    def improved(self, value: np.ndarray, noise: np.ndarray, weight: np.ndarray, narrowest: float) -> "_Peak":
        """Take one step towards the best fit of `metallicity_density` to stars with these weights."""
        weight = weight + _LEAST_WEIGHT
        total = self.spread**2 + noise
        # A star in the wings counts for less, by the ratio of the variances.
        core_over_wings = np.exp(-(self.distance(value, noise) ** 2) * (1 - WING_WIDTH**-2) / 2)
        in_wings = 1 / (1 + core_over_wings * WING_WIDTH * (1 - WING_SHARE) / WING_SHARE)
        pull = 1 - in_wings + in_wings / WING_WIDTH**2
        mean = np.average(value, weights=weight * pull / total)
        variance = np.average(pull * (value - mean) ** 2 - noise, weights=weight / total**2)
        # The errors could hide this much variance, so a spread that they leave unresolved is set to it.
        hidden = weighted_median(noise, weight) * np.sqrt(2 / max(weight.sum(), 1))
        return _Peak(float(mean), float(np.sqrt(max(variance, hidden, narrowest**2))))


def _scatter(value: np.ndarray, noise: np.ndarray) -> float:
    """A width for the whole table, which is never zero. Only one exact value gives no scale at all."""
    low, high = np.quantile(value, [0.16, 0.84])
    widths = ((high - low) / 2, value.std(), np.sqrt(noise.mean()), 1.0)
    return next(float(width) for width in widths if width > 1e-9 * np.abs(np.median(value)))


def _find_wild(value: np.ndarray, noise: np.ndarray, membership: np.ndarray) -> np.ndarray:
    """Mark the values that lie far from the bulk of the members, and of the others."""
    wild = np.ones(len(value), bool)
    scatter = _scatter(value, noise)
    for weight in (membership, 1 - membership):
        # One or two stars could be wild themselves, and a few may agree by chance.
        if weight.sum() < 3:
            weight = np.ones(len(value))
        bulk = _Peak.roughly(value, weight)
        spread = max(bulk.spread, scatter) * (1 + (_FEW_STARS / weight.sum()) ** 2)
        wild &= _Peak(bulk.mean, spread).distance(value, noise) > WILD_SPREADS
    return wild


def _trust(value: np.ndarray, membership: np.ndarray) -> float:
    """The weight of the foreground's own density. It needs stars that are surely members, and others surely not."""
    counts = np.array([np.sum(membership**2), np.sum((1 - membership) ** 2)])
    sureness = np.clip(_contrast(value, membership) - _SIGNIFICANT, 0, 1)
    return float(_MOST_TRUST * sureness * np.prod(counts**2 / (counts**2 + _FEW_STARS**2)))


def _fit_both(value: np.ndarray, noise: np.ndarray, prior: np.ndarray, trust: float) -> tuple[_Peak, _Peak]:
    """Fit the members and the foreground by expectation and maximisation, from the `prior` chances of membership."""
    scatter = _scatter(value, noise)
    members, foreground = (_Peak(_Peak.roughly(value, weight).mean, scatter) for weight in (prior, 1 - prior))
    # A few members may agree by chance.
    narrowest = scatter * max(_NARROWEST, 1 / (1 + prior.sum()))
    membership = prior
    for _ in range(_STEPS):
        members = members.improved(value, noise, membership, narrowest)
        foreground = foreground.improved(value, noise, 1 - membership, members.spread)
        favoured = prior * _favour(value, noise, members, foreground, trust)
        membership = favoured / (favoured + (1 - prior))
    return members, foreground


def _favour(value: np.ndarray, noise: np.ndarray, members: _Peak, foreground: _Peak, trust: float) -> np.ndarray:
    """The members' density over the foreground's, within the bounds that make it safe."""
    inside = metallicity_density(value, noise, members.mean, members.spread) + 1e-200
    width = _FOREGROUND_WING_WIDTH
    core = metallicity_density(value, noise, foreground.mean, foreground.spread)
    wings = metallicity_density(value, noise, foreground.mean, width * foreground.spread)
    outside = (1 - _FOREGROUND_WING_SHARE) * core + _FOREGROUND_WING_SHARE * wings
    least = np.where(value < members.mean, 1.0, _LEAST_FAVOUR**trust)
    return np.maximum(inside / (trust * outside + (1 - trust) * inside), least)
