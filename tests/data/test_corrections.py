"""Foreground stars, repeat observations and gradients, on samples whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from mpijeans.data.reduction.foreground import separate_foreground
from mpijeans.data.reduction.moments import find_gradient, fit_dispersion
from mpijeans.data.reduction.verdicts import Verdicts
from mpijeans.errors import InputError

SIZE = 100.0  # pc
ARCSEC = 1e4 * np.radians(1 / 3600)  # in pc, at the distance that `load` gives


def dwarf(rng, members, foreground=0, sigma=4.0, mean=80.0, error=1.0):
    """Plummer members, and then a uniform foreground of a disc and a halo."""
    enclosed = rng.uniform(0, 0.94, members)
    radius = SIZE * np.append(np.sqrt(enclosed / (1 - enclosed)), 4 * np.sqrt(rng.random(foreground)))
    angle = rng.uniform(0, 2 * np.pi, len(radius))
    others = np.where(rng.random(foreground) < 0.7, rng.normal(15, 30, foreground), rng.normal(60, 100, foreground))
    velocity = np.append(rng.normal(mean, sigma, members), others) + rng.normal(0, error, len(radius))
    return {
        "x [pc]": radius * np.sin(angle),
        "y [pc]": radius * np.cos(angle),
        "v [km/s]": velocity,
        "error [km/s]": error,
    }


@pytest.fixture
def reduce(load, as_csv):
    def reduce(columns, **keys):
        return load(stars={"content": as_csv(columns), **keys}, brightness=None, half_light_radius=f"{SIZE}pc")

    return reduce


def separate(stars):
    radius = np.hypot(stars["x [pc]"], stars["y [pc]"])
    velocity, nothing = np.full((3, len(radius)), np.nan), np.zeros(len(radius))
    velocity[0] = stars["v [km/s]"]
    noise, verdicts = 0 * velocity + stars["error [km/s]"] ** 2, Verdicts.of(nothing, None, nothing > 0)
    return separate_foreground(velocity, noise, nothing, radius, SIZE, verdicts)


def field_of(sample):
    """The shares, means and dispersions of the foreground's Gaussians along the line of sight."""
    (own,) = sample.instruments
    return own.shares, own.means[:, 0], np.sqrt(own.covariances[:, 0, 0])


def test_equal_errors_subtract_in_quadrature():
    velocity = np.random.default_rng(0).normal(5, 5, 2000)
    found = fit_dispersion(velocity, np.full(2000, 9.0), np.ones(2000))
    assert found.sigma == pytest.approx(np.sqrt(velocity.var() - 9), rel=1e-4)
    assert (found.high - found.low) / 2 == pytest.approx(velocity.var() / found.sigma / np.sqrt(4000), rel=0.01)


@pytest.mark.parametrize(("members", "mean"), [(15, 200), (40, 80), (100, 20)])
def test_three_stars_in_four_are_foreground(members, mean):
    rng, ratios = np.random.default_rng(1), []
    for _ in range(8):
        stars = dwarf(rng, members, 3 * members, mean=mean)
        velocity, noise = stars["v [km/s]"], np.ones(4 * members)
        found, true = (
            fit_dispersion(velocity, noise, weight).sigma
            for weight in (separate(stars).membership, 1.0 * (np.arange(4 * members) < members))
        )
        ratios.append(found / true)
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)
    assert np.abs(np.log(ratios)).max() < 0.35


@pytest.mark.parametrize("sigma", [0, 4, 15])
def test_clean_samples_show_no_foreground(sigma):
    rng = np.random.default_rng(2)
    samples = [dwarf(rng, members, sigma=sigma) for members in (10, 20, 60, 300) for _ in range(3)]
    assert not any(separate(stars).found_foreground for stars in samples)


