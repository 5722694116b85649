"""Tells members from foreground stars, by finding the best of the mixtures that `mixture` describes."""

from dataclasses import dataclass, replace

import numpy as np

from mpijeans.data.profiles import CROWDED_SHARE_OF_MEDIAN, LOS, Instrument, crowding_at, errors_are_alike
from mpijeans.data.reduction.metallicity import MetallicityFit, fit_metallicities, support_for
from mpijeans.data.reduction.mixture import (
    LEAST_VARIANCE,
    NARROWEST_FOREGROUND,
    NO_SHARE,
    ODDS_PRIOR,
    PARTS,
    Gaussian,
    Members,
    Mixture,
    Stars,
    Tests,
    converge,
)
from mpijeans.data.reduction.verdicts import Verdicts

_FITTED_STARS = 2000  # A model is chosen on at most this many likely members, and as many others.
_POLISHED_STARS = 15_000  # The factor on the errors needs more, so it is refined on this many of each.
_BLOCK_STARS = 50_000  # The model is then applied to this many at a time, to spare memory.
_MOST_GAUSSIANS = 3
_OUTSKIRTS = 0.9  # The outskirts begin beyond this share of the stars.
_SOME_SIDE_PARTS = (0.2, 0.2)
_FIRST_OUTLIERS = 0.03
# Side parts, and errors other than those quoted, are kept only if they raise the log likelihood by this much.
_PRICE_OF_SIDE_PARTS = 2.0
_PRICE_OF_DOUBTING_ERRORS = 5.0
# A foreground is believed if it raises the log likelihood by the sum of these. The sum grows with the number of stars,
# since many stars expose any misfit.
_LEAST_GAIN = 4.0
_GAIN_PER_STAR = 0.01
_GAIN_PER_COMPONENT = 2.0
_LEAST_DOUBT = 0.02  # With less doubt than this in its likely members, a membership is a plain flag.
_SIGNIFICANT = 2.0  # A flag is doubted from this many standard deviations on, and fully at one more.
_FEWEST_REJECTED = 5  # If the table itself rejects this many stars, there is a foreground.


