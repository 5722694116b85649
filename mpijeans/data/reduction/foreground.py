"""Tell members from foreground stars with a mixture model in velocity and position.

Bound systems are seldom quite Gaussian, so the members are a Gaussian with a narrow peak and wide wings added,
and their width may change with radius. The foreground is one to three broad Gaussians. The odds of membership fall
with radius as a power of 1 + (R / scale)^2, which is -2 for Plummer's profile on a uniform field. They may level
off in the outskirts, where surveys follow up likely members alone. Only the odds are modelled,
not the positions themselves, so it does not matter where the survey chose to look.

A star's "remoteness" is ln(1 + (R / scale)^2). Arrays of velocity and noise have a row for each component, and NaN
where a star lacks one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit

_FITTED_STARS = 2000  # The model is fitted to at most this many stars.
_BLOCK_STARS = 50_000  # It is then applied to this many at a time, to spare memory.
_MOST_GAUSSIANS = 3
_STEPS = 200  # A fit ends after this many steps, even if it has not converged.

# The members have three parts: a main one, and two side parts for the peak and the wings.
_PART_VARIANCES = np.array([1.0, 0.25, 4.0])  # These are relative to the main part's variance.
_PARTS = len(_PART_VARIANCES)
_NO_SIDE_PARTS = (1.0, 1e-9, 1e-9)  # A fit starts with these shares of the three parts, or with the next.
_SOME_SIDE_PARTS = (0.6, 0.2, 0.2)
_MOST_IN_SIDE_PART = 0.45
_SIDE_PART_STARS = 100  # With far fewer members than this, the side parts fade and leave one Gaussian.
_PRICE_OF_SIDE_PARTS = 2.0  # They are kept only if they raise the log likelihood by this much.
_TREND_SPREAD = 0.3  # This is the prior's width for the slope of ln(variance) against remoteness.
_LEAST_VARIANCE = 1e-4

# The log of the odds of membership has three terms, which `_Mixture.odds` describes. Their prior is Gaussian.
_ODDS_PRIOR = np.array([0.0, -2.0, 0.0])
_ODDS_PRECISION = np.diag([1 / 10**2, 1 / 0.7**2, 1 / 5**2])
_SLOPE = 1  # This is the index of the term that multiplies the remoteness.
_FLATTEST_ODDS = -1.0  # The slope stays under this, since stars as concentrated as the members are their wings.
_OUTSKIRTS = 0.9  # The outskirts begin beyond this share of the stars.

_NARROWEST_FOREGROUND = 15.0  # Even the Milky Way's thin disc has a larger dispersion than this, in km/s.
_CONTRAST = 2.5  # Each Gaussian of the foreground is at least this many member dispersions wide or away.
# A foreground is believed if it raises the log likelihood by the sum of these. The sum grows with the number of stars,
# since many stars expose any misfit.
_LEAST_GAIN = 4.0
_GAIN_PER_STAR = 0.01
_GAIN_PER_COMPONENT = 2.0


@dataclass(frozen=True)
class _Stars:
    """The stars in the form that the fit needs."""

    velocity: np.ndarray  # This is zero where `known` is false.
    noise: np.ndarray
    known: np.ndarray
    remoteness: np.ndarray
    odds_terms: np.ndarray  # The log of the odds is a weighted sum of these three rows.

    @classmethod
    def of(cls, velocity: np.ndarray, noise: np.ndarray, remoteness: np.ndarray, outskirts: float = 0.0) -> "_Stars":
        known = ~np.isnan(velocity)
        terms = np.array([np.ones(len(remoteness)), remoteness, np.maximum(remoteness - outskirts, 0)])
        return cls(np.where(known, velocity, 0), np.where(known, noise, 1), known, remoteness, terms)

    def log_density(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The log of each star's likelihood under one Gaussian, up to a constant."""
        total = variance + self.noise
        return -np.sum(self.known * (np.log(total) + (self.velocity - mean) ** 2 / total), axis=0) / 2

    def average(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The weighted mean over the stars that have each component, with shape (components, 1)."""
        weight = self.known * weight + 1e-300
        return np.sum(weight * values, axis=1, keepdims=True) / np.sum(weight, axis=1, keepdims=True)


@dataclass(frozen=True)
class _Gaussian:
    """One Gaussian of the foreground. The mean and the variance have shape (components, 1)."""

    share: float
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class _Members:
    """The members' distribution of velocities. The arrays have shape (components, 1)."""

    mean: np.ndarray
    variance: np.ndarray  # The variance of the main part, at the scale radius.
    trend: np.ndarray  # The slope of ln(variance) against remoteness.
    parts: tuple[float, ...] = _SOME_SIDE_PARTS  # The share of the members in each part.

    def variances(self, stars: _Stars) -> np.ndarray:
        """The members' variance at each star's radius, with shape (parts, components, stars)."""
        main = self.variance * np.exp(self.trend * (stars.remoteness - np.log(2)))
        return _PART_VARIANCES[:, None, None] * main


@dataclass(frozen=True)
class _Mixture:
    """The whole model: the members, the foreground, and the odds between them.

    `odds` holds ln(odds) at the centre, its slope against remoteness, and the change of slope in the outskirts.
    """

    members: _Members
    foreground: list[_Gaussian]
    odds: np.ndarray
    log_likelihood: float = -np.inf

    def shares(self, stars: _Stars) -> tuple[np.ndarray, float]:
        """Each star's chance to be in each part of the members and of the foreground, and the log likelihood."""
        log_odds = self.odds @ stars.odds_terms
        inside = log_expit(log_odds) if self.foreground else 0.0
        members = self.members
        terms = [
            inside + np.log(share) + stars.log_density(members.mean, variance)
            for share, variance in zip(members.parts, members.variances(stars), strict=True)
        ]
        terms += [inside - log_odds + _log_term(stars, one) for one in self.foreground]
        shares, total = _normalised(np.array(terms))
        return shares, float(total.sum())


@dataclass(frozen=True)
class Separation:
    """The result of telling members from the foreground.

    `membership` holds each star's probability. `foreground` has a row for each Gaussian, with its share, and the mean
    and dispersion of the first component in km/s.
    """

    membership: np.ndarray
    foreground: np.ndarray


def _log_term(stars: _Stars, gaussian: _Gaussian) -> np.ndarray:
    return np.log(gaussian.share) + stars.log_density(gaussian.mean, gaussian.variance)


def _normalised(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the log likelihoods of several parts, find each part's share of each star, and the log of their sum."""
    peak = terms.max(axis=0)
    shares = np.exp(terms - peak)
    total = shares.sum(axis=0)
    return shares / total, peak + np.log(total)


def _improve_members(members: _Members, stars: _Stars, shares: np.ndarray) -> _Members:
    """Improve the members' distribution by one step of Fisher scoring, which is a form of Newton's method.

    `shares` gives each star's chance to be in each part, with shape (parts, stars).
    """
    variances = members.variances(stars)
    totals = variances + stars.noise
    weight = shares[:, None] * stars.known
    mean = stars.average(stars.velocity, np.sum(weight / totals, axis=0))

    # The score is the slope of the log likelihood against ln(variance), and the information is its curvature.
    signal = variances / totals
    score = np.sum(weight * signal * ((stars.velocity - mean) ** 2 / totals - 1), axis=0) / 2
    information = np.sum(weight * signal**2, axis=0) / 2 + 1e-12
    # About the stars' weighted middle, the level and the trend of ln(variance) can take separate steps.
    lever = stars.remoteness - np.log(2)
    middle = np.average(np.broadcast_to(lever, score.shape), 1, information, keepdims=True)
    level_step = np.clip(score.sum(axis=1, keepdims=True) / information.sum(axis=1, keepdims=True), -1, 1)
    pull = np.sum(score * (lever - middle), axis=1, keepdims=True) - members.trend / _TREND_SPREAD**2
    stiffness = np.sum(information * (lever - middle) ** 2, axis=1, keepdims=True) + 1 / _TREND_SPREAD**2
    trend_step = np.clip(pull / stiffness, -0.2, 0.2)
    variance = np.maximum(members.variance * np.exp(level_step - trend_step * middle), _LEAST_VARIANCE)

    count = shares.sum() + 1e-12
    most = _MOST_IN_SIDE_PART * count**2 / (count**2 + _SIDE_PART_STARS**2)
    _main, *side_counts = shares.sum(axis=1)
    sides = np.maximum(np.minimum(np.array(side_counts) / count, most), 1e-9)
    return _Members(mean, variance, members.trend + trend_step, (1 - sides.sum(), *sides))


def _improve_gaussians(gaussians: list[_Gaussian], stars: _Stars, shares: np.ndarray) -> list[_Gaussian]:
    """Refit each Gaussian of the foreground to its share of the stars."""
    improved = []
    for gaussian, share in zip(gaussians, shares + 1e-12, strict=True):
        total = gaussian.variance + stars.noise
        mean = stars.average(stars.velocity, share / total)
        variance = stars.average((stars.velocity - mean) ** 2 - stars.noise, share / total**2)
        part = float(share.sum() / (shares + 1e-12).sum())
        improved.append(_Gaussian(part, mean, np.maximum(variance, _NARROWEST_FOREGROUND**2)))
    return improved


def _kept_apart(gaussian: _Gaussian, members: _Members, stars: _Stars, shares: np.ndarray) -> _Gaussian:
    """Widen a foreground Gaussian that would otherwise take the members' own wings."""
    spread = stars.average(np.sum(members.variances(stars) * shares[:, None], axis=0), np.ones(1))
    spread /= stars.average(shares.sum(axis=0), np.ones(1)) + 1e-300
    least = _CONTRAST**2 * spread - (gaussian.mean - members.mean) ** 2 / 2
    return replace(gaussian, variance=np.maximum(gaussian.variance, least))


def _improve_odds(odds: np.ndarray, stars: _Stars, membership: np.ndarray) -> np.ndarray:
    """Take one Newton step in the logistic regression of membership on remoteness."""
    design = stars.odds_terms
    expected = expit(odds @ design)
    score = design @ (membership - expected) - _ODDS_PRECISION @ (odds - _ODDS_PRIOR)
    information = design * expected * (1 - expected) @ design.T + _ODDS_PRECISION
    step = np.linalg.solve(information, score)
    if (excess := odds[_SLOPE] + step[_SLOPE] - _FLATTEST_ODDS) > 0:
        # Hold the slope at its limit, and let the other terms make up for that.
        response = np.linalg.inv(information)[_SLOPE]
        step -= excess * response / response[_SLOPE]
    return odds + step / max(1, np.abs(step).max())


def _converge(model: _Mixture, stars: _Stars) -> _Mixture:
    """Fit by expectation and maximisation: share the stars among the parts, refit the parts, and repeat."""
    for _ in range(_STEPS):
        shares, log_likelihood = model.shares(stars)
        if abs(log_likelihood - model.log_likelihood) < 1e-3 + 5e-6 * len(stars.remoteness):
            break
        members = _improve_members(model.members, stars, shares[:_PARTS])
        foreground = _improve_gaussians(model.foreground, stars, shares[_PARTS:])
        foreground = [_kept_apart(one, members, stars, shares[:_PARTS]) for one in foreground]
        odds = _improve_odds(model.odds, stars, shares[:_PARTS].sum(axis=0)) if foreground else model.odds
        model = _Mixture(members, foreground, odds, log_likelihood)
    return model


def _moments(stars: _Stars, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = stars.average(stars.velocity, weight)
    return mean, stars.average((stars.velocity - mean) ** 2, weight) + _LEAST_VARIANCE


def _first_gaussians(stars: _Stars, weight: np.ndarray, count: int) -> list[_Gaussian]:
    """Gaussians from which to start a fit. They lie a little apart about the mean, and differ in width."""
    mean, variance = _moments(stars, weight)
    variance = np.maximum(variance, _NARROWEST_FOREGROUND**2)
    steps = np.arange(count) - (count - 1) / 2
    skew = np.sign(stars.average((stars.velocity - mean) ** 3, weight))
    return [_Gaussian(1 / count, mean + skew * step * np.sqrt(variance) / 2, variance * 3**step) for step in steps]


def _first_members(stars: _Stars) -> list[_Members]:
    """Guesses from which to start a fit: the bulk of the stars, and the sharpest peaks among the central ones."""
    row = int(stars.known.sum(axis=1).argmax())
    velocity = stars.velocity[row]
    known = stars.known[row]
    central = known * np.exp(-stars.remoteness)
    middle = np.median(velocity[known])
    windows = [known & (np.abs(velocity - middle) <= np.quantile(np.abs(velocity - middle)[known], 0.8))]
    trials = velocity[known][:: max(1, known.sum() // 300), None]
    # A faint galaxy has a dispersion of about 4 km/s.
    width = np.sqrt(4.0**2 + np.median(stars.noise[row][known]))
    narrow, wide = (np.exp(-(((velocity - trials) / each) ** 2) / 2) @ central for each in (width, 5 * width))
    # This is the significance of the excess in a narrow window over what a wide one predicts.
    sharpness = (narrow - wide / 5) / np.sqrt(wide / 5 + central.mean())
    for _ in range(3):
        peak = trials[sharpness.argmax(), 0]
        windows.append(known & (np.abs(velocity - peak) < 2 * width))
        sharpness[np.abs(trials[:, 0] - peak) < 5 * width] = -np.inf
        if sharpness.max() < 1:
            break
    starts = []
    for window in windows:
        # We take medians, since the window holds foreground stars whose other components are far out.
        values = np.ma.array(stars.velocity, mask=~(stars.known & window))
        mean = np.ma.median(values, axis=1, keepdims=True).filled(0)
        spread = 1.5 * np.ma.median(np.abs(values - mean), axis=1, keepdims=True).filled(width)
        starts.append(_Members(mean, np.maximum(spread, 1.0) ** 2, np.zeros_like(mean), _NO_SIDE_PARTS))
    return starts


def _price_of_gaussian(stars: _Stars, count: float) -> float:
    """The log likelihood that one more Gaussian has to gain, by the Bayesian information criterion."""
    return (1 + 2 * len(stars.velocity)) * float(np.log(max(count, 3))) / 2


def _best_mixture(stars: _Stars) -> _Mixture:
    """Fit from several starts, and choose the number of Gaussians and whether the members have side parts."""
    # Each start has a foreground of two Gaussians. With only one, a narrow disc could pass for the members.
    everyone = np.ones(len(stars.remoteness))
    odds = np.array([2.0, -2.0, 0.0])
    starts = [_Mixture(one, _first_gaussians(stars, everyone, 2), odds) for one in _first_members(stars)]
    found = max((_converge(start, stars) for start in starts), key=lambda model: model.log_likelihood)
    shares, _ = found.shares(stars)
    outside = shares[_PARTS:].sum(axis=0)
    models = [found]
    other_counts = (1, _MOST_GAUSSIANS) if outside.sum() > 30 else (1,)
    for count in other_counts:
        models.append(_converge(_Mixture(found.members, _first_gaussians(stars, outside, count), found.odds), stars))
    price = _price_of_gaussian(stars, outside.sum())

    def merit(model: _Mixture) -> float:
        return model.log_likelihood - price * len(model.foreground)

    plain = max(models, key=merit)
    # The members' wings and the foreground can stand in for each other, so wings must earn their place.
    members = replace(plain.members, parts=_SOME_SIDE_PARTS)
    simple = [model for model in models if len(model.foreground) <= len(plain.foreground)]
    winged = max((_converge(_Mixture(members, model.foreground, model.odds), stars) for model in simple), key=merit)
    return winged if merit(winged) - _PRICE_OF_SIDE_PARTS > merit(plain) else plain


def _as_rows(gaussians: list[_Gaussian]) -> np.ndarray:
    """A row for each Gaussian, with its share, and the mean and dispersion of its first component."""
    return np.array([[one.share, one.mean[0, 0], np.sqrt(one.variance[0, 0])] for one in gaussians])


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """The indices of at most `most` stars, evenly spaced among `count`."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def separate_foreground(velocity: np.ndarray, noise: np.ndarray, radius: np.ndarray, scale: float) -> Separation | None:
    """Find each star's probability of membership, or return None if one population explains the stars.

    Parameters
    ----------
    velocity, noise
        The velocities in km/s and the variances of their errors, with shape (components, stars). Each row must have one
        direction for all stars, such as east, and not radial.
    radius
        The stars' projected radii in pc.
    scale
        About the half-light radius, in pc.
    """
    remoteness = np.log1p((radius / scale) ** 2)
    some = evenly_spaced(len(radius), _FITTED_STARS)
    outskirts = float(np.quantile(remoteness, _OUTSKIRTS))
    stars = _Stars.of(velocity[:, some], noise[:, some], remoteness[some], outskirts)
    mean, variance = _moments(stars, np.ones(len(some)))
    alone = _converge(_Mixture(_Members(mean, variance, np.zeros_like(mean)), [], _ODDS_PRIOR), stars)
    mixture = _best_mixture(stars)
    least = _LEAST_GAIN + _GAIN_PER_STAR * len(some) + _GAIN_PER_COMPONENT * len(velocity)
    if mixture.log_likelihood - alone.log_likelihood < least:
        return None
    membership = np.empty(len(radius))
    for block in np.array_split(np.arange(len(radius)), 1 + len(radius) // _BLOCK_STARS):
        shares, _ = mixture.shares(_Stars.of(velocity[:, block], noise[:, block], remoteness[block], outskirts))
        membership[block] = shares[:_PARTS].sum(axis=0)
    return Separation(np.minimum(membership, 1), _as_rows(mixture.foreground))


def fit_foreground(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Fit Gaussians to one component of velocity, where `weight` gives each star's chance to be foreground.

    The result has a row for each Gaussian, with its share, mean and dispersion. There are no rows if the weights add up
    to under five stars.
    """
    some = np.flatnonzero((weight > 0) & ~np.isnan(velocity))
    if weight[some].sum() < 5:
        return np.empty((0, 3))
    some = some[evenly_spaced(len(some), _FITTED_STARS)]
    stars = _Stars.of(velocity[None, some], noise[None, some], np.zeros(len(some)))
    weight = weight[some]
    fits = []
    for count in range(1, _MOST_GAUSSIANS + 1):
        gaussians = _first_gaussians(stars, weight, count)
        last = -np.inf
        for _ in range(_STEPS):
            shares, total = _normalised(np.array([_log_term(stars, one) for one in gaussians]))
            if abs(weight @ total - last) < 1e-3:
                break
            gaussians = _improve_gaussians(gaussians, stars, shares * weight)
            last = weight @ total
        fits.append((last - count * _price_of_gaussian(stars, weight.sum()), gaussians))
    _, best = max(fits, key=lambda fit: fit[0])
    return _as_rows(best)
