"""A mixture of members and foreground stars in velocity and position, and the steps that fit it.

Bound systems are seldom quite Gaussian, so the members are a Gaussian with a narrow peak and wide wings added,
and their width may change with radius. The errors of their proper motions have a factor, which may rise at the crowded
centre, and a share of outliers. The foreground is one to three broad Gaussians. The odds of membership fall
with radius as a power of 1 + (R / scale)^2, which is -2 for Plummer's profile on a uniform field. They may level
off in the outskirts, where surveys follow up likely members alone. Only the odds are modelled,
not the positions themselves, so it does not matter where the survey chose to look.

A star's "remoteness" is ln(1 + (R / scale)^2). Arrays of velocity and noise have a row for the line of sight, or
rows for east and north, or all three.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import expit, log_expit

from mpijeans.data.profiles import OUTLIER_NOISE

_STEPS = 200  # A fit ends after this many steps, even if it has not converged.

# The members have four parts: a main one, two side parts for the peak and the wings, and the outliers.
_PART_VARIANCES = np.array([1.0, 0.25, 4.0, 1.0])  # These are relative to the main part's variance.
_PART_NOISES = np.array([1.0, 1.0, 1.0, OUTLIER_NOISE])
PARTS = len(_PART_VARIANCES)
_MOST_IN_SIDE_PART = 0.45
_SIDE_PART_STARS = 100  # With far fewer members than this, the side parts fade and leave one Gaussian.
_MOST_OUTLIERS = 0.2
NO_SHARE = 1e-9
LEAST_VARIANCE = 1e-4
# These are the widths of the priors on the slope of ln(variance) against remoteness, on the log of the squared factor
# on the errors, and on the slope of that against the crowding.
_TREND_SPREAD, _ERROR_SPREADS = 0.3, np.array([0.4, 1.5])

# The log of the odds of membership has three terms, which `Mixture` describes. Their prior is Gaussian.
ODDS_PRIOR = np.array([0.0, -2.0, 0.0])
_ODDS_PRECISION = np.diag([1 / 10**2, 1 / 0.7**2, 1 / 5**2])
_SLOPE = 1  # This is the index of the term that multiplies the remoteness.
_FLATTEST_ODDS = -1.0  # The slope stays under this, since stars as concentrated as the members are their wings.

NARROWEST_FOREGROUND = 15.0  # Even the Milky Way's thin disc has a larger dispersion than this, in km/s.
_CONTRAST = 2.5  # Each Gaussian of the foreground is at least this many member dispersions wide or away.
_LEAST_CHANCE = 1e-3  # No test of membership is surer than this.
_TRUST_IN_TESTS = 20  # Before the data speak, a test counts as having passed this many members.


@dataclass(frozen=True)
class Stars:
    """The stars in the form that the fit needs. The last axis of every array runs over them."""

    velocity: np.ndarray  # This is zero where `known` is false.
    noise: np.ndarray
    covariance: np.ndarray  # of the errors towards the east and the north
    known: np.ndarray
    remoteness: np.ndarray
    odds_terms: np.ndarray  # The log of the odds is a weighted sum of these three rows.
    crowding: np.ndarray  # This is from `data.profiles.crowding_at`.
    parallax: np.ndarray  # This and the next three are as in `Verdicts`.
    failed: np.ndarray
    favoured: np.ndarray
    doubt: np.ndarray
    ruled_out: np.ndarray  # This marks the stars that cannot be members.
    metallicities: np.ndarray  # This has a row of values and one of their errors' variances, with NaN for none.
    favour: np.ndarray  # This is from those, as in `MetallicityFit`, or is 1 until they have been fitted.
    count: np.ndarray  # the number of stars in the table that each one stands for

    @property
    def on_sky(self) -> np.ndarray:
        """Whether each row is a proper motion, with shape (rows, 1)."""
        rows = len(self.velocity)
        return (np.arange(rows) >= rows % 2)[:, None]

    def take(self, which: np.ndarray) -> "Stars":
        return Stars(*(getattr(self, each.name)[..., which] for each in fields(self)))

    def log_density(
        self, mean: np.ndarray, variance: np.ndarray, cross: float = 0.0, noise_factor: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The log of each star's likelihood under one Gaussian, up to a constant.

        `cross` is the Gaussian's covariance on the sky, where `noise_factor` multiplies the variances of the errors.
        """
        total = variance + self.noise * np.where(self.on_sky, noise_factor, 1)
        score = (self.velocity - mean) / np.sqrt(total)
        terms = np.log(total) + score**2
        if self.on_sky.any():
            # The motion to the north is judged given the motion to the east.
            correlation = (cross + noise_factor * self.covariance) / np.sqrt(total[-2] * total[-1])
            left = 1 - correlation**2
            terms[-1] = np.log(total[-1] * left) + (score[-1] - correlation * score[-2]) ** 2 / left
        return -np.sum(self.known * terms, axis=0) / 2

    def average(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The weighted mean over the stars that have each component, with shape (rows, 1)."""
        weight = self.known * weight + 1e-300
        return np.sum(weight * values, axis=1, keepdims=True) / np.sum(weight, axis=1, keepdims=True)


@dataclass(frozen=True)
class Gaussian:
    """One Gaussian of the foreground. The mean and the variance have shape (rows, 1)."""

    share: float
    mean: np.ndarray
    variance: np.ndarray
    correlation: float = 0.0  # between the motions to the east and to the north

    @property
    def cross(self) -> float:
        return self.correlation * float(np.sqrt(self.variance[-2:].prod()))


@dataclass(frozen=True)
class Members:
    """The members' distribution of velocities. The arrays have shape (rows, 1)."""

    mean: np.ndarray
    variance: np.ndarray  # The variance of the main part, at the scale radius.
    trend: np.ndarray  # The slope of ln(variance) against remoteness.
    side_shares: tuple[float, float] = (NO_SHARE, NO_SHARE)
    outlier_share: float = NO_SHARE
    # The log of the squared factor on the proper motions' errors, and its slope against the crowding.
    # With None, the errors are as quoted.
    error_terms: tuple[float, float] | None = None

    def variances(self, stars: Stars) -> np.ndarray:
        """The members' variance at each star's radius, with shape (parts, rows, stars)."""
        main = self.variance * np.exp(self.trend * (stars.remoteness - np.log(2)))
        return _PART_VARIANCES[:, None, None] * main

    def noise_factors(self, stars: Stars) -> np.ndarray:
        """The factor on the variances of each star's proper-motion errors, with shape (parts, stars)."""
        level, slope = self.error_terms or (0.0, 0.0)
        return _PART_NOISES[:, None] * np.exp(level + slope * stars.crowding)

    def log_terms(self, stars: Stars) -> list[np.ndarray]:
        """The log of each star's likelihood in each part, times that part's share."""
        good = 1 - self.outlier_share
        shares = (good * (1 - sum(self.side_shares)), *(good * each for each in self.side_shares), self.outlier_share)
        terms = []
        for share, variance, factor in zip(shares, self.variances(stars), self.noise_factors(stars), strict=True):
            if share > NO_SHARE:
                terms.append(np.log(share) + stars.log_density(self.mean, variance, noise_factor=factor))
            else:
                terms.append(np.full(len(factor), -np.inf))
        return terms


@dataclass(frozen=True)
class Tests:
    """How well the tests of `Verdicts` tell members from the foreground."""

    members_failing: float = 0.01  # the share of the members that fail one
    foreground_near: float = 1.0  # the share of the foreground whose parallax suits the system
    foreground_favoured: float = 0.1  # the share of the foreground under the members' peak that the table favours
    follows_table: bool = True  # If this is false, that last share is held fixed.

    def log_chances(self, stars: Stars) -> np.ndarray:
        """The log of the chance of each star's verdicts: in one row if it is a member, and in another if not.

        The second also holds the chance of its metallicity, relative to that of a member.
        """
        as_member = np.where(stars.failed, self.members_failing, 1.0)
        near, favoured = (
            np.where(stars.parallax > 0, self.foreground_near, 1),
            np.where(stars.favoured, self.foreground_favoured, 1),
        )
        return np.log([as_member, near * favoured / stars.favour])


@dataclass(frozen=True)
class Mixture:
    """The whole model: the members, the foreground, and the odds between them.

    `odds` holds ln(odds) at the centre, its slope against remoteness, and the change of slope in the outskirts.
    """

    members: Members
    foreground: list[Gaussian]
    odds: np.ndarray
    tests: Tests = Tests()
    log_likelihood: float = -np.inf

    def shares(self, stars: Stars) -> tuple[np.ndarray, float]:
        """Each star's chance to be in each part of the members and of the foreground, and the log likelihood."""
        terms = self.members.log_terms(stars)
        if self.foreground:
            log_odds = self.odds @ stars.odds_terms
            inside, outside = log_expit(log_odds) + self.tests.log_chances(stars)
            terms = [np.where(stars.ruled_out, -np.inf, inside + term) for term in terms]
            for one in self.foreground:
                terms.append(
                    outside - log_odds + np.log(one.share) + stars.log_density(one.mean, one.variance, one.cross)
                )
        peak = np.max(terms, axis=0)
        shares = np.exp(terms - peak)
        total = shares.sum(axis=0)
        return shares / total, float(stars.count @ (peak + np.log(total)))


def _improve_members(members: Members, stars: Stars, shares: np.ndarray) -> Members:
    """Improve the members' distribution by one step of Fisher scoring, which is a form of Newton's method.

    `shares` gives the number of stars in each part that each star stands for, with shape (parts, stars).
    """
    used = shares.sum(axis=1) > 0
    used[0] = True
    variances = members.variances(stars)[used]
    totals = variances + stars.noise * np.where(stars.on_sky, members.noise_factors(stars)[used, None], 1)
    weight = shares[used, None] * stars.known
    mean = stars.average(stars.velocity, np.sum(weight / totals, axis=0))
    misses, signal = (stars.velocity - mean) ** 2 / totals - 1, variances / totals

    # The unknowns are each row's ln(variance) and its trend, and then the two terms of the errors.
    rows = len(mean)
    precision = np.r_[np.tile([1e-9, _TREND_SPREAD**-2], rows), _ERROR_SPREADS**-2]
    now = np.r_[np.hstack([np.zeros_like(mean), members.trend]).ravel(), members.error_terms or (0, 0)]
    score, information = -precision * now, np.diag(precision)
    for row in range(rows):
        own = [2 * row, 2 * row + 1]
        slopes = [signal[:, row], signal[:, row] * (stars.remoteness - np.log(2))]
        if members.error_terms and stars.on_sky[row]:
            own += [-2, -1]
            slopes += [1 - signal[:, row], (1 - signal[:, row]) * stars.crowding]
        design = np.reshape(slopes, (len(own), -1))
        weighted = design * weight[:, row].ravel() / 2
        score[own] += weighted @ misses[:, row].ravel()
        information[np.ix_(own, own)] += weighted @ design.T
    step = np.linalg.solve(information, score)
    level_step, trend_step = step[:-2].reshape(rows, 2, 1).swapaxes(0, 1)
    variance = np.maximum(members.variance * np.exp(np.clip(level_step, -1, 1)), LEAST_VARIANCE)
    members = replace(members, mean=mean, variance=variance, trend=members.trend + np.clip(trend_step, -0.2, 0.2))

    *good, outliers = shares.sum(axis=1)
    count = sum(good) + 1e-12
    most = _MOST_IN_SIDE_PART * count**2 / (count**2 + _SIDE_PART_STARS**2)
    peak, wings = np.clip(np.array(good[1:]) / count, NO_SHARE, max(most, NO_SHARE))
    members = replace(members, side_shares=(peak, wings))
    if members.error_terms is None:
        return members
    level, slope = now[-2:] + np.clip(step[-2:], -0.5, 0.5)
    outlier_share = float(np.clip(outliers / (count + outliers), NO_SHARE, _MOST_OUTLIERS))
    return replace(members, error_terms=(level, slope), outlier_share=outlier_share)


def _improve_gaussians(gaussians: list[Gaussian], stars: Stars, shares: np.ndarray) -> list[Gaussian]:
    """Refit each Gaussian of the foreground to its share of the stars."""
    improved = []
    for gaussian, share in zip(gaussians, shares + 1e-12, strict=True):
        total = gaussian.variance + stars.noise
        mean = stars.average(stars.velocity, share / total)
        offset = stars.velocity - mean
        variance = np.maximum(stars.average(offset**2 - stars.noise, share / total**2), NARROWEST_FOREGROUND**2)
        correlation = 0.0
        if stars.on_sky.any():
            cross = stars.average(offset[-2] * offset[-1] - stars.covariance, share / (total[-2] * total[-1]))[-1, 0]
            correlation = float(np.clip(cross / np.sqrt(variance[-2:].prod()), -0.9, 0.9))
        improved.append(Gaussian(float(share.sum() / (shares + 1e-12).sum()), mean, variance, correlation))
    return improved


def _kept_apart(gaussian: Gaussian, members: Members, stars: Stars, shares: np.ndarray) -> Gaussian:
    """Widen a foreground Gaussian that would otherwise take the members' own wings."""
    spread = stars.average(np.sum(members.variances(stars) * shares[:, None], axis=0), np.ones(1))
    spread /= stars.average(shares.sum(axis=0), np.ones(1)) + 1e-300
    least = _CONTRAST**2 * spread - (gaussian.mean - members.mean) ** 2 / 2
    return replace(gaussian, variance=np.maximum(gaussian.variance, least))


def _improve_odds(odds: np.ndarray, stars: Stars, members: np.ndarray) -> np.ndarray:
    """Take one Newton step in the logistic regression of membership on remoteness."""
    design = stars.odds_terms
    expected = expit(odds @ design)
    score = design @ (members - stars.count * expected) - _ODDS_PRECISION @ (odds - ODDS_PRIOR)
    information = design * stars.count * expected * (1 - expected) @ design.T + _ODDS_PRECISION
    step = np.linalg.solve(information, score)
    if (excess := odds[_SLOPE] + step[_SLOPE] - _FLATTEST_ODDS) > 0:
        # Hold the slope at its limit, and let the other terms make up for that.
        response = np.linalg.inv(information)[_SLOPE]
        step -= excess * response / response[_SLOPE]
    return odds + step / max(1, np.abs(step).max())


def _improve_tests(model: Mixture, stars: Stars, members: np.ndarray) -> Tests:
    """Refit the chances of passing the tests. `members` is the number of members that each star stands for."""
    outsiders, tests = stars.count - members, model.tests
    judged = stars.failed | stars.favoured | (stars.parallax > 0)
    members_failing = members[stars.failed].sum() / (members[judged].sum() + _TRUST_IN_TESTS)
    near = (outsiders[stars.parallax > 0].sum() + 1) / (outsiders[stars.parallax != 0].sum() + 1)
    favoured = tests.foreground_favoured
    if tests.follows_table and model.foreground and stars.favoured.any():
        # The table's own count of foreground stars among its likely members does not depend on which they are.
        favoured *= (stars.count @ stars.doubt) / (outsiders[stars.favoured].sum() + 1e-12)
    members_failing, near, favoured = np.clip([members_failing, near, favoured], _LEAST_CHANCE, 1)
    return Tests(members_failing, near, favoured, tests.follows_table)


def converge(model: Mixture, stars: Stars) -> Mixture:
    """Fit by expectation and maximisation: share the stars among the parts, refit the parts, and repeat."""
    model = replace(model, log_likelihood=-np.inf)
    for _ in range(_STEPS):
        shares, log_likelihood = model.shares(stars)
        if abs(log_likelihood - model.log_likelihood) < 1e-3 + 5e-6 * stars.count.sum():
            break
        inside, outside = np.split(shares * stars.count, [PARTS])
        members = _improve_members(model.members, stars, inside)
        foreground = _improve_gaussians(model.foreground, stars, outside)
        foreground = [_kept_apart(one, members, stars, inside) for one in foreground]
        odds = _improve_odds(model.odds, stars, inside.sum(axis=0)) if foreground else model.odds
        model = Mixture(members, foreground, odds, _improve_tests(model, stars, inside.sum(axis=0)), log_likelihood)
    return model