@dataclass(frozen=True)
class Separation:
    """The result of telling members from the foreground. Each array has an entry for each star.

    Attributes
    ----------
    membership, foreground_odds, evidence
        As in `StarSample`.
    noise_factor
        The mean variance of the members' proper-motion errors at that radius, over the quoted one.
    wild
        Marks the metallicities that are too far out to be believed.
    instrument
        The foreground's Gaussians, in the frame of the velocities as they were measured, the errors' true size, and the
        members' metallicities.
    """

    membership: np.ndarray
    foreground_odds: np.ndarray
    evidence: np.ndarray
    noise_factor: np.ndarray
    wild: np.ndarray
    instrument: Instrument

    @property
    def found_foreground(self) -> bool:
        return len(self.instrument.shares) > 0


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """The indices of at most `most` stars, evenly spaced among `count`."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def separate_foreground(
    velocity: np.ndarray,
    noise: np.ndarray,
    covariance: np.ndarray,
    radius: np.ndarray,
    scale: float,
    verdicts: Verdicts,
    all_are_members: bool = False,
    metallicities: np.ndarray | None = None,
) -> Separation:
    """Find each star's probability of membership, and the true size of the proper motions' errors.

    Parameters
    ----------
    velocity, noise, covariance
        The velocities in km/s along the line of sight, east and north, with NaN where a star lacks one. Then the
        variances of their errors, and the covariance of the last two.
    radius
        The stars' projected radii in pc, in rising order.
    scale
        About the half-light radius, in pc.
    verdicts
        What else is known of each star.
    all_are_members
        If this is true, no foreground is sought among the stars that are not rejected.
    metallicities
        A row of metallicities and one of the variances of their errors, with NaN where a star has none.
    """
    rows = ~np.isnan(velocity).all(axis=1)
    known, rejected = ~np.isnan(velocity[rows]), verdicts.rejected
    remoteness = np.log1p((radius / scale) ** 2)
    outskirts = np.maximum(remoteness - np.quantile(remoteness, _OUTSKIRTS), 0)
    stars = Stars(
        velocity=np.where(known, velocity[rows], 0),
        noise=np.where(known, noise[rows], 1),
        covariance=np.where(known[-1], covariance, 0),
        known=known,
        remoteness=remoteness,
        odds_terms=np.array([np.ones(len(radius)), remoteness, outskirts]),
        crowding=crowding_at(radius, CROWDED_SHARE_OF_MEDIAN * np.median(radius[~rejected & (radius > 0)])),
        parallax=verdicts.parallax,
        failed=verdicts.failed,
        doubt=verdicts.doubt,
        # A member may fail a test, and the foreground must not be bent to explain those that do.
        ruled_out=rejected & ~verdicts.failed,
        favoured=verdicts.favoured,
        metallicities=np.full((2, len(radius)), np.nan) if metallicities is None else metallicities,
        favour=np.ones(len(radius)),
        count=np.ones(len(radius)),
    )
    is_sure = rejected.sum() >= _FEWEST_REJECTED and not all_are_members
    groups = [~rejected, rejected] if is_sure else [~rejected]

    def choose(stars: Stars) -> Mixture:
        some = _some_of(stars, groups, _FITTED_STARS)
        return _with_sure_foreground(some) if is_sure else _with_or_without_foreground(some, all_are_members)

    model = choose(stars)
    chemistry = _fit_chemistry(model, stars, rejected)
    if (chemistry.favour != 1).any():
        # The metallicities may change which model is best, and that in turn sharpens their densities.
        model = choose(replace(stars, favour=chemistry.favour))
        chemistry = _fit_chemistry(model, stars, rejected)
        stars = replace(stars, favour=chemistry.favour)
        model = converge(model, _some_of(stars, groups, _FITTED_STARS))
    if model.members.error_terms:
        model = _settle_errors(model, _some_of(stars, groups, _POLISHED_STARS))
    return _separation(model, stars, rejected, rows, chemistry)


def _fit_chemistry(model: Mixture, stars: Stars, rejected: np.ndarray) -> MetallicityFit:
    """Fit the metallicities of stars that have no `favour` yet.

    A table's memberships may have used them already. But `Tests` holds the foreground among its likely members to the
    table's own count, so the metallicities say which stars those are, and not again how many.
    """
    value, noise = stars.metallicities
    if model.foreground and not np.isnan(value).all():
        return fit_metallicities(value, noise, _membership(model, stars), has_foreground=True)
    return fit_metallicities(value, noise, np.where(rejected, 0.0, 1.0), has_foreground=False)


def _with_support(model: Mixture, stars: Stars) -> float:
    """A model's log likelihood, with the support of any metallicities that are not yet a part of it."""
    value, _ = stars.metallicities
    if np.isnan(value).all() or (stars.favour != 1).any():
        return model.log_likelihood
    return model.log_likelihood + support_for(value, _membership(model, stars))


def _some_of(stars: Stars, groups: list[np.ndarray], most: int) -> Stars:
    """At `most` that many stars of each group. Those of the first count once, and the others in proportion."""
    chosen = [np.flatnonzero(group)[evenly_spaced(group.sum(), most)] for group in groups]
    thinning = np.array([group.sum() / len(some) for some, group in zip(chosen, groups, strict=True)])
    count = np.repeat(thinning / thinning[0], [len(some) for some in chosen])
    return replace(stars.take(np.concatenate(chosen)), count=count)


def _with_or_without_foreground(stars: Stars, all_are_members: bool) -> Mixture:
    """The best model of stars that hold no sure foreground. It has one only if they clearly call for it."""
    mean, variance = _moments(stars, stars.count)
    members = _doubting_errors(Members(mean, variance, np.zeros_like(mean), _SOME_SIDE_PARTS), stars)
    alone = converge(Mixture(members, [], ODDS_PRIOR), stars)
    if all_are_members:
        return alone
    mixture = _best_mixture(stars, stars.favoured)
    least = _GAIN_PER_STAR * len(stars.count) + _GAIN_PER_COMPONENT * len(mean)
    # It takes less to show a foreground if the table already doubts some of its stars.
    if stars.favoured.all() or not stars.favoured.any():
        least += _LEAST_GAIN
    return mixture if _with_support(mixture, stars) - alone.log_likelihood >= least else alone