def test_a_fitted_foreground_is_handed_on_in_the_members_frame(reduce):
    stars = dwarf(np.random.default_rng(3), 150, 450)
    loaded = reduce(stars)
    sample = loaded.observations.stars
    assert (sample.membership_source, len(sample.radius)) == ("fitted", 600)
    assert sample.velocity[0] + sample.systemic == pytest.approx(stars["v [km/s]"][sample.row - 1])
    assert sample.membership[sample.row <= 150].mean() > 0.85 > 0.15 > sample.membership[sample.row > 150].mean()
    share, mean, spread = field_of(sample)
    foreground = stars["v [km/s]"][150:] - sample.systemic
    assert stats.kstest(foreground, lambda v: stats.norm.cdf(v[:, None], mean, spread) @ share).pvalue > 0.1
    assert "mixture model" in loaded.warnings[0] and not loaded.inspection["headline_warnings"]
    kept = reduce(stars, keep_foreground=True)
    assert kept.observations.stars.membership_source == "none"
    assert "bell-shaped" in kept.inspection["headline_warnings"][0]
    assert kept.inspection["headline_warnings"][0] in kept.warnings


def test_given_probabilities_give_the_foreground_too(reduce):
    stars = dwarf(np.random.default_rng(4), 40, 200)
    sample = reduce(stars | {"Pmem": np.where(np.arange(240) < 40, 0.99, 0)}).observations.stars
    share, mean, _ = field_of(sample)
    assert (sample.membership_source, len(sample.radius)) == ("given", 40)
    assert share @ mean + sample.systemic == pytest.approx(stars["v [km/s]"][40:].mean(), abs=1)


def test_proper_motions_alone_reveal_a_foreground(reduce):
    rng = np.random.default_rng(5)
    stars = dwarf(rng, 200, 200)
    vx, vy = np.hstack([rng.normal([[150], [-90]], 5, (2, 200)), rng.normal(0, 120, (2, 200))])
    stars = {key: stars[key] for key in ("x [pc]", "y [pc]")} | {"vx [km/s]": vx, "vy [km/s]": vy}
    look = reduce(stars | {"error_x [km/s]": 0.1, "error_y [km/s]": 0.1}).inspection
    assert (look["members"], look["sigma"], look["systemic"]) == (
        pytest.approx(200, abs=2),
        pytest.approx(5, rel=0.1),
        None,
    )


def test_ten_members_with_radii_alone_and_no_dispersion(reduce):
    loaded = reduce({"R [pc]": np.arange(1, 11) * 20, "v [km/s]": 50 + np.sin(np.arange(10)), "error [km/s]": 2})
    assert loaded.inspection["sigma"] == 0 < loaded.inspection["sigma_high"] < 2
    assert not len(loaded.observations.stars.instruments[0].shares)
    assert loaded.observations.size.radius == SIZE and not len(loaded.observations.tracer.radius)
    assert "not resolved" in loaded.warnings[0]


def test_two_systems_flagged_as_members_draw_the_headline_warning(reduce):
    stars = dwarf(np.random.default_rng(6), 120) | {"member": 1}
    stars["v [km/s]"][::2] += 40
    assert "several peaks" in reduce(stars).inspection["headline_warnings"][0]


@pytest.mark.parametrize("foreground", [0, 300])
def test_a_gradient_is_measured_and_removed(reduce, foreground):
    stars = dwarf(np.random.default_rng(7), 300, foreground, mean=200)
    true_sigma = np.sqrt(stars["v [km/s]"][:300].var() - 1)
    stars["v [km/s]"][:300] += 0.05 * (stars["x [pc]"] * np.sin(2.0) + stars["y [pc]"] * np.cos(2.0))[:300]
    loaded = reduce(stars)
    gradient = loaded.inspection["gradient"]
    assert gradient["size"] == pytest.approx(0.05, abs=3 * gradient["error"])
    assert gradient["position_angle"] == pytest.approx(np.degrees(2.0), abs=8)
    assert loaded.inspection["sigma"] == pytest.approx(true_sigma, rel=0.03)
    assert "perspective, rotation or tides" in "".join(loaded.warnings)
    assert reduce(stars, keep_gradient=True).inspection["sigma"] > 1.3 * true_sigma


def test_gradients_are_seldom_found_by_chance_even_if_the_outskirts_are_hot():
    rng, found = np.random.default_rng(8), 0
    for members in [12, 40, 200] * 100:
        stars = dwarf(rng, members, mean=0)
        place = np.array([stars["x [pc]"], stars["y [pc]"]])
        velocity = stars["v [km/s]"] * (1 + np.hypot(*place) / (2 * SIZE))
        found += find_gradient(place, velocity, np.ones(members), np.ones(members)) is not None
    assert found <= 3


