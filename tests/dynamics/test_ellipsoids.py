"""The geometry and the virial factors of ellipsoids, against closed forms and random points."""

import numpy as np
import pytest

from mpijeans.dynamics.ellipsoids import as_seen, outline, random_views, shell_points, unit_axes, virial_factors


def axes_of(middle, short):
    return unit_axes(np.array([middle]), np.array([short]))


def spheroid(kind, ratio):
    """Its axes, and Chandrasekhar's index symbols A_i (Binney & Tremaine 2008, table 2.1)."""
    e = np.sqrt(1 - ratio**2)
    if kind == "oblate":
        across = ratio / e**2 * (np.arcsin(e) / e - ratio)
        return axes_of(1.0, ratio), np.array([across, across, 2 - 2 * across])
    along = 2 * ratio**2 / e**2 * (np.arctanh(e) / e - 1)
    return axes_of(ratio, ratio), np.array([along, 1 - along / 2, 1 - along / 2])


@pytest.mark.parametrize("slope", [0.0, 1.2, 2.5])
@pytest.mark.parametrize("ratio", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("kind", ["oblate", "prolate"])
def test_a_spheroid_whose_mass_follows_its_light_has_the_closed_form_at_any_slope(kind, ratio, slope):
    axes, symbols = spheroid(kind, ratio)
    assert virial_factors(axes, axes, slope) == pytest.approx(1.5 * symbols * axes**2, 0.01)


@pytest.mark.parametrize("kind", ["oblate", "prolate"])
def test_any_stars_in_a_uniform_spheroid_feel_a_harmonic_force(kind):
    (halo, symbols), stars = spheroid(kind, 0.7), axes_of(0.8, 0.4)
    assert virial_factors(stars, halo, 0.0) == pytest.approx(1.5 * symbols * stars**2, 0.01)


def test_oblate_stars_in_a_round_isothermal_halo_have_the_closed_form():
    ratio = 0.4
    e = np.sqrt(1 - ratio**2)
    # This is the mean of z^2 / r^2 over a shell. The three means sum to 1, as the circular speed is constant.
    vertical = ratio**2 / e**2 * (np.arctanh(e) / e - 1)
    expected = 3 * np.array([[(1 - vertical) / 2, (1 - vertical) / 2, vertical]])
    assert virial_factors(axes_of(1.0, ratio), axes_of(1.0, 1.0), 2.0) == pytest.approx(expected, 0.01)


@pytest.mark.parametrize("slope", [0.0, 1.0, 2.5])
def test_the_factors_go_to_one_as_the_shape_goes_to_a_sphere(slope):
    misses = []
    for flattening in (0.1, 0.01, 0.0):
        stars = axes_of(1 - flattening / 2, 1 - flattening)
        misses.append(np.abs(virial_factors(stars, stars**0.5, slope) - 1).max())
    assert misses[1] == pytest.approx(misses[0] / 10, 0.1)
    assert misses[2] < 1e-12 < misses[1]


def test_the_outline_and_the_means_over_a_shell_agree_with_random_points():
    random, axes = np.random.default_rng(0), axes_of(0.6, 0.3)
    points = random.standard_normal((200_000, 3))
    points *= axes / np.linalg.norm(points, axis=1, keepdims=True)
    squares, weights = shell_points(axes)
    for power in (-3, -1, 2):
        expected = np.mean(np.linalg.norm(points, axis=1) ** power)
        assert np.sum(weights * squares.sum(axis=2) ** (power / 2)) == pytest.approx(expected, 0.01)
    view = random_views(1, random)
    along, first, second = view[0] @ points.T
    radius, angle = np.hypot(first, second), np.arctan2(second, first)
    sight, _, elongation = as_seen(axes**2, view)
    major, minor = outline(axes, view)
    assert sight / 3 == pytest.approx(along.var(), 0.01)
    assert major == pytest.approx(radius.max(), 0.001)
    assert minor == pytest.approx(np.max(radius * np.sin(angle - np.angle(elongation) / 2)), 0.001)