def _with_sure_foreground(stars: Stars) -> Mixture:
    """The best model of stars of which the table rejects some.

    The foreground's shape is chosen with the memberships ignored, since they may leave a hole in it. That fit also says
    how many foreground stars lie under the members' peak. Those that the table does not reject are still there,
    whatever it says of them. A flag that is a mere cut in velocity rejects none.
    """
    nobody = np.zeros_like(stars.favoured)
    if not stars.favoured.any():
        return _best_mixture(stars, nobody)
    unjudged = replace(stars, ruled_out=nobody, failed=stars.parallax < 0, favoured=nobody)
    unaided = _best_mixture(unjudged, stars.favoured)
    guess = _members_among(stars, stars.favoured)
    # With few stars, the unaided fit may have lost the members.
    members = replace(unaided.members, mean=guess.mean, variance=guess.variance)
    model = converge(replace(unaided, members=members, tests=Tests()), stars)
    alike = unaided.shares(unjudged)[0][:PARTS].sum(axis=0)
    # Each foreground star counts by how like a member it looks.
    rejected = stars.failed | stars.ruled_out
    expected = (stars.count * alike * (1 - alike))[stars.favoured | rejected].sum() + 1e-12
    outsiders = stars.count * (1 - model.shares(stars)[0][:PARTS].sum(axis=0))
    left = expected - (outsiders * alike)[rejected].sum()
    share = left / expected
    if stars.doubt[stars.favoured].mean() < _LEAST_DOUBT:
        share *= np.clip(left / np.sqrt(expected) - _SIGNIFICANT, 0, 1)
    if share <= model.tests.foreground_favoured:
        return model
    return converge(replace(unaided, tests=replace(model.tests, foreground_favoured=share, follows_table=False)), stars)


def _settle_errors(model: Mixture, stars: Stars) -> Mixture:
    """Refine the model, and go back to the quoted errors unless the stars clearly deny them."""
    doubting = converge(model, stars)
    quoted = replace(doubting.members, error_terms=None, outlier_share=NO_SHARE)
    trusting = converge(replace(doubting, members=quoted), stars)
    return doubting if doubting.log_likelihood - trusting.log_likelihood > _PRICE_OF_DOUBTING_ERRORS else trusting


