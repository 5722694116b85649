"""The ellipticity and the position angle, measured and stated, and the two forms of the half-light radius."""

import numpy as np
import pytest

from mpijeans.data.ellipse import fit_ellipse
from mpijeans.errors import InputError


def galaxy(rng, count, ellipticity, angle=30.0, radius=100.0, exponential=False):
    """East and north in pc, for stars with this circularised half-light radius."""
    share = rng.random(count)
    circular = radius * (rng.gamma(2, size=count) / 1.678 if exponential else np.sqrt(share / (1 - share)))
    phase, angle, root = rng.uniform(0, 2 * np.pi, count), np.radians(angle), np.sqrt(1 - ellipticity)
    along, across = circular * np.cos(phase) / root, circular * np.sin(phase) * root
    return np.array([along * np.sin(angle) + across * np.cos(angle), along * np.cos(angle) - across * np.sin(angle)])


@pytest.fixture
def counted(load, as_csv):
    return lambda places, **keys: load(positions=as_csv({"x [pc]": places[0], "y [pc]": places[1]}), **keys)


@pytest.mark.parametrize(("ellipticity", "angle", "exponential"), [(0.3, 30, False), (0.6, 120, True), (0.7, 0, False)])
def test_a_flattened_galaxy_is_measured_and_not_taken_for_a_footprint(counted, ellipticity, angle, exponential):
    loaded = counted(galaxy(np.random.default_rng(1), 3000, ellipticity, angle, exponential=exponential))
    outline = loaded.outline
    assert outline.ellipticity == pytest.approx(ellipticity, abs=0.04)
    assert abs((outline.position_angle - angle + 90) % 180 - 90) < 5
    assert (outline.source, loaded.inputs[0]["used"], loaded.warnings) == ("positions", 3000, [])
    assert 0.02 < outline.ellipticity_error < 0.03


@pytest.mark.parametrize("ellipticity", [0, 0.5])
def test_a_field_and_the_edges_of_a_strip_bias_nothing(counted, ellipticity):
    rng = np.random.default_rng(2)
    places = np.hstack([galaxy(rng, 3000, ellipticity), rng.uniform(-1000, 1000, (2, 20000))])
    loaded = counted(places[:, (np.abs(places[0]) < 1000) & (np.abs(places[1]) < 300)])
    assert loaded.outline.ellipticity == pytest.approx(ellipticity, abs=0.06)
    assert loaded.observations.tracer.radius.max() < 300
    assert (loaded.outline.position_angle_error > 12) == (ellipticity == 0)


def test_memberships_are_weights_and_the_order_of_rows_does_not_matter(load, as_csv):
    rng = np.random.default_rng(3)
    x, y = np.hstack([galaxy(rng, 1000, 0.4, 30), galaxy(rng, 1000, 0.4, 120)])
    columns = {"x [pc]": x, "y [pc]": y, "membership": np.repeat([1, 0.01], 1000)}
    outline = load(positions=as_csv(columns)).outline
    assert (outline.ellipticity, outline.position_angle) == (pytest.approx(0.4, abs=0.06), pytest.approx(30, abs=6))
    assert load(positions=as_csv({key: values[::-1] for key, values in columns.items()})).outline == outline


@pytest.mark.parametrize("ellipticity", [0, 0.5])
def test_the_errors_hold_for_twenty_stars(ellipticity):
    rng, misses = np.random.default_rng(4), []
    for _ in range(20):
        x, y = galaxy(rng, 20, ellipticity)
        found, error = fit_ellipse(np.hypot(x, y), np.arctan2(x, y), np.ones(20)).ellipticity()
        misses.append((found - ellipticity) / error)
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.5


def test_radii_alone_show_no_outline(load, as_csv):
    outline = load(positions=as_csv({"R [pc]": np.hypot(*galaxy(np.random.default_rng(5), 200, 0.5))})).outline
    assert (outline.source, outline.ellipticity, outline.position_angle) == ("none", None, None)


def test_what_is_stated_wins_with_a_warning_if_it_disagrees(counted):
    places = galaxy(np.random.default_rng(6), 1000, 0.4, 175)
    loaded = counted(places, ellipticity=0.1)
    assert (loaded.outline.ellipticity, loaded.outline.ellipticity_error, loaded.outline.source) == (0.1, 0.05, "given")
    assert loaded.outline.position_angle == pytest.approx(175, abs=5)
    assert "ellipticity is given as 0.1" in loaded.warnings[0]
    assert "position_angle is given as 90" in counted(places, position_angle="-90deg").warnings[0]
    assert counted(places, ellipticity=0.35, position_angle="0.1rad").warnings == []


def test_a_major_axis_is_circularised(load):
    keys = {"half_light_major_axis": "100pc", "half_light_radius_error": "3pc", "ellipticity": 0.375}
    size = load(brightness=None, **keys).observations.size
    # The ellipticity's 0.05 is 4% of the radius, and the axis has 3%.
    assert (size.radius, size.error / size.radius) == pytest.approx((79.057, 0.05), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"half_light_radius": "100pc"}, "is in line with"),
        ({"half_light_major_axis": "141pc"}, "is in line with"),
        ({"half_light_radius": "141pc"}, "matches their major axis"),
        ({"half_light_radius": "300pc"}, "Check its unit"),
        ({"half_light_major_axis": "100pc"}, "disagrees"),
    ],
)
def test_a_size_beside_positions_is_only_checked(counted, keys, message):
    loaded = counted(galaxy(np.random.default_rng(7), 1000, 0.5), **keys)
    (warning,) = loaded.warnings
    assert message in warning and "only a check" in warning
    assert loaded.observations.size is None and len(loaded.observations.tracer.radius)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"half_light_major_axis": "9pc"}, "needs the ellipticity"),
        ({"half_light_major_axis": "9pc", "half_light_radius": "7pc"}, "Keep one"),
        ({"half_light_major_axis": "9pc", "ellipticity": 0.99}, "no larger than its error"),
        *(({"ellipticity": bad}, "1 - b/a") for bad in (1, -0.1, float("nan"), True, "flat")),
        ({"position_angle": 92}, 'no unit. Write "92deg"'),
        ({"position_angle": "92pc"}, "not a unit of angle"),
        ({"position_angle": "92rad"}, "full turn"),
    ],
)
def test_bad_outlines(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(brightness=None, **keys)
