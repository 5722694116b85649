"""Tell members from foreground stars with a mixture model in velocity and position.

Bound systems are seldom quite Gaussian, so the members are a Gaussian with a narrow peak and wide wings added,
and their width may change with radius. The foreground is one to three broad Gaussians. The odds of membership fall
with radius as a power of 1 + (R / scale)^2, which is -2 for Plummer's profile on a uniform field. They may level
off in the outskirts, where surveys follow up likely members alone. Only the odds are modelled,
not the positions themselves, so it does not matter where the survey chose to look.

Arrays of velocity and noise have a row for each component, and NaN where a star lacks one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit

_FITTED_STARS, _BLOCK_STARS = 2000, 50_000
_MOST_GAUSSIANS = 3
_PART_VARIANCES = np.array([1.0, 0.25, 4.0])  # of the members' main part, peak and wings
_PARTS = len(_PART_VARIANCES)
_MOST_IN_SIDE_PART = 0.45
_SIDE_PART_STARS = 100  # with far fewer members than this, the side parts fade and leave one Gaussian
_TREND_SPREAD = 0.3  # the prior's width for the slope of ln(variance)
_ODDS_PRIOR = np.array([0.0, -2.0, 0.0])
_ODDS_PRECISION = np.diag([1 / 10**2, 1 / 0.7**2, 1 / 5**2])
_OUTSKIRTS = 0.9  # the share of the stars inside them
_FLATTEST_ODDS = -1.0  # stars as concentrated as the members are their wings, not a foreground
_NARROWEST_FOREGROUND = 15.0  # km/s; even the Milky Way's thin disc is wider
_CONTRAST = 2.5  # each Gaussian of the foreground is at least this many member dispersions wide or away
# The gain in log likelihood that makes a foreground credible. It grows with the stars, which expose any misfit.
_LEAST_GAIN, _GAIN_PER_STAR, _GAIN_PER_COMPONENT = 4.0, 0.01, 2.0
_PRICE_OF_SIDE_PARTS = 2.0
_NO_SIDE_PARTS, _SOME_SIDE_PARTS = (1.0, 1e-9, 1e-9), (0.6, 0.2, 0.2)
_LEAST_VARIANCE = 1e-4
_STEPS = 200


@dataclass(frozen=True)
class _Stars:
    velocity: np.ndarray  # zero where unknown
    noise: np.ndarray
    known: np.ndarray
    remoteness: np.ndarray  # ln(1 + (R / scale)^2)
    odds_terms: np.ndarray  # ln(odds) is linear in these rows

    @classmethod
    def of(cls, velocity: np.ndarray, noise: np.ndarray, remoteness: np.ndarray, outskirts: float = 0.0) -> "_Stars":
        known = ~np.isnan(velocity)
        terms = np.array([np.ones(len(remoteness)), remoteness, np.maximum(remoteness - outskirts, 0)])
        return cls(np.where(known, velocity, 0), np.where(known, noise, 1), known, remoteness, terms)

    def log_density(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        total = variance + self.noise
        return -np.sum(self.known * (np.log(total) + (self.velocity - mean) ** 2 / total), axis=0) / 2

    def average(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        weight = self.known * weight + 1e-300
        return np.sum(weight * values, axis=1, keepdims=True) / np.sum(weight, axis=1, keepdims=True)


@dataclass(frozen=True)
class _Gaussian:
    share: float
    mean: np.ndarray  # (components, 1)
    variance: np.ndarray


@dataclass(frozen=True)
class _Members:
    mean: np.ndarray
    variance: np.ndarray  # of the main part, at the scale radius
    trend: np.ndarray  # the slope of ln(variance) against remoteness
    parts: tuple[float, ...] = _SOME_SIDE_PARTS  # the share of each

    def variances(self, stars: _Stars) -> np.ndarray:
        """(parts, components, stars)"""
        main = self.variance * np.exp(self.trend * (stars.remoteness - np.log(2)))
        return _PART_VARIANCES[:, None, None] * main


@dataclass(frozen=True)
class _Mixture:
    members: _Members
    foreground: list[_Gaussian]
    odds: np.ndarray  # ln(odds) at the centre, its slope against remoteness, and the change of slope in the outskirts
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
    membership: np.ndarray
    foreground: np.ndarray  # (Gaussians, 3): the share, mean and dispersion of the first component


def _log_term(stars: _Stars, gaussian: _Gaussian) -> np.ndarray:
    return np.log(gaussian.share) + stars.log_density(gaussian.mean, gaussian.variance)


def _normalised(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    peak = terms.max(axis=0)
    shares = np.exp(terms - peak)
    total = shares.sum(axis=0)
    return shares / total, peak + np.log(total)


def _improve_members(members: _Members, stars: _Stars, shares: np.ndarray) -> _Members:
    """One step of Fisher scoring. `shares` has a row for each part."""
    variances = members.variances(stars)
    totals, weight = variances + stars.noise, shares[:, None] * stars.known
    mean = stars.average(stars.velocity, np.sum(weight / totals, axis=0))
    signal = variances / totals
    score = np.sum(weight * signal * ((stars.velocity - mean) ** 2 / totals - 1), axis=0) / 2
    information = np.sum(weight * signal**2, axis=0) / 2 + 1e-12
    lever = stars.remoteness - np.log(2)
    middle = np.average(np.broadcast_to(lever, score.shape), 1, information, keepdims=True)
    level_step = np.clip(score.sum(axis=1, keepdims=True) / information.sum(axis=1, keepdims=True), -1, 1)
    pull = np.sum(score * (lever - middle), axis=1, keepdims=True) - members.trend / _TREND_SPREAD**2
    stiffness = np.sum(information * (lever - middle) ** 2, axis=1, keepdims=True) + 1 / _TREND_SPREAD**2
    trend_step = np.clip(pull / stiffness, -0.2, 0.2)
    variance = np.maximum(members.variance * np.exp(level_step - trend_step * middle), _LEAST_VARIANCE)
    count = shares.sum() + 1e-12
    most = _MOST_IN_SIDE_PART * count**2 / (count**2 + _SIDE_PART_STARS**2)
    sides = np.maximum(np.minimum(shares[1:].sum(axis=1) / count, most), 1e-9)
    return _Members(mean, variance, members.trend + trend_step, (1 - sides.sum(), *sides))


def _improve_gaussians(gaussians: list[_Gaussian], stars: _Stars, shares: np.ndarray) -> list[_Gaussian]:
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
    design = stars.odds_terms
    expected = expit(odds @ design)
    score = design @ (membership - expected) - _ODDS_PRECISION @ (odds - _ODDS_PRIOR)
    information = design * expected * (1 - expected) @ design.T + _ODDS_PRECISION
    step = np.linalg.solve(information, score)
    if (excess := odds[1] + step[1] - _FLATTEST_ODDS) > 0:
        response = np.linalg.inv(information)[1]
        step -= excess * response / response[1]
    return odds + step / max(1, np.abs(step).max())


def _converge(model: _Mixture, stars: _Stars) -> _Mixture:
    """Expectation and maximisation in turn."""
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
    """Gaussians about the mean, of differing widths and a little apart."""
    mean, variance = _moments(stars, weight)
    variance = np.maximum(variance, _NARROWEST_FOREGROUND**2)
    steps = np.arange(count) - (count - 1) / 2
    skew = np.sign(stars.average((stars.velocity - mean) ** 3, weight))
    return [_Gaussian(1 / count, mean + skew * step * np.sqrt(variance) / 2, variance * 3**step) for step in steps]


def _first_members(stars: _Stars) -> list[_Members]:
    """Where the members might be: the bulk of the stars, and the sharpest peaks among the central ones."""
    row = int(stars.known.sum(axis=1).argmax())
    velocity, known = stars.velocity[row], stars.known[row]
    central = known * np.exp(-stars.remoteness)
    middle = np.median(velocity[known])
    windows = [known & (np.abs(velocity - middle) <= np.quantile(np.abs(velocity - middle)[known], 0.8))]
    trials = velocity[known][:: max(1, known.sum() // 300), None]
    width = np.sqrt(4.0**2 + np.median(stars.noise[row][known]))  # km/s; a faint galaxy's dispersion
    narrow, wide = (np.exp(-(((velocity - trials) / each) ** 2) / 2) @ central for each in (width, 5 * width))
    sharpness = (narrow - wide / 5) / np.sqrt(wide / 5 + central.mean())
    for _ in range(3):
        peak = trials[sharpness.argmax(), 0]
        windows.append(known & (np.abs(velocity - peak) < 2 * width))
        sharpness[np.abs(trials[:, 0] - peak) < 5 * width] = -np.inf
        if sharpness.max() < 1:
            break
    starts = []
    for window in windows:
        # Medians, since the window holds foreground stars whose other components are far out.
        values = np.ma.array(stars.velocity, mask=~(stars.known & window))
        mean = np.ma.median(values, axis=1, keepdims=True).filled(0)
        spread = 1.5 * np.ma.median(np.abs(values - mean), axis=1, keepdims=True).filled(width)
        starts.append(_Members(mean, np.maximum(spread, 1.0) ** 2, np.zeros_like(mean), _NO_SIDE_PARTS))
    return starts


def _price_of_gaussian(stars: _Stars, count: float) -> float:
    """In log likelihood, by the Bayesian information criterion."""
    return (1 + 2 * len(stars.velocity)) * float(np.log(max(count, 3))) / 2


def _best_mixture(stars: _Stars) -> _Mixture:
    """Each start is fitted with the richest foreground first, or a narrow disc could pass for the members."""
    everyone, odds = np.ones(len(stars.remoteness)), np.array([2.0, -2.0, 0.0])
    starts = [_Mixture(one, _first_gaussians(stars, everyone, 2), odds) for one in _first_members(stars)]
    found = max((_converge(start, stars) for start in starts), key=lambda model: model.log_likelihood)
    outside = found.shares(stars)[0][_PARTS:].sum(axis=0)
    models = [found] + [
        _converge(_Mixture(found.members, _first_gaussians(stars, outside, count), found.odds), stars)
        for count in ((1, _MOST_GAUSSIANS) if outside.sum() > 30 else (1,))
    ]
    price = _price_of_gaussian(stars, outside.sum())
    plain = max(models, key=lambda model: model.log_likelihood - price * len(model.foreground))
    # The members' wings and the foreground can stand in for each other, so wings must earn their place.
    members = replace(plain.members, parts=_SOME_SIDE_PARTS)
    winged = [
        _converge(_Mixture(members, model.foreground, model.odds), stars)
        for model in models
        if len(model.foreground) <= len(plain.foreground)
    ]
    return max(
        [plain, *winged],
        key=lambda model: (
            model.log_likelihood - price * len(model.foreground) - _PRICE_OF_SIDE_PARTS * (model is not plain)
        ),
    )


def _as_rows(gaussians: list[_Gaussian]) -> np.ndarray:
    return np.array([[one.share, one.mean[0, 0], np.sqrt(one.variance[0, 0])] for one in gaussians])


def _thinned(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _FITTED_STARS)).astype(int)


def separate_foreground(velocity: np.ndarray, noise: np.ndarray, radius: np.ndarray, scale: float) -> Separation | None:
    """Each star's probability of membership, or None if one population explains the stars.

    `scale` is about the half-light radius. Rows of `velocity` must share one direction for all stars.
    """
    remoteness = np.log1p((radius / scale) ** 2)
    some = _thinned(len(radius))
    outskirts = float(np.quantile(remoteness, _OUTSKIRTS))
    stars = _Stars.of(velocity[:, some], noise[:, some], remoteness[some], outskirts)
    mean, variance = _moments(stars, np.ones(len(some)))
    alone = _converge(_Mixture(_Members(mean, variance, np.zeros_like(mean)), [], _ODDS_PRIOR), stars)
    mixture = _best_mixture(stars)
    least = _LEAST_GAIN + _GAIN_PER_STAR * len(some) + _GAIN_PER_COMPONENT * len(velocity)
    if mixture.log_likelihood - alone.log_likelihood < least:
        return None
    blocks = np.array_split(np.arange(len(radius)), 1 + len(radius) // _BLOCK_STARS)  # to spare memory
    everyone = (_Stars.of(velocity[:, block], noise[:, block], remoteness[block], outskirts) for block in blocks)
    membership = np.concatenate([mixture.shares(block)[0][:_PARTS].sum(axis=0) for block in everyone])
    return Separation(np.minimum(membership, 1), _as_rows(mixture.foreground))


def fit_foreground(velocity: np.ndarray, noise: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Gaussians for one component of stars whose chance to be foreground, `weight`, is known.

    The rows hold a share, a mean and a dispersion. There are none if the weights add up to under five stars.
    """
    some = np.flatnonzero((weight > 0) & ~np.isnan(velocity))
    if weight[some].sum() < 5:
        return np.empty((0, 3))
    some = some[_thinned(len(some))]
    stars, weight = _Stars.of(velocity[None, some], noise[None, some], np.zeros(len(some))), weight[some]
    fits = []
    for count in range(1, _MOST_GAUSSIANS + 1):
        gaussians, last = _first_gaussians(stars, weight, count), -np.inf
        for _ in range(_STEPS):
            shares, total = _normalised(np.array([_log_term(stars, one) for one in gaussians]))
            if abs(weight @ total - last) < 1e-3:
                break
            gaussians, last = _improve_gaussians(gaussians, stars, shares * weight), weight @ total
        fits.append((last - count * _price_of_gaussian(stars, weight.sum()), gaussians))
    return _as_rows(max(fits, key=lambda fit: fit[0])[1])
