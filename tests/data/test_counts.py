"""Star counts, and the edge of a survey."""

import numpy as np
import pytest

from mpijeans.data.tables.counts import complete_radius, count_in_annuli


def plummer(stars, seed, axis_ratio=1.0):
    rng = np.random.default_rng(seed)
    enclosed, angle = rng.random(stars), rng.uniform(0, 2 * np.pi, stars)
    radius = np.sqrt(enclosed / (1 - enclosed))
    return radius * np.sin(angle), axis_ratio * radius * np.cos(angle)


def reach(x, y):
    order = np.argsort(np.hypot(x, y))
    return complete_radius(np.hypot(x, y)[order], np.arctan2(x, y)[order])


def test_counts_follow_the_true_profile():
    radius = np.sort(np.hypot(*plummer(20_000, 0)))
    profile = count_in_annuli(radius, np.full(len(radius), 0.5))
    counts = profile.value / profile.error
    expected = 10_000 / np.pi / (1 + profile.radius**2) ** 2 / profile.error
    assert counts.sum() == pytest.approx(10_000)
    assert np.sum(np.pi**-1 / profile.error) == pytest.approx(radius[-1] ** 2)
    assert np.mean(((counts - expected) ** 2 / (0.5 * expected))[expected > 3]) == pytest.approx(1, abs=0.45)
    assert np.diff(np.log(profile.radius[1:])) == pytest.approx(0.15, abs=0.01)


def test_a_huge_range_keeps_its_empty_annuli_within_the_cap():
    profile = count_in_annuli(np.append(np.zeros(8), np.geomspace(1e-4, 1e6, 12)), np.ones(20))
    assert len(profile.radius) == 80
    assert profile.radius[0] > 0
    assert np.count_nonzero(profile.value) == 13


@pytest.mark.parametrize("axis_ratio", [1, 0.7])
def test_a_complete_table_shows_no_edge(axis_ratio):
    assert all(reach(*plummer(stars, seed, axis_ratio)) == np.inf for stars in (100, 3000) for seed in range(10))


def test_the_notch_of_a_mosaic_is_found():
    x, y = plummer(20_000, 1)
    seen = (np.hypot(x, y) < 2) | (np.abs(np.arctan2(x, y)) > 0.3)
    assert reach(x[seen], y[seen]) == pytest.approx(2, rel=0.05)


def test_a_rectangular_field_is_cut_at_its_nearest_side(load, as_csv):
    x, y = plummer(5000, 2)
    seen = (np.abs(x) < 2) & (np.abs(y) < 3)
    text = as_csv({"x [pc]": x[seen], "y [pc]": y[seen]})
    loaded = load(positions=text)
    assert loaded.inputs[0]["used"] == pytest.approx(np.sum(np.hypot(x, y) < 2), rel=0.01)
    assert list(loaded.inputs[0]["dropped"]) == ["beyond complete coverage"]
    chosen = load(positions={"content": text, "max_radius": "3pc"})
    assert list(chosen.inputs[0]["dropped"]) == ["beyond max_radius"]
    assert "may be too low" in chosen.warnings[0]