def epochs(how):
    """Three rows for each of 30 stars. The first two stars are binaries."""
    rng = np.random.default_rng(9)
    stars = dwarf(rng, 30, error=0)
    rows = {key: np.repeat(stars[key], 3) for key in ("x [pc]", "y [pc]", "v [km/s]")}
    rows["v [km/s]"] += np.tile([0.4, -0.8, 0.8], 30) + np.append([20, -20, 0] * 2, np.zeros(84))
    rows["error [km/s]"] = np.tile([1, 1, 2], 30)
    later, names = np.arange(90) % 3 > 0, np.repeat([f"s{i}" for i in range(30)], 3)
    if how == "nearly the same place":
        rows["x [pc]"] += rng.normal(0, 0.2 * ARCSEC, 90)
    elif how == "name and radius":
        rows = {"Cat": names, "R [pc]": np.hypot(rows.pop("x [pc]"), rows.pop("y [pc]"))} | rows
    elif how == "names used twice":
        rows = {"ID": np.repeat(np.arange(30) % 15, 3)} | rows
    elif how == "continuation rows":
        rows["x [pc]"][later] = rows["y [pc]"][later] = np.nan
        rows = {"Star": np.where(later, "", names)} | rows | {"Mem": np.where(later, "", "Y")}
    return rows, stars["v [km/s]"]


@pytest.mark.parametrize(
    "how", ["same place", "nearly the same place", "name and radius", "names used twice", "continuation rows"]
)
def test_repeats_are_combined_and_variables_left_out(reduce, how):
    rows, true = epochs(how)
    loaded = reduce(rows)
    sample = loaded.observations.stars
    assert sorted(sample.row) == list(range(7, 90, 3)) and set(sample.epochs) == {3}
    assert sample.velocity[0] + sample.systemic == pytest.approx(true[sample.row // 3] + (0.4 - 0.8 + 0.2) / 2.25)
    assert sample.noise[0] == pytest.approx(1 / 2.25)
    assert loaded.inputs[0]["dropped"] == {"binary or variable": 6}
    assert (loaded.inspection["stars"], loaded.inspection["variables"]) == (30, 2)


def test_the_keys_that_keep_repeats_and_variables(reduce):
    rows, _ = epochs("same place")
    assert len(reduce(rows, keep_variables=True).observations.stars.radius) == 30
    assert len(reduce(rows, keep_repeats=True).observations.stars.radius) == 90


def test_a_star_is_counted_once_in_the_tracer_profile(load, as_csv):
    tracer = load(stars=as_csv(epochs("same place")[0]), brightness=None).observations.tracer
    assert np.sum(tracer.value / tracer.error) == pytest.approx(30)


def test_repeats_that_radii_alone_suggest_draw_a_warning(reduce):
    rows, _ = epochs("name and radius")
    del rows["Cat"]
    assert "60 rows share their radius" in reduce(rows).warnings[0]


def test_neighbours_in_a_crowded_field_stay_apart(reduce):
    stars = dwarf(np.random.default_rng(10), 2000) | {"name": "NGC 104"}
    stars |= {key: stars[key] / SIZE * 10 * ARCSEC for key in ("x [pc]", "y [pc]")}
    assert reduce(stars).inspection["stars"] == 2000


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"half_light_radius": "3arcmin"}, "Keep one"),
        ({"half_light_radius_error": "1pc"}, "without half_light_radius"),
        ({"distance_error": "20kpc"}, "no smaller than the distance"),
        ({"distance_error": "0.1"}, "no unit"),
    ],
)
def test_bad_sizes(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(**keys)


def test_sizes_and_errors_are_in_pc(load):
    loaded = load(
        brightness=None, half_light_radius="1arcmin", half_light_radius_error="6arcsec", distance_error="0.2kpc"
    )
    size = loaded.observations.size
    assert (size.radius, size.error, loaded.distance_error) == pytest.approx((60 * ARCSEC, 6 * ARCSEC, 200))
