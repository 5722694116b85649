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


@pytest.fixture
def observed(load, as_csv):
    """Load stars at these places, with a dispersion of 5 km/s about the `streaming` of each column."""

    def observed(places, streaming=None, table=None, **keys):
        rng, columns = np.random.default_rng(8), {"x [pc]": places[0], "y [pc]": places[1]}
        for name, mean in ({"v": 0} | (streaming or {})).items():
            error = "error" if name == "v" else f"error_{name[1]}"
            columns |= {f"{name} [km/s]": mean + rng.normal(0, 5, places.shape[1]), f"{error} [km/s]": 0.5}
        keys = {"brightness": None, "half_light_radius": "100pc"} | keys
        return load(stars={"content": as_csv(columns)} | (table or {}), **keys)

    return observed


@pytest.mark.parametrize(
    ("ellipticity", "keys", "message"),
    [
        (0.6, {}, None),
        (0.6, {"ellipticity": 0.6}, None),
        (0.6, {"half_light_radius": "158pc"}, "may be the major axis"),
        (0.6, {"half_light_radius": "158pc", "ellipticity": 0.6}, "1.6 times too high"),
        (0.6, {"half_light_radius": None, "half_light_major_axis": "158pc", "ellipticity": 0.6}, None),
        (0.0, {"half_light_radius": "158pc"}, None),
        (0.0, {"half_light_radius": "100arcsec"}, "check its unit"),
    ],
)
def test_a_size_is_checked_against_the_members(observed, ellipticity, keys, message):
    places = galaxy(np.random.default_rng(9), 300, ellipticity)
    loaded = observed(places[:, np.hypot(*places) < 400], **keys)
    assert [message in each for each in loaded.warnings] == ([True] if message else [])
    assert (loaded.outline.source == "given") == ("ellipticity" in keys)


@pytest.mark.parametrize("table", [{}, {"keep_gradient": True}])
@pytest.mark.parametrize(("speed", "doubts"), [(1.5, 0), (6, 1)])
def test_a_gradient_is_doubtful_if_it_rivals_the_dispersion(observed, table, speed, doubts):
    places = galaxy(np.random.default_rng(10), 500, 0, exponential=True)
    loaded = observed(places, {"v": speed * places[0] / 100}, table)
    found = loaded.inspection["headline_warnings"]
    assert loaded.inspection["gradient"] and len(found) == doubts and set(found) <= set(loaded.warnings)
    for warning in found:
        assert float(warning.split("a dispersion of ")[1].split()[0]) == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize(("speed", "doubts"), [(1.5, 0), (5, 1)])
def test_rotation_is_doubtful_if_it_rivals_the_dispersion(observed, speed, doubts):
    places = galaxy(np.random.default_rng(11), 500, 0)
    east, north = speed * places / np.hypot(*places)
    for streaming, words in (({"v": east}, "along the line of sight"), ({"vx": north, "vy": -east}, "on the sky")):
        found = observed(places, streaming).inspection["headline_warnings"]
        assert [f"rotation {words}" in each for each in found] == doubts * [True]


@pytest.mark.parametrize(
    ("body", "envelope", "doubts"),
    [((0.3, 30), (0.3, 30), 0), ((0.6, 30), (0, 30), 0), ((0.1, 30), (0.75, 30), 1), ((0.45, 30), (0.45, 90), 1)],
)
def test_outskirts_that_stretch_or_twist_are_doubtful(counted, body, envelope, doubts):
    rng = np.random.default_rng(12)
    places = np.hstack([galaxy(rng, 2000, *body), galaxy(rng, 800, *envelope, radius=450)])
    found = counted(places).inspection["headline_warnings"]
    assert ["tidally distorted: the positions show" in each for each in found] == doubts * [True]


@pytest.mark.parametrize("tails", [0, 400])
def test_tails_show_through_a_field(counted, tails):
    rng = np.random.default_rng(14)
    stream = [rng.uniform(-1000, 1000, tails), rng.normal(0, 70, tails)]
    places = np.hstack([galaxy(rng, 3600, 0.3), stream, rng.uniform(-1200, 1200, (2, 3000))])
    assert len(counted(places[:, np.abs(places).max(axis=0) < 1200]).inspection["headline_warnings"]) == (tails > 0)


def test_a_narrow_strip_is_not_taken_for_a_flat_galaxy(counted):
    places = galaxy(np.random.default_rng(15), 2000, 0)
    loaded = counted(places[:, np.abs(places[1]) < 35])
    assert loaded.observations.tracer.radius.max() < 40 and loaded.inspection["headline_warnings"] == []


def test_a_stream_is_too_flat_to_be_bound(counted):
    (warning,) = counted(galaxy(np.random.default_rng(13), 1000, 0.87)).inspection["headline_warnings"]
    assert "its ellipticity is 0.8" in warning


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
