"""On simulated stars, the variances are unbiased and their errors match the scatter."""

import numpy as np
import pytest

from mpijeans.data.reduction.moments import VelocitySample, assign_bins, bin_variances

STARS, TRIALS = 600, 150


def true_variance(radius):
    return 100 / np.sqrt(1 + radius**2)


def simulate(rng, tails, largest_error, members):
    radius = np.sort(np.exp(rng.uniform(-2, 2, STARS)))
    shape = rng.logistic(0, np.sqrt(3) / np.pi, STARS) if tails == "heavy" else rng.normal(size=STARS)
    error = rng.uniform(0.5, largest_error, STARS)
    velocity = np.sqrt(true_variance(radius)) * shape + rng.normal(0, error)
    sample = VelocitySample(radius, velocity - velocity.mean(), error**2, rng.uniform(members, 1, STARS))
    radius, variance, error = bin_variances(sample, assign_bins(sample, 15))
    return true_variance(radius), variance, error


@pytest.mark.parametrize(
    ("tails", "largest_error", "members"), [("normal", 1, 1), ("heavy", 1, 1), ("normal", 20, 0.1)]
)
def test_bins_and_their_weighted_mean_are_calibrated(tails, largest_error, members):
    rng = np.random.default_rng(1)
    truth, variance, error = np.stack([simulate(rng, tails, largest_error, members) for _ in range(TRIALS)], 1)
    assert np.mean(variance / truth) == pytest.approx(1, abs=0.025)
    assert np.std((variance - truth) / error) == pytest.approx(1, abs=0.08)

    def weighted_mean(error):
        precision = (truth / error) ** 2
        return np.average(variance / truth, axis=1, weights=precision), precision.sum(axis=1) ** -0.5

    mean, mean_error = weighted_mean(error)
    assert mean.mean() == pytest.approx(1, abs=0.03)
    assert mean.std() == pytest.approx(mean_error.mean(), rel=0.17)
    # The control: errors scaled by each bin's own variance fail the same test.
    assert weighted_mean(error * variance / truth)[0].mean() < 0.93


@pytest.mark.parametrize(("stars", "bins"), [(20, 1), (100, 4), (784, 28), (10_000, 30)])
def test_bins_hold_equal_weight(stars, bins):
    weight = np.tile([0.25, 0.75], stars)
    sample = VelocitySample(np.arange(2.0 * stars), weight, weight, weight)
    assert np.bincount(assign_bins(sample), weight) == pytest.approx([stars / bins] * bins, abs=1)


def test_stars_at_one_radius_share_a_bin():
    radius, ones = np.repeat([1.0, 2, 3], 70), np.ones(210)
    assert list(assign_bins(VelocitySample(radius, ones, ones, ones))) == list(radius - 1)