def _membership(model: Mixture, stars: Stars) -> np.ndarray:
    """Each star's chance of being a member."""
    count = len(stars.count)
    membership = np.ones(count)
    for block in np.array_split(np.arange(count), 1 + count // _BLOCK_STARS) if model.foreground else ():
        membership[block] = np.minimum(model.shares(stars.take(block))[0][:PARTS].sum(axis=0), 1)
    return membership


def _separation(
    model: Mixture, stars: Stars, rejected: np.ndarray, rows: np.ndarray, chemistry: MetallicityFit
) -> Separation:
    """Apply the model to every star. `rows` marks which of the three components of velocity it has."""
    count, members = len(rejected), model.members
    membership = _membership(model, stars)
    odds = np.exp(-model.odds @ stars.odds_terms) if model.foreground else np.zeros(count)
    as_member, as_foreground = model.tests.log_chances(stars) if model.foreground else np.zeros((2, count))
    good, *_, outlying = members.noise_factors(stars)

    # A component that no star has gets a foreground of no width, which is never asked for.
    means, covariances = np.zeros((len(model.foreground), 3)), np.zeros((len(model.foreground), 3, 3))
    for index, one in enumerate(model.foreground):
        means[index, rows] = one.mean[:, 0]
        covariances[index, rows, rows] = one.variance[:, 0]
        covariances[index, LOS + 1, LOS + 2] = covariances[index, LOS + 2, LOS + 1] = one.cross
    level, slope = members.error_terms or (0.0, 0.0)
    instrument = Instrument(
        shares=np.array([one.share for one in model.foreground]),
        means=means,
        covariances=covariances,
        # The members that failed a test are left out, but they are no sign of a foreground.
        excluded_odds=odds[rejected & (membership < 0.5) & (odds > 0)],
        motion_error_scale=float(np.exp(level / 2)),
        motion_crowding=float(slope / 2),
        motion_outlier_share=members.outlier_share if members.error_terms else 0.0,
        metallicity_mean=chemistry.mean,
        metallicity_spread=chemistry.spread,
    )
    noise_factor = good + instrument.motion_outlier_share * (outlying - good)
    evidence = np.exp(as_member - as_foreground)
    return Separation(np.where(rejected, 0, membership), odds, evidence, noise_factor, chemistry.wild, instrument)


def _moments(stars: Stars, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = stars.average(stars.velocity, weight)
    return mean, stars.average((stars.velocity - mean) ** 2, weight) + LEAST_VARIANCE


def _first_gaussians(stars: Stars, weight: np.ndarray, count: int) -> list[Gaussian]:
    """Gaussians from which to start a fit. They lie a little apart about the mean, and differ in width."""
    mean, variance = _moments(stars, weight)
    variance = np.maximum(variance, NARROWEST_FOREGROUND**2)
    steps = np.arange(count) - (count - 1) / 2
    skew = np.sign(stars.average((stars.velocity - mean) ** 3, weight))
    return [Gaussian(1 / count, mean + skew * step * np.sqrt(variance) / 2, variance * 3**step) for step in steps]


def _first_members(stars: Stars) -> list[Members]:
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
    return [_members_among(stars, window, width) for window in windows]


def _members_among(stars: Stars, chosen: np.ndarray, width: float = 1.0) -> Members:
    """A guess at the members from the `chosen` stars. `width` stands in for the spread of a row that they lack."""
    # We take medians, since foreground stars whose other components are far out are chosen too.
    values = np.ma.array(stars.velocity, mask=~(stars.known & chosen))
    mean = np.ma.median(values, axis=1, keepdims=True).filled(0)
    spread = 1.5 * np.ma.median(np.abs(values - mean), axis=1, keepdims=True).filled(width)
    return _doubting_errors(Members(mean, np.maximum(spread, 1.0) ** 2, np.zeros_like(mean)), stars)


def _doubting_errors(members: Members, stars: Stars) -> Members:
    """The same, with the errors of any proper motions set free if the stars can measure them."""
    if not (stars.on_sky.any() and stars.known[-1].any()) or errors_are_alike(stars.noise[-1, stars.known[-1]]):
        return members
    return replace(members, error_terms=(0.0, 0.0), outlier_share=_FIRST_OUTLIERS)


def _best_mixture(stars: Stars, favoured: np.ndarray) -> Mixture:
    """Fit from several starts, and choose the number of Gaussians and whether the members have side parts.

    If some stars are `favoured`, the members are sought in their peak alone.
    """
    count = stars.count
    guesses = [_members_among(stars, favoured)] if favoured.any() else _first_members(stars.take(~stars.ruled_out))
    # Each start has a foreground of two Gaussians. With only one, a narrow disc could pass for the members.
    gaussians = _first_gaussians(stars, count * np.where(favoured, 0.01, 1), 2)
    odds = np.array([2.0, -2.0, 0.0])
    fits = [converge(Mixture(members, gaussians, odds), stars) for members in guesses]
    found = max(fits, key=lambda model: _with_support(model, stars))
    outside = count * found.shares(stars)[0][PARTS:].sum(axis=0)
    models = [found]
    for number in (1, _MOST_GAUSSIANS) if outside.sum() > 30 else (1,):
        models.append(converge(replace(found, foreground=_first_gaussians(stars, outside, number)), stars))
    # This is the log likelihood that one more Gaussian has to gain, by the Bayesian information criterion.
    price = (1 + 2 * len(stars.velocity)) * float(np.log(max(outside.sum(), 3))) / 2

    def merit(model: Mixture) -> float:
        return _with_support(model, stars) - price * len(model.foreground)

    plain = max(models, key=merit)
    # The members' wings and the foreground can stand in for each other, so wings must earn their place.
    members = replace(plain.members, side_shares=_SOME_SIDE_PARTS)
    simple = [model for model in models if len(model.foreground) <= len(plain.foreground)]
    winged = max((converge(replace(model, members=members), stars) for model in simple), key=merit)
    return winged if merit(winged) - _PRICE_OF_SIDE_PARTS > merit(plain) else plain
